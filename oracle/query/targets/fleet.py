"""Facilities that come with a question, checked and placed on the roads."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from operator import attrgetter
from types import NoneType
from typing import Any

import numpy as np

from oracle._errors import InvalidRequestError, QueryError, UnknownFacilityError
from oracle._limits import MAX_CANDIDATES, MAX_DELAY_S, MAX_PAIRS
from oracle._values import AddressedFacility, Candidate, Facility, Point, Skipped
from oracle.graph.locate import FACING, MISFIT, SNAP_M, Rule
from oracle.graph.places import delay_costs
from oracle.kernels.arrays import F64
from oracle.query import checks
from oracle.query.points import misfit, points_in_columns, why_lost
from oracle.query.question import Question
from oracle.query.targets.sets import Targets, set_of_places

_RANGES = {"lat": (-90, 90), "lon": (-180, 180), "delay_s": (0, MAX_DELAY_S), "heading": (0, 360)}


class VehicleRecords(list[dict[str, Any]]):
    """Candidates as dicts of their fields. One that could not be read has an `id` and a `fault`."""


def _records_of(candidates: Iterable[Candidate] | VehicleRecords) -> VehicleRecords:
    if isinstance(candidates, VehicleRecords):
        return candidates
    given = list(candidates)
    if _are_all(given, Candidate) and _are_all(map(attrgetter("id"), given), str):
        return VehicleRecords(map(vars, given))
    raise InvalidRequestError("facilities must be Candidates, each with a text id")


def _are_all(values: Iterable[object], kind: type) -> bool:
    return all(issubclass(each, kind) for each in set(map(type, values)))


def _repeats(ids: list[str]) -> Iterator[tuple[int, QueryError]]:
    first: dict[str, int] = {}
    for index, name in enumerate(ids if len(set(ids)) < len(ids) else ()):
        if first.setdefault(name, index) != index:
            yield index, InvalidRequestError(f"facilities has the id {checks.shown(name)} twice")


def _column(
    records: VehicleRecords, name: str, faults: dict[int, QueryError], by_address: Iterable[int]
) -> F64:
    """Check one field of all the records. Only what is not a float in range gets a closer look."""
    (low, high), default = _RANGES[name], 0.0 if name == "delay_s" else None
    values = [each.get(name, default) for each in records]
    for row in by_address if name in ("lat", "lon") else ():
        values[row] = 0.0  # Until the address is found.
    if name == "heading" and _are_all(values, NoneType):
        return np.full(len(values), math.nan)
    check = checks.heading if name == "heading" else partial(checks.number, low=low, high=high)
    is_plain = _are_all(values, float)
    column = np.array(values if is_plain else [x if type(x) is float else math.nan for x in values])
    for row in np.flatnonzero(~((column >= low) & (column <= high))).tolist():
        try:
            column[row] = check(name, values[row])
        except InvalidRequestError as error:
            reason = f"facilities, {checks.shown(records[row]['id'])}: {error}"
            faults.setdefault(row, InvalidRequestError(records[row].get("fault", reason)))
            column[row] = 0
    return column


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
    question: Question,
    candidates: Iterable[Candidate] | VehicleRecords,
    exclude: Sequence[str],
    point_count: int | None,
    skipped: list[Skipped] | None = None,
) -> Targets:
    """Place the candidates. `exclude` has their ids, and about `point_count` points will be ranked.

    An unusable one goes into `skipped`, if that is given or the question skips such things.
    """
    engine, max_snap_m = question.engine, question.options["max_snap_m"]
    question.require_no_label_options()
    records = _records_of(candidates)
    ids = [each["id"] for each in records]
    checks.at_most("the number of facilities", len(ids), MAX_CANDIDATES, "send fewer")
    checks.at_most("points times facilities", (point_count or 0) * len(ids), MAX_PAIRS)
    faults = dict(_repeats(ids))
    by_address = {
        row: Point(address=each["address"], lat=each.get("lat"), lon=each.get("lon"))
        for row, each in enumerate(records)
        if "address" in each and each["address"] is not None
    }
    lat, lon, delay_s, heading = (_column(records, name, faults, by_address) for name in _RANGES)
    points = points_in_columns(engine, (0, lat, lon, heading), faults, by_address)
    rows = points.rows
    for row in points.errors.keys() - faults.keys():
        error = points.errors[row]
        faults[row] = checks.reworded(error, f"facilities, {checks.shown(ids[row])}: {error}")
    places, where = engine.locate(rows, question.direction == 1, max_snap_m, Rule.VEHICLE)

    skipped = [] if skipped is None and question.skipped is not None else skipped
    excluded = _excluded(ids, exclude, skipped)
    for index in np.flatnonzero(places.first[1:] == places.first[:-1]).tolist():
        if index not in excluded:
            what, own = f"the facility {checks.shown(ids[index])}", rows[index : index + 1]
            fault = faults.get(index) or next(why_lost(engine, own, max_snap_m, what))
            checks.skip_or_raise(skipped, ids[index], fault)
            excluded.add(index)

    def describe(index: int) -> Facility:
        named = ids[index], records[index].get("name")
        if found := points.addresses.get(index):
            return AddressedFacility(*named, found.address.lat, found.address.lon, found.address)
        return Facility(*named, lat.item(index), lon.item(index))

    delay = delay_costs(delay_s, engine.stored.info.metric)
    fleet = set_of_places(engine, question.direction, places, where, delay, describe, point_count)
    misfits = np.flatnonzero(where[:, FACING] == MISFIT).tolist()
    notes = [
        _misfit_note([ids[index] for index in misfits if index not in excluded]),
        *(f"{checks.shown(ids[at])}: {it.note}" for at, it in points.addresses.items() if it.note),
    ]
    return Targets(
        fleet,
        fleet,
        np.array(sorted(excluded), np.int32),
        note="; ".join(filter(None, notes)) or None,
        skipped=tuple(skipped or ()),
        snap_m=where[:, SNAP_M],
    )
