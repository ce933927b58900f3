"""The one path of a question: rank the targets for each point, then search the rows that need it.

`Results` holds the outcome in columns, and gives it as public values or as arrays for a table.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oracle import _limits as limits
from oracle import _stopping
from oracle._caching import cached_property
from oracle._errors import QueryError
from oracle._values import (
    Answer,
    Facility,
    Match,
    MatchAtTime,
    NotedAnswer,
    Skipped,
    TaggedFacility,
    VehicleMatch,
)
from oracle.graph.locate import FACING, LAT, MISFIT, STANDBY, WHERE_COLUMNS, Places
from oracle.graph.places import one_place
from oracle.kernels.arrays import F64, I64, Bools
from oracle.kernels.keys import COST_SHIFT, FACILITY_MASK, NO_COST, NO_KEY
from oracle.query import checks
from oracle.query.points import Points, all_errors, misfit
from oracle.query.question import Question
from oracle.query.search import Reached, Searcher, needs_search
from oracle.query.targets.sets import Targets, all_of
from oracle.query.timing import times_ms

NO_FACILITY = -1
_POINTS_AT_ONCE = 128  # Between two looks at whether the question has been abandoned.
_FAR_FROM_ROAD_M = 100
_NO_MORE = "there are no more results after offset"
_TOO_FAR = "nothing is within max_cost"
_CUT_OFF = (
    "the point's road is cut off from the rest of the map, or from every such facility, by "
    "one-way roads, barriers, closures or the edge of the map"
)


def joined(*notes: str | None) -> str | None:
    return "; ".join(filter(None, notes)) or None


def far_from_road(matches: Sequence[Match]) -> str | None:
    far = {
        f"{checks.shown(each.facility.id)} is {each.snap_m:.0f} m": None
        for each in matches
        if (each.snap_m or 0) > _FAR_FROM_ROAD_M
    }
    return f"{', '.join(far)} from a road, and that way is not counted" if far else None


class Results:
    """A row for each point. The mappings have only the rows that they concern."""

    errors: Mapping[int, QueryError] = {}
    notes: Mapping[int, str | None] = {}
    other_costs: Mapping[int, Sequence[float]] = {}  # In the unit that was not built, if traced.
    searched: frozenset[int] = frozenset()
    is_by_time = False  # Delays have put the keys in the order of their times, not of their costs.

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
        _stopping.check()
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
        self.notes = notes

    def _refine(self, searcher: Searcher, row: int) -> list[float]:
        reached = self.trips(searcher, row)
        self.keys[row] = [key for key, _ in reached] + [NO_KEY] * (len(self.keys[0]) - len(reached))
        return [searcher.costs(key, trip)[self.question.engine.by_time] for key, trip in reached]

    def _why(self, empty: I64, by_oracle: I64) -> Iterator[str | None]:
        """Yield a note for each of some rows, given each row's best key before any search."""
        question, targets = self.question, self.targets
        if not len(empty):
            return
        causes = {
            "excluded": len(targets.excluded),
            "skipped": self.skipped(),
            "left out by where": question.options["where"],
            "shut at that time": targets.hours is not None,
        }
        left_out = " or ".join(words for words, applies in causes.items() if applies)
        obstacle = "the closed roads in avoid" if len(question.closure.legs) else "the heading"
        of_anyone = by_oracle[empty]
        if targets.handle.value.is_narrowed:
            of_anyone = rank(question, all_of(targets.everyone), self.points.take(empty)).keys[:, 0]
        is_anyone_offered = targets.count > 0
        for offered, anyone in zip(by_oracle[empty].tolist(), of_anyone.tolist(), strict=True):
            if targets.offered.is_stored and targets.note:
                yield None  # That note names the term of `where` that nothing meets.
            elif not len(targets.everyone.members):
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

    def note(self, row: int, matches: Sequence[Match] = ()) -> str | None:
        off_road = far_from_road(matches)
        own = self.points.note(row), self.notes.get(row)
        return joined(*own, self.targets.note, off_road, self.question.note)

    def placed(self) -> list[Answer | QueryError]:
        """Return answers that have no results, and tell only how each point was placed."""
        self.errors = all_errors(self.question.engine, self.points, self.where, self._max_snap_m)
        misfits = np.flatnonzero(self.where[:, FACING] == MISFIT).tolist()
        self.notes, self.keys = dict.fromkeys(misfits, misfit("the point")), self.keys[:, :0]
        return self.answers()

    def skipped(self) -> list[Skipped]:
        return [*(self.question.skipped or ()), *self.targets.skipped]

    def delay(self, index: int) -> int:
        offered = self.targets.offered
        return int(offered.sites.delay.item(index)) if offered.has_delays else 0

    def facility(self, index: int) -> Facility:
        facilities = self.targets.offered
        facility = facilities.describe(index)
        if not self.question.options["details"] or facility.address:
            return facility
        tags = self.question.engine.stored.catalogue.tags(index) if facilities.is_stored else {}
        return TaggedFacility(facility.id, facility.name, facility.lat, facility.lon, dict(tags))

    def answers(self) -> list[Answer | QueryError]:
        question, targets, engine = self.question, self.targets, self.question.engine
        label, direction = targets.offered.name, question.options["direction"]
        describe = self.facility if question.options["details"] else targets.offered.describe
        answers: list[Answer | QueryError] = []
        all_keys, points = self.keys.tolist(), self.points
        is_noted = question.note or targets.note or targets.snap_m is not None or points.addresses
        for row, where in enumerate(self.where.tolist()):
            matches: list[Match] = []
            others = self.other_costs.get(row)
            for key in all_keys[row]:
                if key >= question.key_limit:
                    break
                index, own = key & FACILITY_MASK, (key >> COST_SHIFT) / engine.per_unit
                other = others[len(matches)] if others else None
                duration_s, distance_m = (own, other) if engine.by_time else (other, own)
                if question.clock is not None and duration_s is not None:
                    duration_s = question.timed(duration_s, self.delay(index))
                facility = describe(index)
                if targets.hours is not None:
                    is_open = targets.is_open(index)
                    matches.append(MatchAtTime(facility, duration_s, distance_m, is_open))
                elif targets.snap_m is not None:
                    snap_m = targets.snap_m.item(index)
                    matches.append(VehicleMatch(facility, duration_s, distance_m, snap_m))
                else:
                    matches.append(Match(facility, duration_s, distance_m))
            note = self.note(row, matches) if is_noted or row in self.notes else None
            epsilon = 0.0 if row in self.searched else engine.epsilon
            if row in self.errors:
                answers.append(self.errors[row])
                continue
            point = points.on_road(row, where)
            if note or question.skipped is not None:
                remarks: dict[str, Any] = {"note": note, "skipped": self.skipped()}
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
        duration_s, distance_m = (own, other) if self.question.engine.by_time else (other, own)
        if (clock := self.question.clock) is not None and is_found.any():
            delay = self.targets.offered.sites.delay[facility]
            duration_s = times_ms(clock, np.rint(1000 * duration_s), delay) / 1000
        return facility, duration_s, distance_m

    def times_ms(self) -> F64:
        """Return each key's time, or infinity if that is over the limit. Costs must be times."""
        times = np.nan_to_num(np.rint(1000 * self.columns()[1]), nan=np.inf)
        return np.where(times <= self.question.reply_limit, times, np.inf)


def check_size(question: Question, targets: Targets, points: Points) -> None:
    """Refuse a batch that is over a limit, before any point is ranked."""
    count = len(points.rows) * (question.options["offset"] + question.options["k"])
    checks.at_most("the number of points", len(points.rows), limits.MAX_POINTS)
    checks.at_most("points times k", count, limits.MAX_RESULTS)
    if count > limits.MAX_SEARCHED_RESULTS and (
        question.is_traced or targets.offered.facing is not None or points.has_headings()
    ):
        what = "points times k, with exact, avoid, heading or details,"
        checks.at_most(what, count, limits.MAX_SEARCHED_RESULTS)


def _parts(*columns: NDArray[Any]) -> Iterator[tuple[NDArray[Any], ...]]:
    for start in range(0, len(columns[0]), _POINTS_AT_ONCE):
        _stopping.check()
        yield tuple(column[start : start + _POINTS_AT_ONCE] for column in columns)


def rank(question: Question, targets: Targets, points: Points, *, finish: bool = False) -> Results:
    """Put each point on its road, and ask the oracle. With `finish`, the results are final."""
    if question.options["offset"]:
        return _rank_later_page(question, targets, points)
    if question.cost_clock is not None and targets.offered.has_delays:
        return _rank_by_time(question, targets, points)
    return _rank_by_cost(question, targets, points, finish)


def _rank_later_page(question: Question, targets: Targets, points: Points) -> Results:
    offset = question.options["offset"]
    results = rank(question.widened(offset + question.options["k"]), targets, points, finish=True)
    is_found = results.keys[:, [0, offset]] < results.question.key_limit
    ended = np.flatnonzero(is_found[:, 0] & ~is_found[:, 1]).tolist()
    results.notes = {**results.notes} | {
        row: joined(_NO_MORE, results.notes.get(row)) for row in ended
    }
    results.keys = results.keys[:, offset:]
    results.other_costs = {row: costs[offset:] for row, costs in results.other_costs.items()}
    return results


def _rank_by_time(question: Question, targets: Targets, points: Points) -> Results:
    """Rank ever more facilities by cost, until no other can have one of the k best times."""
    assert question.cost_clock is not None
    k = wider_k = question.options["k"]
    delays, rows, others = targets.offered.delays, np.arange(len(points.rows)), {}
    results = wider = _rank_by_cost(question.widened(k, delays), targets, points, True)
    while len(rows):
        times, last = wider.times_ms(), wider.keys[:, -1]
        order = np.lexsort((wider.keys & FACILITY_MASK, times))[:, :k]
        times = np.take_along_axis(times, order, 1)
        last_cost = np.where(last < wider.question.key_limit, last >> COST_SHIFT, np.inf)
        least_unseen = times_ms(question.cost_clock, last_cost[:, None], delays).min(axis=1)
        best = np.take_along_axis(wider.keys, order, 1)
        results.keys[rows] = np.where(times < np.inf, best, NO_KEY)
        for at, costs in wider.other_costs.items():
            others[rows.item(at)] = [costs[each] for each in order[at, times[at] < np.inf]]
        is_open = least_unseen < np.minimum(times[:, -1], question.reply_limit + 1)
        rows, wider_k = rows[is_open & (wider_k < targets.count)], min(4 * wider_k, targets.count)
        what = "the number of facilities to compare, as their delays differ,"
        checks.at_most(what, len(rows) * wider_k, limits.MAX_PAIRS)
        if len(rows):
            wider = _rank_by_cost(
                question.widened(wider_k, delays), targets, points.take(rows), True
            )
    is_empty = (results.keys[:, 0] >= NO_KEY) & ~np.isnan(results.where[:, LAT])
    results.notes = dict.fromkeys(np.flatnonzero(is_empty).tolist(), _TOO_FAR) | {**results.notes}
    results.other_costs, results.is_by_time = others, True
    return results


def _rank_by_cost(question: Question, targets: Targets, points: Points, finish: bool) -> Results:
    rows, options, count = points.rows, question.options, len(points.rows)
    where, keys = np.empty((count, WHERE_COLUMNS)), np.empty((count, options["k"]), np.int64)
    rank_points, handle = question.engine.stored.indexes[0].rank_points, targets.handle
    max_snap_m, limit, unfinished = options["max_snap_m"], question.key_limit, 0
    parts = _parts(rows, where, keys) if count > _POINTS_AT_ONCE else ((rows, where, keys),)
    for some, their_where, their_keys in parts:
        unfinished += rank_points(handle, some, max_snap_m, limit, their_where, their_keys)
    results = Results(question, targets, points, where, keys)
    if finish and (unfinished or question.is_traced or targets.offered.facing is not None):
        results.finish()
    return results
