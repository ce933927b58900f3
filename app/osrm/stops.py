"""A request's stops, the drives that join them, and the waypoints that a reply makes of them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import polyline
from numpy.typing import ArrayLike, NDArray

from app.osrm.dialect import OsrmError, OsrmQuery, malformed, no_segment
from oracle import NoRouteError, OffRoadError, Point, RoadPoint
from oracle._for_app import E7, Drive, Navigator, PointWithSpread, limits, metres_between

Json = dict[str, Any]

_DEGREES = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_PAIRS = re.compile(f"{_DEGREES},{_DEGREES}(?:;{_DEGREES},{_DEGREES})*")
# Two numbers a point, each of at most seven letters, of which the last is from the lower half.
_POLYLINE = re.compile(r"polyline(6?)\(((?:(?:[_-~]{0,6}[?-^]){2})*)\)")
_ROUNDING = 0.5  # OSRM compares bearings in whole degrees.
_SAME_SPOT_M = 0.1  # Six decimals of a degree can be off by this much.
_SPREAD = 1.0  # Degrees: just the one piece of road.
_ROADS_TRIED = 16
_NO_ROUTE = "Impossible route between points"


class Stop(NamedTuple):
    number: int  # from 0, in the order of the request
    point: Point
    radius_m: float

    @property
    def lon_lat(self) -> tuple[float, float]:
        assert self.point.lon is not None
        assert self.point.lat is not None
        return self.point.lon, self.point.lat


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
    return radius_m if 0 <= radius_m < limits.MAX_SNAP_M else float(limits.MAX_SNAP_M)


def read_stops(query: OsrmQuery, least: int, most: int) -> list[Stop]:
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
    return [
        Stop(index, _point(*pair, bearing), _radius_m(radius))
        for index, (pair, bearing, radius) in enumerate(zip(pairs, bearings, radiuses, strict=True))
    ]


def aimed(navigator: Navigator, stop: Stop) -> Point:
    """Put a stop that has a bearing on the nearest road that fits, however far within its radius.

    The library would rather fall back to a road that does not fit.
    """
    if not isinstance(stop.point, PointWithSpread):
        return stop.point
    for road in navigator.nearby(stop.point, 1, stop.radius_m):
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


def _drives(navigator: Navigator, stops: Sequence[Stop], points: Sequence[Point]) -> list[Drive]:
    try:
        return [
            navigator.drive(*ends, max(start.radius_m, end.radius_m))
            for ends, (start, end) in zip(pairwise(points), pairwise(stops), strict=True)
        ]
    except (OffRoadError, NoRouteError):
        for stop in stops:
            if not navigator.nearby(stop.point, 1, stop.radius_m):
                raise no_segment(stop.number) from None
        raise OsrmError("NoRoute", _NO_ROUTE) from None


def _ways_through(navigator: Navigator, point: Point, drive: Drive) -> list[Point]:
    """Return the stop at the end of a drive, once for each way that it may be passed."""
    if point.heading is not None:
        return [point]
    lat, lon = drive.end.lat, drive.end.lon
    return [
        PointWithSpread(lat=lat, lon=lon, heading=bearing, spread=_SPREAD)
        for road in navigator.nearby(Point(lat=lat, lon=lon), 1, 1.0)
        for bearing in road.bearings
    ]


def _straight_on(
    navigator: Navigator, choices: Sequence[list[Point]], radius_m: float
) -> list[Drive]:
    """Return the cheapest drives through one of each stop's choices."""
    best: dict[Point, list[Drive]] = {point: [] for point in choices[0]}
    for ends in choices[1:]:
        offers: dict[Point, list[list[Drive]]] = {}
        for start, drives in best.items():
            for end in ends:
                with suppress(NoRouteError):
                    drive = navigator.drive(start, end, radius_m)
                    offers.setdefault(end, []).append([*drives, drive])
        best = {end: min(each, key=_cost) for end, each in offers.items()}
    if not best:
        raise OsrmError("NoRoute", _NO_ROUTE)
    return min(best.values(), key=_cost)


def _cost(drives: list[Drive]) -> int:
    return sum(drive.trip.cost for drive in drives)


def _passable(
    navigator: Navigator, stop: Stop, points: Sequence[Point], tried: list[RoadPoint]
) -> Point:
    """Move the middle one of three points to a road that both its drives can use."""
    before, point, after = points
    near = [road.point for road in navigator.nearby(stop.point, _ROADS_TRIED, stop.radius_m)]
    for place in sorted([*tried, *near], key=attrgetter("snap_m")):
        moved = replace(point, lat=place.lat, lon=place.lon)
        with suppress(NoRouteError):
            coming = navigator.drive(before, moved, limits.MAX_SNAP_M)
            if coming.end == navigator.drive(moved, after, limits.MAX_SNAP_M).start:
                return moved
    raise OsrmError("NoRoute", _NO_ROUTE)


def journey(navigator: Navigator, stops: Sequence[Stop], straight_on: bool) -> list[Drive]:
    points = [aimed(navigator, stop) for stop in stops]
    drives = _drives(navigator, stops, points)
    # A stop by a road that can only be entered, or only left, was moved for just one of its drives.
    settled = points.copy()
    for index, (coming, going) in enumerate(pairwise(drives), start=1):
        if coming.end != going.start:
            three = settled[index - 1 : index + 2]
            settled[index] = _passable(navigator, stops[index], three, [coming.end, going.start])
    if settled != points:
        drives = _drives(navigator, stops, settled)
    if any(coming.end != going.start for coming, going in pairwise(drives)):
        raise OsrmError("NoRoute", _NO_ROUTE)
    if not straight_on or len(drives) == 1:
        return drives
    between = zip(settled[1:-1], drives[:-1], strict=True)
    choices = [settled[:1], *(_ways_through(navigator, *each) for each in between), settled[-1:]]
    return _straight_on(navigator, choices, max(stop.radius_m for stop in stops))
