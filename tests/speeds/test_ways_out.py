"""How far a trip may use closed roads, by feed and by `avoid` alike."""

import lzma
import random

import pytest

import oracle
from oracle import Candidate, InvalidRequestError, NoRouteError, Oracle, Point
from oracle.graph import ways_out
from oracle.query.trips import Trip, ferry_ms
from oracle.store import container
from oracle.store.layout import open_file
from tests.support.drawn import METRES_PER_DEGREE
from tests.support.methods import METHODS
from tests.support.needs import ROOT
from tests.support.random_maps import build_random, file_name, random_map

HOSPITAL = {"amenity": "hospital"}
BY_DISTANCE = {"metric": "distance", "epsilon": 0.001, "metres_per_char": 100}


def east_of(town, letter, metres):
    lat, lon = town.positions[letter]
    return Point(lat=lat, lon=lon + metres / METRES_PER_DEGREE)


def with_feed(town, feed):
    oracle.update(town.path, feed.with_suffix(".oracle"), speeds=feed)
    return Oracle.open(feed.with_suffix(".oracle"))


def both_ways(town, write, *closed):
    """Return the file and the options that close some ways: by feed, and by `avoid`."""
    feed = write("feed.csv", "way,speed_kmh", *(f"{town.way_ids[way]},0" for way in closed))
    return [(with_feed(town, feed), {}), (town.oracle, {"avoid": list(map(town.way, closed))})]


def metres(built, point, hospital, **options):
    """Return the one distance that every kind of question gives, in both directions."""
    found = set()
    for direction in ("to", "from"):
        options["direction"] = direction
        fleet = [Candidate(id="van", lat=hospital.lat, lon=hospital.lon)]
        (by_fleet,) = built.nearest_many([point], facilities=fleet, **options)
        for answer in (built.nearest(point, "hospital", **options), by_fleet):
            found.add(round(answer.results[0].distance_m) if answer.results else None)
        if None not in found:
            found.add(round(built.route(point, "hospital", **options).distance_m))
            found.add(round(built.distance(point, hospital, **options).distance_m))
            found.add(round(built.matrix([point], [hospital], **options)[0, 0]))
    (one,) = found
    return one


@pytest.mark.parametrize("method", METHODS)
def test_leave_to_start_on_one_closure_does_not_spread_to_the_next(build_map, write, method):
    drawing = """
        ......p---q
        ......|...|
        z-a---b---c---h
    """
    ways = {way: {} for way in ("za", "ab", "bc", "ch", "bpqc")}
    town = build_map(drawing, ways, {"h": HOSPITAL}, method=method, **BY_DISTANCE)
    for built, options in both_ways(town, write, "ab", "bc"):
        assert metres(built, east_of(town, "a", 200), town.at("h"), **options) == 200 + 800 + 400
        for direction in ("to", "from"):
            roads = built.coverage("hospital", 5000, direction=direction, **options).features
            assert round(roads[1]["properties"]["cost"]) == 200 + 800 + 400


@pytest.mark.parametrize("method", METHODS)
def test_the_open_part_of_an_edge_does_not_lead_through_its_closed_segment(
    build_map, write, method
):
    drawing = """
        ..p-----------q
        ..|...........|
        z-a---b---c---d-h
    """
    ways = {way: {} for way in ("za", "abcd", "dh", "apqd")}
    town = build_map(drawing, ways, {"h": HOSPITAL}, method=method, **BY_DISTANCE)
    b, c = ord("b"), ord("c")
    built, hospital = with_feed(town, write("both.csv", f"{b},{c},0", f"{c},{b},0")), town.at("h")
    before, amid, beyond = (east_of(town, letter, 200) for letter in "abc")
    assert metres(built, before, hospital) == 200 + 1600 + 200
    assert metres(built, before, hospital, avoid=town.way("za")) == 200 + 1600 + 200
    assert metres(built, amid, hospital) == 800
    assert metres(built, beyond, hospital) == 400
    assert round(built.route(before, to=beyond).distance_m) == 200 + 1600 + 200
    assert round(built.route(before, to=amid).distance_m) == 400
    for direction in ("to", "from"):
        roads = built.coverage("hospital", 1500, direction=direction).features
        assert roads[1]["properties"]["covered_share"] == pytest.approx(2 / 3, abs=1e-3)

    eastward = with_feed(town, write("east.csv", f"{b},{c},0"))
    assert round(eastward.distance(before, beyond).distance_m) == 200 + 1600 + 200
    assert round(eastward.distance(beyond, before).distance_m) == 800
    for direction, share in ("to", 2 / 3), ("from", 1):
        roads = eastward.coverage("hospital", 1500, direction=direction).features
        assert roads[1]["properties"]["covered_share"] == pytest.approx(share, abs=1e-3)
    assert built.verify(samples=8).failures == eastward.verify(samples=8).failures == []


@pytest.mark.parametrize("behind", ["c-d", "c-----------d"])
def test_the_junction_behind_a_closed_road_is_reached_as_the_road_is(build_map, write, behind):
    ways = {"hb": {}, "bc": {}, "cd": {}}
    town = build_map(f"h---b---{behind}", ways, {"h": HOSPITAL}, **BY_DISTANCE)
    for built, options in both_ways(town, write, "bc"):
        assert metres(built, town.node("c"), town.at("h"), **options) == 800
        assert metres(built, east_of(town, "c", 100), town.at("h"), **options) is None


def test_a_trip_takes_the_shortest_way_out_of_a_closed_district(build_map, write):
    drawing = """
        p-----------q
        |...........|
        a-b-c---d---e-h
    """
    ways = {way: {} for way in ("ab", "bc", "cd", "de", "eh", "apqe")}
    town = build_map(drawing, ways, {"h": HOSPITAL}, **BY_DISTANCE)
    for built, options in both_ways(town, write, "ab", "bc", "cd", "de"):
        assert metres(built, east_of(town, "b", 100), town.at("h"), **options) == 300 + 1600 + 200
        assert metres(built, east_of(town, "c", 100), town.at("h"), **options) == 700 + 200


def test_a_trip_from_one_closure_does_not_cross_an_area_on_the_next_road(build_map):
    drawing = """
        ....p-----q
        ....|.....|
        a---b-----c
    """
    town = build_map(drawing, {"ab": {}, "bc": {}, "bpqc": {}}, **BY_DISTANCE)
    area = east_of(town, "b", 200)
    avoid = [town.way("ab"), f"area/{area.lat},{area.lon},50"]
    trip = town.oracle.distance(east_of(town, "a", 200), east_of(town, "b", 400), avoid=avoid)
    assert round(trip.distance_m) == 200 + 1000 + 200


def test_a_place_in_a_closed_district_has_few_access_legs(tmp_path, write):
    town = random_map(3, side=12)
    build_random(town, tmp_path)
    file, ways = tmp_path / file_name(town, "compact", 0.05), range(12, len(town.roads))
    usual = file.stat().st_size
    oracle.update(file, speeds=write("feed.csv", "way,speed_kmh", *(f"{way},0" for way in ways)))
    assert file.stat().st_size < 1.5 * usual
    assert Oracle.open(file).verify(samples=4).failures == []


@pytest.mark.parametrize("seed", [1, *(pytest.param(n, marks=pytest.mark.slow) for n in (2, 3, 4))])
def test_closed_segments_and_ways_match_the_reference_of_verify(tmp_path, write, seed):
    town, rng = random_map(seed, side=8, rule_count=15, private_share=0.1), random.Random(seed)
    town.u_turn_ms = 2000
    build_random(town, tmp_path)
    rows = []
    for road in rng.sample(town.roads, 40):
        at = rng.randrange(len(road.nodes) - 1)
        one, other = road.nodes[at : at + 2]
        rows += rng.sample([f"{one},{other},0", f"{other},{one},0"], rng.choice([1, 2, 2]))
    file = tmp_path / file_name(town, "compact", 0.05)
    oracle.update(file, speeds=write("feed.csv", *rows))
    found = Oracle.open(file).verify(samples=15, seed=seed)
    assert found.failures == [] and found.routes_checked > 50


@pytest.mark.slow
def test_closures_on_a_map_beyond_the_cap_on_sizes_match_the_reference(tmp_path):
    town = random_map(1, side=36)
    assert len(town.roads) > 2 * ways_out.SIDE_STREET_EDGES
    assert build_random(town, tmp_path).verify(samples=3).failures == []


@pytest.mark.parametrize("method", METHODS)
def test_a_format_2_file_with_closed_roads_is_indexed_afresh(tmp_path, method):
    kept = ROOT / "tests" / "formats" / f"2-harbour-closed-{method}.oracle.xz"
    (tmp_path / "old.oracle").write_bytes(lzma.decompress(kept.read_bytes()))
    assert not open_file(tmp_path / "old.oracle").has_label_indexes
    assert Oracle.open(tmp_path / "old.oracle").verify(samples=10).failures == []


KINDS = """
    p-------q
    |.......|
    a-b---c-d
"""
FERRY = {"highway": None, "route": "ferry", "motor_vehicle": "yes", "duration": "00:00:20"}


@pytest.mark.parametrize(
    ("kind", "tags"), [("ferry", FERRY), ("motorway", {"highway": "motorway", "oneway": "no"})]
)
def test_a_kind_of_road_is_avoided(build_map, kind, tags):
    town = build_map(KINDS, {"ab": {}, "bc": tags, "cd": {}, "apqd": {}}, **BY_DISTANCE)
    others = [each for each in ("ferry", "toll", "motorway") if each != kind]
    assert town.drive("a", "d", avoid=others) == "abcd"
    assert town.drive("a", "d", avoid=kind) == "apqd"
    assert town.drive("a", "d", avoid=[kind, town.way("cd")]) == "apqd"


def test_a_toll_road_is_avoided(build_map, tmp_path):
    town = build_map(KINDS, {"ab": {}, "bc": {"toll": "yes"}, "cd": {}, "apqd": {}}, **BY_DISTANCE)
    stored = open_file(town.path)
    streets = stored.network.streets
    flags = streets.flags | (8 * (streets.way_id == town.way_ids["bc"])).astype("uint8")
    contents = container.read(town.path)
    arrays = {name: each for name, each in contents.arrays.items() if "streets.flags" not in name}
    container.write(tmp_path / "toll.oracle", contents.meta, arrays | {"streets.flags": flags})
    route = Oracle.open(tmp_path / "toll.oracle").route(
        town.node("a"), to=town.node("d"), avoid="toll"
    )
    assert bytes(route.nodes) == b"apqd"


def test_an_older_file_refuses_to_avoid_tolls_even_after_an_update(tmp_path):
    old = ROOT / "tests" / "formats" / "2-compact.oracle"
    oracle.update(old, tmp_path / "updated.oracle")
    for path in (old, tmp_path / "updated.oracle"):
        with pytest.raises(InvalidRequestError, match="build it again"):
            Oracle.open(path).nearest(Point(node=98), "hospital", avoid="toll")


def test_an_avoided_ferry_is_not_taken_even_from_its_quay(build_map):
    town = build_map("a---b---c-d", {"ab": {}, "bc": FERRY, "cd": {}}, metres_per_char=100)
    with pytest.raises(NoRouteError):
        town.drive("c", "a", avoid="ferry")


def test_the_time_on_a_ferry_is_that_of_its_legs(build_map):
    town = build_map("a---b---c-d", {"ab": {}, "bc": FERRY, "cd": {}}, metres_per_char=100)
    streets = open_file(town.path).network.streets
    legs = 2 * streets.way_id.argsort().astype("int32")
    crossing_ms = round(1000 * town.oracle.route(town.node("b"), to=town.node("c")).duration_s)
    assert ferry_ms(streets, Trip(legs, 0.0, 0.0, False, False, 0)) == crossing_ms >= 20_000
    assert ferry_ms(streets, Trip(legs[:1], 0.0, 0.0, False, False, 0)) == 0
