"""Reads GeoJSON features as rows: their properties, then their position."""

import json
import math
import re
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import suppress
from decimal import Decimal
from typing import Any, TextIO

import ijson  # type: ignore[import-untyped]

from oracle.tables.fields import FACILITIES, Request
from oracle.tables.table import Row, Table, TableError

Event = tuple[str, Any]

BLOCK_CHARS = 1 << 16
_WGS_84 = re.compile(r"CRS:?84|\b4326\b|\b4979\b")
_NAN = "-0E-99999"  # A spelling of zero that nobody uses.
# Exporters write these though JSON has no such words. \x1e parts the documents of a text sequence.
_STAND_INS = {"NaN": _NAN, "Infinity": "1e999", "\x1e": " "}
_TOKEN = re.compile(
    r"""(?=["NI\x1e0-9]) (?:
        " (?: [^"\\]++ | \\. )*+ " | NaN | Infinity | \x1e
        | (?P<too_long> (?<!\d) \d{4301} )  # For Python's `int`, and ijson does not check.
        | (?P<cut> ".* | [NI][a-z]{0,6}\Z | (?<!\d) \d++\Z )  # The next block has the rest.
    )""",
    re.DOTALL | re.VERBOSE,
)
_CONTROL_OR_SURROGATE = re.compile(r"[\x00-\x1f]|\\u[dD][89a-fA-F]")


def read_geojson(request: Request, file: TextIO) -> Table:
    """Stream a FeatureCollection, a list of features, or one feature a line."""
    name, start = request.name, file.tell()

    def features() -> Iterator[Any]:
        file.seek(start)
        events = _events(file)
        try:
            for kind, _ in events:
                if kind == "start_array":
                    yield from _items(events)
                elif kind == "start_map":
                    yield from _features_of_object(name, events)
                else:
                    # Raised inside `_events`, which adds the line.
                    events.throw(ValueError("expected an object or a list"))
        except (ValueError, RecursionError) as error:
            raise TableError(f"{name} is not valid JSON: {error}") from error

    return feature_table(name, features, request)


def _strict_blocks(file: TextIO) -> Iterator[str]:
    """Yield the text with exporters' slips put right, since ijson takes only strict JSON."""
    cut = ""

    def mend(match: re.Match[str]) -> str:
        nonlocal cut
        token = match[0]
        if match.lastgroup == "too_long":
            return "?"  # ijson will report it, on its line.
        if match.lastgroup == "cut":
            cut = token
            return ""
        if token not in _STAND_INS and _CONTROL_OR_SURROGATE.search(token):
            with suppress(ValueError):  # Left for ijson to report.
                text = json.loads(token, strict=False).encode(errors="replace").decode()
                return json.dumps(text) + "\n" * token.count("\n")  # Later lines keep their number.
        return _STAND_INS.get(token, token)

    while block := file.read(max(BLOCK_CHARS, len(cut))):
        text, cut = cut + block, ""
        yield _TOKEN.sub(mend, text)
    if cut.startswith('"'):
        raise ValueError("a string is not closed")
    yield cut


def _events(file: TextIO) -> Generator[Event, None, None]:
    """ijson does not say where a fault is, so it gets a line at a time, and they are counted."""
    events = ijson.sendable_list()
    parser = ijson.basic_parse_coro(events, multiple_values=True)
    line = 1
    try:
        for block in _strict_blocks(file):
            for part in block.encode().splitlines(keepends=True):
                parser.send(part)
                yield from events
                events.clear()
                line += part.endswith(b"\n")
        parser.close()
        yield from events
    except (ijson.JSONError, ValueError, ArithmeticError) as error:
        reason = str(error).partition("\n")[0].rstrip(".")
        raise ValueError(f"{reason}: line {line}") from error
    finally:
        with suppress(ijson.JSONError):  # A parser that is left in mid-text complains.
            parser.close()


def _keys(events: Iterator[Event]) -> Iterator[str]:
    """Yield the keys of the object that has just begun. The caller reads each one's value."""
    return (key for _, key in iter(events.__next__, ("end_map", None)))


def _items(events: Iterator[Event]) -> Iterator[Any]:
    return (_value(first, events) for first in iter(events.__next__, ("end_array", None)))


def _value(first: Event, events: Iterator[Event]) -> Any:
    kind, value = first
    if kind == "start_map":
        return {key: _value(next(events), events) for key in _keys(events)}
    if kind == "start_array":
        return list(_items(events))
    if isinstance(value, Decimal):  # ijson's `use_float` would refuse integers beyond 64 bits.
        return math.nan if str(value) == _NAN else float(value)
    return value


def _features_of_object(name: str, events: Iterator[Event]) -> Iterator[Any]:
    document, is_collection = {}, False
    for key in _keys(events):
        first = next(events)
        if key == "features" and first[0] == "start_array":
            is_collection = True
            yield from _items(events)
        else:
            document[key] = _value(first, events)
    if document.get("crs") and not _WGS_84.search(crs := json.dumps(document["crs"])):
        raise TableError(f"{name} has the coordinate system {crs}; export it as EPSG:4326")
    if document.get("type") == "Feature":
        yield document
    elif not is_collection:
        raise TableError(f"{name} is not a GeoJSON FeatureCollection")


def feature_table(
    name: str, features: Callable[[], Iterable[Any]], request: Request | None = None
) -> Table:
    """Go through the features twice: once for the columns, and then for the rows."""
    seen: dict[str, object] = {}
    count = 0
    for feature in features():
        seen |= _properties(feature)
        count += 1
    keys = list(seen)
    columns, roles = (request or Request(name, FACILITIES)).beside_geometry(keys)
    rows_read = 0

    def rows() -> Iterator[Row]:
        nonlocal rows_read
        for rows_read, feature in enumerate(features(), 1):
            cells = [*map(_properties(feature).get, keys)]
            try:
                yield Row(rows_read, [*cells, *_lat_lon(feature)])
            except ValueError as error:
                yield Row(rows_read, [*cells, None, None], str(error))

    return Table(
        name, columns, roles, rows(), lambda: rows_read / (count or 1), "feature", has_geometry=True
    )


def _properties(feature: Any) -> dict[str, object]:
    if not isinstance(feature, dict):
        return {}
    properties = feature.get("properties")
    record = dict(properties) if isinstance(properties, dict) else {}
    id_key = next((key for key in record if key.casefold() == "id"), "id")
    if feature.get("id") is not None and record.get(id_key) is None:
        return {id_key: None} | record | {id_key: feature["id"]}
    return record


def _lat_lon(feature: Any) -> tuple[object, object]:
    geometry = feature.get("geometry") if isinstance(feature, dict) else None
    if not isinstance(geometry, dict):
        raise ValueError("it has no geometry")
    if geometry.get("type") == "Point":
        position = geometry.get("coordinates")
        if not isinstance(position, list | tuple) or len(position) < 2:
            raise ValueError("its point has no [lon, lat] coordinates")
        return position[1], position[0]

    import shapely

    shape = shapely.from_geojson(json.dumps(geometry), on_invalid="ignore")
    if shape is None or shape.is_empty:
        raise ValueError("its geometry is not valid GeoJSON")
    inside = shape.centroid if shape.contains(shape.centroid) else shape.point_on_surface()
    return round(inside.y, 7), round(inside.x, 7)
