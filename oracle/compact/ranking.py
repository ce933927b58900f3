"""From a vertex to its k nearest facilities, leaving some out.

The apices name only the nearest, so facilities are priced one by one from their own connections:
first those in the vertex's leaf, then by way of each ancestor's separator, from the lowest up. The
apices say what the best path through a separator costs, so one that cannot beat the k-th so far is
passed over, as the long ones near the root nearly always are. Beyond a separator the walk goes down
the decomposition, nearer piece first, and skips a piece whose whole boundary is too far.
"""

from typing import NamedTuple

from oracle.compact.ancestors import (
    LIMIT,
    PIECE,
    START,
    STOP,
    AncestorCosts,
    can_beat,
    cost_to_anchor,
    cost_to_vertex,
    fetch_lists,
    forget_separator,
    holds,
    reach_separator,
    survey,
)
from oracle.compact.lookup import fetch_end, offer_leaf
from oracle.compact.model import ABSENT, Apices, Boundaries, CompactOracle, Connections
from oracle.kernels.arrays import I32, I64
from oracle.kernels.heap import contains, lower_bound
from oracle.kernels.jit import helper, prefetch, wide
from oracle.kernels.keys import COST_SHIFT, NO_COST, key_of, offer
from oracle.planar.pieces import LEAF

FLOOR = 3
_Part = tuple[int, int, int, int]  # PIECE, START, STOP, and as a FLOOR its least possible cost.
_Seeds = tuple[I32, I32]  # The vertices and the costs of one place.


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
