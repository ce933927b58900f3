"""Routes and distances: the step from one point's best result to its path."""

from copy import copy
from typing import Any, NamedTuple

import numpy as np

from oracle._errors import NoRouteError
from oracle._values import (
    Distance,
    LineString,
    NotedDistance,
    NotedRoute,
    Point,
    RoadPoint,
    Route,
    RouteWithSteps,
)
from oracle.graph.locate import FACING, LAT, MISFIT, STANDBY, WHERE_COLUMNS
from oracle.graph.model import NO_LEG
from oracle.graph.places import one_place
from oracle.kernels.arrays import F64
from oracle.kernels.keys import COST_SHIFT, FACILITY_MASK, NO_COST
from oracle.query import checks
from oracle.query.directions.narrator import Narrator
from oracle.query.points import Points, all_errors, misfit, points_of, why_lost
from oracle.query.question import Question
from oracle.query.results import Results, joined
from oracle.query.search import Searcher, needs_search
from oracle.query.targets.sets import A_POINT, Targets, set_of_places
from oracle.query.trips import Trip, draw, ferry_ms, measure


class Pair(NamedTuple):
    """Two points on their roads, and the oracle's cost from the first to the second or back."""

    question: Question
    points: Points
    where: F64  # as `price_pair` fills it
    cost: int

    def results(self) -> Results:
        """Return the pair as a question from the first point, whose one target is the second."""
        question, points, where, cost = self
        engine, direction, rows = question.engine, question.direction, points.rows
        ends = engine.locate(rows[1:], direction == 1, question.options["max_snap_m"]).places
        goal = set_of_places(engine, direction, one_place(ends, int(where[1, STANDBY])), where[1:])
        is_misfit = where[1, FACING] == MISFIT
        note = joined(points.note(1), misfit("the second point") if is_misfit else None)
        targets, keys = Targets(goal, goal, note=note), np.array([[cost << COST_SHIFT]])
        return Results(question, targets, Points(rows[:1], {}, points.addresses), where[:1], keys)


def pair_of(question: Question, point: Point, to: Point) -> Pair:
    points = points_of(question.engine, (point, to), "to_")
    if points.errors:
        raise copy(points.errors[max(points.errors)])
    return price_pair(question, points)


def price_pair(question: Question, points: Points) -> Pair:
    engine, max_snap_m, rows = question.engine, question.options["max_snap_m"], points.rows
    where, pairing = np.empty((2, WHERE_COLUMNS)), engine.pairings[question.direction]
    cost = engine.stored.indexes[question.direction].price_pair(pairing, rows, max_snap_m, where)
    if cost == NO_COST:
        for row, what in (1, "the point at to_lat, to_lon"), (0, "the point"):
            if np.isnan(where[row, LAT]):
                raise next(why_lost(engine, rows[row : row + 1], max_snap_m, what))
    return Pair(question, points, where, cost)


class BestTrip(NamedTuple):
    facility: int
    trip: Trip
    epsilon: float
    duration_s: float
    distance_m: float
    note: str | None


def _no_route(question: Question, targets: Targets) -> NoRouteError:
    label = targets.offered.name
    what = f"a facility labelled {checks.shown(label)}" if label else "the other place"
    what = what if label or not question.options["where"] else "a facility that meets where"
    advice = "one-way roads, barriers or the edge of the map may part them"
    if targets.offered.is_stored and targets.note:
        advice = targets.note
    elif len(question.closure.legs) or len(targets.excluded):
        advice = "try with fewer values of avoid or exclude"
    elif targets.hours is not None:
        advice = "none that is open at that time is in reach"
    return NoRouteError(f"no legal route joins the point and {what}; {advice}")


def best_trip(results: Results) -> BestTrip:
    """Return the trip between the one point of some results and its best target, or raise."""
    question, targets, facing = results.question, results.targets, results.where.item(FACING)
    searcher = Searcher(question, targets)
    if results.is_by_time and (key := results.keys.item(0)) < question.key_limit:
        # A search would go for the least cost again.
        searcher = Searcher(question, targets.only(np.array([key & FACILITY_MASK], np.int32)))
    if not (reached := results.trips(searcher, 0)):
        max_snap_m = question.options["max_snap_m"]
        errors = all_errors(question.engine, results.points, results.where, max_snap_m)
        raise copy(errors[0]) if errors else _no_route(question, targets)
    key, trip = reached[0]
    is_searched = needs_search(question, facing, targets.offered.facing is not None)
    epsilon = 0.0 if is_searched else question.engine.epsilon
    own = results.points.note(0), misfit("the point") if facing == MISFIT else None
    note = joined(*own, targets.note, question.note)
    index, (duration_s, distance_m) = key & FACILITY_MASK, searcher.costs(key, trip)
    duration_s = question.timed(duration_s, results.delay(index))
    return BestTrip(index, trip, epsilon, duration_s, distance_m, note)


def _ferry_s(results: Results, facility: int, trip: Trip, duration_s: float) -> float | None:
    """Return the ferries' part of a route's time, in the proportion that its steps have."""
    engine = results.question.engine
    if not (afloat_ms := ferry_ms(engine.network.streets, trip)):
        return None
    if results.question.clock is None:
        return afloat_ms / 1000
    travel_ms = measure(engine.handle, trip, engine.stored.u_turn_ms)[0]
    return round((duration_s - results.delay(facility) / 1000) * afloat_ms / travel_ms, 3)


def route_between(pair: Pair, narrator: Narrator) -> Route:
    is_address = 1 in pair.points.addresses
    to_point = pair.points.on_road(1, pair.where[1].tolist()) if is_address else None
    return route(pair.results(), narrator, to_point)


def route(results: Results, narrator: Narrator, to_point: RoadPoint | None = None) -> Route:
    question, targets, facilities = results.question, results.targets, results.targets.offered
    index, trip, epsilon, duration_s, distance_m, note = best_trip(results)
    nodes, ways, line = draw(question.engine.handle, trip)
    facility = None if facilities.describe(index) is A_POINT else results.facility(index)
    point = results.points.on_road(0, results.where[0].tolist())
    path = nodes.tolist(), ways.tolist()
    plain = Route(
        point, epsilon, facility, duration_s, distance_m, *path, LineString(line.tolist())
    )
    has_steps, ferry_s = question.options["steps"], _ferry_s(results, index, trip, duration_s)
    has_more = note or has_steps or ferry_s or to_point
    if not has_more and question.skipped is None and targets.hours is None:
        return plain
    more: dict[str, Any] = {"ferry_s": ferry_s, "to_point": to_point, "skipped": results.skipped()}
    noted = NotedRoute(**vars(plain), open=targets.is_open(index), note=note, **more)
    if not has_steps:
        return noted
    goal, delay_ms = None if facilities.direction else facility, facilities.sites.delay.item(index)
    own = int(results.where.item(FACING))
    other = NO_LEG if facilities.facing is None else facilities.facing.item(index)
    facing = (other, own) if facilities.direction else (own, other)
    steps = narrator.steps(trip, plain, goal, delay_ms, facing=facing)
    return RouteWithSteps(**vars(noted), steps=steps)


def distance(pair: Pair) -> Distance:
    question, engine, (start, end) = pair.question, pair.question.engine, pair.where.tolist()
    own, other, epsilon, note = pair.cost / engine.per_unit, None, engine.epsilon, question.note
    own = question.timed(own) if engine.by_time else own
    is_searched = needs_search(question, start[FACING], end[FACING] >= 0)
    if is_searched or question.is_traced or pair.cost == NO_COST:
        best = best_trip(pair.results())
        costs, epsilon = (best.duration_s, best.distance_m), best.epsilon
        own, other = costs[not engine.by_time] if is_searched else own, costs[engine.by_time]
    if MISFIT in (start[FACING], end[FACING]):
        ends = ("the point", start), ("the second point", end)
        note = joined(*(misfit(what) for what, where in ends if where[FACING] == MISFIT), note)
    duration_s, distance_m = (own, other) if engine.by_time else (other, own)
    if (points := pair.points).addresses:
        note = joined(points.note(0), points.note(1), note)
    fields = points.on_road(0, start), points.on_road(1, end), epsilon, duration_s, distance_m
    if note is None and question.skipped is None:
        return Distance(*fields)
    return NotedDistance(*fields, note=note, skipped=list(question.skipped or ()))
