"""How the build, the file and the look-ups grow with the map."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from oracle import Oracle
from scripts.bench.in_process import single_micros
from scripts.bench.large_maps import cut_district, write_grid, write_tiles
from scripts.bench.processes import serving, timed_build
from scripts.bench.workload import LABELS, micros_each, random_vertices, vertex_lookups

HEADER = (
    "map",
    "junctions",
    "facilities",
    "labels",
    "build, s",
    "peak memory, MB",
    "file, MB",
    "connections per vertex",
    "by vertex, µs",
    "`nearest`, µs",
    "ready, s",
)
_DISTRICT_JUNCTIONS = (
    10_300  # Ways that leave the square are dropped, and some junctions with them.
)
_BATCH = 200_000

Row = list[str | float]


def _row(name: str, source: Path, folder: Path) -> Row:
    output = folder / "growing.oracle"
    build = timed_build(source, output)
    with serving(output) as server:
        ready_s = server.ready_s
    oracle = Oracle.open(output)
    failures = oracle.verify(samples=5).failures
    if failures:
        raise SystemExit(f"{name} fails verification: {failures[0]}")
    look_up = vertex_lookups(oracle, LABELS[0], random_vertices(oracle, _BATCH))
    return [
        name,
        *(oracle.info.counts[what] for what in ("junctions", "facilities", "labels")),
        *build,
        oracle.info.file_bytes / 1e6,
        oracle.info.connections_per_vertex,
        micros_each(look_up, _BATCH),
        single_micros(oracle, LABELS[0]),
        ready_s,
    ]


def rows(source: Path, oracle: Oracle, sizes: Sequence[int], folder: Path) -> Iterator[Row]:
    yield _row(source.name.partition(".")[0], source, folder)
    made, district = folder / "made.osm.pbf", cut_district(source, oracle, _DISTRICT_JUNCTIONS)
    for size in sizes:
        tiles = max(1, round(size / 10_000))
        high = max(rows for rows in range(1, math.isqrt(tiles) + 1) if tiles % rows == 0)
        write_tiles(district, tiles // high, high, made)
        yield _row(f"tiled {tiles // high} by {high}", made, folder)
    for size in sizes:
        side = math.isqrt(size - 1) + 1
        write_grid(side, made)
        yield _row(f"grid {side} by {side}", made, folder)
