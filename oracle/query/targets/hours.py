"""Which facilities are open at a moment.

Each distinct schedule is parsed once. A day's table has a column for each schedule, and a row for
each minute at which one changes. Weekly schedules share a table among days of one `kind_of_day`.
"""

from bisect import bisect_right
from collections import defaultdict
from datetime import date, datetime, tzinfo
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from oracle.kernels.arrays import I32, U8
from oracle.store.catalogue import Catalogue
from oracle.store.schedules import HOURS_KEYS, ParsedHours, Schedule, kind_of_day, schedule_of

SHUT, UNKNOWN, OPEN = range(3)
_STATE_OF = {False: SHUT, None: UNKNOWN, True: OPEN}
_NO_HOURS = bytes([UNKNOWN])
_SLOT_MINUTES = 30
_SLOT_STARTS = range(0, 24 * 60, _SLOT_MINUTES)
_TABLES_KEPT = 32  # `kind_of_day` has 28 values.
_DATES_KEPT = 1024


class States(NamedTuple):
    """SHUT, UNKNOWN or OPEN, as one byte for each schedule."""

    now: bytes
    in_half_hour: bytes  # The most open state in the same half hour, such as 9:30 to 10:00.


class _Day:
    def __init__(self, schedules: list[ParsedHours], day: date) -> None:
        changes = [hours.changes_on(day) for hours in schedules]
        self._starts = sorted({*_SLOT_STARTS, *(minute for each in changes for minute, _ in each)})
        row_at = {minute: row for row, minute in enumerate(self._starts)}
        self._rows = np.empty((len(row_at), len(schedules)), np.uint8)
        for column, each in enumerate(changes):
            for minute, is_open in each:
                self._rows[row_at[minute] :, column] = _STATE_OF[is_open]
        self._slots = np.maximum.reduceat(self._rows, [row_at[each] for each in _SLOT_STARTS])

    def at(self, minute: int) -> States:
        row = self._rows[bisect_right(self._starts, minute) - 1]
        return States(row.tobytes(), self._slots[minute // _SLOT_MINUTES].tobytes())


class _Calendar:
    """Schedules of one time zone, of which all or none repeat every week."""

    def __init__(self, schedules: list[ParsedHours], zone: tzinfo, is_weekly: bool) -> None:
        self._zone = zone
        first_of_kind: dict[object, date] = {}

        @lru_cache(_DATES_KEPT)
        def stand_in(day: date) -> date:
            kind = kind_of_day(day, zone) if is_weekly else None
            return day if kind is None else first_of_kind.setdefault(kind, day)

        self._stand_in = stand_in
        self._table = lru_cache(_TABLES_KEPT)(lambda day: _Day(schedules, day))

    def at(self, moment: datetime) -> States:
        local = moment.astimezone(self._zone)
        return self._table(self._stand_in(local.date())).at(60 * local.hour + local.minute)


class Timetable:
    """The opening hours of some facilities. Making one reads all their tags, so cache it."""

    def __init__(self, catalogue: Catalogue, facilities: I32) -> None:
        indexes = facilities.tolist()
        places: dict[Schedule, list[int]] = defaultdict(list)
        for place, text in enumerate(catalogue.tag_values(indexes, HOURS_KEYS)):
            if text:
                facility = catalogue.facility(indexes[place])
                places[schedule_of(text, lat=facility.lat, lon=facility.lon)].append(place)
        groups: dict[tuple[tzinfo, bool], list[ParsedHours]] = defaultdict(list)
        for hours in map(ParsedHours, places):
            groups[hours.schedule.zone, hours.is_weekly].append(hours)
        self._calendars = [_Calendar(group, *key) for key, group in groups.items()]
        # Per facility, its byte of the states. The first byte is for those without hours.
        self._column = np.zeros(len(indexes), np.intp)
        for column, hours in enumerate((each for group in groups.values() for each in group), 1):
            self._column[places[hours.schedule]] = column

    def at(self, moment: datetime) -> States:
        """Return the states at a timezone-aware moment."""
        now = in_half_hour = _NO_HOURS
        for calendar in self._calendars:
            states = calendar.at(moment)
            now, in_half_hour = now + states.now, in_half_hour + states.in_half_hour
        return States(now, in_half_hour)

    def by_facility(self, states: bytes) -> U8:
        return np.frombuffer(states, np.uint8).take(self._column)
