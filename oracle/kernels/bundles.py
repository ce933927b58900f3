"""Between NamedTuples of arrays and a file's named arrays. Compiled code checks no bounds, so
whatever is loaded is checked once, here."""

from collections.abc import Mapping
from functools import cache
from typing import Any, get_args, get_type_hints

import numpy as np
from numpy.typing import NDArray

from oracle.kernels.arrays import Bundle, Ints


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
