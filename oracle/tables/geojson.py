"""Reads GeoJSON features as rows: their properties, then their position."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TextIO

from oracle.tables.json_stream import JsonStream
from oracle.tables.table import Row, Table, TableError, find_roles

_WGS_84 = re.compile(r"CRS:?84|\b4326\b|\b4979\b")


def read_geojson(name: str, file: TextIO) -> Table:
    """Stream a FeatureCollection, a list of features, or one feature a line."""
    start = file.tell()

    def features() -> Iterator[Any]:
        file.seek(start)
        stream = JsonStream(file)
        try:
            while sign := stream.peek():
                yield from stream.items() if sign == "[" else _features_of_object(name, stream)
        except (ValueError, RecursionError) as error:
            raise TableError(f"{name} is not valid JSON: {error}") from error

    return feature_table(name, features)


def _features_of_object(name: str, stream: JsonStream) -> Iterator[Any]:
    document, is_collection = {}, False
    for key in stream.members():
        if key == "features" and stream.peek() == "[":
            is_collection = True
            yield from stream.items()
        else:
            document[key] = stream.value()
    if document.get("crs") and not _WGS_84.search(crs := json.dumps(document["crs"])):
        raise TableError(f"{name} has the coordinate system {crs}; export it as EPSG:4326")
    if document.get("type") == "Feature":
        yield document
    elif not is_collection:
        raise TableError(f"{name} is not a GeoJSON FeatureCollection")


def feature_table(name: str, features: Callable[[], Iterable[Any]]) -> Table:
    """Go through the features twice: once for the columns, and then for the rows."""
    seen: dict[str, object] = {}
    count = 0
    for feature in features():
        seen |= _properties(feature)
        count += 1
    keys = list(seen)
    # The geometry gives the position, whatever the properties are called.
    hidden = {"lat", "latitude", "lon", "lng", "long", "longitude", "x", "y", "node"}
    roles = find_roles(name, ["" if key.strip().casefold() in hidden else key for key in keys])
    roles |= {"lat": len(keys), "lon": len(keys) + 1}
    prefix = "geometry_" if {"lat", "lon"}.intersection(map(str.casefold, keys)) else ""
    rows_read = 0

    def rows() -> Iterator[Row]:
        nonlocal rows_read
        for rows_read, feature in enumerate(features(), 1):
            cells = [*map(_properties(feature).get, keys)]
            try:
                yield Row(rows_read, [*cells, *_lat_lon(feature)])
            except ValueError as error:
                yield Row(rows_read, [*cells, None, None], str(error))

    columns = [*keys, f"{prefix}lat", f"{prefix}lon"]
    return Table(name, columns, roles, rows(), lambda: rows_read / (count or 1), "feature")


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
