"""Isochrone polygons: outlines round the road samples that are within a cost limit.

An outline crosses each side of the mesh that joins a reached point to a void or an unreached point:
along a road where the cost runs out, and elsewhere in the middle. So land goes with its nearest
road, and a river's far bank stays outside if its roads are not reached.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely

from oracle import _stopping
from oracle.graph.geo import E7
from oracle.kernels.arrays import F64, I64, Bools
from oracle.query.areas.mesh import Triangulation
from oracle.query.areas.samples import Projection, Samples

OUTSIDE = -1
Shape = Any
Drawn = dict[int | None, tuple[list[Any], float]]  # coordinates and area, by facility or None

_BEYOND_M = 1.0  # An outline crosses a road this far past the last point that is reached.
_STRIP_M = 1.0
_NESTING_M = 0.05  # More than the rounding to 10^-7 degrees can move an outline.
_PIECES_AT_ONCE = 20_000


class Band:
    """What lies within one cost limit."""

    def __init__(self, samples: Samples, mesh: Triangulation, limit: int) -> None:
        self._samples, self._mesh, self._limit = samples, mesh, limit
        is_reached = samples.cost <= limit
        start = np.flatnonzero(samples.has_next)
        self._whole_pieces = start[is_reached[start] & is_reached[start + 1]]
        # The pieces of road on which the cost runs out, from their reached end to the other.
        is_in = np.append(mesh.cost <= limit, False)[mesh.point_of_sample]
        start = start[is_in[start] != is_in[start + 1]]
        self._near, self._far = start + is_in[start + 1], start + is_in[start]
        near_cost, far_cost = samples.cost[self._near], samples.cost[self._far]
        self._share, ends = np.zeros(len(start)), is_reached[self._near]
        self._share[ends] = (limit - near_cost[ends]) / (far_cost[ends] - near_cost[ends])

    def _crossings(self, triangles: I64) -> F64:
        """Return where an outline would cross each side. Side i runs from corner i to the next."""
        xy, (near, far) = self._mesh.xy, self._mesh.point_of_sample[[self._near, self._far]]
        following = np.roll(triangles, -1, axis=1)
        crossings = (xy[triangles] + xy[following]) / 2
        if len(near):
            along = xy[far] - xy[near]
            # Stopping short of the far end keeps an outline from touching itself there.
            share = np.minimum(self._share + _BEYOND_M / np.hypot(*along.T), 0.99)
            roads = np.minimum(near, far) * len(xy) + np.maximum(near, far)
            order = np.lexsort((-share, roads))
            sides = np.minimum(triangles, following) * len(xy) + np.maximum(triangles, following)
            road = order[np.minimum(roads[order].searchsorted(sides), len(order) - 1)]
            is_road = roads[road] == sides
            crossings[is_road] = (xy[near] + share[:, None] * along)[road[is_road]]
        return np.asarray(crossings)

    def _mixed(self, split: bool) -> tuple[I64, I64]:
        """Return the triangles that an outline crosses, and the owners of their corners."""
        mesh = self._mesh
        owner = np.where(mesh.cost <= self._limit, mesh.facility * split, OUTSIDE)[mesh.triangles]
        is_mixed = (owner != owner[:, :1]).any(axis=1)
        return mesh.triangles[is_mixed], owner[is_mixed]

    def corner_count(self, split: bool) -> int:
        """Count the corners of `outlines`, without drawing them."""
        owner = self._mixed(split)[1]
        return int(((owner != np.roll(owner, -1, axis=1)) & (owner != OUTSIDE)).sum())

    def _borders(self, split: bool) -> tuple[I64, F64]:
        """Return the pieces of all outlines, each with the owner that it bounds."""
        triangles, of_corner = self._mixed(split)
        middle = self._crossings(triangles)
        is_crossed = of_corner != np.roll(of_corner, -1, axis=1)
        # Three owners meet at the triangle's centre or, if one is OUTSIDE, on the band's outline.
        is_out = of_corner == OUTSIDE
        pull = np.where(is_out.any(axis=1)[:, None], is_out | np.roll(is_out, -1, axis=1), True)
        meeting = (middle * pull[..., None]).sum(axis=1) / pull.sum(axis=1)[:, None]

        three = is_crossed.all(axis=1)
        across = middle[~three][is_crossed[~three]].reshape(-1, 2, 2)
        spokes = np.stack(np.broadcast_arrays(middle[three], meeting[three, None]), axis=2)
        two, spokes = of_corner[~three], spokes.reshape(-1, 2, 2)
        sides = two.min(axis=1), two.max(axis=1), of_corner[three], np.roll(of_corner[three], -1, 1)
        return np.concatenate(sides, axis=None), np.concatenate([across, across, spokes, spokes])

    def outlines(self, split: bool) -> dict[int, Shape]:
        """Return the area of each facility, or else the whole band as that of facility 0."""
        return {
            each: shapely.build_area(shapely.line_merge(lines))
            for each, lines in _grouped(*self._borders(split))
        }

    def strays(self, whole: Shape, is_held: Bools) -> tuple[I64, F64]:
        """Return the pieces of reached road that an outline cuts, as under an unreached bridge.

        `is_held` marks the samples whose piece a smaller band holds, and gains this band's.
        """
        xy, is_cut = self._samples.xy, self._share > 0
        start = fresh = self._whole_pieces[~is_held[self._whole_pieces]]
        near, far, share = self._near[is_cut], self._far[is_cut], self._share[is_cut, None]
        ends = np.concatenate([xy[start + 1], xy[near] + share * (xy[far] - xy[near])])
        start = np.append(start, near)
        pieces, is_stray = np.stack([xy[start], ends], axis=1), np.zeros(len(start), bool)
        shapely.prepare(whole)
        for first in range(0, len(pieces), _PIECES_AT_ONCE):
            _stopping.check()
            some = slice(first, first + _PIECES_AT_ONCE)
            is_stray[some] = ~shapely.contains_properly(whole, shapely.linestrings(pieces[some]))
        is_held[fresh] = ~is_stray[: len(fresh)]
        return self._samples.facility[start[is_stray]], pieces[is_stray]


def _grouped(owner: I64, pieces: F64) -> Iterator[tuple[int, Shape]]:
    order = np.flatnonzero(owner != OUTSIDE)
    order = order[owner[order].argsort(kind="stable")]
    owners, index = np.unique(owner[order], return_inverse=True)
    if len(owners):
        lines = shapely.multilinestrings(shapely.linestrings(pieces[order]), indices=index)
        yield from zip(owners.tolist(), lines, strict=True)


def _widened(shape: Shape, width_m: float) -> Shape:
    return shapely.buffer(shape, width_m, cap_style="square", join_style="mitre", mitre_limit=2)


def _completed(outlines: dict[int, Shape], strays: tuple[I64, F64]) -> dict[int, Shape]:
    """Add a strip round each stray piece of road."""
    parts = {owner: [shapely.make_valid(shape)] for owner, shape in outlines.items()}
    for owner, lines in _grouped(*strays):
        _stopping.check()
        parts.setdefault(owner, []).append(_widened(shapely.line_merge(lines), _STRIP_M))
    return {owner: shapely.union_all(each) for owner, each in sorted(parts.items())}


def draw(
    samples: Samples, bands: list[Band], split: bool, projection: Projection
) -> Iterator[Drawn]:
    """Yield the whole area of each of the ascending bands, and each facility's if `split`."""
    smaller: dict[int | None, tuple[Shape, Shape]] = {}  # in metres, and in degrees
    is_held = np.zeros(len(samples.cost), bool)
    for band in bands:
        outline = band.outlines(False)
        facility, pieces = band.strays(outline.get(0, shapely.Polygon()), is_held)
        whole = _completed(outline, (np.zeros_like(facility), pieces)).get(0, shapely.Polygon())
        own = _completed(band.outlines(True), (facility, pieces)) if split else {}
        for owner, shape in [(None, whole), *own.items()]:
            _stopping.check()
            smaller[owner] = _nested(shape, smaller.get(owner), projection)
        yield {at: (_coordinates(shown), each.area) for at, (each, shown) in smaller.items()}


def _nested(
    shape: Shape, smaller: tuple[Shape, Shape] | None, projection: Projection
) -> tuple[Shape, Shape]:
    """Take in any sliver by which a strip or the rounding lets the smaller band stick out."""
    shown = _in_degrees(shape, projection)
    if smaller is None or smaller[1].is_empty or shapely.covers(shown, smaller[1]):
        return shape, shown
    shape = shapely.union(shape, _widened(smaller[0], _NESTING_M))
    return shape, _in_degrees(shape, projection)


def _in_degrees(shape: Shape, projection: Projection) -> Shape:
    """Round a shape to 10^-7 degrees, and cut it at the antimeridian."""
    origin = np.array([projection.lon_e7, projection.lat_e7])
    shape = shapely.transform(shape, lambda xy: (xy / projection.metres_per_unit + origin) / E7)
    shape = shapely.make_valid(shape, method="structure", keep_collapsed=False)
    if shape.bounds[0] < -180 or shape.bounds[2] > 180:
        turns = (
            shapely.transform(shape, lambda xy, by=by: np.add(xy, (by, 0))) for by in (-360, 0, 360)
        )
        shape = shapely.union_all(
            shapely.intersection(list(turns), shapely.box(-180, -90, 180, 90))
        )
    return shapely.set_precision(shape, 1 / E7)


def _coordinates(shape: Shape) -> list[Any]:
    """Return those of a GeoJSON MultiPolygon."""
    parts = shapely.get_parts(shapely.orient_polygons(shape))
    return [
        [shapely.get_coordinates(ring).round(7).tolist() for ring in shapely.get_rings(part)]
        for part in parts
        if part.area
    ]
