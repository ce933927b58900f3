"""Streams GeoJSON features as rows: their properties, then their position.

ijson parses only strict JSON. If it fails, a slower *careful* pass first repairs the mistakes that
exporters make, such as NaN or a raw line break in a string.
"""

import io
import json
import math
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from decimal import Decimal
from itertools import chain
from pathlib import Path
from typing import IO, Any, TextIO

import ijson  # type: ignore[import-untyped]
import orjson

from oracle.tools.tables import limits
from oracle.tools.tables.encoding import detect_encoding
from oracle.tools.tables.features import Position, Record, position_inside, records_table
from oracle.tools.tables.fields import FACILITIES, Request
from oracle.tools.tables.shapes import NO_GEOMETRY, shape_from_text, transformer
from oracle.tools.tables.table import Table, TableError, over_limit

_Event = tuple[str, Any]

BLOCK_CHARS = 1 << 16
_NAN = "-0E-99999"  # Carries NaN through ijson: a valid spelling of zero that nobody writes.
# Valid JSON for the invalid words that exporters write. \x1e separates the texts of RFC 8142.
_STAND_INS = {"NaN": _NAN, "Infinity": "1e999", "\x1e": " "}
_TOKEN = re.compile(
    r"""(?:
        (?P<sound> (?:  # The longest run of text that needs no repair.
            [^"NI\x1e0-9]++ | (?<![0-9]) [0-9]{1,4300}+ (?=[^0-9])
            | " (?: [^"\\\x00-\x1f]++ | \\ (?!u[dD][89a-fA-F]) . )*+ "
        )++ )
        | " (?: [^"\\]++ | \\. )*+ " | NaN | Infinity | \x1e
        | (?P<too_long> (?<!\d) \d{4301} )  # More digits than Python's `int` accepts.
        | (?P<cut> ".* | [NI][a-z]{0,6}\Z | (?<!\d) \d++\Z )  # The next block has the rest.
    )""",
    re.DOTALL | re.VERBOSE,
)
_CONTROL_OR_SURROGATE = re.compile(r"[\x00-\x1f]|\\u[dD][89a-fA-F]")
# ijson raises for a lone second half of a pair, but misreads a lone first half.
_LONE_SURROGATE = re.compile(r"\\ud[89ab]..(?:[^\\]|\\[^u]|\\u[^d]|\\ud[^c-f])", re.IGNORECASE)
_PAIR_CHARS = 12

_WGS_84 = re.compile(r"CRS:?84|\b4326\b|\b4979\b")
_OTHER_JSON = {"elements": "an Overpass reply", "arcs": "TopoJSON", "geometryType": "Esri JSON"}


class _Events:
    """ijson's parsing events for a file. Invalid JSON raises ValueError.

    Only with `is_careful` are exporters' mistakes repaired, and is `line` kept up to date.
    """

    def __init__(self, name: str, file: TextIO, *, is_careful: bool) -> None:
        self.name, self._file, self._is_careful = name, file, is_careful
        self._chars_read = self._value_start = 0
        self.line = 1
        self.stream = chain.from_iterable(self._event_lists())

    def begin_value(self) -> None:
        """Start a new value, which may take up to `limits.MAX_ROW_CHARS` characters."""
        self._value_start = self._chars_read

    def _read(self) -> str:
        # An unfinished token is read anew with each block, so blocks grow with the value.
        so_far = self._chars_read - self._value_start
        if so_far > limits.MAX_ROW_CHARS:
            raise over_limit(self.name, "a feature", limits.MAX_ROW_CHARS, "characters")
        block = self._file.read(max(BLOCK_CHARS, so_far // 16))
        self._chars_read += len(block)
        return block

    def _plain_parts(self) -> Iterator[bytes]:
        before = ""
        while block := self._read():
            if _LONE_SURROGATE.search(before + block):
                raise ValueError("ijson misreads half of a surrogate pair")
            before = (before + block)[-_PAIR_CHARS:]
            yield block.encode()

    def _mended_parts(self) -> Iterator[bytes]:
        """ijson does not say where an error is, so feed it one line at a time and count them."""
        for block in _mended(iter(self._read, "")):
            for part in block.encode().splitlines(keepends=True):
                yield part
                self.line += part.endswith(b"\n")

    def _event_lists(self) -> Iterator[list[_Event]]:
        events = ijson.sendable_list()
        # `use_float` refuses integers beyond 64 bits.
        parser = ijson.basic_parse_coro(
            events, multiple_values=True, use_float=not self._is_careful
        )
        try:
            for part in self._mended_parts() if self._is_careful else self._plain_parts():
                parser.send(part)
                yield _with_floats(events) if self._is_careful else events
                events.clear()
            parser.close()
            yield _with_floats(events)
        except (ijson.JSONError, ArithmeticError) as error:
            raise ValueError(str(error).partition("\n")[0].rstrip(".")) from error
        finally:
            with suppress(ijson.JSONError):  # A parser that is left in mid-text complains.
                parser.close()

    def value(self, first: _Event, depth: int = 0) -> Any:
        """Return the value that begins with an event."""
        kind, value = first
        if kind not in ("start_map", "start_array"):
            return value
        if depth == limits.MAX_DEPTH:
            raise over_limit(self.name, "nesting", limits.MAX_DEPTH, "levels")
        stream = self.stream
        if kind == "start_array":
            items: list[Any] = []
            for event in stream:
                if event[0] == "end_array":
                    break
                items.append(self.value(event, depth + 1) if event[1] is None else event[1])
            return items
        members = {}
        for kind, key in stream:
            if kind == "end_map":
                break
            event = next(stream)
            members[key] = self.value(event, depth + 1) if event[1] is None else event[1]
        return members


def _with_floats(events: list[_Event]) -> list[_Event]:
    return [("number", _float(each[1])) if type(each[1]) is Decimal else each for each in events]


def _float(number: Decimal) -> float:
    return math.nan if not number and str(number) == _NAN else float(number)


def _mended(blocks: Iterator[str]) -> Iterator[str]:
    """Yield the text with exporters' mistakes repaired, since ijson takes only strict JSON."""
    cut = ""

    def mend(match: re.Match[str]) -> str:
        nonlocal cut
        token = match[0]
        if match.lastgroup == "sound":
            return token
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

    for block in blocks:
        text, cut = cut + block, ""
        yield _TOKEN.sub(mend, text)
    if cut.startswith('"'):
        raise ValueError("a string is not closed")
    yield cut


def read_geojson(request: Request, file: TextIO, spool: IO[bytes]) -> Table:
    """Stream a FeatureCollection, a list of features, or one feature a line."""

    def attempt(events: _Events) -> Table:
        file.seek(0)
        document = _Document(events)
        records = map(_record, document.features())
        return records_table(request, records, spool, lambda: document.crs)

    try:
        return attempt(_Events(request.name, file, is_careful=False))
    except ValueError:
        events = _Events(request.name, file, is_careful=True)
    try:
        return attempt(events)
    except ValueError as error:
        raise TableError(
            f"{request.name} is not valid JSON: {error}: line {events.line}"
        ) from error


def read_areas(path: Path) -> list[Any]:
    """Return the polygons of a GeoJSON file, for `avoid_areas` to check."""
    try:
        encoding = detect_encoding(path)
        with path.open(encoding=encoding.name, errors=encoding.errors) as file:
            events = _Events(path.name, file, is_careful=True)
            values = [events.value(first) for first in events.stream]
    except OSError as error:
        raise TableError(f"cannot read {path}: {error.strerror}") from error
    except ValueError as error:
        raise TableError(f"{path.name} is not GeoJSON: {error}") from error
    areas = []
    for value in values:
        crs = isinstance(value, dict) and value.get("crs")
        if crs and transformer(_crs_name(crs), path.name):
            raise TableError(f"{path.name} is not in WGS 84 degrees; export it as EPSG:4326")
        members = value.get("features") if isinstance(value, dict) else value
        areas += members if isinstance(members, list) else [value]
    if not areas:
        raise TableError(f"{path.name} holds no polygons")
    return areas


class _Document:
    def __init__(self, events: _Events) -> None:
        self._name, self._events = events.name, events
        self.crs: str | None = None  # Known once the features have been read.

    def features(self) -> Iterator[Any]:
        for kind, _ in self._events.stream:
            if kind == "start_array":
                yield from self._items()
            elif kind == "start_map":
                yield from self._features_of_object()
            else:
                raise ValueError("expected an object or a list")
            self._events.begin_value()

    def _items(self) -> Iterator[Any]:
        for first in iter(self._events.stream.__next__, ("end_array", None)):
            self._events.begin_value()
            yield self._events.value(first)

    def _features_of_object(self) -> Iterator[Any]:
        document: dict[str, Any] = {}
        is_collection, stream = False, self._events.stream
        for _, key in iter(stream.__next__, ("end_map", None)):
            first = next(stream)
            is_geojson = is_collection or document.get("type") in ("Feature", "FeatureCollection")
            if key in _OTHER_JSON and not is_geojson and first[0] != "start_map":
                raise TableError(f"{self._name} is {_OTHER_JSON[key]}; export it as GeoJSON")
            if key == "features" and first[0] == "start_array":
                is_collection = True
                yield from self._items()
            else:
                document[key] = self._events.value(first)
        if document.get("crs"):
            self.crs = _crs_name(document["crs"])
        if document.get("type") == "Feature":
            yield document
        elif not is_collection:
            raise TableError(f"{self._name} is not a GeoJSON FeatureCollection")


def _crs_name(crs: Any) -> str:
    """Return the CRS that a `crs` member names, or "a link" if it only links to a definition."""
    members = crs.get("properties", crs) if isinstance(crs, dict) else {"name": crs}
    if isinstance(members, dict) and (name := members.get("name") or members.get("code")):
        return "EPSG:4326" if _WGS_84.search(str(name)) and len(str(name)) < 80 else str(name)
    code = re.search(r"epsg[/:]+(?:0/)?(\d+)", json.dumps(crs), re.IGNORECASE)
    return (
        f"EPSG:{code[1]}" if code else "EPSG:4326" if _WGS_84.search(json.dumps(crs)) else "a link"
    )


def feature_table(
    name: str, features: Callable[[], Iterable[Any]], request: Request | None = None
) -> Table:
    """Make a table of features that are in memory already."""
    request = request or Request(name, FACILITIES)
    table = records_table(request, map(_record, features()), io.BytesIO())
    table.warnings = request.warnings
    return table


def _record(feature: Any) -> Record:
    if not isinstance(feature, dict):
        return {}, NO_GEOMETRY
    return _properties(feature), _position(feature.get("geometry"))


def _properties(feature: dict[str, Any]) -> dict[str, object]:
    properties = feature.get("properties")
    record = properties if isinstance(properties, dict) else {}
    if feature.get("id") is None:
        return record
    id_key = next((key for key in record if key.casefold() == "id"), "id")
    if record.get(id_key) is None:
        return {id_key: None} | record | {id_key: feature["id"]}
    return record


def _as_json(geometry: dict[str, Any]) -> str:
    try:
        return orjson.dumps(geometry).decode()
    except orjson.JSONEncodeError:  # numpy's numbers, for one, which the slower module takes.
        return json.dumps(geometry)


def _position(geometry: Any) -> Position:
    if not isinstance(geometry, dict):
        return NO_GEOMETRY
    if geometry.get("type") != "Point":
        return position_inside(lambda: shape_from_text(_as_json(geometry)))
    position = geometry.get("coordinates")
    if not isinstance(position, list | tuple) or len(position) < 2:
        return "its point has no [lon, lat] coordinates"
    return position[0], position[1]
