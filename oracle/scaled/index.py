"""The scaled method's answers, as `oracle._method` asks for them.

An apex names only the nearest facility of its label. Where that is not enough, and for facilities
that the build did not know, each is priced by a vertex-to-vertex query.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oracle.graph.locate import PointRows
from oracle.graph.model import Graph, Path, Seeds, Terminals
from oracle.graph.rank import Pairing, Ranking, price_pair, rank_points
from oracle.graph.search import Search, Trail, guided_search
from oracle.kernels.arrays import F64, I32, I64, frozen, read_only
from oracle.kernels.handles import Handle
from oracle.kernels.heap import contains
from oracle.kernels.jit import helper, kernel, wide
from oracle.kernels.keys import COST_SHIFT, NO_COST, key_of, offer
from oracle.scaled.lookup import ask, is_beyond, terminal_of
from oracle.scaled.model import ScaledOracle
from oracle.scaled.routes import trace

# An estimate asks about every terminal. With more, it costs more than the steps that it saves, and
# a limit on steps would no longer limit the time.
MAX_GUIDING_TERMINALS = 32
_NO_LABELS = np.empty(0, np.int32)
_NO_TERMINALS = frozen(Terminals(*np.empty((3, 0), np.int32)))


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


@kernel
def _rank_points(
    ranking: Handle[Ranking], points: PointRows, max_m: float, limit: int, where: F64, best: I64
) -> int:
    return rank_points(ranking, points, max_m, limit, where, best)


@kernel
def _price_pair(pairing: Handle[Pairing], points: PointRows, max_m: float, where: F64) -> int:
    return price_pair(pairing, points, max_m, where)


class ScaledIndex:
    rank_points, price_pair = staticmethod(_rank_points), staticmethod(_price_pair)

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
        return matrix(self.pricer.oracle, sources, targets)

    def trace(
        self, source: Seeds, terminals: Terminals, promised: int, trail: Handle[Trail]
    ) -> Path:
        return trace(self.graph, self.oracle, source, terminals, promised)
