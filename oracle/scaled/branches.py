"""The alpha-layered spanning tree, laid onto the triangulated drawing of a layered graph.

The paper contracts the earlier layers into the root. They all lie in one face, so that face's hub
plays the root here. On a plane map the tree is then the layered one, with the other hubs as
leaves. Bridges can hide a branch from the root; it is reached with the fewest other edges.
"""

import numpy as np

from oracle.kernels.arrays import Bools
from oracle.kernels.jit import allocating_helper
from oracle.planar.cycles import Mesh, Tree, cheapest_tree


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
