"""Reads `*:conditional` tags, such as `no @ (Mo-Fr 07:00-19:00 AND weight>7.5)`.

A condition on the vehicle is evaluated at once, which *settles* the tag. A condition on the clock
becomes an opening-hours expression, evaluated when the oracle is weighed for a given time.
"""

import operator
import re
from collections.abc import Collection, Iterable
from functools import lru_cache
from typing import NamedTuple

from oracle.building.osm.extract import MAX_TAG_CHARS, Tags, values_of
from oracle.building.osm.roads.access import LIMIT_KEYS, parse_size
from oracle.building.osm.roads.profiles import OTHER_MODES, Profile
from oracle.store.hours_spelling import WEEKDAY, spellings
from oracle.store.schedules import is_readable

OLD_TIME_KEYS = ("hour_on", "hour_off", "day_on", "day_off", "date_on", "date_off", "time")

_AND = re.compile(r"\s(?:and|&&?)\s", re.IGNORECASE)
_COMPARISON = re.compile(r"(?:max)?(height|width|length|weight)(?:rating)? ?([<>]=?|=) ?(.+)")
_OPERATORS = {
    "<": operator.lt,
    "<=": operator.le,
    "=": operator.eq,
    ">=": operator.ge,
    ">": operator.gt,
}
_ALL_MODES = OTHER_MODES | {"motorcar", "motor_vehicle", "vehicle"}
_PURPOSES = frozenset({"destination", "delivery", "customers", "residents", "private", "permit"})

# A road sign's bare hours, as in "Mo-Fr 7-9", are those of the 24-hour clock.
_BARE_HOURS = re.compile(rf"(^|{WEEKDAY} )(\d\d?)-(\d\d?)h?$")


class TimedTag(NamedTuple):
    """A tag that replaces the plain one of its key during some hours."""

    key: str
    value: str
    hours: str


class Settled(NamedTuple):
    tags: Tags  # The tags for this vehicle, at a time when no timed tag applies.
    timed: list[TimedTag]  # A later one outranks an earlier one.
    has_unjudged: bool  # Whether some condition cannot be evaluated, such as `wet`.


def settle(tags: Tags, keys: Iterable[str], profile: Profile) -> Settled:
    """Evaluate `key:conditional` for each of the keys, which come least specific first."""
    plain, timed, has_unjudged = dict(tags), [], False
    is_conditional = any(key.endswith(":conditional") for key in tags)
    for key in keys if is_conditional else ():
        if (text := tags.get(f"{key}:conditional")) is None:
            continue
        clauses = split_clauses(text)
        has_unjudged |= not clauses
        for value, condition in clauses:
            words = re.split(r"[;, ]+", condition.lower())
            if key in LIMIT_KEYS and value == "none" and not _PURPOSES.isdisjoint(words):
                plain[f"{key}:destination"] = value
                continue
            match _judge(condition, profile):
                case True:
                    plain[key] = value
                case None:
                    has_unjudged = True
                case str(hours):
                    timed.append(TimedTag(key, value, hours))
    return Settled(plain, timed, has_unjudged)


def settle_road(tags: Tags, keys: Collection[str], profile: Profile) -> Settled:
    """Settle a way's or a gate's tags. A relevant condition on any other key is unjudged."""
    settled = settle(tags, keys, profile)
    others = (key.removesuffix(":conditional") for key in tags if key.endswith(":conditional"))
    if any(key not in keys and _might_bind(key.split(":"), profile) for key in others):
        return settled._replace(has_unjudged=True)
    return settled


def _might_bind(key_parts: list[str], profile: Profile) -> bool:
    subject, *details = key_parts
    if (_ALL_MODES - set(profile.modes)).intersection(details):
        return False
    return (
        subject in (*profile.modes, "access", "barrier", "duration")
        or (profile.is_vehicle and subject in ("oneway", "maxspeed"))
        or (profile.is_motor and subject in (*LIMIT_KEYS, "maxaxleload"))
    )


def split_clauses(text: str) -> list[tuple[str, str]]:
    """Return (value, condition) pairs. Semicolons separate clauses, but also occur within."""
    value, *pieces = text.split("@")
    clauses = []
    for number, piece in enumerate(pieces, start=1):
        if number == len(pieces):
            condition, following = piece, ""
        elif ")" in piece:
            condition, _, following = piece.rpartition(")")
        else:
            condition, _, following = piece.rpartition(";")
        condition = " ".join(condition.replace("(", " ").replace(")", " ").split())
        clauses.append((value.strip(" ;,"), condition.strip(" ;")))
        value = following
    return clauses


def _judge(condition: str, profile: Profile) -> bool | str | None:
    """Return whether a condition holds, or the hours in which it does, or None if unknown."""
    times = []
    for part in _AND.split(condition):
        holds = _holds_for_vehicle(part.strip().lower(), profile)
        if holds is False:
            return False
        if holds is None:
            times.append(part.strip())
    if not times:
        return True
    return read_hours(" ".join(times)) or read_hours(" ".join(reversed(times)))


def _holds_for_vehicle(text: str, profile: Profile) -> bool | None:
    if text in profile.modes or text in OTHER_MODES:
        return text in profile.modes
    if comparison := _COMPARISON.fullmatch(text):
        measure = "weight_t" if comparison[1] == "weight" else f"{comparison[1]}_m"
        if size := parse_size(comparison[3], measure):
            return bool(_OPERATORS[comparison[2]](getattr(profile.vehicle, measure), size))
    return None


@lru_cache(maxsize=4096)
def read_hours(text: str) -> str | None:
    """Return a readable opening-hours expression, or None if the text names no times."""
    if len(text) > MAX_TAG_CHARS:
        return None
    text = _BARE_HOURS.sub(r"\1\2:00-\3:00", spellings(text)[0])
    # A quoted comment parses but names no time, and there is no calendar of school holidays (SH).
    if '"' in text or "SH" in text:
        return None
    return text if is_readable(text) else None


def old_style_hours(tags: Tags) -> str | None:
    """Read the keys that came before `*:conditional`: `day_on=Monday`, `hour_on=7` and so on."""
    spans = []
    for unit in ("date", "day", "hour"):
        starts, ends = (values_of(tags.get(f"{unit}_{end}", "")) for end in ("on", "off"))
        if unit == "hour":
            starts, ends = ([_clock(text) for text in texts] for texts in (starts, ends))
        if unit == "day" and not ends:
            spans.append(",".join(starts))
        elif len(starts) == len(ends):
            spans.append(",".join(map("-".join, zip(starts, ends, strict=True))))
        else:
            return None
    spans.append(re.sub(r"; ?(?=\d)", ",", tags.get("time", "")))
    return read_hours(" ".join(filter(None, spans)))


def _clock(text: str) -> str:
    hour, minute, *_ = *re.split("[:.]", text), "00"
    return f"{hour}:{minute}"
