"""One site is one facility, and only if it is there and may be used."""

from datetime import date

import osmium
import pytest
from typer.testing import CliRunner

import oracle
from app.cli import cli
from oracle.building.facilities.labels import NOT_FOR_VEHICLE, OUT_OF_USE, PRIVATE, living_tags
from tests.maps.asking import AREA, HOSPITAL, about, costs, ids, node, tags
from tests.support.drawn import osm_xml
from tests.support.servers import app_client

GROUNDS = """
    a-------------------------b
    | 1-----------------2     z
    | |  m   5---6   n  |
    | |      8-e-7      |
    | 4-----------------3
    c-------------------------d
"""
ROADS = {"bacd": {}}
BUILDING = AREA | {"building": "yes"}


def named(kind, name=None, **others):
    return tags(kind) | {"name": name} | others


@pytest.fixture(scope="module")
def station(by_distance):
    kind = "amenity=fire_station"
    ways = {"12341": AREA | named(kind, "North"), "567e85": BUILDING | tags(kind)}
    nodes = {"m": named(kind, "North Fire Station", phone="112"), "z": named(kind, "South")}
    return by_distance(GROUNDS, ROADS | ways, nodes | {"e": {"entrance": "main"}})


def test_grounds_building_and_node_are_one_station(station):
    assert ids(station.oracle, "fire_station") == [node("z"), station.way("12341")]
    found = station.oracle.facility(station.way("12341"))
    assert found.tags == {"amenity": "fire_station", "name": "North", "phone": "112"}


def test_every_id_of_a_site_stands_for_it(station):
    opened, start = station.oracle, station.node("c")
    for each in (station.way("12341"), station.way("567e85"), node("m")):
        assert opened.facility(each).id == station.way("12341")
        assert list(costs(station, start, "fire_station", exclude=[each])) == [node("z")]
        assert opened.route(start, facility=each).distance_m == about(275)
    with pytest.raises(oracle.UnknownFacilityError):
        opened.facility(node("e"))


def test_building_lends_its_door_to_grounds_that_a_road_enters(by_distance):
    ways = {"12341": AREA | HOSPITAL, "567e85": BUILDING | HOSPITAL, "am": {}}
    town = by_distance(GROUNDS, ROADS | ways, {"e": {"entrance": "yes"}})
    assert [*costs(town, town.node("d")).values()] == [about(375)]
    # The road enters halfway to m, 62.5 m east and 25 m south of a.
    assert [*costs(town, town.node("a")).values()] == [about(67.3)]


@pytest.mark.parametrize(
    ("kind", "grounds", "inside", "count"),
    [
        ("amenity=hospital", "Mercy", ["Mercy Hospital - Front Entrance", "Mercy - A&E"], 1),
        ("amenity=hospital", "Mercy Hospital", ["Nightingale", "East Wing"], 1),
        ("amenity=hospital", "Mercy Hospital", ["Grace Hospital"], 2),
        ("amenity=hospital", None, ["Mercy", "Grace"], 2),
        ("amenity=police", "Police GHQ", ["Police HQ"], 1),
        ("amenity=school", "Żebbuġ", ["St Paul's, Zebbug"], 1),
        ("amenity=school", "Hill School", ["Science Block", None], 1),
        ("amenity=school", None, ["Hill School", "Dale School"], 2),
        ("amenity=school", "Hill School", ["Dale School"], 2),
        ("amenity=school", "St Anne", ["St Anne Infants", "St Anne Juniors"], 3),
        ("amenity=school", "School II", ["School III"], 2),
        ("shop=clothes", "Arcade", ["Hats", "Boots"], 3),
    ],
)
def test_what_lies_inside_grounds(by_distance, kind, grounds, inside, count):
    nodes = {letter: named(kind, name) for letter, name in zip("mn", inside, strict=False)}
    town = by_distance(GROUNDS, ROADS | {"12341": AREA | named(kind, grounds)}, nodes)
    assert len(ids(town.oracle)) == count


@pytest.mark.parametrize(("operator", "count"), [("State", 1), ("Nuns", 2)])
def test_named_building_is_part_of_a_hospital_unless_another_runs_it(by_distance, operator, count):
    ways = {
        "12341": AREA | named("amenity=hospital", "Mercy", operator="State"),
        "567e85": BUILDING | named("amenity=hospital", "Grace", operator=operator),
    }
    assert len(ids(by_distance(GROUNDS, ROADS | ways).oracle)) == count


@pytest.mark.parametrize(
    ("shared", "count"),
    [({}, 2), ({"name:en": "St Luke"}, 1), ({"wikidata": "Q1"}, 1), ({"name:en": "School"}, 2)],
)
def test_one_school_in_two_languages(by_distance, shared, count):
    grounds = {"12341": AREA | named("amenity=school", "San Luqa") | shared}
    town = by_distance(GROUNDS, ROADS | grounds, {"m": named("amenity=school", "St Luke") | shared})
    assert len(ids(town.oracle)) == count


def test_aliases_over_http_and_in_a_batch(station, tmp_path):
    alias, own = station.way("567e85"), station.way("12341")
    asked = {"node": ord("c"), "label": "fire_station", "exclude": alias}
    with app_client(station.path) as client:
        assert client.get(f"/facilities/{alias}").json() == client.get(f"/facilities/{own}").json()
        route = client.get("/route", params={"node": ord("c"), "facility": alias}).json()
        assert route["facility"]["id"] == own
        (found,) = client.get("/nearest", params=asked | {"k": 3}).json()["results"]
        assert found["facility"]["id"] == node("z")
    points, answers = tmp_path / "points.csv", tmp_path / "answers.csv"
    points.write_text(f"node\n{ord('c')}\n")
    flags = "--label", "fire_station", "--exclude", alias, "-o", answers
    assert (
        CliRunner().invoke(cli, [*map(str, ("batch", station.path, points, *flags))]).exit_code == 0
    )
    assert node("z") in answers.read_text()


def test_multipolygon_in_a_file_with_locations_on_ways(open_built, tmp_path):
    relation = {"type": "multipolygon"} | HOSPITAL, [("outer", "123"), ("outer", "341")]
    plain, located = tmp_path / "plain.osm", tmp_path / "located.osm.pbf"
    plain.write_text(osm_xml(GROUNDS, ROADS | {"123": AREA, "341": AREA}, {}, [relation]))
    with osmium.SimpleWriter(osmium.io.File(str(located), "pbf,locations_on_ways=true")) as writer:
        locations = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
        no_nodes = osmium.filter.EntityFilter(osmium.osm.WAY | osmium.osm.RELATION)
        osmium.apply(str(plain), locations, no_nodes, writer)
    assert open_built(located).facilities("hospital") == open_built(plain).facilities("hospital")


def test_a_door_lends_its_labels_and_position_but_not_its_hours(by_distance):
    grounds = {"12341": AREA | named("amenity=hospital", "Mercy", emergency="no")}
    door = named("healthcare=hospital", "Mercy Entrance", emergency="yes", opening_hours="Mo")
    town = by_distance(GROUNDS, ROADS | grounds, {"n": door})
    (found,) = town.oracle.facilities("emergency_room")
    assert (found.name, "opening_hours" in found.tags) == ("Mercy", False)
    assert costs(town, town.node("a"), "healthcare=hospital") == {found.id: about(425)}


def test_relation_stands_for_its_outer_way_whatever_its_holes(by_distance):
    members = [("outer", "12341"), ("inner", "567e85")]
    ways = ROADS | {"12341": AREA | HOSPITAL, "567e85": AREA}
    town = by_distance(GROUNDS, ways, {}, [({"type": "multipolygon"} | HOSPITAL, members)])
    assert ids(town.oracle) == [town.oracle.facility(town.way("12341")).id] == ["relation/2001"]


@pytest.mark.parametrize(
    ("kind", "names", "gap_m", "count"),
    [
        ("amenity=pharmacy", ("Bay Pharmacy", "Bay Chemists Pharmacy"), 5, 1),
        ("amenity=pharmacy", ("Bay", None), 5, 1),
        ("amenity=pharmacy", ("Bay", "Cliff"), 5, 2),
        ("amenity=pharmacy", ("Bay", "Bay"), 40, 2),
        ("amenity=pharmacy", (None, None), 5, 2),
        ("amenity=school", ("Hill", "Hill School"), 80, 1),
        ("amenity=school", ("Hill", "Hill"), 120, 2),
        ("amenity=school", ("Ostschule", "Westschule"), 80, 2),
        ("amenity=school", ("Talschule", "Talschulen"), 80, 1),
        ("amenity=school", ("Hill", "Hill High"), 10, 2),
        ("amenity=hospital", ("Mercy", "Mercy Back Entrance"), 80, 1),
        ("amenity=restaurant", ("Bay", None), 5, 2),
        ("amenity=fuel", ("Acme", "Acme"), 10, 2),
        ("highway=bus_stop", ("Quay", "Quay"), 10, 2),
    ],
)
def test_neighbours(by_distance, kind, names, gap_m, count):
    nodes = {letter: named(kind, name) for letter, name in zip("mn", names, strict=True)}
    town = by_distance("a-mn-b", {"ab": {}}, nodes, metres_per_char=gap_m, origin=(60, 10))
    assert len(ids(town.oracle)) == count
    # Each is still reached at its own door.
    label = kind.partition("=")[2]
    assert min(costs(town, town.node("b"), label).values()) == about(2 * gap_m)


CLOSED = [
    *(f"{stage}:amenity=hospital healthcare=hospital" for stage in ("disused", "razed", "was")),
    *(f"{stage}:amenity=fuel brand=Acme" for stage in ("demolished", "construction", "proposed")),
    "disused:amenity=fuel amenity=fuel",
    "amenity=construction construction=fuel brand=Acme",
    "amenity=hospital construction=yes",
    "amenity=hospital building=construction",
    "amenity=hospital ruins=yes",
    "amenity=hospital end_date=2001-05",
    "amenity=hospital opening_date=2999",
    "amenity=fuel opening_hours=closed",
    "amenity=fuel opening_hours=off",
]
OPEN = [
    "disused:amenity=bank shop=bakery",
    "was:shop=bakery shop=bakery",
    "amenity=fuel construction=minor",
    "amenity=fuel opening_date=2001 end_date=2999",
    "tourism=attraction ruins=yes",
    "amenity=fire_station access=private",
    "amenity=school access=private",
    "amenity=parking access=customers",
    "amenity=fuel access=no motorcar=yes",
    "leisure=park motor_vehicle=no",
]
BARRED = ["amenity=charging_station access=private", "amenity=fuel access=no"]
NOT_FOR_CARS = ["amenity=fuel waterway=fuel", "amenity=charging_station motorcar=no bicycle=yes"]


@pytest.mark.parametrize(
    ("profile", "also", "not_for_vehicle"),
    [
        ("car", [], 2),
        ("emergency", [], 2),
        ("bike", NOT_FOR_CARS[1:], 1),
        ("foot", NOT_FOR_CARS, 0),
    ],
)
def test_only_what_is_there_and_may_be_used(by_distance, profile, also, not_for_vehicle):
    texts = CLOSED + OPEN + BARRED + NOT_FOR_CARS
    letters = [chr(0x4E00 + number) for number in range(len(texts))]
    nodes = {at: tags(text) | {"note": text} for at, text in zip(letters, texts, strict=True)}
    town = by_distance(f"a{''.join(letters)}b", {"ab": {}}, nodes, profile=profile)
    expected = {*OPEN, *also}
    if profile in ("bike", "foot"):
        expected.remove("amenity=fuel access=no motorcar=yes")
    assert {each.tags["note"] for each in town.oracle.facilities()} == expected
    counted = town.oracle.info.left_out
    assert counted[OUT_OF_USE] == len(CLOSED)
    assert counted[PRIVATE] == len(BARRED) + (profile in ("bike", "foot"))
    assert counted.get(NOT_FOR_VEHICLE, 0) == not_for_vehicle


@pytest.mark.parametrize(
    ("hours", "is_there"),
    [
        ('closed "until further notice"', False),
        ("Mo-Su off", False),
        ("24/7 closed", False),
        ("2019 Mo-Fr 08:00-18:00", False),
        ("Mo-Fr 08:00-18:00; 2025-2030 off", False),
        ("Su off", True),
        ("PH off", True),
        ("Mo-Su off; PH 10:00-12:00", True),
        ("Jul 10:00-12:00; Aug-Jun off", True),
        ("closed for lunch", True),
    ],
)
def test_hours_that_say_it_has_shut(hours, is_there):
    living = living_tags({"shop": "bakery", "opening_hours": hours}, date(2026, 3, 1))
    assert ("shop" in living) == is_there


@pytest.mark.parametrize(
    ("grounds", "inside", "expected"),
    [("private", None, []), ("private", "yes", [node("m")]), (None, "private", ["way/1002"])],
)
def test_private_and_public_chargers_in_one_yard(by_distance, grounds, inside, expected):
    charger = tags("amenity=charging_station")
    ways = ROADS | {"12341": AREA | charger | {"access": grounds}}
    assert ids(by_distance(GROUNDS, ways, {"m": charger | {"access": inside}}).oracle) == expected


def test_emergency_rooms(by_distance):
    nodes = {
        "a": tags("amenity=hospital emergency=no"),
        "b": tags("amenity=hospital"),
        "c": tags("healthcare=hospital emergency=yes"),
        "d": tags("amenity=clinic emergency=yes"),
        "e": tags("emergency=emergency_ward_entrance"),
    }
    town = by_distance(GROUNDS, ROADS | {"567e85": BUILDING | HOSPITAL}, nodes)
    assert ids(town.oracle, "emergency_room") == [node("c"), town.way("567e85")]
    assert len(ids(town.oracle, "hospital")) == 4
