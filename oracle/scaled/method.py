"""The scaled method, as `oracle._method` asks for it: its answers, its build and its loading.

An apex names only the nearest facility of its label. Where that is not enough, and for facilities
that the build did not know, each is priced by a vertex-to-vertex query.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oracle import _stopping
from oracle._method import Arrays, BuildInput, Built, Report
from oracle.graph.model import Graph, Path, Seeds, Terminals
from oracle.graph.rank import price_pair, rank_points
from oracle.graph.search import Search, Trail, guided_search
from oracle.kernels.arrays import (
    F64,
    I32,
    I64,
    check,
    check_indexes,
    check_offsets,
    frozen,
    owners,
    read_only,
    unpack,
)
from oracle.kernels.handles import Handle
from oracle.kernels.heap import contains
from oracle.kernels.jit import helper, kernel, kernel_in, wide
from oracle.kernels.keys import COST_SHIFT, NO_COST, key_of, offer
from oracle.scaled.lists import list_counts
from oracle.scaled.lookup import ask, is_beyond, terminal_of, trace
from oracle.scaled.model import (
    HEADINGS,
    NONE,
    RESIDUES,
    SIDE_NAMES,
    Forest,
    Holdings,
    Labels,
    PathConnections,
    ScaledOracle,
    Scales,
    Side,
    Twigs,
)

# An estimate asks about every terminal. With more, it costs more than the steps that it saves, and
# a limit on steps would no longer limit the time.
MAX_GUIDING_TERMINALS = 32
_NO_LABELS = np.empty(0, np.int32)
_NO_TERMINALS = frozen(Terminals(*np.empty((3, 0), np.int32)))
_CHUNK = 1 << 20


class Wanted(NamedTuple):
    """The facilities with any of some labels, and others given by their terminals."""

    labels: I32
    terminals: Terminals


@helper
def _offer_each(
    oracle: ScaledOracle, terminals: Terminals, vertex: int, so_far: int, excluded: I32, best: I64
) -> None:
    for index in range(len(terminals.vertex)):
        end, facility = wide(terminals.vertex[index]), wide(terminals.facility[index])
        fixed = so_far + wide(terminals.cost[index])
        spare = (best[-1] >> COST_SHIFT) - fixed
        if spare < 0 or contains(excluded, facility) or is_beyond(oracle, vertex, end, spare):
            continue
        cost = ask(oracle, vertex, end)[0]
        if cost < NO_COST:
            offer(best, key_of(fixed + cost, facility))


@helper
def _offer_label(
    oracle: ScaledOracle, label: int, vertex: int, so_far: int, excluded: I32, best: I64
) -> None:
    answer, labels = ask(oracle, vertex, ~label), oracle.labels
    if answer[0] >= NO_COST:
        return
    facility = wide(labels.facility[terminal_of(oracle, answer)])
    if not contains(excluded, facility):
        offer(best, key_of(so_far + answer[0], facility))
        if len(best) == 1:
            return
    own = slice(labels.first[label], labels.first[label + 1])
    terminals = Terminals(labels.vertex[own], labels.cost[own], labels.facility[own])
    _offer_each(oracle, terminals, vertex, so_far, excluded, best)


@helper
def _offer_wanted(
    oracle: ScaledOracle, wanted: Wanted, vertex: int, so_far: int, excluded: I32, best: I64
) -> None:
    for label in wanted.labels:
        _offer_label(oracle, wide(label), vertex, so_far, excluded, best)
    _offer_each(oracle, wanted.terminals, vertex, so_far, excluded, best)


@kernel
def rank(
    oracle: Handle[ScaledOracle], wanted: Wanted, sources: Seeds, excluded: I32, best: I64
) -> None:
    for source in range(len(best)):
        for seed in range(sources.first[source], sources.first[source + 1]):
            vertex, cost = wide(sources.vertex[seed]), wide(sources.cost[seed])
            _offer_wanted(oracle.value, wanted, vertex, cost, excluded, best[source])


@helper
def between(oracle: ScaledOracle, sources: Seeds, source: int, targets: Seeds, target: int) -> int:
    least = wide(NO_COST)
    for seed in range(sources.first[source], sources.first[source + 1]):
        for end in range(targets.first[target], targets.first[target + 1]):
            tail, head = wide(sources.vertex[seed]), wide(targets.vertex[end])
            fixed = wide(sources.cost[seed]) + wide(targets.cost[end])
            if fixed <= least and not is_beyond(oracle, tail, head, least - fixed):
                least = min(least, fixed + ask(oracle, tail, head)[0])
    return least


@kernel
def matrix(oracle: Handle[ScaledOracle], sources: Seeds, targets: Seeds) -> F64:
    costs = np.empty((len(sources.first) - 1, len(targets.first) - 1))
    for source, target in np.ndindex(costs.shape):
        cost = between(oracle.value, sources, source, targets, target)
        costs[source, target] = cost if cost < NO_COST else np.inf
    return costs


class _Guide(NamedTuple):
    oracle: ScaledOracle
    wanted: Wanted
    nobody: I32
    best: I64  # one key of scratch space

    def estimate(self, vertex: int) -> int:
        if len(self.wanted.terminals.vertex) > MAX_GUIDING_TERMINALS:
            return wide(0)
        self.best[0] = NO_COST << COST_SHIFT
        _offer_wanted(self.oracle, self.wanted, wide(vertex), wide(0), self.nobody, self.best)
        return wide(self.best[0] >> COST_SHIFT)


@kernel
def search_for(
    graph: Graph,
    oracle: Handle[ScaledOracle],
    wanted: Wanted,
    epsilon: float,
    search: Search,
    trail: Handle[Trail],
) -> int:
    guide = _Guide(oracle.value, wanted, np.empty(0, np.int32), np.empty(1, np.int64))
    return guided_search(graph, guide, epsilon, search, trail.value)


class ScaledPricer(NamedTuple):
    oracle: Handle[ScaledOracle]

    def between(self, sources: Seeds, source: int, targets: Seeds, target: int) -> int:
        return between(self.oracle.value, sources, source, targets, target)


class ScaledTargets(NamedTuple):
    graph: Graph
    oracle: Handle[ScaledOracle]
    epsilon: float
    wanted: Wanted

    def rank(self, sources: Seeds, excluded: I32, best: I64) -> None:
        rank(self.oracle, self.wanted, sources, excluded, best)

    def search(self, search: Search, trail: Handle[Trail]) -> int:
        return search_for(self.graph, self.oracle, self.wanted, self.epsilon, search, trail)


class ScaledIndex:
    rank_points = staticmethod(kernel_in(__name__, rank_points))
    price_pair = staticmethod(kernel_in(__name__, price_pair))

    def __init__(self, graph: Graph, oracle: ScaledOracle, epsilon: float) -> None:
        self.graph, self.oracle, self.epsilon = graph, oracle, epsilon
        self.pricer = ScaledPricer(Handle(oracle))

    def _targets(self, wanted: Wanted) -> ScaledTargets:
        return ScaledTargets(self.graph, self.pricer.oracle, self.epsilon, wanted)

    def labelled(self, labels: Sequence[int]) -> ScaledTargets:
        return self._targets(Wanted(np.array(labels, np.int32), _NO_TERMINALS))

    def placed(self, terminals: Terminals, source_count: int | None = None) -> ScaledTargets:
        # Read-only like the file's own terminals, so that one compiled form serves both.
        return self._targets(Wanted(_NO_LABELS, Terminals(*map(read_only, terminals))))

    def matrix(self, sources: Seeds, targets: Seeds) -> F64:
        rows = [np.empty((0, len(targets.first) - 1))]
        for source in range(len(sources.first) - 1):  # A large matrix takes minutes.
            _stopping.check()
            one = sources._replace(first=sources.first[source : source + 2])
            rows.append(matrix(self.pricer.oracle, one, targets))
        return np.concatenate(rows)

    def trace(
        self, source: Seeds, terminals: Terminals, promised: int, trail: Handle[Trail]
    ) -> Path:
        return trace(self.graph, self.oracle, source, terminals, promised)


def build(problem: BuildInput, report: Report) -> Built:
    from oracle.scaled.construct import construct  # It needs scipy, which serving does without.

    return construct(problem, report)


def _check_forest(forest: Forest, vertex_count: int) -> None:
    places, pieces, paths = len(forest.vertex), len(forest.start), len(forest.first_place) - 1
    check(len(forest.stop) == pieces)
    check_offsets(forest.first_place, paths, places, len(forest.along), len(forest.home))
    check((np.diff(forest.first_place) > 0).all())
    check_offsets(forest.first_ancestor, pieces, len(forest.ancestor))
    check_offsets(forest.first_exit, pieces, len(forest.exit))
    check_indexes(forest.vertex, vertex_count)
    check_indexes(forest.home, pieces)
    check_indexes(forest.ancestor, pieces)
    check_indexes(forest.exit, paths)
    # A look-up finds a list by a place's offset in the piece of a path, so pieces must nest.
    place = np.arange(places)
    check(((forest.start[forest.home] <= place) & (place < forest.stop[forest.home])).all())
    _check_nested(forest, forest.first_ancestor, forest.ancestor)
    _check_nested(forest, forest.first_exit, forest.home[forest.first_place[forest.exit]])


def _check_nested(forest: Forest, first: I32, outer: I32) -> None:
    inner = owners(first)
    check((forest.start[outer] <= forest.start[inner]).all())
    check((forest.stop[outer] >= forest.stop[inner]).all())


def _check_labels(labels: Labels, vertex_count: int) -> None:
    check_offsets(labels.first, len(labels.first) - 1, *map(len, labels[1:]))
    check_indexes(labels.vertex, vertex_count)


def _check_side(side: Side, other: Side, forest: Forest, labels: Labels) -> None:
    holdings, connections, twigs = side
    check_offsets(holdings.first_label, len(forest.start), len(holdings.label))
    check_offsets(holdings.first_list, len(forest.first_place) - 1)
    check((np.diff(holdings.first_list) == list_counts(forest, holdings.first_label)).all())
    check_offsets(connections.first, int(holdings.first_list[-1]), *map(len, connections[1:]))
    check_indexes(connections.place, len(forest.vertex))
    check_indexes(connections.far, len(twigs.place))
    check_indexes(connections.near, len(other.twigs.place), least=NONE)
    check_indexes(twigs.place, len(forest.vertex), least=-len(labels.vertex))
    check(len(twigs.parent) == len(twigs.place))
    for start in range(0, len(twigs.parent), _CHUNK):  # Every climb must end.
        parent = twigs.parent[start : start + _CHUNK]
        check(parent.min() >= NONE and (parent < np.arange(start, start + len(parent))).all())


def load(
    arrays: Arrays, graphs: tuple[Graph, Graph], epsilon: float
) -> tuple[ScaledIndex, ScaledIndex]:
    vertex_count = len(graphs[0].first_out) - 1
    scales, forest = unpack(arrays, "scales", Scales), unpack(arrays, "forest", Forest)
    _check_forest(forest, vertex_count)
    check(len(scales.error) == len(scales.alpha))
    check(scales.place.shape == (RESIDUES * len(scales.alpha), vertex_count))
    check_indexes(scales.place, len(forest.vertex), least=NONE)
    sides = [
        Side(
            unpack(arrays, f"holdings.{name}", Holdings),
            unpack(arrays, f"connections.{name}", PathConnections),
            unpack(arrays, f"twigs.{name}", Twigs),
        )
        for name in SIDE_NAMES
    ]

    def index(direction: int) -> ScaledIndex:
        labels = unpack(arrays, f"labels.{SIDE_NAMES[direction]}", Labels)
        outward, inward = sides[1 - direction], sides[direction]
        _check_labels(labels, vertex_count)
        _check_side(inward, outward, forest, labels)
        oracle = ScaledOracle(scales, forest, outward, inward, labels, HEADINGS[direction])
        return ScaledIndex(graphs[direction], oracle, epsilon)

    return index(0), index(1)
