"""The recursive decomposition: a binary tree of pieces, each split in two by a separator."""

import math
from collections.abc import Callable
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from oracle._machine import core_count, in_parallel
from oracle.graph.model import Graph
from oracle.kernels.arrays import I32, I64, U8, gather, offsets
from oracle.kernels.jit import allocating_helper, helper, kernel
from oracle.planar.cycles import (
    INSIDE,
    ON_CYCLE,
    OUTSIDE,
    Mesh,
    best_cycle,
    cheapest_tree,
    dual_tree,
    sides_of,
    triangulate,
)
from oracle.planar.drawing import Drawing
from oracle.planar.pieces import LEAF, Pieces

# What it costs to lead the cycle through a node, roughly in tenths of a separator vertex.
_VERTEX_TOLL = 10
_CROSSING_TOLL = 18  # Up to two roads are cut there, and each gives up an end.
_HUB_TOLL = 1

LEAF_VERTICES = 52
_JUNCTIONS_PER_TASK = 100_000
_PORT_ROADS = 32  # A junction of this many roads is no crossroads but a *port*, as of ferries.
_DOMINANT_SHARE = 0.7  # A component with more of the weight is cut. Others go whole to one side.


@allocating_helper
def _weigh_nodes(drawing: Drawing, mesh: Mesh, copies: I32) -> tuple[I64, I64]:
    weight = np.zeros(len(mesh.leaving), np.int64)
    toll = np.full(len(mesh.leaving), _HUB_TOLL, np.int64)
    for node, corner in enumerate(mesh.corner):
        if corner < drawing.junction_count:
            weight[node] = copies[corner]
            toll[node] = _VERTEX_TOLL * copies[corner]
        else:
            toll[node] = _CROSSING_TOLL
    return weight, toll


@allocating_helper
def _largest_face(mesh: Mesh) -> int:
    size = np.zeros(len(mesh.leaving), np.int64)
    largest = len(size) - 1
    for half in range(2, len(mesh.origin), 3):
        hub = mesh.origin[half]
        size[hub] += 1
        if size[hub] > size[largest]:
            largest = hub
    return largest


@kernel
def _cut_by_cycle(
    drawing: Drawing, darts: I32, copies: I32, tries: int, local: I32, side: U8
) -> None:
    """Set each junction's side of the best fundamental cycle of a few trees.

    The first tree grows from the largest face, usually the sea or the map's rim. Later ones grow
    in turn from the far end of the best cycle so far, which can only shorten it, and from faces
    spread over the piece.
    """
    mesh = triangulate(drawing.dart_tail, darts, local)
    weight, toll = _weigh_nodes(drawing, mesh, copies)
    root = far_end = _largest_face(mesh)
    best_score = np.inf
    for attempt in range(tries):
        tree = cheapest_tree(mesh, root, toll, np.empty(0, np.bool_))
        dual = dual_tree(mesh, tree)
        triangle, score = best_cycle(mesh, tree, dual, weight, toll)
        if score < best_score:
            best_score = score
            far_end = mesh.origin[dual.parent_side[triangle]]
            sides = sides_of(mesh, tree, dual, triangle)
            for node, corner in enumerate(mesh.corner):
                if corner < drawing.junction_count:
                    side[corner] = sides[node]
        spread = int(attempt * 0.309 % 1 * len(darts))
        root = mesh.origin[3 * spread + 2] if root == far_end or attempt % 2 else far_end


@kernel
def _cut_bridges(links: I32, copies: I32, side: U8, joins: I32) -> None:
    """Move one end of each road that still joins the two sides, as on a bridge, to the separator.

    The end with the most such roads per vertex is moved, so one busy junction goes and not all its
    neighbours. `joins` is scratch space per junction.
    """
    for link in range(len(links)):
        joins[links[link, 0]] = joins[links[link, 1]] = 0
    for link in range(len(links)):
        tail, head = links[link, 0], links[link, 1]
        if side[tail] + side[head] == OUTSIDE + INSIDE:
            joins[tail] += 1
            joins[head] += 1
    for link in range(len(links)):
        tail, head = links[link, 0], links[link, 1]
        if side[tail] + side[head] == OUTSIDE + INSIDE:
            takes_tail = joins[tail] * copies[head] >= joins[head] * copies[tail]
            side[tail if takes_tail else head] = ON_CYCLE


@kernel
def _release_needless(junctions: I32, links: I32, side: U8, needed: U8, to: int) -> None:
    """Move onto side `to` each separator junction that has no road to the other side."""
    for junction in junctions:
        needed[junction] = 0
    for link in range(len(links)):
        for end in range(2):
            if side[links[link, end]] == OUTSIDE + INSIDE - to:
                needed[links[link, 1 - end]] = 1
    for junction in junctions:
        if side[junction] == ON_CYCLE and not needed[junction]:
            side[junction] = to


class _Region(NamedTuple):
    """The junctions of a piece, with the roads and darts that join two of them."""

    junctions: I32
    links: I32  # per drawn edge, its two junctions
    darts: I32  # corner by corner, each in rotation order


class _Node:
    """A piece while the tree is built. It holds its `region` until that is cut, and then `own`."""

    own: I32  # The separator's junctions, or all of a leaf's.

    def __init__(self, region: _Region) -> None:
        self.region: _Region | None = region
        self.size = len(region.junctions)
        self.children: list[_Node] = []


@helper
def _leader(leader: I32, junction: int) -> int:
    while leader[junction] != junction:
        leader[junction] = leader[leader[junction]]
        junction = leader[junction]
    return junction


@kernel
def _find_parts(junctions: I32, links: I32, leader: I32) -> None:
    """Label connected components by union-find: each junction gets its component's leader."""
    for junction in junctions:
        leader[junction] = junction
    for link in range(len(links)):
        leader[_leader(leader, links[link, 0])] = _leader(leader, links[link, 1])
    for junction in junctions:
        leader[junction] = _leader(leader, junction)


@kernel
def _on_side(region: _Region, line_ends: I32, side: U8, wanted: int) -> tuple[I32, I32, I32]:
    junctions, links, darts = region
    kept = _Region(np.empty_like(junctions), np.empty_like(links), np.empty_like(darts))
    junction_count = link_count = dart_count = 0
    for junction in junctions:
        kept.junctions[junction_count] = junction
        junction_count += side[junction] == wanted
    for link in range(len(links)):
        kept.links[link_count, 0], kept.links[link_count, 1] = links[link, 0], links[link, 1]
        link_count += side[links[link, 0]] == wanted and side[links[link, 1]] == wanted
    for dart in darts:
        kept.darts[dart_count] = dart
        line = dart >> 1
        dart_count += side[line_ends[line, 0]] == wanted and side[line_ends[line, 1]] == wanted
    return (
        kept.junctions[:junction_count].copy(),
        kept.links[:link_count].copy(),
        kept.darts[:dart_count].copy(),
    )


class _Cutter:
    """Cuts regions. Its scratch arrays are per junction or dart, so regions never collide."""

    def __init__(self, drawing: Drawing, copies: I32, leaf_vertices: int) -> None:
        self.drawing = drawing
        self.copies = copies
        self.leaf_vertices = leaf_vertices
        self.line_ends = drawing.edge_ends[drawing.line_edge]
        self.side = np.zeros(drawing.junction_count, np.uint8)
        self.marks = np.zeros(drawing.junction_count, np.uint8)
        self.leader = np.zeros(drawing.junction_count, np.int32)
        self.local = np.zeros(len(drawing.dart_tail), np.int32)

    def split(self, node: _Node) -> list[_Node]:
        """Cut a node's region, unless it is small enough for a leaf. Return the children."""
        region, node.region = node.region, None
        assert region is not None
        node.own = junctions = region.junctions
        if len(junctions) > 1 and self.copies[junctions].sum() > self.leaf_vertices:
            self._choose_sides(region)
            node.own = junctions[self.side[junctions] == ON_CYCLE]
            node.children = [_Node(self._on_side(region, side)) for side in (OUTSIDE, INSIDE)]
        return node.children

    def grow(self, node: _Node) -> int:
        """Cut all the way down, and return the number of junctions."""
        size = node.size
        for child in self.split(node):
            self.grow(child)
        return size

    def without(self, region: _Region, junctions: I32) -> _Region:
        self.side[region.junctions] = OUTSIDE
        self.side[junctions] = ON_CYCLE
        return self._on_side(region, OUTSIDE)

    def _on_side(self, region: _Region, side: int) -> _Region:
        return _Region(*_on_side(region, self.line_ends, self.side, side))

    def _choose_sides(self, region: _Region) -> None:
        junctions = region.junctions
        _find_parts(junctions, region.links, self.leader)
        leaders, part = np.unique(self.leader[junctions], return_inverse=True)
        weights = np.bincount(part, self.copies[junctions])
        by_weight = np.argsort(-weights, kind="stable").tolist()
        loads = [0.0, 0.0]
        uncut = np.ones(len(junctions), np.bool_)
        if weights[by_weight[0]] > _DOMINANT_SHARE * weights.sum():
            uncut = part != by_weight.pop(0)
            self.side[junctions] = uncut
            loads = self._cut(self._on_side(region, 0) if len(leaders) > 1 else region)
        part_side = np.zeros(len(leaders), np.uint8)
        for small in by_weight:
            part_side[small] = lighter = int(loads[INSIDE] < loads[OUTSIDE])
            loads[lighter] += weights[small]
        self.side[junctions[uncut]] = part_side[part[uncut]]

    def _cut(self, region: _Region) -> list[float]:
        """Cut a connected region, and return the weights of its two sides."""
        junctions = region.junctions
        if len(region.darts):
            tries = _tries(len(junctions))
            _cut_by_cycle(self.drawing, region.darts, self.copies, tries, self.local, self.side)
            _cut_bridges(region.links, self.copies, self.side, self.leader)
        loads = self._loads(junctions)
        if min(loads) > 0:
            lighter = int(loads[INSIDE] < loads[OUTSIDE])
            for to in (lighter, OUTSIDE + INSIDE - lighter):
                _release_needless(junctions, region.links, self.side, self.marks, to)
        elif not (self.side[junctions] == ON_CYCLE).any():
            self.side[junctions[0]] = ON_CYCLE  # Whatever the geometry, the piece must shrink.
        return self._loads(junctions)

    def _loads(self, junctions: I32) -> list[float]:
        loads = np.bincount(self.side[junctions], self.copies[junctions], minlength=2)
        return [float(loads[OUTSIDE]), float(loads[INSIDE])]


def _tries(junction_count: int) -> int:
    """Try more trees on large pieces, since every vertex below stores costs to their separators."""
    return 8 if junction_count > 2000 else 4 if junction_count > 200 else 2


def _darts(drawing: Drawing) -> I32:
    """Return the darts corner by corner, with neighbouring corners close together in memory."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    darts, count = drawing.rotation, drawing.corner_count
    first = offsets(np.bincount(drawing.dart_tail, minlength=count))
    links = csr_array(
        (np.ones(len(darts), np.bool_), drawing.dart_tail[darts ^ 1], first), (count, count)
    )
    return darts[gather(first, reverse_cuthill_mckee(links, symmetric_mode=True))[1]]


def _cut_all(cutter: _Cutter, root: _Node, report: Callable[[float], None]) -> None:
    """Cut level by level until every core has several subtrees to grow by itself.

    The cuts do not depend on their order. A level's work is about its number of junctions.
    """
    levels = max(math.log2((root.size + 1) / cutter.leaf_vertices), 1)
    waiting, level = [root], 0
    while waiting and len(waiting) < max(4 * core_count(), root.size / _JUNCTIONS_PER_TASK):
        waiting = [child for children in in_parallel(cutter.split, waiting) for child in children]
        level += 1
        report(min(level / levels, 1))
    top_share, left = min(level / levels, 1), sum(node.size for node in waiting)
    for done in accumulate(in_parallel(cutter.grow, waiting)):
        report(top_share + (1 - top_share) * done / max(left, 1))


def _cut_map(cutter: _Cutter, report: Callable[[float], None]) -> _Node:
    """Cut the map without its ports, whose lines cross everything. They join the root separator."""
    drawing = cutter.drawing
    links = drawing.edge_ends[np.unique(drawing.line_edge)]
    region = _Region(np.arange(drawing.junction_count, dtype=np.int32), links, _darts(drawing))
    ports = np.flatnonzero(np.bincount(region.links.ravel()) >= _PORT_ROADS).astype(np.int32)
    root = _Node(cutter.without(region, ports))
    del region, links
    _cut_all(cutter, root, report)
    root.own = np.concatenate([root.own, ports])
    return root


def decompose(
    drawing: Drawing,
    copies: I32,
    leaf_vertices: int = LEAF_VERTICES,
    report: Callable[[float], None] = lambda share: None,
) -> tuple[Pieces, I32]:
    """Return the pieces, and the junctions in the order that the pieces number them.

    `copies` holds each junction's number of vertices, all of which go the same way.
    """
    root = _cut_map(_Cutter(drawing, copies, leaf_vertices), report)

    own: list[I32] = []
    right: list[int] = []
    first_slot: list[int] = []
    sizes: list[int] = []

    def number(node: _Node, slot: int) -> None:
        piece = len(own)
        own.append(node.own)
        sizes.append(int(copies[node.own].sum()))
        right.append(LEAF)
        first_slot.append(slot)
        if node.children:
            number(node.children[0], slot + sizes[piece])
            right[piece] = len(own)
            number(node.children[1], slot + sizes[piece])

    number(root, 0)
    first = offsets(np.array(sizes))
    pieces = Pieces(first, np.array(right, np.int32), np.array(first_slot, np.int32))
    return pieces, np.concatenate(own)


def check_separation(pieces: Pieces, graph: Graph) -> None:
    """Make sure that no arc joins two sides. Given that, no drawing can make an answer wrong."""
    last = np.arange(len(pieces.right))
    for piece in np.flatnonzero(pieces.right != LEAF)[::-1].tolist():
        last[piece] = last[pieces.right[piece]]
    home = np.repeat(np.arange(len(last)), np.diff(pieces.first))
    ends = np.stack([np.repeat(home, np.diff(graph.first_out)), home[graph.head]])
    if (ends.max(axis=0) > last[ends.min(axis=0)]).any():
        raise AssertionError("an arc joins the two sides of a separator")
