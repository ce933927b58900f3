"""Triangulates a plane graph with a *hub* in each face, and finds its fundamental cycles.

The edges that a spanning tree leaves out join the triangles into a tree of their own. Removing
one of them splits the triangles inside its fundamental cycle from those outside, so one pass over
the dual tree weighs every cycle.
"""

from typing import NamedTuple

import numpy as np

from oracle.kernels.arrays import I32, I64, U8, Bools
from oracle.kernels.jit import allocating_helper, helper, wide

ROOT = -1
OUTSIDE, INSIDE, ON_CYCLE = 0, 1, 2
_UNSEEN = -2
_END = -1
_UNREACHED = 1 << 62
_LEAST_SHARE = 0.25  # Of the weight, on the lighter side of a balanced cycle.


class Mesh(NamedTuple):
    """A triangulation as half-edges. Its *nodes* are the corners, followed by the faces' hubs.

    The i-th dart given has triangle i, with three half-edges: 3i is the dart itself, 3i + 1 runs
    from its head to the hub, and 3i + 2 from the hub to its tail. Spokes carry no traffic.
    """

    corner: I32  # per node that is no hub, its corner in the drawing
    origin: I32  # per half-edge, a node
    opposite: I32  # per half-edge
    leaving: I32  # per node, one half-edge that starts there


@helper
def _following(half: int) -> int:
    """Return the next half-edge of the same triangle."""
    return half - 2 if half % 3 == 2 else half + 1


@helper
def _number_corners(dart_tail: I32, darts: I32, mesh: Mesh, turn: I32) -> int:
    """Give the darts' tails local numbers, and link each dart to the next around its tail."""
    count = 0
    for index in range(len(darts)):
        if index == 0 or dart_tail[darts[index]] != mesh.corner[count - 1]:
            mesh.corner[count] = dart_tail[darts[index]]
            mesh.leaving[count] = 3 * index
            count += 1
        else:
            turn[index - 1] = index
        turn[index] = mesh.leaving[count - 1] // 3
        mesh.origin[3 * index] = count - 1
    return count


@helper
def _add_hubs(mesh: Mesh, turn: I32, node_count: int) -> int:
    """Walk around each face and join its corners to a new node. Return the node count."""
    for start in range(len(turn)):
        if mesh.origin[3 * start + 2] >= 0:
            continue
        mesh.leaving[node_count] = 3 * start + 2
        dart = start
        while mesh.origin[3 * dart + 2] < 0:
            onward = turn[mesh.opposite[3 * dart] // 3]
            mesh.origin[3 * dart + 1] = mesh.origin[3 * onward]
            mesh.origin[3 * dart + 2] = node_count
            mesh.opposite[3 * dart + 1] = 3 * onward + 2
            mesh.opposite[3 * onward + 2] = 3 * dart + 1
            dart = onward
        node_count += 1
    return node_count


@allocating_helper
def triangulate(dart_tail: I32, darts: I32, local: I32) -> Mesh:
    """Triangulate the given darts, which are in rotation order and include each d ^ 1.

    `local` is scratch space per dart of the whole drawing; only the given darts' part is used.
    """
    count = len(darts)
    mesh = Mesh(
        np.empty(count, np.int32),
        np.full(3 * count, -1, np.int32),
        np.empty(3 * count, np.int32),
        np.empty(2 * count, np.int32),
    )
    for index in range(count):
        local[darts[index]] = index
    for index in range(count):
        mesh.opposite[3 * index] = 3 * local[darts[index] ^ 1]
    turn = np.empty(count, np.int32)
    corner_count = _number_corners(dart_tail, darts, mesh, turn)
    node_count = _add_hubs(mesh, turn, corner_count)
    return Mesh(mesh.corner[:corner_count], mesh.origin, mesh.opposite, mesh.leaving[:node_count])


class Tree(NamedTuple):
    """A spanning tree of a mesh's nodes."""

    root: int
    entry: I32  # per node, the half-edge from its parent, or ROOT
    depth: I64  # per node; never less than its parent's


class DualTree(NamedTuple):
    """A spanning tree of the triangles, rooted at one that touches the primal root."""

    order: I32  # the triangles, parents first
    parent_side: I32  # per triangle, its half-edge that faces the parent, or ROOT


class _Buckets(NamedTuple):
    """Dial's queue: a ring of first-in, first-out lists, one for each depth that can be waiting."""

    first: I32  # per bucket, an entry or _END
    last: I32
    node: I32  # per entry
    following: I32  # per entry


@helper
def _enqueue(buckets: _Buckets, entry: int, node: int, depth: int) -> int:
    bucket = depth & (len(buckets.first) - 1)
    buckets.node[entry], buckets.following[entry] = node, _END
    if buckets.first[bucket] == _END:
        buckets.first[bucket] = entry
    else:
        buckets.following[buckets.last[bucket]] = entry
    buckets.last[bucket] = entry
    return entry + 1


@helper
def _grow(mesh: Mesh, tree: Tree, toll: I64, is_free: Bools, buckets: _Buckets) -> None:
    entries, done, depth = _enqueue(buckets, wide(0), tree.root, wide(0)), 0, 0
    while done < entries:
        bucket = depth & (len(buckets.first) - 1)
        entry = buckets.first[bucket]
        if entry == _END:
            depth += 1
            continue
        node, buckets.first[bucket] = buckets.node[entry], buckets.following[entry]
        done += 1
        half = mesh.leaving[node]
        while tree.depth[node] == depth:  # Or else a better entry came out earlier.
            other = wide(mesh.origin[_following(half)])
            onward = depth + (0 if len(is_free) and is_free[half] else toll[other])
            if onward < tree.depth[other]:
                tree.entry[other], tree.depth[other] = half, onward
                entries = _enqueue(buckets, entries, other, onward)
            half = _following(mesh.opposite[half])  # The next one with the same origin.
            if half == mesh.leaving[node]:
                break


@allocating_helper
def cheapest_tree(mesh: Mesh, root: int, toll: I64, is_free: Bools) -> Tree:
    """Grow a shortest-path tree, in which entering a node costs its `toll`.

    A half-edge that `is_free` enters its node without paying. That array is empty if none is.
    """
    count, ring = len(mesh.leaving), 1
    tree = Tree(wide(root), np.full(count, ROOT, np.int32), np.full(count, _UNREACHED, np.int64))
    tree.depth[root] = 0
    for each in toll:
        while ring <= each:
            ring *= 2
    # A node is queued at most twice: at its toll, and again for free.
    lists, entries = np.full((2, ring), _END, np.int32), np.empty((2, 2 * count), np.int32)
    _grow(mesh, tree, toll, is_free, _Buckets(lists[0], lists[1], entries[0], entries[1]))
    return tree


@helper
def _in_tree(mesh: Mesh, tree: Tree, half: int) -> bool:
    back = mesh.opposite[half]
    return bool(tree.entry[mesh.origin[back]] == half or tree.entry[mesh.origin[half]] == back)


@allocating_helper
def dual_tree(mesh: Mesh, tree: Tree) -> DualTree:
    count = len(mesh.origin) // 3
    dual = DualTree(np.empty(count, np.int32), np.full(count, _UNSEEN, np.int32))
    dual.order[0] = mesh.leaving[tree.root] // 3
    dual.parent_side[dual.order[0]] = ROOT
    size = 1
    for index in range(count):
        for half in range(3 * dual.order[index], 3 * dual.order[index] + 3):
            back = mesh.opposite[half]
            if dual.parent_side[back // 3] == _UNSEEN and not _in_tree(mesh, tree, half):
                dual.parent_side[back // 3] = back
                dual.order[size] = back // 3
                size += 1
    return dual


@helper
def _shallower(tree: Tree, node: int, other: int) -> int:
    return node if tree.depth[node] <= tree.depth[other] else other


@allocating_helper
def best_cycle(mesh: Mesh, tree: Tree, dual: DualTree, weight: I64, toll: I64) -> tuple[int, float]:
    """Return the triangle whose parent side closes the cheapest balanced cycle, and its score."""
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
        half = dual.parent_side[triangle]
        back = mesh.opposite[half]
        # The cycle's two tree paths meet at the shallowest node that it encloses.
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
    """Return OUTSIDE, INSIDE or ON_CYCLE per node, for the cycle of a triangle's parent side."""
    inside = np.zeros(len(dual.order), np.uint8)
    for other in dual.order[1:]:
        inside[other] = (
            other == triangle or inside[mesh.opposite[dual.parent_side[other]] // 3] == 1
        )
    side = np.empty(len(mesh.leaving), np.uint8)
    for node in range(len(side)):
        side[node] = inside[mesh.leaving[node] // 3]
    half = dual.parent_side[triangle]
    node, other = mesh.origin[half], mesh.origin[mesh.opposite[half]]
    while node != other:
        if tree.entry[node] == ROOT or tree.depth[node] < tree.depth[other]:
            node, other = other, node
        side[node] = ON_CYCLE
        node = mesh.origin[tree.entry[node]]
    side[node] = ON_CYCLE
    return side
