"""The way out of a closure: for each vertex beside a closed leg, how far the open network is.

A vertex's *size* is the length of the open roads that it leads to. Its way out is the cheapest run
of closed legs to a vertex of the greatest size that such legs reach. Sizes are capped, so that all
of the open network ties, and a vertex on it stays where it is. A closed ferry is no way out.

For trips that end on a closure, all of this holds in the transposed graph.
"""

from typing import NamedTuple

import numpy as np

from oracle.graph.model import Graph, Network, WaysOut
from oracle.graph.streets import CLOSED, FERRY, Streets, edge_lengths_cm
from oracle.kernels.arrays import F64, I32, I64, frozen, read_only
from oracle.kernels.handles import Handle
from oracle.kernels.heap import contains, lower_bound, new_heap, pop, push
from oracle.kernels.jit import allocating_helper, helper, kernel, wide
from oracle.kernels.keys import NO_KEY

SIDE_STREET_EDGES = 1000  # Open roads with more edges than this are the open network.
TO_NETWORK, TO_ANY_ROAD = range(2)  # The rows of `WaysOut.key`.
_SIZE_SHIFT = 32
COST_MASK = (1 << _SIZE_SHIFT) - 1
_LARGE_CM = 2**28
_NONE = read_only(np.empty(0, np.int32))
NO_WAYS_OUT = (WaysOut(_NONE, read_only(np.empty((2, 0), np.int64)), _NONE),) * 2
NO_SPANS = read_only(np.empty((0, 2)))


class _Scratch(NamedTuple):
    """A stamp counts only if it is the current round."""

    round: I64  # one number
    stamp: I32  # per vertex
    edge_stamp: I32
    size: I32  # per vertex, its size plus 1; or 0 if that is not known yet
    queue: I32


@kernel
def vertices_beside(network: Handle[Network], legs: I32) -> I32:
    """Return, ascending, the vertices of the junctions at both ends of some legs."""
    leg_tail, first_vertex = network.value.streets.leg_tail, network.value.junctions.first_vertex
    heap, size, room = new_heap(2 * len(legs)), 0, 0
    for end in range(2 * len(legs)):
        junction = wide(leg_tail[legs[end >> 1] ^ (end & 1)])
        size = push(heap, size, end, junction)
        room += first_vertex[junction + 1] - first_vertex[junction]
    vertices, count = np.empty(room, np.int32), 0
    while size > 0:
        junction = heap.key[0]
        size = pop(heap, size)[1]
        for vertex in range(first_vertex[junction], first_vertex[junction + 1]):
            if count == 0 or vertex > vertices[count - 1]:
                vertices[count] = vertex
                count += 1
    return vertices[:count]


@helper
def is_closed_road(network: Network, leg: int) -> bool:
    return contains(network.closed_legs, leg) and not network.streets.flags[leg >> 1] & FERRY


@helper
def _start(scratch: _Scratch, vertex: int) -> int:
    scratch.round[0] += 1
    return _visit(scratch, vertex, wide(0))


@helper
def _visit(scratch: _Scratch, vertex: int, count: int) -> int:
    if scratch.stamp[vertex] == scratch.round[0]:
        return count
    scratch.stamp[vertex], scratch.queue[count] = scratch.round[0], vertex
    return count + 1


@helper
def _is_new_edge(scratch: _Scratch, edge: int) -> bool:
    is_new = scratch.edge_stamp[edge] != scratch.round[0]
    scratch.edge_stamp[edge] = scratch.round[0]
    return bool(is_new)


@helper
def _size_of(network: Network, ahead: Graph, vertex: int, scratch: _Scratch) -> int:
    streets, count, done, edges, length_cm = network.streets, _start(scratch, vertex), 0, 0, 0
    while done < count:
        tail = scratch.queue[done]
        done += 1
        for arc in range(ahead.first_out[tail], ahead.first_out[tail + 1]):
            leg, head = wide(ahead.leg[arc]), wide(ahead.head[arc])
            if contains(network.closed_legs, leg):
                continue
            count = _visit(scratch, head, count)
            if _is_new_edge(scratch, leg >> 1):
                edges += 1
                length_cm += 1 + wide(
                    streets.point_offset_cm[streets.first_point[leg // 2 + 1] - 1]
                )
            if edges > SIDE_STREET_EDGES or scratch.size[head] > _LARGE_CM:
                return wide(_LARGE_CM)
    return min(length_cm, _LARGE_CM)


@helper
def _share_size(network: Network, behind: Graph, vertex: int, size: int, scratch: _Scratch) -> None:
    """Give a vertex's size to all that `_size_of` just saw and that lead back to it."""
    count, done = _start(scratch, vertex), 0
    while done < count:
        head = scratch.queue[done]
        scratch.size[head] = size + 1
        done += 1
        for arc in range(behind.first_out[head], behind.first_out[head + 1]):
            was_seen = scratch.stamp[behind.head[arc]] == scratch.round[0] - 1
            if was_seen and not contains(network.closed_legs, wide(behind.leg[arc])):
                count = _visit(scratch, wide(behind.head[arc]), count)


@helper
def _is_only_link(streets: Streets, network: Network, near: int, scratch: _Scratch) -> bool:
    """Tell whether only its own edge joins the ends of a leg, with few roads behind its tail."""
    first_vertex, far = network.junctions.first_vertex, streets.leg_tail[near ^ 1]
    count, done, edges = _start(scratch, wide(streets.leg_tail[near])), 0, 0
    while done < count:
        junction = scratch.queue[done]
        done += 1
        if junction == far or edges > SIDE_STREET_EDGES:
            return False
        for side in range(2):
            graph = network.whole_graphs[side]
            start, stop = first_vertex[junction], first_vertex[junction + 1]
            for leg in graph.leg[graph.first_out[start] : graph.first_out[stop]]:
                if leg >> 1 != near >> 1 and _is_new_edge(scratch, wide(leg) >> 1):
                    edges += 1
                    count = _visit(scratch, wide(streets.leg_tail[leg ^ 1 ^ side]), count)
    return True


@allocating_helper
def _spread_inward(network: Network, behind: Graph, vertices: I32, key: I64) -> None:
    heap, size = new_heap(len(key)), 0
    for index in range(len(key)):
        if key[index] < NO_KEY:
            size = push(heap, size, index, key[index])
    while size > 0:
        index, size = pop(heap, size)
        for arc in range(behind.first_out[vertices[index]], behind.first_out[vertices[index] + 1]):
            if is_closed_road(network, wide(behind.leg[arc])):
                tail = lower_bound(vertices, 0, len(vertices), wide(behind.head[arc]))
                offered = key[index] + wide(behind.cost[arc]) + 1
                if offered < key[tail]:
                    key[tail] = offered
                    size = push(heap, size, tail, offered)


@kernel
def _ways_out(
    handle: Handle[Network], side: int, vertices: I32, cap_cm: int, scratch: _Scratch
) -> tuple[I64, I32]:
    network, key = handle.value, np.full((2, len(vertices)), NO_KEY, np.int64)
    ahead, behind = network.whole_graphs[side], network.whole_graphs[1 - side]
    for index in range(len(vertices)):
        vertex = wide(vertices[index])
        if scratch.size[vertex] == 0:
            _share_size(network, behind, vertex, _size_of(network, ahead, vertex, scratch), scratch)
        if scratch.size[vertex] > 1:
            key[TO_NETWORK, index] = max(cap_cm + 1 - wide(scratch.size[vertex]), 0) << _SIZE_SHIFT
            key[TO_ANY_ROAD, index] = 0
    for row in range(2):
        _spread_inward(network, behind, vertices, key[row])
    links, count = np.empty(len(network.closed_legs), np.int32), 0
    for leg in network.closed_legs:
        near = wide(leg) ^ side
        vertex = wide(network.junctions.first_vertex[network.streets.leg_tail[near]])
        own = key[TO_NETWORK, lower_bound(vertices, 0, len(vertices), vertex)]
        stays_on_few_roads = own & COST_MASK == 0 and 1 < scratch.size[vertex] <= _LARGE_CM
        if stays_on_few_roads and _is_only_link(network.streets, network, near, scratch):
            links[count] = leg
            count += 1
    return key, links[:count]


def _size_cap_cm(streets: Streets, closed_legs: I32) -> int:
    """On a small map, half of all the open roads count as the open network."""
    if len(streets.way_id) > 2 * SIDE_STREET_EDGES:
        return _LARGE_CM
    is_open = streets.leg_ms != CLOSED
    is_open[closed_legs] = False
    open_cm = int(edge_lengths_cm(streets)[is_open[::2] | is_open[1::2]].sum())
    return min(open_cm // 2 + 1, _LARGE_CM)


def with_closures(network: Network, legs: I32, spans: F64) -> Network:
    """Return a network with these closures and their ways out. Its graphs stay as they are."""
    network = network._replace(
        closed_legs=read_only(legs), closed_spans=read_only(spans), ways_out=NO_WAYS_OUT
    )
    if not len(legs):
        return network
    handle, cap_cm = Handle(network), _size_cap_cm(network.streets, legs)
    vertices = vertices_beside(handle, network.closed_legs)
    count, edge_count = len(network.junctions.is_stop), len(network.streets.way_id)

    def of_side(side: int) -> WaysOut:
        # Zeroed pages take no memory until a search touches them.
        arrays = (np.zeros(length, np.int32) for length in (count, edge_count, count, count))
        scratch = _Scratch(np.zeros(1, np.int64), *arrays)
        return frozen(WaysOut(vertices.copy(), *_ways_out(handle, side, vertices, cap_cm, scratch)))

    return network._replace(ways_out=(of_side(0), of_side(1)))
