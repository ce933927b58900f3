"""Trips that pass no vertex, because both their ends lie on one edge."""

from oracle.graph.locate import Places
from oracle.graph.model import NO_LEG
from oracle.graph.places import MID_EDGE, Sites, cost_so_far, junction_at
from oracle.graph.streets import CLOSED, Streets
from oracle.kernels.arrays import I32, I64
from oracle.kernels.heap import contains, lower_bound
from oracle.kernels.jit import helper, kernel, wide
from oracle.kernels.keys import key_of, offer


@helper
def is_direct(streets: Streets, edge: int, position: float, other: float) -> bool:
    """Tell whether two positions both lie in the middle of an edge."""
    ends = junction_at(streets, edge, position), junction_at(streets, edge, other)
    return ends[0] == MID_EDGE and ends[1] == MID_EDGE


@helper
def direct_trip(
    streets: Streets, leg_cost: I32, edge: int, origin: float, destination: float
) -> tuple[int, int]:
    """Return the leg and cost from one position to another on the same edge, or NO_LEG."""
    leg = 2 * edge + (destination < origin)
    if origin == destination and leg_cost[leg] == CLOSED:
        leg ^= 1
    if leg_cost[leg] == CLOSED:
        return NO_LEG, 0
    before = cost_so_far(streets, leg, leg_cost[leg], origin)
    return leg, cost_so_far(streets, leg, leg_cost[leg], destination) - before


@helper
def _has_label(sites: Sites, labels: I32, facility: int) -> bool:
    for label in labels:
        if contains(
            sites.member[sites.first_member[label] : sites.first_member[label + 1]], facility
        ):
            return True
    return False


@helper
def offer_on_edge(
    streets: Streets,
    leg_cost: I32,
    spot: tuple[int, float],
    departing: bool,
    sites: Sites,
    labels: I32,
    excluded: I32,
    best: I64,
) -> None:
    """Offer the facilities that share an edge with an (edge, position)."""
    edge, here = spot
    index = lower_bound(sites.sorted_edge, 0, len(sites.by_edge), edge)
    while index < len(sites.by_edge) and sites.sorted_edge[index] == edge:
        other = wide(sites.by_edge[index])
        index += 1
        there = sites.position[other]
        if not is_direct(streets, edge, here, there):
            continue
        facility = lower_bound(sites.first, 0, len(sites.first), other + 1) - 1
        if _has_label(sites, labels, facility) and not contains(excluded, facility):
            origin, destination = (here, there) if departing else (there, here)
            leg, cost = direct_trip(streets, leg_cost, edge, origin, destination)
            if leg != NO_LEG:
                offer(best, key_of(cost + sites.delay[facility], facility))


@kernel
def offer_neighbours(
    streets: Streets,
    leg_cost: I32,
    places: Places,
    departing: bool,
    sites: Sites,
    labels: I32,
    excluded: I32,
    best: I64,
) -> None:
    """Offer each place the facilities on its own edges."""
    for place in range(len(best)):
        row = best[place]
        for index in range(places.first[place], places.first[place + 1]):
            spot = wide(places.edge[index]), places.position[index]
            offer_on_edge(streets, leg_cost, spot, departing, sites, labels, excluded, row)
