"""A trip as a driver sees it: its stretches of road, and the junctions between them.

An *arm* is a road that meets a junction, named by the leg that leads away along it, open or not.
Bearings are degrees clockwise from north, and a *turn* is their difference, positive to the right.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from oracle.graph.geo import RADIANS_PER_UNIT, wrap
from oracle.graph.model import NO_VERTEX, Network
from oracle.graph.places import cost_so_far, offset_cm_at
from oracle.graph.snap import coordinates_at
from oracle.graph.streets import CLOSED, RESTRICTED, ROAD_CLASSES, Names, Sign, SignReader, Streets
from oracle.kernels.arrays import Bundle
from oracle.query.trips import Trip, driven

_SIGHT_CM = 1_500  # An arm's bearing is taken to the point this far along it, past any kink.
_CACHED_ARMS = 16_384
_TRUNK, _SERVICE = ROAD_CLASSES.index("trunk"), ROAD_CLASSES.index("service")

_NO_ROAD_CM = 100  # An edge shorter than this has no direction, and is part of its junction.


class Arm(NamedTuple):
    leg: int
    bearing: float
    sign: Sign
    road_class: int  # Lower is more important.
    is_private: bool
    leads_out: bool
    leads_in: bool

    @property
    def is_highway(self) -> bool:
        return self.road_class <= _TRUNK and not self.sign.is_link

    @property
    def is_ramp(self) -> bool:
        return self.road_class <= _TRUNK and self.sign.is_link

    @property
    def is_minor(self) -> bool:
        return self.road_class >= _SERVICE or self.is_private

    @property
    def is_one_way(self) -> bool:
        return self.leads_out != self.leads_in


def turn_between(bearing: float, later: float) -> float:
    return (later - bearing + 180) % 360 - 180


def bearing_between(start: tuple[float, float], end: tuple[float, float]) -> float:
    """Both are (lat, lon) in the map's units."""
    east = wrap(end[1] - start[1]) * math.cos(start[0] * RADIANS_PER_UNIT)
    return math.degrees(math.atan2(east, end[0] - start[0])) % 360


def is_same_road(one: Sign, other: Sign) -> bool:
    """Compare the roads' names if both have one, or else look for a shared road number (ref)."""
    if one.name and other.name:
        return one.name.casefold() == other.name.casefold()
    return bool(one.ref) and not set(one.ref.split(", ")).isdisjoint(other.ref.split(", "))


def is_named(sign: Sign) -> bool:
    return bool(sign.name or sign.ref)


def _viewed(bundle: Bundle) -> Bundle:
    """Wrap arrays in memoryviews, which Python indexes several times faster."""
    return type(bundle)(*(array.data for array in bundle))


class RoadReader:
    """Reads a junction's arms. A temporarily closed road counts, since a driver still sees it."""

    def __init__(self, network: Network, names: Names) -> None:
        self.streets = _viewed(network.streets)
        self._first_vertex = network.junctions.first_vertex.data
        self._leg_entry = network.junctions.leg_entry.data
        self._graphs = [_viewed(graph) for graph in network.whole_graphs]
        self.sign = SignReader(names).of_edge
        self.arm = lru_cache(_CACHED_ARMS)(self._arm)
        self.arms_beside = lru_cache(_CACHED_ARMS)(self._arms_beside)

    def length_cm(self, leg: int) -> int:
        return int(self.streets.point_offset_cm[self.streets.first_point[(leg >> 1) + 1] - 1])

    def bearing(self, start: float, end: float) -> float:
        """Return the direction from one position to another."""
        streets = self.streets
        return bearing_between(coordinates_at(streets, start), coordinates_at(streets, end))

    def bearing_at(self, leg: int, position: float, *, ahead: bool) -> float:
        """Return a leg's direction along the segment ahead of a position, or behind it."""
        first, after = self.streets.first_point[leg >> 1 : (leg >> 1) + 2]
        point = math.floor(position) if ahead != bool(leg & 1) else math.ceil(position) - 1
        point = min(max(point, first), after - 2)
        return (self.bearing(point, point + 1) + 180 * (leg & 1)) % 360

    def _arm(self, leg: int) -> Arm:
        streets, edge, length_cm = self.streets, leg >> 1, self.length_cm(leg)
        first, last = streets.first_point[edge], streets.first_point[edge + 1] - 1
        is_loop = streets.leg_tail[leg] == streets.leg_tail[leg ^ 1]
        sight_cm = min(_SIGHT_CM, length_cm // 4 if is_loop else length_cm)
        offsets, offset_cm = streets.point_offset_cm, length_cm - sight_cm if leg & 1 else sight_cm
        point = bisect_right(offsets, offset_cm, first, last) - 1
        share = (offset_cm - offsets[point]) / max(offsets[point + 1] - offsets[point], 1)
        return Arm(
            leg,
            self.bearing(last if leg & 1 else first, point + share),
            self.sign(edge),
            streets.road_class[edge],
            bool(streets.flags[edge] & RESTRICTED),
            streets.leg_ms[leg] != CLOSED,
            streets.leg_ms[leg ^ 1] != CLOSED,
        )

    def _legs(self, direction: int, start: int, stop: int) -> list[int]:
        graph = self._graphs[direction]
        legs: list[int] = graph.leg[graph.first_out[start] : graph.first_out[stop]].tolist()
        return legs

    def _arms_beside(self, leg: int) -> tuple[Arm, ...]:
        """Return the other arms of the junction that a leg leaves."""
        junction = self.streets.leg_tail[leg]
        copies = self._first_vertex[junction], self._first_vertex[junction + 1]
        legs = {*self._legs(0, *copies), *(other ^ 1 for other in self._legs(1, *copies))}
        return tuple(self.arm(other) for other in sorted(legs - {leg}))

    def allowed_after(self, leg: int) -> list[int]:
        vertex = self._leg_entry[leg]
        return [] if vertex == NO_VERTEX else self._legs(0, vertex, vertex + 1)


class Mark(NamedTuple):
    """How far a trip has come."""

    point: int  # an index into its line
    elapsed_ms: int
    driven_cm: int


class Stretch(NamedTuple):
    """The driven part of one leg."""

    leg: int
    start: float  # a position
    stop: float
    mark: Mark  # at its start


class Segment(NamedTuple):
    """A straight piece of a trip's line, on the road between two nodes."""

    tail: int
    head: int
    duration_ms: int
    length_cm: int


class Crossing(NamedTuple):
    """A junction as the trip passes it."""

    mark: Mark
    back: Arm  # The arm by which the trip arrives.
    out: Arm
    choices: list[Arm]  # The other arms that it may take.
    barred: list[Arm]  # The arms that it may not take.

    @property
    def bearing_before(self) -> float:
        return (self.back.bearing + 180) % 360

    @property
    def turn(self) -> float:
        return self.turn_to(self.out)

    def turn_to(self, arm: Arm) -> float:
        return turn_between(self.back.bearing + 180, arm.bearing)


def _costs(streets: Streets, leg: int, start: float, stop: float) -> tuple[int, int]:
    whole_ms = streets.leg_ms[leg]
    before_ms, after_ms = (cost_so_far(streets, leg, whole_ms, each) for each in (start, stop))
    length_cm = abs(offset_cm_at(streets, stop) - offset_cm_at(streets, start))
    return int(after_ms - before_ms), length_cm


def _points_between(start: float, stop: float) -> range:
    if start <= stop:
        return range(math.floor(start) + 1, math.ceil(stop))
    return range(math.ceil(start) - 1, math.floor(stop), -1)


class Course:
    def __init__(self, roads: RoadReader, trip: Trip, total_ms: int, u_turn_ms: int) -> None:
        """Any of `total_ms` that the legs do not take goes to U-turns, then to the first leg."""
        self._roads, streets, legs = roads, roads.streets, trip.legs.tolist()
        plain = trip._replace(legs=legs)
        spans = [driven(streets, plain, index) for index in range(len(legs))]
        costs = [_costs(streets, leg, *span) for leg, span in zip(legs, spans, strict=True)]
        spare_ms = total_ms - sum(cost[0] for cost in costs)
        turning_ms = [0] * len(legs)
        for index in range(1, len(legs)):
            if legs[index] == legs[index - 1] ^ 1:
                turning_ms[index] = max(min(spare_ms, u_turn_ms), 0)
                spare_ms -= turning_ms[index]

        self.stretches: list[Stretch] = []
        mark = Mark(0, 0, 0)
        for leg, span, cost, turn_ms in zip(legs, spans, costs, turning_ms, strict=True):
            self.stretches.append(Stretch(leg, *span, mark))
            points = len(_points_between(*span)) + (span[0] != span[1])
            duration_ms, spare_ms = cost[0] + turn_ms + spare_ms, 0
            mark = Mark(
                mark.point + points, mark.elapsed_ms + duration_ms, mark.driven_cm + cost[1]
            )
        self.end = mark._replace(elapsed_ms=total_ms)

    def _is_road(self, stretch: Stretch) -> bool:
        return self._roads.length_cm(stretch.leg) >= _NO_ROAD_CM

    def ends(self) -> tuple[Stretch, Stretch] | None:
        """Return the first and the last stretch, unless the trip goes nowhere."""
        stretches = list(filter(self._is_road, self.stretches)) or self.stretches
        return (stretches[0], stretches[-1]) if stretches else None

    def crossings(self) -> Iterator[Crossing]:
        roads, passed = self._roads, list[int]()  # The last road's leg, and any stubs since.
        for stretch in self.stretches:
            if not self._is_road(stretch):
                passed += [stretch.leg] if passed else []
                continue
            if passed:
                entered = [*passed[1:], stretch.leg]
                own = {*entered, *(leg ^ 1 for leg in passed)}
                allowed = {leg for each in passed for leg in roads.allowed_after(each)}
                arms = {arm.leg: arm for leg in entered for arm in roads.arms_beside(leg)}
                others = [arm for leg, arm in arms.items() if leg not in own]
                yield Crossing(
                    stretch.mark,
                    roads.arm(passed[0] ^ 1),
                    roads.arm(stretch.leg),
                    [arm for arm in others if arm.leg in allowed],
                    [arm for arm in others if arm.leg not in allowed],
                )
            passed = [stretch.leg]

    def segments(self) -> Iterator[Segment]:
        """Yield the segments of the trip's line. Their durations leave out U-turn penalties."""
        streets = self._roads.streets
        for leg, start, stop, _ in self.stretches:
            positions = [start, *_points_between(start, stop), stop] if start != stop else []
            for here, there in pairwise(positions):
                low = math.floor(min(here, there))
                nodes = [int(streets.node_id[streets.point_node[low + end]]) for end in (0, 1)]
                yield Segment(nodes[leg & 1], nodes[~leg & 1], *_costs(streets, leg, here, there))
