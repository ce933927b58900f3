"""A question's options, checked and in the file's units."""

from typing import NamedTuple

import numpy as np

from oracle._errors import QueryError
from oracle._values import Skipped
from oracle.graph.closures import is_among
from oracle.kernels.arrays import F64, I32, Bools, Ints
from oracle.kernels.keys import NO_COST

NOTHING = np.empty(0, np.int32)


class Closure(NamedTuple):
    """The roads that a question closes.

    An area may cut an edge. All its legs are closed then, but only its *spans* lie inside.
    """

    legs: I32  # ascending
    cut_edges: I32 = NOTHING  # ascending
    spans: F64 = np.empty((0, 2))  # from one position to a later one; ascending and apart

    def meets_span(self, low: F64, high: F64) -> Bools:
        starts = np.append(self.spans[:, 0], np.inf)
        return np.asarray(starts[self.spans[:, 1].searchsorted(low)] <= high)

    def is_outside(self, edge: Ints, position: F64) -> Bools:
        """Mark the spots that lie on a cut edge, but not in the area."""
        return is_among(edge, self.cut_edges) & ~self.meets_span(position, position)


NO_CLOSURE = Closure(NOTHING)


class Terms(NamedTuple):
    k: int = 1
    max_cost: int = NO_COST
    excluded: I32 = NOTHING  # ascending
    closure: Closure = NO_CLOSURE
    searched: bool = False  # exact, or with closed roads
    max_snap_m: float = 0.0
    details: bool = False
    skipped: list[Skipped] | None = None  # None unless the unusable are to be skipped


def skip_or_raise(skipped: list[Skipped] | None, name: str, error: QueryError) -> None:
    """Note something unusable, or fail the question and say how not to."""
    if skipped is None:
        raise type(error)(f"{error}. To go on without it, set skip_unusable") from None
    skipped.append(Skipped(name, error.code, str(error)))
