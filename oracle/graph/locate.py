"""From node ids and coordinates to places on the streets."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from oracle.graph.boxes import STACK_SIZE, Boxes
from oracle.graph.geo import E7
from oracle.graph.network import Network
from oracle.graph.snap import (
    NO_EDGE,
    SOUND,
    Spot,
    Usable,
    coordinates_at,
    nearest_spot,
    sounder_spot,
)
from oracle.graph.streets import FERRY, NO_FRONTAGE, Streets
from oracle.kernels.arrays import F64, I32, I64, U8
from oracle.kernels.heap import lower_bound
from oracle.kernels.jit import helper, kernel, wide

LAT, LON, SNAP_M, DOUBTFUL = range(4)
_NEXT_DOOR_M = 50.0
_OUT_OF_A_TRAP_M = 250.0
_ON_THE_ROAD_M = 0.5


class Rule(IntEnum):
    """How coordinates choose their road."""

    NEAREST = 0
    SOUNDER = 1  # The alternative to a doubtful nearest road, if there is one.
    VEHICLE = 2  # Both.
    FACILITY = 3  # Both, among the roads that a building can open onto.


class Places(NamedTuple):
    """Place p lies at all the spots from first[p] to first[p + 1]; with none it is off the map."""

    first: I32
    edge: I32
    position: F64  # as in Spot


def place_at(edge: int, position: float) -> Places:
    return Places(np.array([0, 1], np.int32), np.array([edge], np.int32), np.array([position]))


class Located(NamedTuple):
    places: Places
    # Per place: the LAT, LON and SNAP_M of its first spot, and whether its road is DOUBTFUL, which
    # is to say that it leads almost nowhere in the direction asked.
    where: F64


@helper
def _points_of_node(streets: Streets, node_points: I32, node_id: int) -> tuple[int, int]:
    start, stop = 0, len(node_points)
    while start < stop:
        middle = (start + stop) >> 1
        if streets.node_id[streets.point_node[node_points[middle]]] < node_id:
            start = middle + 1
        else:
            stop = middle
    while stop < len(node_points):
        if streets.node_id[streets.point_node[node_points[stop]]] != node_id:
            break
        stop += 1
    return start, stop


@helper
def _walk_m(reach_class: U8, column: int, rule: int, nearest: Spot) -> float:
    if rule == Rule.FACILITY.value:
        return _NEXT_DOOR_M if nearest.snap_m > _ON_THE_ROAD_M else 0.0
    return _NEXT_DOOR_M if reach_class[nearest.edge, column] else _OUT_OF_A_TRAP_M


@helper
def _snap(
    streets: Streets,
    boxes: Boxes,
    reach_class: U8,
    column: int,
    rule: int,
    lat: float,
    lon: float,
    max_m: float,
    stack: I32,
) -> tuple[Spot, Spot]:
    nothing = nearest = sounder = Spot(NO_EDGE, 0.0, 0.0)
    usable = Usable(FERRY, column, 0)
    # A facility makes do with a motorway or a tunnel only where there is no street.
    for banned in (FERRY | NO_FRONTAGE, FERRY):
        if nearest.edge == NO_EDGE and (banned == FERRY or rule == Rule.FACILITY.value):
            usable = Usable(banned, column, 0)
            nearest = nearest_spot(streets, boxes, reach_class, usable, lat, lon, max_m, stack)
    if nearest.edge != NO_EDGE and rule != Rule.NEAREST.value:
        walk_m = _walk_m(reach_class, column, rule, nearest)
        sounder = sounder_spot(
            streets, boxes, reach_class, usable, lat, lon, max_m, stack, nearest, walk_m
        )
    return (sounder, nothing) if rule == Rule.SOUNDER.value else (nearest, sounder)


class Locator(NamedTuple):
    """All that is needed to place a point."""

    streets: Streets
    boxes: Boxes
    node_points: I32
    reach_class: U8


def locator_of(network: Network) -> Locator:
    return Locator(
        network.streets, network.boxes, network.node_points, network.junctions.reach_class
    )


@helper
def place_point(
    locator: Locator,
    point: tuple[int, float, float],
    column: int,
    rule: int,
    max_m: float,
    stack: I32,
    edge: I32,
    position: F64,
    where: F64,
) -> int:
    """Write the spots of one (node, lat, lon) that fit, and a row of `Located.where`. Count all."""
    streets, (node, lat, lon), count = locator.streets, point, 0
    where[SNAP_M] = where[DOUBTFUL] = 0
    if math.isnan(lat):
        start, stop = _points_of_node(streets, locator.node_points, node)
        count = stop - start
        for index in range(min(count, len(edge))):
            at = locator.node_points[start + index]
            after = lower_bound(streets.first_point, 0, len(streets.first_point), wide(at) + 1)
            edge[index], position[index] = after - 1, at
    else:
        spots = _snap(
            streets,
            locator.boxes,
            locator.reach_class,
            column,
            rule,
            lat * E7,
            lon * E7,
            max_m,
            stack,
        )
        for spot in spots:
            if spot.edge != NO_EDGE:
                edge[count], position[count] = spot.edge, spot.position
                count += 1
        where[SNAP_M] = spots[0].snap_m
        where[DOUBTFUL] = count > 0 and locator.reach_class[spots[0].edge, column] < SOUND
    if count > 0:
        lat, lon = coordinates_at(streets, position[0])
        where[LAT], where[LON] = np.rint(lat) / E7, np.rint(lon) / E7
        where[SNAP_M] = np.rint(100 * where[SNAP_M]) / 100
    return count


@kernel
def _locate(
    locator: Locator, nodes: I64, degrees: F64, column: int, rule: int, max_m: float
) -> tuple[I32, I32, F64, F64]:
    room = 2 * len(nodes)
    for place in range(len(nodes)):
        if math.isnan(degrees[place, LAT]):
            start, stop = _points_of_node(locator.streets, locator.node_points, nodes[place])
            room += stop - start
    first, where = np.zeros(len(nodes) + 1, np.int32), np.zeros((len(nodes), 4))
    edge, position = np.empty(room, np.int32), np.empty(room)
    stack = np.empty(STACK_SIZE, np.int32)
    count = 0
    for place in range(len(nodes)):
        point = nodes[place], degrees[place, LAT], degrees[place, LON]
        count += place_point(
            locator, point, column, rule, max_m, stack, edge[count:], position[count:], where[place]
        )
        first[place + 1] = count
    return first, edge[:count], position[:count], where


def locate(
    network: Network, nodes: I64, degrees: F64, *, departing: bool, rule: Rule, max_snap_m: float
) -> Located:
    """Place each row of `degrees`, a latitude and a longitude, or its node where those are NaN."""
    first, edge, position, where = _locate(
        locator_of(network), nodes, degrees, int(departing), int(rule), float(max_snap_m)
    )
    return Located(Places(first, edge, position), where)


def index_nodes(streets: Streets) -> I32:
    """Compute `Network.node_points`."""
    junction = np.full(len(streets.point_node), -1, np.int64)
    junction[streets.first_point[:-1]] = streets.leg_tail[0::2]
    junction[streets.first_point[1:] - 1] = streets.leg_tail[1::2]
    keys = (streets.point_node.astype(np.int64) << 32) + junction + 1
    return np.unique(keys, return_index=True)[1].astype(np.int32)
