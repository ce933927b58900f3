"""Fundamental cycles of a spanning tree, found through the dual tree.

The edges that a spanning tree leaves out join the triangles into a tree of their own. Removing
one of them parts the triangles inside its fundamental cycle from those outside, so one pass over
the dual tree weighs every cycle.
"""

from typing import NamedTuple

import numpy as np

from oracle._arrays import I32, I64, U8
from oracle._heap import new_heap, pop, push
from oracle._jit import allocating_helper, helper
from oracle.planar.mesh import Mesh, around

ROOT = -1
OUTSIDE, INSIDE, ON_CYCLE = 0, 1, 2
_UNSEEN = -2
_LEAST_SHARE = 0.25  # Of the weight, on the lighter side of a balanced cycle.


class Tree(NamedTuple):
    """A spanning tree of a mesh's nodes."""

    root: int
    entry: I32  # per node, the half-edge from its parent, or ROOT
    depth: I64  # per node; never less than its parent's


class DualTree(NamedTuple):
    """A spanning tree of the triangles, rooted at one that touches the primal root."""

    order: I32  # the triangles, parents first
    door: I32  # per triangle, its half-edge that faces the parent, or ROOT


@allocating_helper
def cheapest_tree(mesh: Mesh, root: int, toll: I64) -> Tree:
    """Grow the tree whose branches pay the least toll for the nodes on them."""
    count = len(mesh.leaving)
    tree = Tree(root, np.full(count, _UNSEEN, np.int32), np.empty(count, np.int64))
    tree.entry[root], tree.depth[root] = ROOT, 0
    heap = new_heap(count)
    size = push(heap, 0, root, 0)
    while size > 0:
        node, size = pop(heap, size)
        half = mesh.leaving[node]
        while True:
            # A node's toll is the same from every side, so the first to find it is its parent.
            other = mesh.origin[mesh.opposite[half]]
            if tree.entry[other] == _UNSEEN:
                tree.entry[other] = half
                tree.depth[other] = tree.depth[node] + toll[other]
                size = push(heap, size, other, tree.depth[other])
            half = around(mesh, half)
            if half == mesh.leaving[node]:
                break
    return tree


@helper
def in_tree(mesh: Mesh, tree: Tree, half: int) -> bool:
    back = mesh.opposite[half]
    return bool(tree.entry[mesh.origin[back]] == half or tree.entry[mesh.origin[half]] == back)


@allocating_helper
def dual_tree(mesh: Mesh, tree: Tree) -> DualTree:
    count = len(mesh.origin) // 3
    dual = DualTree(np.empty(count, np.int32), np.full(count, _UNSEEN, np.int32))
    dual.order[0] = mesh.leaving[tree.root] // 3
    dual.door[dual.order[0]] = ROOT
    size = 1
    for index in range(count):
        for half in range(3 * dual.order[index], 3 * dual.order[index] + 3):
            back = mesh.opposite[half]
            if dual.door[back // 3] == _UNSEEN and not in_tree(mesh, tree, half):
                dual.door[back // 3] = back
                dual.order[size] = back // 3
                size += 1
    return dual


@helper
def _shallower(tree: Tree, node: int, other: int) -> int:
    return node if tree.depth[node] <= tree.depth[other] else other


@allocating_helper
def best_cycle(mesh: Mesh, tree: Tree, dual: DualTree, weight: I64, toll: I64) -> tuple[int, float]:
    """Return the triangle whose door closes the cheapest balanced cycle, and the cycle's score."""
    count = len(dual.order)
    enclosed, top = np.zeros(count, np.int64), np.empty(count, np.int32)
    total = 0
    for node in range(len(weight)):
        enclosed[mesh.leaving[node] // 3] += weight[node]
        total += weight[node]
    for triangle in range(count):
        side = _shallower(tree, mesh.origin[3 * triangle], mesh.origin[3 * triangle + 1])
        top[triangle] = _shallower(tree, side, mesh.origin[3 * triangle + 2])
    best, best_score = dual.order[count - 1], np.inf
    for index in range(count - 1, 0, -1):
        triangle = dual.order[index]
        half = dual.door[triangle]
        back = mesh.opposite[half]
        # The shallowest node that the cycle encloses is where its two branches meet.
        branches = tree.depth[mesh.origin[half]] + tree.depth[mesh.origin[back]]
        price = branches - 2 * tree.depth[top[triangle]] + toll[top[triangle]]
        score = _score(price, enclosed[triangle] / total)
        if score < best_score:
            best, best_score = triangle, score
        enclosed[back // 3] += enclosed[triangle]
        top[back // 3] = _shallower(tree, top[back // 3], top[triangle])
    return int(best), best_score


@helper
def _score(price: int, share: float) -> float:
    lighter = min(share, 1 - share)
    if lighter < _LEAST_SHARE:
        return 1e18 * (1 - lighter)  # Worse than any balanced cycle.
    return price / (share * (1 - share))


@allocating_helper
def sides_of(mesh: Mesh, tree: Tree, dual: DualTree, triangle: int) -> U8:
    """Return OUTSIDE, INSIDE or ON_CYCLE per node, for the cycle that a triangle's door closes."""
    inside = np.zeros(len(dual.order), np.uint8)
    for other in dual.order[1:]:
        inside[other] = other == triangle or inside[mesh.opposite[dual.door[other]] // 3] == 1
    side = np.empty(len(mesh.leaving), np.uint8)
    for node in range(len(side)):
        side[node] = inside[mesh.leaving[node] // 3]
    half = dual.door[triangle]
    node, other = mesh.origin[half], mesh.origin[mesh.opposite[half]]
    while node != other:
        if tree.entry[node] == ROOT or tree.depth[node] < tree.depth[other]:
            node, other = other, node
        side[node] = ON_CYCLE
        node = mesh.origin[tree.entry[node]]
    side[node] = ON_CYCLE
    return side
