"""From a scale's layers to the decomposition of its layered graphs, with ancestors and frames.

Each separator is cut into directed shortest paths. A branch of the layered tree turns round from
one layer to the next. In the drawing it can also turn at a crossing, where no vehicle can, and a
separator also holds the ends of bridges and the copies of junctions. So paths are read off the real
tree, and some have a single vertex.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from oracle.graph.model import Graph, graph_from_arcs
from oracle.kernels.arrays import I32, I64, Bools, Ints, gather, offsets, owners
from oracle.kernels.jit import helper, kernel
from oracle.planar.drawing import Drawing
from oracle.scaled.decompose import (
    LEAF_VERTICES,
    OWN_STOP,
    PARENT,
    START,
    STOP,
    Ground,
    Part,
    decompose_part,
)
from oracle.scaled.layers import Layers
from oracle.scaled.model import NONE, Forest
from oracle.scaled.rows import grouped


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


class LayeredGraphs(NamedTuple):
    """Every third layered graph of a scale, decomposed."""

    forest: Forest
    place: I32  # per vertex, or NONE
    arcs: Bools  # per arc of the graph


class DartFinder:
    """Finds the drawing of any set of arcs."""

    def __init__(self, graph: Graph, drawing: Drawing, first_vertex: I32) -> None:
        self.graph, self.drawing, self.junction = graph, drawing, owners(first_vertex)
        self.tail = owners(graph.first_out)
        self.rank = np.argsort(drawing.rotation)
        edges, lines = np.unique(drawing.line_edge, return_counts=True)
        self.first_line = offsets(lines)
        self.ends = drawing.edge_ends[edges]
        self.pairs = self._pair(self.ends[:, 0], self.ends[:, 1])
        self.by_pair = np.argsort(self.pairs)

    @staticmethod
    def _pair(one: I32, other: I32) -> I64:
        return np.asarray((np.minimum(one, other).astype(np.int64) << 32) + np.maximum(one, other))

    def darts(self, tail: Ints, head: Ints) -> tuple[I64, I64]:
        """Return the darts that lead from the tails to the heads, and which pair each is for."""
        start, end = self.junction[tail], self.junction[head]
        drawn = np.flatnonzero(start != end)
        wanted = self._pair(start[drawn], end[drawn])
        edge = self.by_pair[self.pairs.searchsorted(wanted, sorter=self.by_pair)]
        first, lines = gather(self.first_line, edge)
        backward = self.ends[edge, 0] != start[drawn]
        return 2 * lines + backward[owners(first)], drawn[owners(first)]


def _connected_parts(finder: DartFinder, layers: Layers, arcs: Bools) -> tuple[list[Part], Bools]:
    """Return the parts that have an arc, and the vertices whose parent is not in their part."""
    tail, head, size = finder.tail[arcs], finder.graph.head[arcs], len(finder.junction)
    matrix = coo_array((np.ones(len(tail), np.bool_), (tail, head)), shape=(size, size))
    count, part = connected_components(matrix, connection="weak")
    first_vertex, vertices = grouped(part, np.arange(size), count)

    darts, arc = finder.darts(tail, head)
    both_ways = finder.rank[np.concatenate([darts, darts ^ 1])]
    first_dart, ranks = grouped(np.tile(part[tail[arc]], 2), both_ways, count)
    rotation = finder.drawing.rotation[ranks]

    is_top = (layers.parent == NONE) | (part[layers.parent] != part)
    descends = np.zeros(len(finder.rank), np.bool_)
    descends[finder.darts(layers.parent[~is_top], np.flatnonzero(~is_top))[0]] = True
    parts = []
    for index in np.flatnonzero(np.diff(first_vertex) > 1).tolist():
        own = rotation[first_dart[index] : first_dart[index + 1]]
        members = vertices[first_vertex[index] : first_vertex[index + 1]]
        parts.append(Part(members, own, descends[own]))
    return parts, is_top


def _decompose_parts(ground: Ground, parts: list[Part]) -> Iterator[I32]:
    places = pieces = 0
    for part in parts:
        size = len(part.vertices)
        if size > LEAF_VERTICES and len(part.darts):
            rows = decompose_part(ground, part)
        else:
            rows = np.array([[0, size, size, NONE, 0]], np.int32)
        rows[:, START : STOP + 1] += places
        rows[1:, PARENT] += pieces
        places, pieces = places + size, pieces + len(rows)
        yield rows


def cut_layered(finder: DartFinder, layers: Layers, arcs: Bools) -> tuple[I32, I32]:
    """Return the vertices and the pieces of all parts together; see `decompose_part`."""
    parts, is_top = _connected_parts(finder, layers, arcs)
    graph, size = finder.graph, len(is_top)
    ground = Ground(
        graph_from_arcs(size, finder.tail[arcs], *(column[arcs] for column in graph[1:])),
        finder.junction,
        is_top,
        finder.drawing.dart_tail,
        np.zeros(size, np.int32),
        np.zeros(size, np.uint8),
        np.zeros(len(finder.rank), np.int32),
    )
    pieces = np.concatenate(list(_decompose_parts(ground, parts)))
    return np.concatenate([part.vertices for part in parts]), pieces


def _ancestors(parent: I32) -> tuple[I32, I32]:
    pieces, ancestors = [np.arange(len(parent))], [np.arange(len(parent))]
    while len(pieces[-1]):
        going_on = parent[ancestors[-1]] != NONE
        pieces.append(pieces[-1][going_on])
        ancestors.append(parent[ancestors[-1][going_on]])
    # In preorder, ascending is from the root down.
    return grouped(np.concatenate(pieces), np.concatenate(ancestors), len(parent))


def _exits(forest: Forest, tail: I32, head: I32) -> tuple[I32, I32]:
    """Find each piece's frame from the real arcs, given as places, and add its own paths."""
    higher, lower = np.minimum(tail, head), np.maximum(tail, head)
    if (lower >= forest.stop[forest.home[higher]]).any():
        raise AssertionError("an arc joins the two sides of a separator")
    first, entries = gather(forest.first_ancestor, forest.home[lower])
    piece, place = forest.ancestor[entries], higher[owners(first)]
    leaves_it = place < forest.start[piece]
    pieces = np.concatenate([piece[leaves_it], forest.home])
    path = owners(forest.first_place)
    return grouped(pieces, np.concatenate([path[place[leaves_it]], path]), len(forest.start))


def make_layered(finder: DartFinder, layers: Layers, arcs: Bools) -> LayeredGraphs:
    """Decompose the layered graphs that the arcs make up. There must be an arc."""
    vertices, pieces = cut_layered(finder, layers, arcs)
    start, stop = pieces[:, START].copy(), pieces[:, STOP].copy()
    home = owners(offsets(pieces[:, OWN_STOP] - start))
    home_of_vertex, place = np.full((2, len(finder.junction)), NONE, np.int32)
    home_of_vertex[vertices] = home
    vertex, along, first_place = directed_paths(layers, vertices, home_of_vertex)
    place[vertex] = np.arange(len(vertex))
    ancestors, unknown = _ancestors(pieces[:, PARENT]), np.empty(0, np.int32)
    forest = Forest(vertex, along, home, start, stop, *ancestors, unknown, unknown, first_place)
    first_exit, exits = _exits(forest, place[finder.tail[arcs]], place[finder.graph.head[arcs]])
    return LayeredGraphs(forest._replace(first_exit=first_exit, exit=exits), place.copy(), arcs)
