"""A tree of bounding boxes over the roads, for snapping, viewports and finding crossings."""

from typing import NamedTuple

import numpy as np

from oracle.graph.geo import HALF_TURN
from oracle.graph.streets import Streets
from oracle.kernels.arrays import I32, I64, U8, offsets, owners
from oracle.kernels.jit import helper, kernel, wide

SEGMENTS_PER_RUN = 8
RUNS_PER_LEAF = 8
STACK_SIZE = 64  # Enough for a depth-first walk of any tree that 32-bit indexes allow.
WEST, SOUTH, EAST, NORTH = range(4)
STEPS = 255  # across a leaf's box


class Boxes(NamedTuple):
    """Edges are cut into short runs of segments, and the runs sorted along a Hilbert curve.

    Node 1 is the root and node n has the children 2n and 2n + 1; the second half are leaves.
    A box with a segment across longitude 180 spans all longitudes.
    """

    box: I32  # per node: west, south, east, north
    run_edge: I32
    run_point: I32  # the run's first point
    run_box: U8  # per run, a box that holds it, in STEPS from its leaf's south-west corner


@helper
def is_leaf(boxes: Boxes, node: int) -> bool:
    return 2 * node >= len(boxes.box)


@helper
def leaf_runs(boxes: Boxes, node: int) -> tuple[int, int]:
    """Return the range of a leaf's runs. The leftmost leaf is the one at a power of two."""
    leaf_count = len(boxes.box) // 2
    leftmost = 1
    while leftmost < leaf_count:
        leftmost *= 2
    rank = node - leftmost if node >= leftmost else node - leftmost + leaf_count
    return rank * RUNS_PER_LEAF, min((rank + 1) * RUNS_PER_LEAF, len(boxes.run_edge))


@helper
def run_segments(streets: Streets, boxes: Boxes, run: int) -> tuple[int, int]:
    """Return the range of a run's segments. Segment p joins the points p and p + 1."""
    start = boxes.run_point[run]
    return start, min(start + SEGMENTS_PER_RUN, streets.first_point[boxes.run_edge[run] + 1] - 1)


@helper
def cover_run(streets: Streets, boxes: Boxes, run: int, box: I32) -> None:
    """Grow a box until it holds a run."""
    start, stop = run_segments(streets, boxes, run)
    previous_lon = float(streets.lon_e7[streets.point_node[start]])
    for point in range(start, stop + 1):
        node = streets.point_node[point]
        lat, lon = streets.lat_e7[node], streets.lon_e7[node]
        box[WEST], box[EAST] = min(box[WEST], lon), max(box[EAST], lon)
        box[SOUTH], box[NORTH] = min(box[SOUTH], lat), max(box[NORTH], lat)
        if abs(float(lon) - previous_lon) > HALF_TURN:
            box[WEST], box[EAST] = -int(HALF_TURN), int(HALF_TURN)
        previous_lon = float(lon)


@helper
def empty_box(box: I32) -> None:
    box[WEST] = box[SOUTH] = int(HALF_TURN)
    box[EAST] = box[NORTH] = -int(HALF_TURN)


@helper
def overlap(box: I32, other: I32) -> bool:
    return bool(
        box[WEST] <= other[EAST]
        and other[WEST] <= box[EAST]
        and box[SOUTH] <= other[NORTH]
        and other[SOUTH] <= box[NORTH]
    )


@helper
def leaves_meeting(boxes: Boxes, box: I32, stack: I32, leaves: I32) -> int:
    """List the leaves whose boxes meet a box, and return how many there are."""
    stack[0] = 1
    size, count = 1, 0
    while size > 0:
        size -= 1
        node = stack[size]
        if not overlap(boxes.box[node], box):
            continue
        if is_leaf(boxes, node):
            leaves[count] = node
            count += 1
        else:
            stack[size], stack[size + 1] = 2 * node, 2 * node + 1
            size += 2
    return count


@kernel
def _edges_meeting(streets: Streets, boxes: Boxes, box: I32) -> I64:
    leaves, around = np.empty(len(boxes.box), np.int32), np.empty(4, np.int32)
    leaf_count = leaves_meeting(boxes, box, np.empty(STACK_SIZE, np.int32), leaves)
    edges, count = np.empty(leaf_count * RUNS_PER_LEAF, np.int64), 0
    for leaf in leaves[:leaf_count]:
        start, stop = leaf_runs(boxes, leaf)
        for run in range(start, stop):
            empty_box(around)
            cover_run(streets, boxes, run, around)
            if overlap(around, box):
                edges[count] = boxes.run_edge[run]
                count += 1
    return edges[:count]


def edges_meeting(streets: Streets, boxes: Boxes, parts: list[I32]) -> I64:
    """Return, ascending, the edges with a run whose box meets one of the given boxes."""
    return np.unique(np.concatenate([_edges_meeting(streets, boxes, box) for box in parts]))


@helper
def _hilbert_index(x: int, y: int) -> int:
    index = 0
    for bit in range(30, -1, -1):
        right, up = (x >> bit) & 1, (y >> bit) & 1
        index = 4 * index + ((3 * right) ^ up)
        if up == 0:
            x, y = (~y, ~x) if right else (y, x)
    return index


@kernel
def _hilbert_indexes(x: I64, y: I64) -> I64:
    indexes = np.empty(len(x), np.int64)
    for item in range(len(x)):
        indexes[item] = _hilbert_index(x[item], y[item])
    return indexes


@helper
def _fill_run_box(streets: Streets, boxes: Boxes, leaf: int, run: int, exact: I32) -> None:
    """Round outward. Snapping can then pass over most runs without fetching their points."""
    empty_box(exact)
    cover_run(streets, boxes, run, exact)
    for low, high in ((WEST, EAST), (SOUTH, NORTH)):
        corner = wide(boxes.box[leaf, low])
        size = max(wide(boxes.box[leaf, high]) - corner, 1)
        boxes.run_box[run, low] = (wide(exact[low]) - corner) * STEPS // size
        boxes.run_box[run, high] = -((corner - wide(exact[high])) * STEPS // size)


@kernel
def _fill_boxes(streets: Streets, boxes: Boxes) -> None:
    box, scratch = boxes.box, np.empty(4, np.int32)
    for node in range(len(box) - 1, 0, -1):
        empty_box(box[node])
        if is_leaf(boxes, node):
            start, stop = leaf_runs(boxes, node)
            for run in range(start, stop):
                cover_run(streets, boxes, run, box[node])
            for run in range(start, stop):
                _fill_run_box(streets, boxes, node, run, scratch)
        else:
            for side in (WEST, SOUTH):
                box[node, side] = min(box[2 * node, side], box[2 * node + 1, side])
            for side in (EAST, NORTH):
                box[node, side] = max(box[2 * node, side], box[2 * node + 1, side])


def build_boxes(streets: Streets) -> Boxes:
    segment_count = np.diff(streets.first_point) - 1
    first_run = offsets(-(-segment_count // SEGMENTS_PER_RUN))
    edge = owners(first_run)
    point = streets.first_point[edge] + SEGMENTS_PER_RUN * (np.arange(len(edge)) - first_run[edge])
    last = np.minimum(point + SEGMENTS_PER_RUN, streets.first_point[edge + 1] - 1)
    ends = streets.point_node[np.stack([point, last])]
    x, y = (
        (degrees[ends].sum(axis=0, dtype=np.int64) + 2 * int(HALF_TURN)) // 4
        for degrees in (streets.lon_e7, streets.lat_e7)
    )
    order = np.argsort(_hilbert_indexes(x, y), kind="stable")
    leaf_count = -(-len(order) // RUNS_PER_LEAF)
    boxes = Boxes(
        np.zeros((2 * leaf_count, 4), np.int32),
        edge[order],
        point[order].astype(np.int32),
        np.zeros((len(order), 4), np.uint8),
    )
    _fill_boxes(streets, boxes)
    return boxes
