"""The array types that kernels pass around, offset arrays, and bundles of arrays.

A *bundle* is a NamedTuple of arrays, which a file holds under dotted names. Compiled code checks no
bounds, so whatever is loaded is checked once, with the functions here.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any, TypeVar, get_args, get_type_hints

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


class InconsistentError(Exception):
    """The arrays of a file do not fit together."""


def check(condition: bool | np.bool_) -> None:
    if not condition:
        raise InconsistentError


def check_indexes(values: Ints, count: int, *, least: int = 0) -> None:
    """Check that all values lie from `least` up to, but excluding, `count`."""
    check(values.size == 0 or (values.min() >= least and values.max() < count))


def check_offsets(first: Ints, count: int, *totals: int) -> None:
    """Check that `first` cuts arrays of the given lengths into `count` groups."""
    check(first.shape == (count + 1,) and first[0] == 0 and (first[1:] >= first[:-1]).all())
    check(all(total == first[-1] for total in totals))


def pack(prefix: str, bundle: Any) -> dict[str, NDArray[Any]]:
    arrays: dict[str, NDArray[Any]] = {}
    for name, member in bundle._asdict().items():
        path = f"{prefix}.{name}"
        arrays |= pack(path, member) if isinstance(member, tuple) else {path: member}
    return arrays


def _scalar_type(annotation: Any) -> Any:
    """Find the np.int32 in NDArray[np.int32], however this version of numpy nests it."""
    while get_args(annotation):
        annotation = get_args(annotation)[-1]
    return annotation


@cache
def _member_types(kind: type) -> dict[str, Any]:
    return {name: _scalar_type(hint) for name, hint in get_type_hints(kind).items()}


def unpack(arrays: Mapping[str, NDArray[Any]], prefix: str, kind: type[Bundle]) -> Bundle:
    """Collect a bundle's arrays, which must have the types that it declares."""
    members: list[Any] = []
    for name, member_type in _member_types(kind).items():
        if issubclass(member_type, tuple):
            members.append(unpack(arrays, f"{prefix}.{name}", member_type))
        else:
            array = arrays.get(f"{prefix}.{name}")
            check(array is not None and array.dtype == member_type)
            members.append(array)
    return kind(*members)
