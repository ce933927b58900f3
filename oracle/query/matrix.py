"""The cost from each of some sources to each of some targets.

The oracle prices all cells at once, and the cells that need it are then searched for or traced.
Between points, each cell chooses its roads as `distance` does, so no cell depends on what else was
asked. Against a label, a point chooses its road as it does for `nearest`.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from oracle import _limits as limits
from oracle import _stopping
from oracle._errors import InvalidRequestError, QueryError
from oracle._values import Facility, MatrixPoint, NamedPoint, Point, RoadPoint, Skipped
from oracle.graph.locate import FACING, MISFIT, STANDBY, WHERE_COLUMNS, Places
from oracle.graph.model import NO_LEG
from oracle.graph.places import (
    access_legs_of,
    delay_costs,
    lower_along_edges,
    make_sites,
    one_place,
    select,
)
from oracle.graph.rank import SOURCE_MOVED, TARGET_MOVED, settle_cells
from oracle.kernels.arrays import F64, I32, U8, Bools
from oracle.kernels.keys import COST_SHIFT, NO_COST
from oracle.query import checks
from oracle.query.engine import NOTHING
from oracle.query.options import Texts
from oracle.query.points import Points, all_errors, misfit, points_of
from oracle.query.question import Question
from oracle.query.results import joined, rank
from oracle.query.search import Searcher, needs_search
from oracle.query.targets.sets import Targets, all_of, set_of_places

PointsOrLabel = Iterable[Point | QueryError] | str
ANY_LABEL: Texts = frozenset()  # Stands for a label that was left out, as `where` was given.
_SIDES = "source", "target"


@dataclass(frozen=True)
class Matrix:
    """A row of costs for each source, infinite where out of reach.

    The unit that was not built needs `details`. Each source and target is the point on the road,
    a label's facility, or the error that spoilt its row or column.
    """

    durations_s: F64 | None
    distances_m: F64 | None
    epsilon: float
    sources: Sequence[RoadPoint | Facility | QueryError]
    targets: Sequence[RoadPoint | Facility | QueryError]
    note: str | None
    skipped: Sequence[Skipped]


class MatrixSide(NamedTuple):
    """The sources or the targets of a matrix. `places` and `where` are as in `Located`."""

    places: Places
    where: F64
    delay: I32  # per source or target
    errors: dict[int, QueryError]
    given: Points | Sequence[Facility]
    ids: Mapping[int, str] = {}

    def place(self, index: int, is_moved: bool) -> int:
        return int(self.where[index, STANDBY]) if is_moved else index

    def described(self, is_moved: Bools) -> Sequence[RoadPoint | Facility | QueryError]:
        """A point that any cell moved to its standby is reported there."""
        if not isinstance(given := self.given, Points):
            return given
        own = np.arange(len(self.delay))
        rows = self.where[np.where(is_moved, self.where[own, STANDBY], own).astype(np.int64)]
        found = list(map(given.on_road, own.tolist(), rows.tolist()))
        for at, name in self.ids.items():
            found[at] = NamedPoint(**vars(found[at]), id=name)
        return [self.errors.get(at, each) for at, each in enumerate(found)]

    def notes(self, name: str) -> Iterator[str]:
        for index in np.flatnonzero(self.where[: len(self.delay), FACING] == MISFIT).tolist():
            yield misfit(f"{name} {index}")
        yield from (f"{name} {index}: {note}" for index, note in self.address_notes())

    def address_notes(self) -> Iterator[tuple[int, str]]:
        addresses = self.given.addresses if isinstance(self.given, Points) else {}
        return ((index, found.note) for index, found in addresses.items() if found.note)


def side_of_points(
    question: Question, points: Points, departing: bool, against: Targets | None = None
) -> MatrixSide:
    engine, max_snap_m, count = question.engine, question.options["max_snap_m"], len(points.rows)
    if against is None:
        places, where = engine.locate(points.rows, departing, max_snap_m)
    else:
        results = rank(question, all_of(against.everyone), points)
        where = results.where
        places, where[:, STANDBY] = (
            select(results.places, where[:, STANDBY].astype(int)),
            range(count),
        )
    errors = all_errors(engine, points, where, max_snap_m)
    return MatrixSide(places, where, np.zeros(count, np.int32), errors, points)


def side_of_facilities(targets: Targets, members: I32) -> MatrixSide:
    sites, where = targets.offered.sites, np.zeros((len(members), WHERE_COLUMNS))
    where[:, FACING], where[:, STANDBY] = NO_LEG, range(len(members))
    facilities = list(map(targets.offered.describe, members.tolist()))
    return MatrixSide(select(sites, members), where, sites.delay[members], {}, facilities)


class Priced(NamedTuple):
    own: F64  # in the unit that the file was built for: seconds or metres
    other: F64 | None  # in the other, with `details`
    is_exact: bool
    moved: U8  # per cell, as `settle_cells` fills it


def _by_oracle(question: Question, sources: MatrixSide, targets: MatrixSide) -> tuple[F64, U8]:
    engine, shape = question.engine, (len(sources.delay), len(targets.delay))
    starts = access_legs_of(engine.handle, sources.places, True).seeds
    ends = access_legs_of(engine.handle, targets.places, False).seeds
    costs, moved = engine.stored.indexes[0].matrix(starts, ends), np.zeros(shape, np.uint8)
    lower_along_edges(engine.handle, sources.places, make_sites(targets.places, NOTHING, []), costs)
    if costs.shape != shape:
        settle_cells(costs, sources.where, targets.where, moved)
    return np.ascontiguousarray(costs[: shape[0], : shape[1]]), moved


def _refine(
    question: Question,
    sources: MatrixSide,
    targets: MatrixSide,
    cells: Bools,
    priced: Priced,
    bounded: bool,
) -> None:
    """Search for some cells or trace them, with one Searcher for all the cells of a target."""
    engine, steps_left = question.engine, limits.MAX_SEARCH_STEPS
    by_target: dict[int, list[tuple[int, int]]] = {}
    for row, column in np.argwhere(cells).tolist():
        target = targets.place(column, priced.moved.item(row, column) & TARGET_MOVED > 0)
        by_target.setdefault(target, []).append((row, column))
    for target, its_cells in by_target.items():
        place, where = one_place(targets.places, target), targets.where[target : target + 1]
        searcher = Searcher(question, all_of(set_of_places(engine, 0, place, where)))
        searcher.steps_left = steps_left
        for cell in its_cells:
            _stopping.check()
            source = sources.place(cell[0], priced.moved.item(cell) & SOURCE_MOVED > 0)
            key = int(min(priced.own.item(cell), NO_COST)) << COST_SHIFT
            place, facing = one_place(sources.places, source), int(sources.where[source, FACING])
            reached = searcher.trips(place, facing, [key])
            priced.own[cell] = reached[0][0] >> COST_SHIFT if reached else np.inf
            if reached and priced.other is not None:
                priced.other[cell] = searcher.costs(*reached[0])[engine.by_time]
        if bounded:  # All the searches share one limit.
            steps_left = searcher.steps_left


def price(
    question: Question, sources: MatrixSide, targets: MatrixSide, *, bounded: bool = True
) -> Priced:
    """Unless it is `bounded`, any number of cells may be searched for."""
    own, moved = _by_oracle(question, sources, targets)
    rows, columns = own.shape
    facing, is_headed = sources.where[:rows, FACING], targets.where[:columns, FACING] > NO_LEG
    by_side = needs_search(question, facing, False), needs_search(question, NO_LEG, is_headed)
    other = np.full_like(own, np.inf) if question.options["details"] else None
    priced = Priced(own, other, bool(by_side[0].all() or by_side[1].all()), moved)
    if question.is_traced or by_side[0].any() or by_side[1].any():
        cells = question.is_traced | by_side[0][:, None] | by_side[1]
        what = "the number of pairs with exact, avoid, heading or details"
        if bounded:
            checks.at_most(what, int(cells.sum()), limits.MAX_SEARCHED_RESULTS)
        # A trip may follow closed roads at its ends, so one more closure can join two of them.
        if not (len(question.closure.legs) and len(question.engine.network.closed_legs)):
            cells &= np.isfinite(own)
        cells[:, list(targets.errors)] = False
        _refine(question, sources, targets, cells, priced, bounded)
    if question.cost_clock is not None:
        own[:] = question.cost_clock.times_ms(own)
    elif question.clock is not None and other is not None:
        other[:] = question.clock.times_ms(np.rint(1000 * other)) / 1000
    if sources.delay.any() or targets.delay.any():
        own += sources.delay[:, None]
        own += targets.delay
    if question.reply_limit < NO_COST:
        own[own > question.reply_limit] = np.inf
    if other is not None:
        other[np.isinf(own)] = np.inf
    own /= question.engine.per_unit
    return priced


def targets_of_labels(question: Question, labels: Sequence[Texts | None]) -> list[Targets | None]:
    """Return the facilities of the sources' and the targets' labels, where they have one."""
    found = [
        None
        if label is None
        else question.targets(
            None if label is ANY_LABEL else label, int(side == question.direction)
        )
        for side, label in enumerate(labels)
    ]
    if not any(found):
        question.require_no_label_options()
    return found


def _listed(name: str, side: PointsOrLabel | None) -> list[Point | QueryError]:
    points = list(side) if isinstance(side, Iterable) and not isinstance(side, str) else [side]
    checks.at_most(f"the number of {name}", len(points), limits.MAX_MATRIX_SIDE)
    # A list of pairs is a mistake in the call, which a matrix of infinities would hide.
    if side is None or (
        points and not any(isinstance(each, Point | QueryError) for each in points)
    ):
        raise InvalidRequestError(f"{name} must be a list of oracle.Point, or a label")
    return cast("list[Point | QueryError]", points)


def _with_ids_and_delays(
    question: Question, side: MatrixSide, given: Sequence[Point | QueryError]
) -> MatrixSide:
    rich = {at: each for at, each in enumerate(given) if isinstance(each, MatrixPoint)}
    delay_s = np.zeros(len(given))
    for at, each in rich.items():
        delay_s[at] = checks.number(f"delay_s of point {at}", each.delay_s, 0, limits.MAX_DELAY_S)
    ids = {at: str(each.id) for at, each in rich.items() if each.id is not None}
    delay = delay_costs(delay_s, question.engine.stored.info.metric)
    return side._replace(delay=delay, ids=ids)


def matrix(
    question: Question, sources: PointsOrLabel, targets: PointsOrLabel | None, label: Texts | None
) -> Matrix:
    if targets is None and label is None and question.options["where"]:
        label = ANY_LABEL
    if (targets is None) == (label is None):
        raise InvalidRequestError("give either targets or label")
    given, start = (sources, targets), question.direction  # Trips start at the side `start`.
    labels = [each if isinstance(each, str) else None for each in given]
    labelled = targets_of_labels(question, (labels[0], labels[1] if label is None else label))

    def side_of(side: int) -> MatrixSide:
        if own := labelled[side]:
            return side_of_facilities(own, own.members)
        listed = _listed(f"{_SIDES[side]}s", given[side])
        points = points_of(question.engine, listed)
        placed = side_of_points(question, points, side == start, labelled[1 - side])
        return _with_ids_and_delays(question, placed, listed)

    sides = side_of(0), side_of(1)
    cells = len(sides[0].delay) * len(sides[1].delay)
    checks.at_most("sources times targets", cells, limits.MAX_MATRIX_CELLS)
    own, other, is_exact, moved = price(question, sides[start], sides[1 - start])
    is_moved = [
        np.bitwise_or.reduce(moved, axis) & bit > 0
        for axis, bit in ((1, SOURCE_MOVED), (0, TARGET_MOVED))
    ]
    if start:
        own, other, is_moved = own.T, None if other is None else other.T, is_moved[::-1]
    notes = [note for name, side in zip(_SIDES, sides, strict=True) for note in side.notes(name)]
    return Matrix(
        own if question.engine.by_time else other,
        other if question.engine.by_time else own,
        0.0 if is_exact else question.engine.epsilon,
        sides[0].described(is_moved[0]),
        sides[1].described(is_moved[1]),
        joined(*notes, *(each.note for each in labelled if each), question.note),
        list(question.skipped or ()),
    )
