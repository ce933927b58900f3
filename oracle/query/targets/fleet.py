"""Facilities that come with a question, checked and placed on the roads."""

import math
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter
from types import NoneType

import numpy as np

from oracle._errors import InvalidRequestError, QueryError, UnknownFacilityError
from oracle._limits import MAX_DELAY_S
from oracle._values import Candidate, Facility, Skipped, UnreadCandidate
from oracle.graph.locate import FACING, MISFIT, Rule
from oracle.graph.places import delay_costs
from oracle.kernels.arrays import F64, Bools
from oracle.query import checks
from oracle.query.points import misfit, points_in_columns, why_lost
from oracle.query.question import Question
from oracle.query.targets.sets import Targets, set_of_places

_RANGES = {"lat": (-90, 90), "lon": (-180, 180), "delay_s": (0, MAX_DELAY_S), "heading": (0, 360)}

_Fault = tuple[int, QueryError]  # with the candidate's index


def _are_all(values: Iterable[object], kind: type) -> bool:
    return all(issubclass(each, kind) for each in set(map(type, values)))


def _ids(candidates: Sequence[Candidate]) -> list[str]:
    if _are_all(candidates, Candidate) and _are_all(ids := [one.id for one in candidates], str):
        return ids
    raise InvalidRequestError("facilities must be Candidates, each with a text id")


def _repeats(ids: list[str]) -> Iterator[_Fault]:
    first: dict[str, int] = {}
    for index, name in enumerate(ids if len(set(ids)) < len(ids) else ()):
        if first.setdefault(name, index) != index:
            yield index, InvalidRequestError(f"facilities has the id {checks.shown(name)} twice")


def _column(candidates: Sequence[Candidate], name: str) -> tuple[F64, Bools]:
    """Return a field's values, and which need no closer look: floats in range, and no heading."""
    values, (low, high) = list(map(attrgetter(name), candidates)), _RANGES[name]
    if _are_all(values, NoneType):
        return np.full(len(values), math.nan), np.full(len(values), name == "heading")
    if _are_all(values, float):
        floats = np.array(values)
        return floats, (floats >= low) & (floats <= high)
    floats = np.array([each if type(each) is float else math.nan for each in values])
    is_absent = np.array([each is None and name == "heading" for each in values])
    return floats, is_absent | ((floats >= low) & (floats <= high))


def _numbers(candidates: Sequence[Candidate], faults: dict[int, QueryError]) -> F64:
    """Return a row of `_RANGES` for each."""
    columns = [_column(candidates, name) for name in _RANGES]
    table, is_fine = map(np.column_stack, zip(*columns, strict=True))
    for row, column in np.argwhere(~is_fine).tolist():
        name, candidate = list(_RANGES)[column], candidates[row]
        try:
            table[row, column] = checks.number(name, getattr(candidate, name), *_RANGES[name])
        except InvalidRequestError as error:
            reason = f"facilities, {checks.shown(candidate.id)}: {error}"
            unread = isinstance(candidate, UnreadCandidate) and candidate.reason
            faults.setdefault(row, InvalidRequestError(unread or reason))
    table[list(faults)] = 0, 0, 0, math.nan
    return table


def _excluded(ids: list[str], exclude: Sequence[str], skipped: list[Skipped] | None) -> set[int]:
    names = set(exclude)
    for name in sorted(names.difference(ids), key=exclude.index):
        message = f"exclude names {checks.shown(name)}, which is not among facilities"
        checks.skip_or_raise(skipped, name, UnknownFacilityError(message))
    return {index for index, name in enumerate(ids if names else ()) if name in names}


def _misfit_note(ids: list[str]) -> str | None:
    more = f" and {len(ids) - 3:,} more" if len(ids) > 3 else ""
    return misfit(f"the facility {', '.join(map(checks.shown, ids[:3]))}{more}") if ids else None


def fleet_of(
    question: Question, candidates: Sequence[Candidate], exclude: Sequence[str], point_count: int
) -> Targets:
    """Place the candidates. `exclude` has their ids, and `point_count` points will be ranked."""
    engine, max_snap_m, ids = question.engine, question.options["max_snap_m"], _ids(candidates)
    faults = dict(_repeats(ids))
    lat, lon, delay_s, heading = _numbers(candidates, faults).T
    rows = points_in_columns(0, lat, lon, heading, faults).rows
    places, where = engine.locate(rows, question.direction == 1, max_snap_m, Rule.VEHICLE)

    skipped: list[Skipped] | None = None if question.skipped is None else []
    excluded = _excluded(ids, exclude, skipped)
    for index in np.flatnonzero(places.first[1:] == places.first[:-1]).tolist():
        if index not in excluded:
            what, row = f"the facility {checks.shown(ids[index])}", rows[index : index + 1]
            fault = faults.get(index) or next(why_lost(engine, row, max_snap_m, what))
            checks.skip_or_raise(skipped, ids[index], fault)
            excluded.add(index)

    def describe(index: int) -> Facility:
        return Facility(ids[index], candidates[index].name, lat.item(index), lon.item(index))

    delay = delay_costs(delay_s, engine.stored.info.metric)
    fleet = set_of_places(engine, question.direction, places, where, delay, describe, point_count)
    misfits = np.flatnonzero(where[:, FACING] == MISFIT).tolist()
    return Targets(
        fleet,
        fleet,
        np.array(sorted(excluded), np.int32),
        note=_misfit_note([ids[index] for index in misfits if index not in excluded]),
        skipped=tuple(skipped or ()),
    )
