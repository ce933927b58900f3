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
    CompactOracle,
    Connections,
    table_strides,
)
from oracle.graph.model import Terminals
from oracle.kernels.arrays import I32, I64, frozen, offsets
from oracle.kernels.heap import lower_bound
from oracle.kernels.jit import allocating_helper, helper, kernel, wide
from oracle.kernels.keys import COST_SHIFT, NO_KEY, key_of
from oracle.planar.pieces import LEAF, Pieces, own_count, slot_stop

# While it is built, a node also knows its piece and the range of its terminals.
_PIECE, _START, _STOP = 3, 4, 5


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


@helper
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
def _spread_arrivals(oracle: CompactOracle, piece: int, arrival: I64, keys: I64) -> None:
    row, column = table_strides(oracle, piece)
    size, first = own_count(oracle.pieces, piece), oracle.tables.first[piece]
    for index in range(size):
        keys[index] = NO_KEY
    for via in range(size):
        for index in range(size if arrival[via] < NO_KEY else 0):
            cost = wide(oracle.tables.cost[first + index * row + via * column])
            if cost < FAR:
                keys[index] = min(keys[index], (cost << COST_SHIFT) + arrival[via])


@allocating_helper
def _fill(
    oracle: CompactOracle, into: Connections, terminals: Terminals, nodes: I32, keys: I64
) -> None:
    widest = 0
    for node in range(len(nodes)):
        widest = max(widest, own_count(oracle.pieces, nodes[node, _PIECE]))
    arrival = np.empty(widest, np.int64)
    read = np.zeros((len(terminals.vertex), into.anchor.shape[1]), np.int32)
    for node in range(len(nodes)):
        _gather_arrivals(oracle.pieces, into, terminals, nodes[node], read, arrival)
        _spread_arrivals(oracle, nodes[node, _PIECE], arrival, keys[nodes[node, TABLE] :])


@kernel
def _build(
    oracle: CompactOracle,
    into: Connections,
    first: I32,
    terminals: Terminals,
    depth: int,
    priced: bool,
) -> tuple[I32, I32, I64]:
    room = 0
    for label in range(len(first) - 1):
        room += min(len(oracle.pieces.right), depth * (first[label + 1] - first[label]))
    root, nodes = np.empty(len(first) - 1, np.int32), np.empty((room, _STOP + 1), np.int32)
    count, key_count = _lay_out(oracle.pieces, first, terminals.vertex, root, nodes)
    if key_count >= 2**31:
        raise OverflowError("the labels need more than 2^31 keys")
    keys = np.zeros(key_count, np.int64)
    if priced:
        _fill(oracle, into, terminals, nodes[:count], keys)
    return root, nodes[:count], keys


def build_apices(
    oracle: CompactOracle,
    into: Connections,
    labels: Sequence[Terminals],
    depth: int,
    priced: bool = True,
) -> Apices:
    """`into` holds the other direction's connections, and `depth` the tree's number of levels.

    Unless `priced`, every key is 0. That serves for ranking, which needs only a floor.
    """
    first = offsets(np.array([len(label.vertex) for label in labels], np.int64))
    none = np.empty(0, np.int32)
    terminals = Terminals(*map(np.concatenate, zip((none, none, none), *labels, strict=True)))
    root, nodes, keys = _build(oracle, into, first, terminals, depth, priced)
    return frozen(Apices(root, nodes[:, :_PIECE].copy(), keys, first, *terminals))
