"""Lines as GeoJSON or encoded polylines, and great-circle distances. Positions are (lon, lat)."""

from collections.abc import Sequence

import numpy as np
import polyline
from numpy.typing import ArrayLike, NDArray

from oracle._for_app import E7, metres_between

Line = Sequence[Sequence[float]]

_PIXELS = 1_000  # A simplified line is true to a pixel when it is drawn this large.


def encoded(line: Line, form: str) -> object:
    if form == "geojson":
        return {"type": "LineString", "coordinates": line}
    return polyline.encode(line, 6 if form == "polyline6" else 5, geojson=True)


def metres_apart(starts: ArrayLike, ends: ArrayLike) -> NDArray[np.float64]:
    start, end = np.asarray(starts) * E7, np.asarray(ends) * E7
    return np.asarray(metres_between(start[..., 1], start[..., 0], end[..., 1], end[..., 0]))


def simplified(line: Line, kept: Sequence[int]) -> Line:
    """Simplify by Douglas-Peucker, keeping the points at the indexes `kept`, with both ends."""
    lon, lat = np.transpose(line)
    flat = np.unwrap(lon, period=360) * np.cos(np.radians(lat[0])) + 1j * lat
    tolerance = max(np.ptp(flat.real), np.ptp(flat.imag)) / _PIXELS
    indexes, chosen = np.arange(len(line)), np.unique(kept)
    while True:  # Each round splits every span at once.
        span = np.minimum(chosen.searchsorted(indexes, "right"), len(chosen) - 1) - 1
        start = flat[chosen[span]]
        along, toward = flat[chosen[span + 1]] - start, flat - start
        share = (toward * along.conj()).real / np.maximum(np.abs(along) ** 2, 1e-30)
        off = np.abs(toward - share.clip(0, 1) * along)
        is_split = (off == np.maximum.reduceat(off, chosen[:-1])[span]) & (off > tolerance)
        is_split[chosen] = False
        if not is_split.any():
            return [line[index] for index in chosen.tolist()]
        chosen = np.union1d(chosen, indexes[is_split])
