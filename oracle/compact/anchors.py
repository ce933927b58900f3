"""Choose the vertices that store connections, and give each of the others its anchors."""

import numpy as np

from oracle._machine import in_parallel
from oracle.compact.model import ABSENT
from oracle.graph.model import Graph
from oracle.kernels.arrays import I32
from oracle.kernels.jit import helper, kernel
from oracle.planar.pieces import LEAF, Pieces

# Each costs a look-up one more scan, and spares more vertices their lists. Four take about half the
# room of two; more gain little on roads, and nothing on a grid.
MAX_ANCHORS = 4


@helper
def _merge(into: I32, anchors: I32, costs: I32, extra: int, without: int) -> bool:
    """Add anchors, but for one, to a set with the rows vertex and cost. False if it overflows."""
    for index in range(len(anchors)):
        if anchors[index] == ABSENT or anchors[index] == without:
            continue
        place = 0
        while place < into.shape[1] and ABSENT != into[0, place] != anchors[index]:
            place += 1
        if place == into.shape[1]:
            return False
        if into[0, place] == ABSENT or extra + costs[index] < into[1, place]:
            into[0, place], into[1, place] = anchors[index], extra + costs[index]
    return True


@helper
def _clear(anchor_set: I32) -> None:
    for place in range(anchor_set.shape[1]):
        anchor_set[0, place], anchor_set[1, place] = ABSENT, 0


@helper
def _replaced(anchors: I32, costs: I32, place: int, onward: I32, merged: I32) -> bool:
    """Fill `merged` with a set that has the onward anchors in one place. False if it overflows."""
    _clear(merged)
    _merge(merged, anchors, costs, 0, anchors[place])
    return _merge(merged, onward[0], onward[1], costs[place], anchors[place])


@helper
def _can_hand_over(
    anchor: I32, cost: I32, leaf: range, vertex: int, onward: I32, merged: I32
) -> bool:
    """Tell whether every set that has a vertex has room for its onward anchors."""
    for user in leaf:
        for place in range(anchor.shape[1]):
            is_used = anchor[user, place] == vertex
            if is_used and not _replaced(anchor[user], cost[user], place, onward, merged):
                return False
    return True


@helper
def _hand_over(anchor: I32, cost: I32, leaf: range, vertex: int, onward: I32, merged: I32) -> None:
    """Replace a vertex by its onward anchors wherever it is one."""
    for user in leaf:
        for place in range(anchor.shape[1]):
            if anchor[user, place] == vertex:
                _replaced(anchor[user], cost[user], place, onward, merged)
                for index in range(anchor.shape[1]):
                    anchor[user, index], cost[user, index] = merged[0, index], merged[1, index]


@helper
def _thin_leaf(
    graph: Graph, anchor: I32, cost: I32, leaf: range, limit: int, onward: I32, merged: I32
) -> bool:
    """Relieve each vertex that can do with `limit` anchors. Tell whether any could."""
    changed = False
    for vertex in leaf:
        fits = anchor[vertex, 0] == vertex
        _clear(onward)
        for arc in range(graph.first_out[vertex], graph.first_out[vertex + 1]):
            head = graph.head[arc]
            fits = fits and _merge(onward, anchor[head], cost[head], graph.cost[arc], vertex)
        fits = fits and (limit == onward.shape[1] or onward[0, limit] == ABSENT)
        if fits and _can_hand_over(anchor, cost, leaf, vertex, onward, merged):
            _hand_over(anchor, cost, leaf, vertex, onward, merged)
            changed = True
    return changed


@kernel
def _choose(graph: Graph, pieces: Pieces, anchor: I32, cost: I32, start: int, stop: int) -> None:
    onward = np.empty((2, anchor.shape[1]), np.int32)
    merged = np.empty((2, anchor.shape[1]), np.int32)
    for piece in range(start, stop):
        if pieces.right[piece] == LEAF:
            leaf = range(pieces.first[piece], pieces.first[piece + 1])
            for limit in range(1, anchor.shape[1] + 1):
                while _thin_leaf(graph, anchor, cost, leaf, limit, onward, merged):
                    pass


def choose_anchors(graph: Graph, pieces: Pieces, ranges: list[range]) -> tuple[I32, I32]:
    """Return `Connections.anchor` and `anchor_cost`. Separator vertices keep their own lists."""
    vertex_count = len(graph.first_out) - 1
    anchor = np.full((vertex_count, MAX_ANCHORS), ABSENT, np.int32)
    anchor[:, 0] = np.arange(vertex_count)
    cost = np.zeros_like(anchor)
    list(
        in_parallel(
            lambda some: _choose(graph, pieces, anchor, cost, some.start, some.stop), ranges
        )
    )
    return anchor, cost
