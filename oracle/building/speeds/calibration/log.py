"""Reads a log of trips, with times as programs and spreadsheets write them, and drops bad rows."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timedelta, tzinfo
from pathlib import Path
from typing import NamedTuple

import numpy as np

from oracle._errors import BuildError
from oracle._times import read_time
from oracle._values import Point
from oracle.building.speeds.feeds import SkippedRows
from oracle.graph.geo import E7, metres_between
from oracle.tools.tables.cells import read_lat_lon, read_number, unit_s
from oracle.tools.tables.fields import TRIPS, words_of
from oracle.tools.tables.reader import open_table
from oracle.tools.tables.table import Row, Table, TableOptions

REPEATED = "repeating an earlier row"

_LEAST_S = 15  # A shorter trip is two presses of a button, not a drive.
_UNITS_S = {"milliseconds": 0.001, "seconds": 1, "minutes": 60, "hours": 3600}
_SECONDS_WORDS = {"s", "sec", "secs", "second", "seconds"}
_MOST_MISMATCH = 1.5  # Durations agree with starts and ends if their means are within this ratio.
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*")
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

    @property
    def apart_m(self) -> float:
        ends = self.origin, self.destination
        return float(metres_between(*(E7 * (x or 0) for end in ends for x in (end.lat, end.lon))))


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
    duration_s: float | None  # if its cell shows the unit
    bare_duration: float | None  # if its cell is a number, whose unit only the whole log shows


def _number(table: Table, row: Row) -> float:
    """Read a duration. In 1.218 or 1,218, the coordinates show if that is the decimal mark."""
    text = table.text(row, "duration_s")
    if (grouped := _GROUPED.fullmatch(text)) and type(row.cells[table.roles["duration_s"]]) is str:
        lat, lon = table.text(row, "from_lat"), table.text(row, "from_lon")
        decimal_mark = "," if lat != lon and "," in lat + lon else "."
        if grouped[1] != decimal_mark and decimal_mark in lat + lon:
            return float(text.replace(grouped[1], ""))
    return read_number(table, row, "duration_s")


def _duration(table: Table, row: Row) -> tuple[float | None, float | None]:
    """Return a row's duration in seconds or as a bare number, or neither if its end must do."""
    text = table.text(row, "duration_s")
    if "end" in table.roles and not text:
        return None, None
    if clock := _CLOCK.fullmatch(text):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3]), None
    if amount := _WITH_UNIT.fullmatch(text.lower()):
        return float(amount[1].replace(",", ".")) * unit_s(amount[2]), None
    return None, _number(table, row)


def _entry(table: Table, row: Row, where: str) -> _Entry:
    ends = (read_lat_lon(table, row, prefix) for prefix in ("from_", "to_"))
    origin, destination = (Point(lat=lat, lon=lon) for lat, lon in ends)
    start, end = table.text(row, "start"), table.text(row, "end")
    return _Entry(where, origin, destination, start, end, *_duration(table, row))


def _flaw(trip: PastTrip, top_kmh: float) -> str | None:
    if trip.duration_s < _LEAST_S:
        return f"under {_LEAST_S} seconds"
    if 3.6 * trip.apart_m / trip.duration_s > top_kmh:
        return f"quicker than {top_kmh:g} km/h as the crow flies"
    return None


def _span_s(entry: _Entry, zone: tzinfo, day_first: bool) -> float:
    start, end = (_read_moment(text, zone, day_first) for text in (entry.start, entry.end))
    return end.timestamp() - start.timestamp()


def _seconds_per_number(entries: list[_Entry], zone: tzinfo, day_first: bool) -> float | None:
    """Compare the bare durations with the time from start to end, if the log has both."""
    pairs = []
    for entry in entries:
        if entry.bare_duration is not None and entry.end:
            with suppress(ValueError):
                pairs.append((_span_s(entry, zone, day_first), entry.bare_duration))
    if not pairs:
        return None
    # Some logs round their times to a quarter of an hour, which spoils a median but not a mean.
    span_s, number = np.clip(pairs, 0, np.quantile(pairs, 0.95, axis=0)).mean(axis=0)
    return float(span_s / number) if span_s > 0 and number > 0 else None


def _bare_unit_s(table: Table, seconds_per_number: float | None) -> float:
    """Return the unit of the durations that are bare numbers, and warn if it is in any doubt."""
    header = table.header("duration_s")
    assumed_s = unit_s(header)
    is_named = assumed_s != 1 or bool(_SECONDS_WORDS.intersection(words_of(header)))
    if seconds_per_number is None:
        if not is_named:
            table.warnings.append(
                f"the column {header!r} names no unit, and was read as seconds; for minutes, "
                "call it duration_min"
            )
        return assumed_s
    for name, size_s in _UNITS_S.items():
        if abs(math.log(seconds_per_number / size_s)) > math.log(_MOST_MISMATCH):
            continue
        if size_s != assumed_s:
            if is_named:
                raise BuildError(
                    f"{table.name}: the trips' starts and ends show that the column {header!r} is "
                    f"in {name}, but its name says otherwise; rename it or take it out"
                )
            table.warnings.append(
                f"the column {header!r} was read as {name}, as the trips' starts and ends show"
            )
        return size_s
    table.warnings.append(
        f"the time from start to end is {seconds_per_number / assumed_s:.2g} times the column "
        f"{header!r}{'' if is_named else ' in seconds'}; that column was used"
    )
    return assumed_s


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
    bare_unit_s = 1.0
    if any(entry.bare_duration is not None for entry in entries):
        bare_unit_s = _bare_unit_s(table, _seconds_per_number(entries, zone, day_first))

    trips: dict[tuple[object, ...], PastTrip] = {}
    for entry in entries:
        where, duration_s = entry.where, entry.duration_s
        try:
            began = _read_moment(entry.start, zone, day_first)
            if entry.bare_duration is not None:
                duration_s = entry.bare_duration * bare_unit_s
            elif duration_s is None:
                duration_s = _span_s(entry, zone, day_first)
        except ValueError as error:
            dropped.add("unreadable", f"{where}: {error}")
            continue
        trip = PastTrip(where, began, entry.origin, entry.destination, duration_s)
        if flaw := _flaw(trip, top_kmh):
            dropped.add(flaw, where)
        elif trips.setdefault(trip[1:], trip) is not trip:
            dropped.add(REPEATED, where)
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
