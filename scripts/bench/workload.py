"""The questions that every contender gets, and how calls are timed."""

import time
from collections.abc import Callable

import numpy as np

from oracle import Answer, Oracle, Point
from oracle.graph.geo import E7
from oracle.graph.model import Seeds
from oracle.kernels.arrays import I32, I64
from oracle.kernels.keys import NO_KEY
from oracle.query.engine import NOTHING
from scripts.peers.osrm import LatLon

LABELS = ("hospital", "fuel", "restaurant")
_SCATTER_DEGREES = 2e-4  # About 20 m.


def points_near_roads(oracle: Oracle, count: int, seed: int = 1) -> list[LatLon]:
    """Scatter points round random nodes, but not those that only a ferry passes."""
    streets, rng = oracle._stored.network.streets, np.random.default_rng(seed)
    nodes = rng.integers(len(streets.node_id), size=2 * count)
    degrees = np.stack([streets.lat_e7[nodes], streets.lon_e7[nodes]], axis=1) / E7
    degrees += rng.normal(scale=_SCATTER_DEGREES, size=degrees.shape)
    points = [(lat, lon) for lat, lon in degrees.round(6).tolist()]
    answers = oracle.nearest_many(as_points(points), facilities=[], max_snap_m=100)
    pairs = zip(points, answers, strict=True)
    return [point for point, answer in pairs if isinstance(answer, Answer)][:count]


def as_points(positions: list[LatLon]) -> list[Point]:
    return [Point(lat=lat, lon=lon) for lat, lon in positions]


def facility_positions(oracle: Oracle, label: str) -> list[LatLon]:
    return [(each.lat, each.lon) for each in oracle.facilities(label, limit=10**9)]


def random_vertices(oracle: Oracle, count: int) -> I32:
    vertex_count = oracle.info.counts["vertices"]
    return np.random.default_rng(1).integers(vertex_count, size=count, dtype=np.int32)


def vertex_lookups(oracle: Oracle, label: str, vertices: I32, k: int = 1) -> Callable[[], I64]:
    """Return a call that makes one compiled pass over the vertices, and gives their keys."""
    targets = oracle._finder.labelled(label).offered.index
    seeds = Seeds(np.arange(len(vertices) + 1, dtype=np.int32), vertices, np.zeros_like(vertices))

    def look_up() -> I64:
        best = np.full((len(vertices), k), NO_KEY)
        targets.rank(seeds, NOTHING, best)
        return best

    return look_up


def micros_each(call: Callable[[], object], count: int, repeats: int = 5) -> float:
    """Return the median time of a call that answers `count` questions, per question."""
    call()
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        call()
        times.append(time.perf_counter() - started)
    return float(np.median(times)) / count * 1e6
