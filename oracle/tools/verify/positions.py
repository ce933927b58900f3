"""Positions along edges, and snapping by brute force. Functions take arrays or single numbers."""

import math
from typing import Any, NamedTuple

import numpy as np

from oracle._values import Point, RoadPoint
from oracle.graph.geo import E7, HALF_TURN, METRES_PER_UNIT, metres_between
from oracle.graph.model import Network
from oracle.graph.snap import SOUND
from oracle.graph.streets import CLOSED, FERRY, Streets
from oracle.kernels.arrays import F64, I64, gather, owners

NO_JUNCTION = -1

_TIE_M = 0.001
_AT_A_NODE_CM = 10  # Coordinates this close to a node mean the node.
_ROUNDING_M = 0.02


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
    """Return the part of the cost `per_leg[leg]` that lies before a position, rounded down."""
    length_cm = streets.point_offset_cm[streets.first_point[leg // 2 + 1] - 1].astype(np.int64)
    from_tail_cm = along_cm(streets, position)
    driven_cm = np.where(leg % 2, length_cm - from_tail_cm, from_tail_cm)
    return per_leg[leg] * driven_cm // np.maximum(length_cm, 1)


class Scan:
    """Finds the roads near a point by measuring every segment in its band of latitude."""

    def __init__(self, network: Network) -> None:
        self._streets = streets = network.streets
        lat_e7 = streets.lat_e7[streets.point_node]
        self._south_e7 = np.minimum.reduceat(lat_e7, streets.first_point[:-1])
        self._north_e7 = np.maximum.reduceat(lat_e7, streets.first_point[:-1])

    def of_node(self, node_id: int) -> Positions:
        streets = self._streets
        points = np.flatnonzero(streets.point_node == int(streets.node_id.searchsorted(node_id)))
        edges = streets.first_point.searchsorted(points.astype(np.int32), "right") - 1
        return Positions(edges, points.astype(np.float64))

    def around(self, lat: float, lon: float, radius_m: float) -> tuple[Positions, F64]:
        """Return the nearest spot of each segment within the radius, and its distance in metres."""
        streets, band_e7 = self._streets, math.ceil(radius_m / METRES_PER_UNIT) + 1
        south_e7, north_e7 = round(lat * E7) - band_e7, round(lat * E7) + band_e7
        edges = np.flatnonzero((self._south_e7 <= north_e7) & (self._north_e7 >= south_e7))
        edges = edges[streets.flags[edges] & FERRY == 0]
        first, points = gather(streets.first_point, edges)
        edges = edges[owners(first)]
        starts_segment = points + 1 < streets.first_point[edges + 1]
        edges, points = edges[starts_segment], points[starts_segment]

        # A flat map around the point, with each place as a complex number of the map's units.
        a, b = streets.point_node[points], streets.point_node[points + 1]
        a_lat, a_lon = streets.lat_e7[a].astype(np.float64), streets.lon_e7[a].astype(np.float64)
        narrowing = math.cos(math.radians(lat))
        towards = narrowing * wrapped(lon * E7 - a_lon) + 1j * (lat * E7 - a_lat)
        along = narrowing * wrapped(streets.lon_e7[b] - a_lon) + 1j * (streets.lat_e7[b] - a_lat)
        share = np.divide(towards, along, out=np.zeros_like(along), where=along != 0).real
        share = share.clip(0, 1)
        off_m = abs(towards - share * along) * METRES_PER_UNIT

        length_cm = streets.point_offset_cm[points + 1] - streets.point_offset_cm[points]
        at_node = np.minimum(share, 1 - share) * length_cm < _AT_A_NODE_CM
        spots = Positions(edges, points + np.where(at_node, np.rint(share), share))
        return spots.pick(off_m <= radius_m), off_m[off_m <= radius_m]


class Whereabouts:
    """The places to which a point may correctly be snapped. Any of the equally near roads is."""

    def __init__(
        self, network: Network, scan: Scan, point: Point, departing: bool, within_m: float
    ) -> None:
        """Take a node, or coordinates that are known to lie `within_m` of a road."""
        self.point, self._streets, self._scan = point, network.streets, scan
        self._degrees = point.lat or 0.0, point.lon or 0.0
        self.is_shut = self._may_move = False
        if point.node is not None:
            self.nearest = [scan.of_node(point.node)]
            return
        spots, off_m = scan.around(*self._degrees, within_m)
        spots, junctions = spots.pick(off_m <= off_m.min() + _TIE_M), network.junctions
        self.nearest = _apart(spots)
        # Snapping may pass over a road that is closed both ways, or that leads almost nowhere.
        closed = junctions.leg_cost.reshape(-1, 2)[spots.edge] == CLOSED
        self.is_shut = bool(closed.all(axis=1).any())
        is_doubtful = bool((junctions.reach_class[spots.edge, int(departing)] < SOUND).any())
        self._may_move = self.is_shut or is_doubtful

    def headings(self) -> list[tuple[int, float]]:
        """Return each leg that the point may face and its bearing, if it is amid one segment."""
        streets, (edge, position) = self._streets, self.nearest[0].pairs()[0]
        if self._may_move or len(self.nearest) > 1 or position % 1 == 0:
            return []
        lat, lon = lat_lon_e7(streets, np.floor(position) + np.arange(2))
        east = wrapped(lon[1] - lon[0]) * math.cos(math.radians(self._degrees[0]))
        bearing = math.degrees(math.atan2(east, lat[1] - lat[0]))
        legs = [leg for leg in (2 * edge, 2 * edge + 1) if streets.leg_ms[leg] != CLOSED]
        return [(leg, (bearing + 180 * (leg % 2)) % 360) for leg in legs]

    def _at(self, lat: float, lon: float) -> list[Positions]:
        """Return the correct places that lie at the snapped coordinates of a reply."""
        streets, on_road = self._streets, (lat * E7, lon * E7)
        if not self._may_move:
            return [each for each in self.nearest if is_at(streets, each.position[0], *on_road)]
        radius_m = 1.05 * self._off_m(*on_road) + 1  # The flat map is a little off the sphere.
        spots = self._scan.around(*self._degrees, radius_m)[0]
        return _apart(spots.pick(is_at(streets, spots.position, *on_road)))

    def reported_as(self, reported: RoadPoint) -> list[Positions]:
        """Return the places that fit a reply's point and its distance from the road."""
        return [
            place
            for place in self._at(reported.lat, reported.lon)
            if abs(self._off_m(*lat_lon_e7(self._streets, place.position[0])) - reported.snap_m)
            <= _ROUNDING_M
        ]

    def _off_m(self, lat_e7: float, lon_e7: float) -> float:
        if self.point.node is not None:
            return 0.0
        return float(metres_between(self._degrees[0] * E7, self._degrees[1] * E7, lat_e7, lon_e7))


def _apart(spots: Positions) -> list[Positions]:
    return [spots.pick([index]) for index in np.unique(spots.position, return_index=True)[1]]
