"""Finds the segments that a pair of nodes or a way stands for.

A *segment* joins two consecutive points of an edge, in one direction: 2 x its first point runs
along the edge, and the next number runs back.
"""

from typing import NamedTuple

import numpy as np

from oracle.building.speeds.feeds import BACKWARD, FORWARD
from oracle.graph.streets import Streets
from oracle.kernels.arrays import I64, Ints, gather, offsets, owners

NO_NODE = -1


class RowSegments(NamedTuple):
    """Pairs of a row and a segment that it names, in the order of the rows."""

    row: Ints
    segment: I64


def _equal(keys: Ints, wanted: Ints) -> tuple[Ints, I64]:
    """Return each pair of an index into `wanted` and an index into `keys` with the same value."""
    order = np.argsort(keys, kind="stable")
    ascending = keys[order]
    start = ascending.searchsorted(wanted)
    first = offsets(ascending.searchsorted(wanted, side="right") - start)
    row = owners(first)
    return row, order[np.arange(first[-1]) + (start - first[:-1])[row]]


def node_indexes(streets: Streets, node_ids: I64) -> I64:
    index = np.minimum(streets.node_id.searchsorted(node_ids), len(streets.node_id) - 1)
    return np.where(streets.node_id[index] == node_ids, index, NO_NODE)


def segments_between(streets: Streets, from_node: I64, to_node: I64) -> RowSegments:
    """Take indexes of nodes, or NO_NODE."""
    is_named = np.zeros(len(streets.node_id) + 1, np.bool_)
    is_named[from_node] = is_named[to_node] = True
    at_point = is_named[streets.point_node]
    is_wanted = at_point[:-1] & at_point[1:]
    is_wanted[streets.first_point[1:-1] - 1] = False
    point = np.flatnonzero(is_wanted)
    one, other = streets.point_node[point].astype(np.int64), streets.point_node[point + 1]
    count = len(is_named)
    keys = np.column_stack([one * count + other, one + np.int64(count) * other]).ravel()
    is_known = (from_node != NO_NODE) & (to_node != NO_NODE)
    row, index = _equal(keys, np.where(is_known, from_node * count + to_node, -1))
    return RowSegments(row, 2 * point[index >> 1] + (index & 1))


def segments_of_ways(streets: Streets, way_id: I64, directions: I64) -> RowSegments:
    row, edge = _equal(streets.way_id, way_id)
    first, point = gather(streets.first_point, edge)
    row, point = np.delete(row[owners(first)], first[1:] - 1), np.delete(point, first[1:] - 1)
    is_meant = (directions[row, None] & np.array([FORWARD, BACKWARD])).ravel() != 0
    return RowSegments(
        row.repeat(2)[is_meant], (2 * point[:, None] + np.arange(2)).ravel()[is_meant]
    )


def legs_of(streets: Streets, segment: I64) -> I64:
    edge = streets.first_point.searchsorted((segment >> 1).astype(np.int32), side="right") - 1
    return np.asarray(2 * edge + (segment & 1))


def lengths_cm_of(streets: Streets, segment: I64) -> Ints:
    point = segment >> 1
    return np.asarray(streets.point_offset_cm[point + 1] - streets.point_offset_cm[point])
