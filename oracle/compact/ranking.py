"""From a vertex to its k nearest facilities, leaving some out.

The apices name only the nearest, so facilities are priced one by one from their own connections,
level by level: first those in the vertex's leaf, then the rest of its parent, and so on up. A path
to a level passes that ancestor's separator or a higher one, and the apices say what the best such
path costs. The walk stops at the first level that cannot beat the k-th so far. Within a level it
goes down the decomposition, nearer piece first, and skips a piece whose whole boundary is too far.
"""

from typing import NamedTuple

from oracle.compact.ancestors import (
    FLOOR,
    PIECE,
    START,
    STOP,
    AncestorCosts,
    cost_to_anchor,
    cost_to_vertex,
    slots_down_to,
    survey,
)
from oracle.compact.lookup import offer_leaf
from oracle.compact.model import ABSENT, Apices, Boundaries, CompactOracle, Connections
from oracle.kernels.arrays import I32, I64
from oracle.kernels.heap import contains, lower_bound
from oracle.kernels.jit import helper, wide
from oracle.kernels.keys import COST_SHIFT, NO_COST, key_of, offer
from oracle.planar.pieces import LEAF

_Part = tuple[int, int, int, int]  # PIECE, START, STOP, and as a FLOOR its least possible cost.
_TERMINALS_PER_BOUNDARY = 2  # With fewer, pricing a piece's terminals beats pricing its boundary.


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
def _offer_terminals(ranking: RankingState, start: int, stop: int, slots: int, best: I64) -> None:
    apices = ranking.apices
    for terminal in range(start, stop):
        facility = wide(apices.facility[terminal])
        cost = cost_to_vertex(ranking.into, wide(apices.vertex[terminal]), ranking.ancestors, slots)
        key = key_of(cost + wide(apices.cost[terminal]), facility)
        if key < best[-1] and not contains(ranking.excluded, facility):
            offer(best, key)


@helper
def _is_sparse(boundaries: Boundaries, piece: int, terminal_count: int) -> bool:
    size = boundaries.first[piece + 1] - boundaries.first[piece]
    return bool(terminal_count <= _TERMINALS_PER_BOUNDARY * size)


@helper
def _part(
    ranking: RankingState, piece: int, start: int, stop: int, floor: int, slots: int
) -> _Part:
    """Bound the cost of a child from below, given its parent's bound."""
    boundaries, least = ranking.boundaries, NO_COST
    if _is_sparse(boundaries, piece, stop - start):
        return piece, start, stop, floor
    for vertex in boundaries.vertex[boundaries.first[piece] : boundaries.first[piece + 1]]:
        least = min(least, cost_to_anchor(ranking.into, wide(vertex), ranking.ancestors, slots))
    return piece, start, stop, least if least == NO_COST else int(least / (1 + ranking.epsilon))


@helper
def _open(ranking: RankingState, part: _Part, done: int, slots: int, best: I64, size: int) -> int:
    """Offer a separator's terminals, and stack the children but for `done`. Return the new size."""
    pieces, vertex = ranking.oracle.pieces, ranking.apices.vertex
    piece, start, stop, floor = part
    left, right = piece + 1, wide(pieces.right[piece])
    left_start = lower_bound(vertex, start, stop, wide(pieces.first[left]))
    right_start = lower_bound(vertex, left_start, stop, wide(pieces.first[right]))
    _offer_terminals(ranking, start, left_start, slots, best)
    far = _part(
        ranking, left, right_start if left == done else left_start, right_start, floor, slots
    )
    near = _part(ranking, right, stop if right == done else right_start, stop, floor, slots)
    for child in (far, near) if near[3] <= far[3] else (near, far):
        row = ranking.waiting[size]
        row[PIECE], row[START], row[STOP], row[FLOOR] = child
        size += 1
    return size


@helper
def _offer_level(ranking: RankingState, level: int, best: I64) -> None:
    """The deepest level includes the vertex's leaf, where the best path may leave and return."""
    ancestor, done = ranking.ancestors.level[level], ranking.ancestors.level[level + 1, PIECE]
    slots = slots_down_to(ranking.oracle, ranking.ancestors, level)
    size = _open(
        ranking, (ancestor[PIECE], ancestor[START], ancestor[STOP], wide(0)), done, slots, best, 0
    )
    while size > 0:
        size -= 1
        row = ranking.waiting[size]
        piece, start, stop, floor = row[PIECE], row[START], row[STOP], row[FLOOR]
        if floor > best[-1] >> COST_SHIFT or floor == NO_COST:
            continue
        is_leaf = ranking.oracle.pieces.right[piece] == LEAF
        if is_leaf or _is_sparse(ranking.boundaries, piece, stop - start):
            _offer_terminals(ranking, start, stop, slots, best)
        else:
            size = _open(ranking, (piece, start, stop, floor), done, slots, best, size)


@helper
def offer_ranked(ranking: RankingState, label: int, vertex: int, so_far: int, best: I64) -> None:
    oracle, apices, scratch = ranking.oracle, ranking.apices, ranking.leaf_scratch
    levels, leaf = survey(oracle, apices, label, vertex, so_far, ranking.ancestors)
    if leaf != ABSENT:
        offer_leaf(oracle, apices, label, leaf, vertex, so_far, ranking.excluded, best, scratch)
    for level in range(levels - 1, -1, -1):
        if ranking.ancestors.level[level, FLOOR] >= best[-1]:
            break
        _offer_level(ranking, level, best)
