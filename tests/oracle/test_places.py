"""Snapping and viewports against a scan of every segment, anywhere on the globe."""

import math
import random
from itertools import pairwise

import pytest

from oracle import Answer, NoRouteError, Point
from tests.support.methods import METHODS
from tests.support.random_maps import build_random, random_map

pytestmark = pytest.mark.kernels
METRES_PER_DEGREE = 6_371_000 * math.pi / 180
anywhere = pytest.mark.parametrize("corner", [(0, 0), (-33, -70), (78, 15), (-16, 179.95)])


def wrap(lon):
    return (lon + 180) % 360 - 180


def moved_map(corner):
    town = random_map(3)
    north, east = (round(degrees * 1e7) for degrees in corner)
    town.places = [(lat + north, round(wrap((lon + east) / 1e7) * 1e7)) for lat, lon in town.places]
    return town


def metres_to_roads(town, lat, lon):
    def flat(node):
        node_lat, node_lon = town.lat_lon(node)
        return complex(wrap(node_lon - lon) * math.cos(math.radians(lat)), node_lat - lat)

    def to_segment(a, b):
        return abs(a + min(max((-a / (b - a)).real, 0), 1) * (b - a))

    ends = (pair for road in town.roads for pair in pairwise(map(flat, road.nodes)))
    return METRES_PER_DEGREE * min(to_segment(*pair) for pair in ends)


@anywhere
def test_coordinates_snap_to_the_nearest_road(tmp_path, corner):
    town, rng = moved_map(corner), random.Random(1)
    for road in town.roads:  # Long enough that rounding to a node, which goes by length, is nil.
        road.lengths_cm = [100_000] * len(road.lengths_cm)
    built, snapped = build_random(town, tmp_path), 0
    for _ in range(60):
        lat, lon = corner[0] + rng.uniform(-0.01, 0.11), wrap(corner[1] + rng.uniform(-0.01, 0.11))
        truth = metres_to_roads(town, lat, lon)
        (answer,) = built.nearest_many([Point(lat=lat, lon=lon)], facilities=[], max_snap_m=400)
        if isinstance(answer, Answer):
            snapped += 1
            assert answer.point.snap_m == pytest.approx(truth, rel=1e-3, abs=0.1)
        else:
            assert answer.code == "off_road" and truth > 399
    assert 20 < snapped < 60


@anywhere
def test_a_box_gives_the_roads_in_it_and_none_far_from_it(tmp_path, corner):
    town, rng = moved_map(corner), random.Random(1)
    built = build_random(town, tmp_path)
    for _ in range(10):
        south, west = (degrees + rng.uniform(0, 0.07) for degrees in corner)
        roads = built.roads((wrap(west), south, wrap(west + 0.03), south + 0.03))
        given = {feature["properties"]["way"] for feature in roads.features}
        inside = {
            f"way/{way}"
            for way, road in enumerate(town.roads)
            for lat, lon in map(town.lat_lon, road.nodes)
            if 0 <= lat - south <= 0.03 and 0 <= wrap(lon - west) <= 0.03
        }
        assert inside <= given
        assert len(inside) > 0 and len(given) < len(town.roads) / 3


def test_one_point_gets_what_it_gets_in_a_batch(random_oracle):
    town, built = random_oracle(1, "compact", 0.05)
    rng = random.Random(1)
    points = [Point(lat=rng.uniform(0, 0.1), lon=rng.uniform(0, 0.1)) for _ in range(100)]
    points += [Point(node=node) for node in range(len(town.places))]
    for options in ({}, {"k": 3, "direction": "from"}, {"exclude": "some-0", "max_cost": 3}):
        alone = [built.nearest(point, "some", **options) for point in points]
        assert alone == built.nearest_many(points, "some", **options)
        assert sum(bool(answer.results) for answer in alone) > 50


def crowded_oracle(seed, folder, method):
    """Its roads lie 20 m apart, so a point on one that leads nowhere has a sounder one nearby."""
    town = random_map(seed, side=8)
    town.places = [(lat // 50, lon // 50) for lat, lon in town.places]
    rng = random.Random(seed)
    points = [Point(lat=rng.uniform(0, 0.0016), lon=rng.uniform(0, 0.0016)) for _ in range(80)]
    return build_random(town, folder, method), points


def nearest_roads(built, points):
    return [answer.point for answer in built.nearest_many(points, facilities=[])]


crowded_maps = pytest.mark.parametrize(("seed", "method"), list(enumerate(METHODS, start=1)))
both_directions = pytest.mark.parametrize("direction", ["to", "from"])


@crowded_maps
@both_directions
def test_one_point_leaves_a_doubtful_road_as_in_a_batch(tmp_path, seed, method, direction):
    (built, points), moved = crowded_oracle(seed, tmp_path, method), 0
    for options in ({}, {"k": 2}, {"exclude": "rare-0"}, {"open_at": "2026-03-02T12:00"}):
        alone = [built.nearest(point, "rare", direction=direction, **options) for point in points]
        assert alone == built.nearest_many(points, "rare", direction=direction, **options)
        roads = nearest_roads(built, points)
        moved += sum(answer.point != road for answer, road in zip(alone, roads, strict=True))
    assert moved >= 8


@crowded_maps
@both_directions
def test_a_pair_leaves_doubtful_roads_on_the_short_cut_too(tmp_path, seed, method, direction):
    def distance(*ends, **options):
        try:
            found = built.distance(*ends, direction=direction, **options)
        except NoRouteError:
            return None
        return found.point, found.to_point, found.duration_s

    built, points = crowded_oracle(seed, tmp_path, method)
    moves, roads = set(), dict(zip(points, nearest_roads(built, points), strict=True))
    for start, end in pairwise(points):
        found = distance(start, end)
        assert found == distance(start, end, skip_unusable=True)  # That takes no short cut.
        if found:
            moves.add((found[0] != roads[start], found[1] != roads[end]))
    assert moves >= {(False, False), (True, False), (False, True)}
