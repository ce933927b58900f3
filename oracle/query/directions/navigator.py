"""What a navigation client asks beyond the public questions: roads nearby, and trips in detail."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from oracle import _limits as limits
from oracle._values import Facility, Point, RoadPoint
from oracle.graph.locate import SNAP_M, Located, Rule
from oracle.graph.streets import NAMELESS_NODE
from oracle.query import checks
from oracle.query.directions.course import Segment
from oracle.query.directions.narrator import Line, Passage
from oracle.query.directions.nearby import nearest_feet
from oracle.query.placing import points_of
from oracle.query.questions import Questions, road_point
from oracle.query.trips import Trip, draw, measure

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

    def __init__(self, questions: Questions) -> None:
        self._questions, self._narrator = questions, questions.narrator
        self.require_names = self._narrator.require_names

    def _locate(self, rows: Sequence[checks.PointRow], max_snap_m: float) -> Located:
        return self._questions.placer.locate(points_of(rows), True, Rule.NEAREST, max_snap_m)

    def nearby(self, point: Point, count: int, max_snap_m: float) -> list[NearbyRoad]:
        """Return the segments nearest to coordinates, among those that fit any heading."""
        row, heading = checks.point_row(point), checks.heading_of(point)
        max_snap_m = checks.number("max_snap_m", max_snap_m, 0, limits.MAX_SNAP_M)
        places, where = self._locate([row], max_snap_m)
        if not len(places.edge):
            return []
        network, reach_m = self._questions.stored.network, (where.item(0, SNAP_M), max_snap_m)
        roads = []
        for foot in nearest_feet(network, row[1], row[2], heading, reach_m, count):
            tail, head = self._nodes(foot.segment)
            place, sign = (
                RoadPoint(foot.lat, foot.lon, foot.snap_m),
                self._narrator.roads.sign(foot.edge),
            )
            roads.append(NearbyRoad(place, sign.name, (tail, head), foot.bearings))
        return roads

    def _nodes(self, segment: int) -> list[int]:
        streets = self._questions.stored.network.streets
        return list(
            map(_node_id, streets.node_id[streets.point_node[segment : segment + 2]].tolist())
        )

    def names_at(self, points: Sequence[RoadPoint]) -> list[str]:
        places, _ = self._locate([(0, point.lat, point.lon) for point in points], _ROUNDING_M)
        edges, sign = iter(places.edge.tolist()), self._narrator.roads.sign
        return [sign(next(edges)).name if count else "" for count in np.diff(places.first).tolist()]

    def drive(self, start: Point, end: Point, max_snap_m: float) -> Drive:
        """Find the trip that `Oracle.route` would."""
        ask = self._questions
        terms = ask.options.terms(max_snap_m=max_snap_m)
        placed, wanted, goal = ask.placer.place_pair(start, end, 0, terms)
        ends = [road_point(each.where[0].tolist()) for each in (placed.located, goal)]
        _, trip, _ = ask.best_trip(placed, wanted, terms)
        total_ms, total_cm = measure(ask.engine.streets, trip, ask.stored.u_turn_ms)
        return Drive(ends[0], ends[1], trip, trip.cost if ask.by_time else total_ms, total_cm)

    def line(self, drive: Drive) -> Line:
        line: Line = draw(self._questions.engine.streets, drive.trip)[2].tolist()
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
