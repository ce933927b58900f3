"""The keys from each separator to each label, from the tables and the facilities' connections.

No search is needed, so the same code serves the build and facilities that come with a request.
"""

from collections.abc import Sequence

import numpy as np

from oracle.compact.model import (
    ABSENT,
    FAR,
    HELD_BY_LEAF,
    LEFT,
    RIGHT,
    TABLE,
    Apices,
    Arrivals,
    CompactOracle,
    Connections,
    table_strides,
)
from oracle.graph.model import Terminals
from oracle.kernels.arrays import I32, I64, frozen, offsets
from oracle.kernels.heap import lower_bound
from oracle.kernels.jit import helper, kernel, wide
from oracle.kernels.keys import COST_SHIFT, NO_KEY, key_of
from oracle.planar.pieces import LEAF, Pieces, own_count, slot_stop

# While it is built, a node also knows its piece and the range of its terminals.
_PIECE, _START, _STOP = 3, 4, 5
_NO_LIST = -1


@helper
def _link(
    pieces: Pieces, nodes: I32, count: int, piece: int, start: int, stop: int
) -> tuple[int, int]:
    """Add a node for a piece if it needs one. Return the link and the new number of nodes."""
    if start == stop:
        return ABSENT, count
    if pieces.right[piece] == LEAF:
        return HELD_BY_LEAF, count
    nodes[count, _PIECE], nodes[count, _START], nodes[count, _STOP] = piece, start, stop
    return count, count + 1


@kernel
def _lay_out(pieces: Pieces, first: I32, vertex: I32, root: I32, nodes: I32) -> tuple[int, int]:
    """Make the nodes, parents first. Return how many there are, and how many keys they need."""
    count = done = key_count = 0
    for label in range(len(root)):
        root[label], count = _link(pieces, nodes, count, 0, first[label], first[label + 1])
        while done < count:
            node = nodes[done]
            piece, stop, right = node[_PIECE], node[_STOP], pieces.right[node[_PIECE]]
            left_start = lower_bound(vertex, node[_START], stop, pieces.first[piece + 1])
            right_start = lower_bound(vertex, left_start, stop, pieces.first[right])
            node[LEFT], count = _link(pieces, nodes, count, piece + 1, left_start, right_start)
            node[RIGHT], count = _link(pieces, nodes, count, right, right_start, stop)
            node[TABLE] = key_count
            key_count += own_count(pieces, piece)
            done += 1
    return count, key_count


@helper
def _gather_arrivals(
    pieces: Pieces, into: Connections, terminals: Terminals, node: I32, read: I32, arrival: I64
) -> None:
    """Find the best key from each separator vertex by one of the terminals' own connections.

    `read` counts each terminal's connections that the ancestors have used.
    """
    base, stop = pieces.first_slot[node[_PIECE]], slot_stop(pieces, node[_PIECE])
    for index in range(stop - base):
        arrival[index] = NO_KEY
    for terminal in range(node[_START], node[_STOP]):
        vertex = terminals.vertex[terminal]
        for place in range(into.anchor.shape[1]):
            anchor = into.anchor[vertex, place]
            if anchor == ABSENT:
                break
            last_mile = wide(terminals.cost[terminal]) + into.anchor_cost[vertex, place]
            entry = into.first[anchor] + read[terminal, place]
            while entry < into.first[anchor + 1] and into.slot[entry] < stop:
                key = key_of(last_mile + into.cost[entry], terminals.facility[terminal])
                arrival[into.slot[entry] - base] = min(arrival[into.slot[entry] - base], key)
                entry += 1
            read[terminal, place] = entry - into.first[anchor]


@helper
def _needed_arrivals(oracle: CompactOracle, piece: int, arrival: I64, vias: I32) -> int:
    """List the vias, best first, that no better one serves as well. Return how many there are."""
    (row, column), first = table_strides(oracle, piece), oracle.tables.first[piece]
    count = stop = 0
    for via in range(own_count(oracle.pieces, piece)):
        vias[stop] = via
        stop += arrival[via] < NO_KEY
    while count < stop:
        for index in range(count + 1, stop):
            if arrival[vias[index]] < arrival[vias[count]]:
                vias[count], vias[index] = vias[index], vias[count]
        best, kept = vias[count], count + 1
        for index in range(count + 1, stop):
            via = vias[kept] = vias[index]
            cost = wide(oracle.tables.cost[first + via * row + best * column])
            kept += cost >= FAR or (cost << COST_SHIFT) + arrival[best] > arrival[via]
        count, stop = count + 1, kept
    return count


@helper
def _spread_arrivals(oracle: CompactOracle, piece: int, arrival: I64, vias: I32, keys: I64) -> None:
    (row, column), first = table_strides(oracle, piece), oracle.tables.first[piece]
    for index in range(own_count(oracle.pieces, piece)):
        least = NO_KEY
        for via in vias:
            cost = wide(oracle.tables.cost[first + index * row + via * column])
            if cost < FAR:
                least = min(least, (cost << COST_SHIFT) + arrival[via])
        keys[index] = least


@helper
def _add_list(arrivals: Arrivals, count: int, arrival: I64, vias: I32) -> None:
    start = arrivals.first[count]
    for index, via in enumerate(vias):
        arrivals.via[start + index], arrivals.key[start + index] = via, arrival[via]
    arrivals.first[count + 1] = start + len(vias)


@kernel
def _price(
    oracle: CompactOracle,
    into: Connections,
    terminals: Terminals,
    nodes: I32,
    longest: I32,
    keys: I64,
    arrivals: Arrivals,
) -> tuple[int, int]:
    """Give each node a list, up to its `longest`, or else keys. Return the numbers of both."""
    widest = key_count = list_count = wide(0)
    for node in nodes:
        widest = max(widest, own_count(oracle.pieces, node[_PIECE]))
    arrival, vias = np.empty(widest, np.int64), np.empty(widest, np.int32)
    read = np.zeros((len(terminals.vertex), into.anchor.shape[1]), np.int32)
    for index, node in enumerate(nodes):
        piece, size = node[_PIECE], own_count(oracle.pieces, node[_PIECE])
        _gather_arrivals(oracle.pieces, into, terminals, node, read, arrival)
        needed = vias[: _needed_arrivals(oracle, piece, arrival, vias)]
        if len(needed) <= longest[index]:
            _add_list(arrivals, list_count, arrival, needed)
            node[TABLE], list_count = ~list_count, list_count + 1
        else:
            _spread_arrivals(oracle, piece, arrival, needed, keys[key_count:])
            node[TABLE], key_count = key_count, key_count + size
    return list_count, key_count


def longest_lists(sizes: I32) -> I32:
    """Return the longest list that pays, for separators of these sizes.

    A look-up reads a whole list in place of one key. So it must be short, and save much.
    """
    return np.minimum(sizes // 2 - 2, 64)


def _empty_lists(count: int, entries: int) -> Arrivals:
    first = np.zeros(count + 1, np.int32)
    return Arrivals(first, np.empty(entries, np.uint16), np.empty(entries, np.int64))


def _first_lists(arrivals: Arrivals, count: int) -> Arrivals:
    end = arrivals.first[count]
    return frozen(Arrivals(arrivals.first[: count + 1], arrivals.via[:end], arrivals.key[:end]))


NO_ARRIVALS = frozen(_empty_lists(0, 0))


def build_apices(
    oracle: CompactOracle,
    into: Connections,
    labels: Sequence[Terminals],
    depth: int,
    priced: bool = True,
    listed: bool = False,
) -> Apices:
    """`into` holds the other direction's connections, and `depth` the tree's number of levels.

    Unless `priced`, every key is 0. That serves for ranking, which needs only a floor.
    Only if `listed` do lists stand for keys, which are quicker to make but slower to read.
    """
    counts = np.array([len(label.vertex) for label in labels], np.int64)
    first, none = offsets(counts), np.empty(0, np.int32)
    terminals = Terminals(*map(np.concatenate, zip((none, none, none), *labels, strict=True)))
    # Each array has room for the worst case, but only the pages that are written take memory.
    room = np.minimum(len(oracle.pieces.right), depth * counts).sum()
    root, nodes = np.empty(len(labels), np.int32), np.empty((room, _STOP + 1), np.int32)
    count, key_count = _lay_out(oracle.pieces, first, terminals.vertex, root, nodes)
    if key_count >= 2**31:
        raise OverflowError("the labels need more than 2^31 keys")
    nodes, keys, arrivals = nodes[:count], np.zeros(key_count, np.int64), NO_ARRIVALS
    if priced:
        longest, room = np.full(count, _NO_LIST, np.int32), 0
        if listed:
            starts, piece = oracle.pieces.first, nodes[:, _PIECE]
            longest = longest_lists(starts[piece + 1] - starts[piece])
            room = longest.sum(where=longest > 0)
        lists = _empty_lists(count, room)
        list_count, key_count = _price(oracle, into, terminals, nodes, longest, keys, lists)
        keys, arrivals = keys[:key_count], _first_lists(lists, list_count)
    return frozen(Apices(root, nodes[:, :_PIECE].copy(), keys, first, *terminals, arrivals))
