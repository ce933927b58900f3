"""Nearest facilities, routes and distances, from checked arguments to the public values."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache, partial

import numpy as np

from oracle import _limits as limits
from oracle._errors import (
    InvalidRequestError,
    NoRouteError,
    QueryError,
    UnknownFacilityError,
)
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
from oracle.graph.locate import LAT, LON, SNAP_M, Located
from oracle.kernels.arrays import I32, I64
from oracle.kernels.keys import COST_SHIFT, FACILITY_MASK, NO_COST
from oracle.query import checks
from oracle.query.engine import Engine, within
from oracle.query.facility_sets import (
    A_POINT,
    NOTHING,
    FacilitySet,
    Terms,
    find_facility,
    set_of_labels,
)
from oracle.query.placing import Placer, Start, points_of
from oracle.query.trips import Trip, draw, measure
from oracle.store.layout import Stored

Texts = str | Iterable[str]
_DIRECTIONS: tuple[Direction, Direction] = ("to", "from")


def _road_point(where: list[float]) -> RoadPoint:
    return RoadPoint(where[LAT], where[LON], where[SNAP_M])


class Questions:
    def __init__(self, stored: Stored) -> None:
        self.stored = stored
        self.engine = Engine(stored)
        self.placer = Placer(self.engine)
        self.by_time = stored.info.metric == "time"
        self.per_unit = 1000 if self.by_time else 100  # milliseconds, or centimetres
        self._labelled = lru_cache(maxsize=1024)(partial(set_of_labels, stored))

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

    def labelled(self, label: Texts, direction: str) -> FacilitySet:
        labels = checks.texts("label", label, limits.MAX_LABELS)
        if not labels:
            raise InvalidRequestError("give at least one label")
        return self._labelled(labels, checks.direction_index(direction))

    def _epsilon(self, terms: Terms) -> float:
        return 0.0 if terms.searched else self.stored.info.epsilon

    def _ranked(self, wanted: FacilitySet, key: int) -> Match:
        facility, cost = wanted.describe(key & FACILITY_MASK), (key >> COST_SHIFT) / self.per_unit
        return Match(facility, cost, None) if self.by_time else Match(facility, None, cost)

    def _costs(self, wanted: FacilitySet, facility: int, trip: Trip) -> tuple[float, float]:
        """Return a trip's seconds and metres."""
        total_ms, total_cm = measure(self.engine.streets, trip, self.stored.u_turn_ms)
        if self.by_time:
            total_ms = trip.cost + int(wanted.sites.delay[facility])
        return total_ms / 1000, total_cm / 100

    def _matches(
        self, located: Located, best: I64, wanted: FacilitySet, terms: Terms
    ) -> list[list[Match]]:
        if terms.searched:
            return [
                [Match(wanted.describe(at), *self._costs(wanted, at, trip)) for at, trip in trips]
                for trips in self.engine.search(located.places, wanted, terms)
            ]
        rows = (within(row, terms.max_cost) for row in best.tolist())
        return [[self._ranked(wanted, key) for key in keys] for keys in rows]

    def nearest(
        self, rows: list[checks.PointRow], wanted: FacilitySet, terms: Terms
    ) -> list[Answer | QueryError]:
        located, best, _ = self.placer.place_many(points_of(rows), wanted, terms)
        first, epsilon = located.places.first.tolist(), self._epsilon(terms)
        direction, matches = (
            _DIRECTIONS[wanted.direction],
            self._matches(located, best, wanted, terms),
        )
        return [
            Answer(_road_point(where), wanted.name, direction, epsilon, matches[index])
            if first[index] < first[index + 1]
            else self.placer.why_lost(rows[index], terms.max_snap_m, "the point")
            for index, where in enumerate(located.where.tolist())
        ]

    def nearest_one(self, point: Point, wanted: FacilitySet, terms: Terms) -> Answer:
        single, row = self.placer.single, checks.point_row(point)
        if terms.searched or (best := single.rank(row, wanted, terms)) is None:
            located, best, _ = self.placer.place_one(row, wanted, terms)
            on_road = _road_point(located.where[0].tolist())
            matches = self._matches(located, best, wanted, terms)[0]
        else:
            keys = within(best.tolist()[0], terms.max_cost)
            on_road, matches = (
                RoadPoint(*single.on_road),
                [self._ranked(wanted, key) for key in keys],
            )
        direction, epsilon = _DIRECTIONS[wanted.direction], self._epsilon(terms)
        return Answer(on_road, wanted.name, direction, epsilon, matches)

    def _place_pair(
        self, point: Point, to: Point, direction: str, terms: Terms
    ) -> tuple[Start, FacilitySet, Located]:
        side, to_row = checks.direction_index(direction), checks.point_row(to, "to_")
        return self.placer.place_pair(checks.point_row(point), to_row, side, terms)

    def _no_route(self, wanted: FacilitySet, terms: Terms) -> NoRouteError:
        what = (
            f"a facility labelled {checks.shown(wanted.name)}" if wanted.name else "the other place"
        )
        advice = "one-way roads, barriers or the edge of the map may part them"
        if len(terms.closed) or len(terms.excluded):
            advice = "try with fewer values of avoid or exclude"
        return NoRouteError(f"no legal route joins the point and {what}; {advice}")

    def _route(self, start: Start, wanted: FacilitySet, terms: Terms) -> Route:
        located, best, access = start
        if terms.searched:
            trips = self.engine.search(located.places, wanted, terms)[0]
        else:
            keys = within(best[0].tolist(), terms.max_cost)
            trips = [self.engine.trip(located.places, wanted, key, terms, access) for key in keys]
        if not trips:
            raise self._no_route(wanted, terms)
        index, trip = trips[0]
        facility = wanted.describe(index)
        nodes, ways, line = draw(self.engine.streets, trip)
        return Route(
            _road_point(located.where[0].tolist()),
            self._epsilon(terms),
            None if facility is A_POINT else facility,
            *self._costs(wanted, index, trip),
            nodes.tolist(),
            ways.tolist(),
            LineString(line.tolist()),
        )

    def route(self, point: Point, wanted: FacilitySet, terms: Terms) -> Route:
        return self._route(
            self.placer.place_one(checks.point_row(point), wanted, terms), wanted, terms
        )

    def route_between(self, point: Point, to: Point, direction: str, terms: Terms) -> Route:
        return self._route(*self._place_pair(point, to, direction, terms)[:2], terms)

    def distance(self, point: Point, to: Point, direction: str, terms: Terms) -> Distance:
        (located, best, _), wanted, end = self._place_pair(point, to, direction, terms)
        matches = self._matches(located, best, wanted, terms)[0]
        if not matches:
            raise self._no_route(wanted, terms)
        ends = (_road_point(each.where[0].tolist()) for each in (located, end))
        return Distance(
            next(ends),
            next(ends),
            self._epsilon(terms),
            matches[0].duration_s,
            matches[0].distance_m,
        )
