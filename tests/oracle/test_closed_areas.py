"""Areas of any shape close the right parts of roads, for work that is bounded."""

import math
import random

import numpy as np
import pytest
import shapely

from oracle import TooLargeError
from oracle import _limits as limits
from oracle.graph.geo import E7
from oracle.kernels.handles import Handle
from oracle.query import closed_areas
from oracle.store.layout import open_file
from oracle.tools.verify.positions import lat_lon_e7
from tests.support.random_maps import build_random, file_name, random_map


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    town, folder = random_map(2, side=8), tmp_path_factory.mktemp("areas")
    build_random(town, folder)
    return Handle(open_file(folder / file_name(town, "compact", 0.05)).network)


def scattered(rng, count):
    return [[(rng.random(), rng.random()) for _ in range(count)]]


def star(rng, count):
    corners = [
        (math.tau * at / count, rng.uniform(0.4, 0.6) if at % 2 else 0.05) for at in range(count)
    ]
    return [[(0.5 + far * math.cos(angle), 0.5 + far * math.sin(angle)) for angle, far in corners]]


def comb(rng, count):
    return [[(at / count, at % 2 + rng.random() / 100) for at in range(count)]]


def sieve(rng, count):
    holes = [scattered(rng, 3)[0] for _ in range(count // 3 - 2)]
    small = [[(hole[0][0] + x / 3, hole[0][1] + y / 3) for x, y in hole] for hole in holes]
    return [[(0, 0), (1, 0), (1, 1), (0, 1)], *small]


def over_the_map(network, rings):
    streets = network.value.streets
    corners = np.c_[streets.lon_e7, streets.lat_e7] / E7
    low, size = corners.min(axis=0), np.ptp(corners, axis=0)
    return {"type": "Polygon", "coordinates": [(low + size * ring).tolist() for ring in rings]}


SHAPES = [scattered, star, comb, sieve]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(3))
def test_a_position_is_closed_if_shapely_finds_it_inside(network, shape, seed):
    rng, streets = random.Random(seed), network.value.streets
    area = over_the_map(network, shape(rng, 40))
    whole, _, spans = closed_areas.edges_in_areas(network, [], [area])
    edges = np.array([rng.randrange(len(streets.way_id)) for _ in range(2000)])
    first = streets.first_point
    at = np.array([rng.uniform(first[edge], first[edge + 1] - 1) for edge in edges])
    lat, lon = np.array(lat_lon_e7(streets, at)) / E7
    outer, *holes = (
        shapely.contains_xy(shapely.Polygon(ring), lon, lat) for ring in area["coordinates"]
    )
    inside = outer & ~np.any(holes, axis=0)
    in_span = ((spans[:, :1] <= at) & (at <= spans[:, 1:])).any(axis=0)
    assert (np.isin(edges, whole) | in_span).tolist() == inside.tolist()
    assert 100 < inside.sum() < 1950


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("count", [1, limits.MAX_AREAS])
def test_awkward_areas_at_the_limits_stop_at_the_limit_on_work(network, monkeypatch, shape, count):
    rng, done, corners = random.Random(count), [], limits.MAX_AREA_CORNERS // count
    areas = [over_the_map(network, shape(rng, corners)) for _ in range(count)]

    def counted(*given, clip=closed_areas.clip):
        spans, work = clip(*given)
        done.append(work)
        return spans, work

    monkeypatch.setattr(closed_areas, "clip", counted)
    monkeypatch.setattr(closed_areas, "MAX_WORK", 2_000_000)
    with pytest.raises(TooLargeError, match="simplify"):
        closed_areas.edges_in_areas(network, [], areas)
    # The last step may pass the limit: listing one area's sides under at most 257 bands, at 16
    # units each, or sorting the crossings of one segment.
    assert 500_000 < sum(done) < 2_000_000 + max(16 * 257 * corners, corners**2 // 2)


def test_a_smooth_outline_with_every_corner_allowed_is_answered(network):
    angles = np.linspace(0, math.tau, limits.MAX_AREA_CORNERS, endpoint=False)
    area = over_the_map(network, [0.5 + np.c_[np.cos(angles), np.sin(angles)]])
    whole, cut, _ = closed_areas.edges_in_areas(network, [], [area])
    assert (len(whole), len(cut)) == (len(network.value.streets.way_id), 0)
