"""The terms that `where=` and label files share, such as `wheelchair=yes` or `capacity>=2`.

A term is one or more *checks* with `|` between them, of which one must hold. A check asks about one
tag, or names a label.
"""

import operator
import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from oracle._spelling import label_key, loose_key

MAX_TERM_CHARS = 1_000
_OPERATOR = re.compile(r"[!<>=~]+")
_COMPARISONS: dict[str, Callable[[float, float], bool]] = {
    ">=": operator.ge,
    "<=": operator.le,
    ">": operator.gt,
    "<": operator.lt,
}
_QUANTITY = re.compile(r"([-+]?\d{1,15})((?:,\d{3}(?!\d))*)([.,]\d{1,15})?\s*([a-z]*)")
# A bare number is in OpenStreetMap's usual unit: kilowatts, metres or tonnes.
_IN_USUAL_UNIT = {"w": 1e-3, "mw": 1e3, "cm": 0.01, "km": 1e3, "ft": 0.3048, "kg": 1e-3}
_PUNCTUATION = bytes(code for code in range(128) if not chr(code).isalnum())
_ABSENT = ("no", "none", "0")
_MAY_BE_ZERO = re.compile(r"level|layer|ele|ref|addr:.*")


class Check(NamedTuple):
    key: str  # A tag's key, or a label.
    operator: str  # Empty for a label.
    values: tuple[str, ...] = ()  # Any one of them will do.


def _number(text: str) -> float | None:
    """Read a quantity as maps write it: "22 kW", "3,7 kW" or "1,200"."""
    if not (match := _QUANTITY.fullmatch(text)):
        return None
    whole, thousands, fraction, unit = match.groups("")
    digits = whole + thousands.replace(",", "") + fraction.replace(",", ".")
    return float(digits) * _IN_USUAL_UNIT.get(unit, 1)


def _folded(text: str) -> str:
    """Keep only a text's letters and digits, without their accents."""
    if text.isascii():
        return text.encode().lower().translate(None, _PUNCTUATION).decode()
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", loose_key(label_key(text)))))


@lru_cache(16)
def _folded_values(check: Check) -> list[str]:
    return list(map(_folded, check.values))


def parse_term(text: str) -> tuple[Check, ...]:
    """Return a term's checks, or raise a ValueError that says where the mistake is."""
    if len(text) > MAX_TERM_CHARS:
        raise ValueError(f"a term has at most {MAX_TERM_CHARS:,} characters")
    checks: list[Check] = []
    start, is_listing = 0, False
    for part in text.split("|"):
        if found := _OPERATOR.search(part):
            checks.append(_parse_check(part, found, start))
            is_listing = checks[-1].operator not in _COMPARISONS
        elif not (word := label_key(part)):
            raise ValueError(f"a tag or a label is missing at character {start + 1}")
        elif not is_listing:
            checks.append(Check(word, ""))
        else:  # `cuisine=pizza|burger` lists values, but `shop=bakery|pharmacy` may name a label.
            last = checks.pop()
            checks += [Check(word, "")] * (last.operator == "=")
            checks.append(last._replace(values=(*last.values, word)))
        start += len(part) + 1
    return tuple(checks)


def _parse_check(part: str, found: re.Match[str], start: int) -> Check:
    key, sign, value = label_key(part[: found.start()]), found[0], label_key(part[found.end() :])
    at_sign, at_value = start + found.start() + 1, start + found.end() + 1
    if sign not in ("=", "!=", "~", *_COMPARISONS):
        raise ValueError(f"{sign} at character {at_sign} is none of =, !=, ~, >=, <=, > and <")
    if not key:
        raise ValueError(f"a tag's key is missing before {sign} at character {at_sign}")
    if not value or (sign == "~" and not _folded(value)):
        raise ValueError(f"a value is missing at character {at_value}")
    if second := re.search("[=<>]", part[found.end() :]):
        where = at_value + second.start()
        raise ValueError(f"a second {second[0]} is at character {where}")
    if sign in _COMPARISONS and _number(value) is None:
        raise ValueError(f"{sign} needs a number at character {at_value}")
    return Check(key, sign, (value,))


def _matches(check: Check, wanted: str, value: str) -> bool:
    if wanted == "*":
        return value not in _ABSENT or (value == "0" and bool(_MAY_BE_ZERO.fullmatch(check.key)))
    number, bound = _number(value), _number(wanted)
    if check.operator in _COMPARISONS:
        return None not in (number, bound) and _COMPARISONS[check.operator](number or 0, bound or 0)
    is_bare = wanted.replace(".", "").isdigit() and wanted[0] != "0"
    return loose_key(wanted) == loose_key(value) or (is_bare and number == bound is not None)


def has_value(check: Check, tag: str) -> bool:
    """Tell whether a tag, which may list several values with `;`, has one that a check names.

    For `!=` this too looks for an equal value, so the check holds where it is false.
    """
    if check.operator == "~":
        return any(map(_folded(tag).__contains__, _folded_values(check)))
    values = filter(None, map(str.strip, label_key(tag).split(";")))
    return any(_matches(check, wanted, value) for value in values for wanted in check.values)
