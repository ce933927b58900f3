"""The recursive decomposition of a layered graph by fundamental cycles of its one spanning tree.

A piece is a subtree of the dual tree, with the vertices in it that no higher separator took.
Removing one dual edge parts it in two, and leaves a *hole* in each half.

The tree is laid onto the triangulated drawing. The paper contracts the earlier layers into its
root. They all lie in one face, so that face's hub plays the root here. On a plane map the tree is
then the layered one, with the other hubs as leaves. Bridges can hide a branch from the root; it is
reached with the fewest other edges.
"""

from typing import NamedTuple

import numpy as np

from oracle.graph.model import Graph
from oracle.kernels.arrays import I32, I64, U8, Bools
from oracle.kernels.heap import lower_bound
from oracle.kernels.jit import allocating_helper, helper, kernel, wide
from oracle.planar.cycles import (
    INSIDE,
    ON_CYCLE,
    OUTSIDE,
    ROOT,
    DualTree,
    Mesh,
    Tree,
    cheapest_tree,
    dual_tree,
    triangulate,
)
from oracle.scaled.model import NONE

LEAF_VERTICES = 4
MAX_HOLES = 4  # A piece with this many is cut so as to halve them, which keeps frames small.
START, OWN_STOP, STOP, PARENT, HOLES = range(5)


@allocating_helper
def _root_face(mesh: Mesh, is_top: Bools) -> int:
    """Return the hub of the face that touches the most tops."""
    touched = np.zeros(len(mesh.leaving), np.int64)
    latest = np.full(len(mesh.leaving), -1, np.int64)
    best = len(touched) - 1
    for half in range(0, len(mesh.origin), 3):  # The darts, which are sorted by tail.
        node, hub = mesh.origin[half], mesh.origin[half + 2]
        if is_top[node] and latest[hub] != node:
            latest[hub] = node
            touched[hub] += 1
            if touched[hub] > touched[best]:
                best = hub
    return best


@allocating_helper
def layered_tree(mesh: Mesh, is_top: Bools, descends: Bools) -> Tree:
    """Span the mesh. A node's depth is the number of edges above it that are not the layers' own.

    `is_top` marks the nodes whose parent is in an earlier layered graph, and `descends` the
    triangles whose dart leads from a parent to its child.
    """
    root = _root_face(mesh, is_top)
    is_own = np.empty(len(mesh.origin), np.bool_)
    for half in range(len(is_own)):
        if half % 3 == 0:
            is_own[half] = descends[half // 3]
        else:
            is_own[half] = mesh.origin[half] == root and is_top[mesh.origin[mesh.opposite[half]]]
    return cheapest_tree(mesh, root, np.full(len(mesh.leaving), 1, np.int64), is_own)


class Part(NamedTuple):
    """One connected part of a layered graph, and its drawing."""

    vertices: I32  # The decomposition sorts these: a piece's separator, then its two children.
    darts: I32  # in rotation order
    descends: Bools  # per dart; see `layered_tree`


class Ground(NamedTuple):
    """What the parts of a set of layered graphs share."""

    graph: Graph
    junction: I32  # per vertex
    is_top: Bools  # per vertex; see `layered_tree`
    dart_tail: I32
    node: I32  # scratch per vertex: its node in the mesh
    side: U8  # scratch per vertex
    local: I32  # scratch per dart


class _Plane(NamedTuple):
    mesh: Mesh
    tree: Tree
    dual: DualTree  # The decomposition sorts its order, so that a piece's triangles are a range.
    taken: Bools  # per node: whether it lies on a cycle already
    holes: I64  # per triangle, how many of its dual edges were removed
    weight: I64  # scratch per triangle
    side: U8  # scratch per triangle


@allocating_helper
def _lay_out(ground: Ground, part: Part) -> _Plane:
    mesh = triangulate(ground.dart_tail, part.darts, ground.local)
    is_top = np.zeros(len(mesh.leaving), np.bool_)
    for vertex in part.vertices:
        node = lower_bound(mesh.corner, 0, len(mesh.corner), ground.junction[vertex])
        ground.node[vertex] = node
        is_top[node] |= ground.is_top[vertex]
    tree, count = layered_tree(mesh, is_top, part.descends), len(part.darts)
    taken, side = np.zeros(len(is_top), np.bool_), np.zeros(count, np.uint8)
    holes, weight = np.zeros(count, np.int64), np.zeros(count, np.int64)
    return _Plane(mesh, tree, dual_tree(mesh, tree), taken, holes, weight, side)


@helper
def _above(plane: _Plane, triangle: int) -> int:
    return wide(plane.mesh.opposite[plane.dual.parent_side[triangle]] // 3)


@helper
def _weigh(plane: _Plane, ground: Ground, triangles: I32, vertices: I32) -> tuple[int, int]:
    """Put weight on the holes if they are many, or else on the vertices. Return both totals."""
    holes = 0
    for triangle in triangles:
        holes += plane.holes[triangle]
    for triangle in triangles:
        plane.weight[triangle] = plane.holes[triangle] if holes >= MAX_HOLES else 0
    if holes >= MAX_HOLES:
        return holes, holes
    for vertex in vertices:
        plane.weight[plane.mesh.leaving[ground.node[vertex]] // 3] += 1
    return holes, len(vertices)


@helper
def _balanced_cut(plane: _Plane, triangles: I32, total: int) -> int:
    """Return the triangle whose dual edge parts the weight most evenly, or NONE if none does."""
    best, most = NONE, 0
    for index in range(len(triangles) - 1, 0, -1):
        triangle = wide(triangles[index])
        lighter = min(plane.weight[triangle], total - plane.weight[triangle])
        if lighter > most:
            best, most = triangle, lighter
        plane.weight[_above(plane, triangle)] += plane.weight[triangle]
    return best


@helper
def _take_cycle(plane: _Plane, triangles: I32, cut: int) -> None:
    """Take the cycle's two branches, reduced to what no higher cycle has, and mark its sides."""
    mesh, parent_side = plane.mesh, plane.dual.parent_side[cut]
    for node in (mesh.origin[parent_side], mesh.origin[mesh.opposite[parent_side]]):
        while not plane.taken[node] and plane.tree.entry[node] != ROOT:
            plane.taken[node] = True
            node = mesh.origin[plane.tree.entry[node]]
    plane.side[triangles[0]] = OUTSIDE
    for triangle in triangles[1:]:
        plane.side[triangle] = INSIDE if triangle == cut else plane.side[_above(plane, triangle)]
    plane.holes[cut] += 1
    plane.holes[_above(plane, cut)] += 1


@helper
def _separate(plane: _Plane, ground: Ground, vertices: I32) -> None:
    """Give the vertices their sides. A bridge over the cycle gives an end to the separator."""
    graph, side = ground.graph, ground.side
    for vertex in vertices:
        node = ground.node[vertex]
        side[vertex] = ON_CYCLE if plane.taken[node] else plane.side[plane.mesh.leaving[node] // 3]
    for vertex in vertices:
        for arc in range(graph.first_out[vertex], graph.first_out[vertex + 1]):
            if side[vertex] + side[graph.head[arc]] == OUTSIDE + INSIDE:
                side[vertex] = ON_CYCLE


@helper
def _sort_by_side(items: I32, side: U8, spare: I32) -> tuple[int, int]:
    """Sort stably into cycle, outside and inside. Return where the last two start."""
    count = outside = inside = 0
    for wanted in (ON_CYCLE, OUTSIDE, INSIDE):
        outside, inside = inside, count
        for item in items:
            if side[item] == wanted:
                spare[count] = item
                count += 1
    for index in range(count):
        items[index] = spare[index]
    return outside, inside


@kernel
def decompose_part(ground: Ground, part: Part) -> I32:
    """Return the pieces in preorder, as rows of START, OWN_STOP, STOP, PARENT and HOLES.

    The first three index `part.vertices`. A leaf's separator is all of it.
    """
    plane = _lay_out(ground, part)
    spare = np.empty(max(len(part.vertices), len(part.darts)), np.int32)
    pieces, count = np.empty((2 * len(part.vertices), 5), np.int32), 0
    waiting = [(0, len(part.vertices), 0, len(part.darts), NONE)]
    while waiting:
        start, stop, low, high, parent = waiting.pop()
        vertices, triangles = part.vertices[start:stop], plane.dual.order[low:high]
        holes, total = _weigh(plane, ground, triangles, vertices)
        cut = _balanced_cut(plane, triangles, total) if stop - start > LEAF_VERTICES else NONE
        outside, inside, middle = stop - start, stop - start, high - low
        if cut != NONE:
            _take_cycle(plane, triangles, cut)
            _separate(plane, ground, vertices)
            outside, inside = _sort_by_side(vertices, ground.side, spare)
            middle = _sort_by_side(triangles, plane.side, spare)[1]
        if outside > 0 or 0 < inside < stop - start:  # Otherwise only empty faces were cut off.
            for column, value in enumerate((start, start + outside, stop, parent, holes)):
                pieces[count, column] = value
            parent, count = count, count + 1
        if start + inside < stop:
            waiting.append((start + inside, stop, low + middle, high, parent))
        if outside < inside:
            waiting.append((start + outside, start + inside, low, low + middle, parent))
    return pieces[:count]
