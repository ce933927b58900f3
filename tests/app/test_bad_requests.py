"""Bad input gets a problem that says what to change, and never a 500."""

import random
from urllib.parse import parse_qs, urlencode

import pytest

from app.api.parsing import QueryParser
from app.api.requests import NearestQuery
from tests.app.conftest import problem
from tests.support.servers import app_client

GOOD = "node=98&label=hospital"


@pytest.mark.parametrize(
    ("url", "named"),
    [
        ("/nearest?node=98", "label"),
        ("/nearest?label=hospital", "node"),
        ("/nearest?lat=0&label=hospital", "lon"),
        ("/nearest?lat=nan&lon=0&label=hospital", "lat"),
        ("/nearest?lat=0&lon=-inf&label=hospital", "lon"),
        ("/nearest?lat=91&lon=0&label=hospital", "lat"),
        ("/nearest?lat=&lon=&label=hospital", "lat"),
        (f"/nearest?node={10**30}&label=hospital", "node"),
        ("/nearest?node=9%008&label=hospital", "node"),
        ("/nearest?node=98&label=", "label"),
        ("/nearest?node=98&lable=hospital", "did you mean label"),
        (f"/nearest?{GOOD}&node=99", "node is given more than once"),
        (f"/nearest?{GOOD}&colour", "colour"),
        (f"/nearest?{GOOD}&%ED%A0%80=1", "unknown parameter"),
        (f"/nearest?{GOOD}&k=0", "k"),
        (f"/nearest?{GOOD}&k=101", "100"),
        (f"/nearest?{GOOD}&max_cost=-1", "max_cost"),
        (f"/nearest?{GOOD}&max_cost=1e999", "max_cost"),
        (f"/nearest?{GOOD}&direction=up", "direction"),
        (f"/nearest?{GOOD}&exact=maybe", "exact"),
        (f"/nearest?{GOOD}&avoid=bridge", "avoid"),
        (f"/dispatch?{GOOD}&direction=to", "direction"),
        (f"/route?{GOOD}&to_node=99", "label"),
        ("/route?node=98", "label"),
        ("/route?node=98&to_lat=0", "to_lon"),
        ("/distance?node=98", "to_node"),
        ("/distance?node=98&to_node=99&to_lat=0&to_lon=10", "to_node"),
        ("/coverage?label=hospital", "max_cost"),
        ("/roads?bbox=1,2,3", "bbox"),
        ("/roads?bbox=nan,0,1,1", "bbox"),
        ("/roads?bbox=0,5,1,4", "bbox"),
        ("/labels?offset=-1", "offset"),
        ("/info?verbose=1", "verbose"),
    ],
)
def test_an_invalid_request_names_the_parameter(client, url, named):
    assert named in problem(client.get(url), 422, "invalid_request")


@pytest.mark.parametrize(
    ("url", "code"),
    [
        ("/nearest?node=5&label=hospital", "unknown_node"),
        (f"/nearest?node={2**63 - 1}&label=hospital", "unknown_node"),
        ("/nearest?node=98&label=%00", "unknown_label"),
        ("/nearest?node=98&label=%ED%A0%80%FF", "unknown_label"),
        ("/route?node=98&facility=way/1", "unknown_facility"),
        ("/facilities/%00%FF", "unknown_facility"),
        ("/nowhere", "not_found"),
    ],
)
def test_unknown_things_are_not_found(client, url, code):
    problem(client.get(url), 404, code)


def test_an_unknown_label_comes_with_close_matches(client):
    assert "hospital" in client.get("/nearest?node=98&label=hospitl").json()["suggestions"]


def test_swapped_coordinates_get_a_hint(client):
    reply = client.get("/nearest?lat=10&lon=0&label=hospital")
    assert "swap" in problem(reply, 422, "off_road")


@pytest.mark.parametrize(
    ("path", "allowed"),
    [
        ("/nearest", "GET, HEAD, POST"),
        ("/facilities/node/97", "GET, HEAD"),
        ("/readyz", "GET, HEAD"),
    ],
)
def test_a_wrong_method_is_a_problem_too(client, path, allowed):
    reply = client.delete(path)
    problem(reply, 405, "method_not_allowed")
    assert reply.headers["allow"] == allowed
    assert client.head(path).status_code == client.get(path).status_code


@pytest.mark.parametrize(
    ("body", "named"),
    [
        (b"", "JSON"),
        (b"\xff\xfe", "JSON"),
        (b"[]", "object"),
        (b"[" * 100_000, "JSON"),
        (b'{"points": %b}' % (b"[" * 500 + b"]" * 500), "JSON"),
        (b'{"points": [], "label": "\\ud800"}', "JSON"),
        (b'{"label": "hospital"}', "points"),
        (b'{"points": [{"node": 98}]}', "label"),
        (b'{"points": [], "label": {}}', "label"),
        (b'{"points": [], "label": "hospital", "k": true}', "k"),
        (b'{"points": [], "label": "hospital", "max_cost": NaN}', "max_cost"),
        (b'{"points": [], "label": "hospital", "radius": 1}', "radius"),
        (b'{"points": [], "facilities": [{"id": "a", "lat": 0}]}', "facilities[0].lon"),
    ],
    ids=lambda value: repr(value[:40]),
)
def test_an_invalid_body_says_what_is_wrong(client, body, named):
    assert named in problem(client.post("/nearest", content=body), 422, "invalid_request")


@pytest.mark.parametrize(
    ("points", "vehicles", "limit"),
    [(10_001, 1, "10,000"), (1, 5_001, "5,000"), (2_000, 3_000, "5,000,000")],
)
def test_too_much_work_is_refused_with_the_limit(client, points, vehicles, limit):
    fleet = [{"id": str(number), "lat": 0, "lon": 10} for number in range(vehicles)]
    reply = client.post("/nearest", json={"points": [{"node": 98}] * points, "facilities": fleet})
    assert limit in problem(reply, 413, "too_large")


def test_a_flood_of_tiny_values_is_refused_before_it_is_parsed(client):
    reply = client.post("/nearest", content=b"[" + b"[]," * 1_000_000)
    assert "200,000" in problem(reply, 413, "too_large")
    reply = client.post("/nearest", json=dict.fromkeys(map(str, range(100_000)), 0))
    assert "100,000 fields" in problem(reply, 422, "invalid_request")


def test_the_largest_question_is_within_the_limits_on_its_body(client):
    place = {"lat": -0.000123456789012345, "lon": 10.000123456789012}
    fleet = [{"id": f"van-{n}", "name": "A, B", "delay_s": 0, **place} for n in range(5_000)]
    busy = [van["id"] for van in fleet[1:]]
    body = {"points": [place] * 1_000, "facilities": fleet, "exclude": busy}
    answers = client.post("/nearest", json=body).json()["answers"]
    assert {answer["results"][0]["facility"]["id"] for answer in answers} == {"van-0"}


def test_a_body_is_limited_whether_or_not_it_declares_its_length(town):
    body = b'{"points": [], "label": "hospital"}'.ljust(1_000)
    with app_client(town.path, max_body_bytes=1_000) as client:
        assert client.post("/nearest", content=body).status_code == 200
        for content in (body + b" ", iter([body, b" "])):
            assert "1,000" in problem(client.post("/nearest", content=content), 413, "too_large")


def test_odd_values_never_give_a_500(client):
    odd = ["", "0", "-0", "-1", "98", "1e308", "1e-320", "9" * 30, "\0", "é", "=", "way/", "%"]
    odd += ["way/-1", "way/" + "9" * 30, "way/²", "node/97", "hospital", "180,-90,-180,90", " "]
    bases = {
        "/nearest": GOOD,
        "/route": "lat=0&lon=10&label=hospital",
        "/distance": "node=98&to_lat=0&to_lon=10.002",
        "/coverage": "label=hospital&max_cost=100",
        "/roads": "",
        "/labels": "",
        "/facilities": "",
    }
    paths = client.get("/openapi.json").json()["paths"]
    for path, base in bases.items():
        for parameter in paths[path]["get"]["parameters"]:
            for value in odd:
                reply = client.get(path, params=parse_qs(base) | {parameter["name"]: value})
                assert reply.status_code < 500, reply.url


def test_query_strings_are_decoded_as_the_standard_library_does():
    rng = random.Random(2)
    parser = QueryParser(NearestQuery)
    for _ in range(500):
        labels = ["".join(rng.choices("a=&+% ;/é\U0001f691", k=5)) for _ in range(3)]
        query = urlencode({"label": labels}, doseq=True, safe=rng.choice(["", "=;/", "%"]))
        assert parser.split(f"&{query}&&".encode())["label"] == parse_qs(query)["label"], query


def test_a_closing_slash_and_an_empty_list_do_no_harm(client):
    plain = client.get("/nearest?node=98&label=hospital").json()
    assert client.get("/nearest/?node=98&label=hospital&exclude=&avoid=").json() == plain
    posted = client.post("/nearest/", json={"points": [{"node": 98}], "label": "hospital"})
    assert posted.json() == {"answers": [plain]}
    assert client.get("/facilities/").json() == client.get("/facilities").json()


@pytest.mark.parametrize(
    ("query", "advice"),
    [
        ("lat=35,89&lon=14,5", "as in 35.89; lon: write decimals with a point, as in 14.5"),
        ("lat=35.89,%2014.5", "give lat=35.89 and lon=14.5"),
        ("node=98&max_cost=", "max_cost is empty"),
    ],
)
def test_a_hurried_value_is_told_what_to_change(client, query, advice):
    assert advice in problem(client.get(f"/nearest?label=hospital&{query}"), 422, "invalid_request")
