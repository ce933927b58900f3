"""The decomposition tree as arrays."""

from typing import NamedTuple

import numpy as np

from oracle.kernels.arrays import I32
from oracle.kernels.jit import helper

LEAF = 0


class Pieces(NamedTuple):
    """Pieces in preorder, so the left child of p is p + 1. The vertices follow the same order.

    A piece *owns* its separator, which may be empty, or all its vertices if it is a leaf. Along a
    path from the root, the separators' vertices are numbered again from 0; those are the *slots*.
    """

    first: I32  # piece count + 1 entries: p owns the vertices first[p] to first[p + 1]
    right: I32  # per piece, its right child, or LEAF
    first_slot: I32  # per piece


@helper
def own_count(pieces: Pieces, piece: int) -> int:
    return int(pieces.first[piece + 1] - pieces.first[piece])


@helper
def slot_stop(pieces: Pieces, piece: int) -> int:
    return int(pieces.first_slot[piece] + own_count(pieces, piece))


def depth_of(pieces: Pieces) -> int:
    """Return the number of levels, the leaves' included."""
    level, depth = np.zeros(1, np.int32), 0
    while len(level):
        parents = level[pieces.right[level] != LEAF]
        level, depth = np.concatenate([parents + 1, pieces.right[parents]]), depth + 1
    return depth
