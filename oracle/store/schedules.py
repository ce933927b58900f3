"""Reads OpenStreetMap's `opening_hours`, alike in the build and in questions."""

import re
from datetime import date, datetime, time, timedelta, tzinfo
from functools import cache, lru_cache
from importlib.resources import files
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

# A text, its zone, and a position if the text follows the sun. Equal ones are open at equal times.
Schedule = tuple[str, tzinfo, tuple[float, float] | None]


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
    return _tidied(text), zone_at(lat=lat, lon=lon), position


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
            return OpeningHours(text, zone, country, position, False, False)
        except opening_hours.UnknownCountryError:  # type: ignore[attr-defined]
            continue
        except (opening_hours.ParserError, ValueError, TypeError):  # type: ignore[attr-defined]
            break
    return None


class Hours:
    """A schedule, parsed."""

    def __init__(self, schedule: Schedule) -> None:
        self._text, self._zone, _ = schedule
        self._parsed = _parsed(*schedule)

    def is_open(self, moment: datetime) -> bool | None:
        """Return None where the text is unreadable, or does not say."""
        if self._parsed is None:
            return None
        state, comment = self._parsed.state(moment.astimezone(self._zone).replace(tzinfo=None))
        if state == State.CLOSED:
            return False
        # A rule with a comment, such as "by appointment", is sure only if it also says `open`.
        is_sure = not comment or f'open"{comment}"' in self._text.replace(' "', '"')
        return True if state == State.OPEN and is_sure else None
