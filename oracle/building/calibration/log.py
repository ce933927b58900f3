"""Reads a log of trips, and drops the rows that can say nothing about the roads."""

import re
from datetime import datetime, tzinfo
from pathlib import Path
from typing import NamedTuple

from oracle._times import read_time
from oracle._values import Point
from oracle.building.speeds.feeds import SkippedRows
from oracle.graph.geo import E7, metres_between
from oracle.tables.cells import read_lat_lon, read_number, unit_s
from oracle.tables.fields import TRIPS
from oracle.tables.reader import open_table
from oracle.tables.table import Row, Table, TableOptions

_LEAST_S = 60
_LEAST_APART_M = 300
_UNIX_TIME = re.compile(r"(\d{9,10})(?:\d{3}|\.\d+)?")  # in seconds or milliseconds
_CLOCK = re.compile(r"(\d+):(\d\d):(\d\d)")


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


def _moment(table: Table, row: Row, role: str, zone: tzinfo) -> datetime:
    text = table.text(row, role)
    if unix := _UNIX_TIME.fullmatch(text):
        return datetime.fromtimestamp(int(unix[1]), zone)
    try:
        return read_time(text.replace("/", "-").replace(" UTC", "Z"), zone)
    except ValueError:
        raise ValueError(f"{role} {text[:40]!r} is no time such as 2026-03-01 22:30") from None


def _duration_s(table: Table, row: Row, start: datetime, zone: tzinfo) -> float:
    text = table.text(row, "duration_s")
    if "end" in table.roles and not text:
        return _moment(table, row, "end", zone).timestamp() - start.timestamp()
    if clock := _CLOCK.fullmatch(text):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3])
    return read_number(table, row, "duration_s") * unit_s(table.header("duration_s"))


def _trip(table: Table, row: Row, where: str, zone: tzinfo) -> PastTrip:
    ends = (read_lat_lon(table, row, prefix) for prefix in ("from_", "to_"))
    origin, destination = (Point(lat=lat, lon=lon) for lat, lon in ends)
    start = _moment(table, row, "start", zone)
    return PastTrip(where, start, origin, destination, _duration_s(table, row, start, zone))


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
    trips: dict[tuple[object, ...], PastTrip] = {}
    dropped, row_count = SkippedRows(), 0
    with open_table(path, options, TRIPS) as table:
        for row in table.rows:
            row_count += 1
            where = f"{table.row_word} {row.number}"
            try:
                trip = _trip(table, row, where, zone)
            except ValueError as error:
                dropped.add("unreadable", f"{where}: {error}")
                continue
            if flaw := _flaw(trip, top_kmh):
                dropped.add(flaw, where)
            elif trips.setdefault(trip[1:], trip) is not trip:
                dropped.add("repeating an earlier row", where)
    return TripLog(row_count, list(trips.values()), dropped, table.warnings)
