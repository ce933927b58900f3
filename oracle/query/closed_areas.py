"""Which roads lie in a circle or a polygon, and which parts of them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from oracle import _limits as limits
from oracle._errors import InvalidRequestError
from oracle.graph.geo import E7, METRES_PER_UNIT
from oracle.graph.model import Network
from oracle.kernels.arrays import F64, I32, I64, gather, owners
from oracle.query import checks
from oracle.query.areas.viewport import edges_in

_CIRCLE_CORNERS = 256  # The polygon then strays from the circle by less than a ten-thousandth.
_SHAPE = "avoid_areas must be a list of GeoJSON polygons, with rings of [lon, lat] positions"


class _Segments(NamedTuple):
    """Those that meet an area."""

    edge: I64
    span: F64  # the positions between which each is inside


def _circle(text: str) -> Any:
    try:
        lat, lon, radius_m = map(float, text.split(","))
    except ValueError:
        raise InvalidRequestError(
            f"avoid takes an area as area/LAT,LON,RADIUS_M, not {checks.shown('area/' + text)}"
        ) from None
    checks.number("the latitude of an area in avoid", lat, -89, 89)
    checks.number("the longitude of an area in avoid", lon, -180, 180)
    checks.number("the radius of an area in avoid", radius_m, 1, limits.MAX_AREA_RADIUS_M)
    angle = np.linspace(0, math.tau, _CIRCLE_CORNERS, endpoint=False)
    degrees = radius_m / (METRES_PER_UNIT * E7)
    lats = lat + degrees * np.sin(angle)
    return shapely.Polygon(np.c_[lon + degrees * np.cos(angle) / np.cos(np.radians(lats)), lats])


def _ring(positions: Any) -> F64:
    ring = np.array([position[:2] for position in positions])
    if ring.dtype.kind not in "if" or ring.shape[1:] != (2,) or len(ring) < 3:
        raise InvalidRequestError(_SHAPE)
    if not (np.abs(ring) <= (180, 90)).all():
        raise InvalidRequestError("avoid_areas has a position off the globe; write [lon, lat]")
    return ring.astype(np.float64)


def _polygons_of(area: Any) -> Iterator[list[F64]]:
    """Yield each polygon's rings."""
    area = getattr(area, "__geo_interface__", area)
    if isinstance(area, Mapping) and area.get("type") == "Feature":
        area = area.get("geometry")
    try:
        parts = {"Polygon": [area["coordinates"]], "MultiPolygon": area["coordinates"]}[
            area["type"]
        ]
        for outer, *holes in parts:
            yield [_ring(ring) for ring in (outer, *holes)]
    except (LookupError, TypeError, ValueError):
        raise InvalidRequestError(_SHAPE) from None


def _polygon(rings: list[F64]) -> Any:
    """Take each side the short way round the globe, and mend a ring that crosses itself."""
    for ring in rings:
        ring[:, 0] = np.unwrap(np.append(rings[0][0, 0], ring[:, 0]), period=360)[1:]
    outer, *holes = (shapely.make_valid(shapely.Polygon(ring)) for ring in rings)
    return shapely.difference(outer, shapely.union_all(holes)) if holes else outer


def _near(lon: Any, middle: Any) -> Any:
    """Write a longitude so that it lies within half a turn of another."""
    return lon - 360 * np.round((lon - middle) / 360)


def _segments_in(network: Network, area: Any) -> _Segments:
    streets, (west, south, east, north) = network.streets, area.bounds
    sides = (-180, 180) if east - west >= 360 else (_near(west, 0), _near(east, 0))
    edges = edges_in(network, (float(sides[0]), south, float(sides[1]), north))
    _check_count(len(edges) // 4)  # A slanting area fills little of its box.
    first, points = gather(streets.first_point, edges)
    is_start = np.ones(len(points), np.bool_)
    is_start[first[1:] - 1] = False
    edge, point = edges[owners(first)[is_start]], points[is_start]
    nodes = streets.point_node[point[:, None] + np.arange(2)]
    ends = np.stack([streets.lon_e7[nodes], streets.lat_e7[nodes]], axis=2) / E7
    ends[:, 0, 0] = _near(ends[:, 0, 0], (west + east) / 2)
    ends[:, 1, 0] = _near(ends[:, 1, 0], ends[:, 0, 0])

    lines = shapely.linestrings(ends)
    shapely.prepare(area)
    meets = shapely.intersects(area, lines)
    edge, point, lines = edge[meets], point[meets], lines[meets]
    is_whole = shapely.covers(area, lines) | (shapely.length(lines) == 0)
    partly = np.flatnonzero(~is_whole)
    pieces, of = shapely.get_parts(shapely.intersection(lines[partly], area), return_index=True)
    of, pieces = partly[of[~shapely.is_empty(pieces)]], pieces[~shapely.is_empty(pieces)]
    corners, piece = shapely.get_coordinates(pieces, return_index=True)
    share = shapely.line_locate_point(lines[of[piece]], shapely.points(corners), normalized=True)
    low, high = np.ones(len(pieces)), np.zeros(len(pieces))
    np.minimum.at(low, piece, share)
    np.maximum.at(high, piece, share)
    spans = [point[is_whole, None] + (0.0, 1.0), point[of, None] + np.c_[low, high]]
    return _Segments(np.concatenate([edge[is_whole], edge[of]]), np.concatenate(spans))


def _check_count(roads: int) -> None:
    what = "the number of roads in closed areas"
    checks.at_most(what, roads, limits.MAX_CLOSED_ROADS, "close a smaller area")


def _merged(segments: _Segments) -> _Segments:
    order = segments.span[:, 0].argsort()
    low, high = segments.span[order, 0], np.maximum.accumulate(segments.span[order, 1])
    starts = np.flatnonzero(low > np.append(-1, high[:-1]))
    stops = np.append(starts[1:], len(low))[: len(starts)] - 1
    return _Segments(segments.edge[order[starts]], np.c_[low[starts], high[stops]])


def edges_in_areas(
    network: Network, circles: Sequence[str], polygons: Sequence[Any]
) -> tuple[I32, I32, F64]:
    """Return the edges that lie wholly inside, those that are cut, and the spans of those."""
    outlines = [rings for area in polygons for rings in _polygons_of(area)]
    corners = sum(len(ring) for rings in outlines for ring in rings)
    checks.at_most(
        "the number of areas", len(circles) + len(outlines), limits.MAX_AREAS, "join some"
    )
    checks.at_most(
        "the number of corners of areas", corners, limits.MAX_AREA_CORNERS, "simplify them"
    )
    found = [_Segments(np.empty(0, np.int64), np.empty((0, 2)))]
    for area in [*map(_circle, circles), *map(_polygon, outlines)]:
        if not area.is_empty:
            found.append(_merged(_segments_in(network, area)))
            _check_count(sum(len(each.edge) for each in found))
    edge, span = _merged(_Segments(*map(np.concatenate, zip(*found, strict=True))))
    first = network.streets.first_point
    is_whole = (span[:, 0] == first[edge]) & (span[:, 1] == first[edge + 1] - 1)
    return (
        edge[is_whole].astype(np.int32),
        np.unique(edge[~is_whole]).astype(np.int32),
        span[~is_whole],
    )
