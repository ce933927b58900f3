"""Reads a log of trips, and drops the rows that can say nothing about the roads."""

import re
from datetime import datetime, tzinfo
from pathlib import Path
from typing import NamedTuple

from oracle._errors import BuildError
from oracle._values import Point
from oracle.building.speeds.calibration.moments import is_day_first, read_moment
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
    """A row whose dates are yet to be read, since only the whole log shows their order."""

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


def _trip(entry: _Entry, zone: tzinfo, day_first: bool) -> PastTrip:
    start, duration_s = read_moment(entry.start, zone, day_first), entry.duration_s
    if duration_s is None:
        duration_s = read_moment(entry.end, zone, day_first).timestamp() - start.timestamp()
    return PastTrip(entry.where, start, entry.origin, entry.destination, duration_s)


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
        day_first = is_day_first(text for entry in entries for text in (entry.start, entry.end))
    except ValueError as error:
        raise BuildError(f"{table.name}: {error}") from None

    trips: dict[tuple[object, ...], PastTrip] = {}
    for entry in entries:
        try:
            trip = _trip(entry, zone, day_first)
        except ValueError as error:
            dropped.add("unreadable", f"{entry.where}: {error}")
            continue
        if flaw := _flaw(trip, top_kmh):
            dropped.add(flaw, trip.where)
        elif trips.setdefault(trip[1:], trip) is not trip:
            dropped.add("repeating an earlier row", trip.where)
    return TripLog(row_count, list(trips.values()), dropped, table.warnings)
