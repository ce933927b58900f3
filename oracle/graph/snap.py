"""Find the nearest point of a usable road, or of one that can be driven in a given heading."""

import math
from typing import NamedTuple

import numpy as np

from oracle.graph.boxes import (
    EAST,
    NORTH,
    SOUTH,
    STEPS,
    WEST,
    Boxes,
    is_leaf,
    leaf_runs,
    leaves_meeting,
    run_segments,
)
from oracle.graph.geo import HALF_TURN, METRES_PER_UNIT, RADIANS_PER_UNIT, metres_between, wrap
from oracle.graph.model import NO_LEG
from oracle.graph.streets import CLOSED, FERRY, Streets
from oracle.kernels.arrays import F64, I32, U8
from oracle.kernels.jit import helper, prefetch, wide

NO_EDGE = -1
_Box = tuple[float, float, float, float]
_SAME_SPOT_CM = 10.0  # Six decimals of a degree, the usual precision, can be off by 8 cm.
FURTHER_M = 50.0  # How much further than the nearest road a fitting one may be.
# A point with a heading belongs to one leg, so it stands this share of a segment off a junction.
NUDGE = 1e-6
_TIE = 0.5 / METRES_PER_UNIT  # At a node, the road ahead wins over the one behind by half a metre.


def size_class(length_m: F64) -> U8:
    """Grade a length of road, four classes to each doubling."""
    return np.asarray(np.ceil(4 * np.log2(1 + length_m)), np.uint8)


# Reach classes below LEAST_SIZE, but for 0, are no sizes. They mark an emergency vehicle's roads
# that are NO_CARS or BEHIND_A_LIMIT, and apart from the map's largest network. A point on one gets
# a standby where a car would go. They differ in what a facility or a vehicle on them does.
LOOSE = 1  # Joined to no road for cars. It also lies where a car would go.
ON_SMALL_NETWORK = 2  # It takes the short walk that any doubtful road allows.
ON_SOUND_NETWORK = 3  # It stays.
LEAST_SIZE = 4
SOUND = 44  # From this class up, about 2 km, roads are a network in their own right.
_MAIN = 54  # From this class up, about 10 km, they are worth a longer walk.
_WALK_TO_MAIN_M = 300.0


class Spot(NamedTuple):
    """A point on an edge, and how far it is from the point that was snapped."""

    edge: int  # or NO_EDGE
    position: float  # A point's index plus the share of the segment that follows it.
    snap_m: float


class Usable(NamedTuple):
    """Which edges a point may snap to."""

    banned_flags: int
    column: int  # of Junctions.reach_class
    least_reach_class: int


@helper
def _distance2(box: _Box, lat: float, lon: float, narrowing: float) -> float:
    north = max(box[SOUTH] - lat, lat - box[NORTH], 0.0)
    ahead, behind = box[WEST] - lon, lon - box[EAST]
    # The box may be nearer the other way round the globe.
    east = narrowing * max(min(max(ahead, behind), 2 * HALF_TURN + min(ahead, behind)), 0.0)
    return north * north + east * east


@helper
def _node_box(boxes: Boxes, node: int) -> _Box:
    box = boxes.box[node]
    return float(box[WEST]), float(box[SOUTH]), float(box[EAST]), float(box[NORTH])


@helper
def _run_box(boxes: Boxes, leaf: int, run: int) -> _Box:
    (west, south, east, north), steps = _node_box(boxes, leaf), boxes.run_box[run]
    x, y = (east - west) * (1 / STEPS), (north - south) * (1 / STEPS)
    return (
        west + x * steps[WEST],
        south + y * steps[SOUTH],
        west + x * steps[EAST],
        south + y * steps[NORTH],
    )


@helper
def project(
    streets: Streets, segment: int, lat: float, lon: float, narrowing: float
) -> tuple[float, float]:
    """Return the squared distance to a segment on the local flat map, and the share along it."""
    a, b = streets.point_node[segment], streets.point_node[segment + 1]
    x, y = narrowing * wrap(lon - streets.lon_e7[a]), lat - streets.lat_e7[a]
    along_x = narrowing * wrap(float(streets.lon_e7[b]) - float(streets.lon_e7[a]))
    along_y = float(streets.lat_e7[b]) - float(streets.lat_e7[a])
    length2 = along_x * along_x + along_y * along_y
    share = min(max((x * along_x + y * along_y) / length2, 0.0), 1.0) if length2 > 0 else 0.0
    x, y = x - share * along_x, y - share * along_y
    return x * x + y * y, share


@helper
def coordinates_at(streets: Streets, position: float) -> tuple[float, float]:
    """Return the latitude and longitude of a position, in the map's units."""
    point = int(position)
    share = position - point
    a, b = streets.point_node[point], streets.point_node[point + (share > 0)]
    lat, lon = float(streets.lat_e7[a]), float(streets.lon_e7[a])
    return lat + share * (streets.lat_e7[b] - lat), wrap(
        lon + share * wrap(streets.lon_e7[b] - lon)
    )


@helper
def position_on(streets: Streets, segment: int, share: float) -> float:
    """Coordinates that are a node's but for rounding mean the node."""
    length_cm = streets.point_offset_cm[segment + 1] - streets.point_offset_cm[segment]
    if min(share, 1 - share) * length_cm < _SAME_SPOT_CM:
        return float(segment + (share > 0.5))
    return segment + share


@helper
def _fetch_below(boxes: Boxes, node: int) -> None:
    """Have the boxes three levels down on their way. A large map overflows the cache."""
    for descendant in (8 * node, 8 * node + 4):
        prefetch(boxes.box, descendant * boxes.box.shape[1])


@helper
def _fetch_runs(streets: Streets, boxes: Boxes, start: int, stop: int) -> None:
    for run in range(start, stop):
        prefetch(streets.point_node, boxes.run_point[run])
        prefetch(streets.first_point, boxes.run_edge[run])
        prefetch(streets.flags, boxes.run_edge[run])


@helper
def nearest_spot(
    streets: Streets,
    boxes: Boxes,
    reach_class: U8,
    usable: Usable,
    lat: float,
    lon: float,
    max_m: float,
    stack: I32,
) -> Spot:
    """Walk the tree, nearer box first, skipping what cannot beat the best so far."""
    narrowing = math.cos(lat * RADIANS_PER_UNIT)
    # The flat map is a little off far from its centre, so the sphere has the last word on max_m.
    best = ((1.05 * max_m + _SAME_SPOT_CM / 100) / METRES_PER_UNIT) ** 2
    best_edge, best_segment, best_share = NO_EDGE, 0, 0.0
    stack[0] = 1
    size = 1
    while size > 0:
        size -= 1
        node = wide(stack[size])
        distance2 = _distance2(_node_box(boxes, node), lat, lon, narrowing)
        while distance2 <= best and not is_leaf(boxes, node):
            _fetch_below(boxes, node)
            left = _distance2(_node_box(boxes, 2 * node), lat, lon, narrowing)
            right = _distance2(_node_box(boxes, 2 * node + 1), lat, lon, narrowing)
            node, distance2 = 2 * node + (right < left), min(left, right)
            stack[size] = node ^ 1
            size += max(left, right) <= best
        if distance2 > best:
            continue
        first_run, last_run = leaf_runs(boxes, node)
        _fetch_runs(streets, boxes, first_run, last_run)
        for run in range(first_run, last_run):
            if _distance2(_run_box(boxes, node, run), lat, lon, narrowing) > best:
                continue
            edge = boxes.run_edge[run]
            if streets.flags[edge] & usable.banned_flags:
                continue
            if (
                usable.least_reach_class
                and reach_class[edge, usable.column] < usable.least_reach_class
            ):
                continue
            start, stop = run_segments(streets, boxes, run)
            for segment in range(start, stop):
                distance2, share = project(streets, segment, lat, lon, narrowing)
                if distance2 < best:
                    best, best_edge, best_segment, best_share = distance2, edge, segment, share
    if best_edge != NO_EDGE:
        position = position_on(streets, best_segment, best_share)
        on_lat, on_lon = coordinates_at(streets, position)
        snap_m = metres_between(lat, lon, on_lat, on_lon)
        if snap_m <= max_m + _SAME_SPOT_CM / 100:
            return Spot(int(best_edge), position, snap_m)
    return Spot(NO_EDGE, 0.0, 0.0)


@helper
def sounder_spot(
    streets: Streets,
    boxes: Boxes,
    reach_class: U8,
    usable: Usable,
    lat: float,
    lon: float,
    max_m: float,
    stack: I32,
    nearest: Spot,
    walk_m: float,
) -> Spot:
    """Offer an alternative to a nearest spot that leads almost nowhere in the direction asked.

    That is a main network a short walk further, or else any larger part within `walk_m` more.
    """
    own = reach_class[nearest.edge, usable.column]
    spot, is_small = Spot(NO_EDGE, 0.0, 0.0), own < SOUND and own != ON_SOUND_NETWORK
    for least, further_m in ((_MAIN, _WALK_TO_MAIN_M), (max(int(own) + 1, LEAST_SIZE), walk_m)):
        if is_small and spot.edge == NO_EDGE and further_m > 0:
            better = Usable(usable.banned_flags, usable.column, least)
            reach_m = min(max_m, nearest.snap_m + further_m)
            spot = nearest_spot(streets, boxes, reach_class, better, lat, lon, reach_m, stack)
    return spot


class Fix(NamedTuple):
    """A position with a heading, as a satellite receiver reports it."""

    lat_e7: float
    lon_e7: float
    heading: float  # in radians, clockwise from north
    spread: float  # how far off a road may point
    departing: bool


@helper
def _fitting_leg(streets: Streets, edge: int, segment: int, fix: Fix, narrowing: float) -> int:
    a, b = streets.point_node[segment], streets.point_node[segment + 1]
    east = narrowing * wrap(float(streets.lon_e7[b]) - float(streets.lon_e7[a]))
    north = float(streets.lat_e7[b]) - float(streets.lat_e7[a])
    along = math.cos(math.atan2(east, north) - fix.heading)
    better = 2 * edge + (along < 0)
    for leg, agreement in ((better, abs(along)), (better ^ 1, -abs(along))):
        fits = agreement >= math.cos(fix.spread) - 1e-9 and (east != 0 or north != 0)
        if fits and streets.leg_ms[leg] != CLOSED:
            return wide(leg)
    return wide(NO_LEG)


@helper
def _nearest_fit(streets: Streets, boxes: Boxes, leaves: I32, fix: Fix) -> tuple[int, float]:
    narrowing = math.cos(fix.lat_e7 * RADIANS_PER_UNIT)
    least, best = np.inf, (wide(NO_LEG), 0.0)
    for leaf in leaves:
        first_run, last_run = leaf_runs(boxes, wide(leaf))
        for run in range(first_run, last_run):
            edge = wide(boxes.run_edge[run])
            start, stop = run_segments(streets, boxes, run)
            for segment in range(start, start if streets.flags[edge] & FERRY else stop):
                distance2, share = project(streets, segment, fix.lat_e7, fix.lon_e7, narrowing)
                if distance2 >= least * least:
                    continue
                leg = _fitting_leg(streets, edge, segment, fix, narrowing)
                position = position_on(streets, segment, share)
                is_behind = position == segment + ((leg & 1 == 0) == fix.departing)
                distance = math.sqrt(distance2) + _TIE * is_behind
                if leg != NO_LEG and distance < least:
                    least, best = distance, (leg, position)
    return best


@helper
def _box_around(fix: Fix, reach_m: float, box: I32) -> None:
    north = reach_m / METRES_PER_UNIT + 1
    east = north / max(math.cos(fix.lat_e7 * RADIANS_PER_UNIT), 1e-6)
    box[0], box[2] = max(fix.lon_e7 - east, -HALF_TURN), min(fix.lon_e7 + east, HALF_TURN)
    box[1], box[3] = fix.lat_e7 - north, fix.lat_e7 + north


@helper
def fitting_spot(
    streets: Streets, boxes: Boxes, fix: Fix, reach_m: float, stack: I32, leaves: I32
) -> tuple[int, Spot]:
    """Return the nearest leg within `reach_m` that fits a heading, or NO_LEG, and the spot on it.

    `leaves` is scratch space, with room for every box and four more.
    """
    box, leaves = leaves[:4], leaves[4:]
    _box_around(fix, reach_m, box)
    count = leaves_meeting(boxes, box, stack, leaves)
    leg, position = _nearest_fit(streets, boxes, leaves[:count], fix)
    lat, lon = coordinates_at(streets, position)
    snap_m = metres_between(fix.lat_e7, fix.lon_e7, lat, lon)
    return leg if snap_m <= reach_m else wide(NO_LEG), Spot(leg >> 1, position, snap_m)


@helper
def off_junction(streets: Streets, spot: Spot) -> float:
    """Return a spot's position, moved by NUDGE if it is at an end of its edge."""
    start, stop = streets.first_point[spot.edge], streets.first_point[spot.edge + 1] - 1
    return float(min(max(spot.position, start + NUDGE), stop - NUDGE))
