"""Reads OpenStreetMap's `opening_hours`, alike in the build and in questions."""

import re
from datetime import datetime, tzinfo
from functools import cache
from importlib.resources import files
from zoneinfo import ZoneInfo

import opening_hours
from opening_hours import OpeningHours, State

from oracle._times import zone_at

# The map's tag, and what a column of the user's list may be called.
HOURS_KEYS = ("opening_hours", "opening hours", "opening-hours", "openinghours", "hours")
MAX_HOURS_CHARACTERS = 2_000

_DASH = re.compile("[\u2010-\u2015\u2212]")
_SUN = re.compile("sunrise|sunset|dawn|dusk", re.IGNORECASE)
_SUN_DIGITS = 1  # A tenth of a degree of longitude moves the sun by 24 seconds.

# A text, its zone, and a position if the text follows the sun. Equal ones are open at equal times.
Schedule = tuple[str, tzinfo, tuple[float, float] | None]


def _tidied(text: str) -> str:
    return _DASH.sub("-", " ".join(text.split())).rstrip("; ")


def is_readable(text: str) -> bool:
    return _parsed(_tidied(text)) is not None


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
