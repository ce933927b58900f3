"""The ancestors of a place that hold a label, and the costs by way of one's separator."""

from typing import NamedTuple

import numpy as np

from oracle.compact.lookup import descend, extended_key, fetch_end
from oracle.compact.model import (
    ABSENT,
    FAR,
    HELD_BY_LEAF,
    Apices,
    CompactOracle,
    Connections,
    table_strides,
)
from oracle.kernels.arrays import I32, I64
from oracle.kernels.heap import lower_bound
from oracle.kernels.jit import allocating_helper, helper, prefetch, wide
from oracle.kernels.keys import COST_SHIFT, NO_COST
from oracle.planar.pieces import Pieces, own_count, slot_stop

PIECE, START, STOP, LINK, END = range(5)
NEAREST, LIMIT = range(2)
_REMEMBERED = 64
_STRIDE = 16


class AncestorCosts(NamedTuple):
    """Scratch space for one place at a time."""

    # Per level, from the root down: its PIECE, the START and STOP of the terminals in it, the LINK
    # to its node, and the END of its vertices.
    level: I64
    to_slot: I64  # per slot of the separator last reached, the cost from the place
    span: I64  # the NEAREST of those, and the LIMIT from which on a cost is of no interest
    memo: I64  # Neighbours share anchors, so a few (anchor, cost) are remembered.


@allocating_helper
def new_ancestor_costs(slot_count: int, depth: int) -> AncestorCosts:
    level, memo = np.empty((depth + 1, END + 1), np.int64), np.empty((_REMEMBERED, 2), np.int64)
    return AncestorCosts(level, np.empty(slot_count, np.int64), np.empty(2, np.int64), memo)


@helper
def survey(
    oracle: CompactOracle, apices: Apices, label: int, vertex: int, levels: I64
) -> tuple[int, int]:
    """Fill a vertex's levels. Return their number, and the leaf below if it has the label."""
    pieces = oracle.pieces
    start, stop = wide(apices.first_terminal[label]), wide(apices.first_terminal[label + 1])
    count, piece, link, end = 0, wide(0), wide(apices.root[label]), wide(pieces.first[-1])
    while link >= 0:
        level = levels[count]
        level[PIECE], level[START], level[STOP] = piece, start, stop
        level[LINK], level[END] = link, end
        right = wide(pieces.first[pieces.right[piece]])
        if vertex < right:
            stop, end = lower_bound(apices.vertex, start, stop, right), right
        piece, link = descend(oracle, apices, vertex, piece, link)
        start = lower_bound(apices.vertex, start, stop, wide(pieces.first[piece]))
        count += 1
    return count, piece if link == HELD_BY_LEAF else ABSENT


@helper
def holds(pieces: Pieces, level: I64, vertex: int) -> bool:
    return bool(pieces.first[level[PIECE]] <= vertex < level[END])


@helper
def _first_entry(connections: Connections, anchor: int, pieces: Pieces, piece: int) -> int:
    """Find where an anchor's connections to one separator start. It is mostly a low one."""
    first, entry = wide(connections.first[anchor]), wide(connections.first[anchor + 1])
    while entry > first and connections.slot[entry - 1] >= pieces.first_slot[piece]:
        entry = max(entry - _STRIDE, first)
    start = entry
    for index in range(start, min(start + _STRIDE, connections.first[anchor + 1])):
        entry += int(connections.slot[index] < pieces.first_slot[piece])
    return entry


@helper
def can_beat(
    oracle: CompactOracle, apices: Apices, level: I64, vertex: int, so_far: int, worst: int
) -> bool:
    """Tell whether some key from a vertex by way of a level's separator is below `worst`."""
    out, piece, link = oracle.out, level[PIECE], level[LINK]
    for place in range(out.anchor.shape[1]):
        anchor = wide(out.anchor[vertex, place])
        if anchor == ABSENT:
            break
        for entry in range(_first_entry(out, anchor, oracle.pieces, piece), out.first[anchor + 1]):
            if out.slot[entry] >= slot_stop(oracle.pieces, piece):
                break
            cost = so_far + wide(out.anchor_cost[vertex, place]) + wide(out.cost[entry])
            key = cost << COST_SHIFT
            if key >= worst:
                break  # One separator's connections ascend.
            if extended_key(oracle, apices, piece, link, wide(out.slot[entry]), key, worst) < worst:
                return True
    return False


@helper
def _spread(oracle: CompactOracle, piece: int, slot: int, cost: int, to_slot: I64) -> None:
    base, (row, column) = oracle.pieces.first_slot[piece], table_strides(oracle, piece)
    table = oracle.tables.first[piece] + (slot - base) * row
    for index in range(own_count(oracle.pieces, piece)):
        onward = oracle.tables.cost[table + index * column]
        if onward < FAR:
            to_slot[base + index] = min(to_slot[base + index], cost + onward)


@helper
def forget_separator(pieces: Pieces, piece: int, ancestors: AncestorCosts) -> None:
    for memo in range(_REMEMBERED):
        ancestors.memo[memo, 0] = ABSENT
    for slot in range(pieces.first_slot[piece], slot_stop(pieces, piece)):
        ancestors.to_slot[slot] = NO_COST
    ancestors.span[NEAREST] = NO_COST


@helper
def reach_separator(
    oracle: CompactOracle, piece: int, vertex: int, so_far: int, ancestors: AncestorCosts
) -> None:
    """Lower the costs to an ancestor's separator by those from a vertex."""
    out, to_slot = oracle.out, ancestors.to_slot
    for place in range(out.anchor.shape[1]):
        anchor = wide(out.anchor[vertex, place])
        if anchor == ABSENT:
            break
        for entry in range(_first_entry(out, anchor, oracle.pieces, piece), out.first[anchor + 1]):
            if out.slot[entry] >= slot_stop(oracle.pieces, piece):
                break
            cost = so_far + wide(out.anchor_cost[vertex, place]) + wide(out.cost[entry])
            if cost < to_slot[out.slot[entry]]:  # Or else it can improve on nothing.
                _spread(oracle, piece, wide(out.slot[entry]), cost, to_slot)
                ancestors.span[NEAREST] = min(ancestors.span[NEAREST], cost)


@helper
def fetch_lists(into: Connections, vertices: I32) -> None:
    """Have some vertices' lists on their way, all at once. A large map overflows the cache."""
    for vertex in vertices:
        prefetch(into.anchor, vertex * into.anchor.shape[1])
        prefetch(into.anchor_cost, vertex * into.anchor.shape[1])
    for vertex in vertices:
        for anchor in into.anchor[vertex]:
            prefetch(into.first, anchor + 1)
    for vertex in vertices:
        for anchor in into.anchor[vertex]:
            if anchor != ABSENT:
                fetch_end(into, wide(anchor))


@helper
def cost_to_anchor(
    into: Connections, anchor: int, pieces: Pieces, piece: int, ancestors: AncestorCosts
) -> int:
    """Return the cost to a vertex with connections, by way of the separator last reached.

    One that is over the LIMIT may come out higher still.
    """
    memo = ancestors.memo[anchor & (_REMEMBERED - 1)]
    if memo[0] != anchor:
        least, nearest, limit = NO_COST, ancestors.span[NEAREST], ancestors.span[LIMIT]
        for entry in range(_first_entry(into, anchor, pieces, piece), into.first[anchor + 1]):
            slot, cost = into.slot[entry], wide(into.cost[entry])
            if slot >= slot_stop(pieces, piece) or nearest + cost >= min(least, limit):
                break
            least = min(least, ancestors.to_slot[slot] + cost)
        memo[0], memo[1] = anchor, least
    return wide(memo[1])


@helper
def cost_to_vertex(
    into: Connections, vertex: int, pieces: Pieces, piece: int, ancestors: AncestorCosts
) -> int:
    least = NO_COST
    for place in range(into.anchor.shape[1]):
        anchor = wide(into.anchor[vertex, place])
        if anchor == ABSENT:
            break
        cost = cost_to_anchor(into, anchor, pieces, piece, ancestors)
        least = min(least, cost + wide(into.anchor_cost[vertex, place]))
    return least
