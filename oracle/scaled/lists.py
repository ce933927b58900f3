"""Where each list of connections lies, and what local and global connections have in common."""

from typing import NamedTuple

import numpy as np

from oracle.graph.model import Graph
from oracle.kernels.arrays import I32, I64, gather, offsets, owners
from oracle.kernels.heap import lower_bound
from oracle.kernels.jit import allocating_helper, helper, wide
from oracle.scaled.covers import KEY, ROOT, Cover, Line
from oracle.scaled.model import NONE, Forest, Holdings
from oracle.scaled.rows import counting, grouped, sorted_by

PLACE, COST, FAR, NEAR = range(4)


class Lists(NamedTuple):
    """One side's connections in one set of layered graphs, while it is built."""

    holdings: Holdings
    first: I64
    rows: I64  # per connection: PLACE, COST, FAR and, if it is global, NEAR; see Side


@helper
def piece_of(forest: Forest, path: int) -> int:
    return wide(forest.home[forest.first_place[path]])


@helper
def vertex_list(forest: Forest, holdings: Holdings, path: int, place: int) -> int:
    """Return the list between a path and a place of the path's piece."""
    return wide(holdings.first_list[path] + place - forest.start[piece_of(forest, path)])


@helper
def label_entry(holdings: Holdings, piece: int, label: int) -> int:
    """Return the label's index in `holdings.label`, or NONE if the piece does not hold it."""
    start, stop = wide(holdings.first_label[piece]), wide(holdings.first_label[piece + 1])
    entry = lower_bound(holdings.label, start, stop, label)
    return entry if entry < stop and holdings.label[entry] == label else NONE


@helper
def apex_list(forest: Forest, holdings: Holdings, path: int, label: int) -> int:
    """Return the list from a path to a label that the path's piece holds."""
    piece = piece_of(forest, path)
    from_the_end = holdings.first_label[piece + 1] - label_entry(holdings, piece, label)
    return wide(holdings.first_list[path + 1] - from_the_end)


@helper
def place_at(forest: Forest, path: int, position: int, heading: int) -> int:
    """Count along a path, which runs backward in the transposed graph."""
    end = forest.first_place[path] if heading > 0 else forest.first_place[path + 1] - 1
    return wide(end) + heading * position


@allocating_helper
def line_of(forest: Forest, path: int, heading: int, shift: int) -> Line:
    """Return a path for a graph in which its nodes are numbered place + shift."""
    count = wide(forest.first_place[path + 1]) - forest.first_place[path]
    line = Line(np.empty(count, np.int64), np.empty(count, np.int64))
    start = forest.along[place_at(forest, path, wide(0), heading)]
    for position in range(count):
        place = place_at(forest, path, position, heading)
        line.node[position], line.along[position] = place + shift, abs(forest.along[place] - start)
    return line


@allocating_helper
def graph_of(arcs: I64, node_count: int) -> Graph:
    """Make a graph from rows of tail, head, cost and a tag, which is kept as the arc's `leg`."""
    first, ordered = sorted_by(arcs, counting(len(arcs)), wide(0), node_count)
    columns = np.empty((3, len(arcs)), np.int32)
    graph = Graph(np.empty(node_count + 1, np.int32), columns[0], columns[1], columns[2])
    for node in range(node_count + 1):
        graph.first_out[node] = first[node]
    for arc in range(len(arcs)):
        for column in range(3):
            columns[column, arc] = arcs[ordered[arc], column + 1]
    return graph


@helper
def append_cover(found: Cover, line: Line, shift: int, first: I64, rows: I64) -> None:
    """Fill a path's lists with PLACE and COST. `first` is the path's part, begun already."""
    for node in range(len(first)):
        first[node] = first[0] + found.first[node]
    for index in range(found.first[len(first) - 1]):
        root = found.trees[found.chosen[index], ROOT]
        rows[first[0] + index, PLACE] = line.node[root] - shift
        rows[first[0] + index, COST] = found.trees[found.chosen[index], KEY] - line.along[root]


def piece_sizes(forest: Forest) -> I32:
    """Return, per path, the number of places in its piece."""
    return (forest.stop - forest.start)[forest.home[forest.first_place[:-1]]]


def list_counts(forest: Forest, first_label: I32) -> I32:
    return piece_sizes(forest) + np.diff(first_label)[forest.home[forest.first_place[:-1]]]


def hold_labels(forest: Forest, apex_arcs: Graph) -> Holdings:
    """Give each piece an apex for every label on a vertex in it, and lay the lists out."""
    first, entries = gather(forest.first_ancestor, forest.home[owners(apex_arcs.first_out)])
    piece, label = forest.ancestor[entries], apex_arcs.head[owners(first)]
    first_label, labels = grouped(piece, label, len(forest.start))
    return Holdings(first_label, labels, offsets(list_counts(forest, first_label)))
