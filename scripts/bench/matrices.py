"""A matrix beside OSRM's table and routingkit-cch, `distance` beside `nearest`, and large plans."""

import json
import subprocess
from collections.abc import Iterator
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
import orjson

from oracle import Oracle
from oracle.graph.geo import E7
from oracle.graph.model import Seeds
from oracle.kernels.arrays import owners
from scripts.bench.growth import Row
from scripts.bench.processes import ROOT, serving, timed, timed_build
from scripts.bench.workload import (
    LABELS,
    as_points,
    micros_each,
    points_near_roads,
    random_vertices,
)
from scripts.peers.osrm import HOST, LatLon, Osrm, table_path

HEADER = (
    "map",
    "OSRM's /table, ms",
    "`Oracle.matrix`",
    "times quicker",
    "`POST /matrix`",
    "times quicker",
    "by vertex",
    "routingkit-cch",
    "`distance`, µs",
    "`nearest`",
)
PLAN_HEADER = ("goal", "sites", "seconds", "peak MB", "gap, %")
_SIDE = 1000
_DEMAND, _CANDIDATES = 10_000, 500
_GOALS = ("cover --add 10", "average --add 10", "worst --add 10", "fewest")


def graph_arrays(oracle: Oracle) -> dict[str, np.ndarray]:
    """Return our graph as routingkit-cch takes it."""
    network = oracle._stored.network
    streets, graph, first_vertex = (
        network.streets,
        network.graphs[0],
        network.junctions.first_vertex,
    )
    ends = np.column_stack([streets.first_point[:-1], streets.first_point[1:] - 1]).ravel()
    node = np.empty(len(first_vertex) - 1, np.int64)
    node[streets.leg_tail] = streets.point_node[ends]
    node = node[owners(first_vertex)]
    arcs = {"tail": owners(graph.first_out), "head": graph.head, "cost": graph.cost}
    return arcs | {"lat": streets.lat_e7[node] / E7, "lon": streets.lon_e7[node] / E7}


def _reply_ms(port: int, path: str, body: bytes | None = None) -> float:
    """Time a request up to its last byte, without parsing the reply."""

    def fetch() -> None:
        with closing(HTTPConnection(HOST, port, timeout=120)) as connection:
            connection.request("POST" if body else "GET", path, body)
            reply = connection.getresponse()
            if len(text := reply.read()) < _SIDE**2 or reply.status != 200:
                raise SystemExit(f"{path[:20]} gave no matrix: {text[:200]!r}")

    return micros_each(fetch, 1000)


def _by_vertex_ms(oracle: Oracle, python: Path, folder: Path) -> tuple[float, float]:
    sources, targets = random_vertices(oracle, 2 * _SIDE).reshape(2, -1)
    first, free = np.arange(_SIDE + 1, dtype=np.int32), np.zeros_like(sources)
    index, ends = (
        oracle._stored.indexes[0],
        [Seeds(first, each, free) for each in (sources, targets)],
    )
    arrays = graph_arrays(oracle) | {"sources": sources, "targets": targets}
    np.savez(folder / "matrix.npz", allow_pickle=False, **arrays)
    command = [python, ROOT / "scripts/peers/many_to_many.py", folder / "matrix.npz"]
    return micros_each(lambda: index.matrix(*ends), 1000), 1000 * float(
        subprocess.check_output(command)
    )


def _single_micros(oracle: Oracle, sources: list[LatLon], targets: list[LatLon]) -> Row:
    starts, ends = as_points(sources), as_points(targets)
    is_joined = np.isfinite(oracle.matrix(starts, ends).diagonal())
    pairs = [pair for *pair, kept in zip(starts, ends, is_joined, strict=True) if kept]
    distance = micros_each(lambda: [oracle.distance(*pair) for pair in pairs], len(pairs))
    if not oracle.labels(label := f"amenity={LABELS[0]}"):
        return [distance, "no facilities"]
    return [
        distance,
        micros_each(lambda: [oracle.nearest(at, label) for at, _ in pairs], len(pairs)),
    ]


def _row(source: Path, python: Path, folder: Path) -> Row:
    timed_build(source, path := folder / "matrix.oracle")
    oracle, osrm = Oracle.open(path), Osrm.find(python)
    sides = [points_near_roads(oracle, _SIDE, seed) for seed in (1, 2)]
    listed = [[{"lat": lat, "lon": lon} for lat, lon in side] for side in sides]
    with osrm.serve(osrm.prepare(source, folder)) as theirs, serving(path) as ours:
        table_ms = _reply_ms(theirs.port, table_path(*sides) + "&skip_waypoints=true")
        body = orjson.dumps({"sources": listed[0], "targets": listed[1]})
        posted_ms = _reply_ms(ours.port, "/matrix", body)
    points = list(map(as_points, sides))
    own_ms = micros_each(lambda: oracle.matrix(*points), 1000)
    return [
        source.name.partition(".")[0],
        *(table_ms, own_ms, table_ms / own_ms, posted_ms, table_ms / posted_ms),
        *_by_vertex_ms(oracle, python, folder),
        *_single_micros(oracle, *sides),
    ]


def rows(maps: list[Path], python: Path, folder: Path) -> Iterator[Row]:
    (folder := folder / "matrices").mkdir(exist_ok=True)
    return (_row(source, python, folder) for source in maps)


def plan_rows(path: Path, folder: Path) -> Iterator[Row]:
    """Run `nearest plan` for each goal, to bring random demand within 5 minutes of a hospital."""
    oracle, rng = Oracle.open(path), np.random.default_rng(0)
    count = (_DEMAND + _CANDIDATES) // 3
    points = np.concatenate([points_near_roads(oracle, count, seed) for seed in range(3)])
    table = np.column_stack([points, np.ceil(rng.lognormal(3, 1, len(points)))])
    demand, candidates = folder / "demand.csv", folder / "candidates.csv"
    for file, part in ((demand, table[:_DEMAND]), (candidates, table[_DEMAND:])):
        np.savetxt(file, part, "%.6f", ",", header="lat,lon,weight", comments="")
    files = path, demand, "--candidates", candidates, "-o", folder / "plan.csv"
    for goal in _GOALS:
        options = f"--label {LABELS[0]} --max-cost 300 --json --goal {goal}".split()
        seconds, peak_mb, printed = timed("plan", *files, *options)
        plan = json.loads(printed)
        yield [goal.split()[0], len(plan["chosen"]), seconds, peak_mb, 100 * plan["gap"]]
