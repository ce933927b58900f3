"""Routes from the stored shortest-path trees, with no search of the graph."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from oracle.graph.model import Graph, Path, Seeds, Terminals
from oracle.kernels.arrays import I32, I64
from oracle.kernels.heap import lower_bound
from oracle.kernels.jit import helper, kernel, wide
from oracle.kernels.keys import NO_COST
from oracle.scaled.lookup import Answer, ask, terminal_of
from oracle.scaled.model import NONE, ScaledOracle, Side, Twigs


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
