"""A path as the legs that are driven, and from there as nodes, a line and its costs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from oracle.graph.geo import E7
from oracle.graph.locate import Places
from oracle.graph.model import NO_ENTRY, NO_LEG, AccessLegs, Graph, Network, Path
from oracle.graph.places import cost_so_far, direct_trip, offset_cm_at
from oracle.graph.snap import coordinates_at
from oracle.graph.streets import FERRY, NAMELESS_NODE, Streets
from oracle.kernels.arrays import F64, I32, I64
from oracle.kernels.handles import Handle
from oracle.kernels.jit import allocating_helper, helper, kernel, wide


class Trip(NamedTuple):
    """Legs in travel order, of which the first and the last may be driven in part."""

    legs: I32
    origin: float  # a position; on the first leg unless that is driven whole
    destination: float
    starts_mid_leg: bool
    ends_mid_leg: bool
    cost: int  # in the metric's unit, without a facility's delay


def direct_trips(network: Network, origins: Places, destinations: Places) -> Iterator[Trip]:
    """Yield the trips between two places that stay in the middle of one edge."""
    ends = list(zip(destinations.edge.tolist(), destinations.position.tolist(), strict=True))
    for edge, origin in zip(origins.edge.tolist(), origins.position.tolist(), strict=True):
        for destination in (position for other, position in ends if other == edge):
            leg, cost = direct_trip(network, edge, origin, destination)
            if leg != NO_LEG:
                yield Trip(np.array([leg], np.int32), origin, destination, True, True, int(cost))


class End(NamedTuple):
    """One end of a path."""

    position: F64  # per spot
    access: AccessLegs
    entry: int = NO_ENTRY  # By default, the cheapest at the path's vertex.


@helper
def _entry_at(end: End, vertex: int) -> int:
    seeds, best = end.access.seeds, wide(end.entry)
    for index in range(len(seeds.vertex) if best == NO_ENTRY else 0):
        is_better = best == NO_ENTRY or seeds.cost[index] < seeds.cost[best]
        if seeds.vertex[index] == vertex and is_better:
            best = index
    return best


@helper
def _add_chain(access: AccessLegs, entry: int, legs: I32, at: int, step: int) -> tuple[int, bool]:
    """Write an entry's legs toward its place, from `at` on. Return the next index, and whether the
    place lies in mid-leg."""
    is_mid_leg = False
    while entry != NO_ENTRY:
        is_mid_leg = access.leg[entry] != NO_LEG
        if is_mid_leg:
            legs[at] = access.leg[entry]
            at += step
        entry = wide(access.previous[entry])
    return at, is_mid_leg


@kernel
def _join(
    handle: Handle[Graph], path: Path, source: End, target: End, backward: bool
) -> tuple[I32, float, float, bool, bool, int]:
    graph, count = handle.value, len(path.arcs)
    end = wide(graph.head[path.arcs[-1]]) if count else wide(path.start)
    first, last = _entry_at(source, wide(path.start)), _entry_at(target, end)
    if backward:
        source, target, first, last = target, source, last, first
    legs = np.empty(first + 1 + count + last + 1, np.int32)  # A chain's entries ascend.
    cost = wide(source.access.seeds.cost[first]) + wide(target.access.seeds.cost[last])
    for index, arc in enumerate(path.arcs):
        legs[first + (count - index if backward else index + 1)] = graph.leg[arc]
        cost += wide(graph.cost[arc])
    before, starts = _add_chain(source.access, first, legs, first, wide(-1))
    after, ends = _add_chain(target.access, last, legs, first + 1 + count, wide(1))
    origin = source.position[source.access.spot[first]]
    destination = target.position[target.access.spot[last]]
    return legs[before + 1 : after], origin, destination, starts, ends, cost


def trip_through_graph(
    graph: Handle[Graph], path: Path, source: End, target: End, backward: bool
) -> Trip:
    """Join a path to the places at its ends. A path in the transposed graph is driven backward."""
    return Trip(*_join(graph, path, source, target, backward))


@helper
def driven(streets: Streets, trip: Trip, index: int) -> tuple[float, float]:
    """Return the positions at which the trip joins and leaves one of its legs."""
    leg = trip.legs[index]
    start = float(streets.first_point[leg >> 1])
    stop = float(streets.first_point[(leg >> 1) + 1] - 1)
    if leg & 1:
        start, stop = stop, start
    if index == 0 and trip.starts_mid_leg:
        start = trip.origin
    if index == len(trip.legs) - 1 and trip.ends_mid_leg:
        stop = trip.destination
    return start, stop


@kernel
def measure(network: Handle[Network], trip: Trip, u_turn_ms: int) -> tuple[int, int]:
    """Return a trip's milliseconds and centimetres."""
    streets, total_ms, total_cm = network.value.streets, 0, 0
    for index, leg in enumerate(trip.legs):
        start, stop = driven(streets, trip, index)
        whole_ms = streets.leg_ms[leg]
        total_ms += cost_so_far(streets, leg, whole_ms, stop)
        total_ms -= cost_so_far(streets, leg, whole_ms, start)
        total_cm += abs(offset_cm_at(streets, stop) - offset_cm_at(streets, start))
        if index > 0 and trip.legs[index - 1] == leg ^ 1:
            total_ms += u_turn_ms
    return total_ms, total_cm


def ferry_ms(streets: Streets, trip: Trip) -> int:
    """Return the milliseconds that a trip spends on ferries."""
    total_ms = 0
    for index in (streets.flags.take(trip.legs >> 1) & FERRY).nonzero()[0].tolist():
        leg, (start, stop) = trip.legs.item(index), driven(streets, trip, index)
        total_ms += cost_so_far(streets, leg, streets.leg_ms.item(leg), stop)
        total_ms -= cost_so_far(streets, leg, streets.leg_ms.item(leg), start)
    return int(total_ms)


@helper
def _pass(
    streets: Streets, position: float, nodes: I64, line: F64, counts: tuple[int, int]
) -> tuple[int, int]:
    node_count, line_count = counts
    lat, lon = coordinates_at(streets, position)
    line[line_count, 0], line[line_count, 1] = np.rint(lon) / E7, np.rint(lat) / E7
    node = streets.node_id[streets.point_node[int(position)]]
    if position == int(position) and node > NAMELESS_NODE:
        nodes[node_count] = node
        node_count += 1
    return node_count, line_count + 1


@allocating_helper
def _ways(streets: Streets, trip: Trip) -> I64:
    ways, count = np.empty(len(trip.legs), np.int64), 0
    for leg in trip.legs:
        ways[count] = streets.way_id[leg >> 1]
        count += 1 if count == 0 or ways[count] != ways[count - 1] else 0
    return ways[:count]


@kernel
def draw(network: Handle[Network], trip: Trip) -> tuple[I64, I64, F64]:
    """Return the ids of the nodes and ways that a trip passes, and its line as (lon, lat) rows."""
    streets, room = network.value.streets, 2
    for leg in trip.legs:
        room += streets.first_point[(leg >> 1) + 1] - streets.first_point[leg >> 1]
    nodes, line = np.empty(room, np.int64), np.empty((room, 2))
    counts = _pass(streets, trip.origin, nodes, line, (0, 0))
    for index in range(len(trip.legs)):
        at, stop = driven(streets, trip, index)
        while at != stop:
            at = min(np.floor(at) + 1, stop) if at < stop else max(np.ceil(at) - 1, stop)
            counts = _pass(streets, at, nodes, line, counts)
    # GeoJSON wants two positions even of a trip that goes nowhere.
    if counts[1] == 1:
        line[1, 0], line[1, 1] = line[0, 0], line[0, 1]
    return nodes[: counts[0]], _ways(streets, trip), line[: max(counts[1], 2)]
