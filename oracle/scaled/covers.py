"""Epsilon-covering connections from one directed path, by Thorup's divide and conquer.

Search from the path's two ends and then from its middle, and go on in each half with only those
nodes for which the half's last vertex is not nearly as good as its first. If a shortest path
loses a node that way, the last vertex covers all that lies beyond that node too.

Lengths are compared as *keys*: the distance from the path's start, along it and then to the node.
"""

from typing import NamedTuple

import numpy as np

from oracle.graph.model import Graph
from oracle.kernels.arrays import I64
from oracle.kernels.heap import Heap, new_heap, pop, push
from oracle.kernels.jit import allocating_helper, helper, wide
from oracle.scaled.model import NONE
from oracle.scaled.rows import counting, put, sorted_by, with_room

NODE, PARENT, ARC, ROOT, KEY = range(5)
_FIRST_KEY, _LAST_KEY = 1, 2
_UNREACHED = 1 << 60
_LEFT_OUT = -1  # No key is lower, so a search never enters such a node.


class Tolerance(NamedTuple):
    """What a cover must do: serve distances up to `reach`, with an error of `gap + thinning`."""

    reach: int
    gap: int  # spent on ending the divide and conquer early
    thinning: int  # spent on dropping connections afterwards


class Line(NamedTuple):
    """A directed path in a graph. Its positions count from 0."""

    node: I64  # per position
    along: I64  # per position, the distance from the start


class Cover(NamedTuple):
    """Node v has the connections chosen[first[v]:first[v + 1]], in the path's order."""

    # All the searches' shortest-path trees. A row has a NODE, its PARENT row and the ARC from
    # there (or NONE), the position of its ROOT on the path, and its KEY.
    trees: I64
    first: I64
    chosen: I64  # rows of `trees`


class _Search(NamedTuple):
    """Per node, but for the heap."""

    position: I64  # on the path, or NONE
    key: I64
    tail: I64  # the node that it was reached from, or NONE
    arc: I64
    row: I64  # its latest row in the trees, or NONE
    heap: Heap


@helper
def _record(search: _Search, trees: I64, used: int, node: int) -> int:
    """Add a settled node to the trees, unless an earlier search reached it in the same way."""
    tail, arc, latest = search.tail[node], search.arc[node], search.row[node]
    parent = NONE if tail == NONE else search.row[tail]
    if latest != NONE and trees[latest, PARENT] == parent and trees[latest, ARC] == arc:
        return used
    root = search.position[node] if tail == NONE else trees[parent, ROOT]
    search.row[node] = used
    return put(trees, used, (node, parent, arc, root, search.key[node]))


@helper
def _start_search(line: Line, search: _Search, nodes: I64, source: int) -> int:
    """Queue the path from `source` on, reduced to the given nodes. Return the heap's size."""
    size = wide(0)
    for index in range(len(nodes)):
        node = nodes[index, NODE]
        search.key[node], search.tail[node], search.arc[node] = _UNREACHED, NONE, NONE
        if search.position[node] >= source:
            search.key[node] = line.along[search.position[node]]
            size = push(search.heap, size, node, search.key[node])
    return size


@helper
def _finish_search(
    graph: Graph, search: _Search, size: int, nodes: I64, limit: int, trees: I64, used: int
) -> int:
    """Run Dijkstra up to a key. Dead ends, such as apices, need no turn in the heap."""
    while size > 0:
        tail, size = pop(search.heap, size)
        used = _record(search, trees, used, wide(tail))
        for arc in range(graph.first_out[tail], graph.first_out[tail + 1]):
            head, key = wide(graph.head[arc]), search.key[tail] + graph.cost[arc]
            if key < search.key[head] and key <= limit:
                search.key[head], search.tail[head], search.arc[head] = key, tail, arc
                if graph.first_out[head] < graph.first_out[head + 1]:
                    size = push(search.heap, size, head, key)
    for index in range(len(nodes)):
        node = nodes[index, NODE]
        if graph.first_out[node] == graph.first_out[node + 1] and search.tail[node] != NONE:
            used = _record(search, trees, used, node)
    return used


@helper
def _keep_uncovered(
    search: _Search, nodes: I64, is_later: bool, limit: int, gap: int, work: I64, top: int
) -> int:
    """Append the nodes that one half's ends leave uncovered, with their keys from both ends."""
    for index in range(len(nodes)):
        node = nodes[index, NODE]
        first = search.key[node] if is_later else nodes[index, _FIRST_KEY]
        last = nodes[index, _LAST_KEY] if is_later else search.key[node]
        if first <= limit and last > first + gap:
            top = put(work, top, (node, first, last))
    return top


@allocating_helper
def _divide_and_conquer(graph: Graph, line: Line, tolerance: Tolerance) -> I64:
    """Return the trees of all searches. Their rows cover the path with an error of `gap`."""
    count, end = len(graph.first_out) - 1, len(line.node) - 1
    each = np.full((5, count), NONE, np.int64)
    search = _Search(each[0], each[1], each[2], each[3], each[4], new_heap(count))
    for position in range(end + 1):
        search.position[line.node[position]] = position
    work, trees = np.empty((3 * count, 3), np.int64), np.empty((2 * count, 5), np.int64)
    used = wide(0)
    for node in range(count):
        put(work, node, (node, _UNREACHED, _UNREACHED))
    # The positions strictly between two searched ones, and the rows of `work` with their nodes.
    waiting = [(-1, end + 1, 0, count)]
    while waiting:
        first, last, start, top = waiting.pop()
        source = 0 if first < 0 else end if last > end else (first + last) // 2
        work, trees = with_room(work, top, 2 * (top - start)), with_room(trees, used, top - start)
        nodes, limit = work[start:top], line.along[min(last, end)] + tolerance.reach
        size = _start_search(line, search, nodes, source)
        used = _finish_search(graph, search, size, nodes, limit + tolerance.gap, trees, used)
        for low, high in ((source, last), (first, source)):
            if high - low > 1:
                start, limit = top, line.along[min(high, end)] + tolerance.reach
                top = _keep_uncovered(search, nodes, low == source, limit, tolerance.gap, work, top)
                if top > start:
                    waiting.append((low, high, start, top))
        for index in range(len(nodes)):
            search.key[nodes[index, NODE]] = _LEFT_OUT
    return trees[:used]


@helper
def _drop_dominated(trees: I64, rows: I64, line: Line, longest: int) -> int:
    """Move to the end the rows that no later root matches, and return where they start.

    Roots and keys then both rise strictly.
    """
    start = len(rows)
    for index in range(len(rows) - 1, -1, -1):
        row = rows[index]
        if trees[row, KEY] - line.along[trees[row, ROOT]] > longest:
            continue
        if start == len(rows) or trees[row, KEY] < trees[rows[start], KEY]:
            if start == len(rows) or trees[row, ROOT] < trees[rows[start], ROOT]:
                start -= 1
            rows[start] = row
    return start


@helper
def _thin(trees: I64, rows: I64, error: int, chosen: I64, count: int) -> int:
    """Of each run of keys within `error`, append the last, which serves the earlier roots too."""
    run_start = -error - 1
    for row in rows:
        if trees[row, KEY] > run_start + error:
            run_start = trees[row, KEY]
            count += 1
        chosen[count - 1] = row
    return count


@allocating_helper
def cover(graph: Graph, line: Line, tolerance: Tolerance) -> Cover:
    """Connect the path to every node.

    For each q on the path and node v within reach of it, some connection of v has its root at q or
    later, and going along the path and then by that connection errs by at most the tolerance.
    """
    trees, count = _divide_and_conquer(graph, line, tolerance), len(graph.first_out) - 1
    by_root = sorted_by(trees, counting(len(trees)), wide(ROOT), len(line.node))[1]
    first_row, by_node = sorted_by(trees, by_root, wide(NODE), count)
    first, chosen = np.zeros(count + 1, np.int64), np.empty(len(trees), np.int64)
    for node in range(count):
        rows = by_node[first_row[node] : first_row[node + 1]]
        start = _drop_dominated(trees, rows, line, tolerance.reach + tolerance.gap)
        first[node + 1] = _thin(trees, rows[start:], tolerance.thinning, chosen, first[node])
    return Cover(trees, first, chosen[: first[count]])
