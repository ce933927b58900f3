"""Which facilities are open at a moment.

Each distinct schedule is parsed once. A day's table has a column for each schedule, and a row for
each minute at which one changes. Weekly schedules share a table among the days that
fall on one weekday and agree in their holidays.
"""

from bisect import bisect_right
from collections import defaultdict
from datetime import date, datetime, timedelta, tzinfo
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from oracle.kernels.arrays import I32, U8
from oracle.store.catalogue import Catalogue
from oracle.store.hours_rules import OPEN, SHUT, UNKNOWN
from oracle.store.public_holidays import REGION_KEYS, is_holiday
from oracle.store.schedules import HOURS_KEYS, Schedule, names_holidays, schedule_of

__all__ = ["OPEN", "SHUT", "UNKNOWN", "States", "Timetable"]

_NO_HOURS = bytes([UNKNOWN])
_SLOT_MINUTES = 30
_SLOT_STARTS = range(0, 24 * 60, _SLOT_MINUTES)
_TABLES_KEPT = 64  # Each weekday is a holiday, is none or may be one, and so is the day before.
_DATES_KEPT = 1024


class States(NamedTuple):
    """SHUT, UNKNOWN or OPEN, as one byte for each schedule."""

    now: bytes
    in_half_hour: bytes  # The most open state in the same half hour, such as 9:30 to 10:00.


class _Day:
    def __init__(self, schedules: list[Schedule], day: date) -> None:
        changes = [hours.changes_on(day) for hours in schedules]
        self._starts = sorted({*_SLOT_STARTS, *(minute for each in changes for minute, _ in each)})
        row_at = {minute: row for row, minute in enumerate(self._starts)}
        self._rows = np.empty((len(row_at), len(schedules)), np.uint8)
        for column, each in enumerate(changes):
            for minute, state in each:
                self._rows[row_at[minute] :, column] = state
        self._slots = np.maximum.reduceat(self._rows, [row_at[each] for each in _SLOT_STARTS])

    def at(self, minute: int) -> States:
        row = self._rows[bisect_right(self._starts, minute) - 1]
        return States(row.tobytes(), self._slots[minute // _SLOT_MINUTES].tobytes())


class _Calendar:
    """Schedules of one time zone, of which all or none repeat every week."""

    def __init__(self, schedules: list[Schedule], zone: tzinfo, is_weekly: bool) -> None:
        self._zone = zone
        places = {each.place for each in schedules if each.place}
        first_of_kind: dict[object, date] = {}

        @lru_cache(_DATES_KEPT)
        def stand_in(day: date) -> date:
            if not is_weekly:
                return day
            days = (day, day - timedelta(days=1))
            kind = day.weekday(), *(is_holiday(place, each) for place in places for each in days)
            return first_of_kind.setdefault(kind, day)

        self._stand_in = stand_in
        self._table = lru_cache(_TABLES_KEPT)(lambda day: _Day(schedules, day))

    def at(self, moment: datetime) -> States:
        local = moment.astimezone(self._zone)
        return self._table(self._stand_in(local.date())).at(60 * local.hour + local.minute)


class Timetable:
    """The opening hours of some facilities. Making one reads all their tags, so cache it."""

    def __init__(self, catalogue: Catalogue, facilities: I32) -> None:
        indexes = facilities.tolist()
        texts = list(catalogue.tag_values(indexes, HOURS_KEYS))
        on_holidays = [
            index
            for index, text in zip(indexes, texts, strict=True)
            if text and names_holidays(text)
        ]
        regions = dict(
            zip(on_holidays, catalogue.tag_values(on_holidays, REGION_KEYS), strict=True)
        )
        rows: dict[Schedule, list[int]] = defaultdict(list)
        for row, (index, text) in enumerate(zip(indexes, texts, strict=True)):
            if text:
                site, region = catalogue.facility(index), regions.get(index)
                rows[schedule_of(text, lat=site.lat, lon=site.lon, region=region)].append(row)
        groups: dict[tuple[tzinfo, bool], list[Schedule]] = defaultdict(list)
        for schedule in rows:
            groups[schedule.zone, schedule.is_weekly].append(schedule)
        self._calendars = [_Calendar(group, *key) for key, group in groups.items()]
        # Per facility, its byte of the states. The first byte is for those without hours.
        self._column = np.zeros(len(indexes), np.intp)
        for column, hours in enumerate((each for group in groups.values() for each in group), 1):
            self._column[rows[hours]] = column

    def at(self, moment: datetime) -> States:
        """Return the states at a timezone-aware moment."""
        now = in_half_hour = _NO_HOURS
        for calendar in self._calendars:
            states = calendar.at(moment)
            now, in_half_hour = now + states.now, in_half_hour + states.in_half_hour
        return States(now, in_half_hour)

    def by_facility(self, states: bytes) -> U8:
        return np.frombuffer(states, np.uint8).take(self._column)
