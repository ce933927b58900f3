"""A request's stops, and the waypoints that a reply makes of them."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polyline
from numpy.typing import ArrayLike, NDArray

from app.osrm.dialect import NUMBER, OsrmError, OsrmQuery, malformed, no_segment
from oracle import Point, RoadPoint
from oracle._for_app import E7, Navigator, PointWithSpread, limits, metres_between

Json = dict[str, Any]

_PAIRS = re.compile(f"{NUMBER},{NUMBER}(?:;{NUMBER},{NUMBER})*")
# Two numbers a point, each of at most seven letters, of which the last is from the lower half.
_POLYLINE = re.compile(r"polyline(6?)\(((?:(?:[_-~]{0,6}[?-^]){2})*)\)")
_ROUNDING = 0.5  # OSRM compares bearings in whole degrees.
_SAME_SPOT_M = 0.1  # Six decimals of a degree can be off by this much.
# From further away, the library could not look beyond a stop's nearest road for a better one.
_FAR_M = limits.MAX_SNAP_M - 1_000


class Stop(NamedTuple):
    number: int  # from 0, in the order of the request
    lon_lat: tuple[float, float]  # as given
    radius_m: float  # infinite if there is no limit
    point: Point  # For the library: a stop that is far from every road is put on the nearest.

    @property
    def max_snap_m(self) -> float:
        return min(self.radius_m, float(limits.MAX_SNAP_M))


def metres_apart(starts: ArrayLike, ends: ArrayLike) -> NDArray[np.float64]:
    start, end = np.asarray(starts) * E7, np.asarray(ends) * E7
    return np.asarray(metres_between(start[..., 1], start[..., 0], end[..., 1], end[..., 0]))


def _coordinates(text: str, position: int) -> list[tuple[float, float]]:
    if encoded := _POLYLINE.fullmatch(text):
        pairs = polyline.decode(encoded[2], 6 if encoded[1] else 5, geojson=True)
    elif (read := _PAIRS.match(text)) and read.end() == len(text):
        pairs = [tuple(map(float, pair.split(","))) for pair in text.split(";")]
    elif text.endswith(".flatbuffers"):
        raise OsrmError("InvalidValue", "The flatbuffers format is not supported; ask for json.")
    else:
        advice = "give LON,LAT;LON,LAT or polyline(...)"
        raise malformed(position + (read.end() if read else 0), advice)
    if not all(abs(lon) <= 180 and abs(lat) <= 90 for lon, lat in pairs):
        raise OsrmError("InvalidValue", "Invalid coordinate value.")
    return list(pairs)


def _per_point(name: str, text: str | None, count: int) -> list[str]:
    values = text.split(";") if text else [""] * count
    if len(values) != count:
        raise OsrmError(
            "InvalidOptions",
            f"Number of elements in {name} size {len(values)} "
            f"does not match coordinate size {count}",
        )
    return values


def _point(lon: float, lat: float, bearing: str) -> Point:
    if not bearing:
        return Point(lat=lat, lon=lon)
    heading, spread = map(int, bearing.split(","))
    if not (0 <= heading <= 360 and 0 <= spread <= 180):
        raise OsrmError(
            "InvalidOptions", "A bearing is from 0 to 360, and its range from 0 to 180."
        )
    if spread == 180:
        return Point(lat=lat, lon=lon)
    return PointWithSpread(lat=lat, lon=lon, heading=heading, spread=spread + _ROUNDING)


def _radius_m(text: str) -> float:
    """OSRM takes a negative radius for no limit."""
    radius_m = -1.0 if text in ("", "unlimited") else float(text)
    return radius_m if radius_m >= 0 else math.inf


def _brought_near(stop: Stop, road: RoadPoint) -> Stop:
    if road.snap_m > _FAR_M and stop.radius_m > _FAR_M:
        return stop._replace(point=replace(stop.point, lat=road.lat, lon=road.lon))
    return stop


def read_stops(navigator: Navigator, query: OsrmQuery, least: int, most: int) -> list[Stop]:
    pairs = _coordinates(*query.coordinates)
    if (count := len(pairs)) < least:
        fewest = "two" if least > 1 else "one"
        raise OsrmError("InvalidOptions", f"Number of coordinates needs to be at least {fewest}.")
    if count > most:
        raise OsrmError(
            "TooBig", f"Number of entries {count} is higher than current maximum ({most})"
        )
    bearings = _per_point("bearings", query.bearings, count)
    radiuses = _per_point("radiuses", query.radiuses, count)
    if sides := set(_per_point("approaches", query.approaches, count)) - {"", "unrestricted"}:
        raise OsrmError("InvalidValue", f"approaches={min(sides)} is not supported; use bearings.")
    stops = [
        Stop(index, pair, _radius_m(radius), _point(*pair, bearing))
        for index, (pair, bearing, radius) in enumerate(zip(pairs, bearings, radiuses, strict=True))
    ]
    roads = navigator.nearest_roads([stop.point for stop in stops])
    return list(map(_brought_near, stops, roads))


def aimed(navigator: Navigator, stop: Stop) -> Point:
    """Put a stop that has a bearing on the nearest road that fits, however far within its radius.

    The library would rather fall back to a road that does not fit.
    """
    if not isinstance(stop.point, PointWithSpread):
        return stop.point
    for road in navigator.nearby(stop.point, 1, stop.max_snap_m):
        heading, spread = stop.point.heading, stop.point.spread
        return PointWithSpread(
            lat=road.point.lat, lon=road.point.lon, heading=heading, spread=spread
        )
    raise no_segment(stop.number)


def waypoint(query: OsrmQuery, point: RoadPoint, name: str, distance_m: float) -> Json:
    hint = {"hint": ""} if query.generate_hints else {}
    return {**hint, "location": (point.lon, point.lat), "name": name, "distance": distance_m}


def waypoints(
    navigator: Navigator, query: OsrmQuery, stops: Sequence[Stop], points: Sequence[RoadPoint]
) -> list[Json]:
    """Describe where the stops were put, or refuse one that is beyond its radius."""
    given, found = [stop.lon_lat for stop in stops], [(point.lon, point.lat) for point in points]
    distances_m = metres_apart(given, found).round(2).tolist()
    for stop, distance_m in zip(stops, distances_m, strict=True):
        if distance_m > stop.radius_m + _SAME_SPOT_M:
            raise no_segment(stop.number)
    rows = zip(points, navigator.names_at(points), distances_m, strict=True)
    return [waypoint(query, *row) for row in rows]
