"""Trips that pass no vertex, because both their ends lie on one edge. No oracle knows of them."""

from oracle.graph.locate import Places
from oracle.graph.model import NO_LEG, Network
from oracle.graph.places import MID_EDGE, Sites, cost_so_far, junction_at
from oracle.graph.streets import CLOSED
from oracle.kernels.arrays import F64, I32, I64
from oracle.kernels.handles import Handle
from oracle.kernels.heap import contains, lower_bound
from oracle.kernels.jit import helper, kernel, wide
from oracle.kernels.keys import NO_COST, key_of, offer


@helper
def direct_trip(network: Network, edge: int, origin: float, destination: float) -> tuple[int, int]:
    """Return the leg and the cost from one position to another, both in the middle of an edge.

    They are NO_LEG and NO_COST against a one-way road, or if either position is a junction.
    """
    streets, leg_cost = network.streets, network.junctions.leg_cost
    leg = 2 * edge + (destination < origin)
    if origin == destination and leg_cost[leg] == CLOSED:
        leg ^= 1
    ends = junction_at(streets, edge, origin), junction_at(streets, edge, destination)
    if leg_cost[leg] == CLOSED or ends[0] != MID_EDGE or ends[1] != MID_EDGE:
        return NO_LEG, NO_COST
    before = cost_so_far(streets, leg, leg_cost[leg], origin)
    return leg, cost_so_far(streets, leg, leg_cost[leg], destination) - before


@helper
def direct_cost(network: Network, origins: Places, one: int, ends: Places, other: int) -> int:
    """Return the least cost from one place to another along an edge of both, or NO_COST."""
    least = wide(NO_COST)
    for here in range(origins.first[one], origins.first[one + 1]):
        for there in range(ends.first[other], ends.first[other + 1]):
            edge, origin = wide(origins.edge[here]), origins.position[here]
            if ends.edge[there] == edge:
                least = min(least, direct_trip(network, edge, origin, ends.position[there])[1])
    return least


@helper
def _has_label(sites: Sites, labels: I32, facility: int) -> bool:
    for label in labels:
        if contains(
            sites.member[sites.first_member[label] : sites.first_member[label + 1]], facility
        ):
            return True
    return False


@helper
def _spots_on(sites: Sites, edge: int) -> range:
    """Return the indexes into `sites.by_edge` of the spots on an edge."""
    start = stop = lower_bound(sites.sorted_edge, 0, len(sites.by_edge), edge)
    while stop < len(sites.by_edge) and sites.sorted_edge[stop] == edge:
        stop += 1
    return range(start, stop)


@helper
def _owner(sites: Sites, spot: int) -> int:
    return lower_bound(sites.first, 0, len(sites.first), spot + 1) - 1


@kernel
def offer_neighbours(
    network: Handle[Network],
    places: Places,
    departing: bool,
    sites: Handle[Sites],
    labels: I32,
    excluded: I32,
    best: I64,
) -> None:
    """Offer each place's row of `best` the facilities on the place's own edges."""
    roads, own = network.value, sites.value
    for place in range(len(best)):
        for spot in range(places.first[place], places.first[place + 1]):
            edge, here = wide(places.edge[spot]), places.position[spot]
            for index in _spots_on(own, edge):
                facility = _owner(own, wide(own.by_edge[index]))
                if _has_label(own, labels, facility) and not contains(excluded, facility):
                    there = own.position[own.by_edge[index]]
                    origin, destination = (here, there) if departing else (there, here)
                    leg, cost = direct_trip(roads, edge, origin, destination)
                    if leg != NO_LEG:
                        offer(best[place], key_of(cost + own.delay[facility], facility))


@kernel
def lower_along_edges(
    network: Handle[Network], sources: Places, targets: Sites, costs: F64
) -> None:
    """Lower the cells of a matrix whose source and target share an edge."""
    for source in range(len(costs)):
        for spot in range(sources.first[source], sources.first[source + 1]):
            edge, here = wide(sources.edge[spot]), sources.position[spot]
            for index in _spots_on(targets, edge):
                other = wide(targets.by_edge[index])
                leg, cost = direct_trip(network.value, edge, here, targets.position[other])
                if leg != NO_LEG:
                    target = _owner(targets, other)
                    costs[source, target] = min(costs[source, target], cost)
