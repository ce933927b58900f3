"""Parses OpenStreetMap's `opening_hours`, for both the build and the queries."""

import re
from datetime import date, datetime, time, timedelta, tzinfo
from functools import cache, lru_cache
from importlib.resources import files
from typing import NamedTuple
from zoneinfo import ZoneInfo

import opening_hours
from opening_hours import OpeningHours, State

from oracle._times import zone_at

# The map's tag, and what a format 1 file may call a column of the user's list.
HOURS_KEYS = ("opening_hours", "opening hours", "opening-hours", "hours")
MAX_HOURS_CHARACTERS = 2_000

_DASH = re.compile("[\u2010-\u2015\u2212]")
_COMMENT = re.compile('"[^"]*"')
_MAY_STAY_SHUT = re.compile(r"off|closed|\d{4}", re.IGNORECASE)
_OPENS_ON_HOLIDAYS = re.compile(r"[PS]H[ ,A-Za-z-]{0,20}\d")
_SUN = re.compile("sunrise|sunset|dawn|dusk", re.IGNORECASE)
_SUN_DIGITS = 1  # A tenth of a degree of longitude moves the sun by 24 seconds.
_WEEKLY = re.compile(
    r"(?:mo|tu|we|th|fr|sa|su|ph|off|closed|open|unknown|24/7|\d\d?:\d\d|[-+,;| ])*+"
)
_PLAIN_YEARS = range(1901, 9998)  # Outside these, `opening_hours` finds everything shut.
_DAY = timedelta(days=1)


class Schedule(NamedTuple):
    """Opening hours at a place. Facilities with equal schedules are open at the same times."""

    text: str
    zone: tzinfo
    position: tuple[float, float] | None = None  # Only if the text follows the sun.


def _tidied(text: str) -> str:
    text = _DASH.sub("-", " ".join(text.split())).rstrip("; ")
    rules = _COMMENT.sub("", text).lower().split(";")
    # "Su off" on its own says nothing of the other days, which the library would take as shut.
    if all(rule.rstrip().endswith(("off", "closed")) and "," not in rule for rule in rules):
        return f"24/7 unknown; {text}"
    return text


def is_readable(text: str) -> bool:
    return _parsed(_tidied(text)) is not None


@lru_cache(maxsize=4096)
def stays_shut(text: str, today: date) -> bool:
    """Tell whether hours promise no opening in the year ahead, as "closed" does."""
    if not _MAY_STAY_SHUT.search(text) or _OPENS_ON_HOLIDAYS.search(text):
        return False
    if (parsed := _parsed(_tidied(text))) is None:
        return False
    start = datetime.combine(today, time())
    intervals = parsed.intervals(start, start + timedelta(days=366))
    return all(state == State.CLOSED for _, _, state, _ in intervals)


def schedule_of(text: str, *, lat: float, lon: float) -> Schedule:
    position = (round(lat, _SUN_DIGITS), round(lon, _SUN_DIGITS)) if _SUN.search(text) else None
    return Schedule(_tidied(text), zone_at(lat=lat, lon=lon), position)


@cache
def _countries() -> dict[str, str]:
    """Return the country of each time zone."""
    table = files("tzdata").joinpath("zoneinfo", "zone.tab").read_text("utf-8")
    rows = [line.split("\t") for line in table.splitlines() if not line.startswith("#")]
    return {row[2]: row[0] for row in rows}


def _parsed(
    text: str, zone: tzinfo | None = None, position: tuple[float, float] | None = None
) -> OpeningHours | None:
    if len(text) > MAX_HOURS_CHARACTERS:
        return None
    zone = zone if isinstance(zone, ZoneInfo) else ZoneInfo("UTC")
    for country in (_countries().get(zone.key) if "ph" in text.lower() else None, None):
        try:
            # Without a zone the library uses local time. Sunrise needs `auto_timezone`, left on.
            if position is None:
                return OpeningHours(text, None, country, auto_country=False)
            return OpeningHours(text, zone, country, position, auto_country=False)
        except opening_hours.UnknownCountryError:  # type: ignore[attr-defined]
            continue
        except (opening_hours.ParserError, ValueError, TypeError):  # type: ignore[attr-defined]
            break
    return None


@cache
def _holidays(zone: tzinfo) -> OpeningHours | None:
    return _parsed("PH", zone)


def kind_of_day(day: date, zone: tzinfo) -> tuple[int, bool, bool] | None:
    """Return the weekday, and whether the day and the one before are public holidays."""
    holidays, noon = _holidays(zone), datetime.combine(day, time(12))
    if holidays is None or day.year not in _PLAIN_YEARS:
        return None
    return day.weekday(), holidays.is_open(noon), holidays.is_open(noon - _DAY)


class ParsedHours:
    """A schedule, parsed."""

    def __init__(self, schedule: Schedule) -> None:
        self.schedule = schedule
        self._parsed = _parsed(*schedule)
        rules = _COMMENT.sub("", schedule.text).lower()
        # Whether days of one `kind_of_day` have the same hours.
        self.is_weekly = self._parsed is None or bool(_WEEKLY.fullmatch(rules))

    def changes_on(self, day: date) -> list[tuple[int, bool | None]]:
        """Return (minute of the day, is open or None if unknown) at midnight and at each change."""
        changes: list[tuple[int, bool | None]] = []
        if self._parsed is not None:
            midnight = datetime.combine(day, time())
            for start, _, state, comment in self._parsed.intervals(midnight, midnight + _DAY):
                minute = 60 * start.hour + start.minute if changes else 0
                if not changes or start.date() == day:
                    changes.append((minute, self._is_open(state, comment)))
        return changes or [(0, None)]

    def _is_open(self, state: State, comment: str) -> bool | None:
        if state == State.CLOSED:
            return False
        # A rule with a comment, such as "by appointment", is sure only if it also says `open`.
        is_sure = not comment or f'open"{comment}"' in self.schedule.text.replace(' "', '"')
        return True if state == State.OPEN and is_sure else None
