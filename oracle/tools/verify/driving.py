"""Checks a reply's route by following its line along the arcs of the graph.

Roads can coincide, so every arc that fits the line is tried.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from oracle._values import Route
from oracle.graph.geo import E7
from oracle.graph.model import NO_LEG, NO_VERTEX
from oracle.graph.streets import CLOSED, NAMELESS_NODE
from oracle.kernels.arrays import I32
from oracle.store.layout import Stored
from oracle.tools.verify.costs import TrueCosts, legs_between, u_turn_price
from oracle.tools.verify.positions import (
    NO_JUNCTION,
    Positions,
    along_cm,
    is_at,
    junction_of,
    spent,
)

_SETTING_OUT, _UNDER_WAY, _ARRIVING = range(3)  # Closed legs may come only first and last.


class _Progress(NamedTuple):
    """How many of the route's positions, nodes and ways lie behind, and what they have cost."""

    positions: int
    nodes: int
    ways: int = 0
    leg: int = NO_LEG  # the latest
    cost: int = 0  # summed from the graph's arcs
    length_cm: int = 0
    time_ms: int = 0  # summed from the streets' `leg_ms`
    spare_ms: int = 0  # what U-turns and legs of no length may add to that
    stage: int = _SETTING_OUT


class _Drive:
    def __init__(
        self, stored: Stored, closed_legs: set[int], route: Route, destination: Positions
    ) -> None:
        self.network, self.u_turn_ms, self.route = stored.network, stored.u_turn_ms, route
        self.streets, self.junctions = stored.network.streets, stored.network.junctions
        self.closed_legs = closed_legs
        self.line = [(round(lat * E7), round(lon * E7)) for lon, lat in route.geometry.coordinates]
        junction = junction_of(self.streets, *destination)
        self.mid_edge_ends = destination.pick(junction == NO_JUNCTION).pairs()
        self.last_vertices = {
            vertex
            for at in junction[junction != NO_JUNCTION]
            for vertex in range(*self.junctions.first_vertex[at : at + 2])
            if self.junctions.is_stop[vertex]
        }

    def _passing(self, positions: list[float], done: int, nodes: int) -> tuple[int, int] | None:
        """If `positions` come next on the route, return its new counts of positions and nodes."""
        streets = self.streets
        if done + len(positions) > len(self.line):
            return None
        for position, on_line in zip(
            positions, self.line[done : done + len(positions)], strict=True
        ):
            if position % 1:
                if not is_at(streets, position, *on_line):
                    return None
                continue
            node = streets.point_node.item(int(position))
            if on_line != (streets.lat_e7.item(node), streets.lon_e7.item(node)):
                return None
            if (node_id := streets.node_id.item(node)) > NAMELESS_NODE:
                if self.route.nodes[nodes : nodes + 1] != [node_id]:
                    return None
                nodes += 1
        return done + len(positions), nodes

    def _part(self, per_leg: I32, leg: int, start: float | None, stop: float | None) -> int:
        before = 0 if start is None else spent(self.streets, per_leg, leg, start)
        after = per_leg[leg] if stop is None else spent(self.streets, per_leg, leg, stop)
        return int(after) - int(before)

    def _along(
        self, so_far: _Progress, leg: int, start: float | None, stop: float | None, turn_cost: int
    ) -> _Progress | None:
        """Drive a leg between two positions, where None is its end, if the route goes that way."""
        streets, edge = self.streets, leg // 2
        way, ways = streets.way_id.item(edge), so_far.ways
        if not ways or self.route.ways[ways - 1] != way:
            if self.route.ways[ways : ways + 1] != [way]:
                return None
            ways += 1
        if CLOSED in (streets.leg_ms[leg], self.junctions.leg_cost[leg]):
            return None
        is_closed, stage = leg in self.closed_legs, so_far.stage
        if stage == _ARRIVING and not is_closed:
            return None
        if stage != _SETTING_OUT or not is_closed:
            stage = _ARRIVING if is_closed else _UNDER_WAY
        tail, head = streets.first_point.item(edge), streets.first_point.item(edge + 1) - 1
        step = -1 if leg % 2 else 1
        entry, end = (tail, head)[::step]
        first, last = entry if start is None else start, end if stop is None else stop
        inner = range(math.floor(min(first, last)) + 1, math.ceil(max(first, last)))[::step]
        counts = self._passing([*inner, last] if first != last else [], *so_far[:2])
        if counts is None:
            return None
        whole_cm = length_cm = streets.point_offset_cm.item(head)
        if start is not None or stop is not None:
            length_cm = abs(int(along_cm(streets, last) - along_cm(streets, first)))
        time_ms = self._part(streets.leg_ms, leg, start, stop)
        spare_ms = (self.u_turn_ms if so_far.leg == leg ^ 1 else 0) + (0 if whole_cm else time_ms)
        return _Progress(
            *counts,
            ways,
            leg,
            so_far.cost + turn_cost + self._part(self.junctions.leg_cost, leg, start, stop),
            so_far.length_cm + length_cm,
            so_far.time_ms + (time_ms if whole_cm else 0),
            so_far.spare_ms + spare_ms,
            stage,
        )

    def _set_out(self, edge: int, start: float) -> Iterator[tuple[int, _Progress | None]]:
        """Yield the first vertex of each way to begin, or NO_VERTEX for a trip that is over."""
        counts = self._passing([start], 0, 0)
        if counts is None:
            return
        begun, junction = _Progress(*counts), int(junction_of(self.streets, edge, start))
        if junction != NO_JUNCTION:
            yield self.junctions.first_vertex.item(junction), begun
            return
        for leg in (2 * edge, 2 * edge + 1):
            if (entry := self.junctions.leg_entry.item(leg)) != NO_VERTEX:
                yield entry, self._along(begun, leg, start, None, 0)
        for stop in (position for on, position in self.mid_edge_ends if on == edge):
            for leg in legs_between(self.network, edge, start, stop):
                yield NO_VERTEX, self._along(begun, leg, start, stop, 0)

    def _go_on(self, vertex: int, so_far: _Progress) -> Iterator[tuple[int, _Progress | None]]:
        graph = self.network.whole_graphs[0]
        if vertex in self.last_vertices:
            yield NO_VERTEX, so_far
        for arc in range(graph.first_out.item(vertex), graph.first_out.item(vertex + 1)):
            leg = graph.leg.item(arc)
            turn_cost = graph.cost.item(arc) - self.junctions.leg_cost.item(leg)
            yield graph.head.item(arc), self._along(so_far, leg, None, None, turn_cost)
            for edge, stop in self.mid_edge_ends:
                if edge == leg // 2:
                    yield NO_VERTEX, self._along(so_far, leg, None, stop, turn_cost)

    def arrivals(self, origin: Positions) -> Iterator[_Progress]:
        """Yield each trip from the origin to the destination that the route describes in full."""
        # The line of a trip that goes nowhere has its one position twice.
        stays = len(self.line) == 2 and self.line[0] == self.line[1]
        lengths = (1, 2) if stays else (len(self.line),)
        waiting = [state for spot in origin.pairs() for state in self._set_out(*spot)]
        seen = set()
        while waiting:
            vertex, so_far = state = waiting.pop()
            if so_far is None or state in seen:
                continue
            seen.add(state)
            if vertex != NO_VERTEX:
                waiting.extend(self._go_on(vertex, so_far))
            elif so_far.positions in lengths and (so_far.nodes, so_far.ways) == (
                len(self.route.nodes),
                len(self.route.ways),
            ):
                yield so_far


def can_be_driven(
    stored: Stored, rules: TrueCosts, route: Route, ends: tuple[Positions, Positions], delay_ms: int
) -> bool:
    """Tell whether a legal trip has the route's line, nodes, ways, duration and distance."""
    time_ms = round(1000 * route.duration_s) - delay_ms
    length_cm = round(100 * route.distance_m)
    cost = time_ms if stored.info.metric == "time" else length_cm
    on_the_spot_ms = u_turn_price(stored) if rules.facing in rules.closures.legs else 0
    for trip in _Drive(stored, rules.closures.legs, route, ends[1]).arrivals(ends[0]):
        spare_ms = trip.spare_ms + on_the_spot_ms
        # The arcs lack the price of a U-turn that only a closure or a heading calls for.
        unpriced = spare_ms if rules.prices_turns and u_turn_price(stored) else 0
        if (
            trip.length_cm == length_cm
            and 0 <= cost - trip.cost <= unpriced
            and 0 <= time_ms - trip.time_ms <= spare_ms
        ):
            return True
    return False
