"""Nearest facilities, routes and distances, from checked arguments to the public values."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oracle._errors import NoRouteError, QueryError
from oracle._values import (
    Answer,
    Direction,
    Distance,
    Facility,
    LineString,
    Match,
    MatchAtTime,
    NotedAnswer,
    NotedDistance,
    NotedRoute,
    Point,
    RoadPoint,
    Route,
    RouteWithSteps,
    TaggedFacility,
)
from oracle.graph.locate import LAT, LON, SNAP_M, Places
from oracle.graph.model import NO_LEG
from oracle.graph.places import select
from oracle.kernels.arrays import F64, I64, Bools
from oracle.kernels.keys import COST_SHIFT, FACILITY_MASK, NO_KEY
from oracle.query import checks
from oracle.query.directions.narrator import Narrator
from oracle.query.engine import Engine, key_limit
from oracle.query.facility_sets import A_POINT, FacilitySet, find_facility
from oracle.query.notes import joined, why_empty
from oracle.query.options import OptionReader
from oracle.query.placing import Placed, Placer, Points, misfit, points_of
from oracle.query.searching import Reached, Searcher
from oracle.query.terms import Terms
from oracle.query.trips import Trip, draw, measure
from oracle.store.layout import Stored

NO_FACILITY = -1
_DIRECTIONS: tuple[Direction, Direction] = ("to", "from")


class Found(NamedTuple):
    """The answers for many points, in columns. A result's columns have k entries per point."""

    where: F64  # as in Located
    is_placed: Bools  # `Placer.why_lost` explains the others.
    is_exact: Bools
    facility: I64  # per result: an index that the set can describe, or NO_FACILITY
    duration_s: F64  # per result, or NaN
    distance_m: F64  # per result, or NaN
    note: NDArray[Any]  # text or None


def road_point(where: Sequence[float]) -> RoadPoint:
    return RoadPoint(where[LAT], where[LON], where[SNAP_M])


def _is_searched(placed: Placed, wanted: FacilitySet, terms: Terms) -> Bools:
    count = len(placed.located.where)
    if terms.searched or wanted.only_leg is not None:
        return np.ones(count, np.bool_)
    return np.zeros(count, np.bool_) if placed.only_leg is None else placed.only_leg != NO_LEG


def _none_for_nan(values: F64) -> NDArray[Any]:
    cells = values.astype(object)
    cells[np.isnan(values)] = None
    return cells


def _one(places: Places, index: int) -> Places:
    return places if len(places.first) == 2 else select(places, np.array([index]))


def _tags_of(stored: Stored, facility_id: str) -> dict[str, str]:
    return stored.catalogue.details([find_facility(stored, facility_id)])[0].tags


class Questions:
    def __init__(self, stored: Stored) -> None:
        self.stored = stored
        self.engine = Engine(stored)
        self.placer = Placer(self.engine)
        self.options = OptionReader(stored)
        self.narrator = Narrator(stored)
        self.by_time = stored.info.metric == "time"
        self._tags = lru_cache(maxsize=4096)(partial(_tags_of, stored))

    def _costs(self, wanted: FacilitySet, facility: int, trip: Trip) -> tuple[float, float]:
        """Return a trip's seconds and metres."""
        total_ms, total_cm = measure(self.engine.streets, trip, self.stored.u_turn_ms)
        if self.by_time:
            total_ms = trip.cost + int(wanted.sites.delay[facility])
        return total_ms / 1000, total_cm / 100

    def _keys(self, placed: Placed, wanted: FacilitySet, terms: Terms) -> I64:
        if placed.best is not None:
            return placed.best
        return self.engine.rank(placed.located.places, wanted, terms.k, terms.excluded)

    def _trips(
        self, placed: Placed, wanted: FacilitySet, terms: Terms, is_searched: Bools, keys: I64
    ) -> Iterator[tuple[int, Reached]]:
        """Yield the points whose trips are wanted, with those trips."""
        places, searcher = placed.located.places, None
        for index in np.flatnonzero(is_searched | terms.details).tolist():
            place = _one(places, index)
            if is_searched[index]:
                searcher = searcher or Searcher(self.engine, wanted, terms)
                only_leg = NO_LEG if placed.only_leg is None else int(placed.only_leg[index])
                yield index, searcher.nearest(place, only_leg)
            else:
                own = (key for key in keys[index].tolist() if key < key_limit(terms.max_cost))
                yield (
                    index,
                    [(key, self.engine.trip(place, wanted, key, placed.access)) for key in own],
                )

    def _find(self, placed: Placed, wanted: FacilitySet, terms: Terms) -> Found:
        (places, where), is_searched = placed.located, _is_searched(placed, wanted, terms)
        keys = np.full((len(where), terms.k), NO_KEY, np.int64)
        if not is_searched.all():
            keys[~is_searched] = self._keys(placed, wanted, terms)[~is_searched]
        other = np.full(keys.shape, np.nan)  # In the unit that was not built.
        for index, reached in self._trips(placed, wanted, terms, is_searched, keys):
            for rank, (key, trip) in enumerate(reached):
                keys[index, rank] = key
                other[index, rank] = self._costs(wanted, key & FACILITY_MASK, trip)[self.by_time]
        is_found, is_placed = keys < key_limit(terms.max_cost), places.first[1:] > places.first[:-1]
        own = np.where(is_found, (keys >> COST_SHIFT) / self.options.per_unit, np.nan)
        note = np.full(len(where), None, object)
        if len(empty := np.flatnonzero(is_placed & ~is_found[:, 0])):
            note[empty] = why_empty(self.engine, select(places, empty), wanted, terms)
        for index in placed.misfits:
            note[index] = joined(note[index], misfit("the point"))
        if wanted.note:
            note[:] = [joined(each, wanted.note) for each in note]
        facility = np.where(is_found, keys & FACILITY_MASK, NO_FACILITY)
        duration_s, distance_m = (own, other) if self.by_time else (other, own)
        return Found(where, is_placed, is_searched, facility, duration_s, distance_m, note)

    def find(self, points: Points, wanted: FacilitySet, terms: Terms) -> Found:
        return self._find(self.placer.place_many(points, wanted, terms.max_snap_m), wanted, terms)

    def _facility(self, wanted: FacilitySet, index: int, terms: Terms) -> Facility:
        facility = wanted.describe(index)
        if not terms.details:
            return facility
        tags = self._tags(facility.id) if wanted.is_stored else {}
        return TaggedFacility(facility.id, facility.name, facility.lat, facility.lon, dict(tags))

    def _match(self, wanted: FacilitySet, terms: Terms, index: int, *costs: float | None) -> Match:
        facility = self._facility(wanted, index, terms) if terms.details else wanted.describe(index)
        if wanted.at_any_time is None:
            return Match(facility, costs[0], costs[1])
        return MatchAtTime(facility, costs[0], costs[1], wanted.is_open(index))

    def _answers(self, found: Found, wanted: FacilitySet, terms: Terms) -> Iterator[Answer]:
        direction, bound = _DIRECTIONS[wanted.direction], self.stored.info.epsilon
        costs = (_none_for_nan(each) for each in (found.duration_s, found.distance_m))
        columns = found.where, found.is_exact, found.note, found.facility, *costs
        for where, is_exact, note, *results in zip(
            *(each.tolist() for each in columns), strict=True
        ):
            matches = [
                self._match(wanted, terms, *result)
                for result in zip(*results, strict=True)
                if result[0] != NO_FACILITY
            ]
            fields = road_point(where), wanted.name, direction, 0.0 if is_exact else bound, matches
            if note is None and terms.skipped is None:
                yield Answer(*fields)
            else:
                yield NotedAnswer(*fields, note=note, skipped=terms.skipped or [])

    def nearest_many(
        self, points: Sequence[Point], wanted: FacilitySet, terms: Terms
    ) -> list[Answer | QueryError]:
        rows, headings, errors = [], [], {}
        for index, point in enumerate(points):
            try:
                row, heading = checks.point_row(point), checks.heading_of(point)
            except QueryError as error:
                errors[index] = error.with_traceback(None)
            else:
                rows.append(row)
                headings.append(heading)
        given = points_of(rows, headings)
        has_headings = given.headings is not None or wanted.only_leg is not None
        checks.batch_size(len(points), 0, terms.k, terms.searched or terms.details or has_headings)
        found = self.find(given, wanted, terms)
        answers: Iterator[Answer | QueryError] = (
            answer if is_placed else self.placer.why_lost(row, terms.max_snap_m, "the point")
            for answer, is_placed, row in zip(
                self._answers(found, wanted, terms), found.is_placed.tolist(), rows, strict=True
            )
        )
        return [errors.get(index) or next(answers) for index in range(len(points))]

    def nearest_one(self, point: Point, wanted: FacilitySet, terms: Terms) -> Answer:
        is_plain = not (terms.searched or terms.details) and terms.skipped is None
        row = checks.point_row(point)
        if is_plain and point.heading is None and (got := self.placer.rank_one(row, wanted, terms)):
            # The usual question, with no arrays between the keys and the answer.
            (best, single), limit, matches = got, key_limit(terms.max_cost), []
            for key in best.tolist()[0]:
                if key < limit:
                    cost = (key >> COST_SHIFT) / self.options.per_unit
                    costs = (cost, None) if self.by_time else (None, cost)
                    matches.append(self._match(wanted, terms, key & FACILITY_MASK, *costs))
            if matches:
                direction, epsilon = _DIRECTIONS[wanted.direction], self.stored.info.epsilon
                return Answer(RoadPoint(*single.on_road), wanted.name, direction, epsilon, matches)
        found = self._find(self.placer.place_one(point, wanted, terms), wanted, terms)
        return next(self._answers(found, wanted, terms))

    def _no_route(self, wanted: FacilitySet, terms: Terms) -> NoRouteError:
        what = (
            f"a facility labelled {checks.shown(wanted.name)}" if wanted.name else "the other place"
        )
        advice = "one-way roads, barriers or the edge of the map may part them"
        if len(terms.closure.legs) or len(terms.excluded):
            advice = "try with fewer values of avoid or exclude"
        elif wanted.at_any_time is not None:
            advice = "none that is open at that time is in reach"
        return NoRouteError(f"no legal route joins the point and {what}; {advice}")

    def best_trip(
        self, placed: Placed, wanted: FacilitySet, terms: Terms
    ) -> tuple[int, Trip, float]:
        """Return one point's nearest facility, the trip there, and the epsilon that holds."""
        place, epsilon, reached = placed.located.places, 0.0, []
        if terms.searched or wanted.only_leg is not None or placed.only_leg is not None:
            only_leg = NO_LEG if placed.only_leg is None else placed.only_leg.item()
            reached = Searcher(self.engine, wanted, terms).nearest(place, only_leg)
        elif (key := self._keys(placed, wanted, terms).item()) < NO_KEY:
            reached = [(key, self.engine.trip(place, wanted, key, placed.access))]
            epsilon = self.stored.info.epsilon
        if not reached:
            raise self._no_route(wanted, terms)
        return reached[0][0] & FACILITY_MASK, reached[0][1], epsilon

    def route(
        self, placed: Placed, wanted: FacilitySet, terms: Terms, steps: bool = False
    ) -> Route:
        index, trip, epsilon = self.best_trip(placed, wanted, terms)
        nodes, ways, line = draw(self.engine.streets, trip)
        is_point = wanted.describe(index) is A_POINT
        facility = None if is_point else self._facility(wanted, index, terms)
        route = Route(
            road_point(placed.located.where[0].tolist()),
            epsilon,
            facility,
            *self._costs(wanted, index, trip),
            nodes.tolist(),
            ways.tolist(),
            LineString(line.tolist()),
        )
        note = joined(misfit("the point") if placed.misfits else None, wanted.note)
        if note is None and terms.skipped is None and wanted.at_any_time is None and not steps:
            return route
        noted = NotedRoute(
            **vars(route), open=wanted.is_open(index), note=note, skipped=terms.skipped or []
        )
        if not steps:
            return noted
        goal, delay_ms = None if wanted.direction else facility, int(wanted.sites.delay[index])
        told = self.narrator.steps(trip, route, goal, delay_ms)
        return RouteWithSteps(**vars(noted), steps=told)

    def distance(self, point: Point, to: Point, direction: int, terms: Terms) -> Distance:
        is_plain = not (terms.searched or terms.details) and terms.skipped is None
        if is_plain and (pair := self.placer.price_pair(point, to, direction, terms.max_snap_m)):
            cost, here, there = pair[0] / self.options.per_unit, *pair[1:]
            costs = (cost, None) if self.by_time else (None, cost)
            return Distance(RoadPoint(*here), RoadPoint(*there), self.stored.info.epsilon, *costs)
        placed, wanted, end = self.placer.place_pair(point, to, direction, terms)
        found = self._find(placed, wanted, terms)
        if found.facility.item() == NO_FACILITY:
            raise self._no_route(wanted, terms)
        duration_s, distance_m = found.duration_s.item(), found.distance_m.item()
        fields = (
            road_point(found.where[0].tolist()),
            road_point(end.where[0].tolist()),
            0.0 if found.is_exact[0] else self.stored.info.epsilon,
            None if math.isnan(duration_s) else duration_s,
            None if math.isnan(distance_m) else distance_m,
        )
        if found.note[0] is None and terms.skipped is None:
            return Distance(*fields)
        return NotedDistance(*fields, note=found.note[0], skipped=terms.skipped or [])
