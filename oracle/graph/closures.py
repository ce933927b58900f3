"""Closed roads: a trip may start or end on one, and never passes through.

No oracle or search uses a closed leg. Instead, the access legs of a place on a closed road go on
along closed legs, as far as those lead. So a crash that closes its own road is still reached.
"""

from typing import NamedTuple

import numpy as np

from oracle._errors import TooLargeError
from oracle.graph.model import NO_ENTRY, NO_LEG, AccessLegs, Graph, Network, Seeds
from oracle.kernels.arrays import I32, I64, Bools, Ints
from oracle.kernels.handles import Handle
from oracle.kernels.heap import Heap, contains, lower_bound, new_heap, pop, push
from oracle.kernels.jit import helper, kernel, wide
from oracle.kernels.keys import COST_SHIFT, NO_KEY

MAX_ENTRIES = 5_000_000
_TOO_MANY = (
    "too many points and facilities lie on closed roads: they pass the limit of "
    f"{MAX_ENTRIES:,} junctions between them; close fewer roads, or send fewer points"
)
_DEAD_END_VERTICES = 200  # Open roads with more than this are no mere side street.
_VERTEX, _COST, _LEG, _SPOT, _PREVIOUS = range(5)


def is_among(values: Ints, ascending: Ints) -> Bools:
    if not len(ascending):
        return np.zeros(len(values), np.bool_)
    return np.asarray(ascending.take(ascending.searchsorted(values), mode="clip") == values)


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
def _reach(graph: Graph, start: I32, closed: I32, limit: int, seen: I32) -> int:
    """Count the vertices that open arcs lead to, until there are more than `limit`."""
    count, done = min(len(start), limit + 1), 0
    for index in range(count):
        seen[index] = start[index]
    while done < count:
        for arc in range(graph.first_out[seen[done]], graph.first_out[seen[done] + 1]):
            is_new = count <= limit and not contains(closed, wide(graph.leg[arc]))
            for vertex in seen[:count]:
                is_new &= vertex != graph.head[arc]
            if is_new:
                seen[count] = graph.head[arc]
                count += 1
        done += 1
    return count


@helper
def _closed_arcs(graph: Graph, vertices: I32, closed: I32) -> tuple[int, int, int, int]:
    """Count some vertices' open and closed arcs, and name the least and greatest closed edge."""
    open_count, closed_count, least, greatest = 0, 0, wide(2**31), wide(-1)
    for vertex in vertices:
        for leg in graph.leg[graph.first_out[vertex] : graph.first_out[vertex + 1]]:
            if contains(closed, wide(leg)):
                closed_count += 1
                least, greatest = min(least, wide(leg) >> 1), max(greatest, wide(leg) >> 1)
            else:
                open_count += 1
    return open_count, closed_count, least, greatest


@helper
def _is_shut_in(ahead: Graph, behind: Graph, vertices: I32, closed: I32, seen: I32) -> bool:
    """Tell whether a place at a junction counts as lying on the closed road that meets it.

    It does if it has no open road, or lies amid the closure with nothing open but a dead end.
    """
    open_count, closed_count, least, greatest = _closed_arcs(ahead, vertices, closed)
    if open_count == 0 or closed_count == 0:
        return closed_count > 0
    _, _, least_behind, greatest_behind = _closed_arcs(behind, vertices, closed)
    if min(least, least_behind) == max(greatest, greatest_behind):
        return False
    left = _reach(ahead, vertices, closed, wide(_DEAD_END_VERTICES), seen)
    return left <= _DEAD_END_VERTICES and 2 * left < _reach(
        ahead, vertices, closed[:0], 2 * left, seen
    )


@kernel
def on_closed_roads(
    network: Handle[Network], access: AccessLegs, departing: bool, closed: I32
) -> Bools:
    """Mark the entries that may go on along closed legs."""
    graphs, marks = network.value.whole_graphs, np.zeros(len(access.leg), np.bool_)
    ahead, behind = graphs[wide(not departing)], graphs[wide(departing)]
    seen, start = np.empty(2 * _DEAD_END_VERTICES + 1, np.int32), 0
    while start < len(marks):
        stop, is_marked = start + 1, contains(closed, wide(access.leg[start]))
        if access.leg[start] == NO_LEG:
            while stop < len(marks) and access.spot[stop] == access.spot[start]:
                stop += 1
            is_marked = _is_shut_in(ahead, behind, access.seeds.vertex[start:stop], closed, seen)
        for entry in range(start, stop):
            marks[entry] = is_marked
        start = stop
    return marks


class _Walk(NamedTuple):
    """Dijkstra's search along closed legs, from one place at a time."""

    graph: Graph
    closed: I32
    vertices: I32  # those beside a closed leg; the rest is per such vertex
    place: I32  # the latest to get there
    label: I32  # how it got there, as an entry
    heap: Heap


@helper
def _offer(walk: _Walk, place: int, size: int, entry: tuple[int, int, int, int, int]) -> int:
    index = lower_bound(walk.vertices, 0, len(walk.vertices), entry[_VERTEX])
    if walk.place[index] == place and walk.label[index, _COST] <= entry[_COST]:
        return size
    walk.place[index] = place
    for column in range(len(entry)):
        walk.label[index, column] = entry[column]
    return push(walk.heap, size, index, entry[_COST])


@helper
def _go_on(walk: _Walk, place: int, size: int, entries: I32, entry: int) -> int:
    """Offer the closed legs that can follow an entry. None turns round."""
    graph, row = walk.graph, entries[:, entry]
    for arc in range(graph.first_out[row[_VERTEX]], graph.first_out[row[_VERTEX] + 1]):
        leg = wide(graph.leg[arc])
        if leg ^ 1 != row[_LEG] and contains(walk.closed, leg):
            cost = wide(row[_COST]) + wide(graph.cost[arc])
            onward = wide(graph.head[arc]), cost, leg, wide(row[_SPOT]), entry
            size = _offer(walk, place, size, onward)
    return size


@helper
def _extend(walk: _Walk, access: AccessLegs, may_go_on: Bools, first: I32, entries: I32) -> bool:
    """Fill `entries`, and each place's `first`. Return False if room runs out."""
    seeds, count = access.seeds, 0
    for place in range(len(first) - 1):
        first[place], size, own = count, 0, range(seeds.first[place], seeds.first[place + 1])
        if count + len(own) + len(walk.vertices) > entries.shape[1]:
            return False
        for entry in own:
            row = entries[:, count]
            row[_VERTEX], row[_COST] = seeds.vertex[entry], seeds.cost[entry]
            row[_LEG], row[_SPOT], row[_PREVIOUS] = access.leg[entry], access.spot[entry], NO_ENTRY
            if may_go_on[entry]:
                size = _go_on(walk, place, size, entries, count)
            count += 1
        while size > 0:
            index, size = pop(walk.heap, size)
            for column in range(len(entries)):
                entries[column, count] = walk.label[index, column]
            size = _go_on(walk, place, size, entries, count)
            count += 1
    first[-1] = count
    return True


@kernel
def extended(
    network: Handle[Network], access: AccessLegs, may_go_on: Bools, departing: bool, closed: I32
) -> AccessLegs:
    """Add the entries that follow the marked ones along closed legs."""
    if not may_go_on.any():
        return access
    graph = network.value.whole_graphs[wide(not departing)]
    vertices = vertices_beside(network, closed)
    size, first = len(vertices), np.empty(len(access.seeds.first), np.int32)
    spare, labels = 4 * size, np.empty((size, _PREVIOUS + 1), np.int32)
    while True:
        walk = _Walk(graph, closed, vertices, np.full(size, -1, np.int32), labels, new_heap(size))
        rows = np.empty((_PREVIOUS + 1, len(access.leg) + size + spare), np.int32)
        if _extend(walk, access, may_go_on, first, rows):
            end = first[-1]
            seeds = Seeds(first, rows[_VERTEX, :end], rows[_COST, :end])
            return AccessLegs(seeds, rows[_LEG, :end], rows[_SPOT, :end], rows[_PREVIOUS, :end])
        if spare >= MAX_ENTRIES:
            raise TooLargeError(_TOO_MANY)
        spare = min(8 * spare, MAX_ENTRIES)


@kernel
def spread_keys(graph: Graph, closed: I32, beside_closed: I32, key: I64) -> None:
    """Lower each key to the best that arcs can bring there, by Dijkstra's search from them all.

    With vertices in `beside_closed`, the keys are theirs and only closed arcs count. Without, the
    keys are those of all vertices and only open arcs count.
    """
    along_closed = len(beside_closed) > 0
    heap, size = new_heap(len(key)), 0
    for index in range(len(key)):
        if key[index] < NO_KEY:
            size = push(heap, size, index, key[index])
    while size > 0:
        index, size = pop(heap, size)
        tail = wide(beside_closed[index]) if along_closed else index
        for arc in range(graph.first_out[tail], graph.first_out[tail + 1]):
            if contains(closed, wide(graph.leg[arc])) == along_closed:
                head = wide(graph.head[arc])
                if along_closed:
                    head = lower_bound(beside_closed, 0, len(beside_closed), head)
                offered = key[index] + (wide(graph.cost[arc]) << COST_SHIFT)
                if offered < key[head]:
                    key[head] = offered
                    size = push(heap, size, head, offered)
