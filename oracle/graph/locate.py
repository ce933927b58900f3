"""From node ids and coordinates to places on the streets.

Coordinates go to their nearest road. That road is *doubtful* if it leads almost nowhere in the
direction of travel, as an unconnected car park or a one-way trap does. The point then also gets a
*standby*: a second place, on a better connected road nearby. `oracle.graph.rank` chooses between
the two. An emergency vehicle's own roads can hide the road that a car would take, so their standby
is sought from that one. A heading moves a place to the nearest road that can be driven that way.
"""

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oracle.graph.boxes import STACK_SIZE
from oracle.graph.geo import E7
from oracle.graph.model import NO_LEG, Network
from oracle.graph.snap import (
    FURTHER_M,
    LEAST_SIZE,
    LOOSE,
    NO_EDGE,
    SOUND,
    Fix,
    Spot,
    Usable,
    coordinates_at,
    fitting_spot,
    nearest_spot,
    off_junction,
    sounder_spot,
)
from oracle.graph.streets import FERRY, NO_FRONTAGE, Streets
from oracle.kernels.arrays import F64, I32, U8, read_only
from oracle.kernels.handles import Handle
from oracle.kernels.heap import lower_bound
from oracle.kernels.jit import helper, kernel, wide

# A point is a node if its `lat` is NaN. `heading` is in degrees clockwise from north, or NaN, and
# `spread` is how many degrees a road may be off it.
POINT = np.dtype([("node", "i8"), *((name, "f8") for name in ("lat", "lon", "heading", "spread"))])
PointRows = NDArray[Any]  # of POINT, and read-only
HEADING_SPREAD = 60.0

# The columns of `Located.where`. The first three are NaN for a place that is off the map.
LAT, LON, SNAP_M = range(3)
FACING = 3  # The leg that fits the heading, NO_LEG without a heading, or MISFIT.
STANDBY = 4  # The index of the place's standby, or its own index if it has none.
WHERE_COLUMNS = 5
MISFIT = -2  # No road nearby fits the heading, so the place stays on the nearest.

_NEXT_DOOR_M = 50.0
_OUT_OF_A_TRAP_M = 250.0
_ON_THE_ROAD_M = 0.5


class Rule(IntEnum):
    """What coordinates do when their nearest road is doubtful."""

    POINT = 0  # They keep it, and get a standby.
    STANDBY = 1  # They take only the better connected road, if there is one.
    VEHICLE = 2  # They lie on both.
    FACILITY = 3  # They lie on both, among the roads that a building can open onto.
    UNHEADED = 4  # As POINT, but headings are ignored.


class Places(NamedTuple):
    """Place p lies at all the spots from first[p] to first[p + 1]; with none it is off the map."""

    first: I32
    edge: I32
    position: F64  # as in Spot


class Located(NamedTuple):
    """A place for each point, followed by the standbys."""

    places: Places
    where: F64  # a row per place


def point_rows(node: Any, lat: F64, lon: F64, heading: F64 | None = None) -> PointRows:
    rows = np.empty(len(lat), POINT)
    rows["node"], rows["lat"], rows["lon"], rows["spread"] = node, lat, lon, HEADING_SPREAD
    rows["heading"] = np.nan if heading is None else heading
    return read_only(rows)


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
    network: Network, column: int, rule: int, lat: float, lon: float, max_m: float, stack: I32
) -> tuple[Spot, Spot]:
    """Return the spots that a rule gives. Either may have NO_EDGE."""
    streets, boxes, reach_class = network.streets, network.boxes, network.junctions.reach_class
    nothing = nearest = sounder = Spot(NO_EDGE, 0.0, 0.0)
    usable = Usable(FERRY, column, 0)
    # A facility makes do with a motorway or a tunnel only where there is no street.
    for banned in (FERRY | NO_FRONTAGE, FERRY):
        if nearest.edge == NO_EDGE and (banned == FERRY or rule == Rule.FACILITY.value):
            usable = Usable(banned, column, 0)
            nearest = nearest_spot(streets, boxes, reach_class, usable, lat, lon, max_m, stack)
    if nearest.edge != NO_EDGE and rule != Rule.POINT.value:
        own, grade = nearest, reach_class[nearest.edge, column]
        if grade == LOOSE or (0 < grade < LEAST_SIZE and rule == Rule.STANDBY.value):
            joined = Usable(usable.banned_flags, column, LEAST_SIZE)
            own = sounder = nearest_spot(
                streets, boxes, reach_class, joined, lat, lon, max_m, stack
            )
        if own.edge != NO_EDGE:
            walk_m = _walk_m(reach_class, column, rule, own)
            spot = sounder_spot(
                streets, boxes, reach_class, usable, lat, lon, max_m, stack, own, walk_m
            )
            sounder = sounder if spot.edge == NO_EDGE else spot
    return (sounder, nothing) if rule == Rule.STANDBY.value else (nearest, sounder)


@helper
def _spots_of_node(network: Network, node: int, edge: I32, position: F64) -> int:
    """Write a node's spots, of which a barrier has one on each side. Return how many there are."""
    first_point = network.streets.first_point
    start, stop = _points_of_node(network.streets, network.node_points, node)
    for index, at in enumerate(network.node_points[start:stop]):
        edge[index] = lower_bound(first_point, 0, len(first_point), wide(at) + 1) - 1
        position[index] = at
    return stop - start


@helper
def _describe(streets: Streets, position: float, snap_m: float, where: F64) -> None:
    lat, lon = coordinates_at(streets, position)
    where[LAT], where[LON] = np.rint(lat) / E7, np.rint(lon) / E7
    where[SNAP_M] = np.rint(100 * snap_m) / 100


class _Work(NamedTuple):
    """What all the points of one call share."""

    departing: bool
    has_headings: bool
    max_m: float
    stack: I32  # scratch space
    leaves: I32  # scratch space, for headings


@helper
def _face(network: Network, point: Any, work: _Work, where: F64) -> tuple[int, Spot]:
    """Find the leg that fits a point's heading, not much further away than its place is."""
    lat, lon, further_m = point["lat"], point["lon"], FURTHER_M
    if math.isnan(lat):
        lat, lon, further_m = where[LAT], where[LON], 0.0
    heading, spread = math.radians(point["heading"]), math.radians(point["spread"])
    fix = Fix(lat * E7, lon * E7, heading, spread, work.departing)
    reach_m = min(where[SNAP_M] + further_m, work.max_m) + 0.1
    return fitting_spot(network.streets, network.boxes, fix, reach_m, work.stack, work.leaves)


@helper
def _place(
    network: Network, point: Any, rule: int, work: _Work, edge: I32, position: F64, where: F64
) -> tuple[int, bool]:
    """Write one point's spots and its row. Return their number, and if its road is doubtful."""
    column, count, snap_m, is_doubtful = wide(work.departing), 0, 0.0, False
    if math.isnan(point["lat"]):
        count = _spots_of_node(network, point["node"], edge, position)
    else:
        lat, lon = point["lat"] * E7, point["lon"] * E7
        spots = _snap(network, column, rule, lat, lon, work.max_m, work.stack)
        for spot in spots:
            if spot.edge != NO_EDGE:
                edge[count], position[count] = spot.edge, spot.position
                count += 1
        snap_m = spots[0].snap_m
        is_doubtful = count > 0 and network.junctions.reach_class[edge[0], column] < SOUND
    where[LAT] = where[LON] = where[SNAP_M] = np.nan
    where[FACING] = NO_LEG
    if count > 0:
        _describe(network.streets, position[0], snap_m, where)
    if count > 0 and work.has_headings and not math.isnan(point["heading"]):
        leg, spot = _face(network, point, work, where)
        where[FACING] = MISFIT if leg == NO_LEG else leg
        if leg != NO_LEG:
            count, edge[0], position[0] = 1, spot.edge, off_junction(network.streets, spot)
            _describe(network.streets, spot.position, spot.snap_m, where)
    return count, is_doubtful


@helper
def _place_all(
    network: Network, points: PointRows, rule: int, work: _Work, located: Located
) -> int:
    """Fill `located`, and return how many places it has."""
    (first, edge, position), where = located
    first[0], place, count = 0, 0, len(points)
    while place < count:
        # Until its turn comes, a standby's row holds the index of its point.
        row, start = place if place < len(points) else int(where[place, STANDBY]), first[place]
        own_rule = rule if row == place else wide(Rule.STANDBY.value)
        size, is_doubtful = _place(
            network, points[row], own_rule, work, edge[start:], position[start:], where[place]
        )
        first[place + 1], where[place, STANDBY] = start + size, place
        if is_doubtful and own_rule == Rule.POINT.value:
            where[place, STANDBY], where[count, STANDBY] = count, place
            count += 1
        place += 1
    return count


@helper
def _room_for(network: Network, points: PointRows) -> tuple[int, int]:
    """Return how many spots some points can have, and the scratch space for their headings."""
    spots, leaves = 2 * len(points), 0
    for point in points:
        if math.isnan(point["lat"]):
            start, stop = _points_of_node(network.streets, network.node_points, point["node"])
            spots += stop - start
        if not math.isnan(point["heading"]):
            leaves = len(network.boxes.box) + 4
    return spots, leaves


@kernel
def locate(
    network: Handle[Network], points: PointRows, departing: bool, rule: int, max_snap_m: float
) -> Located:
    """Place points, for trips that start there or else for trips that end there."""
    room, (spots, leaves) = 2 * len(points), _room_for(network.value, points)
    first, where = np.empty(room + 1, np.int32), np.empty((room, WHERE_COLUMNS))
    edge, position = np.empty(spots, np.int32), np.empty(spots)
    scratch = np.empty(STACK_SIZE + leaves, np.int32)
    has_headings = rule != Rule.UNHEADED.value
    work = _Work(departing, has_headings, max_snap_m, scratch[:STACK_SIZE], scratch[STACK_SIZE:])
    located = Located(Places(first, edge, position), where)
    count = _place_all(
        network.value, points, rule if has_headings else Rule.POINT.value, work, located
    )
    spots = first[count]
    return Located(Places(first[: count + 1], edge[:spots], position[:spots]), where[:count])


def index_nodes(streets: Streets) -> I32:
    """Compute `Network.node_points`."""
    junction = np.full(len(streets.point_node), -1, np.int64)
    junction[streets.first_point[:-1]] = streets.leg_tail[0::2]
    junction[streets.first_point[1:] - 1] = streets.leg_tail[1::2]
    keys = (streets.point_node.astype(np.int64) << 32) + junction + 1
    return np.unique(keys, return_index=True)[1].astype(np.int32)
