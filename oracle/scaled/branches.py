"""The alpha-layered spanning tree, laid onto the triangulated drawing of a layered graph.

The paper contracts the earlier layers into the root. They all lie in one face, so that face's hub
plays the root here. On a plane map the tree is then the layered one, with the other hubs as
leaves. Bridges can hide a branch from the root; it is reached with the fewest other edges.
"""

import numpy as np

from oracle._arrays import Bools
from oracle._heap import new_heap, pop, push
from oracle._jit import allocating_helper
from oracle.planar.cycles import ROOT, Tree
from oracle.planar.mesh import Mesh, around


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
    count, root = len(mesh.leaving), _root_face(mesh, is_top)
    tree = Tree(root, np.full(count, ROOT, np.int32), np.full(count, count, np.int64))
    tree.depth[root] = 0
    heap = new_heap(count)
    size = push(heap, 0, root, 0)
    while size > 0:
        node, size = pop(heap, size)
        half = mesh.leaving[node]
        while True:
            other = mesh.origin[mesh.opposite[half]]
            own = descends[half // 3] if half % 3 == 0 else node == root and is_top[other]
            depth = tree.depth[node] + (0 if own else 1)
            if depth < tree.depth[other]:
                tree.entry[other], tree.depth[other] = half, depth
                size = push(heap, size, other, depth)
            half = around(mesh, half)
            if half == mesh.leaving[node]:
                break
    return tree
