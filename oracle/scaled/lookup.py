"""The queries: from a vertex to a vertex or to a label, at one scale and then over all scales.

A *goal* is a vertex, or ~label. An *answer* is a cost with the two connections behind it: out of
the vertex to a path, and in from that path to the goal. A trip without an arc has NONE for the
first, and for the second the terminal, if the goal is a label. A route is read from the stored
shortest-path trees behind those connections, with no search of the graph.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from oracle.graph.model import Graph, Path, Seeds, Terminals
from oracle.kernels.arrays import I32, I64
from oracle.kernels.heap import lower_bound
from oracle.kernels.jit import helper, kernel, wide
from oracle.kernels.keys import NO_COST
from oracle.scaled.lists import apex_list, label_entry, vertex_list
from oracle.scaled.model import NONE, RESIDUES, Forest, Holdings, ScaledOracle, Side, Twigs

Answer = tuple[int, int, int]


@helper
def common_ancestor(forest: Forest, piece: int, other: int) -> int:
    """Return the lowest common ancestor of two pieces, or NONE if they are in different trees."""
    found = wide(NONE)
    low, high = wide(forest.first_ancestor[piece]), wide(forest.first_ancestor[piece + 1])
    while low < high:
        middle = (low + high) >> 1
        ancestor = wide(forest.ancestor[middle])
        if ancestor <= other and forest.start[other] < forest.stop[ancestor]:
            found, low = ancestor, middle + 1
        else:
            high = middle
    return found


@helper
def leafmost_holder(forest: Forest, holdings: Holdings, piece: int, label: int) -> int:
    """Return the lowest of a piece and its ancestors that holds the label, or NONE."""
    found = wide(NONE)
    low, high = wide(forest.first_ancestor[piece]), wide(forest.first_ancestor[piece + 1])
    while low < high:
        middle = (low + high) >> 1
        ancestor = wide(forest.ancestor[middle])
        if label_entry(holdings, ancestor, label) != NONE:
            found, low = ancestor, middle + 1
        else:
            high = middle
    return found


@helper
def join(oracle: ScaledOracle, out_list: int, in_list: int, best: Answer) -> Answer:
    """Merge two lists of one path: go onto it, along it, and off it no earlier."""
    out, into, heading = oracle.outward.connections, oracle.inward.connections, oracle.heading
    # The outward list runs against the path. Of its connections, a later one is a better start.
    onto, last = wide(out.first[out_list + 1]), out.first[out_list]
    for off in range(wide(into.first[in_list]), into.first[in_list + 1]):
        while onto > last and heading * out.place[onto - 1] <= heading * into.place[off]:
            onto -= 1
        if onto < out.first[out_list + 1]:
            along = oracle.forest.along[into.place[off]] - oracle.forest.along[out.place[onto]]
            cost = wide(out.cost[onto]) + abs(along) + into.cost[off]
            if cost < best[0]:
                best = (cost, onto, off)
    return best


@helper
def ask_residue(oracle: ScaledOracle, row: int, vertex: int, goal: int, best: Answer) -> Answer:
    """Improve on an answer within one layered graph.

    The best path either stays in the lowest piece with both the vertex and the goal, and meets its
    separator, or leaves it and meets its frame. The paper reads the separator alone.
    """
    forest, holdings = oracle.forest, oracle.inward.holdings
    place, end = wide(oracle.scales.place[row, vertex]), wide(NONE)
    if place == NONE:
        return best
    home = wide(forest.home[place])
    if goal < 0:
        piece = leafmost_holder(forest, holdings, home, ~goal)
    else:
        end = wide(oracle.scales.place[row, goal])
        piece = NONE if end == NONE else common_ancestor(forest, home, wide(forest.home[end]))
    if piece == NONE:
        return best
    for entry in range(forest.first_exit[piece], forest.first_exit[piece + 1]):
        path = wide(forest.exit[entry])
        if goal < 0:
            in_list = apex_list(forest, holdings, path, ~goal)
        else:
            in_list = vertex_list(forest, holdings, path, end)
        out_list = vertex_list(forest, oracle.outward.holdings, path, place)
        best = join(oracle, out_list, in_list, best)
    return best


@helper
def _without_moving(oracle: ScaledOracle, vertex: int, goal: int) -> Answer:
    best = (wide(0 if goal == vertex else NO_COST), wide(NONE), wide(NONE))
    if goal < 0:
        labels = oracle.labels
        stop = wide(labels.first[~goal + 1])
        terminal = lower_bound(labels.vertex, wide(labels.first[~goal]), stop, vertex)
        while terminal < stop and labels.vertex[terminal] == vertex:
            if labels.cost[terminal] < best[0]:
                best = (wide(labels.cost[terminal]), wide(NONE), terminal)
            terminal += 1
    return best


@helper
def ask_scale(oracle: ScaledOracle, scale: int, vertex: int, goal: int) -> Answer:
    """Answer within the scale's error if the distance is at most its alpha. Never too short."""
    best = _without_moving(oracle, vertex, goal)
    for row in range(RESIDUES * scale, RESIDUES * (scale + 1)):
        best = ask_residue(oracle, row, vertex, goal, best)
    return best


@helper
def ask(oracle: ScaledOracle, vertex: int, goal: int) -> Answer:
    """Answer within 1 + epsilon, by binary search for a scale that suffices above one that fails.

    A scale that fails shows the distance to exceed its alpha, which dwarfs the next one's error.
    """
    best = (wide(NO_COST), wide(NONE), wide(NONE))
    low, high = wide(0), len(oracle.scales.alpha)
    while low < high:
        scale = (low + high) >> 1
        answer = ask_scale(oracle, scale, vertex, goal)
        if answer[0] < best[0]:
            best = answer
        if best[0] <= oracle.scales.alpha[scale] + oracle.scales.error[scale]:
            high = scale
        else:
            low = scale + 1
    return best


@helper
def is_beyond(oracle: ScaledOracle, vertex: int, goal: int, cost: int) -> bool:
    """Tell from a single scale that the distance exceeds a cost. False means that it may not."""
    scales = oracle.scales
    for scale in range(len(scales.alpha)):
        if scales.alpha[scale] >= cost:
            return bool(ask_scale(oracle, scale, vertex, goal)[0] - scales.error[scale] > cost)
    return False


@helper
def terminal_of(oracle: ScaledOracle, answer: Answer) -> int:
    """Return the terminal at which an answer for a label ends."""
    if answer[1] == NONE:
        return answer[2]
    return ~wide(oracle.inward.twigs.place[oracle.inward.connections.far[answer[2]]])


@helper
def _best_to_terminal(oracle: ScaledOracle, vertex: int, end: int) -> Answer:
    """Return the best of all the answers that can name a way from one vertex to another.

    A label's answer may beat the pair's own, and a route must not cost more than was said of it.
    """
    labels, best = oracle.labels, ask(oracle, vertex, end)
    for label in range(len(labels.first) - 1):
        stop = wide(labels.first[label + 1])
        terminal = lower_bound(labels.vertex, wide(labels.first[label]), stop, end)
        if terminal == stop or labels.vertex[terminal] != end:
            continue
        answer = ask(oracle, vertex, ~label)
        if answer[0] < NO_COST:
            terminal = terminal_of(oracle, answer)
            if labels.vertex[terminal] == end and answer[0] - labels.cost[terminal] < best[0]:
                best = (answer[0] - labels.cost[terminal], answer[1], answer[2])
    return best


@kernel
def _best_trip(
    oracle: ScaledOracle, source: Seeds, terminals: Terminals
) -> tuple[int, int, int, int]:
    """Return the cost, the first vertex and the two connections."""
    best = (wide(NO_COST), wide(NONE), wide(NONE), wide(NONE))
    for seed in range(len(source.vertex)):
        vertex = wide(source.vertex[seed])
        for index in range(len(terminals.vertex)):
            cost, onto, off = _best_to_terminal(oracle, vertex, wide(terminals.vertex[index]))
            cost += wide(source.cost[seed]) + wide(terminals.cost[index])
            if cost < best[0]:
                best = (cost, vertex, onto, off)
    return best


def _climb(twigs: Twigs, twig: int) -> Iterator[int]:
    """Yield the places from a twig up to its tree's root."""
    while twig != NONE:
        if (place := twigs.place.item(twig)) >= 0:
            yield place
        twig = twigs.parent.item(twig)


def _along(start: int, end: int) -> range:
    """Return the places of a path after `start`, up to and with `end`."""
    step = 1 if start < end else -1
    return range(start + step, end + step, step)


def _unfold(side: Side, other: Side, connection: int) -> list[int]:
    """Return a global connection's places, from its path to its end."""
    last_part = list(_climb(side.twigs, side.connections.far.item(connection)))[::-1]
    places = list(_climb(other.twigs, side.connections.near.item(connection))) or last_part[:1]
    return [*places, *_along(places[-1], last_part[0]), *last_part[1:]]


def walk(oracle: ScaledOracle, vertex: int, onto: int, off: int) -> list[int]:
    """Return the vertices of the walk that an answer stands for. Its length is the answer."""
    if onto == NONE:
        return [vertex]
    before = _unfold(oracle.outward, oracle.inward, onto)[::-1]
    after = _unfold(oracle.inward, oracle.outward, off)
    places = [*before, *_along(before[-1], after[0]), *after[1:]]
    vertices: list[int] = oracle.forest.vertex[places].tolist()
    return vertices


def _without_loops(vertices: list[int]) -> list[int]:
    last_visit = {vertex: index for index, vertex in enumerate(vertices)}
    kept, index = [], 0
    while index < len(vertices):
        kept.append(vertices[index])
        index = last_visit[vertices[index]] + 1
    return kept


def _cheapest_arc(graph: Graph, tail: int, head: int) -> int:
    arcs = range(graph.first_out.item(tail), graph.first_out.item(tail + 1))
    return min((arc for arc in arcs if graph.head.item(arc) == head), key=graph.cost.item)


def _costs_at(vertices: list[int], vertex: I32, cost: I32) -> I64:
    costs = np.where(np.array(vertices)[:, None] == vertex, cost, np.int64(NO_COST))
    return np.asarray(costs.min(axis=1))


def trace(
    graph: Graph, oracle: ScaledOracle, source: Seeds, terminals: Terminals, promised: int
) -> Path:
    cost, vertex, onto, off = _best_trip(oracle, source, terminals)
    if cost > promised:
        raise AssertionError("the oracle promised a path that its trees lack")
    vertices = _without_loops(walk(oracle, vertex, onto, off))
    arcs = np.array([_cheapest_arc(graph, *ends) for ends in pairwise(vertices)], np.int32)
    # The walk may pass a better seed or terminal than its own, and is then cut short there.
    so_far = np.concatenate([[0], np.cumsum(graph.cost[arcs], dtype=np.int64)])
    starting = _costs_at(vertices, source.vertex, source.cost) - so_far
    ending = _costs_at(vertices, terminals.vertex, terminals.cost) + so_far
    stop = int((np.minimum.accumulate(starting) + ending).argmin())
    start = int(starting[: stop + 1].argmin())
    return Path(vertices[start], arcs[start:stop])
