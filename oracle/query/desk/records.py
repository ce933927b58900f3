"""Reads calls and units, given as our values or as dicts. A bad one spoils no other."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from functools import cache
from types import NoneType
from typing import Any

from oracle._errors import InvalidRequestError, QueryError
from oracle._spelling import label_key, loose_key
from oracle.query import checks
from oracle.query.desk.values import Unit
from oracle.query.targets.fleet import VehicleRecords

_MOST_CHARACTERS = 1_000
MAX_UNIT_LABELS = 32


def listed(name: str, items: Iterable[Any], limit: int) -> list[Any]:
    if isinstance(items, str | Mapping) or not isinstance(items, Iterable):
        raise InvalidRequestError(f"{name} must be a list")
    given = list(items)
    checks.at_most(f"the number of {name}", len(given), limit, "send fewer")
    return given


def id_of(item: Any, place: str) -> str:
    """Return an item's id as text, or else its place in the request."""
    given = item.get("id") if isinstance(item, Mapping) else getattr(item, "id", None)
    is_usable = type(given) is str or (type(given) is int and abs(given) < 10**30)
    return str(given)[:_MOST_CHARACTERS] if is_usable and given != "" else place


@cache
def _field_names(kind: type) -> dict[str, None]:
    return dict.fromkeys(each.name for each in fields(kind))


def record_of(item: Any, kind: type, place: str) -> dict[str, Any]:
    """Return the fields of an item that should be a `kind`, without those that are None."""
    given = item if isinstance(item, Mapping) else getattr(item, "__dict__", None)
    if given is None:
        raise InvalidRequestError(f"{place} must be an object with named fields")
    if unknown := given.keys() - _field_names(kind):
        name, known = checks.shown(min(map(str, unknown))), ", ".join(_field_names(kind))
        raise InvalidRequestError(f"{place} has the unknown field {name}; use {known}")
    if (name := id_of(given, place)) is place:
        raise InvalidRequestError(f"{place} needs an id")
    return {key: value for key, value in given.items() if value is not None} | {"id": name}


def need_key(label: str) -> str:
    return loose_key(label_key(label[:_MOST_CHARACTERS]))


def _is_sound(unit: Any) -> bool:
    """Tell whether a unit is a dict that needs no conversion, as nearly all over HTTP are."""
    if (
        type(unit) is not dict
        or NoneType in map(type, unit.values())
        or unit.keys() - _field_names(Unit)
    ):
        return False
    name, labels = unit.get("id"), unit.get("labels", [])
    is_named = type(name) is str and 0 < len(name) <= _MOST_CHARACTERS
    is_listed = type(labels) is list and len(labels) <= MAX_UNIT_LABELS
    return is_named and is_listed and all(type(label) is str and label for label in labels)


def unit_records(units: Iterable[Any], limit: int) -> VehicleRecords:
    """Check all but the units' positions, which a fleet checks."""
    records = VehicleRecords()
    for index, unit in enumerate(listed("units", units, limit)):
        if _is_sound(unit):
            records.append({"labels": (), **unit})
            continue
        place = f"units[{index}]"
        try:
            record = record_of(unit, Unit, place)
            labels = record.get("labels", ())
            if isinstance(labels, Mapping):
                raise InvalidRequestError(f"{place}.labels must be a list of texts")
            record["labels"] = checks.texts(f"{place}.labels", labels, MAX_UNIT_LABELS)
        except QueryError as error:
            record = {"id": id_of(unit, place), "fault": str(error), "labels": ()}
        records.append(record)
    return records
