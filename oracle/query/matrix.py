"""The cost from each of some sources to each of some targets.

The oracle prices all cells at once. With `exact`, closed roads or a heading, each cell concerned
is then searched for, and with `details` each is traced, as `distance` would do it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from oracle import _limits as limits
from oracle._errors import InvalidRequestError, QueryError
from oracle._values import Facility, Point, RoadPoint, Skipped
from oracle.graph.model import NO_LEG
from oracle.graph.places import access_legs_of, select
from oracle.kernels.arrays import F64, I64, Bools
from oracle.kernels.keys import COST_SHIFT, NO_COST
from oracle.query import checks
from oracle.query.facility_sets import set_of_point
from oracle.query.matrix_edges import lower_along_edges
from oracle.query.matrix_ends import Ends, ends_of_facilities, ends_of_points, read_ends
from oracle.query.notes import joined
from oracle.query.options import Texts, Time
from oracle.query.placing import misfit
from oracle.query.questions import Questions, road_point
from oracle.query.searching import Searcher
from oracle.query.terms import NOTHING, Terms
from oracle.query.trips import measure

Side = Iterable[Point | QueryError] | str  # points, or a label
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


class _Moves(NamedTuple):
    """The cells that a second place serves."""

    row: I64
    column: I64
    source: I64  # the place that is used
    target: I64


class Priced(NamedTuple):
    """In seconds or metres."""

    own: F64  # in the metric's unit
    other: F64 | None
    is_exact: bool
    moves: _Moves


def _by_oracle(questions: Questions, sources: Ends, targets: Ends) -> F64:
    """Price every pair of places."""
    engine, network = questions.engine, questions.stored.network
    starts = access_legs_of(network, sources.places, True).seeds
    ends = access_legs_of(network, targets.places, False).seeds
    costs = questions.stored.indexes[0].matrix(starts, ends)
    leg_cost = network.junctions.leg_cost
    lower_along_edges(engine.streets, leg_cost, sources.places, targets.places, costs)
    return costs


def _choices(ends: Ends) -> list[tuple[I64, I64]]:
    """Return all ends with their own places, then the doubtful ones with their second places."""
    own, second = np.split(np.arange(len(ends.delay)), [ends.size])
    return [(own, own), (ends.doubtful, second)]


def _settle(costs: F64, sources: Ends, targets: Ends) -> _Moves:
    """Fill the ends' cells that are out of reach from second places, in `place_pair`'s order."""
    rows, columns, moves = _choices(sources), _choices(targets), []
    for (row, source), (column, target) in (
        (rows[1], columns[0]),
        (rows[0], columns[1]),
        (rows[1], columns[1]),
    ):
        offered = costs[np.ix_(source, target)]
        down, across = np.nonzero(np.isinf(costs[np.ix_(row, column)]) & np.isfinite(offered))
        costs[row[down], column[across]] = offered[down, across]
        moves.append((row[down], column[across], source[down], target[across]))
    return _Moves(*map(np.concatenate, zip(*moves, strict=True)))


def _refine(
    questions: Questions,
    ends: tuple[Ends, Ends],
    terms: Terms,
    cells: Bools,
    priced: Priced,
    bounded: bool,
) -> None:
    """Search for some cells or trace them, in the file's units."""
    (sources, targets), engine, stored = ends, questions.engine, questions.stored
    moved = {(row, column): rest for row, column, *rest in np.transpose(priced.moves).tolist()}
    by_target: dict[int, list[tuple[int, int, int]]] = {}
    for row, column in np.argwhere(cells).tolist():
        source, target = moved.get((row, column), (row, column))
        by_target.setdefault(target, []).append((row, column, source))
    steps_left = limits.MAX_SEARCH_STEPS
    for target, wanted_cells in by_target.items():
        wanted = set_of_point(stored, select(targets.places, np.array([target])), 0)
        if targets.only_leg[target] != NO_LEG:
            wanted.only_leg = targets.only_leg[target : target + 1]
        searcher = Searcher(engine, wanted, terms._replace(excluded=NOTHING))
        searcher.steps_left = steps_left
        for row, column, source in wanted_cells:
            place, leg = select(sources.places, np.array([source])), sources.only_leg.item(source)
            if terms.searched or wanted.only_leg is not None or leg != NO_LEG:
                reached = searcher.nearest(place, leg)
            else:
                key = int(priced.own[row, column]) << COST_SHIFT
                reached = [(key, engine.trip(place, wanted, key))]
            priced.own[row, column] = reached[0][0] >> COST_SHIFT if reached else np.inf
            if reached and priced.other is not None:
                total_ms, total_cm = measure(engine.streets, reached[0][1], stored.u_turn_ms)
                priced.other[row, column] = total_cm / 100 if questions.by_time else total_ms / 1000
        if bounded:  # All the searches share one limit.
            steps_left = searcher.steps_left


def price(
    questions: Questions, sources: Ends, targets: Ends, terms: Terms, *, bounded: bool = True
) -> Priced:
    """Unless it is `bounded`, any number of cells may be searched for."""
    costs = _by_oracle(questions, sources, targets)
    moves = _settle(costs, sources, targets)
    own = np.ascontiguousarray(costs[: sources.size, : targets.size])
    other = np.full_like(own, np.inf) if terms.details else None
    headed = sources.only_leg[: sources.size] != NO_LEG, targets.only_leg[: targets.size] != NO_LEG
    priced = Priced(own, other, terms.searched or any(map(np.all, headed)), moves)
    if terms.searched or terms.details or headed[0].any() or headed[1].any():
        cells = (terms.searched or terms.details) | headed[0][:, None] | headed[1]
        what = "the number of pairs with exact, avoid, heading or details"
        if bounded:
            checks.at_most(what, int(cells.sum()), limits.MAX_SEARCHED_RESULTS)
        hopeful = np.isfinite(own)
        if len(terms.closure.legs) and len(questions.stored.network.closed_legs):
            # A trip may follow closed roads at its ends, so one more closure can join two of them.
            placed = [np.diff(each.places.first)[: each.size] > 0 for each in (sources, targets)]
            hopeful |= placed[0][:, None] & placed[1]
        _refine(questions, (sources, targets), terms, cells & hopeful, priced, bounded)
    if sources.delay.any() or targets.delay.any():
        own += sources.delay[: sources.size, None]
        own += targets.delay[: targets.size]
    if terms.max_cost < NO_COST:
        own[own > terms.max_cost] = np.inf
    if other is not None:
        other[np.isinf(own)] = np.inf
    own /= questions.options.per_unit
    return priced


def _described(ends: Ends, moved: I64, places: I64) -> Sequence[RoadPoint | Facility | QueryError]:
    """A point that any cell moved to a sounder road is reported there."""
    if ends.facilities is not None:
        return ends.facilities
    used = np.arange(ends.size)
    np.maximum.at(used, moved, places)
    rows = enumerate(ends.where[used].tolist())
    return [ends.errors.get(index) or road_point(where) for index, where in rows]


def _listed(name: str, side: Side | None) -> list[Point | QueryError]:
    points = list(side) if isinstance(side, Iterable) and not isinstance(side, str) else [side]
    checks.at_most(f"the number of {name}", len(points), limits.MAX_MATRIX_SIDE)
    # A list of pairs is a mistake in the call, which a matrix of infinities would hide.
    if side is None or (
        points and not any(isinstance(each, Point | QueryError) for each in points)
    ):
        raise InvalidRequestError(f"{name} must be a list of oracle.Point, or a label")
    return cast("list[Point | QueryError]", points)


def matrix(
    questions: Questions,
    sides: tuple[Side, Side | None],
    label: Texts | None,
    direction: str,
    hours: tuple[Time | None, str],
    terms: Terms,
) -> Matrix:
    if (sides[1] is None) == (label is None):
        raise InvalidRequestError("give either targets or label")
    start = checks.direction_index(direction)  # The side at which the trips start.
    labels = [side if isinstance(side, str) else None for side in sides]
    sets = [
        None
        if each is None
        else questions.options.labelled(each, "from" if side == start else "to", *hours)
        for side, each in enumerate((labels[0], labels[1] if label is None else label))
    ]
    if not any(sets) and (hours[0] is not None or len(terms.excluded)):
        raise InvalidRequestError("exclude and open_at go only with label")

    def ends_of(side: int) -> Ends:
        if own := sets[side]:
            return ends_of_facilities(own, np.setdiff1d(own.members, terms.excluded))
        given = read_ends(_listed(f"{_SIDES[side]}s", sides[side]))
        placer, departing = questions.placer, side == start
        return ends_of_points(placer, *given, departing, terms.max_snap_m, sets[1 - side])

    ends = ends_of(0), ends_of(1)
    checks.at_most("sources times targets", ends[0].size * ends[1].size, limits.MAX_MATRIX_CELLS)
    own, other, is_exact, moves = price(questions, ends[start], ends[1 - start], terms)
    moved = [(moves.row, moves.source), (moves.column, moves.target)]
    if start:
        own, other, moved = own.T, None if other is None else other.T, moved[::-1]
    notes = [
        misfit(f"{name} {index}")
        for name, each in zip(_SIDES, ends, strict=True)
        for index in each.misfits
        if index not in each.errors
    ]
    return Matrix(
        own if questions.by_time else other,
        other if questions.by_time else own,
        0.0 if is_exact else questions.stored.info.epsilon,
        _described(ends[0], *moved[0]),
        _described(ends[1], *moved[1]),
        joined(*notes),
        terms.skipped or [],
    )
