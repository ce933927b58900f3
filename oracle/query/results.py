"""The one path of a question: rank the targets for each point, then search the rows that need it.

`Results` holds the outcome in columns, and gives it as public values or as arrays for a table.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from oracle import _limits as limits
from oracle._caching import cached_property
from oracle._errors import QueryError
from oracle._values import (
    Answer,
    Facility,
    Match,
    MatchAtTime,
    NotedAnswer,
    RoadPoint,
    Skipped,
    TaggedFacility,
)
from oracle.graph.locate import FACING, LAT, LON, MISFIT, SNAP_M, STANDBY, WHERE_COLUMNS, Places
from oracle.graph.places import one_place
from oracle.kernels.arrays import F64, I64, Bools
from oracle.kernels.jit import compiled_form
from oracle.kernels.keys import COST_SHIFT, FACILITY_MASK, NO_COST, NO_KEY
from oracle.query import checks
from oracle.query.points import Points, all_errors, misfit
from oracle.query.question import Question
from oracle.query.search import Reached, Searcher, needs_search
from oracle.query.targets.sets import Targets, all_of

NO_FACILITY = -1
_TOO_FAR = "nothing is within max_cost"
_CUT_OFF = (
    "the point's road is cut off from the rest of the map, or from every such facility, by "
    "one-way roads, barriers, closures or the edge of the map"
)


def joined(*notes: str | None) -> str | None:
    return "; ".join(filter(None, notes)) or None


def road_point(where: Sequence[float]) -> RoadPoint:
    return RoadPoint(where[LAT], where[LON], where[SNAP_M])


class Results:
    """A row for each point. The mappings have only the rows that they concern."""

    errors: Mapping[int, QueryError] = {}
    notes: Mapping[int, str | None] = {}
    other_costs: Mapping[int, Sequence[float]] = {}  # In the unit that was not built, if traced.
    searched: frozenset[int] = frozenset()

    def __init__(
        self, question: Question, targets: Targets, points: Points, where: F64, keys: I64
    ) -> None:
        self.question, self.targets, self.points = question, targets, points
        self.where = where  # as `rank_points` fills it
        self.keys = keys  # k per row, best first; those from `question.key_limit` up are no results

    @cached_property
    def places(self) -> Places:
        """The places among which each row's STANDBY column names its own."""
        departing, max_snap_m = self.targets.offered.direction == 0, self._max_snap_m
        return self.question.engine.locate(self.points.rows, departing, max_snap_m).places

    @property
    def _max_snap_m(self) -> float:
        return self.question.options["max_snap_m"]

    def trips(self, searcher: Searcher, row: int) -> Reached:
        """Return a row's results with their trips: searched for if need be, and else traced."""
        where = self.where[row].tolist()
        place = one_place(self.places, int(where[STANDBY]))
        return searcher.trips(place, int(where[FACING]), self.keys[row].tolist())

    def finish(self) -> None:
        """Search or trace the rows that need it, and explain those that have no result."""
        question, targets, facing = self.question, self.targets, self.where[:, FACING]
        self.errors = all_errors(question.engine, self.points, self.where, self._max_snap_m)
        is_placed, by_oracle = ~np.isnan(self.where[:, LAT]), self.keys[:, 0].copy()
        is_searched = needs_search(question, facing, targets.offered.facing is not None)
        self.searched = frozenset(np.flatnonzero(is_searched).tolist())
        if len(traced := np.flatnonzero(is_placed & (is_searched | question.is_traced))):
            searcher = Searcher(question, targets)
            self.other_costs = {row: self._refine(searcher, row) for row in traced.tolist()}
        empty = np.flatnonzero(is_placed & (self.keys[:, 0] >= question.key_limit))
        notes: dict[int, str | None] = {}
        notes.update(zip(empty.tolist(), self._why(empty, by_oracle), strict=True))
        for row in np.flatnonzero(facing == MISFIT).tolist():
            notes[row] = joined(notes.get(row), misfit("the point"))
        for row in range(len(facing) if targets.note else 0):
            notes[row] = joined(notes.get(row), targets.note)
        self.notes = notes

    def _refine(self, searcher: Searcher, row: int) -> list[float]:
        reached = self.trips(searcher, row)
        self.keys[row] = [key for key, _ in reached] + [NO_KEY] * (len(self.keys[0]) - len(reached))
        return [searcher.costs(key, trip)[self.question.engine.by_time] for key, trip in reached]

    def _why(self, empty: I64, by_oracle: I64) -> Iterator[str]:
        """Yield a note for each of some rows, given each row's best key before any search."""
        question, targets = self.question, self.targets
        if not len(empty):
            return
        causes = len(targets.excluded), self.skipped(), targets.state is not None
        words = zip(("excluded", "skipped", "shut at that time"), causes, strict=True)
        left_out = " or ".join(word for word, applies in words if applies)
        obstacle = "the closed roads in avoid" if len(question.closure.legs) else "the heading"
        of_anyone = by_oracle[empty]
        if targets.handle.value.is_narrowed:
            of_anyone = rank(question, all_of(targets.everyone), self.points.take(empty)).keys[:, 0]
        is_anyone_offered = targets.count > 0
        for offered, anyone in zip(by_oracle[empty].tolist(), of_anyone.tolist(), strict=True):
            if not len(targets.everyone.members):
                yield "there are no facilities to choose from"
            elif not is_anyone_offered:
                yield f"every facility is {left_out}"
            elif offered >= NO_KEY:
                yield _CUT_OFF if anyone >= NO_KEY else f"every facility in reach is {left_out}"
            elif offered >= question.key_limit:
                yield _TOO_FAR
            elif question.max_cost == NO_COST:
                yield f"the point is cut off from every facility by {obstacle}"
            else:
                yield f"{_TOO_FAR}, given {obstacle}"

    def skipped(self) -> list[Skipped]:
        return [*(self.question.skipped or ()), *self.targets.skipped]

    def facility(self, index: int) -> Facility:
        facilities = self.targets.offered
        facility = facilities.describe(index)
        if not self.question.options["details"]:
            return facility
        tags = self.question.engine.stored.catalogue.tags(index) if facilities.is_stored else {}
        return TaggedFacility(facility.id, facility.name, facility.lat, facility.lon, dict(tags))

    def answers(self) -> list[Answer | QueryError]:
        question, targets, engine = self.question, self.targets, self.question.engine
        label, direction = targets.offered.name, question.options["direction"]
        describe = self.facility if question.options["details"] else targets.offered.describe
        answers: list[Answer | QueryError] = []
        all_keys = self.keys.tolist()
        for row, where in enumerate(self.where.tolist()):
            matches: list[Match] = []
            others = self.other_costs.get(row)
            for key in all_keys[row]:
                if key >= question.key_limit:
                    break
                index, own = key & FACILITY_MASK, (key >> COST_SHIFT) / engine.per_unit
                other = others[len(matches)] if others else None
                duration_s, distance_m = (own, other) if engine.by_time else (other, own)
                if targets.state is None:
                    matches.append(Match(describe(index), duration_s, distance_m))
                else:
                    is_open = targets.is_open(index)
                    matches.append(MatchAtTime(describe(index), duration_s, distance_m, is_open))
            epsilon = 0.0 if row in self.searched else engine.epsilon
            point = RoadPoint(where[LAT], where[LON], where[SNAP_M])
            if row in self.errors:
                answers.append(self.errors[row])
            elif row in self.notes or question.skipped is not None:
                remarks: dict[str, Any] = {"note": self.notes.get(row), "skipped": self.skipped()}
                answers.append(NotedAnswer(point, label, direction, epsilon, matches, **remarks))
            else:
                answers.append(Answer(point, label, direction, epsilon, matches))
        return answers

    def columns(self) -> tuple[I64, F64, F64]:
        """Return each result's facility or NO_FACILITY, and its seconds and metres or NaN."""
        is_found: Bools = self.keys < self.question.key_limit
        own = np.where(is_found, (self.keys >> COST_SHIFT) / self.question.engine.per_unit, np.nan)
        other = np.full_like(own, np.nan)
        for row, costs in self.other_costs.items():
            other[row, : len(costs)] = costs
        facility = np.where(is_found, self.keys & FACILITY_MASK, NO_FACILITY)
        return (facility, own, other) if self.question.engine.by_time else (facility, other, own)


def check_size(question: Question, targets: Targets, points: Points) -> None:
    """Refuse a batch that is over a limit, before any point is ranked."""
    count = len(points.rows) * question.options["k"]
    checks.at_most("the number of points", len(points.rows), limits.MAX_POINTS)
    checks.at_most("points times k", count, limits.MAX_RESULTS)
    if count > limits.MAX_SEARCHED_RESULTS and (
        question.is_traced or targets.offered.facing is not None or points.has_headings()
    ):
        what = "points times k, with exact, avoid, heading or details,"
        checks.at_most(what, count, limits.MAX_SEARCHED_RESULTS)


def rank(question: Question, targets: Targets, points: Points, *, finish: bool = False) -> Results:
    """Put each point on its road, and ask the oracle. With `finish`, the results are final."""
    rows, options, engine = points.rows, question.options, question.engine
    where = np.empty((len(rows), WHERE_COLUMNS))
    keys = np.empty((len(rows), options["k"]), np.int64)
    arguments = targets.handle, rows, options["max_snap_m"], question.key_limit, where, keys
    if engine.rank_points is None:  # Every question has the same types, in both directions.
        engine.rank_points = compiled_form(engine.stored.indexes[0].rank_points, *arguments)
    unfinished = engine.rank_points(*arguments)
    results = Results(question, targets, points, where, keys)
    if finish and (
        unfinished or question.is_traced or targets.offered.facing is not None or targets.note
    ):
        results.finish()
    return results
