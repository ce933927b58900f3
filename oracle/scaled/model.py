"""What the scaled method stores.

The alpha-layered graphs G_i of a scale are kept in three *sets*, by the residue of i modulo 3.
Those of a set share no vertex, so a vertex has at most one *place* in each set. Places are numbered
along the separator paths, piece after piece in preorder, so a path and a piece are both ranges of
places.
"""

from typing import NamedTuple

from oracle.kernels.arrays import I32, I64

NONE = -1
RESIDUES = 3
SIDE_NAMES = ("to", "from")
HEADINGS = (1, -1)  # Per side: places ascend along a path, and descend in the transposed graph.


class Scales(NamedTuple):
    """A distance of at most `alpha` is answered at most `error` too long, and none too short."""

    alpha: I64  # per scale, doubling
    error: I64
    place: I32  # per scale and residue, and per vertex, or NONE


class Forest(NamedTuple):
    """The decomposition trees, one for each connected part of a layered graph."""

    vertex: I32  # per place
    along: I32  # per place, the distance from the start of its path
    home: I32  # per place, the piece on whose separator it lies
    start: I32  # per piece, its first place. The separator comes before the children.
    stop: I32  # per piece, where the places of its last descendant end
    first_ancestor: I32  # piece count + 1 entries
    ancestor: I32  # pieces, from the root down to the piece itself
    first_exit: I32  # piece count + 1 entries
    exit: I32  # paths: the piece's frame, which is the higher ones beside it, and its separator
    first_place: I32  # path count + 1 entries


class Holdings(NamedTuple):
    """A path has a list of connections for each place of its piece, and then one for the apex of
    each label that the piece holds."""

    first_label: I32  # piece count + 1 entries
    label: I32  # ascending within a piece
    first_list: I32  # path count + 1 entries


class PathConnections(NamedTuple):
    """The global connections. A list follows the direction of its path."""

    first: I32  # list count + 1 entries
    place: I32  # per connection, where it leaves the path
    cost: I32
    far: I32  # the twig at which it ends
    # It may first go to another path and along that. This is then the twig of `place` in the other
    # side's trees, and otherwise NONE.
    near: I32


class Twigs(NamedTuple):
    """The nodes of the local connections' shortest-path trees."""

    place: I32  # or, for an apex, ~terminal: the facility through which it was reached
    parent: I32  # an earlier twig, or NONE on the path


class Side(NamedTuple):
    """All that leads away from the separator paths, in the graph (side 0) or its transpose (1).

    So side 0 holds the paper's C(Q, u) and C(Q, label), and side 1 its C(u, Q).
    """

    holdings: Holdings
    connections: PathConnections
    twigs: Twigs


class Labels(NamedTuple):
    """The arcs into the apices, in one direction."""

    first: I32  # label count + 1 entries; the rest is as in Terminals
    vertex: I32
    cost: I32
    facility: I32


class ScaledOracle(NamedTuple):
    """One direction. The transposed oracle is the same arrays with the two sides exchanged."""

    scales: Scales
    forest: Forest
    outward: Side  # from vertices to paths
    inward: Side  # from paths to vertices and apices
    labels: Labels
    heading: int
