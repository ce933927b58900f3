"""The usable roads of a map, as flat arrays.

A *node* is OpenStreetMap's. An *edge* is a stretch of one way between two *junctions*, and its
*points* are its nodes in order, both ends included. A *leg* is an edge in one direction: leg
2 x edge runs from the edge's tail to its head, and leg 2 x edge + 1 runs back.
"""

from typing import NamedTuple

import numpy as np

from oracle.kernels.arrays import I32, I64, U8, Bools

CLOSED = -1  # The travel time of a leg that may not be used.
NAMELESS_NODE = -(2**62)  # Ids from here down stand for shape points whose source names no node.

# Bits of Streets.flags.
RESTRICTED = 1  # Private or destination-only: a trip may start or end here, but not pass through.
FERRY = 2  # Nothing snaps to it.
NO_FRONTAGE = 4  # A tunnel or motorway: a query point may be on it, but no facility opens onto it.
RESTRICTED_FORWARD = 8  # As RESTRICTED, but only for the leg from the edge's tail to its head.
RESTRICTED_BACKWARD = 16
BRIDGE = 32  # Above the ground: what lies beside it on the map may be far below.
SLIP_ROAD = 64  # A motorway's link, which may serve the services beside it.
TUNNEL = 128

# Most important first. Files store the index, so add new classes at the end.
ROAD_CLASSES = (
    "motorway",
    "trunk",
    "primary",
    "secondary",
    "ferry",
    "tertiary",
    "residential",
    "service",
    "path",
)


class Streets(NamedTuple):
    """The usable roads of one profile. Costs grow evenly along an edge.

    Junctions are numbered from 0 without gaps. A node that blocks the way, such as a bollard, is
    a separate junction for each edge that ends at it. Loops, parallel edges and edges of length 0
    are allowed. Every node is a point of some edge, and every edge has an open leg.
    """

    node_id: I64  # per node, strictly ascending
    lat_e7: I32  # per node, in 10^-7 degrees
    lon_e7: I32  # per node
    first_point: I32  # edge count + 1 offsets into the points; an edge has two points or more
    point_node: I32  # per point, an index into the nodes
    point_offset_cm: I32  # per point, along its edge from the tail
    leg_tail: I32  # per leg, the junction that it leaves; it arrives at leg_tail[leg ^ 1]
    leg_ms: I32  # per leg, with its share of junction and signal delays; or CLOSED
    way_id: I64  # per edge
    road_class: U8  # per edge, an index into ROAD_CLASSES
    flags: U8  # per edge


def edge_lengths_cm(streets: Streets) -> I32:
    return streets.point_offset_cm[streets.first_point[1:] - 1]


def restricted_legs(streets: Streets) -> Bools:
    """Return for each leg whether a trip may only start or end on it."""
    bits = np.array([RESTRICTED | RESTRICTED_FORWARD, RESTRICTED | RESTRICTED_BACKWARD], np.uint8)
    is_restricted: Bools = (streets.flags[:, None] & bits).ravel() != 0
    return is_restricted
