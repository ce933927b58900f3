"""From a vertex to its k nearest facilities, leaving some out.

The apices name only the nearest, so facilities are priced one by one from their own connections:
first those in the vertex's leaf, then by way of each ancestor's separator, from the lowest up. The
apices say what the best path through a separator costs, so one that cannot beat the k-th so far is
passed over, as the long ones near the root nearly always are. Beyond a separator the walk goes down
the decomposition, nearer piece first, and skips a piece whose whole boundary is too far.
"""

from typing import NamedTuple

import numpy as np

from oracle.compact.lookup import descend, extended_key, fetch_end, offer_leaf
from oracle.compact.model import (
    ABSENT,
    FAR,
    HELD_BY_LEAF,
    Apices,
    Boundaries,
    CompactOracle,
    Connections,
    table_strides,
)
from oracle.kernels.arrays import I32, I64
from oracle.kernels.heap import contains, lower_bound
from oracle.kernels.jit import allocating_helper, helper, prefetch, wide
from oracle.kernels.keys import COST_SHIFT, NO_COST, key_of, offer
from oracle.planar.pieces import LEAF, Pieces, own_count, slot_stop

PIECE, START, STOP, LINK, END = range(5)
NEAREST, LIMIT = range(2)
_REMEMBERED = 64
_STRIDE = 16
FLOOR = 3
_Part = tuple[int, int, int, int]  # PIECE, START, STOP, and as a FLOOR its least possible cost.
_Seeds = tuple[I32, I32]  # The vertices and the costs of one place.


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


class RankingState(NamedTuple):
    oracle: CompactOracle
    into: Connections
    boundaries: Boundaries
    epsilon: float
    apices: Apices
    excluded: I32
    # Scratch space
    ancestors: AncestorCosts
    waiting: I64  # a stack of parts
    leaf_scratch: I64


@helper
def _offer_terminals(ranking: RankingState, start: int, stop: int, via: int, best: I64) -> None:
    """Price terminals by way of the separator of the piece `via`."""
    apices, pieces = ranking.apices, ranking.oracle.pieces
    fetch_lists(ranking.into, apices.vertex[start:stop])
    for terminal in range(start, stop):
        facility, vertex = wide(apices.facility[terminal]), wide(apices.vertex[terminal])
        cost = cost_to_vertex(ranking.into, vertex, pieces, via, ranking.ancestors)
        key = key_of(cost + wide(apices.cost[terminal]), facility)
        if key < best[-1] and not contains(ranking.excluded, facility):
            offer(best, key)


@helper
def _is_sparse(boundaries: Boundaries, piece: int, terminal_count: int) -> bool:
    """Tell whether pricing a piece's terminals beats pricing its boundary."""
    return bool(terminal_count <= boundaries.first[piece + 1] - boundaries.first[piece])


@helper
def _part(ranking: RankingState, piece: int, start: int, stop: int, floor: int, via: int) -> _Part:
    """Bound the cost of a child from below, given its parent's bound."""
    boundaries, pieces, least = ranking.boundaries, ranking.oracle.pieces, NO_COST
    if _is_sparse(boundaries, piece, stop - start):
        return piece, start, stop, floor
    boundary = boundaries.vertex[boundaries.first[piece] : boundaries.first[piece + 1]]
    for vertex in boundary:
        prefetch(ranking.into.first, vertex + 1)
    for vertex in boundary:
        fetch_end(ranking.into, wide(vertex))
    for vertex in boundary:
        if vertex >= pieces.first[via + 1]:
            cost = cost_to_anchor(ranking.into, wide(vertex), pieces, via, ranking.ancestors)
            least = min(least, cost)
        elif vertex >= pieces.first[via]:  # It lies on the separator. Those above do not count.
            slot = pieces.first_slot[via] + vertex - pieces.first[via]
            least = min(least, ranking.ancestors.to_slot[slot])
    return piece, start, stop, least if least == NO_COST else int(least / (1 + ranking.epsilon))


@helper
def _open(ranking: RankingState, part: _Part, via: int, best: I64, size: int) -> int:
    """Offer a separator's terminals, and stack the children. Return the new size."""
    pieces, vertex = ranking.oracle.pieces, ranking.apices.vertex
    piece, start, stop, floor = part
    left, right = piece + 1, wide(pieces.right[piece])
    left_start = lower_bound(vertex, start, stop, wide(pieces.first[left]))
    right_start = lower_bound(vertex, left_start, stop, wide(pieces.first[right]))
    _offer_terminals(ranking, start, left_start, via, best)
    far = _part(ranking, left, left_start, right_start, floor, via)
    near = _part(ranking, right, right_start, stop, floor, via)
    for child in (far, near) if near[3] <= far[3] else (near, far):
        row = ranking.waiting[size]
        row[PIECE], row[START], row[STOP], row[FLOOR] = child
        size += 1
    return size


@helper
def _offer_level(ranking: RankingState, level: I64, best: I64) -> None:
    """Offer an ancestor's terminals by way of its separator, which must have been reached."""
    via, row, size = level[PIECE], ranking.waiting[0], 1
    row[PIECE], row[START], row[STOP], row[FLOOR] = via, level[START], level[STOP], 0
    while size > 0:
        size -= 1
        row = ranking.waiting[size]
        piece, start, stop, floor = row[PIECE], row[START], row[STOP], row[FLOOR]
        if floor > best[-1] >> COST_SHIFT or floor == NO_COST:
            continue
        # A boundary that is further than this gives its piece a floor above the k-th cost.
        ranking.ancestors.span[LIMIT] = int(((best[-1] >> COST_SHIFT) + 2) * (1 + ranking.epsilon))
        is_leaf = ranking.oracle.pieces.right[piece] == LEAF
        if is_leaf or _is_sparse(ranking.boundaries, piece, stop - start):
            _offer_terminals(ranking, start, stop, via, best)
        else:
            size = _open(ranking, (piece, start, stop, floor), via, best, size)


@helper
def _is_worth_opening(
    ranking: RankingState, level: I64, seeds: _Seeds, seed: int, worst: int
) -> bool:
    """Tell whether a level can improve on `worst`, and was not the turn of an earlier seed."""
    oracle, (vertices, costs) = ranking.oracle, seeds
    for other in range(len(vertices)):
        vertex, cost = wide(vertices[other]), wide(costs[other])
        if holds(oracle.pieces, level, vertex) and (
            other < seed or can_beat(oracle, ranking.apices, level, vertex, cost, worst)
        ):
            return other >= seed
    return False


@helper
def _reach_level(ranking: RankingState, level: I64, seeds: _Seeds) -> None:
    oracle, ancestors, (vertices, costs) = ranking.oracle, ranking.ancestors, seeds
    forget_separator(oracle.pieces, level[PIECE], ancestors)
    for seed in range(len(vertices)):
        vertex, cost = wide(vertices[seed]), wide(costs[seed])
        if holds(oracle.pieces, level, vertex):
            reach_separator(oracle, level[PIECE], vertex, cost, ancestors)


@helper
def offer_ranked(ranking: RankingState, label: int, seeds: _Seeds, best: I64) -> None:
    """A place's seeds are neighbours, so most of their ancestors are opened once for all."""
    oracle, apices, scratch = ranking.oracle, ranking.apices, ranking.leaf_scratch
    for seed in range(len(seeds[0])):
        vertex, so_far = wide(seeds[0][seed]), wide(seeds[1][seed])
        count, leaf = survey(oracle, apices, label, vertex, ranking.ancestors.level)
        if leaf != ABSENT:
            offer_leaf(oracle, apices, label, leaf, vertex, so_far, ranking.excluded, best, scratch)
        for depth in range(count - 1, -1, -1):
            level = ranking.ancestors.level[depth]
            if _is_worth_opening(ranking, level, seeds, seed, best[-1]):
                _reach_level(ranking, level, seeds)
                _offer_level(ranking, level, best)
