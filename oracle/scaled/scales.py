"""The scales alpha = 2^i, and how each spends its share of epsilon."""

from graphlib import TopologicalSorter
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from oracle._errors import BuildError
from oracle.graph.model import Graph
from oracle.kernels.arrays import owners
from oracle.scaled.covers import Tolerance

MAX_ALPHA = 2**30  # A connection is little longer than alpha, and is stored in 32 bits.
_UNITS = 16


class Scale(NamedTuple):
    """A query joins two global connections, each made of two local ones, so it errs by
    2 (2 x 2 + 4) = 16 units at most."""

    alpha: int
    unit: int

    @property
    def local(self) -> Tolerance:
        return Tolerance(self.alpha, self.unit, self.unit)

    @property
    def overall(self) -> Tolerance:
        return Tolerance(self.alpha + 4 * self.unit, self.unit, 3 * self.unit)

    @property
    def error(self) -> int:
        return _UNITS * self.unit


def _matrix(graph: Graph, chosen: np.ndarray | slice) -> csr_array:
    """Return the chosen arcs for scipy, which would add parallel ones up."""
    count = len(graph.first_out) - 1
    tail, head, cost = owners(graph.first_out)[chosen], graph.head[chosen], graph.cost[chosen]
    by_cost = np.argsort(cost)
    pair = tail.astype(np.int64) * count + head
    least = by_cost[np.unique(pair[by_cost], return_index=True)[1]]
    return csr_array((cost[least].astype(float), (tail[least], head[least])), (count, count))


def longest_distance(graph: Graph) -> int:
    """Bound the finite distances from above, far more tightly than the paper's nN.

    A path crosses each strongly connected part at most once, and could do so by way of its hub.
    """
    part = connected_components(_matrix(graph, slice(None)), connection="strong")[1]
    tail, head = part[owners(graph.first_out)], part[graph.head]
    inner, hubs = _matrix(graph, tail == head), np.unique(part, return_index=True)[1]
    width = np.zeros(len(hubs))
    for matrix in (inner, inner.T):
        radius = np.zeros(len(hubs))
        np.maximum.at(radius, part, dijkstra(matrix, indices=hubs, min_only=True))
        width += radius

    entries: dict[int, dict[int, int]] = {}
    for before, after, cost in np.stack([tail, head, graph.cost], 1)[tail != head].tolist():
        known = entries.setdefault(after, {})
        known[before] = max(cost, known.get(before, 0))
    for after in TopologicalSorter(entries).static_order():
        ways_in = entries.get(after, {}).items()
        width[after] += max((width[before] + cost for before, cost in ways_in), default=0)
    return int(width.max())


def choose_scales(longest: int, epsilon: float) -> list[Scale]:
    """Return the scales for distances up to `longest`.

    A scale answers distances above alpha / 2, so it may err by epsilon alpha / 2. Where that is
    too little to share out among integers it is exact, and the scales below it are not needed.
    """
    if longest > MAX_ALPHA:
        raise BuildError(
            "a trip on this map may be too long for the method `scaled`, whose limit is "
            "12 days or 10,000 km; use `compact` or a smaller area"
        )
    alphas = [1 << power for power in range(max(longest - 1, 0).bit_length() + 1)]
    scales = [Scale(alpha, int(epsilon * alpha / (2 * _UNITS))) for alpha in alphas]
    return scales[sum(scale.unit == 0 for scale in scales) - 1 :]
