"""Cut each separator into directed shortest paths.

A branch of the layered tree turns round from one layer to the next. In the drawing it can also
turn at a crossing, where no vehicle can, and a separator also holds the ends of bridges and the
copies of junctions. So paths are read off the real tree, and some have a single vertex.
"""

import numpy as np

from oracle.kernels.arrays import I32
from oracle.kernels.jit import helper, kernel
from oracle.scaled.layers import Layers
from oracle.scaled.model import NONE


@helper
def _link(layers: Layers, vertices: I32, home: I32, following: I32, preceding: I32) -> None:
    """Join each vertex to its parent, if they share layer and separator and the parent is free."""
    for child in vertices:
        parent = layers.parent[child]
        if parent == NONE or home[parent] != home[child]:
            continue
        tail, head = (child, parent) if layers.layer[child] % 2 else (parent, child)
        is_free = following[tail] == NONE and preceding[head] == NONE
        if is_free and layers.layer[parent] == layers.layer[child]:
            following[tail], preceding[head] = head, tail


@kernel
def directed_paths(layers: Layers, vertices: I32, home: I32) -> tuple[I32, I32, I32]:
    """Reorder each separator path by path. Return `vertex`, `along` and `first_place` of Forest.

    `vertices` is sorted by `home`, which holds each vertex's piece.
    """
    following, preceding = np.full(len(home), NONE, np.int32), np.full(len(home), NONE, np.int32)
    _link(layers, vertices, home, following, preceding)
    ordered, along = np.empty(len(vertices), np.int32), np.empty(len(vertices), np.int32)
    first_place = np.zeros(len(vertices) + 1, np.int32)
    place = path = 0
    for start in vertices:
        if preceding[start] != NONE:
            continue
        vertex = start
        while vertex != NONE:
            ordered[place] = vertex
            along[place] = abs(layers.distance[vertex] - layers.distance[start])
            place, vertex = place + 1, following[vertex]
        path += 1
        first_place[path] = place
    return ordered, along, first_place[: path + 1]
