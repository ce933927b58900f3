"""From places on the streets to vertices, and the trips along one edge that pass no vertex."""

from typing import Any, NamedTuple

import numpy as np

from oracle._values import Metric
from oracle.graph.closures import end_of, extended, is_in_span, meets_span
from oracle.graph.locate import Places
from oracle.graph.model import NO_ENTRY, NO_LEG, AccessLegs, Junctions, Network, Seeds, Terminals
from oracle.graph.streets import CLOSED, Streets
from oracle.kernels.arrays import F64, I32, I64, Ints, gather, offsets, owners, read_only
from oracle.kernels.handles import Handle
from oracle.kernels.heap import contains, lower_bound
from oracle.kernels.jit import helper, kernel, wide
from oracle.kernels.keys import NO_COST, key_of, offer

_VERTEX, _COST, _LEG, _SPOT, _PREVIOUS = range(5)  # The rows of an array of access legs.
MID_EDGE = -1


class Sites(NamedTuple):
    """Facilities on the streets, for one direction. The first three members are their Places."""

    first: I32
    edge: I32
    position: F64
    delay: I32  # per facility, in the metric's unit
    by_edge: I32  # the spots, sorted by edge
    sorted_edge: I32  # their edges
    first_member: I32  # label count + 1 entries
    member: I32  # each label's facilities, ascending


def delay_costs(delay_s: F64, metric: Metric) -> I32:
    """Return facilities' delays in the metric's unit. A delay adds no distance."""
    return np.rint(delay_s * (1000 if metric == "time" else 0)).astype(np.int32)


def make_sites(places: Places, delay: I32, members: list[I32]) -> Sites:
    by_edge = np.argsort(places.edge, kind="stable").astype(np.int32)
    first_member = offsets(np.array([len(each) for each in members], np.int64))
    member = np.concatenate([np.empty(0, np.int32), *members])
    arrays: tuple[Any, ...] = *places, delay, by_edge, places.edge[by_edge], first_member, member
    return Sites(*map(read_only, arrays))


def select(places: Places | Sites, chosen: Ints) -> Places:
    first, spots = gather(places.first, chosen)
    return Places(first, places.edge[spots], places.position[spots])


def one_place(places: Places | Sites, index: int) -> Places:
    """Select a single place, several times quicker than `select` would."""
    start, stop = places.first[index : index + 2].tolist()
    first = np.array([0, stop - start], np.int32)
    return Places(first, places.edge[start:stop].copy(), places.position[start:stop].copy())


def joined_places(one: Places, other: Places) -> Places:
    return Places(
        np.concatenate([one.first, other.first[1:] + one.first[-1]]),
        np.concatenate([one.edge, other.edge]),
        np.concatenate([one.position, other.position]),
    )


@helper
def junction_at(streets: Streets, edge: int, position: float) -> int:
    if position == streets.first_point[edge]:
        return int(streets.leg_tail[2 * edge])
    if position == streets.first_point[edge + 1] - 1:
        return int(streets.leg_tail[2 * edge + 1])
    return MID_EDGE


@helper
def offset_cm_at(streets: Streets, position: float) -> int:
    point = int(position)
    share = position - point
    start_cm = streets.point_offset_cm[point]
    return int(start_cm + share * (streets.point_offset_cm[point + (share > 0)] - start_cm) + 0.5)


@helper
def cost_so_far(streets: Streets, leg: int, whole: int, position: float) -> int:
    """Return the part of a leg's cost that lies before a position. Differences of it add up."""
    length_cm = streets.point_offset_cm[streets.first_point[(leg >> 1) + 1] - 1]
    offset_cm = offset_cm_at(streets, position)
    driven_cm = wide(length_cm) - offset_cm if leg & 1 else offset_cm
    return wide(whole) * driven_cm // max(wide(length_cm), 1)


@helper
def _add(access: I32, count: int, vertex: int, cost: int, leg: int) -> int:
    if count < access.shape[1]:
        access[_VERTEX, count], access[_COST, count], access[_LEG, count] = vertex, cost, leg
    return count + 1


@helper
def _access_at_junction(
    junctions: Junctions, junction: int, departing: bool, access: I32, count: int
) -> int:
    start = junctions.first_vertex[junction]
    for vertex in range(start, start + 1 if departing else junctions.first_vertex[junction + 1]):
        if junctions.is_stop[vertex]:
            count = _add(access, count, vertex, 0, NO_LEG)
    return count


@helper
def _access_along_leg(
    network: Network, leg: int, position: float, departing: bool, access: I32, count: int
) -> int:
    streets, junctions, graph = network.streets, network.junctions, network.whole_graphs[0]
    spans, end = network.closed_spans, end_of(streets, leg, departing)
    if meets_span(spans, leg, position, end) and not is_in_span(spans, leg, position):
        return count
    whole = junctions.leg_cost[leg]
    rest = whole - cost_so_far(streets, leg, whole, position)
    if departing:
        return _add(access, count, junctions.leg_entry[leg], rest, leg)
    tail = streets.leg_tail[leg]
    for vertex in range(junctions.first_vertex[tail], junctions.first_vertex[tail + 1]):
        for arc in range(graph.first_out[vertex], graph.first_out[vertex + 1]):
            if graph.leg[arc] == leg:
                count = _add(access, count, vertex, graph.cost[arc] - rest, leg)
    return count


@helper
def _fill_access_legs(
    network: Network, places: Places, departing: bool, first: I32, access: I32
) -> int:
    """Write the access legs that fit, and count them all."""
    streets, junctions, count = network.streets, network.junctions, 0
    for place in range(len(first) - 1):
        for spot in range(places.first[place], places.first[place + 1]):
            edge, position, before = places.edge[spot], places.position[spot], count
            junction = junction_at(streets, edge, position)
            if junction != MID_EDGE:
                count = _access_at_junction(junctions, junction, departing, access, count)
            else:
                for leg in range(2 * edge, 2 * edge + 2):
                    if junctions.leg_cost[leg] != CLOSED:
                        count = _access_along_leg(network, leg, position, departing, access, count)
            for index in range(before, min(count, access.shape[1])):
                access[_SPOT, index], access[_PREVIOUS, index] = spot, NO_ENTRY
        first[place + 1] = count
    return count


@kernel
def first_access_legs(network: Handle[Network], places: Places, departing: bool) -> AccessLegs:
    """Join places to the ends of their own edges, but not across a closed span of the file."""
    first = np.zeros(len(places.first), np.int32)
    room = 3 * len(places.edge) + 8
    while True:
        access = np.empty((_PREVIOUS + 1, room), np.int32)
        count = _fill_access_legs(network.value, places, departing, first, access)
        if count <= room:
            seeds = Seeds(first, access[_VERTEX, :count], access[_COST, :count])
            leg, spot = access[_LEG, :count], access[_SPOT, :count]
            return AccessLegs(seeds, leg, spot, access[_PREVIOUS, :count])
        room = count


@kernel
def access_legs_of(network: Handle[Network], places: Places, departing: bool) -> AccessLegs:
    """Join places to the graph, for trips that start there or else for trips that end there."""
    access = first_access_legs(network, places, departing)
    if len(network.value.closed_legs):
        return extended(network, access, places.position, departing)
    return access


def terminals_of(seeds: Seeds, facilities: I32, delay: I32) -> Terminals:
    """Make terminals of the given facilities' seeds. `delay` is per facility of the whole set."""
    order = seeds.vertex.argsort(kind="stable")
    facility = facilities[owners(seeds.first)[order]]
    return Terminals(seeds.vertex[order], seeds.cost[order] + delay[facility], facility)


@helper
def direct_trip(network: Network, edge: int, origin: float, destination: float) -> tuple[int, int]:
    """Return the leg and the cost from one position to another, both in the middle of an edge.

    They are NO_LEG and NO_COST against a one-way road, right across a closed span of the file, or
    if either position is a junction.
    """
    streets, leg_cost = network.streets, network.junctions.leg_cost
    leg = 2 * edge + (destination < origin)
    if origin == destination and leg_cost[leg] == CLOSED:
        leg ^= 1
    ends = junction_at(streets, edge, origin), junction_at(streets, edge, destination)
    if leg_cost[leg] == CLOSED or ends[0] != MID_EDGE or ends[1] != MID_EDGE:
        return NO_LEG, NO_COST
    spans = network.closed_spans
    if meets_span(spans, leg, origin, destination) and not (
        is_in_span(spans, leg, origin) or is_in_span(spans, leg, destination)
    ):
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
