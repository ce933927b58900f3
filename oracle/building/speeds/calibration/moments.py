"""Reads the times in a log, as programs and spreadsheets write them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timedelta, tzinfo

from oracle._times import read_time

_UNIX_TIME = re.compile(r"(\d{9,10})(?:\d{3}|\.\d+)?")  # in seconds or milliseconds
_SPREADSHEET_DAYS = re.compile(r"[3-6]\d{4}[.,]\d+")
_SPREADSHEET_EPOCH = datetime.fromisoformat("1899-12-30")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WRITTEN = re.compile(
    r"(?P<first>\d{1,4}|[a-z]{3,9})(?P<mark>[-./ ]) ?(?P<second>\d{1,2}|[a-z]{3,9})[-./, ]{1,2}"
    r"(?P<third>\d{1,4})[t, ]{1,3}(?P<hour>\d{1,2}):(?P<minute>\d\d)"
    r"(?::(?P<seconds>\d\d)(?:[.,]\d+)?)? ?(?:(?P<half>[ap])\.?m\.?)?"
)


def _written(text: str) -> re.Match[str] | None:
    return _WRITTEN.fullmatch(" ".join(text.lower().split()))


def is_day_first(texts: Iterable[str]) -> bool:
    """Tell from a whole log whether 01/07/2026 is in July, or raise ValueError if nothing does."""
    day_first = month_first = 0
    doubtful = None
    for match in filter(None, map(_written, texts)):
        first, second = match["first"], match["second"]
        if len(first) <= 2 and (first + second).isdigit():
            day_first += int(first) > len(_MONTHS) or match["mark"] == "."
            month_first += int(second) > len(_MONTHS)
            if int(first) != int(second):
                doubtful = match[0]
    if doubtful and day_first == month_first:
        raise ValueError(
            f"nothing shows whether {doubtful!r} has its day or its month first; "
            "write the dates as in 2026-03-01 22:30"
        )
    return day_first >= month_first


def _from_parts(match: re.Match[str], day_first: bool) -> datetime:
    first, second, third = match.group("first", "second", "third")
    if first.isdigit() and len(first) == 4:
        year, month, day = first, second, third
    elif second.isalpha() or (day_first and first.isdigit()):
        day, month, year = first, second, third
    else:
        month, day, year = first, second, third
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "p")
    return datetime(
        int(year) + 2000 * (len(year) == 2),
        int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1,
        int(day),
        hour,
        int(match["minute"]),
        int(match["seconds"] or 0),
    )


def read_moment(text: str, zone: tzinfo, day_first: bool) -> datetime:
    """Return a time in `zone`, which is also its own unless it has an offset."""
    text = text.lstrip("'")  # That is how spreadsheets mark text.
    if unix := _UNIX_TIME.fullmatch(text):
        return datetime.fromtimestamp(int(unix[1]), zone)
    if _SPREADSHEET_DAYS.fullmatch(text):
        seconds = round(86_400 * float(text.replace(",", ".")))
        return read_time(_SPREADSHEET_EPOCH + timedelta(seconds=seconds), zone)
    with suppress(ValueError):
        if match := _written(text):
            return read_time(_from_parts(match, day_first), zone)
        if text[:1].isdigit():
            return read_time(text.replace("/", "-").replace(" UTC", "Z"), zone)
    raise ValueError(f"{text[:40]!r} is no time such as 2026-03-01 22:30")
