"""Names for the array types that kernels pass around, and helpers for offset arrays."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
U8 = NDArray[np.uint8]
U16 = NDArray[np.uint16]
I32 = NDArray[np.int32]
I64 = NDArray[np.int64]
F64 = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Scalar = TypeVar("Scalar", bound=np.generic)
Bundle = TypeVar("Bundle", bound=tuple[Any, ...])  # A NamedTuple of arrays.


def offsets(counts: Ints) -> I32:
    """Return where each group starts, and the total last, when groups are laid end to end."""
    first = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=first[1:])
    if first[-1] > np.iinfo(np.int32).max:
        raise OverflowError("an array has more than 2^31 entries")
    return first.astype(np.int32)


def owners(first: Ints) -> I32:
    """Return the group of each entry: the inverse of `offsets`."""
    return np.repeat(np.arange(len(first) - 1, dtype=np.int32), np.diff(first))


def gather(first: Ints, groups: Ints) -> tuple[I32, I64]:
    """Select groups. Return their new offsets and the old index of each selected entry."""
    counts = first[groups + 1] - first[groups]
    new_first = offsets(counts)
    shift = np.repeat(first[groups] - new_first[:-1], counts)
    return new_first, shift + np.arange(new_first[-1], dtype=np.int64)


def read_only(array: NDArray[Scalar]) -> NDArray[Scalar]:
    """Return a view that a kernel takes for an array of a file. See `frozen`."""
    view = array.view()
    view.flags.writeable = False
    return view


def frozen(bundle: Bundle) -> Bundle:
    """Make a bundle's arrays read-only, like those of a file, so that one compiled form serves."""
    for member in bundle:
        if isinstance(member, np.ndarray):
            member.flags.writeable = False
    return bundle
