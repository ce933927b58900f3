"""A* on the real graph, guided by an oracle: routes, exact answers and closed roads.

An oracle's estimate over 1 + epsilon is a lower bound on the cost that remains, and stays one when
roads close or facilities drop out. It is not consistent, so a vertex may be expanded again.

Between plain vertices the graph lets a trip turn for free, and the build sees to it that this never
pays. A heading or a request's own closure can make it pay, so those questions price it here.
"""

from typing import NamedTuple, Protocol

import numpy as np

from oracle.graph.model import NO_LEG, Graph, Network, Seeds, Terminals
from oracle.graph.streets import BACKWARD_DIFFERS, RESTRICTED
from oracle.kernels.arrays import I32, I64, U8, frozen, read_only
from oracle.kernels.handles import Handle
from oracle.kernels.heap import NOT_QUEUED, Heap, contains, lower_bound, pop, push
from oracle.kernels.jit import allocating_helper, helper, kernel, method_helper, wide
from oracle.kernels.keys import COST_SHIFT, NO_COST, key_of, offer

EXACT = -1
OUT_OF_STEPS = -1
_NO_ARC = -1
_TIE_BITS = 28

LEG, KIND = range(2)
# How an access leg meets a closed area: it starts outside and is CROSSING it, it is PLAIN and clear
# of it, or its place is INSIDE. A trip may cross the area only to a place inside, so the search
# refuses a trip whose first and last access legs have kinds that add up to less than PLAIN.
CROSSING, PLAIN, INSIDE = -1, 0, 1


class Turning(NamedTuple):
    graph: Graph  # as driven, with its closed legs
    first_vertex: I32
    leg_cost: I32
    leg_tail: I32
    flags: U8
    closed_legs: I32
    price: int  # in the metric's unit
    anywhere: bool  # Someone on foot needs no junction.


def turning_of(network: Network, closed_legs: I32, price: int, anywhere: bool) -> Turning:
    streets, junctions = network.streets, network.junctions
    return Turning(
        network.whole_graphs[0],
        junctions.first_vertex,
        junctions.leg_cost,
        streets.leg_tail,
        streets.flags,
        read_only(closed_legs),
        price,
        anywhere,
    )


_NONE = read_only(np.empty(0, np.int32))
UNUSED_TURNING = frozen(
    Turning(Graph(*[_NONE] * 4), _NONE, _NONE, _NONE, np.empty(0, np.uint8), _NONE, 0, False)
)


@helper
def u_turn_cost(turning: Turning, vertex: int, back: int) -> int:
    """Return what turning onto the leg `back` adds to its arc, or NO_COST in mid-road.

    That is where one road goes on, and it is public and open.
    """
    graph = turning.graph
    for arc in range(graph.first_out[vertex], graph.first_out[vertex + 1]):
        if graph.leg[arc] == back and graph.cost[arc] > turning.leg_cost[back]:
            return wide(0)  # The build has priced this one.
    plain, onward, public = turning.first_vertex[turning.leg_tail[back]], 0, 0
    for leg in graph.leg[graph.first_out[plain] : graph.first_out[plain + 1]]:
        if leg != back:
            onward += 1
            public += not (
                turning.flags[leg >> 1] & (RESTRICTED | BACKWARD_DIFFERS) == RESTRICTED
                or contains(turning.closed_legs, leg)
            )
    return wide(turning.price if onward > 1 or not public or turning.anywhere else NO_COST)


class Guide(Protocol):
    """A NamedTuple of arrays and numbers, whose method is compiled as a `helper` is."""

    def estimate(self, vertex: int) -> int:
        """Return at most 1 + epsilon times the cost that remains; NO_COST only if out of reach."""


@method_helper
def estimate(guide: Guide, vertex: int) -> int:
    return guide.estimate(vertex)


class ByArc(NamedTuple):
    """Makes a search label arcs in place of vertices, so that it knows a U-turn when it makes one.

    Its *states* are then the arcs, followed by the seeds.
    """

    turning: Turning
    transposed: bool
    seed: I32  # per seed, the LEG and the KIND of its access leg
    terminal: I32  # per terminal, likewise
    finish: I32  # per facility, the state and the terminal that gave its key; empty if unused


_NO_ROWS = np.empty((0, 2), np.int32)
BY_VERTEX = Handle(ByArc(UNUSED_TURNING, False, _NO_ROWS, _NO_ROWS, _NO_ROWS))


class Search(NamedTuple):
    """One question. The answer goes into `best`, as for `Ranker.rank`."""

    source: Seeds  # one place
    terminals: Terminals
    excluded: I32  # facilities, ascending
    best: I64
    max_cost: int
    # EXACT for the k best, exactly. Otherwise a cost known to be attainable: the search trusts the
    # estimates, heads straight for the goal and stops at the first path that is as good.
    promised: int
    max_steps: int
    by_arc: Handle[ByArc] = BY_VERTEX  # Only such a search takes account of `turning.closed_legs`.


class Trail(NamedTuple):
    """Scratch space for one thread. An entry counts only if its stamp is the current round."""

    round: I64  # one number
    stamp: I64  # per state
    cost: I64  # per state
    remaining: I64  # per state, its estimate
    parent: I32  # per state: the arc that led there or, by arc, the state before
    heap: Heap


def new_trail(state_count: int) -> Handle[Trail]:
    # Zeroed pages take no memory until a search touches them.
    stamp, cost, remaining, key = (np.zeros(state_count, np.int64) for _ in range(4))
    parent, item, position = (np.zeros(state_count, np.int32) for _ in range(3))
    heap = Heap(key, item, position)
    return Handle(Trail(np.zeros(1, np.int64), stamp, cost, remaining, parent, heap))


@helper
def _least_remaining(estimated: int, epsilon: float) -> int:
    return int(estimated / (1.0 + epsilon))


class _Step(NamedTuple):
    state: int
    vertex: int
    cost: int
    parent: int


@helper
def _reach(
    guide: Guide, epsilon: float, search: Search, trail: Trail, size: int, step: _Step
) -> int:
    """Queue a state if this is the best way to it so far. Return the heap's new size."""
    state, vertex, cost, parent = step
    if trail.stamp[state] != trail.round[0]:
        trail.stamp[state] = trail.round[0]
        trail.cost[state] = NO_COST
        trail.remaining[state] = estimate(guide, vertex)
        trail.heap.position[state] = NOT_QUEUED
    remaining = trail.remaining[state]
    if cost >= trail.cost[state] or remaining >= NO_COST:
        return size
    least = _least_remaining(remaining, epsilon)
    if cost + least > search.max_cost:
        return size
    trail.cost[state] = cost
    trail.parent[state] = parent
    ahead = least if search.promised == EXACT else remaining
    # Among equals, go on from the state that is nearest to the goal.
    key = ((cost + ahead) << _TIE_BITS) + min(ahead, (1 << _TIE_BITS) - 1)
    return push(trail.heap, size, state, key)


@helper
def _arrival(graph: Graph, search: Search, state: int) -> tuple[int, int, int]:
    """Return a state's vertex, the leg that led there, and its kind."""
    if not len(search.by_arc.value.finish):
        return state, wide(NO_LEG), wide(PLAIN)
    if state < len(graph.head):
        return wide(graph.head[state]), wide(graph.leg[state]), wide(PLAIN)
    seed = state - len(graph.head)
    row = search.by_arc.value.seed[seed]
    return wide(search.source.vertex[seed]), wide(row[LEG]), wide(row[KIND])


@helper
def _turn_cost(by_arc: ByArc, vertex: int, came: int, leg: int) -> int:
    if came ^ 1 != leg:
        return wide(0)
    return u_turn_cost(by_arc.turning, vertex, came if by_arc.transposed else leg)


@helper
def _offer_terminals(search: Search, state: int, arrival: tuple[int, int, int], cost: int) -> None:
    terminals, by_arc, (vertex, came, kind) = search.terminals, search.by_arc.value, arrival
    count = len(terminals.vertex)
    for index in range(lower_bound(terminals.vertex, 0, count, vertex), count):
        if terminals.vertex[index] != vertex:
            break
        total, facility = cost + wide(terminals.cost[index]), wide(terminals.facility[index])
        if len(by_arc.finish):
            total += _turn_cost(by_arc, vertex, came, wide(by_arc.terminal[index, LEG]))
            if kind + by_arc.terminal[index, KIND] < PLAIN:
                continue
        if total > search.max_cost or total >= NO_COST or contains(search.excluded, facility):
            continue
        if offer(search.best, key_of(total, facility)) and len(by_arc.finish):
            by_arc.finish[facility, 0], by_arc.finish[facility, 1] = state, index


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
    by_arc, is_by_arc = search.by_arc.value, len(search.by_arc.value.finish) > 0
    size = steps = 0
    for seed in range(len(search.source.vertex)):
        vertex, cost = wide(search.source.vertex[seed]), wide(search.source.cost[seed])
        step = _Step(len(graph.head) + seed if is_by_arc else vertex, vertex, cost, wide(_NO_ARC))
        size = _reach(guide, epsilon, search, trail, size, step)
    while size > 0 and not _is_done(search, trail):
        steps += 1
        if steps > search.max_steps:
            return OUT_OF_STEPS
        state, size = pop(trail.heap, size)
        state, so_far = wide(state), wide(trail.cost[state])
        tail, came, kind = arrival = _arrival(graph, search, state)
        _offer_terminals(search, state, arrival, so_far)
        for arc in range(graph.first_out[tail], graph.first_out[tail + 1]):
            head, leg = wide(graph.head[arc]), wide(graph.leg[arc])
            if kind != CROSSING and not contains(by_arc.turning.closed_legs, leg):
                cost = so_far + wide(graph.cost[arc]) + _turn_cost(by_arc, tail, came, leg)
                own, parent = (wide(arc), state) if is_by_arc else (head, wide(arc))
                size = _reach(guide, epsilon, search, trail, size, _Step(own, head, cost, parent))
    return steps


@helper
def _tail_of(graph: Graph, arc: int) -> int:
    return lower_bound(graph.first_out, 0, len(graph.first_out), arc + 1) - 1


@allocating_helper
def walk_back(graph: Graph, trail: Trail, terminals: Terminals, facility: int) -> tuple[int, I32]:
    """Return the first vertex and the arcs of the path by which a search reached a facility."""
    end, least = 0, NO_COST
    for index in range(len(terminals.vertex)):
        vertex = terminals.vertex[index]
        if terminals.facility[index] == facility and trail.stamp[vertex] == trail.round[0]:
            total = trail.cost[vertex] + terminals.cost[index]
            if total < least:
                end, least = vertex, total
    count, start = 0, end
    while trail.parent[start] != _NO_ARC:
        start = _tail_of(graph, trail.parent[start])
        count += 1
    arcs = np.empty(count, np.int32)
    for index in range(count - 1, -1, -1):
        arcs[index] = trail.parent[end]
        end = _tail_of(graph, arcs[index])
    return start, arcs


@kernel
def path_found(
    graph: Handle[Graph], trail: Handle[Trail], terminals: Terminals, facility: int
) -> tuple[int, I32]:
    return walk_back(graph.value, trail.value, terminals, facility)


def arcs_found(graph: Graph, trail: Trail, search: Search, facility: int) -> tuple[int, I32, int]:
    """Return the seed, the arcs and the terminal by which a search by arc reached a facility."""
    state, terminal = search.by_arc.value.finish[facility].tolist()
    arcs = []
    while state < len(graph.head):
        arcs.append(state)
        state = trail.parent.item(state)
    return state - len(graph.head), np.array(arcs[::-1], np.int32), terminal
