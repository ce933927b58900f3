"""Nearest facilities, routes and distances, from checked arguments to the public values."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from oracle._arrays import I32, I64
from oracle._errors import (
    InvalidRequestError,
    NoRouteError,
    QueryError,
    UnknownFacilityError,
)
from oracle._keys import COST_SHIFT, FACILITY_MASK, NO_COST, NO_KEY
from oracle._values import (
    Answer,
    Candidate,
    Direction,
    Distance,
    LineString,
    Match,
    Point,
    RoadPoint,
    Route,
)
from oracle.graph.locate import DOUBTFUL, LAT, LON, SNAP_M, Located, Rule
from oracle.graph.places import Ramps
from oracle.query import checks, limits
from oracle.query.engine import Engine, points_of, within
from oracle.query.goals import (
    A_POINT,
    NOTHING,
    Goal,
    Terms,
    find_facility,
    labelled_goal,
    point_goal,
)
from oracle.query.trips import Trip, draw, measure
from oracle.store.layout import Stored

Texts = str | Iterable[str]
_DIRECTIONS: tuple[Direction, Direction] = ("to", "from")


class _Start(NamedTuple):
    """One point on the roads, and the oracle's keys for it."""

    located: Located
    best: I64
    ramps: Ramps | None  # if they are at hand; they take no account of closures


def _road_point(where: list[float]) -> RoadPoint:
    return RoadPoint(where[LAT], where[LON], where[SNAP_M])


class Questions:
    def __init__(self, stored: Stored) -> None:
        self.stored = stored
        self.engine = Engine(stored)
        self.by_time = stored.info.metric == "time"
        self.per_unit = 1000 if self.by_time else 100  # milliseconds, or centimetres
        self._labelled = lru_cache(maxsize=1024)(partial(labelled_goal, stored))

    def terms(
        self,
        k: int,
        max_cost: float | None,
        excluded: I32,
        avoid: Texts,
        exact: bool,
        max_snap_m: float,
    ) -> Terms:
        limit = NO_COST
        if max_cost is not None:
            # The nudge lets a cost that a reply gave, such as 0.29, serve as its own limit.
            scaled = checks.number("max_cost", max_cost, 0, math.inf) * self.per_unit + 1e-6
            limit = int(min(scaled, NO_COST))
        ways = checks.texts("avoid", avoid, limits.MAX_AVOIDED) if avoid else ()
        return Terms(
            checks.whole("k", k, 1, limits.MAX_K),
            limit,
            excluded,
            self.engine.edges_of_ways(ways) if ways else NOTHING,
            bool(exact or ways),
            checks.number("max_snap_m", max_snap_m, 0, limits.MAX_SNAP_M),
        )

    def excluded(self, exclude: Texts, among: Sequence[Candidate] | None = None) -> I32:
        if not exclude:
            return NOTHING
        ids = checks.texts("exclude", exclude, limits.MAX_EXCLUDED)
        if among is None:
            return np.unique(np.array([find_facility(self.stored, each) for each in ids], np.int32))
        index = {candidate.id: number for number, candidate in enumerate(among)}
        for each in ids:
            if each not in index:
                message = f"exclude names {checks.shown(each)}, which is not among facilities"
                raise UnknownFacilityError(message)
        return np.unique(np.array([index[each] for each in ids], np.int32))

    def labelled(self, label: Texts, direction: str) -> Goal:
        labels = checks.texts("label", label, limits.MAX_LABELS)
        if not labels:
            raise InvalidRequestError("give at least one label")
        return self._labelled(labels, checks.direction_index(direction))

    def _epsilon(self, terms: Terms) -> float:
        return 0.0 if terms.searched else self.stored.info.epsilon

    def _ranked(self, goal: Goal, key: int) -> Match:
        facility, cost = goal.describe(key & FACILITY_MASK), (key >> COST_SHIFT) / self.per_unit
        return Match(facility, cost, None) if self.by_time else Match(facility, None, cost)

    def _costs(self, goal: Goal, facility: int, trip: Trip) -> tuple[float, float]:
        """Return a trip's seconds and metres."""
        total_ms, total_cm = measure(self.engine.streets, trip, self.stored.u_turn_ms)
        if self.by_time:
            total_ms = trip.cost + int(goal.sites.delay[facility])
        return total_ms / 1000, total_cm / 100

    def _matches(self, located: Located, best: I64, goal: Goal, terms: Terms) -> list[list[Match]]:
        if terms.searched:
            return [
                [Match(goal.describe(at), *self._costs(goal, at, trip)) for at, trip in trips]
                for trips in self.engine.search(located.places, goal, terms)
            ]
        rows = (within(row, terms.max_cost) for row in best.tolist())
        return [[self._ranked(goal, key) for key in keys] for keys in rows]

    def nearest(
        self, rows: list[tuple[int, float, float]], goal: Goal, terms: Terms
    ) -> list[Answer | QueryError]:
        located, best = self.engine.place_and_rank(points_of(rows), goal, terms)
        first, epsilon = located.places.first.tolist(), self._epsilon(terms)
        direction, matches = _DIRECTIONS[goal.direction], self._matches(located, best, goal, terms)
        return [
            Answer(_road_point(where), goal.name, direction, epsilon, matches[index])
            if first[index] < first[index + 1]
            else self.engine.why_lost(rows[index], terms.max_snap_m, "the point")
            for index, where in enumerate(located.where.tolist())
        ]

    def nearest_one(self, point: Point, goal: Goal, terms: Terms) -> Answer:
        single, row = self.engine.single, checks.point_row(point)
        if terms.searched or (best := single.rank(row, goal, terms)) is None:
            located, best, _ = self._place_with_care(row, goal, terms)
            on_road = _road_point(located.where[0].tolist())
            matches = self._matches(located, best, goal, terms)[0]
        else:
            keys = within(best.tolist()[0], terms.max_cost)
            on_road, matches = RoadPoint(*single.on_road), [self._ranked(goal, key) for key in keys]
        direction, epsilon = _DIRECTIONS[goal.direction], self._epsilon(terms)
        return Answer(on_road, goal.name, direction, epsilon, matches)

    def _place_with_care(self, row: tuple[int, float, float], goal: Goal, terms: Terms) -> _Start:
        located, best = self.engine.place_and_rank(points_of([row]), goal, terms)
        if not len(located.places.edge):
            raise self.engine.why_lost(row, terms.max_snap_m, "the point")
        return _Start(located, best, None)

    def _place_one(self, point: Point, goal: Goal, terms: Terms) -> _Start:
        """What this returns is good until the thread places its next point."""
        single, row = self.engine.single, checks.point_row(point)
        best = single.rank(row, goal, terms)
        if best is None:
            return self._place_with_care(row, goal, terms)
        return _Start(single.located(), best, single.ramps())

    def _place_pair(
        self, point: Point, to: Point, direction: str, terms: Terms
    ) -> tuple[_Start, Goal, Located]:
        """Place two points, the second on a sounder road if its own cannot be reached."""
        side, row = checks.direction_index(direction), checks.point_row(to, "to_")
        found = None
        for rule in (Rule.NEAREST, Rule.SOUNDER):
            end = self.engine.locate(points_of([row]), side == 1, rule, terms.max_snap_m)
            if not len(end.places.edge):
                break
            goal = point_goal(self.stored, end.places, side)
            start = self._place_one(point, goal, terms)
            found = start, goal, end
            if start.best[0, 0] < NO_KEY or not end.where[0, DOUBTFUL]:
                break
        if not found:
            raise self.engine.why_lost(row, terms.max_snap_m, "the point at to_lat, to_lon")
        return found

    def _no_route(self, goal: Goal, terms: Terms) -> NoRouteError:
        what = f"a facility labelled {checks.shown(goal.name)}" if goal.name else "the other place"
        advice = "one-way roads, barriers or the edge of the map may part them"
        if len(terms.closed) or len(terms.excluded):
            advice = "try with fewer values of avoid or exclude"
        return NoRouteError(f"no legal route joins the point and {what}; {advice}")

    def _route(self, start: _Start, goal: Goal, terms: Terms) -> Route:
        located, best, ramps = start
        if terms.searched:
            trips = self.engine.search(located.places, goal, terms)[0]
        else:
            keys = within(best[0].tolist(), terms.max_cost)
            trips = [self.engine.trip(located.places, goal, key, terms, ramps) for key in keys]
        if not trips:
            raise self._no_route(goal, terms)
        index, trip = trips[0]
        facility = goal.describe(index)
        nodes, ways, line = draw(self.engine.streets, trip)
        return Route(
            _road_point(located.where[0].tolist()),
            self._epsilon(terms),
            None if facility is A_POINT else facility,
            *self._costs(goal, index, trip),
            nodes.tolist(),
            ways.tolist(),
            LineString(line.tolist()),
        )

    def route(self, point: Point, goal: Goal, terms: Terms) -> Route:
        return self._route(self._place_one(point, goal, terms), goal, terms)

    def route_between(self, point: Point, to: Point, direction: str, terms: Terms) -> Route:
        return self._route(*self._place_pair(point, to, direction, terms)[:2], terms)

    def distance(self, point: Point, to: Point, direction: str, terms: Terms) -> Distance:
        (located, best, _), goal, end = self._place_pair(point, to, direction, terms)
        matches = self._matches(located, best, goal, terms)[0]
        if not matches:
            raise self._no_route(goal, terms)
        ends = (_road_point(each.where[0].tolist()) for each in (located, end))
        return Distance(
            next(ends),
            next(ends),
            self._epsilon(terms),
            matches[0].duration_s,
            matches[0].distance_m,
        )
