"""The drives that join a route's stops, so that each starts where the one before it ended."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from operator import attrgetter

from app.osrm.errors import OsrmError, no_segment
from app.osrm.stops import Stop, aimed
from oracle import NoRouteError, OffRoadError, Point, RoadPoint
from oracle._for_app import Drive, Navigator, PointWithSpread, limits

_SPREAD = 1.0  # Degrees: just the one piece of road.
_ROADS_TRIED = 16
_NO_ROUTE = "Impossible route between points"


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
