"""Which units should move to which posts, so that the most demand has a unit in reach.

A unit's delay counts from where it is now: toward the demand if it stays, and toward its post if it
moves. Once at the post it has the post's delay in place of its own, and no heading but the post's.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import numpy as np

from oracle import _limits as limits
from oracle._errors import InvalidRequestError, QueryError
from oracle._values import Facility, Skipped, VehicleMatch
from oracle.graph.locate import FACING, LAT, LON, MISFIT, SNAP_M, Rule
from oracle.graph.model import NO_LEG
from oracle.graph.places import delay_costs
from oracle.kernels.arrays import F64, Bools
from oracle.kernels.keys import FACILITY_MASK
from oracle.query import checks
from oracle.query.desk.records import id_of, listed, record_of, unit_records
from oracle.query.desk.reposition_values import Demand, DemandCover, Move, Post, Repositioning
from oracle.query.desk.road_demand import Weighted, road_demand
from oracle.query.matrix import MatrixSide, Priced, price, side_of_facilities, side_of_points
from oracle.query.options import Texts
from oracle.query.points import Points, misfit, points_of
from oracle.query.question import Question, cost_limit
from oracle.query.results import far_from_road, joined, rank
from oracle.query.search import needs_search
from oracle.query.targets.fleet import fleet_of
from oracle.query.targets.sets import Targets, set_of_places

_ROAD_POINTS = 5_000
_SEARCHED_ROAD_POINTS = 1_000  # With exact, avoid or a heading, each point takes a search.
_NOTES_SHOWN = 5
_NO_DELAY = np.zeros(1, np.int32)
_NOT_SHORTEST = "fewer or shorter moves may cover as much; a greater time_limit_s may find them"

Item = TypeVar("Item", Post, Demand)


class _Posts(NamedTuple):
    leaving: Targets  # for the trips to the demand
    arriving: MatrixSide  # for the moves; a column for each of the members of `leaving`


def _for_trips(question: Question, max_cost: float | None, *, details: bool) -> Question:
    """Return the question for trips from units or posts, which no label's options narrow."""
    own, unset = copy(question), {"exclude": (), "where": (), "open_at": None}
    own.options = question.options | unset | {"direction": "from", "details": details}  # type: ignore[assignment]
    own.direction, own.is_traced = 1, question.is_searched or details
    own.reply_limit = cost_limit(question.engine, max_cost)
    return own.widened(1, _NO_DELAY)


def _read(item: Any, kind: type[Item], place: str) -> Item:
    given = item if isinstance(item, Mapping) else getattr(item, "__dict__", None)
    if kind is Demand and given is not None and given.get("id") is None:
        item = {**given, "id": "unnamed"}  # `skipped` names such a point by its place.
    read = kind(**record_of(item, kind, place))
    if isinstance(read, Post):
        checks.number(f"{place}.delay_s", read.delay_s, 0, limits.MAX_DELAY_S)
    else:
        checks.number(f"{place}.weight", read.weight, 0, limits.MAX_WEIGHT)
    return read


def _read_all(name: str, items: Sequence[Any], kind: type[Item]) -> list[Item | QueryError]:
    read: list[Item | QueryError] = []
    ids = set()
    for index, item in enumerate(items):
        try:
            each = _read(item, kind, f"{name}[{index}]")
            if kind is Post and each.id in ids:
                raise InvalidRequestError(f"{name} has the id {checks.shown(each.id)} twice")
            ids.add(each.id)
            read.append(each)
        except QueryError as error:
            read.append(error.with_traceback(None))
    return read


def _skipped(name: str, items: Sequence[Any], errors: Mapping[int, QueryError]) -> list[Skipped]:
    return [
        Skipped(id_of(items[index], f"{name}[{index}]"), error.code, str(error))
        for index, error in sorted(errors.items())
    ]


def _given_posts(question: Question, given: Sequence[Any], point_count: int) -> _Posts:
    """Place each post as a unit that stood there would be."""
    engine, read = question.engine, _read_all("posts", given, Post)
    points = points_of(engine, read)
    arriving = side_of_points(question, points, False)
    places, where = engine.locate(points.rows, True, question.options["max_snap_m"], Rule.VEHICLE)
    delay_s = np.array([each.delay_s if isinstance(each, Post) else 0 for each in read], float)

    def describe(index: int) -> Facility:
        return Facility(id_of(given[index], ""), None, where[index, LAT], where[index, LON])

    delay = delay_costs(delay_s, engine.stored.info.metric)
    posts = set_of_places(engine, 1, places, where, delay, describe, point_count)
    misfits = np.flatnonzero(where[:, FACING] == MISFIT).tolist()
    leaving = Targets(
        posts,
        posts,
        np.array(sorted(arriving.errors), np.int32),
        note=joined(*(misfit(f"the post {checks.shown(describe(at).id)}") for at in misfits)),
        skipped=tuple(_skipped("posts", given, arriving.errors)),
        snap_m=where[:, SNAP_M],
    )
    return _Posts(leaving, arriving)


def _labelled_posts(question: Question, label: Texts | None) -> _Posts:
    leaving = question.targets(label, 1)
    checks.at_most(
        "the number of posts", leaving.count, limits.MAX_POSTS, "narrow the label with where"
    )
    arriving = side_of_facilities(question.targets(label, 0), leaving.members)
    return _Posts(leaving, arriving._replace(delay=np.zeros_like(arriving.delay)))


def _in_reach(
    question: Question, origins: Targets, points: Points, side: MatrixSide, enough: int
) -> Bools:
    """Mark the members that reach each point in time: all, or at least `enough` of them.

    A matrix is quickest for what the oracle can price. For the rest, a ranking takes one search
    for each point, where a matrix would take one for each pair.
    """
    members, facing = origins.members, origins.offered.facing
    legs = np.full(len(members), NO_LEG) if facing is None else facing[members]
    is_searched = needs_search(question, legs, False)
    is_in_reach = np.zeros((len(points.rows), len(members)), np.bool_)
    if len(priced := members[~is_searched]):
        costs = price(question, side_of_facilities(origins, priced), side).own
        is_in_reach[:, ~is_searched] = np.isfinite(costs).T
    if len(searched := members[is_searched]):
        wider = question.widened(min(enough, len(searched)))
        results = rank(wider, origins.only(searched), points, finish=True)
        point, at = np.nonzero(results.keys < results.question.key_limit)
        is_in_reach[point, members.searchsorted(results.keys[point, at] & FACILITY_MASK)] = True
    return is_in_reach


def _price_moves(question: Question, fleet: Targets, posts: _Posts) -> tuple[Priced, F64]:
    """Return each unit's trip to each usable post, and its whole cost if it is a move."""
    units, members = side_of_facilities(fleet, fleet.members), fleet.members
    if fleet.offered.facing is not None:
        units.where[:, FACING] = fleet.offered.facing[members]
    priced = price(question, units, posts.arriving, bounded=False)
    usable = np.setdiff1d(np.arange(len(posts.arriving.delay)), list(posts.arriving.errors))
    other = None if priced.other is None else priced.other[:, usable]
    priced = priced._replace(own=priced.own[:, usable], other=other)
    cost = np.rint(priced.own * question.engine.per_unit)
    # A unit cannot shed its delay by a move to where it already is.
    return priced, np.where(cost > units.delay[:, None], cost, np.inf)


def _far_from_road(origins: Targets) -> str | None:
    if (snap_m := origins.snap_m) is None:
        return None
    describe, members = origins.offered.describe, origins.members.tolist()
    return far_from_road([VehicleMatch(describe(at), None, None, snap_m[at]) for at in members])


def reposition(
    question: Question,
    units: Iterable[Any],
    *,
    posts: Iterable[Any] | None,
    label: Texts | None,
    max_cost: float,
    max_moves: int,
    max_move_cost: float | None,
    busy_share: float,
    demand: Iterable[Any] | None,
    time_limit_s: float,
    exclude: Sequence[str],
) -> Repositioning:
    """`exclude` names units. The question's own `exclude`, `where` and hours narrow the label."""
    from oracle.query.desk.moves import Deployment, choose_moves  # It needs SciPy.

    max_cost = checks.number("max_cost", max_cost, 0, math.inf)
    max_moves = checks.whole("max_moves", max_moves, 0, limits.MAX_MOVES)
    busy_share = checks.number("busy_share", busy_share, 0, limits.MAX_BUSY_SHARE)
    time_limit_s = checks.number("time_limit_s", time_limit_s, 0, limits.MAX_TIME_LIMIT_S)
    if max_move_cost is not None:
        max_move_cost = checks.number("max_move_cost", max_move_cost, 0, math.inf)
    if (posts is None) == (label is None and not question.options["where"]):
        raise InvalidRequestError("give either posts or label")
    responding = _for_trips(question, max_cost, details=False)
    moving = _for_trips(question, max_move_cost, details=question.options["details"])

    records = unit_records(units, limits.MAX_UNITS)
    given = None if demand is None else listed("demand", demand, limits.MAX_DEMAND)
    point_count = _ROAD_POINTS if given is None else len(given)
    if posts is None:
        stands = _labelled_posts(question, label)
    else:
        question.require_no_label_options()
        stands = _given_posts(responding, listed("posts", posts, limits.MAX_POSTS), point_count)
    origin_count = len(records) + stands.leaving.count
    if given is None:
        point_count = min(point_count, limits.MAX_PAIRS // max(origin_count, 1))
    what = "demand points times units and posts"
    checks.at_most(what, point_count * origin_count, limits.MAX_PAIRS, "merge nearby points")
    fleet = fleet_of(responding, records, exclude, point_count, [])
    origins = fleet, stands.leaving
    is_headed = any(each.offered.facing is not None for each in origins)
    if moving.is_traced or is_headed:
        what = "units times posts, with exact, avoid, heading or details,"
        checks.at_most(
            what, fleet.count * stands.leaving.count, limits.MAX_SEARCHED_MOVES, "send fewer"
        )

    if given is None:
        if question.is_searched or is_headed:
            point_count = min(point_count, _SEARCHED_ROAD_POINTS)
        weighted = road_demand(responding, origins, point_count)
    else:
        read = _read_all("demand", given, Demand)
        weights = [each.weight if isinstance(each, Demand) else 0 for each in read]
        weighted = Weighted(points_of(question.engine, read), np.array(weights, np.float64))
    # If no unit is ever busy, a point that has more units than may move needs no others.
    enough = fleet.count if busy_share else max_moves + 1
    side = side_of_points(responding, weighted.points, False)
    by_unit = _in_reach(responding, fleet, weighted.points, side, enough)
    by_post = _in_reach(responding, stands.leaving, weighted.points, side, limits.MAX_POSTS)
    skipped = [*(question.skipped or ()), *fleet.skipped, *stands.leaving.skipped]
    if given is not None:
        weighted.weight[list(side.errors)] = 0
        skipped += _skipped("demand", given, side.errors)

    priced, cost = _price_moves(moving, fleet, stands)
    problem = Deployment(by_unit, by_post, weighted.weight, cost, max_moves, busy_share)
    chosen = choose_moves(problem, time_limit_s)
    total = float(weighted.weight.sum()) + weighted.elsewhere

    def move(pair: tuple[int, int]) -> Move:
        unit, post = (
            each.offered.describe(each.members.item(at)).id
            for each, at in zip(origins, pair, strict=True)
        )
        costs = priced.own.item(pair), None if priced.other is None else priced.other.item(pair)
        return Move(unit, post, *(costs if question.engine.by_time else costs[::-1]))

    def cover(weight: float) -> DemandCover:
        return DemandCover(float(f"{weight:.12g}"), round(weight / (total or 1), 9))

    misfits = np.flatnonzero(side.where[: len(side.delay), FACING] == MISFIT).tolist()
    note = joined(
        *(joined(each.note, _far_from_road(each)) for each in origins),
        *(f"posts[{at}]: {note}" for at, note in stands.arriving.address_notes()),
        *(f"demand[{at}]: {note}" for at, note in islice(side.address_notes(), _NOTES_SHOWN)),
        misfit(f"{len(misfits):,} of the demand points") if misfits else None,
        None if chosen.gap or chosen.is_shortest else _NOT_SHORTEST,
        question.note,
    )
    return Repositioning(
        [move(pair) for pair in sorted(chosen.moves)],
        cover(problem.covered_weight([])),
        cover(problem.covered_weight(chosen.moves)),
        chosen.gap,
        0.0 if question.is_searched else question.engine.epsilon,
        note,
        skipped,
    )
