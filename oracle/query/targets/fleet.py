"""Facilities that come with a question, checked and placed on the roads."""

import math
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter
from types import NoneType

import numpy as np

from oracle._errors import InvalidRequestError, QueryError, UnknownFacilityError
from oracle._limits import MAX_DELAY_S
from oracle._values import Candidate, Facility, Skipped, UnreadCandidate
from oracle.graph.locate import Places, Rule
from oracle.graph.places import delay_costs, select
from oracle.kernels.arrays import F64, I32, Bools
from oracle.query import checks
from oracle.query.facility_sets import FacilitySet, set_of_places
from oracle.query.placing import Placer, Points, misfit
from oracle.query.terms import NOTHING, Terms, skip_or_raise
from oracle.store.layout import Stored

_RANGES = {"lat": (-90, 90), "lon": (-180, 180), "delay_s": (0, MAX_DELAY_S), "heading": (0, 360)}
_DELAY, _HEADING = 2, 3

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


def _excluded(ids: list[str], exclude: tuple[str, ...], skipped: list[Skipped] | None) -> I32:
    if not exclude:
        return NOTHING
    for name in sorted(set(exclude).difference(ids), key=exclude.index):
        message = f"exclude names {checks.shown(name)}, which is not among facilities"
        skip_or_raise(skipped, name, UnknownFacilityError(message))
    names = set(exclude)
    return np.array([index for index, name in enumerate(ids) if name in names], np.int32)


def _without(places: Places, dropped: list[int]) -> Places:
    """Take the spots away from some places."""
    nowhere = len(places.first) - 1
    chosen = np.arange(nowhere)
    chosen[dropped] = nowhere
    return select(places._replace(first=np.append(places.first, places.first[-1])), chosen)


def set_of_fleet(
    stored: Stored,
    placer: Placer,
    candidates: Sequence[Candidate],
    direction: int,
    exclude: tuple[str, ...],
    terms: Terms,
) -> tuple[FacilitySet, I32]:
    """Return the set, and those to leave out: the excluded, and the unusable that are skipped."""
    ids, departing = _ids(candidates), direction == 1
    faults = dict(_repeats(ids))
    table = _numbers(candidates, faults)
    headings = np.column_stack([table[:, _HEADING], np.full(len(ids), checks.HEADING_SPREAD)])
    has_headings = not np.isnan(headings[:, 0]).all()
    points = Points(
        np.zeros(len(ids), np.int64), table[:, :2].copy(), headings if has_headings else None
    )
    located = placer.locate(points, departing, Rule.VEHICLE, terms.max_snap_m)
    placed = placer.face(points, located, departing, terms.max_snap_m)
    places, excluded = placed.located.places, _excluded(ids, exclude, terms.skipped)

    unusable = sorted({*faults, *np.flatnonzero(np.diff(places.first) == 0).tolist()})
    for index in np.setdiff1d(unusable, excluded).tolist() if unusable else ():
        row, what = (
            (0, table.item(index, 0), table.item(index, 1)),
            f"the facility {checks.shown(ids[index])}",
        )
        fault = faults.get(index) or placer.why_lost(row, terms.max_snap_m, what)
        skip_or_raise(terms.skipped, ids[index], fault)
    if unusable:
        places, excluded = (
            _without(places, unusable),
            np.union1d(excluded, unusable).astype(np.int32),
        )

    def describe(index: int) -> Facility:
        return Facility(ids[index], candidates[index].name, *table[index, :2].tolist())

    delay = delay_costs(table[:, _DELAY], stored.info.metric)
    fleet = set_of_places(stored, places, delay, direction, describe)
    fleet.only_leg = placed.only_leg
    if misfits := [checks.shown(ids[each]) for each in placed.misfits if each not in excluded]:
        more = f" and {len(misfits) - 3:,} more" if len(misfits) > 3 else ""
        fleet.note = misfit(f"the facility {', '.join(misfits[:3])}{more}")
    return fleet, excluded
