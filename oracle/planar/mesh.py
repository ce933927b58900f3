"""Triangulate a connected plane graph by putting a hub into each face."""

from typing import NamedTuple

import numpy as np

from oracle.kernels.arrays import I32
from oracle.kernels.jit import allocating_helper, helper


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
def following(half: int) -> int:
    """Return the next half-edge of the same triangle."""
    return half - 2 if half % 3 == 2 else half + 1


@helper
def around(mesh: Mesh, half: int) -> int:
    """Return the next half-edge with the same origin."""
    return following(mesh.opposite[half])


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
