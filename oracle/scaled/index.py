"""The scaled method's answers, as `oracle._method` asks for them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oracle.graph.locate import PointRows
from oracle.graph.model import Graph, Path, Seeds, Terminals
from oracle.graph.rank import Pairing, Ranking, price_pair, rank_points
from oracle.graph.search import Search, Trail
from oracle.kernels.arrays import F64, I32, I64, frozen, read_only
from oracle.kernels.handles import Handle
from oracle.kernels.jit import kernel
from oracle.scaled.model import ScaledOracle
from oracle.scaled.ranking import Wanted, between, matrix, rank, search_for
from oracle.scaled.routes import trace

_NO_LABELS = np.empty(0, np.int32)
_NO_TERMINALS = frozen(Terminals(*np.empty((3, 0), np.int32)))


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
