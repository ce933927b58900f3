"""Closed roads: a trip may start or end on one, and never passes through.

No oracle or search uses a closed leg. A place on a closed road is joined to the ends of its own
edge, and from there its access legs follow the way out that `oracle.graph.ways_out` has found.

A *span* is the closed part of a leg, as two *marks*. A mark is a position that grows in the
direction of travel: the position itself on a forward leg, and -1 - position on a backward one.
"""

import numpy as np

from oracle.graph.model import NO_ENTRY, NO_LEG, AccessLegs, Graph, Network, Seeds, WaysOut
from oracle.graph.streets import Streets
from oracle.graph.ways_out import COST_MASK, TO_ANY_ROAD, TO_NETWORK, is_closed_road
from oracle.kernels.arrays import F64, I32, I64, Bools, Ints
from oracle.kernels.handles import Handle
from oracle.kernels.heap import contains, lower_bound, new_heap, pop, push
from oracle.kernels.jit import helper, kernel, wide
from oracle.kernels.keys import COST_SHIFT, NO_KEY

_VERTEX, _COST, _LEG, _SPOT, _PREVIOUS = range(5)  # The rows of an array of access legs.
_OUT_OF_ROOM = -1


def is_among(values: Ints, ascending: Ints) -> Bools:
    if not len(ascending):
        return np.zeros(len(values), np.bool_)
    return np.asarray(ascending.take(ascending.searchsorted(values), mode="clip") == values)


def spans_between(legs: Ints, ends: F64) -> F64:
    """Return the spans of legs, given a row of two ascending positions for each."""
    return np.where(legs[:, None] & 1, -1.0 - ends[:, ::-1], ends)


def whole_spans(streets: Streets, legs: Ints) -> F64:
    ends = streets.first_point[(legs[:, None] >> 1) + np.arange(2)] - np.array([0.0, 1.0])
    return spans_between(legs, ends)


def merged_spans(*parts: F64) -> F64:
    """Return the union of some spans, ascending and apart."""
    spans = np.concatenate(parts)
    order = spans[:, 0].argsort()
    low, high = spans[order, 0], np.maximum.accumulate(spans[order, 1])
    starts = np.flatnonzero(low > np.append(-np.inf, high[:-1]))
    stops = np.append(starts[1:], len(low))[: len(starts)] - 1
    return np.column_stack([low[starts], high[stops]])


@helper
def meets_span(spans: F64, leg: int, one: float, other: float) -> bool:
    """Tell whether any of a leg is closed between two positions, both included."""
    low, high = min(one, other), max(one, other)
    if leg & 1:
        low, high = -1.0 - high, -1.0 - low
    start, stop = 0, len(spans)
    while start < stop:
        middle = (start + stop) >> 1
        if spans[middle, 1] < low:
            start = middle + 1
        else:
            stop = middle
    return start < len(spans) and bool(spans[start, 0] <= high)


@helper
def is_in_span(spans: F64, leg: int, position: float) -> bool:
    return meets_span(spans, leg, position, position)


@helper
def end_of(streets: Streets, leg: int, is_head: bool) -> float:
    """Return the position of a leg's head, or else of its tail."""
    if is_head == (leg & 1 == 0):
        return float(streets.first_point[(leg >> 1) + 1] - 1)
    return float(streets.first_point[leg >> 1])


@helper
def _key_at(ways: WaysOut, row: int, vertex: int) -> int:
    index = lower_bound(ways.vertices, 0, len(ways.vertices), vertex)
    is_beside = index < len(ways.vertices) and ways.vertices[index] == vertex
    return wide(ways.key[row, index] if is_beside else 0)


@helper
def _add_arc(graph: Graph, arc: int, entries: I32, previous: int, count: int) -> int:
    if count == _OUT_OF_ROOM or count == entries.shape[1]:
        return wide(_OUT_OF_ROOM)
    entries[_VERTEX, count], entries[_LEG, count] = graph.head[arc], graph.leg[arc]
    entries[_COST, count] = min(wide(entries[_COST, previous]) + graph.cost[arc], 2**31 - 1)
    entries[_SPOT, count], entries[_PREVIOUS, count] = entries[_SPOT, previous], previous
    return count + 1


@helper
def _follow(network: Network, side: int, row: int, entries: I32, entry: int, count: int) -> int:
    """Add the way out from an entry's vertex, unless it turns back. The lowest leg wins a tie."""
    graph, ways = network.whole_graphs[side], network.ways_out[side]
    key = _key_at(ways, row, wide(entries[_VERTEX, entry]))
    back = wide(entries[_LEG, entry]) ^ 1
    while key & COST_MASK and count != _OUT_OF_ROOM:
        tail, best = entries[_VERTEX, entry], wide(-1)
        for arc in range(graph.first_out[tail], graph.first_out[tail + 1]):
            if (
                is_closed_road(network, wide(graph.leg[arc]))
                and _key_at(ways, row, wide(graph.head[arc])) + wide(graph.cost[arc]) + 1 == key
                and (best < 0 or graph.leg[arc] < graph.leg[best])
            ):
                best = wide(arc)
        if best < 0 or graph.leg[best] == back:
            break
        entry, count = count, _add_arc(graph, best, entries, entry, count)
        key, back = key - wide(graph.cost[best]) - 1, wide(NO_LEG)
    return count


@helper
def _best_copy(ways: WaysOut, entries: I32, start: int, stop: int, leg: int) -> tuple[int, int]:
    """Among the entries by one leg, which lead to one junction, find the best way out's key."""
    least, best = wide(NO_KEY), wide(NO_ENTRY)
    for entry in range(start, stop):
        if entries[_LEG, entry] == leg:
            key = _key_at(ways, wide(TO_NETWORK), wide(entries[_VERTEX, entry]))
            if key < least or (
                key == least < NO_KEY and entries[_VERTEX, entry] < entries[_VERTEX, best]
            ):
                least, best = key, entry
    return least, best


@helper
def _add_own_edges(network: Network, side: int, entries: I32, start: int, stop: int) -> int:
    """Put a junction that is off the open network on each closed road that meets it."""
    graph, ways, count = network.whole_graphs[side], network.ways_out[side], stop
    key = _best_copy(ways, entries, start, stop, wide(NO_LEG))[0]
    for entry in range(start, stop):
        tail = entries[_VERTEX, entry]
        for arc in range(graph.first_out[tail], graph.first_out[tail + 1]):
            leg = wide(graph.leg[arc])
            if (
                (key == NO_KEY or key & COST_MASK > 0 or contains(ways.only_links, leg))
                and is_closed_road(network, leg)
                and is_in_span(network.closed_spans, leg, end_of(network.streets, leg, side == 1))
            ):
                count = _add_arc(graph, wide(arc), entries, entry, count)
    return count


@helper
def _go_on(
    network: Network, side: int, position: float, entries: I32, start: int, stop: int
) -> int:
    """Add what follows the entries of one spot, which are the last so far."""
    ways, is_junction = network.ways_out[side], entries[_LEG, start] == NO_LEG
    if is_junction:
        start, stop = stop, _add_own_edges(network, side, entries, start, stop)
    count = stop
    for entry in range(start, stop):
        leg = wide(entries[_LEG, entry])
        if is_junction or is_in_span(network.closed_spans, leg, position):
            key, best = _best_copy(ways, entries, start, stop, leg)
            nearest = _key_at(ways, wide(TO_ANY_ROAD), wide(entries[_VERTEX, entry]))
            # Side streets may hold the other end of the trip, so the nearest ones count too.
            for row in range(1 + (nearest < key & COST_MASK) if best == entry else 0):
                count = _follow(network, side, row, entries, entry, count)
    return count


@helper
def _extend(
    network: Network, access: AccessLegs, position: F64, side: int, first: I32, entries: I32
) -> int:
    """Fill `entries`, and each place's `first`. Return their count, or _OUT_OF_ROOM."""
    seeds, count, start = access.seeds, wide(0), wide(0)
    for place in range(len(first) - 1):
        stop = seeds.first[place + 1]
        for entry in range(seeds.first[place], stop):
            if count == entries.shape[1]:
                return wide(_OUT_OF_ROOM)
            row, spot = entries[:, count], access.spot[entry]
            row[_VERTEX], row[_COST] = seeds.vertex[entry], seeds.cost[entry]
            row[_LEG], row[_SPOT], row[_PREVIOUS] = access.leg[entry], spot, NO_ENTRY
            count += 1
            if entry + 1 == stop or access.spot[entry + 1] != spot:
                start = count = _go_on(network, side, position[spot], entries, start, count)
                if count == _OUT_OF_ROOM:
                    return count
        first[place + 1] = count
    return count


@kernel
def extended(
    network: Handle[Network], access: AccessLegs, position: F64, departing: bool
) -> AccessLegs:
    """Add the ways out of the places that lie on closed roads. `position` is per spot."""
    side, is_beside = wide(not departing), False
    for vertex in access.seeds.vertex:
        is_beside |= contains(network.value.ways_out[side].vertices, wide(vertex))
    if not is_beside:
        return access
    first, room = np.zeros(len(access.seeds.first), np.int32), 2 * len(access.leg) + 256
    while True:
        rows = np.empty((_PREVIOUS + 1, room), np.int32)
        end = _extend(network.value, access, position, side, first, rows)
        if end != _OUT_OF_ROOM:
            seeds = Seeds(first, rows[_VERTEX, :end], rows[_COST, :end])
            return AccessLegs(seeds, rows[_LEG, :end], rows[_SPOT, :end], rows[_PREVIOUS, :end])
        room *= 4


@kernel
def spread_keys(graph: Graph, closed: I32, key: I64) -> None:
    """Lower each vertex's key to the best that open arcs bring there, by Dijkstra's search."""
    heap, size = new_heap(len(key)), 0
    for vertex in range(len(key)):
        if key[vertex] < NO_KEY:
            size = push(heap, size, vertex, key[vertex])
    while size > 0:
        tail, size = pop(heap, size)
        for arc in range(graph.first_out[tail], graph.first_out[tail + 1]):
            head, offered = wide(graph.head[arc]), key[tail] + (wide(graph.cost[arc]) << COST_SHIFT)
            if offered < key[head] and not contains(closed, wide(graph.leg[arc])):
                key[head] = offered
                size = push(heap, size, head, offered)
