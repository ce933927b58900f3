"""A trip may start or end on a closed road, and never passes through one."""

import math
import random

import pytest

from oracle import Candidate, InvalidRequestError, NoRouteError, Point, TooLargeError
from oracle.query.search import Searcher
from tests.support.drawn import METRES_PER_DEGREE
from tests.support.methods import METHODS
from tests.support.reference import Reference

pytestmark = pytest.mark.kernels

# 100 m to a character. The main road has a dead end off it, and a way round below.
DRAWING = """
    ....z....
    a-b-c-d-e-f-g
    ..|.......|
    ..p-------q
"""
WAYS = {"ab": {}, "bcdef": {}, "fg": {}, "bpqf": {}, "cz": {}}
NODES = {"a": {"amenity": "fire_station"}, "g": {"amenity": "hospital"}}
EXACT = {"metric": "distance", "epsilon": 0, "metres_per_char": 100}


@pytest.fixture(scope="module")
def town(build_map):
    return build_map(DRAWING, WAYS, NODES, **EXACT)


def east_of(town, letter, metres):
    lat, lon = town.positions[letter]
    return Point(lat=lat, lon=lon + metres / METRES_PER_DEGREE)


def metres(answer):
    return [round(match.distance_m) for match in answer.results]


def circle(point, radius_m):
    return f"area/{point.lat},{point.lon},{radius_m}"


def square(point, half_m):
    half = half_m / METRES_PER_DEGREE
    corners = [(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]
    ring = [[point.lon + x * half, point.lat + y * half] for x, y in corners]
    return {"type": "Polygon", "coordinates": [ring]}


def test_a_crash_is_reached_along_the_road_that_it_closes(town):
    closed = town.way("bcdef")
    assert metres(town.oracle.dispatch(town.at("d"), "fire_station", avoid=closed)) == [600]
    assert metres(town.oracle.nearest(town.at("d"), "hospital", avoid=closed)) == [600]
    route = town.oracle.route(town.at("d"), "fire_station", direction="from", avoid=closed)
    assert (bytes(route.nodes), round(route.distance_m)) == (b"abcd", 600)


def test_a_junction_amid_the_closure_is_on_it_despite_a_dead_end(town):
    assert town.drive("a", "c", avoid=town.way("bcdef")) == "abc"


def test_through_traffic_goes_round(town):
    assert town.drive("a", "g", avoid=town.way("bcdef")) == "abpqfg"
    assert town.drive("b", "f", avoid=town.way("bcdef")) == "bpqf"


def test_what_lies_behind_a_closure_is_cut_off_and_says_so(town):
    answer = town.oracle.dispatch(town.node("z"), "fire_station", avoid=town.way("bcdef"))
    assert answer.results == [] and "closed roads" in answer.note


def test_both_ends_may_lie_on_the_closed_road(town):
    assert town.drive("e", "d", avoid=town.way("bcdef")) == "ed"
    start, end = east_of(town, "b", 50), town.at("e")
    assert round(town.oracle.distance(start, end, avoid=town.way("bcdef")).distance_m) == 550


@pytest.mark.parametrize("shape", ["circle", "polygon"])
def test_an_area_blocks_the_rest_of_a_road_that_it_cuts(town, shape):
    middle = east_of(town, "d", 100)
    closure = (
        {"avoid": circle(middle, 40)}
        if shape == "circle"
        else {"avoid_areas": [square(middle, 40)]}
    )

    def between(start, end):
        there = town.oracle.distance(start, end, **closure).distance_m
        assert town.oracle.distance(end, start, direction="from", **closure).distance_m == there
        return round(there)

    # d and e lie on one edge, on either side of the area.
    assert between(town.at("d"), town.at("e")) == 400 + 1200 + 200
    assert between(town.at("d"), town.at("g")) == 400 + 1200 + 200
    assert between(town.at("d"), town.at("a")) == 600
    assert between(town.at("a"), middle) == 700
    assert between(middle, town.at("g")) == 500
    assert between(town.at("d"), middle) == 100


def test_a_trip_into_an_area_may_use_the_road_that_leads_in(town):
    closure = circle(town.at("c"), 60)
    assert round(town.oracle.distance(town.at("d"), town.at("c"), avoid=closure).distance_m) == 200
    with pytest.raises(NoRouteError):
        town.oracle.distance(town.at("d"), town.at("z"), avoid=closure)


def test_a_hole_in_a_polygon_stays_open(town):
    outer, inner = (square(town.at("d"), half_m)["coordinates"] for half_m in (5000, 4000))
    ring = {"type": "Feature", "geometry": {"type": "Polygon", "coordinates": outer + inner}}
    assert town.drive("a", "g", avoid_areas=[ring]) == "abcdefg"


def test_an_area_works_across_the_180th_meridian(build_map):
    town = build_map(DRAWING, WAYS, NODES, origin=(0.0, 179.9935), **EXACT)
    assert town.drive("a", "g", avoid=circle(town.at("e"), 150)) == "abpqfg"


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"avoid": "area/1,2"}, InvalidRequestError, "LAT,LON,RADIUS_M"),
        ({"avoid": "area/0,10,nan"}, InvalidRequestError, "radius"),
        ({"avoid": "area/0,10,50000", "skip_unusable": True}, InvalidRequestError, "20,000"),
        ({"avoid": [f"area/0,10,{n}" for n in range(1, 102)]}, TooLargeError, "100"),
        ({"avoid_areas": [{"type": "Point", "coordinates": [1, 2]}]}, InvalidRequestError, "polyg"),
        (
            {"avoid_areas": [{"type": "Polygon", "coordinates": [[["a", 1]] * 4]}]},
            InvalidRequestError,
            "polyg",
        ),
        (
            {"avoid_areas": [{"type": "Polygon", "coordinates": [[[1, 99]] * 4]}]},
            InvalidRequestError,
            "globe",
        ),
        ({"avoid_areas": 7}, InvalidRequestError, "polygons"),
    ],
)
def test_a_bad_area_is_explained(town, options, error, words):
    with pytest.raises(error, match=words):
        town.oracle.nearest(town.at("d"), "hospital", **options)


def test_a_vehicle_on_a_closed_road_drives_off_it(town):
    lat, lon = town.positions["d"]
    fleet, closed = [Candidate(id="van", lat=lat, lon=lon)], town.way("bcdef")
    (answer,) = town.oracle.nearest_many(
        [town.at("p")], facilities=fleet, direction="from", avoid=closed
    )
    assert metres(answer) == [600]


def test_coverage_goes_round_a_closure_and_onto_it(town):
    coverage = town.oracle.coverage("fire_station", 900, direction="from", avoid=town.way("bcdef"))
    costs = [(each["properties"]["way"], each["properties"]["cost"]) for each in coverage.features]
    expected = [("ab", 100), ("bcdef", 300), ("bcdef", 700), ("fg", 1500), ("bpqf", 800)]
    assert costs[:5] == [(town.way(way), pytest.approx(m, abs=0.1)) for way, m in expected]
    assert costs[5] == (town.way("cz"), None)
    assert coverage.covered_length_m == pytest.approx(200 + 700 + 700, abs=0.5)


@pytest.mark.parametrize("direction", ["to", "from"])
@pytest.mark.parametrize("method", METHODS)
def test_coverage_with_closures_matches_the_reference(random_oracle, method, direction):
    town, built = random_oracle(1, method, 0.05)
    rng, facilities = random.Random(1), town.labelled(["some"])
    closed, busy = rng.sample(range(len(town.roads)), 40), rng.sample(sorted(facilities), 3)
    on_duty = {name: facilities[name] for name in facilities.keys() - busy}
    reference = Reference(town, direction, closed=closed)
    avoid = [f"way/{way}" for way in closed]
    coverage = built.coverage("some", 3.0005, direction=direction, avoid=avoid, exclude=busy)
    checked = 0
    for road, feature in zip(town.roads, coverage.features, strict=True):
        costs = [
            min(reference.facility_costs(node, on_duty).values(), default=math.inf)
            for node in road.nodes[1:-1]
        ]
        share = feature["properties"]["covered_share"]
        # An inner node is covered only if some of its road is, and the reverse.
        assert all(share > 0 if cost < 2999 else cost < 3001 or share < 1 for cost in costs if cost)
        checked += len(costs)
    assert checked > 100 and 0.1 < coverage.share < coverage.share_without_exclusions


@pytest.mark.parametrize("seed", range(3))
def test_avoid_equals_a_build_with_the_way_closed_to_through_traffic(build_map, seed):
    rng, rows = (
        random.Random(seed),
        ["a b c d e", "f g h i j", "k l m n o", "p q r s t", "u v w x y"],
    )
    grid = [row.split() for row in rows]
    ways = {"".join(line): {} for line in (*grid, *zip(*grid, strict=True))}
    closed = rng.choice([way for way in ways if not set(way) & set("aeuy")])
    nodes = {letter: {"amenity": "clinic"} for letter in rng.sample("".join(ways)[:25], 4)}
    drawing = "\n".join(rows)
    town = build_map(drawing, ways, nodes, **EXACT)
    private = build_map(drawing, ways | {closed: {"access": "destination"}}, nodes, **EXACT)
    for letter in town.positions:
        # A trip may follow a private road to its end, but must leave a closed one at once.
        is_on_closed = letter in closed and closed in "".join(rows).replace(" ", "")
        for point in (town.node(letter), east_of(town, letter, 70))[: 2 - is_on_closed]:
            for direction in ("to", "from"):
                options = {"k": 4, "direction": direction}
                avoided = town.oracle.nearest(point, "clinic", avoid=town.way(closed), **options)
                assert metres(avoided) == metres(private.oracle.nearest(point, "clinic", **options))


@pytest.mark.parametrize("direction", ["to", "from"])
@pytest.mark.parametrize("seed", [1, 2])
def test_facilities_far_from_a_closure_need_not_be_joined_anew(
    random_oracle, monkeypatch, seed, direction
):
    (town, built), rng, as_usual = random_oracle(seed, "compact", 0.05), random.Random(seed), []
    questions = []
    for _ in range(60):
        lat, lon = town.lat_lon(rng.randrange(len(town.places)))
        point = Point(lat=lat + 1e-4, lon=lon, heading=rng.choice([None, rng.uniform(0, 360)]))
        ways = [f"way/{way}" for way in rng.sample(range(len(town.roads)), rng.randrange(4))]
        circles = [f"area/{lat},{lon + rng.uniform(0, 0.02)},400"] * rng.randrange(2)
        questions.append((point, ways + circles))

    def answers():
        options = {"k": 3, "direction": direction}
        return [built.nearest(at, "some", avoid=avoid, **options) for at, avoid in questions]

    def recorded(searcher, is_usual=Searcher._is_goal_as_usual):
        as_usual.append(is_usual(searcher))
        return as_usual[-1]

    monkeypatch.setattr(Searcher, "_is_goal_as_usual", recorded)
    quick = answers()
    monkeypatch.setattr(Searcher, "_is_goal_as_usual", lambda searcher: False)
    assert quick == answers()
    assert 10 < sum(as_usual) < len(as_usual) - 10
