"""The shapes of facilities that are mapped as ways and relations, in degrees."""

from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from oracle.building.osm.extract import ABSENT, Extract, Relation
from oracle.graph.geo import E7, METRES_PER_UNIT
from oracle.graph.streets import BRIDGE, FERRY, NO_FRONTAGE, Streets
from oracle.kernels.arrays import F64, I32, I64, Ints, gather, owners

Shapes = NDArray[Any]  # Of shapely geometries; None where nothing of an object is in the map.
LatLon = tuple[float, float]
_EDGES_AT_ONCE = 20_000  # Each takes some hundred bytes as a shape.
_METRES_PER_DEGREE = METRES_PER_UNIT * E7


class Plane(NamedTuple):
    """Longitude and latitude as x and y. Longitude wraps in the map's widest gap, not at 180."""

    cut_lon: float

    @classmethod
    def around(cls, lon_e7: I32) -> "Plane":
        used = np.flatnonzero(np.bincount(lon_e7 // E7 + 180))
        gaps = np.diff(used, prepend=used[-1] - 360)
        return cls(float(used[gaps.argmax()] - 180 - (gaps.max() - 1) / 2))

    def xy(self, source: Extract | Streets, nodes: Ints) -> F64:
        return self.unwrap(np.column_stack([source.lon_e7[nodes], source.lat_e7[nodes]]) / E7)

    def unwrap(self, lon_lat: F64) -> F64:
        xy: F64 = lon_lat + (lon_lat[:, :1] < self.cut_lon) * (360, 0)
        return xy


def lat_lon(xy: F64) -> list[LatLon]:
    lon = np.where(xy[:, 0] > 180, xy[:, 0] - 360, xy[:, 0])
    return list(zip(xy[:, 1].round(7).tolist(), lon.round(7).tolist(), strict=True))


def way_shapes(extract: Extract, plane: Plane, ways: I64) -> Shapes:
    """Return a polygon for each closed way and the middle node of any other."""
    first, refs = gather(extract.first_ref, ways)
    node, owner = extract.ref_node[refs], owners(first)
    is_closed = np.zeros(len(ways), np.bool_)
    long = np.flatnonzero(np.diff(first) >= 4)
    is_closed[long] = node[first[long]] == node[first[long + 1] - 1]

    xy, owner = plane.xy(extract, node[node != ABSENT]), owner[node != ABSENT]
    count = np.bincount(owner, minlength=len(ways))
    shapes = np.full(len(ways), None)
    shapes[count > 0] = shapely.points(xy[(np.cumsum(count) - count + count // 2)[count > 0]])
    is_area = is_closed & (count >= 4)
    if is_area.any():
        ring = (np.cumsum(is_area) - 1)[owner[is_area[owner]]]
        rings = shapely.linearrings(xy[is_area[owner]], indices=ring)
        shapes[is_area] = repaired(shapely.polygons(rings))
    return shapes


def repaired(shapes: Shapes) -> Shapes:
    is_broken = ~shapely.is_valid(shapes)
    shapes[is_broken] = shapely.make_valid(shapes[is_broken], method="structure")
    return shapes


def relation_shape(extract: Extract, plane: Plane, relation: Relation) -> Any:
    """Return the area inside the member ways, or their nodes where they enclose none."""
    nodes = [extract.way_nodes(way) for way in extract.member_ways(relation)]
    lines = [plane.xy(extract, line[line != ABSENT]) for line in nodes]
    if not any(map(len, lines)):
        return None
    outline = shapely.MultiLineString([line for line in lines if len(line) > 1])
    area = shapely.build_area(shapely.union_all(outline))
    return shapely.multipoints(np.concatenate(lines)) if area.is_empty else area


def inner_points(shapes: Shapes) -> list[LatLon]:
    """Return each shape's centre or, where that lies outside it, some point within."""
    points = shapely.centroid(shapes)
    is_outside = ~shapely.intersects(shapes, points)
    points[is_outside] = shapely.point_on_surface(shapes[is_outside])
    return lat_lon(shapely.get_coordinates(points))


def road_crossings(streets: Streets, plane: Plane, areas: Shapes) -> list[tuple[int, LatLon]]:
    """Return where streets meet the areas' outlines, as area indexes and positions."""
    edges = np.flatnonzero(streets.flags & (FERRY | NO_FRONTAGE | BRIDGE) == 0)
    if not len(edges) or not len(areas):
        return []
    borders = shapely.boundary(areas)
    tree = shapely.STRtree(borders)
    found: list[tuple[int, LatLon]] = []
    for start in range(0, len(edges), _EDGES_AT_ONCE):
        first, points = gather(streets.first_point, edges[start : start + _EDGES_AT_ONCE])
        xy = plane.xy(streets, streets.point_node[points])
        roads = shapely.linestrings(xy, indices=owners(first))
        road, area = tree.query(roads, predicate="intersects")
        crossings = shapely.intersection(borders[area], roads[road])
        xy, pair = shapely.get_coordinates(crossings, return_index=True)
        found += zip(area[pair].tolist(), lat_lon(xy), strict=True)
    return found


def near_pairs(shapes: Shapes, reach_m: F64) -> list[tuple[int, int, float]]:
    """Return (shape, shape, gap in metres) for pairs within both their reaches, closest first."""
    if not len(shapes):
        return []
    narrowing = np.cos(np.radians(shapely.bounds(shapes)[:, 1])).clip(min=0.01)
    reach = reach_m / _METRES_PER_DEGREE / narrowing
    one, other = shapely.STRtree(shapes).query(shapes, predicate="dwithin", distance=reach)
    one, other = one[one < other], other[one < other]
    ends = shapely.get_coordinates(shapely.shortest_line(shapes[one], shapes[other]))
    east, north = (ends[0::2] - ends[1::2]).T
    gap_m = np.hypot(east * narrowing[one], north) * _METRES_PER_DEGREE
    near = np.flatnonzero(gap_m <= np.minimum(reach_m[one], reach_m[other]))
    near = near[np.lexsort((other[near], one[near], gap_m[near]))]
    return list(zip(one[near].tolist(), other[near].tolist(), gap_m[near].tolist(), strict=True))
