"""The whole construction: decompose the layered graphs of every scale, and connect them."""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple, get_type_hints

import numpy as np

from oracle._machine import core_count, free_bytes, require
from oracle._method import Arrays, BuildInput, Built, Report
from oracle.graph.model import Graph, Terminals, graph_from_arcs
from oracle.kernels.arrays import I32, I64, Bools, offsets, owners, pack, unpack
from oracle.kernels.jit import kernel
from oracle.scaled.connections import connect_globally, connect_locally
from oracle.scaled.layered_graphs import DartFinder, LayeredGraphs, make_layered
from oracle.scaled.layers import Scale, choose_scales, find_layers, layered_arcs, longest_distance
from oracle.scaled.lists import COST, FAR, NEAR, PLACE, Lists, hold_labels, piece_sizes
from oracle.scaled.model import (
    HEADINGS,
    NONE,
    RESIDUES,
    SIDE_NAMES,
    Forest,
    Labels,
    PathConnections,
    Scales,
    Side,
    Twigs,
)

_MOST_ENTRIES = 2**31 - 1
_ADVICE = " with the method `scaled`; use the method `compact` or a larger epsilon"
_PLANNING_SHARE = 0.1
# Per pair of a path and a place of its piece. One connection and one twig on each side take 56.
_LEAST_BYTES_PER_PAIR = 48
_WORKING_FACTOR = 4  # A set in the making, over its stored size.


def _apex_arcs(layered: LayeredGraphs, labels: Labels, alpha: int) -> Graph:
    place = layered.place[labels.vertex]
    terminal = np.flatnonzero((place != NONE) & (labels.cost <= alpha))
    label, cost = owners(labels.first)[terminal], labels.cost[terminal]
    return graph_from_arcs(len(layered.forest.vertex), place[terminal], label, cost, terminal)


def local_lists(
    graph: Graph, layered: LayeredGraphs, labels: Labels, scale: Scale, side: int
) -> tuple[Lists, I64]:
    """Return what `connect_locally` does. `graph` is not transposed, whatever the side."""
    forest, arcs = layered.forest, layered.arcs
    ends = layered.place[owners(graph.first_out)[arcs]], layered.place[graph.head[arcs]]
    cost, leg = graph.cost[arcs], graph.leg[arcs]
    on_places = graph_from_arcs(len(forest.vertex), ends[side], ends[1 - side], cost, leg)
    apex_arcs = _apex_arcs(layered, labels, scale.alpha)
    holdings = hold_labels(forest, apex_arcs)
    return connect_locally(forest, holdings, on_places, apex_arcs, HEADINGS[side], scale.local)


@kernel
def _mark_ancestors(twigs: I64, used: Bools) -> None:
    for twig in range(len(twigs) - 1, -1, -1):
        if used[twig] and twigs[twig, 1] != NONE:
            used[twigs[twig, 1]] = True


def _prune(twigs: I64, far: I64, near: I64) -> tuple[Twigs, I32]:
    """Keep the branches that end in the given twigs. Also return new numbers, and NONE for NONE."""
    used = np.zeros(len(twigs) + 1, np.bool_)
    used[far] = used[near] = True
    _mark_ancestors(twigs, used)
    number = np.cumsum(used, dtype=np.int32) - 1
    number[NONE] = NONE
    place, parent = twigs[used[:-1]].T
    return Twigs(place.astype(np.int32), number[parent]), number


def connect_layered(
    graph: Graph, layered: LayeredGraphs, labels: tuple[Labels, Labels], scale: Scale
) -> list[Side]:
    local = [local_lists(graph, layered, labels[side], scale, side) for side in range(2)]
    overall = [
        connect_globally(layered.forest, local[1 - side][0], local[side][0], heading, scale.overall)
        for side, heading in enumerate(HEADINGS)
    ]
    pruned = [
        _prune(local[side][1], overall[side].rows[:, FAR], overall[1 - side].rows[:, NEAR])
        for side in range(2)
    ]
    sides = []
    for side, (holdings, first, rows) in enumerate(overall):
        place, cost = rows[:, PLACE].astype(np.int32), rows[:, COST].astype(np.int32)
        far, near = pruned[side][1][rows[:, FAR]], pruned[1 - side][1][rows[:, NEAR]]
        connections = PathConnections(first.astype(np.int32), place, cost, far, near)
        sides.append(Side(holdings, connections, pruned[side][0]))
    return sides


def _index_targets() -> tuple[dict[str, str], dict[str, str]]:
    """Say which array each array of indexes points into, and then each array of offsets."""
    indexes = {
        "forest.home": "forest.start",
        "forest.start": "forest.vertex",
        "forest.stop": "forest.vertex",
        "forest.ancestor": "forest.start",
        "forest.exit": "forest.first_place",
    }
    offsets = {
        "forest.first_ancestor": "forest.ancestor",
        "forest.first_exit": "forest.exit",
        "forest.first_place": "forest.vertex",
    }
    for name, other in (SIDE_NAMES, SIDE_NAMES[::-1]):
        indexes[f"connections.{name}.place"] = "forest.vertex"
        indexes[f"connections.{name}.far"] = f"twigs.{name}.place"
        indexes[f"connections.{name}.near"] = f"twigs.{other}.place"
        indexes[f"twigs.{name}.place"] = "forest.vertex"
        indexes[f"twigs.{name}.parent"] = f"twigs.{name}.place"
        offsets[f"holdings.{name}.first_label"] = f"holdings.{name}.label"
        offsets[f"holdings.{name}.first_list"] = f"connections.{name}.first"
        offsets[f"connections.{name}.first"] = f"connections.{name}.place"
    return indexes, offsets


_INDEXES, _OFFSETS = _index_targets()


class Stack:
    """Grows in place, as joining the sets at the end would need twice the memory."""

    def __init__(self) -> None:
        names = [f"forest.{field}" for field in Forest._fields] + [
            f"{kind}.{name}.{field}"
            for name in SIDE_NAMES
            for kind, bundle in get_type_hints(Side).items()
            for field in bundle._fields
        ]
        self._data = {name: bytearray(4 if name in _OFFSETS else 0) for name in names}

    @property
    def size_bytes(self) -> int:
        return sum(map(len, self._data.values()))

    def add(self, layered: LayeredGraphs, sides: list[Side]) -> I32:
        """Append a set of layered graphs, and return the places that its vertices have now."""
        arrays = pack("forest", layered.forest)
        for name, side in zip(SIDE_NAMES, sides, strict=True):
            for kind, bundle in side._asdict().items():
                arrays |= pack(f"{kind}.{name}", bundle)
        counts = {name: len(data) // 4 - (name in _OFFSETS) for name, data in self._data.items()}
        if any(counts[name] + len(array) > _MOST_ENTRIES for name, array in arrays.items()):
            raise OverflowError("an array has more than 2^31 entries")
        for name, array in arrays.items():
            if name in _OFFSETS:
                array = array[1:] + counts[_OFFSETS[name]]
            elif name in _INDEXES:
                array = _shifted(array, counts[_INDEXES[name]])
            self._data[name] += np.ascontiguousarray(array, np.int32).data
        return _shifted(layered.place, counts["forest.vertex"])

    def arrays(self) -> dict[str, I32]:
        return {name: np.frombuffer(data, np.int32) for name, data in self._data.items()}


def _shifted(indexes: I32, shift: int) -> I32:
    """Add to the indexes. Negative values mean something else, and stay."""
    return np.where(indexes < 0, indexes, indexes + shift)


class Job(NamedTuple):
    row: int  # of Scales.place
    scale: Scale
    layered: LayeredGraphs
    pairs: int


def labels_of(terminals: Sequence[Terminals]) -> Labels:
    nothing = Terminals(*np.empty((3, 0), np.int32))
    columns = (np.concatenate(column) for column in zip(nothing, *terminals, strict=True))
    return Labels(offsets(np.array([len(each.vertex) for each in terminals], np.int64)), *columns)


def plan(problem: BuildInput, scales: list[Scale]) -> Iterator[Job]:
    """Decompose the sets of layered graphs that have an arc, from the largest scale down."""
    finder = DartFinder(problem.graphs[0], problem.drawing, problem.first_vertex)
    for index, scale in reversed(list(enumerate(scales))):
        layers = find_layers(problem.graphs, scale.alpha)
        for third in range(RESIDUES):
            arcs = layered_arcs(finder.graph, layers, scale.alpha, third)
            if arcs.any():
                layered = make_layered(finder, layers, arcs)
                pairs = int(piece_sizes(layered.forest).sum())
                yield Job(RESIDUES * index + third, scale, layered, pairs)


def _peak_bytes(jobs: list[Job], bytes_per_pair: float) -> float:
    pairs = [job.pairs for job in jobs]
    return bytes_per_pair * (
        sum(pairs) + min(core_count(), len(jobs)) * _WORKING_FACTOR * max(pairs)
    )


def _connect_all(
    problem: BuildInput, labels: tuple[Labels, Labels], jobs: list[Job]
) -> Iterator[tuple[Job, list[Side]]]:
    """Yield the results in order, and start no more than the threads can work on."""
    threads = core_count()
    with ThreadPoolExecutor(threads) as pool:
        started: deque[tuple[Job, Future[list[Side]]]] = deque()
        for job in jobs:
            work = pool.submit(connect_layered, problem.graphs[0], job.layered, labels, job.scale)
            started.append((job, work))
            while started and (len(started) > threads or job is jobs[-1]):
                yield started[0][0], started.popleft()[1].result()


def construct(problem: BuildInput, report: Report) -> Built:
    labels = labels_of(problem.labels[0]), labels_of(problem.labels[1])
    last_step = max(int(each.cost.max(initial=0)) for each in labels)
    scales = choose_scales(longest_distance(problem.graphs[0]) + last_step, problem.epsilon)
    room_bytes, rows = free_bytes(), RESIDUES * len(scales)
    jobs: list[Job] = []
    for job in plan(problem, scales):
        jobs.append(job)
        require(_peak_bytes(jobs, _LEAST_BYTES_PER_PAIR), room_bytes, _ADVICE)
        report(_PLANNING_SHARE * (1 - (job.row // RESIDUES) / len(scales)))
    # The size is foreseen from the sets so far. The largest scales are the thinnest, so that
    # starts low, and it has settled once one set of every scale is done.
    jobs.sort(key=lambda job: job.row % RESIDUES)

    place = np.full((rows, int(problem.first_vertex[-1])), NONE, np.int32)
    stack, done, total = Stack(), 0, sum(job.pairs for job in jobs)
    for job, sides in _connect_all(problem, labels, jobs):
        place[job.row] = stack.add(job.layered, sides)
        done += job.pairs
        require(_peak_bytes(jobs, stack.size_bytes / done), room_bytes, _ADVICE)
        report(_PLANNING_SHARE + (1 - _PLANNING_SHARE) * done / total)

    alpha, error = np.array([(scale.alpha, scale.error) for scale in scales], np.int64).T.copy()
    arrays = stack.arrays() | pack("scales", Scales(alpha, error, place))
    connection_count = 0
    for name, each in zip(SIDE_NAMES, labels, strict=True):
        arrays |= pack(f"labels.{name}", each)
        connection_count += _vertex_connections(arrays, name)
    return Built(arrays, connection_count)


def _vertex_connections(arrays: Arrays, name: str) -> int:
    """Count one side's connections, but for those of apices."""
    forest = unpack(arrays, "forest", Forest)
    first, lists = arrays[f"connections.{name}.first"], arrays[f"holdings.{name}.first_list"][:-1]
    return int((first[lists + piece_sizes(forest)] - first[lists]).sum())
