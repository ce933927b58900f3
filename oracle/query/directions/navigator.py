"""What a navigation client asks beyond the public questions: roads nearby, and trips in detail."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from oracle import _limits as limits
from oracle import _stopping
from oracle._values import Facility, Point, RoadPoint
from oracle.graph.geo import E7, HALF_TURN, METRES_PER_UNIT, RADIANS_PER_UNIT, metres_between, wrap
from oracle.graph.locate import FACING, POINT, SNAP_M, PointRows, Rule
from oracle.graph.model import Network
from oracle.graph.streets import CLOSED, FERRY, NAMELESS_NODE
from oracle.kernels.arrays import F64, I64, gather, owners
from oracle.kernels.keys import NO_COST
from oracle.query import checks
from oracle.query.areas.viewport import edges_in
from oracle.query.directions.course import Segment
from oracle.query.directions.narrator import Line, Narrator, Passage
from oracle.query.engine import Engine
from oracle.query.options import Travel
from oracle.query.points import points_of, row_of
from oracle.query.question import Question, Questions
from oracle.query.routes import best_trip, pair_of
from oracle.query.trips import Trip, draw

_FIRST_MARGIN_M = 30.0
_ANYWHERE_M = 1e8  # Further than any two places are apart.
_ROUNDING_M = 1.0  # How far a road point's rounded coordinates may lie from its road.


class NearbyRoad(NamedTuple):
    point: RoadPoint  # The nearest point of one segment.
    name: str
    nodes: list[int]  # At the ends of the segment; 0 where the map gave no id.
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


@dataclass(frozen=True)
class Drive:
    """The trip from one point to another. Its details are worked out on demand."""

    start: RoadPoint
    end: RoadPoint
    trip: Trip
    duration_ms: int
    length_cm: int
    facing: tuple[int, int]  # The legs that the headings of its two ends demand.


def _node_id(node: int) -> int:
    return node if node > NAMELESS_NODE else 0


class Navigator:
    """Without the file's names, roads are nameless and `passages` is refused."""

    def __init__(self, engine: Engine, questions: Questions, narrator: Narrator) -> None:
        self._engine, self._questions, self._narrator = engine, questions, narrator
        self.require_names, self.has_tolls = narrator.require_names, engine.network.has_tolls
        self._last: tuple[dict[str, Any], Question] | None = None

    def nearest_roads(self, points: Sequence[Point]) -> list[RoadPoint]:
        """Return the nearest point of a road to each of some coordinates, however far it is."""
        given = points_of(self._engine, points)
        located = self._engine.locate(given.rows, True, _ANYWHERE_M, Rule.UNHEADED)
        return list(map(given.on_road, range(len(points)), located.where.tolist()))

    def nearby(self, point: Point, count: int, max_snap_m: float) -> list[NearbyRoad]:
        """Return the segments nearest to coordinates, among those that fit any heading."""
        rows, margin_m = np.frombuffer(row_of(point), POINT), _FIRST_MARGIN_M
        max_snap_m = checks.number("max_snap_m", max_snap_m, 0, limits.MAX_SNAP_M)
        least_m = self._engine.locate(rows, True, max_snap_m, Rule.UNHEADED).where.item(SNAP_M)
        while not math.isnan(least_m):  # Look in ever wider circles.
            _stopping.check()
            roads = self._within(rows, min(least_m + margin_m, max_snap_m), count)
            if len(roads) == count or least_m + margin_m >= max_snap_m:
                return roads
            margin_m *= 3
        return []

    def _within(self, rows: PointRows, reach_m: float, count: int) -> list[NearbyRoad]:
        (_, lat, lon, heading, spread), streets = rows.item(), self._engine.network.streets
        edge, segment = _segments_within(self._engine.network, lat, lon, reach_m)
        narrowing = math.cos(lat * E7 * RADIANS_PER_UNIT)
        ends = streets.point_node[[segment, segment + 1]]
        # On a flat map whose origin is the point.
        y = streets.lat_e7[ends] - lat * E7
        x = narrowing * _wrapped(streets.lon_e7[ends] - lon * E7)
        north, east = y[1] - y[0], x[1] - x[0]
        share = np.clip(-(x[0] * east + y[0] * north) / np.maximum(east**2 + north**2, 1e-9), 0, 1)
        on_lat = lat * E7 + y[0] + share * north
        on_lon = _wrapped(lon * E7 + (x[0] + share * east) / narrowing)
        snap_m = np.round(metres_between(lat * E7, lon * E7, on_lat, on_lon), 2)

        bearings = (np.degrees(np.arctan2(east, north))[:, None] + [0, 180]) % 360
        is_off = np.abs((bearings - heading + 180) % 360 - 180) > spread  # Never, with NaN.
        usable = (streets.leg_ms.reshape(-1, 2)[edge] != CLOSED) & ~is_off
        near = np.flatnonzero(usable.any(axis=1) & (snap_m <= reach_m))
        return [
            NearbyRoad(
                RoadPoint(round(on_lat[at]) / E7, round(on_lon[at]) / E7, snap_m.item(at)),
                self._narrator.roads.sign(edge.item(at)).name,
                self._nodes(segment.item(at)),
                bearings[at, usable[at]].tolist(),
            )
            for at in near[snap_m[near].argsort(kind="stable")[:count]]
        ]

    def _nodes(self, segment: int) -> list[int]:
        streets = self._engine.network.streets
        return list(
            map(_node_id, streets.node_id[streets.point_node[segment : segment + 2]].tolist())
        )

    def names_at(self, points: Sequence[RoadPoint]) -> list[str]:
        rows = points_of(self._engine, (Point(lat=each.lat, lon=each.lon) for each in points)).rows
        places, _ = self._engine.locate(rows, True, _ROUNDING_M)
        edges, sign = iter(places.edge.tolist()), self._narrator.roads.sign
        return [
            sign(next(edges)).name if count else ""
            for count in np.diff(places.first[: len(rows) + 1])
        ]

    def _question(self, options: Mapping[str, Any]) -> Question:
        """The legs of a route mostly share their options, and `avoid` takes time to read."""
        if self._last is None or self._last[0] != options:
            self._last = dict(options), self._questions.read(Travel, options)
        return self._last[1]

    def is_between(self, start: Point, on_road: Point, end: Point) -> bool:
        """Ask the oracle alone if a point's own road is reached from `start` and leads to `end`."""
        question = self._questions.read(Travel, {"max_snap_m": limits.MAX_SNAP_M})
        pairs = (pair_of(question, start, on_road), 1), (pair_of(question, on_road, end), 0)
        return all(
            pair.cost < NO_COST and pair.where[row, SNAP_M] <= _ROUNDING_M for pair, row in pairs
        )

    def drive(self, start: Point, end: Point, options: Mapping[str, Any]) -> Drive:
        """Find the trip that `Oracle.route` would, with these of its options."""
        pair = pair_of(self._question(options), start, end)
        best = best_trip(pair.results())
        first, last = map(pair.points.on_road, (0, 1), pair.where.tolist())
        duration_ms, length_cm = round(1000 * best.duration_s), round(100 * best.distance_m)
        leaving, arriving = map(int, pair.where[:, FACING])
        return Drive(first, last, best.trip, duration_ms, length_cm, (leaving, arriving))

    def line(self, drive: Drive) -> Line:
        line: Line = draw(self._engine.handle, drive.trip)[2].tolist()
        return line

    def passages(self, drive: Drive, line: Line, lat: float, lon: float) -> list[Passage]:
        """Return the steps of a drive whose goal is at the coordinates."""
        course = self._narrator.course(drive.trip, drive.duration_ms, facing=drive.facing)
        return self._narrator.passages(course, line, Facility("", None, lat, lon))

    def segments(self, drive: Drive) -> list[Segment]:
        """Return one for each two points of the drive's line."""
        segments = self._narrator.course(drive.trip, drive.duration_ms).segments()
        known = [Segment(_node_id(tail), _node_id(head), *costs) for tail, head, *costs in segments]
        node = self._nodes(int(drive.trip.origin))[0]
        return known or [Segment(node, node, 0, 0)]
