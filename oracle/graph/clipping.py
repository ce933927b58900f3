"""The parts of roads that lie in a polygon, with a count of the work that finding them takes.

A point is in a ring if a line due east crosses the ring an odd number of times, so a ring may cross
itself. It is in the polygon if it is in the first ring and in no other, or on a side.
"""

from typing import NamedTuple

import numpy as np

from oracle.graph.geo import E7
from oracle.graph.model import Network
from oracle.graph.streets import Streets
from oracle.kernels.arrays import F64, I32, I64, offsets, owners
from oracle.kernels.handles import Handle
from oracle.kernels.jit import helper, kernel, wide

_MOST_BANDS = 256
_MOST_ENTRIES = 100_000
# The unit of work is one side against one segment or point. Other steps cost this many units.
_SEGMENT_WORK, _ENTRY_WORK, _SPAN_WORK = 8, 16, 100


class Outline(NamedTuple):
    """A polygon's sides, listed under each band of latitude that they touch, ring by ring."""

    first: I32  # band count + 1 entries
    side: F64  # rows of lon and lat at one end, then at the other
    ring: I32  # per row; 0 is the outer ring
    south: float
    bands_per_degree: float
    middle_lon: float


def outline_of(rings: list[F64]) -> Outline:
    """Take rings of (lon, lat) rows, whose longitudes do not jump at the 180th meridian."""
    corners, first = np.concatenate(rings), offsets(np.array([len(ring) for ring in rings]))
    following = np.arange(1, len(corners) + 1)
    following[first[1:] - 1] = first[:-1]
    sides = np.hstack([corners, corners[following]])
    lats = np.sort(sides[:, 1::2], axis=1)
    south, height = lats.min(), max(np.ptp(lats), 1e-9)
    # A tall side is listed under many bands, so a jagged polygon gets fewer of them.
    count = int(min(_MOST_BANDS, _MOST_ENTRIES / max(np.ptp(lats, axis=1).sum() / height, 1)))
    per_degree = max(count, 1) / height
    low, high = ((lats - south) * per_degree).astype(np.int64).T
    first_entry = offsets(high - low + 1)
    side = owners(first_entry)
    band = low[side] + np.arange(len(side)) - first_entry[side]
    side = side[band.astype(np.int16).argsort(kind="stable")]
    middle = float(corners[:, 0].min() + corners[:, 0].max()) / 2
    listed = offsets(np.bincount(band)), sides[side], owners(first)[side]
    return Outline(*listed, float(south), float(per_degree), middle)


@helper
def _rows(outline: Outline, south: float, north: float) -> tuple[int, int]:
    """Return the range of rows that has every side between two latitudes."""
    count = len(outline.first) - 1
    low = np.floor((south - outline.south) * outline.bands_per_degree)
    high = np.floor((north - outline.south) * outline.bands_per_degree) + 1
    start, stop = int(min(max(low, 0), count)), int(min(max(high, 0), count))
    return wide(outline.first[start]), wide(outline.first[stop])


@helper
def _holds(outline: Outline, lon: float, lat: float) -> tuple[bool, int]:
    """Tell whether a point is in the polygon, and how much work that took."""
    (start, stop), side = _rows(outline, lat, lat), outline.side
    is_in = is_odd = False
    for row in range(start, stop):
        x, y = side[row, 0] - lon, side[row, 1] - lat
        to_x, to_y = side[row, 2] - lon, side[row, 3] - lat
        turn = x * to_y - y * to_x
        if turn == 0 and x * to_x + y * to_y <= 0:
            return True, stop - start
        is_odd ^= ((y > 0) != (to_y > 0)) & ((turn > 0) == (to_y > 0))
        if row + 1 == stop or outline.ring[row + 1] != outline.ring[row]:
            is_in, is_odd = is_odd if outline.ring[row] == 0 else is_in and not is_odd, False
    return is_in, stop - start


@helper
def _cuts(
    outline: Outline, line: tuple[float, float, float, float], shares: F64
) -> tuple[int, int]:
    """List 0, the shares of a line at which sides cross it, and 1. Return the count and work."""
    (lon, lat, east, north), side, count = line, outline.side, 1
    start, stop = _rows(outline, min(lat, lat + north), max(lat, lat + north))
    shares[0], work = 0.0, stop - start
    for row in range(start, stop):
        x, y = side[row, 0] - lon, side[row, 1] - lat
        to_x, to_y = side[row, 2] - lon, side[row, 3] - lat
        left, to_left = east * y - north * x, east * to_y - north * to_x
        turn, to_turn = x * to_y - y * to_x, x * to_y - y * to_x + left - to_left
        if (left * to_left <= 0) & (turn * to_turn < 0):
            share, at = turn / (turn - to_turn), count
            while shares[at - 1] > share:
                shares[at] = shares[at - 1]
                at -= 1
            shares[at] = share
            work += count - at + _SEGMENT_WORK
            count += 1
    shares[count] = 1.0
    return count + 1, work


@helper
def _line(streets: Streets, point: int, middle_lon: float) -> tuple[float, float, float, float]:
    """Return a segment's start, within half a turn of a longitude, and its step east and north."""
    one, other = streets.point_node[point], streets.point_node[point + 1]
    lon, lat = streets.lon_e7[one] / E7, streets.lat_e7[one] / E7
    east, north = streets.lon_e7[other] / E7 - lon, streets.lat_e7[other] / E7 - lat
    lon -= 360 * np.rint((lon - middle_lon) / 360)
    return lon, lat, east - 360 * np.rint(east / 360), north


@kernel
def clip(network: Handle[Network], edges: I64, outline: Outline, most_work: int) -> tuple[F64, int]:
    """Return the pairs of positions between which some edges are inside, and the work done.

    The pairs are incomplete if that is more than `most_work`.
    """
    streets, work, count = network.value.streets, _ENTRY_WORK * len(outline.side), 0
    shares, spans = np.empty(len(outline.side) + 2), np.empty((64, 2))
    for edge in edges:
        for point in range(streets.first_point[edge], streets.first_point[edge + 1] - 1):
            lon, lat, east, north = line = _line(streets, point, outline.middle_lon)
            cut_count, more = _cuts(outline, line, shares)
            work += more + _SEGMENT_WORK
            for cut in range(cut_count - 1):
                if work > most_work:
                    return spans[:count], work
                if shares[cut] == shares[cut + 1]:
                    continue
                middle = (shares[cut] + shares[cut + 1]) / 2
                is_in, more = _holds(outline, lon + middle * east, lat + middle * north)
                work += more
                if not is_in:
                    continue
                if count == 0 or spans[count - 1, 1] != point + shares[cut]:
                    if count == len(spans):
                        spans = np.concatenate((spans, spans))
                    spans[count, 0] = point + shares[cut]
                    count, work = count + 1, work + _SPAN_WORK
                spans[count - 1, 1] = point + shares[cut + 1]
    return spans[:count], work
