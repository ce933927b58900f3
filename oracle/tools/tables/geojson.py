"""Reads GeoJSON features as rows: their properties, then their position."""

import io
import json
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, Any, TextIO

import orjson

from oracle.tools.tables.coordinates import transformer
from oracle.tools.tables.encoding import detect_encoding
from oracle.tools.tables.features import Record, records_table
from oracle.tools.tables.fields import FACILITIES, Request
from oracle.tools.tables.json_events import Events, JsonLimitError
from oracle.tools.tables.shapes import point_inside, shape_from_text
from oracle.tools.tables.table import Table, TableError, over_limit

_WGS_84 = re.compile(r"CRS:?84|\b4326\b|\b4979\b")
_OTHER_JSON = {"elements": "an Overpass reply", "arcs": "TopoJSON", "geometryType": "Esri JSON"}


def read_geojson(request: Request, file: TextIO, spool: IO[bytes]) -> Table:
    """Stream a FeatureCollection, a list of features, or one feature a line."""

    def attempt(events: Events) -> Table:
        file.seek(0)
        document = _Document(request.name, events)
        try:
            records = map(_record, document.features())
            return records_table(request, records, spool, lambda: document.crs)
        except JsonLimitError as error:
            raise over_limit(request.name, *error.args) from None

    try:
        return attempt(Events(file, is_careful=False))
    except ValueError:
        events = Events(file, is_careful=True)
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
            events = Events(file, is_careful=True)
            values = [events.value(first) for first in events.stream]
    except OSError as error:
        raise TableError(f"cannot read {path}: {error.strerror}") from error
    except JsonLimitError as error:
        raise over_limit(path.name, *error.args) from None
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
    def __init__(self, name: str, events: Events) -> None:
        self._name, self._events = name, events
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
            if key in _OTHER_JSON and not is_collection and first[0] != "start_map":
                self._refuse_other_json(key, document)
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

    def _refuse_other_json(self, key: str, document: dict[str, Any]) -> None:
        if document.get("type") not in ("Feature", "FeatureCollection"):
            raise TableError(f"{self._name} is {_OTHER_JSON[key]}; export it as GeoJSON")


def _crs_name(crs: Any) -> str:
    """Return the system that a `crs` member names. One that is only linked to has no name."""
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
        return {}, "it has no geometry"
    try:
        return _properties(feature), _x_y(feature.get("geometry"))
    except ValueError as error:
        return _properties(feature), str(error)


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


def _x_y(geometry: Any) -> tuple[object, object]:
    if not isinstance(geometry, dict):
        raise ValueError("it has no geometry")
    if geometry.get("type") != "Point":
        x, y = point_inside(shape_from_text(_as_json(geometry)))
        return round(x, 7), round(y, 7)
    position = geometry.get("coordinates")
    if not isinstance(position, list | tuple) or len(position) < 2:
        raise ValueError("its point has no [lon, lat] coordinates")
    return position[0], position[1]
