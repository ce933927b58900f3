"""Look-ups without HTTP: ours, the plain baselines, and the peers that are libraries."""

import json
import subprocess
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from oracle import NoRouteError, Oracle, Point
from oracle.kernels.arrays import owners
from oracle.kernels.keys import COST_SHIFT, NO_COST
from scripts.bench.baselines import first_facility, last_miles, terminals_for
from scripts.bench.processes import ROOT
from scripts.bench.workload import (
    LABELS,
    as_points,
    facility_positions,
    micros_each,
    points_near_roads,
    random_vertices,
    vertex_lookups,
)

Figures = dict[str, float]
OURS = "nearest-facility"
VALHALLA = "Valhalla"  # As scripts/peers/libraries.py names it.
_BATCH = 200_000
_SEARCHED = 2000
_VALHALLA_POINTS = 20


def library_peers(oracle: Oracle, source: Path, python: Path, folder: Path) -> dict[str, Figures]:
    """Hand our graph, points and facilities to the peers' interpreter. Return times by label."""
    graph = oracle._stored.network.graphs[0]
    question = {
        "map": str(source),
        "arcs": np.stack([owners(graph.first_out), graph.head, graph.cost], axis=1).tolist(),
        "vertex_count": oracle.info.counts["vertices"],
        "vertices": random_vertices(oracle, 300).tolist(),
        "points": points_near_roads(oracle, _VALHALLA_POINTS),
        "terminals": {label: np.stack(terminals_for(oracle, label)).T.tolist() for label in LABELS},
        "positions": {label: facility_positions(oracle, label) for label in LABELS},
    }
    (folder / "question.json").write_text(json.dumps(question))
    done = subprocess.run(
        [python, ROOT / "scripts/peers/libraries.py", folder], capture_output=True
    )
    if done.returncode:
        raise SystemExit(f"the peers failed: {done.stderr.decode()[-2000:]}")
    times: dict[str, Figures] = json.loads((folder / "times.json").read_text())
    return times


def by_vertex(oracle: Oracle, label: str) -> Figures:
    """Return the microseconds per look-up inside a batch, by contender."""
    graph, vertices = oracle._stored.network.graphs[0], random_vertices(oracle, _BATCH)
    search = partial(first_facility, graph, last_miles(graph, terminals_for(oracle, label)))
    table = np.arange(oracle.info.counts["vertices"], dtype=np.int64)  # Only its size matters.
    return {
        OURS: micros_each(vertex_lookups(oracle, label, vertices), _BATCH),
        "plain table": micros_each(partial(table.take, vertices), _BATCH),
        "compiled Dijkstra": micros_each(partial(search, vertices[:_SEARCHED]), _SEARCHED, 3),
    }


def contests(oracle: Oracle, label: str, peers: Figures) -> tuple[Figures, Figures]:
    """Return the times by vertex, and those by coordinates, which include snapping and a reply.

    Times compare only within one of the two.
    """
    given_vertices = {name: micros for name, micros in peers.items() if name != VALHALLA}
    by_coordinates = {OURS: single_micros(oracle, label), VALHALLA: peers[VALHALLA]}
    return by_vertex(oracle, label) | given_vertices, by_coordinates


def stretch(oracle: Oracle, label: str) -> list[float]:
    """Return the mean, 99th percentile and largest error over all vertices, in percent."""
    graph = oracle._stored.network.graphs[0]
    vertices = np.arange(oracle.info.counts["vertices"], dtype=np.int32)
    truth = first_facility(graph, last_miles(graph, terminals_for(oracle, label)), vertices)
    answer = vertex_lookups(oracle, label, vertices)()[:, 0] >> COST_SHIFT
    counted = (truth > 0) & (truth < NO_COST)
    error = 100 * (answer[counted] / truth[counted] - 1)
    if error.min() < 0 or ((answer < NO_COST) != (truth < NO_COST)).any():
        raise SystemExit(f"an answer for {label} contradicts Dijkstra")
    return [float(error.mean()), float(np.percentile(error, 99)), float(error.max())]


def one_by_one(ask: Callable[[Point], object], points: list[Point]) -> float:
    def ask_all() -> None:
        for point in points:
            with suppress(NoRouteError):
                ask(point)

    return micros_each(ask_all, len(points), 3)


def single_micros(oracle: Oracle, label: str, k: int = 1) -> float:
    points = as_points(points_near_roads(oracle, 2000))
    return one_by_one(partial(oracle.nearest, label=label, k=k), points)


def from_python(oracle: Oracle, label: str) -> Iterator[tuple[str, float]]:
    """Yield the microseconds of each kind of question, from coordinates to Python objects."""
    points = as_points(points_near_roads(oracle, 2000))
    vertices = random_vertices(oracle, 20_000)
    for k in (1, 5):
        yield f"`nearest`, k={k}", single_micros(oracle, label, k)
    for k in (1, 5):
        ask = partial(oracle.nearest_many, points, label, k=k)
        yield f"`nearest_many`, k={k}, per point", micros_each(ask, len(points))
    for k in (1, 5):
        look_up = vertex_lookups(oracle, label, vertices, k)
        yield f"the kernel alone, k={k}, per vertex", micros_each(look_up, len(vertices))
    yield "`route`", one_by_one(partial(oracle.route, label=label), points[:500])
    exact = partial(oracle.nearest, label=label, exact=True)
    yield "`nearest`, exact", one_by_one(exact, points[:500])
