"""The connected parts of a graph that is given as a list of arcs."""

from typing import Literal

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from oracle.kernels.arrays import I32, Ints

Connection = Literal["weak", "strong"]


def connected_parts(count: int, tails: Ints, heads: Ints, connection: Connection) -> I32:
    """Return the number of each vertex's part."""
    matrix = coo_array((np.ones(len(tails), np.bool_), (tails, heads)), shape=(count, count))
    return np.asarray(connected_components(matrix, connection=connection)[1], np.int32)
