"""From a vertex to the nearest facility with a label.

Take the topmost piece whose separator the best path touches. The path lies inside that piece, so
the piece holds the label and is an ancestor of the vertex, whose cover bounds the detour. A path
that touches no separator lies in the vertex's leaf.
"""

from typing import NamedTuple

from oracle.compact.model import (
    ABSENT,
    HELD_BY_LEAF,
    LEFT,
    RIGHT,
    TABLE,
    Apices,
    CompactOracle,
    Connections,
)
from oracle.kernels.arrays import I32, I64
from oracle.kernels.heap import contains, lower_bound
from oracle.kernels.jit import helper, prefetch, wide
from oracle.kernels.keys import COST_SHIFT, NO_COST, NO_KEY, key_of, offer
from oracle.planar.pieces import own_count, slot_stop

_AHEAD = 3  # look-ups between the steps of fetching
_COSTS_PER_LINE = 16  # of the processor's cache


@helper
def fetch_ahead(out: Connections, vertices: I32, index: int, stop: int) -> None:
    """Have the lists of a batch's next vertices on their way. A large map overflows the cache."""
    if index + 3 * _AHEAD >= stop:
        return
    prefetch(out.anchor[vertices[index + 3 * _AHEAD]], 0)
    prefetch(out.anchor_cost[vertices[index + 3 * _AHEAD]], 0)
    for anchor in out.anchor[vertices[index + 2 * _AHEAD]]:
        prefetch(out.first, max(anchor, 0))
    for anchor in out.anchor[vertices[index + _AHEAD]]:
        if anchor != ABSENT:
            for entry in range(out.first[anchor], out.first[anchor + 1], _COSTS_PER_LINE):
                prefetch(out.slot, entry)
                prefetch(out.cost, entry)


@helper
def descend(
    oracle: CompactOracle, apices: Apices, vertex: int, piece: int, link: int
) -> tuple[int, int]:
    """Step from a label's node to the child that holds a vertex. Return its piece and link."""
    if vertex < oracle.pieces.first[piece + 1]:
        return piece, ABSENT
    right = oracle.pieces.right[piece]
    if vertex >= oracle.pieces.first[right]:
        return wide(right), wide(apices.node[link, RIGHT])
    return piece + 1, wide(apices.node[link, LEFT])


@helper
def through_separators(
    oracle: CompactOracle, apices: Apices, label: int, vertex: int
) -> tuple[int, int]:
    """Return the best key by way of a separator, and the vertex's leaf if it holds the label."""
    out, pieces = oracle.out, oracle.pieces
    best, leaf = NO_KEY, ABSENT
    for place in range(out.anchor.shape[1]):
        anchor = out.anchor[vertex, place]
        if anchor == ABSENT and place > 0:
            break
        entry = stop = 0
        if anchor != ABSENT:
            entry, stop = wide(out.first[anchor]), wide(out.first[anchor + 1])
        piece, link, least = 0, wide(apices.root[label]), NO_KEY
        while link >= 0:
            table = apices.node[link, TABLE] - pieces.first_slot[piece]
            slots = slot_stop(pieces, piece)
            while entry < stop and out.slot[entry] < slots:
                beyond = apices.key[table + out.slot[entry]]
                least = min(least, (wide(out.cost[entry]) << COST_SHIFT) + beyond)
                entry += 1
            piece, link = descend(oracle, apices, vertex, piece, link)
        best = min(best, least + (wide(out.anchor_cost[vertex, place]) << COST_SHIFT))
        leaf = piece if link == HELD_BY_LEAF else ABSENT
    return best, leaf


@helper
def search_leaf(oracle: CompactOracle, leaf: int, source: int, limit: int, scratch: I64) -> None:
    """Put into scratch[0] the distances inside a leaf, where they are at most `limit`.

    So few vertices wait at a time that a scan of them beats a heap.
    """
    graph, start, size = oracle.graph, oracle.pieces.first[leaf], own_count(oracle.pieces, leaf)
    cost, waiting = scratch[0], scratch[1]
    for index in range(size):
        cost[index] = NO_COST
    cost[source - start], waiting[0] = 0, source - start
    count = 1
    while count > 0:
        nearest = 0
        for index in range(1, count):
            if cost[waiting[index]] < cost[waiting[nearest]]:
                nearest = index
        tail = waiting[nearest]
        count -= 1
        waiting[nearest] = waiting[count]
        for arc in range(graph.first_out[start + tail], graph.first_out[start + tail + 1]):
            head, total = graph.head[arc] - start, cost[tail] + graph.cost[arc]
            if head >= 0 and total <= limit and total < cost[head]:
                if cost[head] == NO_COST:
                    waiting[count] = head
                    count += 1
                cost[head] = total


@helper
def terminals_between(apices: Apices, label: int, start: int, stop: int) -> tuple[int, int]:
    """Return the range of a label's terminals on a range of vertices."""
    last = apices.first_terminal[label + 1]
    first = lower_bound(apices.vertex, apices.first_terminal[label], last, start)
    return first, lower_bound(apices.vertex, first, last, stop)


@helper
def offer_leaf(
    oracle: CompactOracle,
    apices: Apices,
    label: int,
    leaf: int,
    vertex: int,
    so_far: int,
    excluded: I32,
    best: I64,
    scratch: I64,
) -> None:
    """Offer the facilities that a vertex reaches without leaving its leaf."""
    start = oracle.pieces.first[leaf]
    search_leaf(oracle, leaf, vertex, (best[-1] >> COST_SHIFT) - so_far, scratch)
    first, stop = terminals_between(apices, label, start, oracle.pieces.first[leaf + 1])
    for terminal in range(first, stop):
        cost = so_far + scratch[0, apices.vertex[terminal] - start] + apices.cost[terminal]
        key = key_of(cost, apices.facility[terminal])
        if key < best[-1] and not contains(excluded, apices.facility[terminal]):
            offer(best, key)


@helper
def offer_nearest(
    oracle: CompactOracle,
    apices: Apices,
    label: int,
    vertex: int,
    so_far: int,
    best: I64,
    scratch: I64,
) -> None:
    """Improve the one key in `best` with the label's nearest facility."""
    key, leaf = through_separators(oracle, apices, label, vertex)
    best[0] = min(best[0], key + (so_far << COST_SHIFT))
    if leaf != ABSENT:
        nobody = apices.facility[:0]
        offer_leaf(oracle, apices, label, leaf, vertex, so_far, nobody, best, scratch)


class CompactGuide(NamedTuple):
    """Estimates for the guided search."""

    oracle: CompactOracle
    apices: Apices
    labels: I32
    best: I64  # scratch, one key
    scratch: I64

    def estimate(self, vertex: int) -> int:
        self.best[0] = NO_KEY
        for label in self.labels:
            offer_nearest(self.oracle, self.apices, label, vertex, 0, self.best, self.scratch)
        return int(self.best[0] >> COST_SHIFT)
