"""Reads a log of trips, with times as programs and spreadsheets write them, and drops bad rows."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timedelta, tzinfo
from pathlib import Path
from typing import NamedTuple

from oracle._errors import BuildError
from oracle._times import read_time
from oracle._values import Point
from oracle.building.speeds.feeds import SkippedRows
from oracle.graph.geo import E7, metres_between
from oracle.tools.tables.cells import read_lat_lon, read_number, unit_s
from oracle.tools.tables.fields import TRIPS
from oracle.tools.tables.reader import open_table
from oracle.tools.tables.table import Row, Table, TableOptions

_LEAST_S = 60
_LEAST_APART_M = 300
_CLOCK = re.compile(r"(\d{1,6}):(\d\d):(\d\d)(?:\.\d+)?")
_WITH_UNIT = re.compile(r"(\d{1,6}(?:[.,]\d\d?)?)\s?(s|secs?|seconds?|mins?|minutes?)")

_UNIX_TIME = re.compile(r"(\d{9,10})(?:\d{3}|\.\d+)?")  # in seconds or milliseconds
_SPREADSHEET_DAYS = re.compile(r"[3-6]\d{4}[.,]\d+")
_SPREADSHEET_EPOCH = datetime.fromisoformat("1899-12-30")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WRITTEN = re.compile(
    r"(?P<first>\d{1,4}|[a-z]{3,9})(?P<mark>[-./ ]) ?(?P<second>\d{1,2}|[a-z]{3,9})[-./, ]{1,2}"
    r"(?P<third>\d{1,4})[t, ]{1,3}(?P<hour>\d{1,2}):(?P<minute>\d\d)"
    r"(?::(?P<seconds>\d\d)(?:[.,]\d+)?)? ?(?:(?P<half>[ap])\.?m\.?)?"
)


class PastTrip(NamedTuple):
    where: str  # such as "row 7"
    start: datetime  # in the map's local time
    origin: Point
    destination: Point
    duration_s: float


class TripLog(NamedTuple):
    row_count: int
    trips: list[PastTrip]
    dropped: SkippedRows
    warnings: list[str]


class _Entry(NamedTuple):
    """A row whose dates are still text: only the whole log shows if day or month comes first."""

    where: str
    origin: Point
    destination: Point
    start: str
    end: str
    duration_s: float | None


def _duration_s(table: Table, row: Row) -> float | None:
    text = table.text(row, "duration_s")
    if "end" in table.roles and not text:
        return None
    if clock := _CLOCK.fullmatch(text):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3])
    if amount := _WITH_UNIT.fullmatch(text.lower()):
        return float(amount[1].replace(",", ".")) * unit_s(amount[2])
    return read_number(table, row, "duration_s") * unit_s(table.header("duration_s"))


def _entry(table: Table, row: Row, where: str) -> _Entry:
    ends = (read_lat_lon(table, row, prefix) for prefix in ("from_", "to_"))
    origin, destination = (Point(lat=lat, lon=lon) for lat, lon in ends)
    start, end = table.text(row, "start"), table.text(row, "end")
    return _Entry(where, origin, destination, start, end, _duration_s(table, row))


def _flaw(trip: PastTrip, top_kmh: float) -> str | None:
    ends = trip.origin, trip.destination
    apart_m = metres_between(*(E7 * (each or 0) for end in ends for each in (end.lat, end.lon)))
    if trip.duration_s < _LEAST_S:
        return "under a minute"
    if apart_m < _LEAST_APART_M:
        return f"ending within {_LEAST_APART_M} m of their start"
    if 3.6 * apart_m / trip.duration_s > top_kmh:
        return f"quicker than {top_kmh:g} km/h as the crow flies"
    return None


def read_log(path: Path, options: TableOptions, zone: tzinfo, top_kmh: float) -> TripLog:
    entries, dropped = [], SkippedRows()
    with open_table(path, options, TRIPS) as table:
        for row in table.rows:
            where = f"{table.row_word} {row.number}"
            try:
                entries.append(_entry(table, row, where))
            except ValueError as error:
                dropped.add("unreadable", f"{where}: {error}")
    row_count = len(entries) + dropped.counts.total()
    try:
        day_first = _is_day_first(text for entry in entries for text in (entry.start, entry.end))
    except ValueError as error:
        raise BuildError(f"{table.name}: {error}") from None

    trips: dict[tuple[object, ...], PastTrip] = {}
    for where, origin, destination, start, end, duration_s in entries:
        try:
            began = _read_moment(start, zone, day_first)
            if duration_s is None:
                duration_s = _read_moment(end, zone, day_first).timestamp() - began.timestamp()
        except ValueError as error:
            dropped.add("unreadable", f"{where}: {error}")
            continue
        trip = PastTrip(where, began, origin, destination, duration_s)
        if flaw := _flaw(trip, top_kmh):
            dropped.add(flaw, where)
        elif trips.setdefault(trip[1:], trip) is not trip:
            dropped.add("repeating an earlier row", where)
    return TripLog(row_count, list(trips.values()), dropped, table.warnings)


def _written(text: str) -> re.Match[str] | None:
    return _WRITTEN.fullmatch(" ".join(text.lower().split()))


def _is_day_first(texts: Iterable[str]) -> bool:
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


def _read_moment(text: str, zone: tzinfo, day_first: bool) -> datetime:
    """Parse a time and return it in `zone`. A time without an offset is taken as local."""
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
