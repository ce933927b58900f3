"""The road segments nearest to a point, nearest first, for OSRM's `nearest` service."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from oracle.graph.geo import E7, HALF_TURN, METRES_PER_UNIT, RADIANS_PER_UNIT, metres_between, wrap
from oracle.graph.model import Network
from oracle.graph.streets import CLOSED, FERRY
from oracle.kernels.arrays import F64, I64, Bools, gather, owners
from oracle.query.areas.viewport import edges_in

Heading = tuple[float, float]  # Degrees clockwise from north, and how far off a road may point.

_FIRST_MARGIN_M = 30.0


class Foot(NamedTuple):
    """The foot of the perpendicular from the point to a segment, or the segment's nearer end."""

    edge: int
    segment: int  # the point at which it starts
    lat: float
    lon: float
    snap_m: float
    bearings: list[float]  # The directions in which the segment may be driven.


def _segments_within(network: Network, lat: float, lon: float, reach_m: float) -> tuple[I64, I64]:
    """Return the edges that meet a box round the point, once for each segment, and the segments."""
    north = reach_m / METRES_PER_UNIT / E7
    east = north / max(math.cos(math.radians(lat)), 1e-6)
    sides = [wrap((lon + side) * E7) / E7 for side in (-east, east)] if east < 180 else [-180, 180]
    edges = edges_in(network, (sides[0], max(lat - north, -90), sides[1], min(lat + north, 90)))
    edges = edges[network.streets.flags[edges] & FERRY == 0]
    first, points = gather(network.streets.first_point, edges)
    edge = edges[owners(first)]
    starts = points + 1 < network.streets.first_point[edge + 1]
    return edge[starts], points[starts]


def _wrapped(lon_e7: ArrayLike) -> F64:
    return (np.asarray(lon_e7, np.float64) + HALF_TURN) % (2 * HALF_TURN) - HALF_TURN


def _fitting(bearings: F64, heading: Heading) -> Bools:
    off = np.abs((bearings - heading[0] + 180) % 360 - 180)
    return np.asarray(~(off > heading[1]))  # All fit where there is no heading, which is NaN.


def _feet(
    network: Network, lat: float, lon: float, heading: Heading, reach_m: float, count: int
) -> list[Foot]:
    streets, (edge, segment) = network.streets, _segments_within(network, lat, lon, reach_m)
    narrowing, ends = (
        math.cos(lat * E7 * RADIANS_PER_UNIT),
        streets.point_node[[segment, segment + 1]],
    )
    # On a flat map whose origin is the point.
    y, x = streets.lat_e7[ends] - lat * E7, narrowing * _wrapped(streets.lon_e7[ends] - lon * E7)
    north, east = y[1] - y[0], x[1] - x[0]
    share = np.clip(-(x[0] * east + y[0] * north) / np.maximum(east**2 + north**2, 1e-9), 0, 1)
    on_lat = lat * E7 + y[0] + share * north
    on_lon = _wrapped(lon * E7 + (x[0] + share * east) / narrowing)
    snap_m = np.round(metres_between(lat * E7, lon * E7, on_lat, on_lon), 2)

    bearings = (np.degrees(np.arctan2(east, north))[:, None] + [0, 180]) % 360
    usable = (streets.leg_ms.reshape(-1, 2)[edge] != CLOSED) & _fitting(bearings, heading)
    near = np.flatnonzero(usable.any(axis=1) & (snap_m <= reach_m))
    return [
        Foot(
            int(edge[index]),
            int(segment[index]),
            round(on_lat[index]) / E7,
            round(on_lon[index]) / E7,
            float(snap_m[index]),
            bearings[index, usable[index]].tolist(),
        )
        for index in near[snap_m[near].argsort(kind="stable")[:count]]
    ]


def nearest_feet(
    network: Network,
    lat: float,
    lon: float,
    heading: Heading,
    reach_m: tuple[float, float],
    count: int,
) -> list[Foot]:
    """Look in ever wider circles. `reach_m` has the distance to the nearest road, and the limit."""
    (least_m, most_m), margin_m = reach_m, _FIRST_MARGIN_M
    while True:
        feet = _feet(network, lat, lon, heading, min(least_m + margin_m, most_m), count)
        if len(feet) == count or least_m + margin_m >= most_m:
            return feet
        margin_m *= 3
