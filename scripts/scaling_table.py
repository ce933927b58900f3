"""Print the tables of docs/algorithm.md: both methods as n and 1/epsilon grow.

With no argument it builds seeded street grids. Given maps, it builds those at epsilon 0.1.
Times are CPU time, all threads together, so other work on the machine hardly changes them.
"""

import argparse
import math
import random
import resource
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

import oracle
from oracle._values import MethodName
from oracle.graph.model import Seeds
from oracle.kernels.keys import NO_KEY
from oracle.store.layout import Stored, open_file

SIDES = (32, 64, 128)
EPSILONS = (0.5, 0.1, 0.02, 0.004)
USUAL_SIDE, USUAL_EPSILON = 64, 0.1
LABEL = "fuel"
QUERIES = 50_000
METHODS: tuple[MethodName, ...] = ("compact", "scaled")


class Measured(NamedTuple):
    vertices: int
    cost_ratio: float  # The paper's N: the longest arc over the shortest that is not 0.
    file_mb: float
    connections: float  # per vertex and direction
    build_s: float
    query_us: float
    peak_mb: float
    max_stretch: float


def tag(key: str, value: str) -> str:
    return f'<tag k="{key}" v="{value}"/>'


def grid_lines(side: int) -> Iterator[str]:
    """Yield a town as OpenStreetMap XML: blocks of about 110 m, and a main road in eight.

    A tenth of the side streets are missing, a fifth are one-way, and 1% of the junctions sell fuel.
    """
    rng = random.Random(side)
    for node in range(side * side):
        lat, lon = (0.001 * (at + rng.uniform(-0.3, 0.3)) for at in divmod(node, side))
        tags = tag("amenity", LABEL) if rng.random() < 0.01 or node == 0 else ""
        yield f'<node id="{node + 1}" lat="{lat:.7f}" lon="{lon:.7f}">{tags}</node>\n'
    for node in range(side * side):
        row, column = divmod(node, side)
        for turn, (step, street, block) in enumerate(((1, row, column), (side, column, row))):
            is_main = street % 8 == 0
            if block + 1 < side and (is_main or rng.random() > 0.1):
                oneway = "no" if is_main or rng.random() > 0.2 else rng.choice(["yes", "-1"])
                tags = tag("highway", "primary" if is_main else "residential")
                tags += tag("oneway", oneway)
                ends = f'<nd ref="{node + 1}"/><nd ref="{node + step + 1}"/>'
                yield f'<way id="{2 * node + turn + 1}">{ends}{tags}</way>\n'


def write_grid(folder: Path, side: int) -> Path:
    path = folder / f"grid-{side}.osm"
    path.write_text('<osm version="0.6">\n' + "".join(grid_lines(side)) + "</osm>\n")
    return path


def query_us(stored: Stored) -> float:
    """Time the method's own look-up from random vertices, without snapping or a reply."""
    count = len(stored.network.junctions.is_stop)
    vertex = np.random.default_rng(0).integers(0, count, QUERIES, np.int32)
    seeds = Seeds(np.arange(QUERIES + 1, dtype=np.int32), vertex, np.zeros_like(vertex))
    targets = stored.indexes[0].labelled([stored.catalogue.label_sets[LABEL]])
    times = []
    for _ in range(4):
        best, start = np.full((QUERIES, 1), NO_KEY), time.process_time()
        targets.rank(seeds, np.empty(0, np.int32), best)
        times.append(time.process_time() - start)
    return 1e6 * min(times) / QUERIES


def measure(source: Path, method: MethodName, epsilon: float) -> Measured:
    with TemporaryDirectory() as name:
        output = Path(name, "map.oracle")
        oracle.build(write_grid(Path(name), 12), output, method=method)  # Loads the kernels.
        start = time.process_time()
        info = oracle.build(source, output, method=method, epsilon=epsilon)
        build_s = time.process_time() - start
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        verified = oracle.Oracle.open(output).verify()
        if verified.failures:
            raise SystemExit(f"{source.name}, {method}: {verified.failures[0]}")
        stored = open_file(output)
        cost = stored.network.graphs[0].cost
        return Measured(
            info.counts["vertices"],
            float(cost.max() / cost[cost > 0].min()),
            info.file_bytes / 1e6,
            info.connections_per_vertex,
            build_s,
            query_us(stored),
            peak / 1e6 * (1 if sys.platform == "darwin" else 1024),
            verified.max_stretch,
        )


def measure_both(source: Path, epsilon: float) -> list[Measured]:
    """Give each build a process of its own, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        return [pool.submit(measure, source, method, epsilon).result() for method in METHODS]


def bounds(measured: Measured, epsilon: float) -> tuple[float, float, float]:
    """Return the theorem's size, build time and query time, without their constants."""
    n, lg = measured.vertices, math.log2
    scales = lg(n * measured.cost_ratio)
    size = n * lg(n) * scales / epsilon
    return size, size * lg(n) ** 2 / epsilon, lg(lg(n)) * lg(scales) + 1 / epsilon


def print_row(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def print_head(*titles: str) -> None:
    print_row(*titles)
    print_row(*["--:"] * len(titles))


def print_grids() -> None:
    print_head(
        "n",
        "epsilon",
        *("MB, compact", "MB, scaled", "size bound"),
        *("build s, compact", "build s, scaled", "build bound"),
        *("query µs, compact", "query µs, scaled", "query bound"),
    )
    settings = [(side, USUAL_EPSILON) for side in SIDES]
    settings += [(USUAL_SIDE, epsilon) for epsilon in EPSILONS if epsilon != USUAL_EPSILON]
    first = None
    for side, epsilon in settings:
        with TemporaryDirectory() as name:
            both = measure_both(write_grid(Path(name), side), epsilon)
        theorem = bounds(both[0], epsilon)
        first = first or theorem
        cells = [f"{both[0].vertices:,}", f"{epsilon:g}"]
        for index, field in enumerate(("file_mb", "build_s", "query_us")):
            cells += [f"{getattr(each, field):,.{1 + (index > 0)}f}" for each in both]
            cells.append(f"{theorem[index] / first[index]:,.1f}x")
        print_row(*cells)


def print_maps(maps: list[Path]) -> None:
    print_head(
        *("map", "n", "method", "connections", "MB", "build s", "peak MB", "query µs"),
        "worst stretch",
    )
    for path in maps:
        for method, each in zip(METHODS, measure_both(path, USUAL_EPSILON), strict=True):
            print_row(
                path.name.partition(".")[0].title(),
                f"{each.vertices:,}",
                method,
                f"{each.connections:,.0f}",
                f"{each.file_mb:,.1f}",
                f"{each.build_s:.1f}",
                f"{each.peak_mb:,.0f}",
                f"{each.query_us:.2f}",
                f"{each.max_stretch:.3f}",
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("maps", nargs="*", type=Path, help="maps that have a fuel station")
    maps = parser.parse_args().maps
    if maps:
        print_maps(maps)
    else:
        print_grids()


if __name__ == "__main__":
    main()
