"""Geometry in tables: coordinate systems (CRS), and the point that represents a shape.

Each ValueError says what is wrong with a shape. GEOS parses nested shapes by recursion and crashes
on deep ones, so their depth is checked first.
"""

import math
import re
import struct
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oracle.tools.tables.limits import MAX_CRS_CHARS, MAX_DEPTH
from oracle.tools.tables.table import TableError, ToDegrees

# A CRS with one of these parameters makes PROJ open the file or URL that it names.
_NAMES_A_FILE = re.compile(
    r"""(?:init|grids|file|model)"?\s*+[=:](?!\s*(?:@null|epsg:\d+)(?![^\s"]))
      | PARAMETERFILE | PROJ4_GRIDS | GEOIDMODEL | "geoid_model | [ ]file" """,
    re.IGNORECASE | re.VERBOSE,
)

NO_GEOMETRY = "it has no geometry"
_INVALID = "its geometry is not valid"
_TOO_DEEP = f"its geometry is nested over the limit of {MAX_DEPTH} levels"
_CURVED = "its geometry has curves; save it with straight segments"
_POINT, _LINE, _POLYGON, _ARC = 1, 2, 3, 8  # WKB's types that hold no other shapes.
_POINT_WKB = struct.Struct("<5sdd")
_ALL_BYTES = bytes(range(256))
_POINT_HEAD = b"\1\1\0\0\0"


def _unescaped(crs: str) -> str:
    """Undo JSON's escapes, which could hide a parameter from `_NAMES_A_FILE`."""
    text = re.sub(r"\\u([0-9a-fA-F]{4})", lambda match: chr(int(match[1], 16)), crs)
    return re.sub(r"\\[ntrf]", " ", text)


def transformer(crs: str, source: str, *, keeps_degrees: bool = False) -> ToDegrees | None:
    """Return the function from a CRS's x and y to WGS 84 degrees, or None if the CRS is WGS 84.

    With `keeps_degrees`, a projected CRS is ignored for values that are clearly a longitude and a
    latitude. That is safe because no real place lies within 180 m of a projection's origin.
    """
    import pyproj

    if len(crs) > MAX_CRS_CHARS or _NAMES_A_FILE.search(_unescaped(crs)):
        raise TableError(f"{source}: the coordinate system needs another file; use an EPSG code")
    try:
        with warnings.catch_warnings(action="ignore"):
            system = pyproj.CRS.from_user_input(crs).to_2d()
            if not (system.is_geographic or system.is_projected):
                raise pyproj.exceptions.CRSError("it is no map of the Earth")
            if system.equals("EPSG:4326", ignore_axis_order=True):
                return None
            transform = pyproj.Transformer.from_crs(system, "EPSG:4326", always_xy=True).transform
    except (pyproj.exceptions.ProjError, ValueError, RecursionError) as error:
        raise TableError(
            f"{source}: {crs[:60]!r} is not a known coordinate system, as in --crs EPSG:25832"
        ) from error

    keeps_degrees = keeps_degrees and system.is_projected

    def to_degrees(x: Any, y: Any) -> tuple[Any, Any]:
        lon, lat = np.round(transform(x, y), 9)  # A tenth of a millimetre.
        if keeps_degrees:
            lon, lat = np.where((np.abs(x) <= 180) & (np.abs(y) <= 90), (x, y), (lon, lat))
        return (lon, lat) if lon.ndim else (float(lon), float(lat))

    return to_degrees


def shape_from_text(text: str) -> Any:
    """Read WKT, GeoJSON, or WKB in hexadecimal."""
    import shapely

    if text.startswith("0"):
        try:
            wkb = bytes.fromhex(text)
        except ValueError:
            raise ValueError(_INVALID) from None
        return shape_from_wkb(wkb)
    data = text.encode(errors="replace")
    if data.startswith(b"{"):
        bare = re.sub(rb'"(?:[^"\\]++|\\.)*+"?', b"", data, flags=re.DOTALL)
        _check_brackets(bare.replace(b"],[", b""), b"[{", b"]}")  # "],[" keeps the depth.
        return _parsed(shapely.from_geojson, data.decode())
    _check_brackets(data, b"(", b")")
    return _parsed(shapely.from_wkt, re.sub(r"(?i)^srid=\d+;", "", data.decode()))


def shape_from_wkb(wkb: bytes) -> Any:
    import shapely

    try:
        _check_wkb_depth(wkb)
    except (struct.error, IndexError):
        raise ValueError(_INVALID) from None
    return _parsed(shapely.from_wkb, wkb)


def _parsed(parse: Any, source: str | bytes) -> Any:
    try:
        with np.errstate(all="ignore"):
            return parse(source, on_invalid="ignore")
    except NotImplementedError:
        raise ValueError(_CURVED) from None


def _check_brackets(text: bytes, opening: bytes, closing: bytes) -> None:
    brackets = text.translate(None, _ALL_BYTES.translate(None, opening + closing))
    if len(brackets) > MAX_DEPTH:
        steps = 2 * np.isin(np.frombuffer(brackets, np.uint8), list(opening)).astype(np.int8) - 1
        if steps.cumsum(dtype=np.int32).max() > MAX_DEPTH:
            raise ValueError(_TOO_DEEP)


def _check_wkb_depth(wkb: bytes) -> None:
    offset, unread = 0, [1]  # How many shapes are still to come at each level.
    while unread:
        if not unread[-1]:
            unread.pop()
            continue
        unread[-1] -= 1
        word = (">I", "<I")[wkb[offset]]
        (code,) = struct.unpack_from(word, wkb, offset + 1)
        # ISO adds 1000 for z and 2000 for m. PostGIS sets the top bits for z, m and an SRID.
        thousands, kind = divmod(code & 0xFFFF, 1000)
        point_bytes = 16 + 8 * ((0, 1, 2, 3)[thousands] | code >> 31 | code >> 29 & 2).bit_count()
        offset += 5 + 4 * (code >> 29 & 1)
        if kind == _POINT:
            offset += point_bytes
        elif kind in (_LINE, _ARC):
            offset += 4 + point_bytes * struct.unpack_from(word, wkb, offset)[0]
        else:
            (count,) = struct.unpack_from(word, wkb, offset)
            offset += 4
            if kind == _POLYGON:
                for _ in range(count):
                    offset += 4 + point_bytes * struct.unpack_from(word, wkb, offset)[0]
            else:
                unread.append(count)
        if len(unread) > MAX_DEPTH:
            raise ValueError(_TOO_DEEP)


def point_inside(shape: Any) -> tuple[float, float]:
    """Return the x and y of a shape's centre or, if that lies outside it, of a point within."""
    import shapely

    if shape is None or shape.is_empty:
        raise ValueError(_INVALID if shape is None else NO_GEOMETRY)
    try:
        with np.errstate(all="ignore"):
            centre = shape.centroid
            inside = centre if shape.contains(centre) else shape.point_on_surface()
        x, y = shapely.get_coordinates(inside)[0].tolist()
    except (shapely.errors.ShapelyError, NotImplementedError, IndexError):
        raise ValueError(_INVALID) from None
    if not (math.isfinite(x) and math.isfinite(y)):
        raise ValueError(_INVALID)
    return x, y


def is_plain_point(wkb: bytes) -> bool:
    return len(wkb) == _POINT_WKB.size and wkb.startswith(_POINT_HEAD)


def wkb_positions(
    shapes: Sequence[object], to_degrees: ToDegrees | None
) -> tuple[NDArray[np.float64], NDArray[np.float64], dict[int, str]]:
    """Return each shape's lat and lon, or else NaN and a reason under its index."""
    xy = np.full((len(shapes), 2), np.nan)
    problems = {}
    for index, wkb in enumerate(shapes):
        if not isinstance(wkb, bytes):
            continue
        if is_plain_point(wkb):
            xy[index] = _POINT_WKB.unpack(wkb)[1:]
            continue
        try:
            xy[index] = point_inside(shape_from_wkb(wkb))
        except ValueError as error:
            problems[index] = str(error)
    lat, lon, unplaced = positions(xy[:, 0], xy[:, 1], to_degrees)
    return lat, lon, unplaced | problems


def positions(
    x: NDArray[np.float64], y: NDArray[np.float64], to_degrees: ToDegrees | None
) -> tuple[NDArray[np.float64], NDArray[np.float64], dict[int, str]]:
    """Return lat and lon, or else NaN and a reason under the index."""
    lon, lat = to_degrees(x, y) if to_degrees else (x, y)
    is_lost = ~(np.isfinite(lat) & np.isfinite(lon))
    problems = {
        int(index): NO_GEOMETRY if np.isnan(x[index]) else "it is outside its coordinate system"
        for index in np.flatnonzero(is_lost)
    }
    return np.where(is_lost, np.nan, lat), np.where(is_lost, np.nan, lon), problems
