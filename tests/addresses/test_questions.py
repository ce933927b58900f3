"""An address serves wherever a point does, and gives the answer of its point on the road."""

import pytest

import oracle
from oracle import AmbiguousAddressError, Candidate, Point, UnknownAddressError
from tests.addresses.conftest import house
from tests.support.servers import app_client

DRAWING = """
    a-------b-------c-------d
       H    |
       p    |
    e-------f-------g F
            |
            h---i

                                                                        j---k
"""
WAYS = {
    "abcd": {"name": "Main Street"},
    "efg": {"name": "Back Lane"},
    "bfh": {"name": "5th Avenue"},
    "hi": {"name": "High Street"},
    "jk": {"name": "High Street"},
}
NODES = {
    "p": house(12, "Main Street"),  # It stands nearer to Back Lane.
    "H": house(14, "Main Street"),
    "F": {"amenity": "fuel"},
}
HOUSE, CORNER = "12 main st", "Fifth Ave & Back Ln"


@pytest.fixture(scope="module")
def town(build_map):
    return build_map(DRAWING, WAYS, NODES)


@pytest.fixture(scope="module")
def client(town):
    with app_client(town.path) as client:
        yield client


@pytest.fixture(scope="module")
def kerb(town):
    return {"lat": town.positions["a"][0], "lon": town.positions["p"][1]}


def test_a_house_is_reached_from_the_street_in_its_address(town, client, kerb):
    reply = client.get("/nearest", params={"address": HOUSE, "label": "fuel"}).json()
    plain = client.get("/nearest", params={**kerb, "label": "fuel"}).json()
    assert reply["results"] == plain["results"]
    assert reply["point"]["address"]["text"] == "12 Main Street"
    assert reply["point"]["address"]["kind"] == "house"
    assert reply["point"]["snap_m"] == pytest.approx(50, abs=0.1)
    assert "address" not in plain["point"]
    from_the_back = town.oracle.nearest(town.at("p"), "fuel").results[0].duration_s
    assert from_the_back < reply["results"][0]["duration_s"]


@pytest.mark.parametrize("path", ["/route", "/distance"])
@pytest.mark.parametrize("method", ["get", "post"])
@pytest.mark.parametrize("options", [{}, {"exact": True}, {"direction": "from"}])
def test_both_ends_of_a_trip_take_an_address(client, kerb, path, method, options):
    def ask(**fields):
        sent = {"params" if method == "get" else "json": fields | options}
        return getattr(client, method)(path, **sent).json()

    reply, plain = ask(address=HOUSE, to_address=CORNER), ask(**kerb, to_node=ord("f"))
    assert reply["duration_s"] == plain["duration_s"] > 0
    assert reply["point"]["address"]["kind"] == "house"
    assert reply["to_point"]["address"]["kind"] == "corner"


def test_a_bad_address_spoils_only_its_own_point(client):
    points = [{"address": text} for text in ("Mian Stret Wset Nowhere 9z", HOUSE, "High St")]
    unknown, good, ambiguous = client.post(
        "/nearest", json={"points": points, "label": "fuel"}
    ).json()["answers"]
    assert (unknown["error"]["status"], unknown["error"]["code"]) == (404, "unknown_address")
    assert "suggestions" in unknown["error"]
    assert good["point"]["address"]["kind"] == "house"
    assert (ambiguous["error"]["status"], ambiguous["error"]["code"]) == (422, "ambiguous_address")
    assert [each["kind"] for each in ambiguous["error"]["candidates"]] == ["street"] * 2


def test_coordinates_settle_a_name_that_occurs_twice(town):
    lat, lon = town.positions["c"]
    found = town.oracle.nearest(Point(address="High St", lat=lat, lon=lon), "fuel")
    assert found.point.lat == pytest.approx(town.positions["h"][0], abs=1e-7)
    with pytest.raises(AmbiguousAddressError) as caught:
        town.oracle.route(town.at("a"), to=Point(address="High St"))
    assert len(caught.value.candidates) == 2


def test_a_number_that_cannot_be_placed_gives_its_street_and_a_note(town):
    point, city = Point(address="7 Back Lane"), town.oracle
    replies = [
        city.nearest(point, "fuel"),
        city.route(point, "fuel"),
        city.route(town.at("a"), to=point),
        city.distance(town.at("a"), point, exact=True),
        city.explained_matrix([town.at("a")], [point]),
        city.nearest_many([town.at("a")], facilities=[Candidate(id="v", address=point.address)])[0],
        city.assign([{"id": "c", "address": point.address}], [{"id": "u", "address": HOUSE}]).calls[
            0
        ],
    ]
    assert [each.note.count("number 7") for each in replies] == [1] * len(replies)
    assert replies[0].point.address.kind == "street"


def test_vehicles_and_a_matrix_take_addresses(client, kerb):
    def best(vehicle):
        body = {"points": [{"address": CORNER}], "facilities": [{"id": "v", **vehicle}]}
        return client.post("/nearest", json=body).json()["answers"][0]["results"][0]

    found = best({"address": HOUSE})
    assert found["duration_s"] == best(kerb)["duration_s"]
    assert found["facility"]["address"]["text"] == "12 Main Street"
    body = {"sources": [{"address": CORNER}], "targets": [{"address": HOUSE}, {"address": "qqq"}]}
    table = client.post("/matrix", json=body).json()
    assert table["durations_s"] == [[found["duration_s"], None]]
    assert table["sources"][0]["address"]["kind"] == "corner"
    assert table["targets"][1]["error"]["code"] == "unknown_address"


def test_a_vehicle_with_a_bad_address_is_named_or_skipped(town):
    fleet = [Candidate(id="lost", address="Qqq Zzz"), Candidate(id="fine", address=HOUSE)]
    with pytest.raises(UnknownAddressError, match="'lost'"):
        town.oracle.nearest_many([town.at("a")], facilities=fleet)
    (answer,) = town.oracle.nearest_many([town.at("a")], facilities=fleet, skip_unusable=True)
    assert [(each.id, each.code) for each in answer.skipped] == [("lost", "unknown_address")]
    assert answer.results[0].facility.id == "fine"


def test_a_suggestion_with_its_own_position_beats_a_street_of_its_name(build_map):
    city = build_map(DRAWING, WAYS, {"F": {"amenity": "cafe", "name": "Main Street"}}).oracle
    suggestions = city.geocode("Main Street")
    assert [each.kind for each in suggestions] == ["street", "place"]
    for each in suggestions:
        point = Point(address=each.text, lat=each.lat, lon=each.lon)
        assert city.nearest(point, "cafe").point.address == each


def test_geocode_and_reverse(town, client):
    found = client.get("/geocode", params={"q": "back la", "limit": 1}).json()["results"]
    assert [(each["text"], each["kind"]) for each in found] == [("Back Lane", "street")]
    assert client.get("/geocode", params={"q": "qqqq"}).json() == {"results": []}
    lat, lon = town.positions["p"]
    near = client.get("/reverse", params={"lat": lat, "lon": lon}).json()["results"]
    assert [each["kind"] for each in near] == ["house", "corner"]
    assert near[0]["text"] == "12 Main Street"


@pytest.mark.parametrize(
    ("query", "status"),
    [
        ("/nearest?label=fuel&address=" + "a" * 201, 413),
        ("/nearest?label=fuel&address=", 422),
        ("/nearest?label=fuel&address=Main+St&node=97", 422),
        ("/nearest?label=fuel&address=Main+St&lat=0", 422),
        ("/nearest?label=fuel&address=%00%ff", 404),
        ("/geocode?q=Main&lat=0", 422),
    ],
)
def test_bad_requests(client, query, status):
    assert client.get(query).status_code == status


def test_a_released_file_refuses_addresses_alone():
    old = oracle.Oracle.open("tests/formats/2-compact.oracle")
    with pytest.raises(oracle.InvalidRequestError, match="build it again"):
        old.nearest(Point(address="Main Street"), old.labels()[0].label)


def test_a_list_of_facilities_may_have_addresses_alone(build_map, town, kerb, tmp_path):
    stores = tmp_path / "stores.csv"
    stores.write_text(f"id,label,address\ns1,store,{HOUSE}\ns2,store,7 Back Lane\n")
    built = build_map(DRAWING, WAYS, NODES, facilities=[stores])
    oracle.update(town.path, tmp_path / "updated.oracle", facilities=[stores])
    for city in built.oracle, oracle.Oracle.open(tmp_path / "updated.oracle"):
        store = city.facility("s1")
        assert (store.lat, store.lon) == pytest.approx(town.positions["p"], abs=1e-7)
        assert (store.tags["match"], store.tags["match_kind"]) == ("12 Main Street", "house")
        route = city.route(town.at("a"), facility="s1")
        assert route.duration_s == city.route(town.at("a"), to=Point(**kerb)).duration_s
        assert ["row 3" in each and "number 7" in each for each in city.info.warnings] == [True]
    stores.write_text("id,label,address\ns1,store,High St\n")
    with pytest.raises(oracle.BuildError, match=r"row 2.*several places"):
        build_map(DRAWING, WAYS, NODES, facilities=[stores])
