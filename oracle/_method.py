"""What a method must offer. Queries go through this alone, and never ask which method it is.

A method is a module with the two functions of `Method`. Everything comes in pairs, one for each
direction: first `to`, on the graph as it is, then `from`, on its transpose. In both, a trip runs
along the arcs from a source's seeds to a terminal. Answers are keys, as in `oracle.kernels.keys`.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from oracle.graph.locate import PointRows
from oracle.graph.model import Graph, Path, Seeds, Terminals
from oracle.graph.rank import Pairing, PairPricer, Ranker, Ranking
from oracle.graph.search import Search, Trail
from oracle.kernels.arrays import F64, I32, I64
from oracle.kernels.handles import Handle
from oracle.planar.drawing import Drawing
from oracle.planar.pieces import Pieces

Arrays = Mapping[str, NDArray[Any]]
Report = Callable[[float], None]  # Takes the share of the work that is done.


class BuildInput(NamedTuple):
    """All that a method is built from."""

    graphs: tuple[Graph, Graph]
    labels: tuple[Sequence[Terminals], Sequence[Terminals]]  # per label; may be empty
    epsilon: float
    first_vertex: I32  # per junction of the drawing; see Junctions
    drawing: Drawing  # An arc with leg l runs along edge l // 2.
    pieces: Pieces  # One decomposition, in whose order the vertices are numbered.


class Built(NamedTuple):
    """What goes into the file."""

    arrays: Arrays  # Contiguous arrays of plain numbers, of any shape.
    connection_count: int  # Stored for vertices, in both directions together.


class TargetIndex(Ranker, Protocol):
    """A set of facilities, ready for questions in one direction. Safe to share among threads."""

    def search(self, search: Search, trail: Handle[Trail]) -> int:
        """Run `guided_search` with this set's estimates, and return what it returns.

        The search's terminals are among those of the set.
        """


class Index(Protocol):
    """A method's oracle for one direction."""

    @property
    def rank_points(self) -> Callable[[Handle[Ranking], PointRows, float, int, F64, I64], int]:
        """The kernel that runs `oracle.graph.rank.rank_points` with this method."""

    @property
    def price_pair(self) -> Callable[[Handle[Pairing], PointRows, float, F64], int]:
        """The kernel that runs `oracle.graph.rank.price_pair` with this method."""

    @property
    def pricer(self) -> PairPricer: ...

    def labelled(self, labels: Sequence[int]) -> TargetIndex:
        """Index the facilities that have any of the labels."""

    def placed(self, terminals: Terminals, source_count: int | None = None) -> TargetIndex:
        """Index facilities that the build did not know as a set, or one point as a destination.

        With `source_count`, the index serves only to rank about so many places, and may be cheaper.
        """

    def matrix(self, sources: Seeds, targets: Seeds) -> F64:
        """Return a row of costs for each source, within the bound; infinite if out of reach."""

    def trace(
        self, source: Seeds, terminals: Terminals, promised: int, trail: Handle[Trail]
    ) -> Path:
        """Return a path from a seed of the one source to a terminal, all of one facility.

        `rank` gave that facility the cost `promised`. The path, with its seed and its terminal,
        costs no more. `trail` is scratch space.
        """


class Method(Protocol):
    def build(self, problem: BuildInput, report: Report) -> Built:
        """Build both directions, or raise BuildError."""

    def load(
        self, arrays: Arrays, graphs: tuple[Graph, Graph], epsilon: float
    ) -> tuple[Index, Index]:
        """Check read-only arrays that `build` made, without copying them, and wrap them."""
