"""A Delaunay triangulation of the road samples and of *voids*, which are points far from any road.

The triangles round a reached point do not depend on the cost limits, so a band has one outline
whatever other bands are asked for. No circle wider than `_EMPTY_CELLS` is without a road or a void,
so a small tile can be triangulated by itself, which keeps the memory low.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial import Delaunay, KDTree

from oracle import _stopping
from oracle.kernels.arrays import F64, I64
from oracle.query.areas.samples import Samples

_VOID_CELLS = 2.0  # A void is the centre of a grid cell, at least this many cells from a road.
_EMPTY_CELLS = 2.75  # A radius: that, and half the diagonal of a cell.
_NEAR_CELLS = 7  # No triangle with a reached corner has a circle that goes further.
SIGHT_CELLS = 10  # Roads further than this from every reached one change no outline.
_TILE_CELLS = 64
_ROW = 1 << 32  # A cell's number is its column times this, plus its row.
_SAME_POINT_M = 0.1
_JITTER_M = 0.02


class Triangulation(NamedTuple):
    """The points, and those triangles that an outline crosses."""

    xy: F64
    cost: F64
    facility: I64
    triangles: I64  # three ascending indexes of points
    point_of_sample: I64  # -1 for a sample that is far from what is reached


def _cells(xy: F64, size_m: float) -> I64:
    column, row = np.rint(xy / size_m).astype(np.int64).T
    return np.asarray(column * _ROW + row)


def _centres(cells: I64, size_m: float) -> F64:
    column, row = np.divmod(cells + _ROW // 2, _ROW)
    return np.asarray(size_m * np.column_stack([column, row - _ROW // 2]))


def _around(cells: I64, radius: int) -> I64:
    for unit in (1, _ROW):
        cells = np.unique(np.unique(cells)[:, None] + unit * np.arange(-radius, radius + 1))
    return cells


def _jitter(xy: F64) -> F64:
    """Return a tiny shift that depends only on the position.

    Four points on one circle, as on any grid, could be triangulated in either of two ways.
    """
    mixed = _cells(xy, _SAME_POINT_M).view(np.uint64)
    for _ in range(3):
        mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0x9E3779B97F4A7C15)
    return _JITTER_M * (mixed.view(np.uint32).reshape(-1, 2) / 2**32 - 0.5)


def _circles(corners: F64) -> tuple[F64, F64]:
    """Return the centre and the radius of the circle through each triangle's corners."""
    a, b, c = (corners[..., 0] + 1j * corners[..., 1]).T
    b, c = b - a, c - a
    with np.errstate(divide="ignore", invalid="ignore"):
        offset = (abs(b) ** 2 * c - abs(c) ** 2 * b) / (2j * (b.conj() * c).imag)
    return np.column_stack([(a + offset).real, (a + offset).imag]), abs(offset)


def _mixed_triangles(xy: F64, kind: I64, cell_m: float) -> Iterator[I64]:
    """Yield the triangles whose corners differ in kind, in the tile of their circle's centre."""
    tile_m, radius_m, tree = _TILE_CELLS * cell_m, _EMPTY_CELLS * cell_m, KDTree(xy)
    shifts = product((-radius_m, radius_m), repeat=2)
    tiles = np.unique([_cells(xy + shift, tile_m) for shift in shifts])
    for tile, middle in zip(tiles, _centres(tiles, tile_m), strict=True):
        _stopping.check()
        found = tree.query_ball_point(middle, tile_m / 2 + radius_m, p=np.inf)
        points = np.array(found, np.int64)
        if len(points) >= 3 and np.ptp(kind[points]):
            triangles = np.sort(points[Delaunay(xy[points] - middle).simplices])
            triangles = triangles[np.ptp(kind[triangles], axis=1) > 0]
            centre, radius = _circles(xy[triangles])
            is_small = radius <= radius_m
            yield triangles[is_small][_cells(centre[is_small], tile_m) == tile]


def triangulate(samples: Samples, limits: list[int], split: bool, cell_m: float) -> Triangulation:
    cell = _cells(samples.xy, cell_m)
    near = _around(cell[samples.cost <= limits[-1]], _NEAR_CELLS)
    centres = _centres(near, cell_m)
    clear_m = KDTree(samples.xy).query(centres, distance_upper_bound=_VOID_CELLS * cell_m)[0]
    voids = centres[np.isinf(clear_m)]

    # Where roads meet, the cheapest of their samples stands for all.
    used = np.flatnonzero(np.isin(cell, near))
    used = used[samples.cost[used].argsort(kind="stable")]
    spots = _cells(samples.xy[used], _SAME_POINT_M)
    _, first, point = np.unique(spots, return_index=True, return_inverse=True)
    kept, point_of_sample = used[first], np.full(len(cell), -1)
    point_of_sample[used] = point

    xy = np.concatenate([samples.xy[kept].round(3), voids])
    xy += _jitter(xy)
    cost = np.append(samples.cost[kept], np.full(len(voids), np.inf))
    facility = np.append(samples.facility[kept], np.zeros(len(voids), np.int64))
    band = np.searchsorted(limits, cost)
    kind = np.where(band < len(limits), facility * split, 0) * (len(limits) + 1) + band
    triangles = np.concatenate([np.empty((0, 3), np.int64), *_mixed_triangles(xy, kind, cell_m)])
    return Triangulation(xy, cost, facility, triangles, point_of_sample)
