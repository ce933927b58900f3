"""The answers over HTTP, worked out by hand on tests/support/towns.py."""

import random
from dataclasses import asdict

import pytest
from pytest import approx

from oracle import Point, QueryError
from tests.app.conftest import problem

B = ord("b")


def ranking(answer):
    return [(match["facility"]["name"], round(match["distance_m"])) for match in answer["results"]]


def ask(client, path="/nearest", **parameters):
    reply = client.get(path, params={"node": B, "label": "hospital"} | parameters)
    assert reply.status_code == 200, reply.text
    return reply.json()


def test_nearest_has_the_documented_shape(town, client):
    (lat, lon), (its_lat, its_lon) = town.positions["b"], town.positions["d"]
    assert ask(client) == {
        "point": {"lat": approx(lat), "lon": approx(lon), "snap_m": 0},
        "label": "hospital",
        "direction": "to",
        "epsilon": 0.05,
        "results": [
            {
                "facility": {
                    "id": "node/100",
                    "name": "Middle",
                    "lat": approx(its_lat),
                    "lon": approx(its_lon),
                },
                "duration_s": None,
                "distance_m": approx(400, abs=0.5),
            }
        ],
    }


def test_dispatch_travels_from_the_facility(client):
    answer = ask(client, "/dispatch")
    assert ranking(answer) == [("West", 200)]
    assert answer == ask(client, direction="from")


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"k": 5}, [("Middle", 400), ("East", 600)]),
        ({"k": 50, "max_cost": 500}, [("Middle", 400)]),
        ({"max_cost": 100}, []),
        ({"exclude": "node/100"}, [("East", 600)]),
        ({"exclude": ["node/100", "node/101"]}, []),
        ({"avoid": "way/1002"}, [("Middle", 800)]),
        ({"label": "Amenity=Hospital"}, [("Middle", 400)]),
        ({"node": ord("x")}, []),
    ],
)
def test_options_reach_the_oracle(client, options, expected):
    assert ranking(ask(client, **options)) == expected


def test_repeated_labels_mean_any_of_them(client):
    answer = ask(client, label=["hospital", "fuel"], k=2)
    assert [match["facility"]["id"] for match in answer["results"]] == ["node/102", "node/100"]


def test_exact_fills_both_costs(client):
    answer = ask(client, exact="true")
    assert answer["epsilon"] == 0
    assert answer["results"][0]["duration_s"] > 0


@pytest.mark.parametrize(
    ("target", "letters"),
    [
        ("label=hospital", "bcd"),
        ("label=hospital&direction=from", "ab"),
        ("label=hospital&avoid=way/1002", "bfgd"),
        ("label=hospital&exclude=node/100", "bcde"),
        ("facility=node/101", "bcde"),
        (f"to_node={ord('f')}", "bf"),
    ],
)
def test_route_passes_the_nodes_in_travel_order(town, client, target, letters):
    route = client.get(f"/route?node={B}&{target}").json()
    assert "".join(map(chr, route["nodes"])) == letters
    assert route["geometry"]["type"] == "LineString"
    end = route["geometry"]["coordinates"][-1]
    assert end[::-1] == approx(town.positions[letters[-1]], abs=1e-7)


def test_distance_between_coordinates(town, client):
    (lat, lon), (to_lat, to_lon) = town.positions["b"], town.positions["e"]
    reply = client.get(f"/distance?lat={lat}&lon={lon}&to_lat={to_lat}&to_lon={to_lon}")
    assert reply.json()["distance_m"] == approx(600, abs=0.5)


def test_a_wrong_way_trip_has_no_route(client):
    problem(client.get(f"/route?node={B}&to_node={ord('a')}"), 404, "no_route")


def test_coverage_shrinks_when_a_station_is_excluded(client):
    everyone = client.get("/coverage?label=hospital&max_cost=300&direction=from").json()
    fewer = client.get(
        "/coverage?label=hospital&max_cost=300&direction=from&exclude=node/97"
    ).json()
    assert everyone["type"] == "FeatureCollection"
    assert everyone["road_length_m"] == approx(1800, abs=1)
    assert 0 < fewer["share"] < fewer["share_without_exclusions"] == everyone["share"] < 1


def test_roads_are_limited_by_box_and_by_count(town, client):
    lat, lon = town.positions["x"]
    box = f"{lon - 1e-4},{lat - 1e-4},{lon + 1e-4},{lat + 1e-4}"
    (road,) = client.get(f"/roads?bbox={box}").json()["features"]
    assert road["properties"]["way"] == town.way("xy")
    few = client.get("/roads?limit=2").json()
    assert few["thinned"] and len(few["features"]) <= 2


def test_lists_are_paged(client):
    pages = [client.get(f"/facilities?label=hospital&limit=2&offset={n}").json() for n in (0, 2, 4)]
    assert [(len(page["features"]), page["total"]) for page in pages] == [(2, 3), (1, 3), (0, 3)]
    everything = client.get("/labels").json()["labels"]
    assert client.get("/labels?offset=1&limit=1").json()["labels"] == everything[1:2]
    assert {"label": "hospital", "count": 3} in client.get("/labels?q=hosp").json()["labels"]


@pytest.mark.parametrize("id", ["node/97", "node%2F97"])
def test_a_facility_is_geojson_with_its_tags(town, client, id):
    feature = client.get(f"/facilities/{id}").json()
    assert (feature["type"], feature["id"]) == ("Feature", "node/97")
    assert feature["geometry"]["coordinates"][::-1] == approx(town.positions["a"])
    assert feature["properties"]["tags"]["amenity"] == "hospital"


def test_info_names_the_version_in_the_header(town, client):
    reply = client.get("/info")
    assert reply.json()["version"] == reply.headers["x-oracle-version"] == town.oracle.info.version


def test_http_says_what_the_library_says(town, client):
    rng = random.Random(1)
    answered = 0
    for _ in range(150):
        point = {"lat": rng.uniform(-0.005, 0.001), "lon": rng.uniform(9.999, 10.008)}
        options = {
            "direction": rng.choice(["to", "from"]),
            "k": rng.choice([1, 2, 20]),
            "max_cost": rng.uniform(0, 2000),
            "exclude": rng.sample(["node/97", "node/100", "node/101"], rng.randrange(3)),
            "avoid": rng.sample(["way/1002", "way/1004"], rng.randrange(2)),
            "exact": rng.random() < 0.3,
            "max_snap_m": rng.choice([100, 5000]),
        }
        options["label"] = rng.sample(["hospital", "amenity=fuel"], rng.randint(1, 2))
        single = client.get("/nearest", params=point | options).json()
        batch = client.post("/nearest", json={"points": [point]} | options).json()["answers"]
        try:
            expected = asdict(town.oracle.nearest(Point(**point), **options))
        except QueryError as error:
            assert single["code"] == batch[0]["error"]["code"] == error.code
        else:
            assert [single] == batch == [expected], (point, options)
            answered += bool(expected["results"])
    assert answered > 40


@pytest.mark.parametrize(
    ("bad", "code"),
    [
        ('{"node": 5}', "unknown_node"),
        ('{"lat": 50, "lon": 50}', "off_road"),
        ('{"lat": 999, "lon": 0}', "invalid_request"),
        ('{"lat": NaN, "lon": Infinity}', "invalid_request"),
        ('{"lat": 0}', "invalid_request"),
        ('{"lat": true, "lon": 10}', "invalid_request"),
        ('{"lat": 0, "lng": 10}', "invalid_request"),
        ('{"node": 98, "lat": 0, "lon": 10}', "invalid_request"),
        ('{"node": 1%s}' % ("0" * 400), "invalid_request"),
        ('{"lat": 1%s, "lon": 0}' % ("0" * 400), "invalid_request"),
        ("{}", "invalid_request"),
        ("null", "invalid_request"),
        ("[0, 10]", "invalid_request"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_point_spoils_no_other(client, bad, code):
    body = f'{{"label": "hospital", "points": [{{"node": 98}}, {bad}, {{"node": 101}}]}}'
    first, failed, last = client.post("/nearest", content=body).json()["answers"]
    assert (ranking(first), ranking(last)) == ([("Middle", 400)], [("East", 0)])
    assert failed["error"]["code"] == code


@pytest.mark.parametrize("count", [0, 1, 50, 51, 10_000])
def test_a_batch_keeps_its_order(client, count):
    points = [{"node": ord("bce"[number % 3])} for number in range(count)]
    answers = client.post("/nearest", json={"points": points, "label": "hospital"}).json()
    costs = [ranking(answer)[0][1] for answer in answers["answers"]]
    assert costs == [(400, 200, 0)[number % 3] for number in range(count)]


def test_a_fleet_travels_with_the_request(serve_map):
    town, client = serve_map("a---b-------c", {"abc": {}})
    near, far = ({"lat": town.at(at).lat, "lon": town.at(at).lon} for at in "ac")

    def order(**extra):
        fleet = [{"id": 7, **near, **extra}, {"id": "far", **far}]
        body = {"points": [{"node": B}], "facilities": fleet, "k": 2, "direction": "from"}
        (answer,) = client.post("/nearest", json=body).json()["answers"]
        return [match["facility"]["id"] for match in answer["results"]]

    assert order() == ["7", "far"]
    assert order(delay_s=600) == ["far", "7"]
