"""The roads as someone at a junction sees them.

An *arm* is a road that meets a junction, named by the leg that leads away along it, open or not.
Bearings are degrees clockwise from north, and a *turn* is their difference, positive to the right.
"""

import math
from bisect import bisect_right
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

from oracle.graph.geo import RADIANS_PER_UNIT, wrap
from oracle.graph.model import NO_VERTEX
from oracle.graph.names import Names, Sign, SignReader
from oracle.graph.network import Network
from oracle.graph.snap import coordinates_at
from oracle.graph.streets import CLOSED, RESTRICTED, ROAD_CLASSES

_Bundle = TypeVar("_Bundle", bound=tuple[Any, ...])

_SIGHT_CM = 1_500  # A road's direction is that of its point so far off, past any kink at its mouth.
_REMEMBERED = 16_384
_TRUNK, _SERVICE = ROAD_CLASSES.index("trunk"), ROAD_CLASSES.index("service")


class Arm(NamedTuple):
    leg: int
    bearing: float
    sign: Sign
    road_class: int  # Lower is more important.
    is_private: bool
    leads_out: bool
    leads_in: bool

    @property
    def is_highway(self) -> bool:
        return self.road_class <= _TRUNK and not self.sign.is_link

    @property
    def is_ramp(self) -> bool:
        return self.road_class <= _TRUNK and self.sign.is_link

    @property
    def is_minor(self) -> bool:
        return self.road_class >= _SERVICE or self.is_private

    @property
    def is_one_way(self) -> bool:
        return self.leads_out != self.leads_in


def turn_between(bearing: float, later: float) -> float:
    return (later - bearing + 180) % 360 - 180


def bearing_between(start: tuple[float, float], end: tuple[float, float]) -> float:
    """Both are (lat, lon) in the map's units."""
    east = wrap(end[1] - start[1]) * math.cos(start[0] * RADIANS_PER_UNIT)
    return math.degrees(math.atan2(east, end[0] - start[0])) % 360


def is_same_road(one: Sign, other: Sign) -> bool:
    """Go by the names if both have one, or else by a shared number."""
    if one.name and other.name:
        return one.name.casefold() == other.name.casefold()
    return bool(one.ref) and not set(one.ref.split(", ")).isdisjoint(other.ref.split(", "))


def is_named(sign: Sign) -> bool:
    return bool(sign.name or sign.ref)


def _viewed(bundle: _Bundle) -> _Bundle:
    """Memory views give plain numbers, several times sooner than arrays do."""
    return type(bundle)(*(array.data for array in bundle))


class RoadReader:
    """Roads that are closed for now are still there to be seen, so they count as arms."""

    def __init__(self, network: Network, names: Names) -> None:
        self.streets = _viewed(network.streets)
        self._first_vertex = network.junctions.first_vertex.data
        self._leg_entry = network.junctions.leg_entry.data
        self._graphs = [_viewed(graph) for graph in network.whole_graphs]
        self.sign = SignReader(names).of_edge
        self.arm = lru_cache(_REMEMBERED)(self._arm)
        self.arms_beside = lru_cache(_REMEMBERED)(self._arms_beside)

    def length_cm(self, leg: int) -> int:
        return int(self.streets.point_offset_cm[self.streets.first_point[(leg >> 1) + 1] - 1])

    def bearing(self, start: float, end: float) -> float:
        """Return the direction from one position to another."""
        streets = self.streets
        return bearing_between(coordinates_at(streets, start), coordinates_at(streets, end))

    def bearing_at(self, leg: int, position: float, *, ahead: bool) -> float:
        """Return a leg's direction along the segment ahead of a position, or behind it."""
        first, after = self.streets.first_point[leg >> 1 : (leg >> 1) + 2]
        point = math.floor(position) if ahead != bool(leg & 1) else math.ceil(position) - 1
        point = min(max(point, first), after - 2)
        return (self.bearing(point, point + 1) + 180 * (leg & 1)) % 360

    def _arm(self, leg: int) -> Arm:
        streets, edge, length_cm = self.streets, leg >> 1, self.length_cm(leg)
        first, last = streets.first_point[edge], streets.first_point[edge + 1] - 1
        is_loop = streets.leg_tail[leg] == streets.leg_tail[leg ^ 1]
        sight_cm = min(_SIGHT_CM, length_cm // 4 if is_loop else length_cm)
        offsets, offset_cm = streets.point_offset_cm, length_cm - sight_cm if leg & 1 else sight_cm
        point = bisect_right(offsets, offset_cm, first, last) - 1
        share = (offset_cm - offsets[point]) / max(offsets[point + 1] - offsets[point], 1)
        return Arm(
            leg,
            self.bearing(last if leg & 1 else first, point + share),
            self.sign(edge),
            streets.road_class[edge],
            bool(streets.flags[edge] & RESTRICTED),
            streets.leg_ms[leg] != CLOSED,
            streets.leg_ms[leg ^ 1] != CLOSED,
        )

    def _legs(self, direction: int, start: int, stop: int) -> list[int]:
        graph = self._graphs[direction]
        legs: list[int] = graph.leg[graph.first_out[start] : graph.first_out[stop]].tolist()
        return legs

    def _arms_beside(self, leg: int) -> tuple[Arm, ...]:
        """Return the other arms of the junction that a leg leaves."""
        junction = self.streets.leg_tail[leg]
        copies = self._first_vertex[junction], self._first_vertex[junction + 1]
        legs = {*self._legs(0, *copies), *(other ^ 1 for other in self._legs(1, *copies))}
        return tuple(self.arm(other) for other in sorted(legs - {leg}))

    def allowed_after(self, leg: int) -> list[int]:
        vertex = self._leg_entry[leg]
        return [] if vertex == NO_VERTEX else self._legs(0, vertex, vertex + 1)
