"""A* on the real graph, guided by an oracle: routes, exact answers and closed roads.

An oracle's estimate over 1 + epsilon is a lower bound on the cost that remains, and stays one when
roads close or facilities drop out. It is not consistent, so a vertex may be expanded again.
"""

from typing import NamedTuple, Protocol

import numpy as np

from oracle.graph.model import Graph, Path, Seeds, Terminals
from oracle.kernels.arrays import I32, I64
from oracle.kernels.heap import NOT_QUEUED, Heap, contains, lower_bound, pop, push
from oracle.kernels.jit import helper, kernel, method_helper, wide
from oracle.kernels.keys import COST_SHIFT, NO_COST, key_of, offer

EXACT = -1
OUT_OF_STEPS = -1
_NO_ARC = -1
_TIE_BITS = 28


class Guide(Protocol):
    """A NamedTuple of arrays and numbers, whose method is compiled as a `helper` is."""

    def estimate(self, vertex: int) -> int:
        """Return at most 1 + epsilon times the cost that remains; NO_COST only if out of reach."""


@method_helper
def estimate(guide: Guide, vertex: int) -> int:
    return guide.estimate(vertex)


class Search(NamedTuple):
    """One question. The answer goes into `best`, as for `Targets.rank`."""

    source: Seeds  # one place
    terminals: Terminals
    closed_edges: I32  # ascending
    best: I64
    max_cost: int
    # EXACT for the k best, exactly. Otherwise a cost known to be attainable: the search trusts the
    # estimates, heads straight for the goal and stops at the first path that is as good.
    promised: int
    max_steps: int


class Trail(NamedTuple):
    """Scratch space for one thread. An entry counts only if its stamp is the current round."""

    round: I64  # one number
    stamp: I64  # per vertex
    cost: I64  # per vertex
    remaining: I64  # per vertex, its estimate
    parent_arc: I32  # per vertex
    heap: Heap


def new_trail(vertex_count: int) -> Trail:
    # Zeroed pages take no memory until a search touches them.
    wide = [np.zeros(vertex_count, np.int64) for _ in range(4)]
    narrow = [np.zeros(vertex_count, np.int32) for _ in range(3)]
    heap = Heap(wide[3], narrow[1], narrow[2])
    return Trail(np.zeros(1, np.int64), wide[0], wide[1], wide[2], narrow[0], heap)


@helper
def _least_remaining(estimated: int, epsilon: float) -> int:
    return int(estimated / (1.0 + epsilon))


@helper
def _reach(
    guide: Guide,
    epsilon: float,
    search: Search,
    trail: Trail,
    size: int,
    vertex: int,
    cost: int,
    arc: int,
) -> int:
    """Queue a vertex if this is the best way to it so far. Return the heap's new size."""
    if trail.stamp[vertex] != trail.round[0]:
        trail.stamp[vertex] = trail.round[0]
        trail.cost[vertex] = NO_COST
        trail.remaining[vertex] = estimate(guide, vertex)
        trail.heap.position[vertex] = NOT_QUEUED
    remaining = trail.remaining[vertex]
    if cost >= trail.cost[vertex] or remaining >= NO_COST:
        return size
    least = _least_remaining(remaining, epsilon)
    if cost + least > search.max_cost:
        return size
    trail.cost[vertex] = cost
    trail.parent_arc[vertex] = arc
    ahead = least if search.promised == EXACT else remaining
    # Among equals, go on from the vertex that is nearest to the goal.
    key = ((cost + ahead) << _TIE_BITS) + min(ahead, (1 << _TIE_BITS) - 1)
    return push(trail.heap, size, vertex, key)


@helper
def _offer_terminals(search: Search, vertex: int, cost: int) -> None:
    terminals = search.terminals
    count = len(terminals.vertex)
    index = lower_bound(terminals.vertex, 0, count, vertex)
    while index < count and terminals.vertex[index] == vertex:
        total = cost + terminals.cost[index]
        if total <= search.max_cost:
            offer(search.best, key_of(total, terminals.facility[index]))
        index += 1


@helper
def _is_done(search: Search, trail: Trail) -> bool:
    worst = search.best[-1] >> COST_SHIFT
    if search.promised == EXACT:
        return bool(trail.heap.key[0] >> _TIE_BITS > worst)
    return bool(worst <= search.promised)


@helper
def guided_search(graph: Graph, guide: Guide, epsilon: float, search: Search, trail: Trail) -> int:
    """Fill `search.best`. Return the number of vertices expanded, or OUT_OF_STEPS."""
    trail.round[0] += 1
    size = steps = 0
    for seed in range(len(search.source.vertex)):
        vertex, cost = wide(search.source.vertex[seed]), wide(search.source.cost[seed])
        size = _reach(guide, epsilon, search, trail, size, vertex, cost, _NO_ARC)
    while size > 0 and not _is_done(search, trail):
        steps += 1
        if steps > search.max_steps:
            return OUT_OF_STEPS
        tail, size = pop(trail.heap, size)
        so_far = trail.cost[tail]
        _offer_terminals(search, tail, so_far)
        for arc in range(graph.first_out[tail], graph.first_out[tail + 1]):
            if not contains(search.closed_edges, graph.leg[arc] >> 1):
                vertex, cost = wide(graph.head[arc]), so_far + wide(graph.cost[arc])
                size = _reach(guide, epsilon, search, trail, size, vertex, cost, arc)
    return steps


@helper
def _tail_of(graph: Graph, arc: int) -> int:
    return lower_bound(graph.first_out, 0, len(graph.first_out), arc + 1) - 1


@kernel
def _walk_back(graph: Graph, trail: Trail, terminals: Terminals, facility: int) -> tuple[int, I32]:
    end, least = 0, NO_COST
    for index in range(len(terminals.vertex)):
        vertex = terminals.vertex[index]
        if terminals.facility[index] == facility and trail.stamp[vertex] == trail.round[0]:
            total = trail.cost[vertex] + terminals.cost[index]
            if total < least:
                end, least = vertex, total
    count, start = 0, end
    while trail.parent_arc[start] != _NO_ARC:
        start = _tail_of(graph, trail.parent_arc[start])
        count += 1
    arcs = np.empty(count, np.int32)
    for index in range(count - 1, -1, -1):
        arcs[index] = trail.parent_arc[end]
        end = _tail_of(graph, arcs[index])
    return start, arcs


def path_found(graph: Graph, trail: Trail, terminals: Terminals, facility: int) -> Path:
    """Return the path to a facility that the last search on this trail reached."""
    return Path(*_walk_back(graph, trail, terminals, facility))
