"""Going up the decomposition: the distances among each separator and the piece's boundary.

A piece's *boundary* is the separator vertices of its ancestors that it has an arc to or from. Its
*front* is the boundary followed by its own vertices. Each child hands up the distances through
itself between its boundary's vertices, so a piece runs Floyd-Warshall on its front alone. That
replaces a search of the whole piece from every separator vertex.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from oracle._errors import BuildError
from oracle.compact.model import FAR
from oracle.graph.model import Graph
from oracle.kernels.arrays import I32
from oracle.kernels.heap import lower_bound
from oracle.kernels.jit import helper, kernel
from oracle.planar.pieces import LEAF, Pieces


class Front(NamedTuple):
    """Distances inside one piece."""

    boundary: I32  # ascending
    table: I32  # own x own; empty for a leaf
    to_boundary: tuple[I32, I32]  # own x boundary, in each direction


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


@kernel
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


@kernel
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


def eliminate(pieces: Pieces, graphs: tuple[Graph, Graph]) -> list[Front]:
    """Return each piece's front."""
    first, right = pieces.first.tolist(), pieces.right.tolist()
    fronts: dict[int, Front] = {}

    def visit(piece: int, pool: ThreadPoolExecutor | None = None) -> tuple[I32, I32]:
        start, stop = first[piece], first[piece + 1]
        children = [] if right[piece] == LEAF else [piece + 1, right[piece]]
        handed_up = list((pool.map if pool else map)(visit, children))
        near = [graph.head[graph.first_out[start] : graph.first_out[stop]] for graph in graphs]
        neighbours = np.concatenate(near + [boundary for boundary, _ in handed_up])
        boundary = np.unique(neighbours[neighbours < start])
        front = np.concatenate([boundary, np.arange(start, stop, dtype=np.int32)])
        matrix = np.full((len(front), len(front)), FAR, np.int32)
        for child_boundary, through in handed_up:
            _add_child(front, matrix, child_boundary, through)
        own = len(boundary)
        if not _close(*graphs, front, own, matrix):
            raise too_far()
        table = matrix[own:, own:] if children else matrix[:0, :0]
        to_boundary = matrix[own:, :own].copy(), matrix[:own, own:].T.copy()
        fronts[piece] = Front(boundary, table.copy(), to_boundary)
        return boundary, matrix[:own, :own].copy()

    with ThreadPoolExecutor(2) as threads:
        visit(0, threads)
    return [fronts[piece] for piece in range(len(right))]
