"""The whole construction: decompose the layered graphs of every scale, and connect them."""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from oracle._machine import core_count, free_bytes, require
from oracle._method import Arrays, BuildInput, Built, Report
from oracle.graph.model import Terminals
from oracle.kernels.arrays import offsets
from oracle.kernels.bundles import pack, unpack
from oracle.scaled.layered_graphs import DartFinder, LayeredGraphs, make_layered
from oracle.scaled.layers import find_layers, layered_arcs
from oracle.scaled.lists import piece_sizes
from oracle.scaled.model import NONE, RESIDUES, SIDE_NAMES, Forest, Labels, Scales, Side
from oracle.scaled.scales import Scale, choose_scales, longest_distance
from oracle.scaled.sides import connect_layered
from oracle.scaled.stack import Stack

_ADVICE = " with the method `scaled`; use the method `compact` or a larger epsilon"
_PLANNING_SHARE = 0.1
# Per pair of a path and a place of its piece. One connection and one twig on each side take 56.
_LEAST_BYTES_PER_PAIR = 48
_WORKING_FACTOR = 4  # A set in the making, over its stored size.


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
