"""True costs between places: by plain Dijkstra through the graph, or along one edge."""

from collections.abc import Iterator
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from oracle.graph.model import NO_LEG, NO_VERTEX, Graph, Network
from oracle.graph.streets import CLOSED
from oracle.kernels.arrays import I64, gather, owners
from oracle.kernels.heap import new_heap, pop, push
from oracle.kernels.jit import kernel
from oracle.kernels.keys import NO_COST
from oracle.tools.verify.positions import NO_JUNCTION, Positions, junction_of, spent


@kernel
def _dijkstra(graph: Graph, starts: I64, start_costs: I64) -> I64:
    """Return the cost from the starting vertices to every vertex, or NO_COST."""
    cost = np.full(len(graph.first_out) - 1, NO_COST, np.int64)
    heap, size = new_heap(len(cost)), 0
    for index, vertex in enumerate(starts):
        if start_costs[index] < cost[vertex]:
            cost[vertex] = start_costs[index]
            size = push(heap, size, int(vertex), cost[vertex])
    while size > 0:
        tail, size = pop(heap, size)
        for arc in range(graph.first_out[tail], graph.first_out[tail + 1]):
            head = graph.head[arc]
            if cost[tail] + graph.cost[arc] < cost[head]:
                cost[head] = cost[tail] + graph.cost[arc]
                size = push(heap, size, int(head), cost[head])
    return cost


def _along_closed_legs(
    graph: Graph, closed: set[int], vertex: int, cost: int, leg: int
) -> Iterator[tuple[int, int, int]]:
    """Yield each vertex reached along closed legs alone, with its cost and the last leg."""
    queue, seen = [(cost, vertex, leg)], set[int]()
    while queue:
        cost, vertex, came = heappop(queue)
        if vertex in seen:
            continue
        seen.add(vertex)
        yield vertex, cost, came
        for arc in range(graph.first_out.item(vertex), graph.first_out.item(vertex + 1)):
            leg = graph.leg.item(arc)
            if leg in closed and leg != came ^ 1:
                heappush(queue, (cost + graph.cost.item(arc), graph.head.item(arc), leg))


class Links(NamedTuple):
    """The access legs that join spots on the streets to vertices of the graph, one a row."""

    spot: I64
    vertex: I64
    cost: I64
    leg: I64  # or NO_LEG, for a spot at a junction


def _links_at_junctions(network: Network, spot: I64, junction: I64, departing: bool) -> Links:
    first_vertex = network.junctions.first_vertex
    if departing:
        vertex = first_vertex[junction].astype(np.int64)
    else:
        first, vertex = gather(first_vertex, junction)
        stops = network.junctions.is_stop[vertex]
        spot, vertex = spot[owners(first)][stops], vertex[stops].astype(np.int64)
    return Links(spot, vertex, np.zeros_like(spot), np.full_like(spot, NO_LEG))


def _links_along_edges(network: Network, spots: Positions, spot: I64, departing: bool) -> Links:
    streets, junctions, graph = network.streets, network.junctions, network.whole_graphs[0]
    leg: I64 = np.add.outer(2 * spots.edge[spot], np.arange(2)).ravel()
    is_open = (junctions.leg_cost[leg] != CLOSED) & (junctions.leg_entry[leg] != NO_VERTEX)
    leg, spot = leg[is_open], spot.repeat(2)[is_open]
    ahead = junctions.leg_cost[leg] - spent(streets, junctions.leg_cost, leg, spots.position[spot])
    if departing:
        return Links(spot, junctions.leg_entry[leg].astype(np.int64), ahead, leg)
    # A trip arrives by any arc along the leg. That arc's cost may include a U-turn.
    first_copy, vertex = gather(junctions.first_vertex, streets.leg_tail[leg])
    first_arc, arc = gather(graph.first_out, vertex)
    copy = owners(first_arc)
    row = owners(first_copy)[copy]
    links = spot[row], vertex[copy].astype(np.int64), graph.cost[arc] - ahead[row], leg[row]
    return Links(*(column[graph.leg[arc] == leg[row]] for column in links))


def _beyond_closures(network: Network, links: Links, departing: bool, lenient: bool) -> Links:
    graph, closed = network.whole_graphs[not departing], set(network.closed_legs.tolist())
    first, arcs = gather(graph.first_out, links.vertex)
    beside = np.unique(owners(first)[np.isin(graph.leg[arcs], network.closed_legs)])
    rows = [
        (spot, *reached)
        for spot, vertex, cost, leg in np.column_stack(links)[beside].tolist()
        if leg in closed or (lenient and leg == NO_LEG)
        for reached in _along_closed_legs(graph, closed, vertex, cost, leg)
    ]
    return Links(*np.array(rows, np.int64).reshape(-1, len(links)).T)


def _joined(one: Links, other: Links) -> Links:
    return Links(*(np.concatenate(columns) for columns in zip(one, other, strict=True)))


def _links_of(network: Network, spots: Positions, departing: bool, lenient: bool) -> Links:
    junction = junction_of(network.streets, *spots)
    ends, between = np.flatnonzero(junction != NO_JUNCTION), np.flatnonzero(junction == NO_JUNCTION)
    at_ends = _links_at_junctions(network, ends, junction[ends], departing)
    links = _joined(at_ends, _links_along_edges(network, spots, between, departing))
    if not len(network.closed_legs):
        return links
    return _joined(links, _beyond_closures(network, links, departing, lenient))


def legs_between(network: Network, edge: int, origin: float, destination: float) -> list[int]:
    """Return the open legs that lead from one position to another, if both are in mid-edge."""
    if (junction_of(network.streets, edge, np.array([origin, destination])) != NO_JUNCTION).any():
        return []
    leads = {2 * edge: origin <= destination, 2 * edge + 1: origin >= destination}
    return [leg for leg in leads if leads[leg] and network.junctions.leg_cost[leg] != CLOSED]


class TrueCosts:
    """Prices the trips that depart from a place, or else those that arrive there.

    If `lenient`, a junction counts as lying on any closed road that meets it.
    """

    def __init__(self, network: Network, departing: bool, lenient: bool) -> None:
        self._network, self._departing, self._lenient = network, departing, lenient
        self._searched: dict[frozenset[tuple[int, int]], I64] = {}

    def _to_vertices(self, place: Positions) -> I64:
        _, vertex, cost, _ = _links_of(self._network, place, self._departing, self._lenient)
        key = frozenset(zip(vertex.tolist(), cost.tolist(), strict=True))
        if key not in self._searched:
            graph = self._network.graphs[0 if self._departing else 1]
            self._searched[key] = _dijkstra(graph, vertex, cost)
        return self._searched[key]

    def between(self, place: Positions, others: Positions) -> I64:
        """Return the cost between the place and each of the other spots, or NO_COST."""
        network = self._network
        costs = np.full(len(others.edge), NO_COST, np.int64)
        links = _links_of(network, others, not self._departing, self._lenient)
        np.minimum.at(costs, links.spot, self._to_vertices(place)[links.vertex] + links.cost)
        for edge, here in place.pairs():
            for other in np.flatnonzero(others.edge == edge):
                ends = np.array([here, others.position[other]])[:: 1 if self._departing else -1]
                for leg in legs_between(network, edge, *ends):
                    before, after = spent(network.streets, network.junctions.leg_cost, leg, ends)
                    costs[other] = min(costs[other], after - before)
        return costs
