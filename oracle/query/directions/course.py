"""A trip as a driver sees it: its stretches of road, and the junctions between them.

An *arm* is a road that meets a junction, named by the leg that leads away along it, open or not.
Bearings are degrees clockwise from north, and a *turn* is their difference, positive to the right.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import pairwise
from typing import NamedTuple

from oracle.graph.geo import RADIANS_PER_UNIT, wrap
from oracle.graph.model import NO_VERTEX, Graph, Network
from oracle.graph.places import cost_so_far, offset_cm_at
from oracle.graph.snap import coordinates_at
from oracle.graph.streets import (
    BACKWARD_DIFFERS,
    CLOSED,
    RESTRICTED,
    ROAD_CLASSES,
    Names,
    Sign,
    SignReader,
    Streets,
)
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


def _length_cm(streets: Streets, leg: int) -> int:
    return int(streets.point_offset_cm[streets.first_point[(leg >> 1) + 1] - 1])


def _bearing(streets: Streets, start: float, end: float) -> float:
    """Return the direction from one position to another."""
    return bearing_between(coordinates_at(streets, start), coordinates_at(streets, end))


def _arm(streets: Streets, signs: SignReader, leg: int) -> Arm:
    edge, length_cm = leg >> 1, _length_cm(streets, leg)
    first, last = streets.first_point[edge], streets.first_point[edge + 1] - 1
    is_loop = streets.leg_tail[leg] == streets.leg_tail[leg ^ 1]
    sight_cm = min(_SIGHT_CM, length_cm // 4 if is_loop else length_cm)
    offsets, offset_cm = streets.point_offset_cm, length_cm - sight_cm if leg & 1 else sight_cm
    point = bisect_right(offsets, offset_cm, first, last) - 1
    share = (offset_cm - offsets[point]) / max(offsets[point + 1] - offsets[point], 1)
    return Arm(
        leg,
        _bearing(streets, last if leg & 1 else first, point + share),
        signs.of_edge(edge),
        streets.road_class[edge],
        streets.flags[edge] & (RESTRICTED | BACKWARD_DIFFERS) == RESTRICTED,
        streets.leg_ms[leg] != CLOSED,
        streets.leg_ms[leg ^ 1] != CLOSED,
    )


def _legs(graph: Graph, start: int, stop: int) -> list[int]:
    """Return the legs of the arcs of a range of vertices."""
    legs: list[int] = graph.leg[graph.first_out[start] : graph.first_out[stop]].tolist()
    return legs


class RoadReader:
    """Reads a junction's arms. A temporarily closed road counts, since a driver still sees it."""

    def __init__(self, network: Network, names: Names) -> None:
        streets, signs = _viewed(network.streets), SignReader(names)
        first_vertex = network.junctions.first_vertex.data
        onward, inward = map(_viewed, network.whole_graphs)
        arm = lru_cache(_CACHED_ARMS)(partial(_arm, streets, signs))

        @lru_cache(_CACHED_ARMS)
        def arms_beside(leg: int) -> tuple[Arm, ...]:
            """Return the other arms of the junction that a leg leaves."""
            junction = streets.leg_tail[leg]
            copies = first_vertex[junction], first_vertex[junction + 1]
            legs = {*_legs(onward, *copies), *(other ^ 1 for other in _legs(inward, *copies))}
            return tuple(map(arm, sorted(legs - {leg})))

        # No cache may refer to `self`: that cycle would keep a replaced file mapped.
        self.streets, self.sign = streets, signs.of_edge
        self.arm, self.arms_beside = arm, arms_beside
        self._onward, self._leg_entry = onward, network.junctions.leg_entry.data

    def bearing_at(self, leg: int, position: float, *, ahead: bool) -> float:
        """Return a leg's direction along the segment ahead of a position, or behind it."""
        first, after = self.streets.first_point[leg >> 1 : (leg >> 1) + 2]
        point = math.floor(position) if ahead != bool(leg & 1) else math.ceil(position) - 1
        point = min(max(point, first), after - 2)
        return (_bearing(self.streets, point, point + 1) + 180 * (leg & 1)) % 360

    def allowed_after(self, leg: int) -> list[int]:
        vertex = self._leg_entry[leg]
        return [] if vertex == NO_VERTEX else _legs(self._onward, vertex, vertex + 1)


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


class Timing(NamedTuple):
    """The times of a whole trip."""

    total_ms: int  # What its steps must add up to.
    delay_ms: int  # The part of the total that passes before it sets off.
    own_ms: int | None  # At the file's speeds, turns included; None for its legs and U-turns alone.
    u_turn_ms: int


class Course:
    """The delay goes to the first stretch. The rest of the total is shared out by own time.

    `facing` has the legs that headings demand at the origin and at the destination, or NO_LEG. A
    trip that runs against one turns on the spot, and gets a stretch of no length on that leg.
    """

    def __init__(
        self, roads: RoadReader, trip: Trip, timing: Timing, facing: tuple[int, int]
    ) -> None:
        self._roads, streets, legs = roads, roads.streets, trip.legs.tolist()
        plain = trip._replace(legs=legs)
        parts = [(leg, *driven(streets, plain, index)) for index, leg in enumerate(legs)]
        # Indexes of the stretches that start with a U-turn, at a junction and on the spot.
        u_turns = [index for index in range(1, len(legs)) if legs[index] == legs[index - 1] ^ 1]
        self._spot_turns: list[int] = []
        if any(start != stop for _, start, stop in parts):
            if facing[0] == legs[0] ^ 1:
                parts.insert(0, (facing[0], trip.origin, trip.origin))
                u_turns, self._spot_turns = [index + 1 for index in u_turns], [1]
            if facing[1] == legs[-1] ^ 1:
                self._spot_turns.append(len(parts))
                parts.append((facing[1], trip.destination, trip.destination))

        costs = [_costs(streets, *part) for part in parts]
        durations_ms = [duration_ms for duration_ms, _ in costs]
        moving_ms, own_ms = sum(durations_ms), timing.own_ms
        if own_ms is None:
            own_ms = moving_ms + timing.u_turn_ms * len(u_turns)
        spare_ms = max(own_ms - moving_ms, 0)  # It goes to U-turns, then to the first stretch.
        self._own_ms, self._travel_ms = moving_ms + spare_ms, timing.total_ms - timing.delay_ms
        for index in (*u_turns, *self._spot_turns):
            turn_ms = min(spare_ms, timing.u_turn_ms)
            durations_ms[index] += turn_ms
            spare_ms -= turn_ms

        self.stretches: list[Stretch] = []
        mark, elapsed_ms = Mark(0, 0, 0), spare_ms
        for (leg, start, stop), ms, (_, cm) in zip(parts, durations_ms, costs, strict=True):
            self.stretches.append(Stretch(leg, start, stop, mark))
            point = mark.point + len(_points_between(start, stop)) + (start != stop)
            elapsed_ms += ms
            mark = Mark(point, timing.delay_ms + self._scaled(elapsed_ms), mark.driven_cm + cm)
        self.end = mark._replace(elapsed_ms=timing.total_ms)

    def _scaled(self, elapsed_ms: int) -> int:
        """Scale a running total of own time. Scaling each part would pile up rounding errors."""
        return elapsed_ms * self._travel_ms // self._own_ms if self._own_ms else self._travel_ms

    def _is_road(self, stretch: Stretch) -> bool:
        return _length_cm(self._roads.streets, stretch.leg) >= _NO_ROAD_CM

    def ends(self) -> tuple[Stretch, Stretch] | None:
        """Return the first and the last stretch, unless the trip goes nowhere."""
        stretches = list(filter(self._is_road, self.stretches)) or self.stretches
        return (stretches[0], stretches[-1]) if stretches else None

    def crossings(self) -> Iterator[Crossing]:
        roads, passed = self._roads, list[int]()  # The last road's leg, and any stubs since.
        for index, stretch in enumerate(self.stretches):
            if not self._is_road(stretch):
                passed += [stretch.leg] if passed else []
                continue
            if index in self._spot_turns:
                bearing = roads.bearing_at(stretch.leg, stretch.start, ahead=True)
                arm = roads.arm(stretch.leg)._replace(bearing=bearing)
                yield Crossing(stretch.mark, arm, arm, [], [])
            elif passed:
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
        streets, elapsed_ms = self._roads.streets, 0
        for leg, start, stop, _ in self.stretches:
            positions = [start, *_points_between(start, stop), stop] if start != stop else []
            for here, there in pairwise(positions):
                low = math.floor(min(here, there))
                nodes = [int(streets.node_id[streets.point_node[low + end]]) for end in (0, 1)]
                own_ms, length_cm = _costs(streets, leg, here, there)
                duration_ms = self._scaled(elapsed_ms + own_ms) - self._scaled(elapsed_ms)
                elapsed_ms += own_ms
                yield Segment(nodes[leg & 1], nodes[~leg & 1], duration_ms, length_cm)
