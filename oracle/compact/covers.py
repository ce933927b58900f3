"""Going down the decomposition: exact distances to every ancestor's separator, thinned to covers.

A path from a vertex to an ancestor's separator leaves the vertex's piece by its boundary, and the
boundary's distances are known by then. Only those of the current path from the root are kept.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from oracle._errors import BuildError
from oracle._machine import core_count, free_bytes, in_parallel, require
from oracle._method import Report
from oracle.compact.eliminate import Fronts, boundary_of, overflows, relax, too_far
from oracle.compact.model import ABSENT, FAR, Boundaries, Connections
from oracle.graph.model import Graph
from oracle.kernels.arrays import I32, I64, U16, offsets, owners
from oracle.kernels.jit import helper, kernel, wide
from oracle.planar.pieces import LEAF, Pieces, own_count, slot_stop

# Each costs a look-up one more scan, and spares more vertices their lists. Four take about half the
# room of two; more gain little on roads, and nothing on a grid.
MAX_ANCHORS = 4
_VERTICES_PER_TASK = 100_000
_ADVICE = "; use a larger epsilon, a smaller area or a larger machine"


@helper
def _merge(into: I32, anchors: I32, costs: I32, extra: int, without: int) -> bool:
    """Add anchors, but for one, to a set with the rows vertex and cost. False if it overflows."""
    for index in range(len(anchors)):
        if anchors[index] == ABSENT or anchors[index] == without:
            continue
        place = 0
        while place < into.shape[1] and ABSENT != into[0, place] != anchors[index]:
            place += 1
        if place == into.shape[1]:
            return False
        if into[0, place] == ABSENT or extra + costs[index] < into[1, place]:
            into[0, place], into[1, place] = anchors[index], extra + costs[index]
    return True


@helper
def _clear(anchor_set: I32) -> None:
    for place in range(anchor_set.shape[1]):
        anchor_set[0, place], anchor_set[1, place] = ABSENT, 0


@helper
def _replaced(anchors: I32, costs: I32, place: int, onward: I32, merged: I32) -> bool:
    """Fill `merged` with a set that has the onward anchors in one place. False if it overflows."""
    _clear(merged)
    _merge(merged, anchors, costs, 0, anchors[place])
    return _merge(merged, onward[0], onward[1], costs[place], anchors[place])


@helper
def _can_hand_over(
    anchor: I32, cost: I32, leaf: range, vertex: int, onward: I32, merged: I32
) -> bool:
    """Tell whether every set that has a vertex has room for its onward anchors."""
    for user in leaf:
        for place in range(anchor.shape[1]):
            is_used = anchor[user, place] == vertex
            if is_used and not _replaced(anchor[user], cost[user], place, onward, merged):
                return False
    return True


@helper
def _hand_over(anchor: I32, cost: I32, leaf: range, vertex: int, onward: I32, merged: I32) -> None:
    """Replace a vertex by its onward anchors wherever it is one."""
    for user in leaf:
        for place in range(anchor.shape[1]):
            if anchor[user, place] == vertex:
                _replaced(anchor[user], cost[user], place, onward, merged)
                for index in range(anchor.shape[1]):
                    anchor[user, index], cost[user, index] = merged[0, index], merged[1, index]


@helper
def _thin_leaf(
    graph: Graph, anchor: I32, cost: I32, leaf: range, limit: int, onward: I32, merged: I32
) -> bool:
    """Relieve each vertex that can do with `limit` anchors. Tell whether any could."""
    changed = False
    for vertex in leaf:
        fits = anchor[vertex, 0] == vertex
        _clear(onward)
        for arc in range(graph.first_out[vertex], graph.first_out[vertex + 1]):
            head = graph.head[arc]
            fits = fits and _merge(onward, anchor[head], cost[head], graph.cost[arc], vertex)
        fits = fits and (limit == onward.shape[1] or onward[0, limit] == ABSENT)
        if fits and _can_hand_over(anchor, cost, leaf, vertex, onward, merged):
            _hand_over(anchor, cost, leaf, vertex, onward, merged)
            changed = True
    return changed


@kernel
def _choose(graph: Graph, pieces: Pieces, anchor: I32, cost: I32, start: int, stop: int) -> None:
    onward = np.empty((2, anchor.shape[1]), np.int32)
    merged = np.empty((2, anchor.shape[1]), np.int32)
    for piece in range(start, stop):
        if pieces.right[piece] == LEAF:
            leaf = range(pieces.first[piece], pieces.first[piece + 1])
            for limit in range(1, anchor.shape[1] + 1):
                while _thin_leaf(graph, anchor, cost, leaf, limit, onward, merged):
                    pass


def choose_anchors(graph: Graph, pieces: Pieces, ranges: list[range]) -> tuple[I32, I32]:
    """Return `Connections.anchor` and `anchor_cost`. Separator vertices keep their own lists."""
    vertex_count = len(graph.first_out) - 1
    anchor = np.full((vertex_count, MAX_ANCHORS), ABSENT, np.int32)
    anchor[:, 0] = np.arange(vertex_count)
    cost = np.zeros_like(anchor)
    list(
        in_parallel(
            lambda some: _choose(graph, pieces, anchor, cost, some.start, some.stop), ranges
        )
    )
    return anchor, cost


class _Descent(NamedTuple):
    """The state of one walk down the tree, in one direction."""

    pieces: Pieces
    boundaries: Boundaries
    home: I32  # per vertex, the piece that owns it
    anchor: I32
    table_first: I32
    table_cost: I32
    first_exit: I64
    to_boundary: I32
    first_distance: I64  # per slot, and a last for leaves
    distance: I32  # from each of those, a row: to each slot of its own piece and above
    uncovered: I32  # scratch, per slot
    stored: I32  # per vertex, how many connections


@helper
def _fill_row(descent: _Descent, piece: int, index: int, row: I32) -> None:
    """Find the distances from one of a piece's own vertices to the slots down to that piece."""
    pieces, base = descent.pieces, descent.pieces.first_slot[piece]
    for slot in range(base):
        row[slot] = FAR
    first, stop = boundary_of(descent.boundaries, piece)
    exits = descent.first_exit[piece] + index * (stop - first)
    for place, vertex in enumerate(descent.boundaries.vertex[first:stop]):
        cost = descent.to_boundary[exits + place]
        if cost < FAR:
            home = descent.home[vertex]
            slot = pieces.first_slot[home] + vertex - pieces.first[home]
            onward = descent.distance[descent.first_distance[slot] :]
            relax(row, cost, onward, slot_stop(pieces, home))
    size = 0 if pieces.right[piece] == LEAF else own_count(pieces, piece)
    for other in range(size):
        row[base + other] = descent.table_cost[descent.table_first[piece] + index * size + other]


@helper
def _toward(pieces: Pieces, ancestor: int, piece: int) -> int:
    return wide(pieces.right[ancestor] if piece >= pieces.right[ancestor] else ancestor + 1)


@helper
def _enter(descent: _Descent, piece: int) -> None:
    """Fill the rows of a piece's ancestors, so that a walk can start at it."""
    pieces, ancestor = descent.pieces, wide(0)
    while ancestor != piece:
        for index in range(own_count(pieces, ancestor)):
            start = descent.first_distance[pieces.first_slot[ancestor] + index]
            _fill_row(descent, ancestor, index, descent.distance[start:])
        ancestor = _toward(pieces, ancestor, piece)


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


@helper
def _connect_piece(
    descent: _Descent, piece: int, epsilon: float, slots: U16, costs: I32, count: int
) -> int:
    """Write the connections of a piece's own vertices. Return the new count, or -1 on overflow."""
    pieces = descent.pieces
    base, is_leaf = pieces.first_slot[piece], pieces.right[piece] == LEAF
    for index in range(own_count(pieces, piece)):
        vertex = pieces.first[piece] + index
        if descent.anchor[vertex, 0] != vertex:
            continue
        row = descent.distance[descent.first_distance[-1 if is_leaf else base + index] :]
        _fill_row(descent, piece, index, row)
        if overflows(row[:base]):
            return wide(-1)
        before, ancestor = count, wide(0)
        while ancestor != piece:
            count = _cover(descent, ancestor, row, epsilon, slots, costs, count)
            ancestor = _toward(pieces, ancestor, piece)
        if not is_leaf:
            slots[count], costs[count] = base + index, 0  # It covers its own separator exactly.
            count += 1
        descent.stored[vertex] = count - before
    return count


@kernel
def _connect(
    descent: _Descent, start: int, stop: int, is_fresh: bool, epsilon: float, slots: U16, costs: I32
) -> tuple[int, int]:
    """Connect pieces for as long as there is room. Return the next piece, and the count or -1."""
    pieces, count = descent.pieces, wide(0)
    if is_fresh:
        _enter(descent, start)
    for piece in range(start, stop):
        if count + own_count(pieces, piece) * (wide(pieces.first_slot[piece]) + 1) > len(slots):
            return piece, count
        count = _connect_piece(descent, piece, epsilon, slots, costs, count)
        if count < 0:
            break
    return stop, count


def _row_starts(pieces: Pieces) -> I64:
    """Give each slot a row as long as any separator with that slot needs."""
    parents = np.flatnonzero(pieces.right != LEAF)
    lengths = np.zeros(pieces.first_slot.max() + 1, np.int64)
    np.maximum.at(lengths, pieces.first_slot[parents], pieces.first_slot[parents + 1])
    return np.concatenate([[0], np.maximum.accumulate(lengths).cumsum()[:-1]])


def _connect_range(descent: _Descent, some: range, epsilon: float) -> list[tuple[U16, I32]]:
    pieces, slot_count = descent.pieces, int(descent.pieces.first_slot.max()) + 1
    descent = descent._replace(
        distance=np.empty(descent.first_distance[-1] + slot_count, np.int32),
        uncovered=np.empty(slot_count, np.int32),
    )
    room = max(int(np.diff(pieces.first).max()) * slot_count, 1 << 22)
    # A hair under epsilon, so that the bound survives a caller's floating-point check.
    slack, piece, parts = epsilon * (1 - 1e-9), some.start, []
    while piece < some.stop:
        slots, costs = np.empty(room, np.uint16), np.empty(room, np.int32)
        piece, count = _connect(descent, piece, some.stop, piece == some.start, slack, slots, costs)
        if count < 0:
            raise too_far()
        parts.append((slots[:count], costs[:count]))
    return parts


def _ranges(pieces: Pieces) -> list[range]:
    """Cut the pieces, in their order, into runs with about as many vertices each."""
    total = int(pieces.first[-1])
    count = max(2 * core_count(), total // _VERTICES_PER_TASK)
    starts = np.unique(pieces.first[:-1].searchsorted(np.arange(count) * total // count)).tolist()
    return [range(*ends) for ends in pairwise([*starts, len(pieces.right)]) if ends[0] < ends[1]]


def connect(
    graph: Graph, fronts: Fronts, direction: int, epsilon: float, report: Report
) -> Connections:
    """Build the connections of one direction: first 1 for `from`, then 0 for `to`."""
    pieces = fronts.pieces
    if pieces.first_slot.max() >= np.iinfo(np.uint16).max:
        raise BuildError("this map's separators are too large to store; build a smaller area")
    ranges, vertex_count = _ranges(pieces), int(pieces.first[-1])
    anchor, anchor_cost = choose_anchors(graph, pieces, ranges)
    descent = _Descent(
        pieces,
        fronts.boundaries,
        owners(pieces.first),
        anchor,
        fronts.first_cell,
        fronts.table,
        fronts.first_exit,
        fronts.to_boundary[direction],
        _row_starts(pieces),
        np.empty(0, np.int32),
        np.empty(0, np.int32),
        np.zeros(vertex_count, np.int32),
    )
    slots, costs = bytearray(), bytearray()  # They grow in place, so nothing is held twice.
    results = in_parallel(lambda some: _connect_range(descent, some, epsilon), ranges)
    for some, parts in zip(ranges, results, strict=True):
        for more_slots, more_costs in parts:
            slots += more_slots.data
            costs += more_costs.data
        done, so_far = int(pieces.first[some.stop]) / vertex_count, len(slots) + len(costs)
        # The rest of this direction, and any other, will take about as much for each vertex.
        require(so_far / max(done, 1 / len(ranges)) * (1 + direction - done), free_bytes(), _ADVICE)
        report(done)
    lists = np.frombuffer(slots, np.uint16), np.frombuffer(costs, np.int32)
    return Connections(anchor, anchor_cost, offsets(descent.stored), *lists)
