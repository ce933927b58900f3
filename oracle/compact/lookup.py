"""From a vertex to the nearest facility with a label.

Take the topmost piece whose separator the best path touches. The path lies inside that piece, so
the piece holds the label and is an ancestor of the vertex, whose cover bounds the detour. A path
that touches no separator lies in the vertex's leaf.
"""

from typing import NamedTuple

from oracle.compact.model import (
    ABSENT,
    FAR,
    HELD_BY_LEAF,
    LEFT,
    RIGHT,
    TABLE,
    Apices,
    CompactOracle,
    Connections,
    table_strides,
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
def fetch_end(connections: Connections, anchor: int) -> None:
    """Have the end of an anchor's list on its way, where every scan starts. ABSENT does no harm."""
    last = connections.first[anchor + 1] - 1
    for entry in range(last, last - 4 * _COSTS_PER_LINE, -_COSTS_PER_LINE):
        prefetch(connections.slot, entry)
        prefetch(connections.cost, entry)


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
def extended_key(
    oracle: CompactOracle, apices: Apices, piece: int, link: int, slot: int, key: int, best: int
) -> int:
    """Take a key on from a separator vertex to the label. Return that or `best`, the lesser."""
    table, index = apices.node[link, TABLE], slot - oracle.pieces.first_slot[piece]
    if table >= 0:
        return min(best, key + wide(apices.key[table + index]))
    arrivals, (row, column) = apices.arrivals, table_strides(oracle, piece)
    start = oracle.tables.first[piece] + index * row
    for entry in range(arrivals.first[~table], arrivals.first[~table + 1]):
        if key + arrivals.key[entry] >= best:
            break
        across = wide(oracle.tables.cost[start + arrivals.via[entry] * column])
        if across < FAR:
            best = min(best, key + (across << COST_SHIFT) + arrivals.key[entry])
    return best


@helper
def _by_anchor(
    oracle: CompactOracle, apices: Apices, holders: I64, anchor: int, so_far: int, best: int
) -> int:
    """Improve a key by an anchor's connections to the holders, a row of pieces and one of links.

    The lowest come first. They are mostly the nearest, so that the rest need no key to be read.
    """
    out, pieces, level = oracle.out, oracle.pieces, holders.shape[1] - 1
    slots = slot_stop(pieces, holders[0, level])
    for entry in range(out.first[anchor + 1] - 1, out.first[anchor] - 1, -1):
        key = (so_far + wide(out.cost[entry])) << COST_SHIFT
        if key < best and out.slot[entry] < slots:
            slot = wide(out.slot[entry])
            while slot < pieces.first_slot[holders[0, level]]:
                level -= 1
            piece, link = holders[0, level], holders[1, level]
            best = extended_key(oracle, apices, piece, link, slot, key, best)
    return best


@helper
def through_separators(
    oracle: CompactOracle,
    apices: Apices,
    label: int,
    vertex: int,
    so_far: int,
    best: int,
    scratch: I64,
) -> tuple[int, int]:
    """Improve a key by way of the separators. Also return the vertex's leaf if it has the label."""
    out, count, piece, link = oracle.out, 0, wide(0), wide(apices.root[label])
    for anchor in out.anchor[vertex]:
        fetch_end(out, wide(anchor))
    while link >= 0:
        scratch[0, count], scratch[1, count] = piece, link
        piece, link = descend(oracle, apices, vertex, piece, link)
        count += 1
    for place in range(out.anchor.shape[1] if count else 0):
        anchor = wide(out.anchor[vertex, place])
        if anchor != ABSENT:
            cost = so_far + wide(out.anchor_cost[vertex, place])
            best = _by_anchor(oracle, apices, scratch[:, :count], anchor, cost, best)
    return best, piece if link == HELD_BY_LEAF else ABSENT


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
    best[0], leaf = through_separators(oracle, apices, label, vertex, so_far, best[0], scratch)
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
