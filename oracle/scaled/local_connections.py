"""Local connections: covers of each separator path, with distances inside its own piece.

The apices join the piece here, after separation, when planarity is no longer needed.
"""

import numpy as np

from oracle.graph.model import Graph
from oracle.kernels.arrays import I64
from oracle.kernels.jit import allocating_helper, kernel, wide
from oracle.scaled.covers import ARC, NODE, PARENT, Cover, Tolerance, cover
from oracle.scaled.lists import FAR, Lists, append_cover, graph_of, label_entry, line_of, piece_of
from oracle.scaled.model import NONE, Forest, Holdings
from oracle.scaled.rows import put, with_room


@allocating_helper
def _piece_with_apices(
    forest: Forest, holdings: Holdings, graph: Graph, apex_arcs: Graph, piece: int
) -> Graph:
    """Return the paper's G_r with a hat. An arc's tag is what its head's twig will hold."""
    start, stop = wide(forest.start[piece]), wide(forest.stop[piece])
    most = graph.first_out[stop] - graph.first_out[start]
    most += apex_arcs.first_out[stop] - apex_arcs.first_out[start]
    arcs, used = np.empty((wide(most), 4), np.int64), wide(0)
    to_apex = stop - start - holdings.first_label[piece]
    for tail in range(start, stop):
        for arc in range(graph.first_out[tail], graph.first_out[tail + 1]):
            head = wide(graph.head[arc])
            if start <= head < stop:
                used = put(arcs, used, (tail - start, head - start, wide(graph.cost[arc]), head))
        for arc in range(apex_arcs.first_out[tail], apex_arcs.first_out[tail + 1]):
            apex = to_apex + label_entry(holdings, piece, wide(apex_arcs.head[arc]))
            cost, terminal = wide(apex_arcs.cost[arc]), wide(apex_arcs.leg[arc])
            used = put(arcs, used, (tail - start, apex, cost, ~terminal))
    return graph_of(arcs[:used], to_apex + holdings.first_label[piece + 1])


@allocating_helper
def _store_trees(found: Cover, graph: Graph, start: int, twigs: I64, used: int, rows: I64) -> int:
    """Append the branches that lead to a connection, and set FAR. Return the number of twigs."""
    trees, twig = found.trees, np.full(len(found.trees), NONE, np.int64)
    for row in found.chosen:
        while row != NONE and twig[row] == NONE:
            twig[row], row = used, trees[row, PARENT]
    for row in range(len(trees)):
        if twig[row] != NONE:
            twig[row] = used
            if trees[row, PARENT] == NONE:
                used = put(twigs, used, (trees[row, NODE] + start, wide(NONE)))
            else:
                tag = wide(graph.leg[trees[row, ARC]])
                used = put(twigs, used, (tag, twig[trees[row, PARENT]]))
    for index in range(len(found.chosen)):
        rows[index, FAR] = twig[found.chosen[index]]
    return used


@kernel
def connect_locally(
    forest: Forest,
    holdings: Holdings,
    graph: Graph,
    apex_arcs: Graph,
    heading: int,
    tolerance: Tolerance,
) -> tuple[Lists, I64]:
    """Return one side's local connections, and their twigs as rows of place and parent.

    Both graphs are on places. An apex arc's head is a label, and its leg a terminal.
    """
    first = np.zeros(wide(holdings.first_list[-1]) + 1, np.int64)
    rows, twigs = np.empty((len(first), 3), np.int64), np.empty((len(first), 2), np.int64)
    piece, inside, twig_count = wide(NONE), graph, wide(0)
    for path in range(len(forest.first_place) - 1):
        if piece != piece_of(forest, path):
            piece = piece_of(forest, path)
            inside = _piece_with_apices(forest, holdings, graph, apex_arcs, piece)
        start = wide(forest.start[piece])
        line = line_of(forest, path, heading, -start)
        found = cover(inside, line, tolerance)
        own = first[holdings.first_list[path] : holdings.first_list[path + 1] + 1]
        rows = with_room(rows, own[0], len(found.chosen))
        twigs = with_room(twigs, twig_count, len(found.trees))
        append_cover(found, line, -start, own, rows)
        twig_count = _store_trees(found, inside, start, twigs, twig_count, rows[own[0] :])
    return Lists(holdings, first, rows[: first[-1]]), twigs[:twig_count]
