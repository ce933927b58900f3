"""Parses opening hours into rules, each of which gives a state to some times of some days.

The grammar is at https://wiki.openstreetmap.org/wiki/Key:opening_hours/specification.
Dates, week numbers and the sun stay as text, which opening-hours-py evaluates.
"""

import re
from functools import lru_cache
from typing import NamedTuple

import opening_hours

from oracle.store.hours_spelling import COMMENT, MONTH, WEEKDAY, WEEKDAYS, spellings

MAX_HOURS_CHARACTERS = 2_000
DAY_MINUTES = 24 * 60
SHUT, UNKNOWN, OPEN = range(3)
_NOON = 12 * 60
_LATEST_BARE_EVENING = 7 * 60  # "5-10" may start in the evening, but "8-12" is taken not to.

_OFFSET = r"(?: ?[-+]\d{1,3} ?days?)"
_NTH = r"\[[-\d,]+\]"
_MONTH_DAY = r"\d\d?(?![\daph]|:\d|/7)"
_DATE = (
    rf"(?:\d{{4}} ?)?(?:{MONTH}(?: ?{_MONTH_DAY}| {WEEKDAY}{_NTH}(?=-|{_OFFSET}-))?|easter)"
    rf"{_OFFSET}?"
)
_LAST_DATE = rf"(?:{MONTH} {WEEKDAY}{_NTH}{_OFFSET}?|{_DATE}|{_MONTH_DAY})"
_YEARS = r"\d{4}(?:\+|-\d{4}(?:/\d+)?)?"
_WEEKS = r"\d\d?(?:-\d\d?(?:/\d+)?)?(?!\d|:\d)"
_DATES = rf"(?>{_DATE}(?:\+|-{_LAST_DATE}(?!-\d))?|{_YEARS})"
_DAY = rf"(?:[PS]H{_OFFSET}?|{WEEKDAY}(?:{_NTH}{_OFFSET}?|-{WEEKDAY})?)"
_SUN = "(?:sunrise|sunset|dawn|dusk)"
_TIME = rf"(?:\d\d?(?::[0-5]\d)?(?:[ap]m|h)?|{_SUN}|\({_SUN} ?[-+] ?\d\d:\d\d\))"
_SPAN = re.compile(rf"24/7|({_TIME})(?:-({_TIME})(\+)?|(\+))")
_RULE = re.compile(
    rf"(?P<label>{COMMENT}:)? ?"
    rf"(?P<dates>(?:{_DATES}(?:,{_DATES})*+)?(?: ?week ?{_WEEKS}(?:,{_WEEKS})*+)?):? ?"
    rf"(?P<days>{_DAY}(?:[, ]{_DAY})*+)? ?:? ?"
    rf"(?P<times>(?:{_SPAN.pattern})(?:(?:,| ?/ ?| )(?:{_SPAN.pattern}))*+)? ?"
    rf"(?P<state>open|closed|off|unknown)? ?(?P<comment>{COMMENT})? ?"
    rf"(?P<separator>;|,|\|\||$|(?={_DAY}|{MONTH}))"
)
_CLOCK = re.compile(r"(\d+)(?::(\d+))?([ap]m|h)?")
_SHOWS_24_HOURS = re.compile(r"(?<![\d:])(?:0\d|1[3-9]|2[0-4])(?![\d/])|\dh")
_STATES = {"open": OPEN, "unknown": UNKNOWN, "closed": SHUT, "off": SHUT}


class Holiday(NamedTuple):
    is_public: bool  # Otherwise it is a school holiday.
    days_after: int


class Days(NamedTuple):
    """The days that a rule selects. The defaults select every day."""

    dates: str = ""  # Years, months, dates and weeks, which narrow all that follows.
    weekdays: frozenset[int] = frozenset()
    nth_weekdays: str = ""  # As in `Su[1]`.
    holidays: tuple[Holiday, ...] = ()
    # `PH Su` needs a holiday that is a Sunday, `PH,Su` needs either, and `Su PH` may mean both.
    needs_both: bool | None = False


class Span(NamedTuple):
    """A range of times, which may run into the next day."""

    readings: tuple[tuple[int, int], ...]  # Start and end in minutes. "9-5" has several.
    by_sun: str = ""  # The range as text, in place of readings, if it follows the sun.
    has_end: bool = True  # `19:00+` has only a start.
    is_open_ended: bool = False


class HoursRule(NamedTuple):
    days: Days
    spans: tuple[Span, ...]
    state: int
    # Whether the rule clears what earlier ones gave to its days. None if the text leaves a doubt.
    replaces: bool | None = False
    is_fallback: bool = False  # After `||`, a rule applies only to the times that are shut so far.


_EVERY_DAY = Days()
_ALL_DAY = (Span(((0, DAY_MINUTES),)),)


@lru_cache(maxsize=4096)
def rules_of(text: str) -> tuple[HoursRule, ...] | None:
    """Return the rules, or None if the text is unreadable or means two things in two languages."""
    if len(text) > MAX_HOURS_CHARACTERS:
        return None
    english, *others = spellings(text)
    if rules := _parsed(english):
        return rules
    meanings = set(filter(None, map(_parsed, others)))
    return meanings.pop() if len(meanings) == 1 else None


def _parsed(text: str) -> tuple[HoursRule, ...] | None:
    try:
        rules = _joined(_clauses(text))
    except ValueError:
        return None
    # "Su off" on its own says nothing of the other days.
    if rules and all(rule.state == SHUT for rule in rules):
        rules.insert(0, HoursRule(_EVERY_DAY, _ALL_DAY, UNKNOWN))
    return tuple(rules)


def _clauses(text: str) -> list[re.Match[str]]:
    clauses: list[re.Match[str]] = []
    position = 0
    while position < len(text):
        clause = _RULE.match(text, position)
        if clause is None or not clause[0].strip(" :;,|"):
            raise ValueError("not a rule")
        # A separator may be left out only between two complete rules.
        is_run_on = clause.end() < len(text) and not clause["separator"]
        follows_run_on = bool(clauses) and not text[:position].endswith((";", ",", "||"))
        if (is_run_on or follows_run_on) and not _has_body(clause):
            raise ValueError("days without times")
        if is_run_on and not any(clause.group("dates", "days", "times")):
            raise ValueError("a state before its days")
        clauses.append(clause)
        position = clause.end()
    return clauses


def _has_body(clause: re.Match[str]) -> bool:
    return any(clause.group("times", "state", "comment"))


def _joined(clauses: list[re.Match[str]]) -> list[HoursRule]:
    """Return the clauses as rules, each with what its separator means for the earlier ones."""
    all_times = " ".join(clause["times"] or "" for clause in clauses)
    is_24_hour = bool(_SHOWS_24_HOURS.search(all_times))
    rules: list[HoursRule] = []
    waiting: list[Days] = []
    separator, last = ";", None
    for clause in clauses:
        days = _days(clause["dates"].strip(), clause["days"] or "")
        if clause["separator"] == "," and not _has_body(clause):
            waiting.append(days)  # As in "Su,Dec 25 off".
            continue
        spans = tuple(_span(each, is_24_hour) for each in _SPAN.finditer(clause["times"] or ""))
        # A comment, such as "by appointment", leaves a doubt unless the rule names its state.
        state = _STATES.get(clause["state"], UNKNOWN if clause["comment"] else OPEN)
        if clause["label"] and state == OPEN:
            state = UNKNOWN
        if waiting and spans and state != SHUT:
            raise ValueError("the comma may add days or narrow them")
        rule = HoursRule(days, spans or _ALL_DAY, state, is_fallback=separator == "||")
        if separator in (";", "") and state != SHUT and last is not None:
            rules += _after(last, rule, is_run_on=not separator)
        else:
            rules.append(rule)
        rules += [rule._replace(days=each) for each in waiting]
        separator, last, waiting = clause["separator"], rule, []
    return rules


def _after(last: HoursRule, rule: HoursRule, is_run_on: bool) -> list[HoursRule]:
    """Return what a rule that opens means when a semicolon, or nothing, parts it from the last."""
    is_second_shift = last.state != SHUT and _starts_after(last, rule)
    if rule.days == _EVERY_DAY and last.days != _EVERY_DAY:
        if not is_second_shift:
            return [rule]
        # "Mo-Fr 08:00-12:00; 14:00-18:00" opens every afternoon, but probably means Mo-Fr.
        return [rule._replace(state=UNKNOWN), rule._replace(days=last.days)]
    is_doubtful = is_run_on or (is_second_shift and rule.days == last.days)
    return [rule._replace(replaces=None if is_doubtful else True)]


def _starts_after(last: HoursRule, rule: HoursRule) -> bool:
    before, after = last.spans[-1].readings, rule.spans[0].readings
    return bool(before and after) and before[0][1] <= after[0][0]


def _days(dates: str, text: str) -> Days:
    weekdays: set[int] = set()
    nth, holidays = [], []
    for item in re.findall(_DAY, text):
        if item[1] == "H":
            holidays.append(Holiday(item[0] == "P", int(item[2:].strip(" days") or 0)))
        elif "[" in item:
            nth.append(item)
        else:
            first, last = WEEKDAYS.index(item[:2]), WEEKDAYS.index(item[-2:])
            weekdays.update((first + step) % 7 for step in range((last - first) % 7 + 1))
    needs_both: bool | None = False
    if holidays and (weekdays or nth) and re.search(r"H [A-Z]| [PS]H", text):
        needs_both = True if re.match(rf"[PS]H(?:,[PS]H)? {WEEKDAY}[^H]*$", text) else None
    return Days(
        _checked(dates), frozenset(weekdays), _checked(",".join(nth)), tuple(holidays), needs_both
    )


def _checked(text: str) -> str:
    """Return a part that opening-hours-py evaluates, in the spacing that it reads."""
    text = re.sub(r" ?([-+]\d+) ?(days?)", r" \1 \2", text)
    if text and not (text.isascii() and opening_hours.validate(text)):
        raise ValueError("not a date or time")
    return text


def _span(found: re.Match[str], is_24_hour: bool) -> Span:
    start, end, *pluses = found.groups()
    if start is None:
        return _ALL_DAY[0]
    first, last = _CLOCK.fullmatch(start), _CLOCK.fullmatch(end or start)
    if first and last:
        readings = _readings(first, last, is_24_hour)
        return Span(readings, "", end is not None, any(pluses))
    ends = [
        "{:02}:{:02}".format(*divmod(_minute(clock), 60)) if clock else text.replace(" ", "")
        for clock, text in ((first, start), (last, end or "24:00"))
    ]
    return Span((), _checked("-".join(ends)), end is not None, any(pluses))


def _minute(clock: re.Match[str]) -> int:
    hour, minute = int(clock[1]), int(clock[2] or 0)
    if clock[3] in ("am", "pm") and hour <= 12:
        hour = hour % 12 + 12 * (clock[3] == "pm")
    return 60 * hour + minute


def _readings(
    first: re.Match[str], last: re.Match[str], is_24_hour: bool
) -> tuple[tuple[int, int], ...]:
    """Return each (start, end) that two clock times may mean."""
    start, end = _minute(first), _minute(last)
    if start > DAY_MINUTES or end > 2 * DAY_MINUTES:
        raise ValueError("not a time")
    has_half = [clock[3] in ("am", "pm") for clock in (first, last)]
    pairs = [(start, end)]
    if has_half == [False, True] and int(first[1]) <= 12:
        pairs = _likely([(start % _NOON + half, end) for half in (0, _NOON)])
    elif has_half == [True, False] and int(last[1]) <= 12:
        pairs = _likely([(start, end % _NOON + half) for half in (0, _NOON)])
    elif not (is_24_hour or any(has_half) or (first[2] and last[2])):
        pairs.append((start, end + _NOON))
        if start <= min(end, _LATEST_BARE_EVENING):
            pairs.append((start + _NOON, end + _NOON))
    return tuple((start, end if end > start else end + DAY_MINUTES) for start, end in pairs)


def _likely(pairs: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Return the ranges that end by midnight, or else the shortest."""
    same_day = [(start, end) for start, end in pairs if start < (end or DAY_MINUTES)]
    return same_day or [min(pairs, key=lambda pair: (pair[1] - pair[0]) % DAY_MINUTES)]
