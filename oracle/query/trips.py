"""A path as the legs that are driven, and from there as nodes, a line and its costs."""

from typing import NamedTuple

import numpy as np

from oracle.graph.direct import direct_trip, is_direct
from oracle.graph.geo import E7
from oracle.graph.locate import Places
from oracle.graph.model import NO_LEG, Graph, Path
from oracle.graph.places import AccessLegs, cost_so_far, offset_cm_at
from oracle.graph.snap import coordinates_at
from oracle.graph.streets import NAMELESS_NODE, Streets
from oracle.kernels.arrays import F64, I32, I64
from oracle.kernels.handles import Handle
from oracle.kernels.jit import allocating_helper, helper, kernel, wide
from oracle.kernels.keys import NO_COST


class Trip(NamedTuple):
    """Legs in travel order, of which the first and the last may be driven in part."""

    legs: I32
    origin: float  # a position; on the first leg unless that is driven whole
    destination: float
    starts_mid_leg: bool
    ends_mid_leg: bool
    cost: int  # in the metric's unit, without a facility's delay


@kernel
def _best_direct(
    streets: Streets, leg_cost: I32, origins: Places, destinations: Places, closed: I32
) -> tuple[int, int, float, float]:
    best = (NO_COST, NO_LEG, 0.0, 0.0)
    for spot, edge in enumerate(origins.edge):
        for other, other_edge in enumerate(destinations.edge):
            origin, destination = origins.position[spot], destinations.position[other]
            if edge == other_edge and is_direct(streets, closed, edge, origin, destination):
                leg, cost = direct_trip(streets, leg_cost, edge, origin, destination)
                if leg != NO_LEG and cost < best[0]:
                    best = (cost, leg, origin, destination)
    return best


def trip_along_edge(
    streets: Streets, leg_cost: I32, origins: Places, destinations: Places, closed: I32
) -> Trip | None:
    """Return the best trip between two places that stays in the middle of one edge."""
    if set(origins.edge.tolist()).isdisjoint(destinations.edge.tolist()):
        return None
    cost, leg, origin, destination = _best_direct(streets, leg_cost, origins, destinations, closed)
    if leg == NO_LEG:
        return None
    return Trip(np.array([leg], np.int32), origin, destination, True, True, cost)


@helper
def _access_at(position: F64, access: AccessLegs, vertex: int) -> tuple[int, int, float]:
    """Return the cost, leg and position of a place's cheapest access leg at a vertex."""
    best = (NO_COST, NO_LEG, 0.0)
    for index, at in enumerate(access.seeds.vertex):
        if at == vertex and access.seeds.cost[index] < best[0]:
            cost, leg = wide(access.seeds.cost[index]), wide(access.leg[index])
            best = (cost, leg, position[access.spot[index]])
    return best


@kernel
def _join(
    graph: Graph,
    path: Path,
    source: tuple[F64, AccessLegs],
    target: tuple[F64, AccessLegs],
    backward: bool,
) -> tuple[I32, float, float, bool, bool, int]:
    count = len(path.arcs)
    end = wide(graph.head[path.arcs[-1]]) if count else wide(path.start)
    first, last = (
        _access_at(source[0], source[1], wide(path.start)),
        _access_at(target[0], target[1], end),
    )
    if backward:
        first, last = last, first
    legs, cost = np.empty(count + 2, np.int32), first[0] + last[0]
    legs[0], legs[-1] = first[1], last[1]
    for index, arc in enumerate(path.arcs):
        legs[count - index if backward else index + 1] = graph.leg[arc]
        cost += wide(graph.cost[arc])
    starts, ends = first[1] != NO_LEG, last[1] != NO_LEG
    return legs[1 - starts : count + 1 + ends], first[2], last[2], starts, ends, cost


def trip_through_graph(
    graph: Graph,
    path: Path,
    source: tuple[Places, AccessLegs],
    target: tuple[Places, AccessLegs],
    backward: bool,
) -> Trip:
    """Join a path to the places at its ends. A path in the transposed graph is driven backward."""
    ends = (source[0].position, source[1]), (target[0].position, target[1])
    return Trip(*_join(graph, path, *ends, backward))


@helper
def _driven(streets: Streets, trip: Trip, index: int) -> tuple[float, float]:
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
def measure(handle: Handle[Streets], trip: Trip, u_turn_ms: int) -> tuple[int, int]:
    """Return a trip's milliseconds and centimetres."""
    streets, total_ms, total_cm = handle.value, 0, 0
    for index, leg in enumerate(trip.legs):
        start, stop = _driven(streets, trip, index)
        whole_ms = streets.leg_ms[leg]
        total_ms += cost_so_far(streets, leg, whole_ms, stop)
        total_ms -= cost_so_far(streets, leg, whole_ms, start)
        total_cm += abs(offset_cm_at(streets, stop) - offset_cm_at(streets, start))
        if index > 0 and trip.legs[index - 1] == leg ^ 1:
            total_ms += u_turn_ms
    return total_ms, total_cm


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
def draw(handle: Handle[Streets], trip: Trip) -> tuple[I64, I64, F64]:
    """Return the ids of the nodes and ways that a trip passes, and its line as (lon, lat) rows."""
    streets, room = handle.value, 2
    for leg in trip.legs:
        room += streets.first_point[(leg >> 1) + 1] - streets.first_point[leg >> 1]
    nodes, line = np.empty(room, np.int64), np.empty((room, 2))
    counts = _pass(streets, trip.origin, nodes, line, (0, 0))
    for index in range(len(trip.legs)):
        at, stop = _driven(streets, trip, index)
        while at != stop:
            at = min(np.floor(at) + 1, stop) if at < stop else max(np.ceil(at) - 1, stop)
            counts = _pass(streets, at, nodes, line, counts)
    # GeoJSON wants two positions even of a trip that goes nowhere.
    if counts[1] == 1:
        line[1, 0], line[1, 1] = line[0, 0], line[0, 1]
    return nodes[: counts[0]], _ways(streets, trip), line[: max(counts[1], 2)]
