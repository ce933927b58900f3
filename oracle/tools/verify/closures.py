"""The rule for trips that start or end on a closed road, in plain Python."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from heapq import heapify, heappop, heappush
from itertools import product
from typing import NamedTuple

import numpy as np

from oracle.graph.model import NO_LEG, Graph, Network
from oracle.graph.streets import CLOSED, FERRY, edge_lengths_cm

_FEW_EDGES = 1000
_LARGE_CM = 2**28
_NO_WAY = (_LARGE_CM + 1, 0)
_Ways = dict[int, tuple[int, int]]  # by vertex: how much its way's end falls short, and the cost


class Link(NamedTuple):
    """The step that joins a spot to a vertex."""

    vertex: int
    cost: int  # all the way from the spot
    leg: int


def _arcs(graph: Graph, vertex: int) -> Iterator[Link]:
    arcs = slice(graph.first_out.item(vertex), graph.first_out.item(vertex + 1))
    return map(Link, graph.head[arcs].tolist(), graph.cost[arcs].tolist(), graph.leg[arcs].tolist())


class Closures:
    """The file's closed legs, and those of some avoided ways. Side 0 departs and side 1 arrives."""

    def __init__(self, network: Network, avoided: Sequence[int] = ()) -> None:
        self._network, self._streets = network, network.streets
        self._avoided = set(
            np.flatnonzero(np.isin(self._streets.way_id, avoided).repeat(2)).tolist()
        )
        self.legs = self._avoided.union(network.closed_legs.tolist())
        self._roads = {leg for leg in self.legs if not self._streets.flags[leg // 2] & FERRY}
        self._length_cm = edge_lengths_cm(self._streets)
        self._spans: dict[int, list[tuple[float, float]]] = defaultdict(list)
        for start, stop in network.closed_spans.tolist():
            low, high = (start, stop) if start >= 0 else (-1 - stop, -1 - start)
            edge = int(self._streets.first_point.searchsorted(np.int32(low), "right")) - 1
            self._spans[2 * edge + (start < 0)].append((low, high))
        ends = {self._streets.leg_tail.item(leg ^ end) for leg in self.legs for end in (0, 1)}
        self.vertices = [vertex for junction in ends for vertex in self._copies(junction)]
        self._sizes: tuple[dict[int, int], ...] = {}, {}
        for side, vertex in product((0, 1), self.vertices):
            self._sizes[side][vertex] = self._size(vertex, side)
        self._steps: dict[
            tuple[int, int], Link | None
        ] = {}  # by the id of a table of ways, and a vertex
        self._to_network = [self._ways(side, self._enough_cm()) for side in (0, 1)]
        self._to_any_road = [self._ways(side, 1) for side in (0, 1)]

    def _copies(self, junction: int) -> range:
        return range(*self._network.junctions.first_vertex[junction : junction + 2].tolist())

    def _enough_cm(self) -> int:
        if len(self._length_cm) > 2 * _FEW_EDGES:
            return _LARGE_CM
        usable = set(np.flatnonzero(self._streets.leg_ms != CLOSED).tolist())
        edges = list({leg // 2 for leg in usable - self.legs})
        return min(int(self._length_cm[edges].sum()) // 2 + 1, _LARGE_CM)

    def _size(self, vertex: int, side: int) -> int:
        waiting, seen, edges = [vertex], {vertex}, set()
        for tail in waiting:
            for head, _, leg in _arcs(self._network.whole_graphs[side], tail):
                if leg not in self.legs:
                    edges.add(leg // 2)
                    waiting += {head} - seen
                    seen.add(head)
            if len(edges) > _FEW_EDGES or self._sizes[side].get(tail) == _LARGE_CM:
                return _LARGE_CM
        return sum(self._length_cm.item(edge) + 1 for edge in edges)

    def _ways(self, side: int, enough_cm: int) -> _Ways:
        sizes, ways = self._sizes[side], _Ways()
        queue = [(max(enough_cm - size, 0), 0, at) for at, size in sizes.items() if size]
        heapify(queue)
        while queue:
            short, cost, vertex = heappop(queue)
            if vertex not in ways:
                ways[vertex] = short, cost
                for tail, more, leg in _arcs(self._network.whole_graphs[1 - side], vertex):
                    if leg in self._roads:
                        heappush(queue, (short, cost + more + 1, tail))
        return ways

    def _in_file_span(self, leg: int, *positions: float) -> bool:
        spans = self._spans.get(leg, ())
        return any(low <= max(positions) and min(positions) <= high for low, high in spans)

    def blocks(self, leg: int, ends: Sequence[float], *others: float) -> bool:
        """Tell whether a span of the file lies between some positions, but holds no trip's end."""
        is_on = any(self._in_file_span(leg, end) for end in ends)
        return not is_on and self._in_file_span(leg, *ends, *others)

    def end_of(self, leg: int, side: int) -> float:
        """Return the position at which a trip on a leg leaves it, or on side 1 entered it."""
        tail, beyond = self._streets.first_point[leg // 2 : leg // 2 + 2].tolist()
        return float(beyond - 1 if leg % 2 == side else tail)

    def _holds(self, leg: int, position: float) -> bool:
        return leg in self._avoided or self._in_file_span(leg, position)

    def _is_only_link(self, leg: int, side: int) -> bool:
        tails = self._streets.leg_tail
        near, far = tails.item(leg ^ side), tails.item(leg ^ side ^ 1)
        plain, waiting, edges = self._copies(near)[0], [near], {leg // 2}
        if not 0 < self._sizes[side][plain] < _LARGE_CM or self._to_network[side][plain][1]:
            return False
        for junction in waiting:
            for graph in self._network.whole_graphs:
                met = {arc.leg // 2 for at in self._copies(junction) for arc in _arcs(graph, at)}
                waiting += [tails.item(2 * edge + end) for edge in met - edges for end in (0, 1)]
                edges |= met
            if junction == far or len(edges) > _FEW_EDGES + 1:
                return False
        return True

    def _first_step(self, ways: _Ways, side: int, vertex: int) -> Link | None:
        """Return None only if the file's two graphs disagree, which the costs will show."""
        if (id(ways), vertex) not in self._steps:
            short, cost = ways[vertex]
            arcs = _arcs(self._network.whole_graphs[side], vertex)
            steps = [
                arc
                for arc in arcs
                if arc.leg in self._roads and ways.get(arc.vertex) == (short, cost - arc.cost - 1)
            ]
            self._steps[id(ways), vertex] = min(steps, key=lambda step: step.leg, default=None)
        return self._steps[id(ways), vertex]

    def _follow(self, ways: _Ways, side: int, link: Link) -> Iterator[Link]:
        back = link.leg ^ 1
        while ways[link.vertex][1] and (step := self._first_step(ways, side, link.vertex)):
            head, cost, leg = step
            if leg == back:
                return
            link, back = Link(head, link.cost + cost, leg), NO_LEG
            yield link

    def beyond(self, own: list[Link], position: float, side: int) -> Iterator[Link]:
        """Yield the links that closed legs add to those of one spot."""
        ways, graph = self._to_network[side], self._network.whole_graphs[side]
        on_closed = [link for link in own if link.leg != NO_LEG and self._holds(link.leg, position)]
        if own[0].leg == NO_LEG:
            best = min(ways.get(link.vertex, _NO_WAY) for link in own)
            on_closed = [
                arc
                for link in own
                for arc in _arcs(graph, link.vertex)
                if arc.leg in self._roads
                and self._holds(arc.leg, self.end_of(arc.leg, 1 - side))
                and (best == _NO_WAY or best[1] or self._is_only_link(arc.leg, side))
            ]
            yield from on_closed
        for leg in {link.leg for link in on_closed}:
            if copies := [link for link in on_closed if link.leg == leg and link.vertex in ways]:
                link = min(copies, key=lambda each: (ways[each.vertex], each.vertex))
                yield from self._follow(ways, side, link)
                if self._to_any_road[side][link.vertex][1] < ways[link.vertex][1]:
                    yield from self._follow(self._to_any_road[side], side, link)
