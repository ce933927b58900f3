"""True costs between places: by plain Dijkstra through the graph, or along one edge."""

from typing import NamedTuple

import numpy as np

from oracle.graph.model import NO_LEG, NO_VERTEX, Graph, Network
from oracle.graph.streets import CLOSED, restricted_legs
from oracle.kernels.arrays import I64, Bools, gather, offsets, owners
from oracle.kernels.heap import new_heap, pop, push
from oracle.kernels.jit import helper, kernel
from oracle.kernels.keys import NO_COST
from oracle.store.layout import Stored
from oracle.tools.verify.closures import Closures, Link
from oracle.tools.verify.positions import NO_JUNCTION, Positions, junction_of, spent

_LAST = 2**62  # Ends a sorted array, so that a search never runs past it.


class _Turns(NamedTuple):
    """What it costs to turn round onto a leg, beyond the cost of its arc."""

    price: I64  # per leg; NO_COST where that is not allowed
    paid: I64  # ascending: vertex x leg count + leg, for the arcs whose cost has the price already


@helper
def _turn(turns: _Turns, vertex: int, came: int, leg: int, departing: bool) -> int:
    if came == NO_LEG or came ^ 1 != leg:
        return 0
    onto = leg if departing else came
    key = vertex * len(turns.price) + onto
    return 0 if turns.paid[np.searchsorted(turns.paid, key)] == key else int(turns.price[onto])


@kernel
def _dijkstra(
    graph: Graph, is_closed: Bools, turns: _Turns, departing: bool, vertex: I64, leg: I64, cost: I64
) -> None:
    """Lower `cost`. Its states are the arcs and then the starts, each with a vertex and a leg."""
    heap, size = new_heap(len(cost)), 0
    for start in range(len(graph.head), len(cost)):
        size = push(heap, size, start, cost[start])
    while size > 0:
        state, size = pop(heap, size)
        tail = vertex[state]
        for arc in range(graph.first_out[tail], graph.first_out[tail + 1]):
            total = (
                cost[state] + graph.cost[arc] + _turn(turns, tail, leg[state], leg[arc], departing)
            )
            if total < cost[arc] and not is_closed[leg[arc]]:
                cost[arc] = total
                size = push(heap, size, int(arc), total)


def _turns_of(stored: Stored, is_closed: Bools) -> _Turns:
    """A driver may turn round unless exactly one road goes on, and that is public and open."""
    streets, junctions, graph = (
        stored.network.streets,
        stored.network.junctions,
        stored.network.whole_graphs[0],
    )
    tail, count = owners(graph.first_out).astype(np.int64), len(is_closed)
    exits = graph.leg[junctions.first_vertex[streets.leg_tail[graph.leg]] == tail]
    is_exit = np.bincount(exits, minlength=count) > 0
    is_public = is_exit & ~is_closed & ~restricted_legs(streets).reshape(-1, 2).all(1).repeat(2)
    onward, public = (
        np.bincount(streets.leg_tail, each)[streets.leg_tail] - each
        for each in (is_exit, is_public)
    )
    may_turn = (onward > 1) | (public == 0) | (stored.u_turn_ms == 0)
    paid = (tail * count + graph.leg)[graph.cost > junctions.leg_cost[graph.leg]]
    return _Turns(
        np.where(may_turn, u_turn_price(stored), NO_COST), np.sort(np.append(paid, _LAST))
    )


def u_turn_price(stored: Stored) -> int:
    return stored.u_turn_ms if stored.info.metric == "time" else 0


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


def _joined(one: Links, other: Links) -> Links:
    return Links(*(np.concatenate(columns) for columns in zip(one, other, strict=True)))


def _own_links(network: Network, spots: Positions, departing: bool) -> Links:
    junction = junction_of(network.streets, *spots)
    ends, between = np.flatnonzero(junction != NO_JUNCTION), np.flatnonzero(junction == NO_JUNCTION)
    at_ends = _links_at_junctions(network, ends, junction[ends], departing)
    return _joined(at_ends, _links_along_edges(network, spots, between, departing))


def _with_closures(closures: Closures, spots: Positions, links: Links, side: int) -> Links:
    is_beside, rows = np.isin(links.vertex, closures.vertices), []
    own: dict[int, list[Link]] = {}
    for spot, vertex, cost, leg in np.column_stack(links)[is_beside].tolist():
        position = spots.position.item(spot)
        if leg == NO_LEG or not closures.blocks(leg, [position], closures.end_of(leg, side)):
            own.setdefault(spot, []).append(Link(vertex, cost, leg))
    for spot, its in own.items():
        beyond = closures.beyond(its, spots.position.item(spot), side)
        rows += [(spot, *link) for link in (*its, *beyond)]
    others = Links(*(column[~is_beside] for column in links))
    return _joined(others, Links(*np.array(rows, np.int64).reshape(-1, len(links)).T))


def legs_between(network: Network, edge: int, origin: float, destination: float) -> list[int]:
    """Return the open legs that lead from one position to another, if both are in mid-edge."""
    if (junction_of(network.streets, edge, np.array([origin, destination])) != NO_JUNCTION).any():
        return []
    leads = {2 * edge: origin <= destination, 2 * edge + 1: origin >= destination}
    return [leg for leg in leads if leads[leg] and network.junctions.leg_cost[leg] != CLOSED]


class _Reached(NamedTuple):
    """The states of a search, by vertex."""

    first: I64
    leg: I64
    cost: I64


class TrueCosts:
    """Prices the trips that depart from a place, or else those that arrive there.

    `facing` is the leg of the place's heading. U-turns need a price only if that or the question's
    own closures can make them pay, which `prices_turns` says.
    """

    def __init__(
        self,
        stored: Stored,
        departing: bool,
        closures: Closures,
        *,
        facing: int = NO_LEG,
        prices_turns: bool = False,
    ) -> None:
        self._network, self._departing, self._price = (
            stored.network,
            departing,
            u_turn_price(stored),
        )
        self.closures, self.facing, self.prices_turns = closures, facing, prices_turns
        self._is_closed = np.zeros(len(stored.network.streets.leg_tail), np.bool_)
        self._is_closed[list(closures.legs)] = True
        self._turns = _Turns(np.zeros(len(self._is_closed), np.int64), np.array([_LAST]))
        if prices_turns:
            self._turns = _turns_of(stored, self._is_closed)
        self._searched: dict[bytes, _Reached] = {}

    def _search_from(self, place: Positions) -> _Reached:
        links, side = _own_links(self._network, place, self._departing), int(not self._departing)
        if self.facing != NO_LEG:  # On a closed road, a driver may turn on the spot.
            against = links.leg != self.facing
            links = links._replace(cost=links.cost + self._price * against)
            links = Links(*(each[~against | self._is_closed[self.facing]] for each in links))
        links = _with_closures(self.closures, place, links, side)
        if (key := np.array(links[1:]).tobytes()) not in self._searched:
            graph = self._network.graphs[side]
            vertex, leg = np.append(graph.head, links.vertex), np.append(graph.leg, links.leg)
            cost = np.append(np.full(len(graph.head), NO_COST), links.cost)
            _dijkstra(graph, self._is_closed, self._turns, self._departing, vertex, leg, cost)
            first = offsets(np.bincount(vertex, minlength=len(graph.first_out) - 1))
            order = vertex.argsort(kind="stable")
            self._searched[key] = _Reached(first.astype(np.int64), leg[order], cost[order])
        return self._searched[key]

    def _through_graph(self, place: Positions, others: Positions) -> I64:
        reached, costs = self._search_from(place), np.full(len(others.edge), NO_COST, np.int64)
        links = _own_links(self._network, others, not self._departing)
        links = _with_closures(self.closures, others, links, int(self._departing))
        first, state = gather(reached.first, links.vertex)
        spot, vertex, cost, leg = (column[owners(first)] for column in links)
        came, total = reached.leg[state], reached.cost[state] + cost
        for row in np.flatnonzero((came ^ 1 == leg) & self.prices_turns):
            total[row] += _turn(self._turns, vertex[row], came[row], leg[row], self._departing)
        np.minimum.at(costs, spot, total)
        return costs

    def between(self, place: Positions, others: Positions) -> I64:
        """Return the cost between the place and each of the other spots, or NO_COST."""
        network, costs = self._network, self._through_graph(place, others)
        for edge, here in place.pairs():
            for other in np.flatnonzero(others.edge == edge):
                ends = np.array([here, others.position[other]])[:: 1 if self._departing else -1]
                for leg in legs_between(network, edge, *ends):
                    is_ahead = self.facing in (NO_LEG, leg) or ends[0] == ends[1]
                    if is_ahead and not self.closures.blocks(leg, ends.tolist()):
                        before, after = spent(
                            network.streets, network.junctions.leg_cost, leg, ends
                        )
                        costs[other] = min(costs[other], after - before)
        return costs
