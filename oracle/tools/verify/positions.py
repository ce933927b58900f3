"""Positions along edges, and what lies before them. Functions take arrays or single numbers."""

from typing import Any, NamedTuple

import numpy as np

from oracle.graph.geo import HALF_TURN
from oracle.graph.streets import Streets
from oracle.kernels.arrays import F64, I64

NO_JUNCTION = -1


class Positions(NamedTuple):
    """Spots on the streets, such as the two sides of a barrier or a facility's entrances."""

    edge: I64
    position: F64  # A point's index plus the share of the segment that follows it.

    def pick(self, chosen: Any) -> "Positions":
        return Positions(self.edge[chosen], self.position[chosen])

    def pairs(self) -> list[tuple[int, float]]:
        return list(zip(self.edge.tolist(), self.position.tolist(), strict=True))


def wrapped(lon_e7: Any) -> Any:
    return lon_e7 - 2 * HALF_TURN * np.rint(lon_e7 / (2 * HALF_TURN))


def _around(position: Any) -> tuple[Any, Any, Any]:
    """Return the points before and after a position, and its share of the way between them."""
    before = np.floor(position).astype(np.int64)
    return before, np.ceil(position).astype(np.int64), position - before


def lat_lon_e7(streets: Streets, position: Any) -> tuple[Any, Any]:
    before, after, share = _around(position)
    a, b = streets.point_node[before], streets.point_node[after]
    lat, lon = streets.lat_e7[a].astype(np.float64), streets.lon_e7[a].astype(np.float64)
    east = wrapped(streets.lon_e7[b] - lon)
    return lat + share * (streets.lat_e7[b] - lat), wrapped(lon + share * east)


def is_at(streets: Streets, position: Any, lat_e7: float, lon_e7: float) -> Any:
    """Tell whether a position has the coordinates that a reply gave, which are rounded."""
    lat, lon = lat_lon_e7(streets, position)
    return (abs(lat - lat_e7) <= 1) & (abs(wrapped(lon - lon_e7)) <= 1)


def junction_of(streets: Streets, edge: Any, position: Any) -> Any:
    at_tail = position == streets.first_point[edge]
    at_head = position == streets.first_point[edge + 1] - 1
    return np.where(at_tail | at_head, streets.leg_tail[2 * edge + at_head], NO_JUNCTION)


def along_cm(streets: Streets, position: Any) -> Any:
    before, after, share = _around(position)
    start_cm, stop_cm = streets.point_offset_cm[before], streets.point_offset_cm[after]
    return np.floor(start_cm + share * (stop_cm - start_cm) + 0.5).astype(np.int64)


def spent(streets: Streets, per_leg: Any, leg: Any, position: Any) -> Any:
    """Return how much of a leg's entry in `per_leg` is used up at a position, rounded down."""
    length_cm = streets.point_offset_cm[streets.first_point[leg // 2 + 1] - 1].astype(np.int64)
    from_tail_cm = along_cm(streets, position)
    driven_cm = np.where(leg % 2, length_cm - from_tail_cm, from_tail_cm)
    return per_leg[leg] * driven_cm // np.maximum(length_cm, 1)
