"""Going down the decomposition: exact distances to every ancestor's separator, thinned to covers.

A path from a vertex to an ancestor's separator leaves the vertex's piece by its boundary, and the
boundary's distances are known by then. Only those of the current path from the root are kept.
"""

from typing import NamedTuple

import numpy as np

from oracle._errors import BuildError
from oracle._method import Report
from oracle.compact.anchors import choose_anchors
from oracle.compact.eliminate import Front, overflows, relax, too_far
from oracle.compact.model import FAR, Connections, Tables
from oracle.graph.model import Graph
from oracle.kernels.arrays import I32, U16, offsets, owners
from oracle.kernels.jit import helper, kernel
from oracle.planar.pieces import LEAF, Pieces, own_count, slot_stop

_OVERFLOW = -1


class _Descent(NamedTuple):
    """The state of one direction's walk down the tree."""

    pieces: Pieces
    home: I32  # per vertex, the piece that owns it
    anchor: I32
    table_first: I32
    table_cost: I32  # in this direction
    distance: I32  # per slot, to each slot of its own piece and above; a last row for leaves
    uncovered: I32  # scratch, per slot
    stored: I32  # per vertex, how many connections


@helper
def _fill_row(descent: _Descent, piece: int, boundary: I32, to_boundary: I32, row: I32) -> None:
    """Find a vertex's distances to the slots above its piece."""
    pieces = descent.pieces
    for slot in range(pieces.first_slot[piece]):
        row[slot] = FAR
    for index, vertex in enumerate(boundary):
        if to_boundary[index] < FAR:
            home = descent.home[vertex]
            slot = pieces.first_slot[home] + vertex - pieces.first[home]
            relax(row, to_boundary[index], descent.distance[slot], slot_stop(pieces, home))


@helper
def _cover(
    descent: _Descent, piece: int, row: I32, epsilon: float, slots: U16, costs: I32, count: int
) -> int:
    """Connect to the nearest separator vertex not yet covered, until all are."""
    base, size = descent.pieces.first_slot[piece], own_count(descent.pieces, piece)
    uncovered = descent.uncovered
    left, nearest = 0, -1
    for index in range(size):
        if row[base + index] < FAR:
            uncovered[left] = index
            left += 1
            if nearest < 0 or row[base + index] < row[base + nearest]:
                nearest = index
    while left > 0:
        cost = row[base + nearest]
        slots[count], costs[count] = base + nearest, cost
        count += 1
        onward = descent.table_first[piece] + nearest * size
        kept, nearest = 0, -1
        for index in uncovered[:left]:
            direct = row[base + index]
            if cost + descent.table_cost[onward + index] - direct > epsilon * direct:
                uncovered[kept] = index
                kept += 1
                if nearest < 0 or direct < row[base + nearest]:
                    nearest = index
        left = kept
    return count


@kernel
def _connect(
    descent: _Descent,
    piece: int,
    boundary: I32,
    to_boundary: I32,
    epsilon: float,
    slots: U16,
    costs: I32,
) -> int:
    """Write the connections of a piece's own vertices. Return how many, or _OVERFLOW."""
    pieces = descent.pieces
    base, size = pieces.first_slot[piece], own_count(pieces, piece)
    is_leaf = pieces.right[piece] == LEAF
    count = 0
    for index in range(size):
        vertex = pieces.first[piece] + index
        if descent.anchor[vertex, 0] != vertex:
            continue
        row = descent.distance[-1 if is_leaf else base + index]
        _fill_row(descent, piece, boundary, to_boundary[index], row)
        if overflows(row[:base]):
            return _OVERFLOW
        before, ancestor = count, 0
        while ancestor != piece:
            count = _cover(descent, ancestor, row, epsilon, slots, costs, count)
            ancestor = pieces.right[ancestor] if piece >= pieces.right[ancestor] else ancestor + 1
        if not is_leaf:
            for other in range(size):
                row[base + other] = descent.table_cost[
                    descent.table_first[piece] + index * size + other
                ]
            slots[count], costs[count] = base + index, 0  # It covers its own separator exactly.
            count += 1
        descent.stored[vertex] = count - before
    return count


def separator_tables(fronts: list[Front], transposed: bool = False) -> Tables:
    tables = [front.table.T if transposed else front.table for front in fronts]
    first = offsets(np.array([table.size for table in tables]))
    return Tables(first, np.concatenate([table.ravel() for table in tables]))


def connect(
    graph: Graph,
    pieces: Pieces,
    fronts: list[Front],
    direction: int,
    epsilon: float,
    report: Report,
) -> Connections:
    """Build the connections of one direction: 0 for `to`, 1 for `from`."""
    sizes = np.diff(pieces.first)
    slot_count = int(pieces.first_slot.max()) + 1
    if slot_count > np.iinfo(np.uint16).max:
        raise BuildError("this map's separators are too large to store; build a smaller area")
    anchor, anchor_cost = choose_anchors(graph, pieces)
    descent = _Descent(
        pieces,
        owners(pieces.first),
        anchor,
        *separator_tables(fronts, transposed=direction == 1),
        np.empty((slot_count, slot_count), np.int32),
        np.empty(slot_count, np.int32),
        np.zeros(len(anchor), np.int32),
    )
    room = int(sizes.max()) * slot_count
    slots, costs = np.empty(room, np.uint16), np.empty(room, np.int32)
    slot_parts, cost_parts = [], []
    # A hair under epsilon, so that the bound survives a caller's floating-point check.
    slack = epsilon * (1 - 1e-9)
    for piece, front in enumerate(fronts):
        to_boundary = front.to_boundary[direction]
        count = _connect(descent, piece, front.boundary, to_boundary, slack, slots, costs)
        if count == _OVERFLOW:
            raise too_far()
        slot_parts.append(slots[:count].copy())
        cost_parts.append(costs[:count].copy())
        if piece % 256 == 0:
            report(piece / len(fronts))
    first = offsets(descent.stored)
    return Connections(
        anchor, anchor_cost, first, np.concatenate(slot_parts), np.concatenate(cost_parts)
    )
