"""Put a point on the nearest road that can be driven its way."""

import math
from typing import NamedTuple

import numpy as np

from oracle.graph.boxes import Boxes, leaf_runs, leaves_meeting, run_segments
from oracle.graph.geo import HALF_TURN, METRES_PER_UNIT, RADIANS_PER_UNIT, metres_between, wrap
from oracle.graph.model import NO_LEG
from oracle.graph.snap import Spot, coordinates_at, position_on, project
from oracle.graph.streets import CLOSED, FERRY, Streets
from oracle.kernels.arrays import I32
from oracle.kernels.jit import helper, wide

FURTHER_M = 50.0  # How much further than the nearest road a fitting one may be.
# A point with a heading belongs to one leg, so it stands this share of a segment off a junction.
NUDGE = 1e-6
_TIE = 0.5 / METRES_PER_UNIT  # At a node, the road ahead wins over the one behind by half a metre.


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
