"""A trip as its stretches, each with its share of the costs, and the junctions between them."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from oracle.graph.places import cost_so_far, offset_cm_at
from oracle.graph.streets import Streets
from oracle.query.directions.roads import Arm, RoadReader, turn_between
from oracle.query.trips import Trip, driven

_NO_ROAD_CM = 100  # An edge shorter than this has no direction, and is part of its junction.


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
    back: Arm  # The one that it comes by.
    out: Arm
    choices: list[Arm]  # The others that it may take.
    barred: list[Arm]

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
        """What `total_ms` has beyond the legs goes to the U-turns, and the rest to the start."""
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
        """Yield one for each two points of the line. Their time leaves out turning round."""
        streets = self._roads.streets
        for leg, start, stop, _ in self.stretches:
            positions = [start, *_points_between(start, stop), stop] if start != stop else []
            for here, there in pairwise(positions):
                low = math.floor(min(here, there))
                nodes = [int(streets.node_id[streets.point_node[low + end]]) for end in (0, 1)]
                yield Segment(nodes[leg & 1], nodes[~leg & 1], *_costs(streets, leg, here, there))
