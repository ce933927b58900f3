"""Choose the junctions whose removal parts one connected piece."""

import numpy as np

from oracle.kernels.arrays import I32, I64, U8
from oracle.kernels.jit import allocating_helper, helper, kernel
from oracle.planar.cycles import (
    INSIDE,
    ON_CYCLE,
    OUTSIDE,
    best_cycle,
    cheapest_tree,
    dual_tree,
    sides_of,
)
from oracle.planar.drawing import Drawing
from oracle.planar.mesh import Mesh, triangulate

# What it costs to lead the cycle through a node, roughly in tenths of a separator vertex.
_VERTEX_TOLL = 10
_CROSSING_TOLL = 18  # Up to two roads are cut there, and each gives up an end.
_HUB_TOLL = 1


@allocating_helper
def _weigh_nodes(drawing: Drawing, mesh: Mesh, copies: I32) -> tuple[I64, I64]:
    weight = np.zeros(len(mesh.leaving), np.int64)
    toll = np.full(len(mesh.leaving), _HUB_TOLL, np.int64)
    for node, corner in enumerate(mesh.corner):
        if corner < drawing.junction_count:
            weight[node] = copies[corner]
            toll[node] = _VERTEX_TOLL * copies[corner]
        else:
            toll[node] = _CROSSING_TOLL
    return weight, toll


@allocating_helper
def _largest_face(mesh: Mesh) -> int:
    size = np.zeros(len(mesh.leaving), np.int64)
    largest = len(size) - 1
    for half in range(2, len(mesh.origin), 3):
        hub = mesh.origin[half]
        size[hub] += 1
        if size[hub] > size[largest]:
            largest = hub
    return largest


@kernel
def cut_by_cycle(
    drawing: Drawing, darts: I32, copies: I32, tries: int, local: I32, side: U8
) -> None:
    """Set each junction's side of the best fundamental cycle of a few trees.

    The first tree grows from the largest face, usually the sea or the map's rim. Later ones grow
    in turn from the far end of the best cycle so far, which can only shorten it, and from faces
    spread over the piece.
    """
    mesh = triangulate(drawing.dart_tail, darts, local)
    weight, toll = _weigh_nodes(drawing, mesh, copies)
    root = far_end = _largest_face(mesh)
    best_score = np.inf
    for attempt in range(tries):
        tree = cheapest_tree(mesh, root, toll, np.empty(0, np.bool_))
        dual = dual_tree(mesh, tree)
        triangle, score = best_cycle(mesh, tree, dual, weight, toll)
        if score < best_score:
            best_score = score
            far_end = mesh.origin[dual.parent_side[triangle]]
            sides = sides_of(mesh, tree, dual, triangle)
            for node, corner in enumerate(mesh.corner):
                if corner < drawing.junction_count:
                    side[corner] = sides[node]
        spread = int(attempt * 0.309 % 1 * len(darts))
        root = mesh.origin[3 * spread + 2] if root == far_end or attempt % 2 else far_end


@kernel
def cut_bridges(links: I32, copies: I32, side: U8, joins: I32) -> None:
    """Let each road that still joins the two sides give an end to the separator.

    It gives the end that has the most such roads for its size, so a hub goes and not all its
    neighbours. `joins` is scratch space per junction.
    """
    for link in range(len(links)):
        joins[links[link, 0]] = joins[links[link, 1]] = 0
    for link in range(len(links)):
        tail, head = links[link, 0], links[link, 1]
        if side[tail] + side[head] == OUTSIDE + INSIDE:
            joins[tail] += 1
            joins[head] += 1
    for link in range(len(links)):
        tail, head = links[link, 0], links[link, 1]
        if side[tail] + side[head] == OUTSIDE + INSIDE:
            takes_tail = joins[tail] * copies[head] >= joins[head] * copies[tail]
            side[tail if takes_tail else head] = ON_CYCLE


@helper
def _release(junctions: I32, links: I32, side: U8, needed: U8, to: int) -> None:
    for junction in junctions:
        needed[junction] = 0
    for link in range(len(links)):
        for end in range(2):
            if side[links[link, end]] == OUTSIDE + INSIDE - to:
                needed[links[link, 1 - end]] = 1
    for junction in junctions:
        if side[junction] == ON_CYCLE and not needed[junction]:
            side[junction] = to


@kernel
def release_needless(junctions: I32, links: I32, side: U8, needed: U8, lighter: int) -> None:
    """Move each separator junction that touches only one side onto that side."""
    _release(junctions, links, side, needed, lighter)
    _release(junctions, links, side, needed, OUTSIDE + INSIDE - lighter)
