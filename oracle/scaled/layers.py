"""The scales alpha = 2^i, and the alpha-layered graphs of each (Thorup's first reduction).

Layer 0 is what a start vertex reaches within alpha. Odd layers are what reaches the earlier layers
within alpha, and even ones what those reach. A path of length at most alpha that touches no layer
before i lies in layers i to i + 2, which make up the layered graph G_i.
"""

from graphlib import TopologicalSorter
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from oracle._errors import BuildError
from oracle.graph.model import Graph
from oracle.kernels.arrays import I32, I64, Bools, owners
from oracle.kernels.heap import Heap, new_heap, pop, push
from oracle.kernels.jit import helper, kernel
from oracle.scaled.covers import Tolerance
from oracle.scaled.model import NONE, RESIDUES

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


class Layers(NamedTuple):
    """Per vertex. Arcs longer than alpha are ignored, and each connected part counts from 0."""

    layer: I32
    last_layer: I32  # of its connected part
    parent: I32  # in the spanning tree; the arc runs from it in even layers, and to it in odd ones
    distance: I64  # between the vertex and the earlier layers


@helper
def _reach_from(
    graph: Graph, alpha: int, layers: Layers, heap: Heap, size: int, tail: int, so_far: int
) -> int:
    for arc in range(graph.first_out[tail], graph.first_out[tail + 1]):
        head, distance = graph.head[arc], so_far + graph.cost[arc]
        if layers.layer[head] == NONE and distance <= alpha and distance < layers.distance[head]:
            layers.distance[head], layers.parent[head] = distance, tail
            size = push(heap, size, head, distance)
    return size


@helper
def _settle_layer(
    graph: Graph, alpha: int, layers: Layers, heap: Heap, size: int, layer: int, found: I32
) -> int:
    """Finish a search. Write its vertices into `found`, and return how many there are."""
    count = 0
    while size > 0:
        vertex, size = pop(heap, size)
        layers.layer[vertex], found[count] = layer, vertex
        count += 1
        size = _reach_from(graph, alpha, layers, heap, size, vertex, layers.distance[vertex])
    return count


@kernel
def _grow_layers(graphs: tuple[Graph, Graph], alpha: int, layers: Layers) -> None:
    heap, found = new_heap(len(layers.layer)), np.empty(len(layers.layer), np.int32)
    for start in range(len(found)):
        if layers.layer[start] != NONE:
            continue
        layers.distance[start] = 0
        size = push(heap, 0, start, 0)
        layer = older = newer = stop = 0
        while layer == 0 or older < stop:
            graph = graphs[layer % 2]
            # Only the last two layers can still have an arc to a new vertex.
            for vertex in found[older:stop]:
                size = _reach_from(graph, alpha, layers, heap, size, vertex, 0)
            older, newer = newer, stop
            stop += _settle_layer(graph, alpha, layers, heap, size, layer, found[stop:])
            layer, size = layer + 1, 0
        for vertex in found[:stop]:
            layers.last_layer[vertex] = layers.layer[found[stop - 1]]


def find_layers(graphs: tuple[Graph, Graph], alpha: int) -> Layers:
    count = len(graphs[0].first_out) - 1
    layer, last_layer, parent = np.full((3, count), NONE, np.int32)
    layers = Layers(layer, last_layer, parent, np.full(count, alpha + 1, np.int64))
    _grow_layers(graphs, alpha, layers)
    return layers


def layered_arcs(graph: Graph, layers: Layers, alpha: int, residue: int) -> Bools:
    """Mark the arcs of the layered graphs G_i with i = residue (mod 3).

    A G_i that lacks its third layer is left out, as G_(i-1) contains it.
    """
    index = layers.layer - (layers.layer - residue) % RESIDUES
    needed = (index == 0) | ((index > 0) & (index + 2 <= layers.last_layer))
    tail, head = owners(graph.first_out), graph.head
    inside = needed[tail] & (index[tail] == index[head])
    return np.asarray(inside & (graph.cost <= alpha) & (tail != head))
