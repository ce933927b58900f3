"""The recursive decomposition: a binary tree of pieces, each parted by a separator."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from oracle.graph.model import Graph
from oracle.kernels.arrays import I32, Bools, offsets
from oracle.kernels.jit import helper, kernel
from oracle.planar.cycles import INSIDE, ON_CYCLE, OUTSIDE
from oracle.planar.drawing import Drawing
from oracle.planar.pieces import LEAF, Pieces
from oracle.planar.separator import cut_bridges, cut_by_cycle, release_needless

LEAF_VERTICES = 52
_DOMINANT_SHARE = 0.7  # A connected part this heavy must be cut; lighter ones are only sorted.


class _Region(NamedTuple):
    """The junctions of a piece, with the roads and darts that join two of them."""

    junctions: I32
    links: I32  # per drawn edge, its two junctions
    darts: I32  # in rotation order


@dataclass
class _Node:
    own: I32  # The separator's junctions, or all of a leaf's.
    children: "tuple[_Node, _Node] | None" = None


@helper
def _leader(leader: I32, junction: int) -> int:
    while leader[junction] != junction:
        leader[junction] = leader[leader[junction]]
        junction = leader[junction]
    return junction


@kernel
def _find_parts(junctions: I32, links: I32, leader: I32) -> None:
    """Give the junctions of each connected part one leader."""
    for junction in junctions:
        leader[junction] = junction
    for link in range(len(links)):
        leader[_leader(leader, links[link, 0])] = _leader(leader, links[link, 1])
    for junction in junctions:
        leader[junction] = _leader(leader, junction)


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

    def grow(self, region: _Region, pool: ThreadPoolExecutor | None = None) -> _Node:
        if len(region.junctions) < 2 or self.copies[region.junctions].sum() <= self.leaf_vertices:
            return _Node(region.junctions)
        self._choose_sides(region)
        separator = region.junctions[self.side[region.junctions] == ON_CYCLE]
        halves = [self._on_side(region, side) for side in (OUTSIDE, INSIDE)]
        left, right = (pool.map if pool else map)(self.grow, halves)
        return _Node(separator, (left, right))

    def _on_side(self, region: _Region, side: int) -> _Region:
        def within(ends: I32) -> Bools:
            sides = self.side[ends]
            return np.asarray((sides[:, 0] == side) & (sides[:, 1] == side))

        return _Region(
            region.junctions[self.side[region.junctions] == side],
            region.links[within(region.links)],
            region.darts[within(self.line_ends[region.darts >> 1])],
        )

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
            cut_by_cycle(self.drawing, region.darts, self.copies, tries, self.local, self.side)
            cut_bridges(region.links, self.copies, self.side)
        loads = self._loads(junctions)
        if min(loads) > 0:
            lighter = int(loads[INSIDE] < loads[OUTSIDE])
            release_needless(junctions, region.links, self.side, self.marks, lighter)
        elif not (self.side[junctions] == ON_CYCLE).any():
            self.side[junctions[0]] = ON_CYCLE  # Whatever the geometry, the piece must shrink.
        return self._loads(junctions)

    def _loads(self, junctions: I32) -> list[float]:
        loads = np.bincount(self.side[junctions], self.copies[junctions], minlength=2)
        return [float(loads[OUTSIDE]), float(loads[INSIDE])]


def _tries(junction_count: int) -> int:
    """Spend more on the large pieces, whose separators every vertex pays for."""
    return 8 if junction_count > 2000 else 4 if junction_count > 200 else 2


def decompose(
    drawing: Drawing, copies: I32, leaf_vertices: int = LEAF_VERTICES
) -> tuple[Pieces, I32]:
    """Return the pieces, and the junctions in the order that the pieces number them.

    `copies` holds each junction's number of vertices, all of which go the same way.
    """
    whole = _Region(
        np.arange(drawing.junction_count, dtype=np.int32),
        drawing.edge_ends[np.unique(drawing.line_edge)],
        drawing.rotation,
    )
    with ThreadPoolExecutor(2) as pool:
        root = _Cutter(drawing, copies, leaf_vertices).grow(whole, pool)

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
