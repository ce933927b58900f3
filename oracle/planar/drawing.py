"""Planarize: put a corner at each crossing, and order the lines around each corner.

The drawing is used to cut, never to measure. Joining roads where they cross would invent turns.
"""

from typing import NamedTuple

import numpy as np

from oracle.graph.boxes import (
    STACK_SIZE,
    Boxes,
    cover_run,
    empty_box,
    leaf_runs,
    leaves_meeting,
    run_segments,
)
from oracle.graph.geo import HALF_TURN, wrap
from oracle.graph.streets import Streets
from oracle.kernels.arrays import F64, I32, I64, Bools
from oracle.kernels.jit import helper, kernel


class _NudgedNodes(NamedTuple):
    """Node positions, nudged by millimetres so that no roads touch or overlap by coincidence."""

    x: F64
    y: F64


class Crossings(NamedTuple):
    """A position is a point's index plus the share of the segment that follows it."""

    position: F64  # per crossing, on each of its two edges
    from_right: Bools  # per crossing: whether the second edge comes from the right of the first


@helper
def _cross(
    streets: Streets, plane: _NudgedNodes, segment: int, other: int
) -> tuple[float, float, float]:
    """Return how far along each segment their lines meet, and their cross product or else 0."""
    a, b = streets.point_node[segment], streets.point_node[segment + 1]
    c, d = streets.point_node[other], streets.point_node[other + 1]
    ab_x, ab_y = wrap(plane.x[b] - plane.x[a]), plane.y[b] - plane.y[a]
    cd_x, cd_y = wrap(plane.x[d] - plane.x[c]), plane.y[d] - plane.y[c]
    ac_x, ac_y = wrap(plane.x[c] - plane.x[a]), plane.y[c] - plane.y[a]
    turn = ab_x * cd_y - ab_y * cd_x
    if turn == 0 or a in (c, d) or b in (c, d):
        return 0.0, 0.0, 0.0
    return (ac_x * cd_y - ac_y * cd_x) / turn, (ac_x * ab_y - ac_y * ab_x) / turn, turn


@helper
def _cross_runs(
    streets: Streets,
    plane: _NudgedNodes,
    boxes: Boxes,
    run: int,
    other: int,
    found: Crossings,
    count: int,
) -> int:
    start, stop = run_segments(streets, boxes, run)
    other_start, other_stop = run_segments(streets, boxes, other)
    for segment in range(start, stop):
        for later in range(max(other_start, segment + 1), other_stop):
            share, other_share, turn = _cross(streets, plane, segment, later)
            if 0 < share < 1 and 0 < other_share < 1:
                if count < len(found.from_right):
                    found.position[count, 0] = segment + share
                    found.position[count, 1] = later + other_share
                    found.from_right[count] = turn > 0
                count += 1
    return count


@kernel
def _find(
    streets: Streets, plane: _NudgedNodes, boxes: Boxes, drawn: Bools, found: Crossings
) -> int:
    """Record the crossings that fit into `found`, and count them all."""
    stack, box = np.empty(STACK_SIZE, np.int32), np.empty(4, np.int32)
    leaves = np.empty(len(boxes.box), np.int32)
    count = 0
    for run in range(len(boxes.run_edge)):
        if not drawn[boxes.run_edge[run]]:
            continue
        empty_box(box)
        cover_run(streets, boxes, run, box)
        for index in range(leaves_meeting(boxes, box, stack, leaves)):
            start, stop = leaf_runs(boxes, leaves[index])
            for other in range(start, stop):
                if drawn[boxes.run_edge[other]]:
                    count = _cross_runs(streets, plane, boxes, run, other, found, count)
    return count


def _find_crossings(streets: Streets, plane: _NudgedNodes, boxes: Boxes, drawn: Bools) -> Crossings:
    """Return the crossings among the edges that are marked as drawn."""
    room = len(drawn)
    while True:
        found = Crossings(np.empty((room, 2)), np.empty(room, np.bool_))
        count = _find(streets, plane, boxes, drawn, found)
        if count <= room:
            return Crossings(found.position[:count], found.from_right[:count])
        room = count


class Drawing(NamedTuple):
    """A plane graph. Its *corners* are the junctions, followed by the crossings.

    Of the edges between two junctions one is drawn, and loops are not. Crossings cut a drawn edge
    into *lines*, numbered in order from its tail. Line i has the *darts* 2i, which points the way
    of its edge, and 2i + 1, which points back.
    """

    junction_count: int
    corner_count: int
    edge_ends: I32  # per edge of the streets, drawn or not: its tail and head junctions
    line_edge: I32  # per line, ascending
    dart_tail: I32  # per dart, a corner
    rotation: I32  # all darts, sorted by tail and then anticlockwise


def _drawn_edges(edge_ends: I32) -> I64:
    low, high = edge_ends.min(axis=1).astype(np.int64), edge_ends.max(axis=1)
    chosen = np.unique((low << 32) + high, return_index=True)[1]
    return np.sort(chosen[low[chosen] != high[chosen]])


def _bearing(streets: Streets, plane: _NudgedNodes, point: I32, toward: I32) -> F64:
    a, b = streets.point_node[point], streets.point_node[toward]
    east = (plane.x[b] - plane.x[a] + HALF_TURN) % (2 * HALF_TURN) - HALF_TURN
    return np.asarray(np.arctan2(plane.y[b] - plane.y[a], east))


def planarize(streets: Streets, boxes: Boxes) -> Drawing:
    edge_ends = streets.leg_tail.reshape(-1, 2)
    junction_count = int(edge_ends.max()) + 1
    edges = _drawn_edges(edge_ends)
    drawn = np.zeros(len(edge_ends), np.bool_)
    drawn[edges] = True
    nudge = np.random.default_rng(0).uniform(-0.25, 0.25, (2, len(streets.node_id)))
    plane = _NudgedNodes(streets.lon_e7 + nudge[0], streets.lat_e7 + nudge[1])
    crossings = _find_crossings(streets, plane, boxes, drawn)
    corners = junction_count + np.arange(len(crossings.from_right))
    first, last = streets.first_point[edges], streets.first_point[edges + 1] - 1

    # Lines start at an edge's tail or a crossing, and end at a crossing or the edge's head.
    # Sorted by position, the i-th start and the i-th end belong to one line.
    positions = crossings.position.T.ravel()
    start_position = np.concatenate([first, positions])
    starts = np.argsort(start_position, kind="stable")
    ends = np.argsort(np.concatenate([positions, last]), kind="stable")
    start_corner = np.concatenate([edge_ends[edges, 0], corners, corners])[starts]
    end_corner = np.concatenate([corners, corners, edge_ends[edges, 1]])[ends]

    # Around a crossing only the order matters, so quarter turns stand in for bearings.
    ahead = np.concatenate([np.zeros(len(corners)), np.where(crossings.from_right, 1, 3)])
    start_bearing = np.concatenate([_bearing(streets, plane, first, first + 1), ahead])[starts]
    end_bearing = np.concatenate([(ahead + 2) % 4, _bearing(streets, plane, last, last - 1)])[ends]

    dart_tail = np.stack([start_corner, end_corner], axis=1).ravel().astype(np.int32)
    bearing = np.stack([start_bearing, end_bearing], axis=1).ravel()
    line_edge = np.searchsorted(streets.first_point, start_position[starts], side="right") - 1
    return Drawing(
        junction_count,
        junction_count + len(corners),
        edge_ends,
        line_edge.astype(np.int32),
        dart_tail,
        np.lexsort((bearing, dart_tail)).astype(np.int32),
    )


def renumbered(drawing: Drawing, new_junction: I32, streets: Streets) -> Drawing:
    """`streets` have the new numbers already."""
    crossings = np.arange(drawing.junction_count, drawing.corner_count, dtype=np.int32)
    dart_tail = np.concatenate([new_junction, crossings])[drawing.dart_tail]
    rotation = drawing.rotation[np.argsort(dart_tail[drawing.rotation], kind="stable")]
    edge_ends = streets.leg_tail.reshape(-1, 2)
    return drawing._replace(edge_ends=edge_ends, dart_tail=dart_tail, rotation=rotation)
