"""Bundles that stay on the compiled side.

numba works out the type of every array in every argument on every call, which for a big bundle
takes longer than a look-up. Behind a handle it is converted once, and passed as one pointer.
"""

from types import SimpleNamespace
from typing import Any, Protocol, TypeVar, cast

from numba import config

from oracle.kernels.jit import kernel, package_fingerprint
from oracle.kernels.numba_private import Struct, add_to_cache_key

Value = TypeVar("Value")
Value_co = TypeVar("Value_co", covariant=True)


class Handle(Protocol[Value_co]):
    @property
    def value(self) -> Value_co:
        """The bundle. Only a kernel can read it."""


def _wrap(value: Any) -> Any:
    return Struct(value)


# Its cache names the classes of bundles from anywhere in the package, and cannot be read once one
# of those is gone. So any change to the package retires it.
add_to_cache_key(_wrap, package_fingerprint())
_make_handle = kernel(_wrap)


def handle_of(value: Value) -> Handle[Value]:
    return cast(
        Handle[Value], SimpleNamespace(value=value) if config.DISABLE_JIT else _make_handle(value)
    )
