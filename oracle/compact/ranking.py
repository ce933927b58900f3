"""From a vertex to its k nearest facilities, leaving some out.

The apices name only the nearest, so facilities are priced one by one from their own connections,
ring by ring: first those in the vertex's leaf, then the rest of its parent, and so on up. A path to
a ring passes that ancestor's separator or a higher one, and the apices say what the best such path
costs. The walk stops at the first ring that cannot beat the k-th so far.
"""

from typing import NamedTuple

import numpy as np

from oracle._arrays import I32, I64
from oracle._heap import contains, lower_bound
from oracle._jit import allocating_helper, helper, wide
from oracle._keys import COST_SHIFT, NO_COST, NO_KEY, key_of, offer
from oracle.compact.lookup import descend, offer_leaf
from oracle.compact.model import (
    ABSENT,
    FAR,
    HELD_BY_LEAF,
    TABLE,
    Apices,
    Connections,
    Oracle,
    table_strides,
)
from oracle.planar.pieces import own_count, slot_stop

_REMEMBERED = 16


class Rings(NamedTuple):
    """Scratch space: the ancestors that hold the label, from the root down."""

    to_slot: I64  # per slot, the cost from the vertex
    slots: I64  # per level, where its slots end
    floor: I64  # per level, the best key by way of its separator or a higher one
    start: I64  # per level, the range of the terminals in its piece
    stop: I64
    # Neighbouring facilities share anchors, so a few are remembered with their costs.
    anchor: I64
    anchor_cost: I64


@allocating_helper
def new_rings(slot_count: int, depth: int) -> Rings:
    levels = np.empty((4, depth + 1), np.int64)
    to_slot, memo = np.empty(slot_count, np.int64), np.empty((2, _REMEMBERED), np.int64)
    return Rings(to_slot, levels[0], levels[1], levels[2], levels[3], memo[0], memo[1])


@helper
def _reach_separator(oracle: Oracle, piece: int, vertex: int, so_far: int, to_slot: I64) -> None:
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
def _survey(
    oracle: Oracle, apices: Apices, label: int, vertex: int, so_far: int, rings: Rings
) -> tuple[int, int]:
    """Fill the rings. Return how many levels have separators, and the leaf if it has the label."""
    pieces = oracle.pieces
    start, stop = wide(apices.first_terminal[label]), wide(apices.first_terminal[label + 1])
    level, piece, link, floor = 0, 0, wide(apices.root[label]), NO_KEY
    while link >= 0:
        _reach_separator(oracle, piece, vertex, so_far, rings.to_slot)
        for index in range(own_count(pieces, piece)):
            to_slot = rings.to_slot[pieces.first_slot[piece] + index] << COST_SHIFT
            floor = min(floor, to_slot + apices.key[apices.node[link, TABLE] + index])
        rings.slots[level], rings.floor[level] = slot_stop(pieces, piece), floor
        rings.start[level], rings.stop[level] = start, stop
        right = pieces.first[pieces.right[piece]]
        if vertex < right:
            stop = lower_bound(apices.vertex, start, stop, right)
        piece, link = descend(oracle, apices, vertex, piece, link)
        start = lower_bound(apices.vertex, start, stop, pieces.first[piece])
        level += 1
    # The deepest ring is all of its piece: the leaf's facilities, too, may be best reached
    # through a separator.
    rings.start[level] = rings.stop[level] = stop
    return level, piece if link == HELD_BY_LEAF else ABSENT


@helper
def _cost_to_anchor(into: Connections, anchor: int, to_slot: I64, slots: int) -> int:
    least = NO_COST
    for entry in range(into.first[anchor], into.first[anchor + 1]):
        if into.slot[entry] >= slots:
            break
        least = min(least, to_slot[into.slot[entry]] + into.cost[entry])
    return least


@helper
def _cost_to_vertex(into: Connections, vertex: int, rings: Rings, level: int) -> int:
    least = NO_COST
    for place in range(into.anchor.shape[1]):
        anchor = into.anchor[vertex, place]
        if anchor == ABSENT:
            break
        memo = anchor & (_REMEMBERED - 1)
        if rings.anchor[memo] != anchor:
            cost = _cost_to_anchor(into, anchor, rings.to_slot, rings.slots[level])
            rings.anchor[memo], rings.anchor_cost[memo] = anchor, cost
        least = min(least, rings.anchor_cost[memo] + into.anchor_cost[vertex, place])
    return least


@helper
def offer_ranked(
    oracle: Oracle,
    into: Connections,
    apices: Apices,
    label: int,
    vertex: int,
    so_far: int,
    excluded: I32,
    best: I64,
    rings: Rings,
    scratch: I64,
) -> None:
    levels, leaf = _survey(oracle, apices, label, vertex, so_far, rings)
    if leaf != ABSENT:
        offer_leaf(oracle, apices, label, leaf, vertex, so_far, excluded, best, scratch)
    for level in range(levels - 1, -1, -1):
        if rings.floor[level] >= best[-1]:
            break
        for memo in range(_REMEMBERED):
            rings.anchor[memo] = ABSENT
        before = range(rings.start[level], rings.start[level + 1])
        after = range(rings.stop[level + 1], rings.stop[level])
        for terminals in (before, after):
            for terminal in terminals:
                end, facility = apices.vertex[terminal], apices.facility[terminal]
                cost = _cost_to_vertex(into, end, rings, level)
                key = key_of(cost + wide(apices.cost[terminal]), facility)
                if key < best[-1] and not contains(excluded, facility):
                    offer(best, key)
