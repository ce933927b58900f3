"""Turns an OSMnx graph, in memory or saved as GraphML, back into ways."""

import ast
import math
import re
from collections.abc import Callable
from io import BytesIO
from itertools import count
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx
import numpy as np
import pyproj
import shapely

from oracle._errors import BuildError
from oracle.building.osm.extract import Extract, Nodes, Tags, Way, make_extract, pack_ways
from oracle.building.osm.sources.formats import read_whole
from oracle.graph.streets import NAMELESS_NODE, ROAD_CLASSES

XY = tuple[float, float]
# What OSMnx computes, as opposed to what the map says.
_NOT_TAGS = frozenset(
    {"x", "y", "lat", "lon", "osmid", "street_count", "geometry", "length", "reversed", "oneway"}
    | {"id", "key", "speed_kph", "travel_time", "bearing", "grade", "grade_abs", "elevation"}
)
_ACCESS_KEYS = ("access", "vehicle", "motor_vehicle", "motorcar", "bicycle", "foot")
_STRICTEST_FIRST = ("no", "private", "customers", "delivery", "destination")
_RINGS = ("roundabout", "circular")
_ONE_WAY_VALUES = frozenset({"yes", "true", "1", "-1", "reverse", "t", "f"})
_LACKS = (
    "an OSMnx graph holds no turn restrictions, so routes may take banned turns. By default OSMnx "
    "also drops motor_vehicle, motorcar, vehicle, bicycle, foot, size limits and barriers, which "
    "opens closed roads: add those keys to osmnx.settings.useful_tags_way and useful_tags_node "
    "before making the graph, or build from a map file"
)
_ALL_TWO_WAY = (
    "the OSMnx graph has no one-way street, as with network_type='walk', so routes may go "
    "against the traffic; make it with 'drive', 'bike' or 'all'"
)


def load_graphml(path: Path) -> Any:
    try:
        return networkx.read_graphml(BytesIO(read_whole(path)), force_multigraph=True)
    except (ParseError, networkx.NetworkXError, AttributeError, LookupError, TypeError) as error:
        raise BuildError(f"{path} is damaged or truncated: {error}") from error


def cautions(graph: Any, *, is_vehicle: bool) -> list[str]:
    is_two_way = all(str(oneway) == "False" for *_, oneway in graph.edges(data="oneway"))
    return [_LACKS, _ALL_TWO_WAY] if is_vehicle and is_two_way else [_LACKS]


def read_graph(name: str, graph: Any) -> Extract:
    try:
        return _convert(graph)
    except KeyError as error:
        raise BuildError(f"{name} is not an OSMnx graph: a node has no {error}") from error
    except (
        AttributeError,
        OverflowError,
        SyntaxError,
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
    nodes = Nodes.from_degrees(np.array(list(xy), np.int64), lat, lon)
    return make_extract(nodes, node_tags, pack_ways(ways), ways_in_pieces=True)


def _stretches(graph: Any, xy: dict[int, XY]) -> list[tuple[int, Tags, int, list[XY], int]]:
    """Return (way id, tags, tail, shape points, head), once for both edges of a two-way road."""
    has_edge_per_direction = graph.is_directed() and not _is_all_oneway(graph)
    unpaired: dict[tuple[object, ...], list[tuple[Tags, str]]] = {}
    stretches = []
    for tail, head, data in graph.edges(data=True):
        if not graph.is_directed():
            tail, head = data.get("from", tail), data.get("to", head)
        tail, head = int(tail), int(head)
        way_id = min(
            int(float(i)) if "." in i else int(i) for i in _values(data.get("osmid")) or ["0"]
        )
        shape = _shape_points(data.get("geometry"), xy[tail], xy[head])
        if twins := unpaired.get((way_id, head, tail, *shape[::-1])):
            _set_two_way(*twins.pop())
            continue
        oneway = {value.lower() for value in _values(data.get("oneway"))}
        is_reversed = "True" if oneway == {"-1"} else str(data.get("reversed"))
        tags = _tags(data) | {"oneway": "yes"}
        if "route" not in tags:
            tags.setdefault("highway", "road")
        if is_reversed == "True":
            tags = {_other_direction(key): value for key, value in tags.items()}
            if "conveying" in tags:
                tags["conveying"] = _other_direction(tags["conveying"])
        if has_edge_per_direction or oneway & _ONE_WAY_VALUES:
            unpaired.setdefault((way_id, tail, head, *shape), []).append((tags, is_reversed))
        else:
            _set_two_way(tags, "" if "no" in oneway else is_reversed)
        stretches.append((way_id, tags, tail, shape, head))
    return stretches


def _is_all_oneway(graph: Any) -> bool:
    """With `all_oneway`, OSMnx adds one edge for each road, and keeps the map's `oneway`."""
    edges = [data for *_, data in graph.edges(data=True)]
    oneway = {value for data in edges for value in _values(data.get("oneway"))}
    is_reversed = {str(data.get("reversed")) for data in edges}
    return oneway.isdisjoint(("True", "False")) and is_reversed == {"False"}


def _set_two_way(tags: Tags, is_reversed: str) -> None:
    """Mark a road as two-way, unless it is a motorway or roundabout, which OSMnx gets wrong."""
    is_implied = tags.get("highway") == "motorway" or tags.get("junction") in _RINGS
    implied = {"False": "yes", "True": "-1"}.get(is_reversed) if is_implied else None
    if implied or "conveying" not in tags:
        tags["oneway"] = implied or "no"
    else:
        del tags["oneway"]


def _other_direction(key: str) -> str:
    opposite = {"forward": "backward", "backward": "forward"}
    return ":".join(opposite.get(part, part) for part in key.split(":"))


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
