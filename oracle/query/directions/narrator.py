"""A trip's steps, in English. Each starts with a manoeuvre, and has the costs up to the next.

Road names are the map's own text, and are not escaped.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from oracle._caching import cached_property
from oracle._errors import InvalidRequestError
from oracle._values import Facility, Modifier, Route, Step, StepType
from oracle.graph.geo import E7, metres_between
from oracle.graph.model import NO_LEG
from oracle.graph.streets import Names, Sign, no_names
from oracle.query.directions.course import (
    Course,
    Crossing,
    Mark,
    RoadReader,
    Timing,
    bearing_between,
    turn_between,
)
from oracle.query.directions.manoeuvres import Manoeuvre, manoeuvres_of
from oracle.query.trips import Trip
from oracle.store.layout import Stored, too_old_for

_COMPASS = ("north", "northeast", "east", "southeast", "south", "southwest", "west", "northwest")

Line = Sequence[Sequence[float]]  # [lon, lat] each

_UNHEADED = NO_LEG, NO_LEG
_BESIDE_M = 5.0, 300.0  # A goal's side of the road is named only between these distances.
_ABREAST = 30, 150  # And only between these angles from straight ahead, in degrees.


def _road(word: str, sign: Sign) -> str:
    both = sign.name and sign.ref and sign.ref not in sign.name
    road = f"{sign.name} ({sign.ref})" if both else sign.name or sign.ref
    if not sign.name and road[:1].isdigit():
        road = f"route {road}"
    return f" {word} {road}" if road else ""


def _onto(sign: Sign) -> str:
    return _road("onto", sign) + (f" towards {sign.destination}" if sign.destination else "")


def _ordinal(number: int) -> str:
    ending = {1: "st", 2: "nd", 3: "rd"}.get(number % 10, "th")
    return f"{number}{'th' if 10 < number % 100 < 14 else ending}"


def _turn(modifier: Modifier) -> str:
    if modifier == "straight":
        return "Go straight"
    return modifier.replace("slight", "Bear") if "slight" in modifier else f"Turn {modifier}"


def _departure(bearing: float, sign: Sign) -> str:
    if sign.is_ferry:
        return _boarding(sign)
    return f"Head {_COMPASS[round(bearing / 45) % 8]}{_road('on', sign)}"


def _arrival(name: str | None, side: Modifier | None) -> str:
    return f"Arrive at {name or 'your destination'}" + (f", on the {side}" if side else "")


def _boarding(sign: Sign) -> str:
    return f"Take the ferry {sign.name}".rstrip()


def _instruction(manoeuvre: Manoeuvre) -> str:
    sign, modifier, number = manoeuvre.sign, manoeuvre.modifier, manoeuvre.exit
    side = modifier.rpartition(" ")[2]
    on_side = "" if side == "straight" else f" on the {side}"
    if modifier == "uturn":
        return f"Make a U-turn{_road('on', sign)}"
    if sign.is_ferry:
        return _boarding(sign)
    if manoeuvre.type == "continue":
        return _turn(modifier) + _road("to stay on", sign)
    if manoeuvre.type == "roundabout" and number is None:
        return "Enter the roundabout"
    openings = {
        "turn": _turn(modifier),
        "new name": "Continue",
        "end of road": f"At the end of the road, turn {side}",
        "fork": f"Keep {side} at the fork",
        "merge": f"Merge {side}",
        "on ramp": f"Take the ramp{on_side}",
        "off ramp": f"Take the exit{on_side}",
        "roundabout": f"At the roundabout, take the {_ordinal(number or 0)} exit",
        "exit roundabout": "Leave the roundabout",
        "notification": "Leave the ferry" + (" and continue" if _onto(sign) else ""),
    }
    return openings[manoeuvre.type] + _onto(sign)


class Cue(NamedTuple):
    """Where a step starts, and what it says."""

    mark: Mark
    instruction: str
    sign: Sign
    type: StepType
    modifier: Modifier | None
    exit: int | None
    bearing_before: float
    bearing_after: float


class Passage(NamedTuple):
    """A step with its place on the trip."""

    step: Step
    cue: Cue
    line: Line
    crossings: list[Crossing]  # The first is the manoeuvre's own, except to depart or arrive.


def _side_of(goal: Facility | None, end: Sequence[float], bearing: float) -> Modifier | None:
    if goal is None:
        return None
    here, there = (end[1] * E7, end[0] * E7), (goal.lat * E7, goal.lon * E7)
    turn = turn_between(bearing, bearing_between(here, there))
    is_near = _BESIDE_M[0] <= metres_between(*here, *there) <= _BESIDE_M[1]
    if not (is_near and _ABREAST[0] <= abs(turn) <= _ABREAST[1]):
        return None
    return "right" if turn > 0 else "left"


class Narrator:
    def __init__(self, stored: Stored) -> None:
        self._stored = stored
        self._names = stored.optional("names", Names)

    @cached_property
    def roads(self) -> RoadReader:
        network = self._stored.network
        return RoadReader(network, self._names or no_names(len(network.streets.way_id)))

    def require_names(self) -> None:
        if self._names is None:
            raise InvalidRequestError(too_old_for("steps"))

    def course(
        self, trip: Trip, total_ms: int, *, delay_ms: int = 0, facing: tuple[int, int] = _UNHEADED
    ) -> Course:
        """`delay_ms` is the part of the total that passes at the start. See Course for `facing`."""
        own_ms = int(trip.cost) if self._stored.info.metric == "time" else None
        timing = Timing(total_ms, delay_ms, own_ms, self._stored.u_turn_ms)
        return Course(self.roads, trip, timing, facing)

    def _end_cues(self, course: Course, line: Line, goal: Facility | None) -> tuple[Cue, Cue]:
        roads, signs, leaving, arriving, side = self.roads, [Sign(), Sign()], 0.0, 0.0, None
        if ends := course.ends():
            signs = [roads.sign(stretch.leg >> 1) for stretch in ends]
            leaving = roads.bearing_at(ends[0].leg, ends[0].start, ahead=True)
            arriving = roads.bearing_at(ends[1].leg, ends[1].stop, ahead=False)
            side = _side_of(goal, line[-1], arriving)
        start = _departure(leaving, signs[0]) if course.end.driven_cm else "Start here"
        end = _arrival(goal.name if goal else None, side)
        return (
            Cue(Mark(0, 0, 0), start, signs[0], "depart", None, None, 0.0, leaving),
            Cue(course.end, end, signs[1], "arrive", side, None, arriving, 0.0),
        )

    def passages(self, course: Course, line: Line, goal: Facility | None) -> list[Passage]:
        self.require_names()
        crossings, on_foot = list(course.crossings()), self._stored.info.profile == "foot"
        depart, arrive = self._end_cues(course, line, goal)
        cues, firsts = [depart], [0]
        for each in manoeuvres_of(crossings, depart.sign, course.end.driven_cm, on_foot):
            at = crossings[each.first]
            said = _instruction(each), each.sign, each.type, each.modifier, each.exit
            cues.append(Cue(at.mark, *said, at.bearing_before, at.out.bearing))
            firsts.append(each.first)
        spans = pairwise([*firsts, len(crossings), len(crossings)])
        return [
            _passage(cue, following.mark, line, crossings[first:stop])
            for (cue, following), (first, stop) in zip(
                pairwise([*cues, arrive, arrive]), spans, strict=True
            )
        ]

    def steps(
        self,
        trip: Trip,
        route: Route,
        goal: Facility | None,
        delay_ms: int,
        *,
        facing: tuple[int, int] = _UNHEADED,
    ) -> list[Step]:
        """A facility's delay is spent on arrival if it is the goal, and else at the start."""
        waiting_ms = delay_ms if goal else 0
        total_ms = round(route.duration_s * 1000) - waiting_ms
        course = self.course(trip, total_ms, delay_ms=delay_ms - waiting_ms, facing=facing)
        line = route.geometry.coordinates
        *steps, last = (passage.step for passage in self.passages(course, line, goal))
        return [*steps, replace(last, duration_s=waiting_ms / 1000)]


def _passage(cue: Cue, end: Mark, line: Line, crossings: list[Crossing]) -> Passage:
    start = cue.mark
    step = Step(
        instruction=cue.instruction,
        name=cue.sign.name,
        type=cue.type,
        modifier=cue.modifier,
        duration_s=(end.elapsed_ms - start.elapsed_ms) / 1000,
        distance_m=(end.driven_cm - start.driven_cm) / 100,
        lat=line[start.point][1],
        lon=line[start.point][0],
        ref=cue.sign.ref,
        exit=cue.exit,
    )
    own = line[start.point : end.point + 1]
    return Passage(step, cue, own if len(own) > 1 else [*own, *own], crossings)
