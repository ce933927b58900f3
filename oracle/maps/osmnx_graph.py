"""Turns an OSMnx graph, in memory or saved as GraphML, back into ways."""

import ast
import math
import re
from collections.abc import Callable, Iterator
from itertools import count
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx
import numpy as np
import pyproj
import shapely

from oracle._errors import BuildError
from oracle.graph.streets import NAMELESS_NODE, ROAD_CLASSES
from oracle.maps.extract import Extract, Nodes, Tags, Way, assemble, pack_ways
from oracle.maps.formats import open_unpacked

XY = tuple[float, float]
# What OSMnx computes, as opposed to what the map says.
_NOT_TAGS = frozenset(
    {"x", "y", "lat", "lon", "osmid", "street_count", "geometry", "length", "reversed", "oneway"}
    | {"id", "key", "speed_kph", "travel_time", "bearing", "grade", "grade_abs", "elevation"}
)
_ACCESS_KEYS = ("access", "vehicle", "motor_vehicle", "motorcar", "bicycle", "foot")
_STRICTEST_FIRST = ("no", "private", "customers", "delivery", "destination")


def read_graphml(path: Path) -> Extract:
    try:
        with open_unpacked(path) as file:
            graph = networkx.read_graphml(file, force_multigraph=True)
    except (ParseError, networkx.NetworkXError, KeyError) as error:
        raise BuildError(f"{path} is damaged or truncated: {error}") from error
    return read_graph(str(path), graph)


def read_graph(name: str, graph: Any) -> Extract:
    try:
        return _convert(graph)
    except KeyError as error:
        raise BuildError(f"{name} is not an OSMnx graph: a node has no {error}") from error
    except (
        AttributeError,
        OverflowError,
        TypeError,
        ValueError,
        pyproj.exceptions.ProjError,
        shapely.errors.ShapelyError,
    ) as error:
        raise BuildError(f"{name} is not an OSMnx graph: {error}") from error


def _convert(graph: Any) -> Extract:
    xy = {int(node): (float(data["x"]), float(data["y"])) for node, data in graph.nodes(data=True)}
    node_tags = {int(node): tags for node, data in graph.nodes(data=True) if (tags := _tags(data))}
    nameless = count(NAMELESS_NODE, -1)
    ways = []
    for way_id, tags, tail, shape, head in _stretches(graph, xy):
        between = {next(nameless): point for point in shape}
        xy.update(between)
        ways.append(Way(way_id, tags, [tail, *between, head]))
    x, y = np.array(list(xy.values()), np.float64).reshape(-1, 2).T
    lon, lat = _to_degrees(graph.graph.get("crs"))(x, y)
    if (np.abs(lat) > 90).any():
        raise ValueError("its coordinates are not degrees, and its crs does not say what they are")
    nodes = Nodes(np.array(list(xy), np.int64), lat, lon)
    return assemble(nodes, node_tags, pack_ways(ways), ways_in_pieces=True)


def _stretches(graph: Any, xy: dict[int, XY]) -> Iterator[tuple[int, Tags, int, list[XY], int]]:
    """Yield (way id, tags, tail, shape points, head), once for both edges of a two-way road."""
    unpaired: dict[tuple[object, ...], list[Tags]] = {}
    stretches = []
    for tail, head, data in graph.edges(data=True):
        is_oneway = str(data.get("oneway")).lower() in ("true", "yes", "1")
        if not graph.is_directed():
            tail, head = data.get("from", tail), data.get("to", head)
        tail, head = int(tail), int(head)
        way_id = min(
            int(float(i)) if "." in i else int(i) for i in _values(data.get("osmid")) or ["0"]
        )
        shape = _shape_points(data.get("geometry"), xy[tail], xy[head])
        if twins := unpaired.get((way_id, head, tail, *shape[::-1])):
            twins.pop()["oneway"] = "no"
            continue
        tags = _tags(data) | {"oneway": "yes" if graph.is_directed() or is_oneway else "no"}
        if "route" not in tags:
            tags.setdefault("highway", "road")
        if str(data.get("reversed")) == "True":
            tags = {_other_direction(key): value for key, value in tags.items()}
        unpaired.setdefault((way_id, tail, head, *shape), []).append(tags)
        stretches.append((way_id, tags, tail, shape, head))
    yield from stretches  # Only now, because a later edge can still make one two-way.


def _other_direction(key: str) -> str:
    stem, _, last = key.rpartition(":")
    return {"forward": f"{stem}:backward", "backward": f"{stem}:forward"}.get(last, key)


def _shape_points(geometry: Any, tail: XY, head: XY) -> list[XY]:
    line = shapely.from_wkt(geometry) if isinstance(geometry, str) and geometry else geometry
    if not isinstance(line, shapely.LineString) or line.is_empty:
        return []
    points = [(x, y) for x, y in shapely.get_coordinates(line).tolist()]
    if math.dist(points[0], tail) > math.dist(points[0], head):
        points.reverse()
    return points[1:-1]


def _values(value: object) -> list[str]:
    """An edge merged from several ways lists their values, which GraphML holds as Python text."""
    if isinstance(value, str) and value.startswith("[") and value.endswith("]"):
        try:
            value = ast.literal_eval(value)
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            return [str(value)]
    values = value if isinstance(value, list | tuple | set) else [value]
    return sorted({str(item) for item in values} - {"None", "nan", ""})


def _tags(data: dict[str, object]) -> Tags:
    """Where merged ways differ, keep the least road class and the strictest access."""
    tags = {}
    for key, value in data.items():
        if key in _NOT_TAGS or not (values := _values(value)):
            continue
        if key == "highway":
            values = [max(values, key=_unimportance)]
        elif key in _ACCESS_KEYS:
            values = [strict for strict in _STRICTEST_FIRST if strict in values][:1] or values
        tags[str(key)] = ";".join(values)
    return tags


def _unimportance(highway: str) -> float:
    name = highway.removesuffix("_link")
    if name in ("unclassified", "living_street", "road"):
        name = "residential"
    if name not in ROAD_CLASSES:
        return len(ROAD_CLASSES) + (name == "steps")
    return ROAD_CLASSES.index(name) + (name != highway) / 2


def _to_degrees(crs: object) -> Callable[[Any, Any], Any]:
    if isinstance(crs, str) and crs.startswith("{"):
        crs = ast.literal_eval(crs)  # Old files hold "{'init': 'epsg:4326'}".
    if isinstance(crs, dict) and "init" in crs:
        crs = crs["init"]
    if not crs or re.fullmatch(r"(\+init=)?epsg:4326", str(crs).lower()):
        return lambda x, y: (x, y)
    return pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform
