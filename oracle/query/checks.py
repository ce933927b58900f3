"""Checks of the facade's arguments. Each error names its parameter."""

import math
from collections.abc import Iterable
from copy import copy
from numbers import Integral, Real
from typing import Any

import numpy as np

from oracle._errors import InvalidRequestError, QueryError, TooLargeError
from oracle._values import BoundingBox, Skipped


def shown(value: object) -> str:
    """Quote a caller's value for a message, briefly and with nothing unprintable."""
    text = repr(value) if not isinstance(value, int) or abs(value) < 10**80 else "a huge number"
    return text if len(text) <= 80 else text[:77] + "..."


def number(name: str, value: Any, low: float, high: float) -> float:
    if type(value) is float and low <= value <= high:
        return value
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and low <= value <= high):
        span = f"from {low:,} to {high:,}" if high < math.inf else f"of {low:,} or more"
        raise InvalidRequestError(f"{name} must be a number {span}, not {shown(value)}")
    return float(min(value, 1e300))


def _is_whole(value: Any) -> bool:
    return type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool))


def whole(name: str, value: Any, low: float, high: float) -> int:
    if not _is_whole(value):
        raise InvalidRequestError(f"{name} must be a whole number, not {shown(value)}")
    if not low <= value <= high:
        number(name, value, low, high)  # It words the error.
    return int(value)


def heading(name: str, value: Any) -> float:
    """Return NaN for a heading that is unknown. A phone that stands still reports -1."""
    if value is None or (isinstance(value, Real) and value < 0):
        return math.nan
    return number(name, value, 0, 360)


def flag(name: str, value: Any) -> bool:
    if (
        value is None
        or isinstance(value, bool | np.bool_)
        or (_is_whole(value) and 0 <= value <= 1)
    ):
        return bool(value)
    raise InvalidRequestError(f"{name} must be True or False, not {shown(value)}")


def at_most(what: str, count: int, limit: float, advice: str = "split the request") -> None:
    if count > limit:
        raise TooLargeError(f"{what} is {count:,}, over the limit of {limit:,}; {advice}")


def texts(name: str, values: str | Iterable[str] | None, limit: float) -> tuple[str, ...]:
    """Accept one string or several."""
    if isinstance(values, str):
        return (values,)
    if values is None:
        return ()
    several = tuple(values) if isinstance(values, Iterable) else (values,)
    if not all(isinstance(value, str) for value in several):
        raise InvalidRequestError(f"{name} must be text, or a list of texts")
    at_most(f"the number of values of {name}", len(several), limit, "send fewer")
    return several


def one_of(name: str, choices: tuple[str, ...], value: Any) -> Any:
    if value not in choices:
        allowed = " or ".join(map(repr, choices))
        raise InvalidRequestError(f"{name} must be {allowed}, not {shown(value)}")
    return value


def reworded(error: QueryError, message: str) -> QueryError:
    """Copy an error with any suggestions. Raise it from no variable, which would make a cycle."""
    other = copy(error)
    other.args = (message,)
    return other


def skip_or_raise(skipped: list[Skipped] | None, name: str, error: QueryError) -> None:
    """Note something unusable, or fail the question and say how not to."""
    if skipped is None:
        raise reworded(error, f"{error}. To go on without it, set skip_unusable") from None
    skipped.append(Skipped(name, error.code, str(error)))


def bounding_box(bbox: BoundingBox) -> BoundingBox:
    sides = tuple(bbox) if isinstance(bbox, Iterable) else ()
    if len(sides) != 4:
        raise InvalidRequestError("bbox must be four numbers: west, south, east, north")
    west, east = (number("a longitude of bbox", side, -180, 180) for side in sides[0::2])
    south, north = (number("a latitude of bbox", side, -90, 90) for side in sides[1::2])
    if south > north:
        raise InvalidRequestError(
            "bbox is west, south, east, north; its south lies above its north"
        )
    return west, south, east, north
