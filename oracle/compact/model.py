"""What the compact method stores. Below, d is the distance inside the piece concerned."""

from typing import NamedTuple

from oracle.graph.model import Graph
from oracle.kernels.arrays import I32, I64, U16
from oracle.kernels.jit import helper
from oracle.planar.pieces import Pieces, own_count

FAR = 2**30 - 1  # Out of reach, in 32-bit tables. Two of them add without overflow.
ABSENT = -1
HELD_BY_LEAF = -2
TABLE, LEFT, RIGHT = range(3)


class Tables(NamedTuple):
    """d(s, s') over each separator, row by row, in the direction `to`."""

    first: I32  # piece count + 1 entries; a leaf has no table
    cost: I32


class Boundaries(NamedTuple):
    """For each piece, the separator vertices above it that it has an arc to or from."""

    first: I32  # piece count + 1 entries
    vertex: I32


class Connections(NamedTuple):
    """For each ancestor of a vertex u, a few (c, d(u, c)) that cover the ancestor's separator.

    They cover it in that each of its vertices s has a c with d(u, c) + d(c, s) at most
    (1 + epsilon) d(u, s). Most vertices, such as those of dead ends and of minor streets, store
    none. They name *anchors*, which every path to a separator must pass, and borrow theirs.
    """

    anchor: I32  # per vertex, a few vertices or ABSENT; one with connections is its own anchor
    anchor_cost: I32  # likewise
    first: I32  # vertex count + 1 entries
    slot: U16  # per connection, ancestors from the root down
    cost: I32  # per connection


class CompactOracle(NamedTuple):
    """One direction."""

    graph: Graph
    pieces: Pieces
    tables: Tables
    out: Connections
    transposed: bool


class Arrivals(NamedTuple):
    """Short lists that stand for nodes' keys: each key is the least d(s, via) + key in the list.

    Few facilities are reached by way of few separator vertices, however long the separator is.
    """

    first: I32  # list count + 1 entries
    via: U16  # per entry, a vertex of the separator, counted from its first
    key: I64  # per entry; ascending in a list


class Apices(NamedTuple):
    """For each label, the pieces that hold it and the key from each separator vertex to it.

    This is the paper's apex, added after separation. The pieces form a subtree with the same
    root. A link is a node, ABSENT or HELD_BY_LEAF.
    """

    root: I32  # per label, a link
    node: I32  # per node: where its TABLE starts in `key`, or ~its list; the LEFT and RIGHT links
    key: I64
    first_terminal: I32  # label count + 1 entries; the rest is as in Terminals
    vertex: I32
    cost: I32
    facility: I32
    arrivals: Arrivals


@helper
def table_strides(oracle: CompactOracle, piece: int) -> tuple[int, int]:
    """Return (a, b) such that d(i, j) in this direction is a i + b j into the piece's table."""
    size = own_count(oracle.pieces, piece)
    return (1, size) if oracle.transposed else (size, 1)
