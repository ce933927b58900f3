"""The drives that join a route's stops."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice, pairwise
from operator import attrgetter
from typing import Any, NamedTuple

from app.osrm.dialect import OsrmError, no_segment
from app.osrm.stops import Stop, aimed
from oracle import NoRouteError, OffRoadError, Point, RoadPoint
from oracle._for_app import Drive, Navigator, PointWithSpread, check_stop, limits

_SPREAD = 1.0  # Degrees: just the one piece of road.
_ROADS_SCREENED = 256  # by the oracle, for a stop that has to move
_ROADS_DRIVEN = 16  # of those that pass
_FURTHER_M = 300.0  # Such a stop moves at most this much further than its two drives took it.
_NO_ROUTE = "Impossible route between points"


def _cost(drives: list[Drive]) -> int:
    return sum(drive.trip.cost for drive in drives)


class Journey(NamedTuple):
    navigator: Navigator
    stops: Sequence[Stop]
    options: Mapping[str, Any]  # of the library, for every drive

    def drives(self, straight_on: bool) -> list[Drive]:
        """Return a drive from each stop to the next. There are some wherever a table has them."""
        points = [aimed(self.navigator, stop) for stop in self.stops]
        drives = self._each_leg(points)
        self._close_gaps(points, drives)
        if not straight_on or len(drives) == 1:
            return drives
        between = map(self._ways_through, points[1:-1], drives, drives[1:])
        return self._cheapest([points[:1], *between, points[-1:]])

    def _drive(self, start: Point, end: Point, max_snap_m: float) -> Drive:
        check_stop()
        return self.navigator.drive(start, end, {**self.options, "max_snap_m": max_snap_m})

    def _each_leg(self, points: Sequence[Point]) -> list[Drive]:
        try:
            return [
                self._drive(*ends, max(start.max_snap_m, end.max_snap_m))
                for ends, (start, end) in zip(pairwise(points), pairwise(self.stops), strict=True)
            ]
        except (OffRoadError, NoRouteError):
            for stop in self.stops:
                if not self.navigator.nearby(stop.point, 1, stop.max_snap_m):
                    raise no_segment(stop.number) from None
            raise OsrmError("NoRoute", _NO_ROUTE) from None

    def _close_gaps(self, points: list[Point], drives: list[Drive]) -> None:
        """Move each stop that is reached on one road and left on another, where that can be done.

        Such a stop lies by a road that can only be entered, or only left. Moving it can open a gap
        at the stop before, so that one is looked at again. No stop is moved twice.
        """
        index, tried = 1, set()
        while index < len(drives):
            coming, going = drives[index - 1 : index + 1]
            if index in tried or coming.end == going.start:
                index += 1
                continue
            tried.add(index)
            if moved := self._passable(index, points, [coming.end, going.start]):
                points[index], drives[index - 1], drives[index] = moved
                index = max(index - 1, 1)

    def _passable(
        self, index: int, points: Sequence[Point], ends: list[RoadPoint]
    ) -> tuple[Point, Drive, Drive] | None:
        """Return a stop's point on the nearest road that both its drives can use, and those."""
        stop, (before, point, after) = self.stops[index], points[index - 1 : index + 2]
        reach_m = min(stop.max_snap_m, max(end.snap_m for end in ends) + _FURTHER_M)
        near = [road.point for road in self.navigator.nearby(stop.point, _ROADS_SCREENED, reach_m)]
        places = sorted([*ends, *near], key=attrgetter("snap_m"))
        offers = (replace(point, lat=place.lat, lon=place.lon) for place in places)
        screened = (each for each in offers if self.navigator.is_between(before, each, after))
        for moved in islice(screened, _ROADS_DRIVEN):
            with suppress(NoRouteError):
                coming = self._drive(before, moved, limits.MAX_SNAP_M)
                going = self._drive(moved, after, limits.MAX_SNAP_M)
                if coming.end == going.start:
                    return moved, coming, going
        return None

    def _ways_through(self, point: Point, coming: Drive, going: Drive) -> list[Point]:
        """Return the stop between two drives, once for each way that it may be passed."""
        if point.heading is not None or coming.end != going.start:
            return [point]
        lat, lon = coming.end.lat, coming.end.lon
        return [
            PointWithSpread(lat=lat, lon=lon, heading=bearing, spread=_SPREAD)
            for road in self.navigator.nearby(Point(lat=lat, lon=lon), 1, 1.0)
            for bearing in road.bearings
        ]

    def _cheapest(self, choices: Sequence[list[Point]]) -> list[Drive]:
        """Return the cheapest drives through one of each stop's choices."""
        max_snap_m = max(stop.max_snap_m for stop in self.stops)
        best: dict[Point, list[Drive]] = {point: [] for point in choices[0]}
        for ends in choices[1:]:
            offers: dict[Point, list[list[Drive]]] = {}
            for start, drives in best.items():
                for end in ends:
                    with suppress(NoRouteError):
                        drive = self._drive(start, end, max_snap_m)
                        offers.setdefault(end, []).append([*drives, drive])
            best = {end: min(each, key=_cost) for end, each in offers.items()}
        if not best:
            raise OsrmError("NoRoute", _NO_ROUTE)
        return min(best.values(), key=_cost)
