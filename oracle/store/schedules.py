"""Evaluates OpenStreetMap's `opening_hours`, for facilities and for the timed rules of roads.

A set of minutes is an integer with one bit for each minute since midnight. Where a rule may or may
not apply, as on a doubtful holiday, a minute is open or shut only if it is so either way.
"""

import re
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from opening_hours import OpeningHours, State

from oracle._times import zone_at
from oracle.store.hours_rules import DAY_MINUTES, OPEN, SHUT, Days, HoursRule, Span, rules_of
from oracle.store.hours_spelling import MONTHS
from oracle.store.public_holidays import Region, is_holiday, place_of

# The map's tag, and what a format 1 file may call a column of the user's list.
HOURS_KEYS = ("opening_hours", "opening hours", "opening-hours", "hours")

_MAY_STAY_SHUT = re.compile(r"off|closed|\d{4}", re.IGNORECASE)
_SUN_DIGITS = 1  # A tenth of a degree of longitude moves the sun by 24 seconds.
_LIBRARY_YEARS = range(1901, 9998)  # Outside these, opening-hours-py finds everything shut.
_DAY = timedelta(days=1)
_WHOLE_DAY = (1 << DAY_MINUTES) - 1
_LAST_MINUTE = 1 << (DAY_MINUTES - 1)
_LATE_EVENING = 22 * 60


class _Minutes(NamedTuple):
    possible: int
    sure: int  # A subset of the possible ones.

    def either(self, other: "_Minutes") -> "_Minutes":
        return _Minutes(self.possible | other.possible, self.sure & other.sure)


_NONE = _Minutes(0, 0)


class Schedule(NamedTuple):
    """Opening hours at a place. Facilities with equal schedules are open at the same times."""

    rules: tuple[HoursRule, ...] | None  # None if the text is unreadable.
    zone: tzinfo = UTC
    position: tuple[float, float] | None = None  # Only if the rules follow the sun.
    place: Region | None = None  # Only if the rules name public holidays, and a calendar has them.

    @property
    def is_weekly(self) -> bool:
        """Whether the hours depend only on the weekday, and on holidays that day and the last."""
        return self.position is None and not any(
            days.dates or days.nth_weekdays or any(each.days_after for each in days.holidays)
            for days, *_ in self.rules or ()
        )

    def changes_on(self, day: date) -> list[tuple[int, int]]:
        """Return (minute of the day, SHUT, UNKNOWN or OPEN) at midnight and at each change."""
        possible, sure = self._open_on(day)
        edges = ((possible ^ possible << 1) | (sure ^ sure << 1) | 1) & _WHOLE_DAY
        changes = []
        while edges:
            minute = _first(edges)
            changes.append((minute, (possible >> minute & 1) + (sure >> minute & 1)))
            edges &= edges - 1
        return changes

    def state_at(self, moment: datetime) -> int:
        """Return SHUT, UNKNOWN or OPEN at a timezone-aware moment."""
        local = moment.astimezone(self.zone)
        minute = 60 * local.hour + local.minute
        return sum(minutes >> minute & 1 for minutes in self._open_on(local.date()))

    def _open_on(self, day: date) -> _Minutes:
        if self.rules is None:
            return _Minutes(_WHOLE_DAY, 0)
        minutes, eve = _NONE, day - _DAY
        for number, rule in enumerate(self.rules):
            if (selected := self._selects(rule.days, day)) is not False:
                cleared = _Minutes(0 if rule.replaces else minutes.possible, 0)
                kept = minutes if rule.replaces is False else cleared
                after = _painted(kept, rule, self._minutes(rule, day))
                minutes = after if selected else after.either(minutes)
            if (selected := self._selects(rule.days, eve)) is not False:
                possible, sure = (each >> DAY_MINUTES for each in self._minutes(rule, eve))
                # By the specification, hours past midnight outlive a rule that calls off their
                # evening. Their author probably meant otherwise, so they are not sure.
                if sure and (not selected or self._calls_off(self.rules[number + 1 :], eve)):
                    sure = 0
                minutes = _painted(minutes, rule, _Minutes(possible, sure))
        return _Minutes(minutes.possible & _WHOLE_DAY, minutes.sure & _WHOLE_DAY)

    def _calls_off(self, rules: tuple[HoursRule, ...], day: date) -> bool:
        """Tell whether one of the rules may replace a day's hours, or shut its last minute."""
        return any(
            self._selects(rule.days, day) is not False
            and (
                rule.replaces is not False
                or (rule.state == SHUT and self._minutes(rule, day).possible & _LAST_MINUTE)
            )
            for rule in rules
        )

    def _selects(self, days: Days, day: date) -> bool | None:
        in_dates = _is_among(days.dates, day) if days.dates else True
        if in_dates is False or not (days.weekdays or days.nth_weekdays or days.holidays):
            return in_dates
        on_weekday: bool | None = day.weekday() in days.weekdays
        if days.nth_weekdays and not on_weekday:
            on_weekday = _is_among(days.nth_weekdays, day)
        # There is no calendar of school holidays.
        on_holiday = _any(
            *(
                is_holiday(self.place, day - timedelta(each.days_after)) if each.is_public else None
                for each in days.holidays
            )
        )
        on_both, on_either = _all(on_weekday, on_holiday), _any(on_weekday, on_holiday)
        if days.needs_both is None and on_both != on_either:
            return None
        return _all(in_dates, on_both if days.needs_both else on_either)

    def _minutes(self, rule: HoursRule, day: date) -> _Minutes:
        """Return the minutes that a rule names on a day. They may run into the next."""
        possible = sure = 0
        for span in rule.spans:
            minutes = self._span(span, day)
            possible, sure = possible | minutes.possible, sure | minutes.sure
        return _Minutes(possible, sure)

    def _span(self, span: Span, day: date) -> _Minutes:
        if not span.by_sun:
            readings = [_between(*each) for each in span.readings]
        elif self.position is not None and day.year in _LIBRARY_YEARS:
            readings = [_by_sun(span.by_sun, self.zone, self.position, day)]
        else:
            return _Minutes(_WHOLE_DAY, 0)
        possible, sure = 0, -1
        for minutes in readings:
            if span.is_open_ended and minutes:
                possible |= _open_end(minutes.bit_length() if span.has_end else _first(minutes))
            known = minutes if span.has_end else 0
            possible, sure = possible | known, sure & known
        return _Minutes(possible, sure)


def _painted(before: _Minutes, rule: HoursRule, named: _Minutes) -> _Minutes:
    """Return the open minutes, once a rule has given its state to the minutes that it names."""
    possible, sure = before
    if rule.is_fallback:
        named = _Minutes(named.possible & ~possible, named.sure & ~possible)
    if rule.state == SHUT:
        return _Minutes(possible & ~named.sure, sure & ~named.possible)
    if rule.state == OPEN:
        return _Minutes(possible | named.possible, sure | named.sure)
    return _Minutes(possible | named.possible, sure & ~named.possible)


@lru_cache(maxsize=4096)
def _library_hours(text: str) -> OpeningHours:
    return OpeningHours(text, auto_country=False)


def _is_among(dates: str, day: date) -> bool | None:
    if day.year not in _LIBRARY_YEARS:
        return None
    return _library_hours(dates).is_open(datetime.combine(day, time(12)))


@lru_cache(maxsize=1024)
def _by_sun(span: str, zone: tzinfo, position: tuple[float, float], day: date) -> int:
    text = f"{day.year} {MONTHS[day.month - 1]} {day.day} {span}"
    named = zone if isinstance(zone, ZoneInfo) else ZoneInfo("UTC")
    hours = OpeningHours(text, named, None, position, auto_country=False)
    midnight, minutes = datetime.combine(day, time()), 0
    for start, end, state, _ in hours.intervals(midnight, midnight + 2 * _DAY):
        if state == State.OPEN and end is not None:
            clock = (each.replace(tzinfo=None) - midnight for each in (start, end))
            minutes |= _between(*(max(0, each // timedelta(minutes=1)) for each in clock))
    return minutes


def _between(start: int, end: int) -> int:
    return (1 << max(start, end)) - (1 << start)


def _first(minutes: int) -> int:
    return (minutes & -minutes).bit_length() - 1


def _open_end(start: int) -> int:
    """Return the minutes in which a place may still be open, if its hours name no end."""
    hours = 8 if start >= _LATE_EVENING else 10
    return _between(start, max(start + 60 * hours, DAY_MINUTES))


def _any(*answers: bool | None) -> bool | None:
    return True if True in answers else None if None in answers else False


def _all(*answers: bool | None) -> bool | None:
    return False if False in answers else None if None in answers else True


def is_readable(text: str) -> bool:
    return rules_of(text) is not None


def names_holidays(text: str) -> bool:
    return any(each.is_public for rule in rules_of(text) or () for each in rule.days.holidays)


@lru_cache(maxsize=4096)
def stays_shut(text: str, today: date) -> bool:
    """Tell whether hours promise no opening in the year ahead, as "closed" does."""
    if not _MAY_STAY_SHUT.search(text):
        return False
    anywhere = Schedule(rules_of(text))  # Without a place, any day may be a holiday.
    return all(anywhere.changes_on(today + days * _DAY) == [(0, SHUT)] for days in range(366))


def schedule_of(text: str, *, lat: float, lon: float, region: str | None = None) -> Schedule:
    """Return the schedule at a position. `region` is the name or code of a state or province."""
    rules, zone = rules_of(text), zone_at(lat=lat, lon=lon)
    follows_sun = any(span.by_sun for rule in rules or () for span in rule.spans)
    position = (round(lat, _SUN_DIGITS), round(lon, _SUN_DIGITS)) if follows_sun else None
    place = place_of(str(zone), region) if names_holidays(text) else None
    return Schedule(rules, zone, position, place)
