"""Compressed arrays: those that no question reads, and small ones that are unpacked on opening."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oracle.kernels.arrays import U8, Bundle, read_only
from oracle.kernels.bundles import InconsistentError, pack, unpack

SQUEEZED = "squeezed."
# A smaller array gains too little. A larger one is mapped, so that processes share its pages.
_SMALL_BYTES = range(1 << 15, 1 << 20)
_WORTHWHILE_SHARE = 0.75
_TYPE_BYTES = len("<i4")
_LEVEL = 3


def _squeeze(array: NDArray[Any]) -> U8:
    # With all first bytes together, then all second bytes, the high ones make long runs.
    planes = np.ascontiguousarray(array).view(np.uint8).reshape(-1, array.itemsize).T
    stream = zlib.compress(planes.tobytes(), _LEVEL)
    return np.frombuffer(array.dtype.str.encode() + stream, np.uint8)


def _unsqueeze(data: U8) -> NDArray[Any]:
    kind = np.dtype(data[:_TYPE_BYTES].tobytes().decode())
    try:
        planes = np.frombuffer(zlib.decompress(data[_TYPE_BYTES:].data), np.uint8)
    except zlib.error as error:
        raise InconsistentError from error
    return np.column_stack([*planes.reshape(kind.itemsize, -1)]).view(kind).ravel()


def pack_squeezed(prefix: str, bundle: Any) -> dict[str, NDArray[Any]]:
    return {name: _squeeze(array) for name, array in pack(prefix, bundle).items()}


def unpack_squeezed(arrays: Mapping[str, NDArray[Any]], prefix: str, kind: type[Bundle]) -> Bundle:
    own = {name: _unsqueeze(arrays[name]) for name in arrays if name.startswith(f"{prefix}.")}
    return unpack(own, prefix, kind)


def _is_stored_as_steps(array: NDArray[Any]) -> bool:
    """Neighbouring ids, offsets and coordinates are alike. Differences may wrap around."""
    return array.dtype.kind == "i"


def with_small_squeezed(arrays: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """Compress, under a new name, each small flat array that gains from it."""
    stored = dict(arrays)
    for name, array in arrays.items():
        if array.ndim == 1 and array.nbytes in _SMALL_BYTES:
            steps = _is_stored_as_steps(array)
            data = _squeeze(np.diff(array, prepend=array.dtype.type(0)) if steps else array)
            if data.nbytes < _WORTHWHILE_SHARE * array.nbytes:
                del stored[name]
                stored[SQUEEZED + name] = data
    return stored


def unsqueezed(arrays: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """Return the arrays that `with_small_squeezed` compressed, by their first names."""
    found = {}
    for name in arrays:
        if name.startswith(SQUEEZED):
            array = _unsqueeze(arrays[name])
            if _is_stored_as_steps(array):
                np.cumsum(array, dtype=array.dtype, out=array)
            found[name.removeprefix(SQUEEZED)] = read_only(array)
    return found
