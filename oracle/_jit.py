"""The three ways in which a function is compiled.

`kernel` is called from Python, cached on disk and runs without the GIL. `helper` and
`allocating_helper` are compiled into the kernels that call them and stay plain Python otherwise,
which spares numba a costly wrapper for each. A `helper` is inlined by LLVM and counts no
references: that keeps bundles of arrays cheap to pass, but it may not create or return an array.
"""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from llvmlite import ir
from numba import njit, types
from numba.extending import lower_builtin, register_jitable, type_callable

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parent.parent
_IMPORT = re.compile(rb"^from (oracle\.[\w.]+) import", re.MULTILINE)


@cache
def _source(module: str) -> bytes:
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_bytes() if path.is_file() else b""


@cache
def _fingerprint(module: str) -> str:
    """Hash a module together with every module of ours that it imports, however indirectly."""
    modules = [module]
    for name in modules:
        imported = {match.decode() for match in _IMPORT.findall(_source(name))}
        modules.extend(sorted(imported.difference(modules)))
    return hashlib.sha256(b"".join(map(_source, modules))).hexdigest()[:8]


def package_fingerprint() -> str:
    sources = (path.read_bytes() for path in sorted((_ROOT / "oracle").rglob("*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:8]


def kernel(function: Function) -> Function:
    """Compile an entry point."""
    # numba notices a change only in the kernel's own file. The name is part of its cache key, so
    # this also retires the cached code when a helper in another file changes.
    function.__qualname__ += "_" + _fingerprint(function.__module__)
    options = {"nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    try:
        return cast(Function, njit(cache=True, **options)(function))
    except RuntimeError:  # No directory is writable, so compile on every start.
        return cast(Function, njit(**options)(function))


def helper(function: Function) -> Function:
    """Let kernels call a function that creates no array."""
    options = {"_nrt": False, "forceinline": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    return cast(Function, register_jitable(**options)(function))


def allocating_helper(function: Function) -> Function:
    """Let kernels call a function that creates arrays."""
    options = {"_nrt": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    return cast(Function, register_jitable(**options)(function))


def wide(value: Any) -> int:
    """Make an integer 64 bits wide or more, compiled or not. numba's own `int` keeps 32 bits."""
    return int(value)


# Not an inlined overload: after inlining, numba removes as dead code the writes to any bundle that
# the function made itself.
type_callable(wide)(lambda context: lambda value: types.int64)
lower_builtin(wide, types.Any)(
    lambda context, builder, signature, values: context.cast(
        builder, values[0], signature.args[0], types.int64
    )
)


def prefetch(array: Any, index: int) -> None:
    """Ask the processor to start loading an element of a flat array. It changes no result."""


def _lower_prefetch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
    function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
    address = builder.bitcast(builder.gep(data, [values[1]]), pointer)
    builder.call(function, [address, word(0), word(3), word(1)])  # Read, keep close, as data.
    return context.get_dummy_value()


type_callable(prefetch)(lambda context: lambda array, index: types.none)
lower_builtin(prefetch, types.Array, types.Integer)(_lower_prefetch)
