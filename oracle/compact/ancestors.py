"""The ancestors of a vertex that hold a label, and the costs by way of one's separator."""

from typing import Any, NamedTuple

import numpy as np

from oracle.compact.lookup import descend
from oracle.compact.model import (
    ABSENT,
    FAR,
    HELD_BY_LEAF,
    TABLE,
    Apices,
    CompactOracle,
    Connections,
    table_strides,
)
from oracle.kernels.arrays import I64
from oracle.kernels.heap import lower_bound
from oracle.kernels.jit import allocating_helper, helper, wide
from oracle.kernels.keys import COST_SHIFT, NO_COST, NO_KEY
from oracle.planar.pieces import Pieces, own_count, slot_stop

PIECE, START, STOP, FLOOR = range(4)
_REMEMBERED = 16


class AncestorCosts(NamedTuple):
    """Scratch space for one vertex at a time."""

    # Per level, from the root down: its PIECE, the START and STOP of the terminals in it, and as a
    # FLOOR the best key by way of its separator.
    level: I64
    to_slot: I64  # per slot of the separator last reached, the cost from the vertex
    memo: I64  # Neighbours share anchors, so a few (anchor, cost) are remembered.


@allocating_helper
def new_ancestor_costs(slot_count: int, depth: int) -> AncestorCosts:
    level, memo = np.empty((depth + 1, 4), np.int64), np.empty((_REMEMBERED, 2), np.int64)
    return AncestorCosts(level, np.empty(slot_count, np.int64), memo)


@helper
def _lower_floors(
    oracle: CompactOracle, apices: Apices, label: int, anchor: int, so_far: int, levels: I64
) -> None:
    """Lower each level's floor by the connections of one anchor."""
    out, pieces = oracle.out, oracle.pieces
    entry, stop = wide(out.first[anchor]), wide(out.first[anchor + 1])
    piece, link = wide(0), wide(apices.root[label])
    for level in range(len(levels)):
        if link < 0 or piece != levels[level, PIECE]:
            break
        table, least = apices.node[link, TABLE] - pieces.first_slot[piece], NO_KEY
        while entry < stop and out.slot[entry] < slot_stop(pieces, piece):
            beyond = apices.key[table + out.slot[entry]]
            least = min(least, ((so_far + out.cost[entry]) << COST_SHIFT) + beyond)
            entry += 1
        levels[level, FLOOR] = min(levels[level, FLOOR], least)
        piece, link = descend(oracle, apices, anchor, piece, link)


@helper
def survey(
    oracle: CompactOracle, apices: Apices, label: int, vertex: int, so_far: int, levels: I64
) -> tuple[int, int]:
    """Fill the levels. Return their number, and the leaf below if it has the label."""
    pieces, out = oracle.pieces, oracle.out
    start, stop = wide(apices.first_terminal[label]), wide(apices.first_terminal[label + 1])
    count, piece, link = 0, 0, wide(apices.root[label])
    while link >= 0:
        level = levels[count]
        level[PIECE], level[START], level[STOP], level[FLOOR] = piece, start, stop, NO_KEY
        right = wide(pieces.first[pieces.right[piece]])
        if vertex < right:
            stop = lower_bound(apices.vertex, start, stop, right)
        piece, link = descend(oracle, apices, vertex, piece, link)
        start = lower_bound(apices.vertex, start, stop, wide(pieces.first[piece]))
        count += 1
    for place in range(out.anchor.shape[1]):
        anchor = wide(out.anchor[vertex, place])
        if anchor != ABSENT:
            cost = so_far + out.anchor_cost[vertex, place]
            _lower_floors(oracle, apices, label, anchor, cost, levels[:count])
    return count, piece if link == HELD_BY_LEAF else ABSENT


@helper
def _entries(connections: Connections, anchor: int, pieces: Pieces, piece: int) -> tuple[int, int]:
    """Return the range of an anchor's connections to one separator."""
    start, stop = wide(connections.first[anchor]), wide(connections.first[anchor + 1])
    slot: Any = connections.slot  # Narrower than the search declares, which numba allows.
    start = end = lower_bound(slot, start, stop, wide(pieces.first_slot[piece]))
    while end < stop and connections.slot[end] < slot_stop(pieces, piece):
        end += 1
    return start, end


@helper
def _spread(oracle: CompactOracle, piece: int, slot: int, cost: int, to_slot: I64) -> None:
    base, (row, column) = oracle.pieces.first_slot[piece], table_strides(oracle, piece)
    table = oracle.tables.first[piece] + (slot - base) * row
    for index in range(own_count(oracle.pieces, piece)):
        onward = oracle.tables.cost[table + index * column]
        if onward < FAR:
            to_slot[base + index] = min(to_slot[base + index], cost + onward)


@helper
def reach_separator(
    oracle: CompactOracle, piece: int, vertex: int, so_far: int, ancestors: AncestorCosts
) -> None:
    """Find the costs from a vertex to the separator of one of its ancestors."""
    out, to_slot = oracle.out, ancestors.to_slot
    for memo in range(_REMEMBERED):
        ancestors.memo[memo, 0] = ABSENT
    for slot in range(oracle.pieces.first_slot[piece], slot_stop(oracle.pieces, piece)):
        to_slot[slot] = NO_COST
    for place in range(out.anchor.shape[1]):
        anchor = wide(out.anchor[vertex, place])
        if anchor == ABSENT:
            break
        start, stop = _entries(out, anchor, oracle.pieces, piece)
        for entry in range(start, stop):
            cost = so_far + out.anchor_cost[vertex, place] + out.cost[entry]
            if cost < to_slot[out.slot[entry]]:  # Or else it can improve on nothing.
                _spread(oracle, piece, wide(out.slot[entry]), cost, to_slot)


@helper
def cost_to_anchor(
    into: Connections, anchor: int, pieces: Pieces, piece: int, ancestors: AncestorCosts
) -> int:
    """Return the cost to a vertex with connections, by way of the separator last reached."""
    least, (start, stop) = NO_COST, _entries(into, anchor, pieces, piece)
    for entry in range(start, stop):
        least = min(least, ancestors.to_slot[into.slot[entry]] + into.cost[entry])
    return least


@helper
def cost_to_vertex(
    into: Connections, vertex: int, pieces: Pieces, piece: int, ancestors: AncestorCosts
) -> int:
    least = NO_COST
    for place in range(into.anchor.shape[1]):
        anchor = wide(into.anchor[vertex, place])
        if anchor == ABSENT:
            break
        memo = ancestors.memo[anchor & (_REMEMBERED - 1)]
        if memo[0] != anchor:
            memo[0], memo[1] = anchor, cost_to_anchor(into, anchor, pieces, piece, ancestors)
        least = min(least, memo[1] + into.anchor_cost[vertex, place])
    return least
