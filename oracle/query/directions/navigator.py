"""What a navigation client asks beyond the public questions: roads nearby, and trips in detail."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from oracle import _limits as limits
from oracle._values import Facility, Point, RoadPoint
from oracle.graph.locate import POINT, SNAP_M
from oracle.graph.streets import NAMELESS_NODE
from oracle.query import checks
from oracle.query.directions.course import Segment
from oracle.query.directions.narrator import Line, Narrator, Passage
from oracle.query.directions.nearby import nearest_feet
from oracle.query.engine import Engine
from oracle.query.options import Snapping
from oracle.query.points import points_of, row_of
from oracle.query.question import Questions
from oracle.query.results import road_point
from oracle.query.routes import best_trip, pair_of
from oracle.query.trips import Trip, draw

_ROUNDING_M = 1.0  # How far a road point's rounded coordinates may lie from its road.


class NearbyRoad(NamedTuple):
    point: RoadPoint
    name: str
    nodes: tuple[int, int]  # At the ends of its segment; 0 where the map gave no id.
    bearings: list[float]  # The ways in which it may be driven.


@dataclass(frozen=True)
class Drive:
    """The trip from one point to another. Its details are worked out on demand."""

    start: RoadPoint
    end: RoadPoint
    trip: Trip
    duration_ms: int
    length_cm: int


def _node_id(node: int) -> int:
    return node if node > NAMELESS_NODE else 0


class Navigator:
    """Without the file's names, roads are nameless and `passages` is refused."""

    def __init__(self, engine: Engine, questions: Questions, narrator: Narrator) -> None:
        self._engine, self._questions, self._narrator = engine, questions, narrator
        self.require_names = narrator.require_names

    def nearby(self, point: Point, count: int, max_snap_m: float) -> list[NearbyRoad]:
        """Return the segments nearest to coordinates, among those that fit any heading."""
        _, lat, lon, heading, spread = np.frombuffer(row_of(point), POINT).item()
        max_snap_m = checks.number("max_snap_m", max_snap_m, 0, limits.MAX_SNAP_M)
        places, where = self._engine.locate(
            points_of([Point(lat=lat, lon=lon)]).rows, True, max_snap_m
        )
        if not len(places.edge):
            return []
        network, reach_m = self._engine.network, (where.item(0, SNAP_M), max_snap_m)
        roads = []
        for foot in nearest_feet(network, lat, lon, (heading, spread), reach_m, count):
            tail, head = self._nodes(foot.segment)
            place, sign = (
                RoadPoint(foot.lat, foot.lon, foot.snap_m),
                self._narrator.roads.sign(foot.edge),
            )
            roads.append(NearbyRoad(place, sign.name, (tail, head), foot.bearings))
        return roads

    def _nodes(self, segment: int) -> list[int]:
        streets = self._engine.network.streets
        return list(
            map(_node_id, streets.node_id[streets.point_node[segment : segment + 2]].tolist())
        )

    def names_at(self, points: Sequence[RoadPoint]) -> list[str]:
        rows = points_of(Point(lat=point.lat, lon=point.lon) for point in points).rows
        places, _ = self._engine.locate(rows, True, _ROUNDING_M)
        edges, sign = iter(places.edge.tolist()), self._narrator.roads.sign
        return [
            sign(next(edges)).name if count else ""
            for count in np.diff(places.first[: len(rows) + 1])
        ]

    def drive(self, start: Point, end: Point, max_snap_m: float) -> Drive:
        """Find the trip that `Oracle.route` would."""
        pair = pair_of(self._questions.read(Snapping, {"max_snap_m": max_snap_m}), start, end)
        best, (first, last) = best_trip(pair.results()), map(road_point, pair.where.tolist())
        duration_ms, length_cm = round(1000 * best.duration_s), round(100 * best.distance_m)
        return Drive(first, last, best.trip, duration_ms, length_cm)

    def line(self, drive: Drive) -> Line:
        line: Line = draw(self._engine.handle, drive.trip)[2].tolist()
        return line

    def passages(self, drive: Drive, line: Line, lat: float, lon: float) -> list[Passage]:
        """Return the steps of a drive whose goal is at the coordinates."""
        course = self._narrator.course(drive.trip, drive.duration_ms)
        return self._narrator.passages(course, line, Facility("", None, lat, lon))

    def segments(self, drive: Drive) -> list[Segment]:
        """Return one for each two points of the drive's line."""
        segments = self._narrator.course(drive.trip, drive.duration_ms).segments()
        known = [Segment(_node_id(tail), _node_id(head), *costs) for tail, head, *costs in segments]
        node = self._nodes(int(drive.trip.origin))[0]
        return known or [Segment(node, node, 0, 0)]
