"""A piece's *boundary*: the separator vertices of its ancestors that it has an arc to or from."""

import numpy as np

from oracle.compact.model import Boundaries
from oracle.graph.model import Graph
from oracle.kernels.arrays import I32, frozen, offsets, owners
from oracle.kernels.jit import helper, kernel
from oracle.planar.pieces import LEAF, Pieces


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
