"""Going up the decomposition: the distances among each separator and the piece's boundary.

A piece's *front* is its boundary followed by its own vertices. Each child hands up the distances
through itself between its boundary's vertices, so a piece runs Floyd-Warshall on its front alone.
That replaces a search of the whole piece from every separator vertex.
"""

from typing import NamedTuple

import numpy as np

from oracle._errors import BuildError
from oracle._machine import core_count, in_parallel
from oracle.compact.model import FAR, Boundaries
from oracle.graph.model import Graph
from oracle.kernels.arrays import I32, I64, frozen, offsets, owners
from oracle.kernels.heap import lower_bound
from oracle.kernels.jit import allocating_helper, helper, kernel, wide
from oracle.planar.pieces import LEAF, Pieces, own_count


@helper
def _climb(
    graph: Graph, home: I32, parent: I32, vertex: int, latest: I32, slot: I32, out: I32
) -> None:
    """Add a separator vertex to every piece between its own and that of a neighbour below."""
    for head in graph.head[graph.first_out[vertex] : graph.first_out[vertex + 1]]:
        piece = home[head]
        while piece > home[vertex] and latest[piece] != vertex:
            if len(out):
                out[slot[piece]] = vertex
            latest[piece] = vertex
            slot[piece] += 1
            piece = parent[piece]


@kernel
def _list(forward: Graph, backward: Graph, home: I32, parent: I32, slot: I32, out: I32) -> None:
    """Advance each piece's `slot` over its boundary, and fill `out` unless it is empty."""
    latest = np.full(len(parent), -1, np.int32)
    for vertex in range(len(home)):
        _climb(forward, home, parent, vertex, latest, slot, out)
        _climb(backward, home, parent, vertex, latest, slot, out)


def boundaries_of(pieces: Pieces, graphs: tuple[Graph, Graph]) -> Boundaries:
    """Each piece's comes out ascending."""
    home, parents = owners(pieces.first), np.flatnonzero(pieces.right != LEAF)
    parent, sizes = np.zeros((2, len(pieces.right)), np.int32)
    parent[parents + 1] = parent[pieces.right[parents]] = parents
    _list(*graphs, home, parent, sizes, np.empty(0, np.int32))
    first = offsets(sizes)
    vertex = np.empty(first[-1], np.int32)
    _list(*graphs, home, parent, first[:-1].copy(), vertex)
    return frozen(Boundaries(first, vertex))


class Fronts(NamedTuple):
    """Distances inside each piece, laid end to end."""

    pieces: Pieces
    boundaries: Boundaries
    first_cell: I32  # per piece, into the tables; a leaf has none
    table: I32  # per piece: own x own, in the direction `from` until the fronts are `turned`
    first_exit: I64  # per piece, into the exits
    to_boundary: tuple[I32, I32]  # per direction and piece: own x boundary


def too_far() -> BuildError:
    return BuildError(
        "this map has trips longer than 5,300 km or 6 days, which a file cannot hold; "
        "build a smaller area"
    )


@helper
def relax(row: I32, cost: int, other: I32, count: int) -> None:
    """Lower a row's first entries to `cost` plus those of another. This loop is vectorised."""
    for index in range(count):
        row[index] = min(row[index], np.int32(cost + other[index]))


@helper
def _add_arcs(graph: Graph, front: I32, own_from: int, matrix: I32, transposed: bool) -> None:
    for row in range(own_from, len(front)):
        for arc in range(graph.first_out[front[row]], graph.first_out[front[row] + 1]):
            if graph.head[arc] <= front[-1]:  # Arcs to descendants came up from the children.
                column = lower_bound(front, 0, len(front), graph.head[arc])
                cell = (column, row) if transposed else (row, column)
                matrix[cell] = min(matrix[cell], graph.cost[arc])


@allocating_helper
def _add_child(front: I32, matrix: I32, boundary: I32, through: I32) -> None:
    position = np.empty(len(boundary), np.int64)
    for index, vertex in enumerate(boundary):
        position[index] = lower_bound(front, 0, len(front), vertex)
    for i, row in enumerate(position):
        for j, column in enumerate(position):
            matrix[row, column] = min(matrix[row, column], through[i, j])


@helper
def overflows(costs: I32) -> bool:
    """Tell whether a cost is so large that the sum of two might pass for FAR."""
    largest = 0
    for cost in costs:
        largest = max(largest, cost if cost < FAR else 0)
    return largest > FAR // 2


@allocating_helper
def _close(forward: Graph, backward: Graph, front: I32, own_from: int, matrix: I32) -> bool:
    """Let paths pass through the piece's own vertices. Return False if a cost overflows."""
    _add_arcs(forward, front, own_from, matrix, False)
    _add_arcs(backward, front, own_from, matrix, True)
    for pivot in range(own_from, len(front)):
        matrix[pivot, pivot] = 0
        for row in range(len(front)):
            if row != pivot and matrix[row, pivot] < FAR:
                relax(matrix[row], matrix[row, pivot], matrix[pivot], len(front))
    return not overflows(matrix.ravel())


@helper
def boundary_of(boundaries: Boundaries, piece: int) -> tuple[int, int]:
    return wide(boundaries.first[piece]), wide(boundaries.first[piece + 1])


@helper
def _keep(fronts: Fronts, piece: int, matrix: I32, own_from: int) -> None:
    size = len(matrix) - own_from
    for row in range(size):
        for column in range(own_from):
            cell = fronts.first_exit[piece] + row * own_from + column
            fronts.to_boundary[0][cell] = matrix[own_from + row, column]
            fronts.to_boundary[1][cell] = matrix[column, own_from + row]
        for column in range(0 if fronts.pieces.right[piece] == LEAF else size):
            cell = fronts.first_cell[piece] + row * size + column
            fronts.table[cell] = matrix[own_from + column, own_from + row]


@kernel
def _eliminate(
    forward: Graph, backward: Graph, fronts: Fronts, start: int, stop: int, left: I32, right: I32
) -> I32:
    """Work through a subtree's pieces, children first, and return what its root hands up.

    The range may also be one piece alone, to which `left` and `right` were handed up.
    """
    pieces, boundaries, handed_up = fronts.pieces, fronts.boundaries, [right, left]
    for piece in range(stop - 1, start - 1, -1):
        first, last = boundary_of(boundaries, piece)
        own_from = last - first
        front = np.empty(own_from + own_count(pieces, piece), np.int32)
        for index in range(len(front)):
            own = pieces.first[piece] + index - own_from
            front[index] = boundaries.vertex[first + index] if index < own_from else own
        matrix = np.full((len(front), len(front)), FAR, np.int32)
        if pieces.right[piece] != LEAF:
            for child in (piece + 1, wide(pieces.right[piece])):
                first, last = boundary_of(boundaries, child)
                _add_child(front, matrix, boundaries.vertex[first:last], handed_up.pop())
        if not _close(forward, backward, front, own_from, matrix):
            raise OverflowError
        _keep(fronts, piece, matrix, own_from)
        handed_up.append(matrix[:own_from, :own_from].copy())
    return handed_up.pop()


def eliminate(pieces: Pieces, boundaries: Boundaries, graphs: tuple[Graph, Graph]) -> Fronts:
    sizes = np.diff(pieces.first).astype(np.int64)
    first_cell = offsets(sizes**2 * (pieces.right != LEAF))
    first_exit = np.concatenate([[0], np.cumsum(sizes * np.diff(boundaries.first))])
    table = np.empty(first_cell[-1], np.int32)
    to_boundary = np.empty(first_exit[-1], np.int32), np.empty(first_exit[-1], np.int32)
    fronts = Fronts(pieces, boundaries, first_cell, table, first_exit, to_boundary)

    # The subtrees below the top levels are worked on side by side, and then each of those levels.
    subtrees, top = [range(len(sizes))], []
    while len(subtrees) < 4 * core_count() and (
        parents := [each for each in subtrees if len(each) > 1]
    ):
        top.append([each[:1] for each in parents])
        subtrees = [each for each in subtrees if len(each) == 1]
        for each in parents:
            right = int(pieces.right[each.start])
            subtrees += range(each.start + 1, right), range(right, each.stop)
    handed_up: dict[int, I32] = {}

    def work(some: range) -> None:
        children = some.start + 1, int(pieces.right[some.start])
        is_top = len(some) == 1 and children[1] != LEAF
        given = [
            handed_up.pop(child) if is_top else np.empty((0, 0), np.int32) for child in children
        ]
        handed_up[some.start] = _eliminate(*graphs, fronts, some.start, some.stop, *given)

    try:
        for tasks in (subtrees, *reversed(top)):
            list(in_parallel(work, tasks))
    except OverflowError:
        raise too_far() from None
    return fronts


@kernel
def _transpose(pieces: Pieces, first_cell: I32, table: I32) -> None:
    for piece in range(len(pieces.right)):
        first, size = first_cell[piece], own_count(pieces, piece)
        for row in range(0 if pieces.right[piece] == LEAF else size):
            for column in range(row):
                below, above = first + row * size + column, first + column * size + row
                table[below], table[above] = table[above], table[below]


def turned(fronts: Fronts) -> Fronts:
    """Turn the tables to the direction `to`, and let go of `from`. It takes much memory."""
    _transpose(fronts.pieces, fronts.first_cell, fronts.table)
    return fronts._replace(to_boundary=(fronts.to_boundary[0], np.empty(0, np.int32)))
