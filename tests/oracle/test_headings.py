"""A heading picks the carriageway, and the way that a trip leaves."""

import math
import random
from dataclasses import replace

import pytest

from oracle import Candidate, InvalidRequestError, Point
from tests.support.drawn import METRES_PER_DEGREE
from tests.support.methods import METHODS
from tests.support.random_maps import build_random, random_map
from tests.support.reference import check_ranking, dijkstra

pytestmark = pytest.mark.kernels

EAST, WEST, NORTH = 90, 270, 0
SLOW = {"maxspeed": "36"}  # 10 m/s


@pytest.fixture(scope="module")
def street(build_map):
    ways = {"abcd": SLOW, "de": SLOW}  # d is no junction: the road merely goes on.
    return build_map("a-b-c-d-e", ways, {"a": {"amenity": "fuel"}}, metres_per_char=50, epsilon=0)


@pytest.fixture(scope="module")
def dual(build_map):
    drawing = "a" + "-" * 39 + "b" + "-" * 39 + "c\nd" + "-" * 39 + "e" + "-" * 39 + "f"
    one_way = {"oneway": "yes"}
    ways = {"abc": one_way, "fed": one_way, "cf": {}, "da": {}}
    return build_map(
        drawing, ways, {"c": {"amenity": "fuel"}}, metres_per_char=10, metric="distance"
    )


def facing(town, letter, heading, south_m=0):
    lat, lon = town.positions[letter]
    return Point(lat=lat - south_m / METRES_PER_DEGREE, lon=lon, heading=heading)


@pytest.mark.parametrize("south_m", [4, 6])
def test_the_heading_and_not_the_fix_picks_the_carriageway(dual, south_m):
    for heading, true_m in ((EAST, 400), (WEST, 400 + 10 + 800)):
        answer = dual.oracle.nearest(facing(dual, "b", heading, south_m), "fuel")
        assert (round(answer.results[0].distance_m), answer.note) == (true_m, None)


def test_a_heading_that_fits_nothing_falls_back_and_says_so(dual):
    point = facing(dual, "b", NORTH, 4)
    answer = dual.oracle.nearest(point, "fuel")
    assert answer.results == dual.oracle.nearest(replace(point, heading=None), "fuel").results
    assert "heading" in answer.note and "heading" in dual.oracle.route(point, "fuel").note
    van = Candidate(id="van", lat=point.lat, lon=point.lon, heading=NORTH)
    (answer,) = dual.oracle.nearest_many([dual.node("c")], facilities=[van], direction="from")
    assert "'van'" in answer.note and len(answer.results) == 1


def test_turning_round_waits_for_the_dead_end_and_takes_its_time(street):
    toward = street.oracle.route(facing(street, "b", WEST), "fuel")
    away = street.oracle.route(facing(street, "b", EAST), "fuel")
    assert (bytes(toward.nodes), bytes(away.nodes)) == (b"ba", b"bcdedcba")
    assert toward.duration_s == pytest.approx(10, abs=0.1)
    assert away.duration_s == pytest.approx(70 + 20, abs=0.1)


def test_a_vehicle_leaves_the_way_that_it_faces(street):
    lat, lon = street.positions["c"]
    fleet = [Candidate(id=str(way), lat=lat, lon=lon, heading=way) for way in (EAST, WEST, None)]
    (answer,) = street.oracle.nearest_many(
        [street.at("b")], facilities=fleet, direction="from", k=3
    )
    seconds = {match.facility.id: round(match.duration_s) for match in answer.results}
    assert seconds == {"270": 10, "None": 10, "90": 20 + 20 + 30}


def test_a_trip_to_a_point_arrives_the_way_that_it_faces(street):
    route = street.oracle.route(facing(street, "c", WEST), "fuel", direction="from")
    assert bytes(route.nodes) == b"abcdedc"
    assert street.oracle.route(street.node("a"), to=facing(street, "c", WEST)).nodes == route.nodes


def test_a_heading_is_no_reason_to_leave_what_one_stands_at(street):
    for point in (facing(street, "a", EAST), Point(node=ord("a"), heading=EAST)):
        assert street.oracle.nearest(point, "fuel").results[0].duration_s == 0


def test_a_road_block_is_a_place_to_turn(street):
    route = street.oracle.route(facing(street, "b", EAST), "fuel", avoid=street.way("de"))
    assert (bytes(route.nodes), round(route.duration_s)) == (b"bcdcba", 50 + 20)


@pytest.mark.parametrize("heading", [361, math.nan, "east", True])
def test_a_bad_heading_is_named(street, heading):
    with pytest.raises(InvalidRequestError, match="heading"):
        street.oracle.nearest(facing(street, "b", heading), "fuel")


def bearing(town, node, toward):
    (lat, lon), (to_lat, to_lon) = town.lat_lon(node), town.lat_lon(toward)
    east = (to_lon - lon) * math.cos(math.radians(lat))
    return math.degrees(math.atan2(east, to_lat - lat)) % 360


def costs_leaving(town, leg, index):
    """Return each node's cost from one of a leg's nodes, by a search over (leg, node on it)."""
    exits = {}
    for each in town.open_legs():
        exits.setdefault(town.leg_nodes(each)[0], []).append(each)

    def steps(state):
        on, at = state
        road, nodes = town.roads[on >> 1], town.leg_nodes(on)
        if at + 1 < len(nodes):
            yield (on, at + 1), road.paces[on & 1] * road.lengths_cm[~at if on & 1 else at]
            return
        onward = [each for each in exits.get(nodes[-1], []) if each != on ^ 1]
        yield from (((each, 0), 0) for each in onward)
        if len(onward) != 1 and on ^ 1 in exits.get(nodes[-1], []):
            yield (on ^ 1, 0), town.u_turn_ms

    costs = {}
    for (on, at), cost in dijkstra([((leg, index), 0)], steps).items():
        costs.setdefault(town.leg_nodes(on)[at], cost)
    return costs


@pytest.mark.parametrize("method", METHODS)
def test_headings_match_a_search_over_legs(tmp_path, method):
    town, rng = random_map(5, side=8), random.Random(5)
    town.u_turn_ms = 700
    built, facilities, turned = build_random(town, tmp_path, method), town.labelled(["some"]), 0
    legs = [leg for leg in town.open_legs() if len(town.leg_nodes(leg)) > 2]
    for leg in rng.sample(legs, 40):
        before, node, after = town.leg_nodes(leg)[:3]
        heading = bearing(town, node, after)
        if abs((bearing(town, node, before) - heading + 180) % 360 - 180) < 65:
            continue  # A hairpin fits both ways.
        costs, (lat, lon) = costs_leaving(town, leg, 1), town.lat_lon(node)
        busy = rng.sample(sorted(facilities), 2)
        truth = {
            name: min(costs.get(door, math.inf) for door in doors) + delay_ms
            for name, (doors, delay_ms) in facilities.items()
            if name not in busy and any(door in costs for door in doors)
        }
        point = Point(lat=lat, lon=lon, heading=heading)
        answer = built.nearest(point, "some", k=3, exclude=busy, max_snap_m=0.1)
        check_ranking(answer.results, truth, 0, k=3)
        free = built.nearest(replace(point, heading=None), "some", k=3, exclude=busy, exact=True)
        turned += free.results != answer.results

        van, target = (
            Candidate(id="van", lat=lat, lon=lon, heading=heading),
            rng.choice(list(costs)),
        )
        (answer,) = built.nearest_many([Point(node=target)], facilities=[van], direction="from")
        check_ranking(answer.results, {"van": costs[target]}, 0)
    assert turned > 10
