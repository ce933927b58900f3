"""Reads numbers and positions as people type them. Each ValueError says what is wrong."""

import math
import re
import unicodedata

from oracle._values import Point
from oracle.tables.table import Row, Table

MAX_DELAY_S = 86_400
_NUMBER = r"\d+(?:[.,]\d*)?"
_DECIMAL = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?")
_ANGLE = re.compile(
    rf"(?P<before>[-+nsew]?) ?(?P<degrees>{_NUMBER}) ?(?:°|deg)? ?"
    rf"(?:(?P<minutes>{_NUMBER}) ?' ?(?:(?P<seconds>{_NUMBER}) ?(?:\"|''))?)? ?(?P<after>[nsew]?)"
)
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2032\u2019\u2033\u201d\u00ba", "--''\"\"°")
_AXES = {"lat": (90, "ns"), "lon": (180, "ew")}


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", text.translate(_TYPOGRAPHY)).lower()
    return text.lstrip("'").strip()  # An apostrophe is how spreadsheets mark text.


def _decimal(text: str) -> float:
    return float(text.replace(",", "."))


def parse_degrees(text: str, axis: str) -> float:
    """Read "lat" or "lon" in decimal degrees, or degrees, minutes and seconds."""
    limit, hemispheres = _AXES[axis]
    if not text:
        raise ValueError(f"{axis} is empty")
    plain = text if _DECIMAL.fullmatch(text) else _plain(text)
    degrees = _decimal(plain) if _DECIMAL.fullmatch(plain) else _angle(plain, hemispheres)
    if degrees is None:
        raise ValueError(f"{axis} {text[:60]!r} is not a number of degrees")
    if abs(degrees) > limit:
        hint = "are lat and lon swapped?" if abs(degrees) <= 180 else "give WGS 84 degrees"
        raise ValueError(f"{axis} {text[:60]!r} is not between -{limit} and {limit}; {hint}")
    return degrees


def _angle(text: str, hemispheres: str) -> float | None:
    match = _ANGLE.fullmatch(text)
    if not match or (sign := match["before"] + match["after"]) not in ("", *"+-", *hemispheres):
        return None
    minutes, seconds = (_decimal(match[unit] or "0") for unit in ("minutes", "seconds"))
    if max(minutes, seconds) >= 60:
        return None
    degrees = _decimal(match["degrees"]) + minutes / 60 + seconds / 3600
    return -degrees if sign in ("-", "s", "w") else degrees


def parse_delay_s(text: str, *, has_decimal_commas: bool) -> float:
    plain = re.sub(r" ?(s|secs?|seconds?)$", "", _plain(text))
    if not text:
        return 0.0
    if not _DECIMAL.fullmatch(plain):
        raise ValueError(f"delay_s {text[:60]!r} is not a number of seconds")
    grouped = re.fullmatch(r"[1-9]\d{0,2}([.,])\d{3}", plain)
    if grouped and (grouped[1] == ",") != has_decimal_commas:
        raise ValueError(f"delay_s {text!r} is ambiguous; write it without a thousands separator")
    delay_s = _decimal(plain)
    if not (math.isfinite(delay_s) and 0 <= delay_s <= MAX_DELAY_S):
        raise ValueError(f"delay_s {text[:60]!r} is not between 0 and {MAX_DELAY_S}")
    return delay_s


def read_lat_lon(table: Table, row: Row) -> tuple[float, float]:
    if row.problem:
        raise ValueError(row.problem)
    lat, lon = (parse_degrees(table.text(row, axis), axis) for axis in _AXES)
    return lat, lon


def read_point(table: Table, row: Row) -> Point:
    """Return a row's coordinates or, where it has none, its node."""
    node = table.text(row, "node")
    has_coordinates = table.roles.keys() >= _AXES.keys()
    is_placed = has_coordinates and (table.text(row, "lat") or table.text(row, "lon"))
    if row.problem or is_placed or (has_coordinates and not node):
        lat, lon = read_lat_lon(table, row)
        return Point(lat=lat, lon=lon)
    if digits := re.fullmatch(r"(?:node/)?(-?\d{1,18})(?:[.,]0+)?", _plain(node)):
        return Point(node=int(digits[1]))
    raise ValueError(f"node {node[:60]!r} is not an OpenStreetMap id" if node else "node is empty")
