"""Bundles that stay on the compiled side.

numba works out the type of every array in every argument on every call, which for a big bundle
takes longer than a look-up. A held bundle is converted once, and then passed as one pointer.
"""

from types import SimpleNamespace
from typing import Any, Protocol, TypeVar, cast

from numba import config, types
from numba.experimental import structref

from oracle._jit import kernel, package_fingerprint

Value = TypeVar("Value")
Value_co = TypeVar("Value_co", covariant=True)


class Held(Protocol[Value_co]):
    @property
    def value(self) -> Value_co:
        """The bundle. Only a kernel can read it."""


class _HeldType(types.StructRef):  # type: ignore[misc]
    pass


class _Proxy(structref.StructRefProxy):  # type: ignore[misc]
    pass


structref.define_proxy(_Proxy, structref.register(_HeldType), ["value"])


def _wrap(value: Any) -> Any:
    return _Proxy(value)


# Its cache names the classes of bundles from anywhere in the package, and cannot be read once one
# of those is gone. So any change to the package retires it.
_wrap.__qualname__ += "_" + package_fingerprint()
_hold = kernel(_wrap)


def hold(value: Value) -> Held[Value]:
    return cast(Held[Value], SimpleNamespace(value=value) if config.DISABLE_JIT else _hold(value))
