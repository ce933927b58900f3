"""Find where roads cross without meeting: bridges, tunnels and ferry lines."""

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
from oracle.graph.geo import wrap
from oracle.graph.streets import Streets
from oracle.kernels.arrays import F64, Bools
from oracle.kernels.jit import helper, kernel


class NudgedNodes(NamedTuple):
    """Node positions, nudged by millimetres so that no roads touch or overlap by coincidence."""

    x: F64
    y: F64


class Crossings(NamedTuple):
    """A position is a point's index plus the share of the segment that follows it."""

    position: F64  # per crossing, on each of its two edges
    from_right: Bools  # per crossing: whether the second edge comes from the right of the first


def nudged(streets: Streets) -> NudgedNodes:
    nudge = np.random.default_rng(0).uniform(-0.25, 0.25, (2, len(streets.node_id)))
    return NudgedNodes(streets.lon_e7 + nudge[0], streets.lat_e7 + nudge[1])


@helper
def _cross(
    streets: Streets, plane: NudgedNodes, segment: int, other: int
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
    plane: NudgedNodes,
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
    streets: Streets, plane: NudgedNodes, boxes: Boxes, drawn: Bools, found: Crossings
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


def find_crossings(streets: Streets, plane: NudgedNodes, boxes: Boxes, drawn: Bools) -> Crossings:
    """Return the crossings among the edges that are marked as drawn."""
    room = len(drawn)
    while True:
        found = Crossings(np.empty((room, 2)), np.empty(room, np.bool_))
        count = _find(streets, plane, boxes, drawn, found)
        if count <= room:
            return Crossings(found.position[:count], found.from_right[:count])
        room = count
