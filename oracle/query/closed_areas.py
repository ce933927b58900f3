"""Which roads lie in a circle or a polygon, and which parts of them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from oracle import _limits as limits
from oracle._errors import InvalidRequestError, TooLargeError
from oracle.graph.clipping import clip, outline_of
from oracle.graph.closures import merged_spans
from oracle.graph.geo import E7, METRES_PER_UNIT
from oracle.graph.model import Network
from oracle.kernels.arrays import F64, I32, I64
from oracle.kernels.handles import Handle
from oracle.query import checks
from oracle.query.areas.viewport import edges_in

MAX_WORK = 80_000_000  # for all areas together, as `clip` counts it
_EDGE_WORK = 100  # for finding an edge in an area's box
_CIRCLE_CORNERS = 256  # The polygon then strays from the circle by less than a ten-thousandth.
_SHAPE = "avoid_areas must be a list of GeoJSON polygons, with rings of [lon, lat] positions"


def _circle(text: str) -> list[F64]:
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
    return [np.c_[lon + degrees * np.cos(angle) / np.cos(np.radians(lats)), lats]]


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


def _unwrapped(rings: list[F64]) -> list[F64]:
    """Take each side the short way round the globe."""
    for ring in rings:
        lons = np.append(rings[0][0, 0], ring[:, 0])
        ring[:, 0] -= 360 * np.rint((lons[1:] - lons[:-1]) / 360).cumsum()
    return rings


def _edges_near(network: Network, ring: F64) -> I64:
    (west, south), (east, north) = ring.min(axis=0).tolist(), ring.max(axis=0).tolist()
    west, east = (
        (-180, 180) if east - west >= 360 else (math.remainder(x, 360) for x in (west, east))
    )
    return edges_in(network, (west, south, east, north))


def _check_count(roads: int) -> None:
    what = "the number of roads in closed areas"
    checks.at_most(what, roads, limits.MAX_CLOSED_ROADS, "close a smaller area")


def edges_in_areas(
    handle: Handle[Network], circles: Sequence[str], polygons: Sequence[Any]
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
    found, work_left, network = [np.empty((0, 2))], MAX_WORK, handle.value
    for rings in [*map(_circle, circles), *map(_unwrapped, outlines)]:
        edges = _edges_near(network, rings[0])
        _check_count(len(edges) // 4)  # A slanting area fills little of its box.
        work_left -= _EDGE_WORK * len(edges)
        spans, work = clip(handle, edges, outline_of(rings), work_left)
        if (work_left := work_left - work) < 0:
            raise TooLargeError(
                "the closed areas have too many sides across too many roads; simplify them, join "
                "those that overlap, and check that each ring lists its corners in order"
            )
        found.append(spans)
    span, first = merged_spans(*found), network.streets.first_point
    edge = first.searchsorted(span[:, 0].astype(np.int32), "right") - 1
    is_whole = (span[:, 0] == first[edge]) & (span[:, 1] == first[edge + 1] - 1)
    cut = np.unique(edge[~is_whole]).astype(np.int32)
    _check_count(int(is_whole.sum()) + len(cut))
    return edge[is_whole].astype(np.int32), cut, span[~is_whole]
