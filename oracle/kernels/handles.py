"""Bundles that are passed to a kernel as one pointer.

numba works out the type of every array in every argument on every call, and counts references to
each, which for a big bundle takes longer than a look-up. A handle has that done once: it lists its
arrays' addresses and sizes as *words*, from which a kernel reads only what it uses.
"""

import struct
from array import array
from typing import Any, Generic, TypeVar

import numpy as np

from oracle.kernels.numba_private import handle_type

Value_co = TypeVar("Value_co", covariant=True)

_types: dict[tuple[Any, ...], Any] = {}


def _flatten(value: Any, words: list[int], form: list[Any]) -> None:
    """List a value's words, and all that numba's type for it depends on."""
    if isinstance(value, np.ndarray):
        words += value.ctypes.data, *value.shape, *value.strides
        form.append((value.dtype, value.ndim, value.flags.num))
    elif isinstance(value, Handle):
        words.append(value.address)
        form.append(value.type_id)
    elif isinstance(value, tuple):
        form.append((type(value), len(value)))
        for member in value:
            _flatten(member, words, form)
    else:
        is_float = isinstance(value, float)
        words.append(struct.unpack("q", struct.pack("d", value))[0] if is_float else value)
        form.append(type(value))


class Handle(Generic[Value_co]):
    """`value` is made of tuples, arrays, numbers and handles. No kernel may return its arrays.

    Making one takes a microsecond for each array, so keep a big one, and nest it in small ones.
    """

    __slots__ = "_numba_type_", "_words", "address", "type_id", "value"

    def __init__(self, value: Value_co) -> None:
        words: list[int] = []
        form: list[Any] = []
        _flatten(value, words, form)
        if (key := tuple(form)) not in _types:
            _types[key] = handle_type(value)
        self.value, self._words, self._numba_type_ = value, array("q", words), _types[key]
        # numba's types are slow to hash. `_types` keeps each one, and so its id.
        self.address, self.type_id = self._words.buffer_info()[0], id(self._numba_type_)
