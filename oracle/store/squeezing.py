"""Compressed bundles, for flat arrays that no question reads."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oracle.kernels.arrays import U8, Bundle
from oracle.kernels.bundles import pack, unpack

_TYPE_BYTES = len("<i4")
_LEVEL = 3


def _squeeze(array: NDArray[Any]) -> U8:
    # With all first bytes together, then all second bytes, the high ones make long runs.
    planes = np.ascontiguousarray(array).view(np.uint8).reshape(-1, array.itemsize).T
    stream = zlib.compress(planes.tobytes(), _LEVEL)
    return np.frombuffer(array.dtype.str.encode() + stream, np.uint8)


def _unsqueeze(data: U8) -> NDArray[Any]:
    kind = np.dtype(data[:_TYPE_BYTES].tobytes().decode())
    planes = np.frombuffer(zlib.decompress(data[_TYPE_BYTES:].data), np.uint8)
    return planes.reshape(kind.itemsize, -1).T.copy().view(kind).ravel()


def pack_squeezed(prefix: str, bundle: Any) -> dict[str, NDArray[Any]]:
    return {name: _squeeze(array) for name, array in pack(prefix, bundle).items()}


def unpack_squeezed(arrays: Mapping[str, NDArray[Any]], prefix: str, kind: type[Bundle]) -> Bundle:
    own = {name: _unsqueeze(arrays[name]) for name in arrays if name.startswith(f"{prefix}.")}
    return unpack(own, prefix, kind)
