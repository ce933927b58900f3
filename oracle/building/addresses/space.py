"""Positions as points in space, where nearness needs no care for the poles or longitude 180."""

from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from oracle.building.osm.extract import BLOCK
from oracle.graph.geo import EARTH_RADIUS_M, RADIANS_PER_UNIT
from oracle.kernels.arrays import F64, I32, I64, Ints

_APART_M = 1e8  # Along a fourth axis, this keeps points of different groups from being near.
_CELLS_PER_GAP = 3


def in_space(lat_e7: Any, lon_e7: Any) -> F64:
    lat, lon = lat_e7 * RADIANS_PER_UNIT, lon_e7 * RADIANS_PER_UNIT
    axes = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    return EARTH_RADIUS_M * np.column_stack(axes)


def on_earth(xyz: F64) -> tuple[I32, I32]:
    x, y, z = xyz.T
    lat, lon = np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)
    lat_e7, lon_e7 = (np.rint(each / RADIANS_PER_UNIT).astype(np.int32) for each in (lat, lon))
    return lat_e7, lon_e7


def lengths(xyz: F64) -> F64:
    return np.asarray(np.sqrt(np.einsum("...i,...i", xyz, xyz)))


def grouped(xyz: F64, group: Ints) -> F64:
    return np.column_stack([xyz, group * _APART_M])


def tree_of(points: F64) -> Any:
    return cKDTree(points, balanced_tree=False, compact_nodes=False)


def distinct_rows(*columns: Any) -> tuple[I64, I32]:
    """Return the first row of each distinct combination, in sorted order, and each row's own."""
    order = np.lexsort(columns[::-1])
    is_new = np.arange(len(order)) == 0
    for column in columns:
        ordered = column[order]
        is_new[1:] |= ordered[1:] != ordered[:-1]
    number = np.empty(len(order), np.int32)
    number[order] = np.cumsum(is_new) - 1
    return order[is_new], number


def least_of_each(group: Ints, *values: Any) -> I64:
    """Return the row with the least values in each group that has rows, in order of group."""
    order = np.lexsort((*values[::-1], group))
    return order[np.diff(group[order], prepend=-1) != 0]


def components(count: int, one: Ints, other: Ints) -> I32:
    links = coo_array((np.ones(len(one), np.bool_), (one, other)), shape=(count, count))
    return np.asarray(connected_components(links, directed=False)[1], np.int32)


def whole_groups(group: Ints) -> list[I64]:
    """Cut the rows into blocks of about BLOCK, none of which parts a group."""
    order = np.argsort(group, kind="stable")
    ordered = group[order]
    cuts = np.unique(ordered.searchsorted(ordered[BLOCK::BLOCK]))
    return [rows for rows in np.split(order, cuts) if len(rows)]


def clusters(group: Ints, lat_e7: I32, lon_e7: I32, gap_m: float) -> I32:
    """Number the sets of lines, within each group, whose ends are linked by gaps of about `gap_m`.

    The coordinates have a row for each line, and a column for each of its ends.
    """
    cluster, count, ends = np.empty(len(group), np.int32), 0, lat_e7.shape[1]
    for rows in whole_groups(group):
        xyz = in_space(lat_e7[rows].ravel(), lon_e7[rows].ravel())
        own = group[rows].repeat(ends)
        # One point stands for each small cell, so that a dense spot does not give a pair for all.
        first, cell = distinct_rows(own, *(xyz // (gap_m / _CELLS_PER_GAP)).T)
        near = tree_of(grouped(xyz[first], own[first])).query_pairs(gap_m, output_type="ndarray")
        tail, head = cell[::ends], cell[ends - 1 :: ends]
        found = components(len(first), np.append(near[:, 0], tail), np.append(near[:, 1], head))
        cluster[rows] = count + found[tail]
        count += int(found.max()) + 1
    return cluster


def centres(group: Ints, xyz: F64, count: int) -> F64:
    sums = np.column_stack([np.bincount(group, axis, count) for axis in xyz.T])
    return np.asarray(sums / np.maximum(np.bincount(group, minlength=count), 1)[:, None])


def radii(group: Ints, xyz: F64, centre: F64) -> F64:
    radius_m = np.zeros(len(centre))
    np.maximum.at(radius_m, group, lengths(xyz - centre[group]))
    return radius_m
