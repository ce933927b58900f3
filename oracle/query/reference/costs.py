"""True costs between places: through the graph, or along one edge."""

from typing import NamedTuple

import numpy as np

from oracle.graph.model import NO_VERTEX
from oracle.graph.network import Network
from oracle.graph.streets import CLOSED
from oracle.kernels.arrays import I64, gather, owners
from oracle.kernels.keys import NO_COST
from oracle.query.reference.dijkstra import dijkstra
from oracle.query.reference.positions import NO_JUNCTION, Positions, junction_of, spent


class Links(NamedTuple):
    """The ways between some spots and the graph."""

    spot: I64
    vertex: I64
    cost: I64


def _links_at_junctions(network: Network, spot: I64, junction: I64, departing: bool) -> Links:
    first_vertex = network.junctions.first_vertex
    if departing:
        return Links(spot, first_vertex[junction].astype(np.int64), np.zeros_like(spot))
    first, vertex = gather(first_vertex, junction)
    stops = network.junctions.is_stop[vertex]
    spot = spot[owners(first)][stops]
    return Links(spot, vertex[stops].astype(np.int64), np.zeros_like(spot))


def _links_along_edges(network: Network, spots: Positions, spot: I64, departing: bool) -> Links:
    streets, junctions, graph = network.streets, network.junctions, network.graphs[0]
    leg: I64 = np.add.outer(2 * spots.edge[spot], np.arange(2)).ravel()
    is_open = (junctions.leg_cost[leg] != CLOSED) & (junctions.leg_entry[leg] != NO_VERTEX)
    leg, spot = leg[is_open], spot.repeat(2)[is_open]
    ahead = junctions.leg_cost[leg] - spent(streets, junctions.leg_cost, leg, spots.position[spot])
    if departing:
        return Links(spot, junctions.leg_entry[leg].astype(np.int64), ahead)
    # A trip arrives by any arc along the leg. That arc's cost may include a U-turn.
    first_copy, vertex = gather(junctions.first_vertex, streets.leg_tail[leg])
    first_arc, arc = gather(graph.first_out, vertex)
    copy = owners(first_arc)
    row = owners(first_copy)[copy]
    links = spot[row], vertex[copy].astype(np.int64), graph.cost[arc] - ahead[row]
    return Links(*(column[graph.leg[arc] == leg[row]] for column in links))


def links_of(network: Network, spots: Positions, departing: bool) -> Links:
    junction = junction_of(network.streets, *spots)
    ends, between = np.flatnonzero(junction != NO_JUNCTION), np.flatnonzero(junction == NO_JUNCTION)
    at_ends = _links_at_junctions(network, ends, junction[ends], departing)
    along = _links_along_edges(network, spots, between, departing)
    return Links(*(np.concatenate(columns) for columns in zip(at_ends, along, strict=True)))


def legs_between(network: Network, edge: int, origin: float, destination: float) -> list[int]:
    """Return the open legs that lead from one position to another, if both are in mid-edge."""
    if (junction_of(network.streets, edge, np.array([origin, destination])) != NO_JUNCTION).any():
        return []
    leads = {2 * edge: origin <= destination, 2 * edge + 1: origin >= destination}
    return [leg for leg in leads if leads[leg] and network.junctions.leg_cost[leg] != CLOSED]


class TrueCosts:
    """Prices the trips that depart from a place, or else those that arrive there."""

    def __init__(self, network: Network, departing: bool) -> None:
        self._network, self._departing = network, departing
        self._searched: dict[frozenset[tuple[int, int]], I64] = {}

    def _to_vertices(self, place: Positions) -> I64:
        _, vertex, cost = links_of(self._network, place, self._departing)
        key = frozenset(zip(vertex.tolist(), cost.tolist(), strict=True))
        if key not in self._searched:
            graph = self._network.graphs[0 if self._departing else 1]
            self._searched[key] = dijkstra(graph, vertex, cost)
        return self._searched[key]

    def between(self, place: Positions, others: Positions) -> I64:
        """Return the cost between the place and each of the other spots, or NO_COST."""
        network = self._network
        costs = np.full(len(others.edge), NO_COST, np.int64)
        links = links_of(network, others, not self._departing)
        np.minimum.at(costs, links.spot, self._to_vertices(place)[links.vertex] + links.cost)
        for edge, here in place.pairs():
            for other in np.flatnonzero(others.edge == edge):
                ends = np.array([here, others.position[other]])[:: 1 if self._departing else -1]
                for leg in legs_between(network, edge, *ends):
                    before, after = spent(network.streets, network.junctions.leg_cost, leg, ends)
                    costs[other] = min(costs[other], after - before)
        return costs
