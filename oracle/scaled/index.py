"""The scaled method's answers, as `oracle._method` asks for them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oracle.graph.model import Graph, Path, Seeds, Terminals
from oracle.graph.search import Search, Trail
from oracle.kernels.arrays import F64, I32, I64, frozen
from oracle.kernels.keys import COST_SHIFT, NO_COST, NO_KEY
from oracle.scaled.model import ScaledOracle
from oracle.scaled.ranking import Wanted, rank, search_for
from oracle.scaled.routes import trace

_NO_LABELS = _NOBODY = np.empty(0, np.int32)
_NO_TERMINALS = frozen(Terminals(*np.empty((3, 0), np.int32)))


class ScaledIndex(NamedTuple):
    graph: Graph
    oracle: ScaledOracle
    epsilon: float

    def labelled(self, labels: Sequence[int]) -> "ScaledTargets":
        return ScaledTargets(self, Wanted(np.array(labels, np.int32), _NO_TERMINALS))

    def placed(self, terminals: Terminals, lasting: bool = False) -> "ScaledTargets":
        # Read-only like the file's own terminals, so that one compiled form serves both.
        views = frozen(Terminals(*(column.view() for column in terminals)))
        return ScaledTargets(self, Wanted(_NO_LABELS, views))

    def _costs_to(self, sources: Seeds, targets: Seeds, target: int) -> I64:
        own = slice(targets.first[target], targets.first[target + 1])
        vertex, cost = targets.vertex[own], targets.cost[own]
        order = vertex.argsort(kind="stable")
        best = np.full((len(sources.first) - 1, 1), NO_KEY, np.int64)
        terminals = Terminals(vertex[order], cost[order], np.zeros_like(vertex))
        self.placed(terminals).rank(sources, _NOBODY, best)
        return best[:, 0] >> COST_SHIFT

    def matrix(self, sources: Seeds, targets: Seeds) -> F64:
        costs = np.empty((len(sources.first) - 1, len(targets.first) - 1))
        for target in range(costs.shape[1]):
            column = self._costs_to(sources, targets, target)
            costs[:, target] = np.where(column < NO_COST, column, np.inf)
        return costs

    def between(self, source: Seeds, target: Seeds) -> int:
        return int(self._costs_to(source, target, 0)[0])


class ScaledTargets(NamedTuple):
    owner: ScaledIndex
    wanted: Wanted

    def rank(self, sources: Seeds, excluded: I32, best: I64) -> None:
        rank(self.owner.oracle, self.wanted, sources, excluded, best)

    def search(self, search: Search, trail: Trail) -> int:
        graph, oracle, epsilon = self.owner
        return search_for(graph, oracle, self.wanted, epsilon, search, trail)

    def trace(self, source: Seeds, terminals: Terminals, promised: int, trail: Trail) -> Path:
        return trace(self.owner.graph, self.owner.oracle, source, terminals, promised)
