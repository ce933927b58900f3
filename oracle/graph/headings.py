"""Put a point on the nearest road that can be driven its way."""

import math
from typing import NamedTuple

import numpy as np

from oracle.graph.boxes import STACK_SIZE, Boxes, leaf_runs, leaves_meeting, run_segments
from oracle.graph.geo import E7, HALF_TURN, METRES_PER_UNIT, RADIANS_PER_UNIT, metres_between, wrap
from oracle.graph.locate import LAT, LON, SNAP_M, Located, Places
from oracle.graph.model import NO_LEG
from oracle.graph.network import Network
from oracle.graph.places import select
from oracle.graph.snap import coordinates_at, position_on, project
from oracle.graph.streets import CLOSED, FERRY, Streets
from oracle.kernels.arrays import F64, I32
from oracle.kernels.jit import helper, kernel, wide

FURTHER_M = 50.0  # How much further than the nearest road a fitting one may be.
# A point with a heading belongs to one leg, so it stands this share of a segment off a junction.
NUDGE = 1e-6
_TIE = 0.5 / METRES_PER_UNIT  # At a node, the road ahead wins over the one behind by half a metre.


class _Fix(NamedTuple):
    lat_e7: float
    lon_e7: float
    heading: float  # in radians, clockwise from north
    spread: float  # how far off a road may point
    departing: bool


@helper
def _fitting_leg(streets: Streets, edge: int, segment: int, fix: _Fix, narrowing: float) -> int:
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
def _nearest_fit(streets: Streets, boxes: Boxes, leaves: I32, fix: _Fix) -> tuple[int, float]:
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
def _box_around(fix: _Fix, reach_m: float, box: I32) -> None:
    north = reach_m / METRES_PER_UNIT + 1
    east = north / max(math.cos(fix.lat_e7 * RADIANS_PER_UNIT), 1e-6)
    box[0], box[2] = max(fix.lon_e7 - east, -HALF_TURN), min(fix.lon_e7 + east, HALF_TURN)
    box[1], box[3] = fix.lat_e7 - north, fix.lat_e7 + north


@kernel
def _fit(
    streets: Streets,
    boxes: Boxes,
    fixes: F64,
    departing: bool,
    legs: I32,
    position: F64,
    where: F64,
) -> None:
    """A row of `fixes` has lat, lon, heading, spread and how far to look."""
    box, stack = np.empty(4, np.int32), np.empty(STACK_SIZE, np.int32)
    leaves = np.empty(len(boxes.box), np.int32)
    for index in range(len(fixes)):
        row = fixes[index]
        fix = _Fix(row[0] * E7, row[1] * E7, math.radians(row[2]), math.radians(row[3]), departing)
        _box_around(fix, row[4], box)
        count = leaves_meeting(boxes, box, stack, leaves)
        leg, at = _nearest_fit(streets, boxes, leaves[:count], fix)
        lat, lon = coordinates_at(streets, at)
        snap_m = metres_between(fix.lat_e7, fix.lon_e7, lat, lon)
        legs[index] = leg if snap_m <= row[4] else NO_LEG
        if leg != NO_LEG:
            start, stop = streets.first_point[leg >> 1], streets.first_point[(leg >> 1) + 1] - 1
            position[index] = min(max(at, start + NUDGE), stop - NUDGE)
        where[index, LAT], where[index, LON] = np.rint(lat) / E7, np.rint(lon) / E7
        where[index, SNAP_M] = np.rint(100 * snap_m) / 100


def face(
    network: Network, located: Located, degrees: F64, headings: F64, departing: bool, max_m: float
) -> tuple[Located, I32]:
    """Move the places that have a heading onto legs that fit. Return each place's leg, or NO_LEG.

    `headings` has a heading and its spread per place, in degrees, or NaN. A place that no road
    nearby fits stays as it is.
    """
    places, where = located
    count = len(where)
    headed = np.flatnonzero(~np.isnan(headings[:, 0]) & (np.diff(places.first) > 0))
    is_node = np.isnan(degrees[headed, :1])
    origin = np.where(is_node, where[headed, :SNAP_M], degrees[headed])
    further_m = np.where(is_node[:, 0], 0, FURTHER_M)
    reach_m = np.minimum(where[headed, SNAP_M] + further_m, max_m) + 0.1
    fixes = np.column_stack([origin, headings[headed], reach_m])
    legs, position = np.empty(len(headed), np.int32), np.zeros(len(headed))
    new_where = np.zeros_like(where[headed])
    _fit(network.streets, network.boxes, fixes, departing, legs, position, new_where)

    both = Places(
        np.concatenate([places.first, places.first[-1] + 1 + np.arange(len(legs), dtype=np.int32)]),
        np.concatenate([places.edge, legs >> 1]),
        np.concatenate([places.position, position]),
    )
    fitted = np.flatnonzero(legs != NO_LEG)
    chosen, only_leg = np.arange(count), np.full(count, NO_LEG, np.int32)
    chosen[headed[fitted]], only_leg[headed] = count + fitted, legs
    return Located(select(both, chosen), np.concatenate([where, new_where])[chosen]), only_leg
