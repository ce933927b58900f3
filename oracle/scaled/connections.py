"""The connections of separator paths: first local ones, and from those the global ones.

Local connections cover a path with distances inside its own piece. The apices join the piece there,
after separation, when planarity is no longer needed.

Global connections cover it with distances in the whole layered graph, without searching that. A
shortest path from Q lies inside the highest piece whose separator it touches, so that piece's local
connections nearly match it. The paper's small graph X_r^Q holds just those, for all ancestors of
Q's piece r, and is covered in place of the layered graph.
"""

from typing import NamedTuple

import numpy as np

from oracle.graph.model import Graph
from oracle.kernels.arrays import I64
from oracle.kernels.heap import lower_bound
from oracle.kernels.jit import allocating_helper, helper, kernel, wide
from oracle.scaled.covers import ARC, NODE, PARENT, Cover, Tolerance, cover
from oracle.scaled.lists import (
    COST,
    FAR,
    NEAR,
    PLACE,
    Lists,
    apex_list,
    append_cover,
    graph_of,
    label_entry,
    line_of,
    piece_of,
    place_at,
    vertex_list,
)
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


class _Draft(NamedTuple):
    """X_r^Q in the making. Its nodes are r's places and apices, then Q, then the other paths."""

    arcs: I64  # as for `graph_of`; the tag is a local connection's twig, or NONE along a path
    counts: I64  # of arcs and of nodes
    node: I64  # per place on the path being added, or NONE


@helper
def _node_on_path(draft: _Draft, place: int) -> int:
    if draft.node[place] == NONE:
        draft.node[place] = draft.counts[1]
        draft.counts[1] += 1
    return wide(draft.node[place])


@helper
def _add_arc(draft: _Draft, tail: int, head: int, cost: int, twig: int) -> None:
    draft.counts[0] = put(draft.arcs, draft.counts[0], (tail, head, cost, twig))


@helper
def _add_ways_to(
    draft: _Draft, forest: Forest, outward: Lists, path: int, other: int, shift: int
) -> bool:
    """Add the local connections from Q's vertices to another path. Tell if there were any."""
    before = draft.counts[0]
    for place in range(wide(forest.first_place[path]), forest.first_place[path + 1]):
        own = vertex_list(forest, outward.holdings, other, place)
        for row in outward.rows[outward.first[own] : outward.first[own + 1]]:
            _add_arc(draft, place + shift, _node_on_path(draft, row[PLACE]), row[COST], row[FAR])
    return bool(draft.counts[0] > before)


@helper
def _add_ways_from(draft: _Draft, forest: Forest, inward: Lists, other: int, piece: int) -> None:
    """Add the local connections from a path to the piece's places and apices."""
    holdings, size = inward.holdings, wide(forest.stop[piece]) - forest.start[piece]
    labels = holdings.label[holdings.first_label[piece] : holdings.first_label[piece + 1]]
    places = vertex_list(forest, holdings, other, wide(forest.start[piece]))
    for end in range(size + len(labels)):
        own = places + end
        if end >= size:
            own = apex_list(forest, holdings, other, wide(labels[end - size]))
        for row in inward.rows[inward.first[own] : inward.first[own + 1]]:
            _add_arc(draft, _node_on_path(draft, row[PLACE]), end, row[COST], row[FAR])


@helper
def _add_reduced_path(draft: _Draft, forest: Forest, path: int, heading: int) -> None:
    """Join those of a path's vertices that have a connection, and forget their nodes."""
    tail, behind = wide(NONE), wide(0)
    for position in range(forest.first_place[path + 1] - forest.first_place[path]):
        place = place_at(forest, path, wide(position), heading)
        head, along = draft.node[place], wide(forest.along[place])
        if head != NONE:
            if tail != NONE:
                _add_arc(draft, tail, head, abs(along - behind), wide(NONE))
            tail, behind, draft.node[place] = head, along, NONE


@helper
def _most_arcs(forest: Forest, outward: Lists, inward: Lists, other: int) -> int:
    most = wide(forest.first_place[other + 1]) - forest.first_place[other]
    for lists in (outward, inward):
        first_list = lists.holdings.first_list
        most += lists.first[first_list[other + 1]] - lists.first[first_list[other]]
    return wide(most)


@helper
def _first_path(forest: Forest, place: int) -> int:
    return lower_bound(forest.first_place, wide(0), len(forest.first_place), place)


@allocating_helper
def _shortcut_graph(
    draft: _Draft,
    forest: Forest,
    outward: Lists,
    inward: Lists,
    path: int,
    heading: int,
    shift: int,
) -> tuple[Graph, _Draft]:
    """Return X_r^Q, in which Q's nodes are place + shift, and the draft for use again."""
    piece, last = piece_of(forest, path), wide(forest.first_place[path + 1])
    draft.counts[0], draft.counts[1] = 0, last + shift
    for place in range(forest.first_place[path], last):
        draft.node[place] = place + shift
    ancestors = forest.ancestor[forest.first_ancestor[piece] : forest.first_ancestor[piece + 1]]
    for ancestor in ancestors:
        other = _first_path(forest, wide(forest.start[ancestor]))
        while other < len(forest.first_place) - 1 and piece_of(forest, other) == ancestor:
            arcs = with_room(
                draft.arcs, draft.counts[0], _most_arcs(forest, outward, inward, other)
            )
            draft = _Draft(arcs, draft.counts, draft.node)
            if other == path or _add_ways_to(draft, forest, outward, path, other, shift):
                _add_ways_from(draft, forest, inward, other, piece)
                _add_reduced_path(draft, forest, other, heading)
            other += 1
    return graph_of(draft.arcs[: draft.counts[0]], draft.counts[1]), draft


@helper
def _note_twigs(found: Cover, graph: Graph, rows: I64) -> None:
    """Record the local connections that each global one is made of: its last arc and its first."""
    trees = found.trees
    for index in range(len(rows)):
        row = found.chosen[index]
        rows[index, FAR], rows[index, NEAR] = graph.leg[trees[row, ARC]], NONE
        row = trees[row, PARENT]
        while trees[row, PARENT] != NONE:
            rows[index, NEAR], row = graph.leg[trees[row, ARC]], trees[row, PARENT]


@kernel
def connect_globally(
    forest: Forest, outward: Lists, inward: Lists, heading: int, tolerance: Tolerance
) -> Lists:
    """Return one side's global connections, from its local ones and the other side's."""
    holdings = inward.holdings
    first, rows = np.zeros(len(inward.first), np.int64), np.empty((len(inward.rows), 4), np.int64)
    node = np.full(len(forest.vertex), NONE, np.int64)
    draft = _Draft(np.empty((len(node), 4), np.int64), np.zeros(2, np.int64), node)
    for path in range(len(forest.first_place) - 1):
        own = first[holdings.first_list[path] : holdings.first_list[path + 1] + 1]
        shift = len(own) - 1 - wide(forest.first_place[path])
        graph, draft = _shortcut_graph(draft, forest, outward, inward, path, heading, shift)
        line = line_of(forest, path, heading, shift)
        found = cover(graph, line, tolerance)
        rows = with_room(rows, own[0], len(found.chosen))
        append_cover(found, line, shift, own, rows)
        _note_twigs(found, graph, rows[own[0] : own[-1]])
    return Lists(holdings, first, rows[: first[-1]])
