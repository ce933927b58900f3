"""The scaled method's answers, as `oracle._method` asks for them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oracle.graph.model import Graph, Path, Seeds, Terminals
from oracle.graph.search import Search, Trail
from oracle.kernels.arrays import I32, I64, frozen
from oracle.scaled.model import ScaledOracle
from oracle.scaled.ranking import Wanted, rank, search_for
from oracle.scaled.routes import trace

_NO_LABELS = np.empty(0, np.int32)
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
