"""The ancestors of a vertex that hold a label, and the costs by way of their separators."""

from typing import NamedTuple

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
from oracle.planar.pieces import own_count, slot_stop

PIECE, START, STOP, FLOOR = range(4)
_REMEMBERED = 16


class AncestorCosts(NamedTuple):
    """Scratch space for one vertex at a time."""

    to_slot: I64  # per slot, the cost from the vertex
    # Per level, from the root down: its PIECE, the START and STOP of the terminals in it, and as a
    # FLOOR the best key by way of its separator or a higher one.
    level: I64
    memo: I64  # Neighbours share anchors, so a few (anchor, slot count, cost) are remembered.


@allocating_helper
def new_ancestor_costs(slot_count: int, depth: int) -> AncestorCosts:
    level, memo = np.empty((depth + 1, 4), np.int64), np.empty((_REMEMBERED, 3), np.int64)
    return AncestorCosts(np.empty(slot_count, np.int64), level, memo)


@helper
def _reach_separator(
    oracle: CompactOracle, piece: int, vertex: int, so_far: int, to_slot: I64
) -> None:
    out, base, size = oracle.out, oracle.pieces.first_slot[piece], own_count(oracle.pieces, piece)
    row, column = table_strides(oracle, piece)
    for index in range(size):
        to_slot[base + index] = NO_COST
    for place in range(out.anchor.shape[1]):
        anchor = out.anchor[vertex, place]
        if anchor == ABSENT:
            break
        for entry in range(out.first[anchor], out.first[anchor + 1]):
            via = out.slot[entry] - base
            if via >= size:
                break
            cost = so_far + out.anchor_cost[vertex, place] + out.cost[entry]
            for index in range(size if via >= 0 else 0):
                onward = oracle.tables.cost[oracle.tables.first[piece] + via * row + index * column]
                if onward < FAR:
                    to_slot[base + index] = min(to_slot[base + index], cost + onward)


@helper
def survey(
    oracle: CompactOracle,
    apices: Apices,
    label: int,
    vertex: int,
    so_far: int,
    ancestors: AncestorCosts,
) -> tuple[int, int]:
    """Fill `ancestors`. Return the number of levels, and the leaf below if it has the label."""
    pieces = oracle.pieces
    start, stop = wide(apices.first_terminal[label]), wide(apices.first_terminal[label + 1])
    count, piece, link, floor = 0, 0, wide(apices.root[label]), NO_KEY
    for memo in range(_REMEMBERED):
        ancestors.memo[memo, 0] = ABSENT
    while link >= 0:
        _reach_separator(oracle, piece, vertex, so_far, ancestors.to_slot)
        for index in range(own_count(pieces, piece)):
            to_slot = ancestors.to_slot[pieces.first_slot[piece] + index] << COST_SHIFT
            floor = min(floor, to_slot + apices.key[apices.node[link, TABLE] + index])
        level = ancestors.level[count]
        level[PIECE], level[START], level[STOP], level[FLOOR] = piece, start, stop, floor
        right = wide(pieces.first[pieces.right[piece]])
        if vertex < right:
            stop = lower_bound(apices.vertex, start, stop, right)
        piece, link = descend(oracle, apices, vertex, piece, link)
        start = lower_bound(apices.vertex, start, stop, wide(pieces.first[piece]))
        count += 1
    ancestors.level[count, PIECE] = ABSENT
    return count, piece if link == HELD_BY_LEAF else ABSENT


@helper
def slots_down_to(oracle: CompactOracle, ancestors: AncestorCosts, level: int) -> int:
    return wide(slot_stop(oracle.pieces, ancestors.level[level, PIECE]))


@helper
def cost_to_anchor(into: Connections, anchor: int, ancestors: AncestorCosts, slots: int) -> int:
    """Return the cost to a vertex with connections, by way of one of the first slots."""
    least = NO_COST
    for entry in range(into.first[anchor], into.first[anchor + 1]):
        if into.slot[entry] >= slots:
            break
        least = min(least, ancestors.to_slot[into.slot[entry]] + into.cost[entry])
    return least


@helper
def cost_to_vertex(into: Connections, vertex: int, ancestors: AncestorCosts, slots: int) -> int:
    least = NO_COST
    for place in range(into.anchor.shape[1]):
        anchor = wide(into.anchor[vertex, place])
        if anchor == ABSENT:
            break
        memo = ancestors.memo[anchor & (_REMEMBERED - 1)]
        if memo[0] != anchor or memo[1] != slots:
            memo[0], memo[1], memo[2] = (
                anchor,
                slots,
                cost_to_anchor(into, anchor, ancestors, slots),
            )
        least = min(least, memo[2] + into.anchor_cost[vertex, place])
    return least
