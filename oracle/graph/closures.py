"""Closed roads: a trip may start or end on one, and never passes through.

No oracle or search uses a closed leg. Instead, the access legs of a place on a closed road go on
along closed legs, as far as those lead. So a crash that closes its own road is still reached.
"""

from typing import NamedTuple

import numpy as np

from oracle._errors import TooLargeError
from oracle.graph.model import NO_ENTRY, NO_LEG, AccessLegs, Graph, Seeds
from oracle.graph.network import Network
from oracle.kernels.arrays import I32, I64, Bools, Ints, gather, read_only
from oracle.kernels.heap import Heap, contains, lower_bound, new_heap, pop, push
from oracle.kernels.jit import helper, kernel, wide
from oracle.kernels.keys import COST_SHIFT, NO_KEY

MAX_ENTRIES = 5_000_000
_DEAD_END_VERTICES = 200  # Open roads with more than this are no mere side street.
_VERTEX, _COST, _LEG, _SPOT, _PREVIOUS = range(5)


def is_among(values: Ints, ascending: Ints) -> Bools:
    if not len(ascending):
        return np.zeros(len(values), np.bool_)
    return np.asarray(ascending.take(ascending.searchsorted(values), mode="clip") == values)


def vertices_beside(network: Network, legs: I32) -> I32:
    """Return, ascending, the vertices of the junctions at both ends of some legs."""
    junctions = np.unique(network.streets.leg_tail[np.concatenate([legs, legs ^ 1])])
    return gather(network.junctions.first_vertex, junctions)[1].astype(np.int32)


def _arcs_of(graph: Graph, vertices: Ints) -> I64:
    return gather(graph.first_out, vertices)[1]


def _reach(graph: Graph, start: I32, closed: I32, limit: int) -> int:
    """Count the vertices that open arcs lead to, until there are more than `limit`."""
    seen = rim = np.unique(start)
    while len(rim) and len(seen) <= limit:
        arcs = _arcs_of(graph, rim)
        rim = np.setdiff1d(graph.head[arcs[~is_among(graph.leg[arcs], closed)]], seen)
        seen = np.concatenate([seen, rim])
    return len(seen)


def _is_shut_in(network: Network, vertices: I32, departing: bool, closed: I32) -> bool:
    """Tell whether a place at a junction counts as lying on the closed road that meets it.

    It does if it has no open road, or lies amid the closure with nothing open but a dead end.
    """
    graph = network.whole_graphs[not departing]
    is_closed = is_among(graph.leg[_arcs_of(graph, vertices)], closed)
    if is_closed.all() or not is_closed.any():
        return bool(is_closed.any())
    legs = np.concatenate([each.leg[_arcs_of(each, vertices)] for each in network.whole_graphs])
    if len(np.unique(legs[is_among(legs, closed)] >> 1)) < 2:
        return False
    left = _reach(graph, vertices, closed, _DEAD_END_VERTICES)
    return left <= _DEAD_END_VERTICES and 2 * left < _reach(graph, vertices, closed[:0], 2 * left)


def on_closed_roads(network: Network, access: AccessLegs, departing: bool, closed: I32) -> Bools:
    """Mark the entries that may go on along closed legs."""
    marks = is_among(access.leg, closed)
    at_junction = np.flatnonzero(access.leg == NO_LEG)
    graph = network.whole_graphs[not departing]
    first, arcs = gather(graph.first_out, access.seeds.vertex[at_junction])
    touching = first.searchsorted(np.flatnonzero(is_among(graph.leg[arcs], closed)), "right") - 1
    for spot in np.unique(access.spot[at_junction[touching]]).tolist():
        entries = slice(*access.spot.searchsorted([spot, spot + 1]))
        marks[entries] = _is_shut_in(network, access.seeds.vertex[entries], departing, closed)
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
    graph, row = walk.graph, entries[entry]
    for arc in range(graph.first_out[row[_VERTEX]], graph.first_out[row[_VERTEX] + 1]):
        leg = wide(graph.leg[arc])
        if leg ^ 1 != row[_LEG] and contains(walk.closed, leg):
            cost = wide(row[_COST]) + wide(graph.cost[arc])
            onward = wide(graph.head[arc]), cost, leg, wide(row[_SPOT]), entry
            size = _offer(walk, place, size, onward)
    return size


@helper
def _copy(source: I32, target: I32) -> None:
    for column in range(len(source)):
        target[column] = source[column]


@kernel
def _extend(
    graph: Graph, closed: I32, vertices: I32, first: I32, given: I32, may_go_on: Bools, entries: I32
) -> I32:
    """Fill `entries`, and return each place's first. The last offset is -1 if room runs out."""
    size = len(vertices)
    labels = np.empty((size, given.shape[1]), np.int32)
    walk = _Walk(graph, closed, vertices, np.full(size, -1, np.int32), labels, new_heap(size))
    new_first, count = np.full(len(first), -1, np.int32), 0
    for place in range(len(first) - 1):
        new_first[place], size = count, 0
        if count + first[place + 1] - first[place] + len(vertices) > len(entries):
            return new_first
        for entry in range(first[place], first[place + 1]):
            _copy(given[entry], entries[count])
            if may_go_on[entry]:
                size = _go_on(walk, place, size, entries, count)
            count += 1
        while size > 0:
            index, size = pop(walk.heap, size)
            _copy(labels[index], entries[count])
            size = _go_on(walk, place, size, entries, count)
            count += 1
    new_first[-1] = count
    return new_first


def extended(
    network: Network, access: AccessLegs, may_go_on: Bools, departing: bool, closed: I32
) -> AccessLegs:
    """Add the entries that follow the marked ones along closed legs."""
    graph, vertices = network.whole_graphs[not departing], vertices_beside(network, closed)
    previous = np.full_like(access.leg, NO_ENTRY)
    given = np.column_stack([*access.seeds[1:], access.leg, access.spot, previous])
    spare = 4 * len(vertices)
    while True:
        entries = np.empty((len(given) + len(vertices) + spare, given.shape[1]), np.int32)
        first = _extend(
            graph, read_only(closed), vertices, access.seeds.first.copy(), given, may_go_on, entries
        )
        if first[-1] >= 0:
            vertex, cost, *rest = entries[: first[-1]].T.copy()
            return AccessLegs(Seeds(first, vertex, cost), *rest)
        if spare >= MAX_ENTRIES:
            raise TooLargeError(
                "too many points and facilities lie on closed roads: they pass the limit of "
                f"{MAX_ENTRIES:,} junctions between them; close fewer roads, or send fewer points"
            )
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
