"""Isochrone polygons: outlines round the road samples that are within a cost limit.

The points are triangulated together with *voids*, which are points far from any road. An outline
crosses the middle of each side that joins a reached point to a void or an unreached point. So land
goes with its nearest road, and a river's far bank stays outside if its roads are not reached.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import shapely
from scipy.spatial import Delaunay, KDTree

from oracle.graph.geo import E7
from oracle.kernels.arrays import F64, I64, Bools
from oracle.query.areas.samples import Projection, Samples

OUTSIDE = -1
Shape = Any

_VOID_CELLS = 2.0  # A void is at least this many grid cells from a road.
_NEAR_CELLS = 4
_ROW = 1 << 32  # A cell's number is its column times this, plus its row.
_SAME_POINT_M = 0.1
_STRIP_M = 1.0
_NESTING_M = 0.05  # More than the rounding to 10^-7 degrees can move an outline.


def _cells(xy: F64, size_m: float) -> I64:
    column, row = np.rint(xy / size_m).astype(np.int64).T
    return np.asarray(column * _ROW + row)


def _steps(radius: int) -> I64:
    span = range(-radius, radius + 1)
    return np.array(
        [x * _ROW + y for x, y in product(span, span) if x * x + y * y <= radius**2 + 1]
    )


def _around(cells: I64, radius: int) -> I64:
    return np.unique(np.unique(cells)[:, None] + _steps(radius))


def _voids(cells: I64, roads: F64, cell_m: float) -> F64:
    column, row = np.divmod(cells + _ROW // 2, _ROW)
    centres = cell_m * np.column_stack([column, row - _ROW // 2])
    clear_m = KDTree(roads).query(centres, distance_upper_bound=_VOID_CELLS * cell_m)[0]
    low, high = centres.min(axis=0) - cell_m, centres.max(axis=0) + cell_m
    return np.concatenate([centres[np.isinf(clear_m)], list(product(*zip(low, high, strict=True)))])


def _needed(cell: I64, kind: I64) -> Bools:
    """Keep every point where kinds differ in or beside its cell, and elsewhere one per cell."""
    cells, first, index = np.unique(cell, return_index=True, return_inverse=True)
    own = kind[first]
    is_mixed = np.bincount(index, kind != own[index]) > 0
    is_border = is_mixed.copy()
    for step in _steps(1):
        other = np.minimum(cells.searchsorted(cells + step), len(cells) - 1)
        is_empty = cells[other] != cells + step
        is_border |= ~is_empty & (is_mixed[other] | (own[other] != own))
    needed: Bools = is_border[index]
    needed[first] = True
    return needed


class Triangulated:
    """The triangles, from which the outlines of every band are read."""

    def __init__(self, samples: Samples, limits: list[int], split: bool, cell_m: float) -> None:
        self._samples = samples
        cell = _cells(samples.xy, cell_m)
        near = _around(cell[samples.cost <= limits[-1]], _NEAR_CELLS)
        # Where roads meet, the cheapest of their points stands for all.
        kept = np.flatnonzero(np.isin(cell, near))
        kept = kept[samples.cost[kept].argsort(kind="stable")]
        kept = kept[np.unique(_cells(samples.xy[kept], _SAME_POINT_M), return_index=True)[1]]
        voids = _voids(near, samples.xy[kept], cell_m)
        band = np.searchsorted(limits, samples.cost[kept])
        owner = np.where(band < len(limits), samples.facility[kept] * split, 0)
        kept = kept[_needed(cell[kept], owner * (len(limits) + 1) + band)]

        self._xy = np.concatenate([samples.xy[kept], voids])
        self._cost = np.append(samples.cost[kept], np.full(len(voids), np.inf))
        self._facility = np.append(samples.facility[kept], np.zeros(len(voids), np.int64))
        self._triangles = Delaunay(self._xy).simplices

    def _borders(self, owner: I64) -> tuple[I64, F64]:
        """Return the pieces of all outlines, each with the owner that it bounds."""
        of_corner = owner[self._triangles]
        is_mixed = (of_corner != of_corner[:, :1]).any(axis=1)
        of_corner, corner = of_corner[is_mixed], self._xy[self._triangles[is_mixed]]
        # Side i runs from corner i to the next.
        middle = (corner + np.roll(corner, -1, axis=1)) / 2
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

    def outlines(self, limit: int, split: bool) -> dict[int, Shape]:
        """Return the area of each facility, or else the whole band as that of facility 0."""
        owner, pieces = self._borders(
            np.where(self._cost <= limit, self._facility * split, OUTSIDE)
        )
        return {
            each: shapely.build_area(shapely.line_merge(lines))
            for each, lines in _grouped(owner, pieces)
        }

    def strays(self, limit: int, whole: Shape) -> tuple[I64, F64]:
        """Return the pieces of reached road that an outline cuts, as under an unreached bridge."""
        xy, cost, facility, has_next = self._samples
        start = np.flatnonzero(has_next & (np.maximum(cost, np.roll(cost, -1)) <= limit))
        pieces = np.stack([xy[start], xy[start + 1]], axis=1)
        shapely.prepare(whole)
        is_stray = ~shapely.contains_properly(whole, shapely.linestrings(pieces))
        return facility[start[is_stray]], pieces[is_stray]


def _grouped(owner: I64, pieces: F64) -> Iterator[tuple[int, Shape]]:
    order = np.flatnonzero(owner != OUTSIDE)
    order = order[owner[order].argsort(kind="stable")]
    owners, index = np.unique(owner[order], return_inverse=True)
    if len(owners):
        lines = shapely.multilinestrings(shapely.linestrings(pieces[order]), indices=index)
        yield from zip(owners.tolist(), lines, strict=True)


def _widened(shape: Shape, width_m: float) -> Shape:
    return shapely.buffer(shape, width_m, cap_style="square", join_style="mitre", mitre_limit=2)


def _completed(
    outlines: dict[int, Shape], strays: tuple[I64, F64], smaller: dict[int, Shape]
) -> dict[int, Shape]:
    """Add a strip round each stray piece of road, and include the next smaller band."""
    parts = {owner: [shapely.make_valid(shape)] for owner, shape in outlines.items()}
    for owner, lines in _grouped(*strays):
        parts.setdefault(owner, []).append(_widened(shapely.line_merge(lines), _STRIP_M))
    for owner, shape in smaller.items():
        parts.setdefault(owner, []).append(_widened(shape, _NESTING_M))
    return {owner: shapely.union_all(each) for owner, each in sorted(parts.items())}


def bands(
    samples: Samples, limits: list[int], split: bool, cell_m: float
) -> Iterator[tuple[Shape, dict[int, Shape]]]:
    """Yield the whole area within each of the ascending limits, and each facility's if `split`."""
    mesh = Triangulated(samples, limits, split, cell_m)
    whole: dict[int, Shape] = {}
    own: dict[int, Shape] = {}
    for limit in limits:
        outline = mesh.outlines(limit, False)
        facility, pieces = mesh.strays(limit, outline.get(0, shapely.Polygon()))
        whole = _completed(outline, (np.zeros_like(facility), pieces), whole)
        if split:
            own = _completed(mesh.outlines(limit, True), (facility, pieces), own)
        yield whole.get(0, shapely.Polygon()), own


def coordinates_of(shape: Shape, projection: Projection) -> list[Any]:
    """Return those of a GeoJSON MultiPolygon, cut at the antimeridian."""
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
    parts = shapely.get_parts(shapely.orient_polygons(shapely.set_precision(shape, 1 / E7)))
    return [
        [shapely.get_coordinates(ring).round(7).tolist() for ring in shapely.get_rings(part)]
        for part in parts
        if part.area
    ]
