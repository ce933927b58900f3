"""How the build, the file and the look-ups grow with the map."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from statistics import median

from oracle import Oracle
from scripts.bench.in_process import one_by_one
from scripts.bench.large_maps import cut_district, write_grid, write_tiles
from scripts.bench.processes import serving, timed_build
from scripts.bench.workload import (
    LABELS,
    as_points,
    micros_each,
    points_near_roads,
    random_vertices,
    vertex_lookups,
)

HEADER = (
    "map",
    "junctions",
    "facilities",
    "build, s",
    "peak memory, MB",
    "bytes a junction",
    "file, MB",
    "bytes a junction",
    "connections per vertex",
    "ready, s",
)
QUESTIONS_HEADER = ("map", "by vertex", "`nearest`", "k=5", "`exact`", "`route`")
LAST_FILE = "largest.oracle"
_BATCH = 200_000
_POINTS = 1000
_ROUNDS = 3

Row = list[str | float]


def _timers(oracle: Oracle) -> list[Callable[[], float]]:
    label, points = LABELS[0], as_points(points_near_roads(oracle, _POINTS))
    nearest = partial(oracle.nearest, label=label)
    asks = (
        nearest,
        partial(nearest, k=5),
        partial(nearest, exact=True),
        partial(oracle.route, label=label),
    )
    look_up = vertex_lookups(oracle, label, random_vertices(oracle, _BATCH))
    by_vertex = partial(micros_each, look_up, _BATCH, 1)
    return [by_vertex, *(partial(one_by_one, ask, points) for ask in asks)]


def _times_those_of(oracle: Oracle, base: Oracle) -> list[float]:
    """The two maps take turns, so that both meet the same machine."""
    pairs = zip(_timers(oracle), _timers(base), strict=True)
    return [median(own() / other() for _ in range(_ROUNDS)) for own, other in pairs]


def measure(name: str, source: Path, base: Oracle, output: Path) -> tuple[Row, Row]:
    """Build and verify a map, and return its rows of the two tables."""
    build = timed_build(source, output)
    with serving(output) as server:
        ready_s = server.ready_s
    oracle = Oracle.open(output)
    failures = oracle.verify(samples=5).failures
    if failures:
        raise SystemExit(f"{name} fails verification: {failures[0]}")
    info, junctions = oracle.info, oracle.info.counts["junctions"]
    built: Row = [
        *(name, junctions, info.counts["facilities"]),
        *(build.seconds, build.peak_mb, 1e6 * build.peak_mb / junctions),
        *(info.file_bytes / 1e6, info.file_bytes / junctions),
        *(info.connections_per_vertex, ready_s),
    ]
    return built, [name, *_times_those_of(oracle, base)]


def rows(
    source: Path, oracle: Oracle, tiled: Sequence[int], grids: Sequence[int], folder: Path
) -> Iterator[tuple[Row, Row]]:
    made, output = folder / "made.osm.pbf", folder / LAST_FILE
    yield measure(source.name.partition(".")[0], source, oracle, output)
    for size in grids:
        side = math.isqrt(size - 1) + 1
        write_grid(side, made)
        yield measure(f"grid {side} by {side}", made, oracle, output)
    district = cut_district(source, oracle)
    for size in tiled:
        tiles = max(1, round(size / 10_000))
        high = max(rows for rows in range(1, math.isqrt(tiles) + 1) if tiles % rows == 0)
        write_tiles(district, tiles // high, high, made)
        yield measure(f"tiled {tiles // high} by {high}", made, oracle, output)
