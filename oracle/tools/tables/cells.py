"""Reads numbers and positions as people type them. Each ValueError says what is wrong."""

import math
import re
import unicodedata

from oracle._limits import MAX_DELAY_S
from oracle._values import Point
from oracle.tools.tables.fields import words_of
from oracle.tools.tables.shapes import point_inside, shape_from_text
from oracle.tools.tables.table import Row, Table

_NUMBER = r"\d++(?:[.,]\d*+)?"
_DECIMAL = re.compile(r"[+-]?(?:\d++(?:[.,]\d*+)?|[.,]\d++)(?:e[+-]?\d++)?")
_ANGLE = re.compile(
    rf"(?P<before>[-+nsew]?) ?(?P<degrees>{_NUMBER}) ?(?:°|deg)? ?"
    rf"(?:(?P<minutes>{_NUMBER}) ?' ?(?:(?P<seconds>{_NUMBER}) ?(?:\"|''))?)? ?(?P<after>[nsew]?)"
)
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2032\u2019\u2033\u201d\u00ba", "--''\"\"°")
_SHAPE = re.compile(r"srid=|(?:multi)?(?:point|line|polygon)|geometry|\{|0[01][0-9a-f]{40}", re.I)
# Open-data portals write the position in brackets, or as WKT, under the lines of an address.
_AFTER_ADDRESS = re.compile(r"(?<=\s)(?:\(-?\d+\.\d+°?, ?-?\d+\.\d+°?\)|POINT ?\([^()]*\))$")
_LON_FIRST = re.compile(r"(?:lon|lng).*lat", re.IGNORECASE)
_WITH_UNIT = re.compile(r"(.{0,40}?\d) ?([a-z]{1,8})\.?", re.IGNORECASE)
_UNITS_S = {
    "ms millis milliseconds": 0.001,
    "min mins minute minutes minuten": 60,
    "h hr hrs hour hours": 3600,
}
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
        hint = (
            "are lat and lon swapped?" if abs(degrees) <= 180 else "give WGS 84 degrees, or --crs"
        )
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


def parse_number(text: str, role: str, *, has_decimal_commas: bool = False) -> float:
    """Read a finite number. One such as 1,250 is refused unless the table has decimal commas."""
    if not text:
        raise ValueError(f"{role} is empty")
    plain = re.sub(r"(?<=\d)[ '](?=\d{3}(?!\d))", "", _plain(text))
    if re.fullmatch(r"[+-]?[1-9]\d{0,2}(?:(?:,\d{3})+\.\d+|(?:,\d{3}){2,})", plain):
        plain = plain.replace(",", "")
    elif re.fullmatch(r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+,\d+", plain):
        plain = plain.replace(".", "")
    elif grouped := re.fullmatch(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", plain):  # noqa: SIM102
        if (grouped[1] == ",") != has_decimal_commas:
            raise ValueError(
                f"{role} {text!r} is ambiguous; write it without a thousands separator"
            )
    if not _DECIMAL.fullmatch(plain) or not math.isfinite(number := _decimal(plain)):
        raise ValueError(f"{role} {text[:60]!r} is not a number")
    return number


def read_number(table: Table, row: Row, role: str) -> float:
    """Read a row's number. A comma is a decimal comma if the row's coordinates have one."""
    cell = row.cells[table.roles[role]]
    if type(cell) is float and math.isfinite(cell):
        return cell
    prefix = "from_" if "from_lat" in table.roles else ""
    lat, lon = table.text(row, f"{prefix}lat"), table.text(row, f"{prefix}lon")
    has_decimal_commas = lat != lon and "," in lat + lon
    return parse_number(table.text(row, role), role, has_decimal_commas=has_decimal_commas)


def unit_s(header: str) -> float:
    """Return the seconds in the unit that a header such as "Delay (minutes)" names, or 1."""
    words = set(words_of(header))
    return next((size for names, size in _UNITS_S.items() if words & set(names.split())), 1)


def read_delay_s(table: Table, row: Row) -> float:
    """Read a delay in the unit that its cell names, or else its header, or else in seconds."""
    text = number = table.text(row, "delay_s")
    unit = unit_s(table.header("delay_s"))
    if (match := _WITH_UNIT.fullmatch(text)) and unit_s(match[2]) != 1:
        number, unit = match[1], unit_s(match[2])
    elif match:
        unit = 1  # Seconds, or something that is refused next.
    lat, lon = table.text(row, "lat"), table.text(row, "lon")
    has_decimal_commas = lat != lon and "," in lat + lon
    delay_s = unit * parse_delay_s(number, has_decimal_commas=has_decimal_commas)
    if delay_s > MAX_DELAY_S:
        raise ValueError(f"delay_s {text[:60]!r} is {delay_s:,.0f} s; the limit is {MAX_DELAY_S}")
    return delay_s


def read_lat_lon(table: Table, row: Row, prefix: str = "") -> tuple[float, float]:
    """Return a position in WGS 84 degrees. With the prefix "to_", that of to_lat and to_lon."""
    if row.problem:
        raise ValueError(row.problem)
    lat, lon = table.text(row, f"{prefix}lat"), table.text(row, f"{prefix}lon")
    if table.roles[f"{prefix}lat"] == table.roles[f"{prefix}lon"]:
        lat, lon = _halves(lat, table.header(f"{prefix}lat"), is_projected=bool(table.to_degrees))
    if table.to_degrees:
        x, y = (
            parse_number(*cell, has_decimal_commas="," in cell[0])
            for cell in ((lon, "x"), (lat, "y"))
        )
        east, north = table.to_degrees(x, y)
        if not (abs(north) <= 90 and abs(east) <= 180):
            raise ValueError(f"x {x:g} and y {y:g} lie outside the coordinate system")
        return north, east
    return parse_degrees(lat, "lat"), parse_degrees(lon, "lon")


def is_shape(text: str) -> bool:
    """Tell whether a cell starts as WKT, GeoJSON or hexadecimal WKB does."""
    return bool(_SHAPE.match(text))


def is_words(text: str) -> bool:
    """Tell whether a cell is prose, such as an address, with no position in it."""
    has_position = re.search(r"\d[.,]\d{3}|°|\(\s*-?\d|^\{|^0[01][0-9a-fA-F]{40}", text)
    return not has_position and bool(re.search(r"[^\W\d_]{2}", text))


def _halves(text: str, header: str, *, is_projected: bool) -> tuple[str, str]:
    """Return the lat and the lon from one cell, which holds either both numbers or a shape."""
    if not text:
        raise ValueError(f"{header} is empty")
    if position := _AFTER_ADDRESS.search(text[-100:]):
        text = position[0]
    if is_shape(text):
        x, y = point_inside(shape_from_text(text))
        return f"{y:.9f}", f"{x:.9f}"
    inner = text.strip("()[] ")
    for separator in (";", ", ", None, ","):
        if len(parts := [part.strip() for part in inner.split(separator, 2)]) == 2:
            is_lon_first = _LON_FIRST.search(header) or (
                is_projected and "lat" not in header.lower()
            )
            return (parts[1], parts[0]) if is_lon_first else (parts[0], parts[1])
    raise ValueError(f"{header} {text[:60]!r} is neither `lat, lon` nor WKT")


def read_point(table: Table, row: Row) -> Point:
    """Return a row's coordinates or, where it has none, its node."""
    node = table.text(row, "node")
    has_coordinates = table.roles.keys() >= _AXES.keys()
    is_placed = has_coordinates and (table.text(row, "lat") or table.text(row, "lon"))
    if node and table.prefers_nodes:
        is_placed = False
    if row.problem or is_placed or (has_coordinates and not node):
        lat, lon = read_lat_lon(table, row)
        return Point(lat=lat, lon=lon)
    plain = _plain(node)
    if grouped := re.fullmatch(r"[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3}){1,4}", plain):
        plain = plain.replace(grouped[1], "")
    if digits := re.fullmatch(r"(?:node/)?(-?\d{1,18})(?:[.,]0+)?", plain):
        return Point(node=int(digits[1]))
    raise ValueError(f"node {node[:60]!r} is not an OpenStreetMap id" if node else "node is empty")
