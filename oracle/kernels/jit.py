"""The ways in which a function is compiled.

`kernel` is called from Python, cached on disk and runs without the GIL. `helper` and
`allocating_helper` are compiled into the kernels that call them and stay plain Python otherwise,
which spares numba a costly wrapper for each. A `helper` is inlined by LLVM and counts no
references: that keeps bundles of arrays cheap to pass, but it may not create or return an array.
"""

import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

from numba import njit
from numba.extending import overload, register_jitable

from oracle.kernels import numba_private as private
from oracle.kernels.numba_private import on_compilation
from oracle.kernels.numba_private import prefetch as prefetch
from oracle.kernels.numba_private import wide as wide

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", **private.NO_C_WRAPPER}
# Kernels may call each other, and would inherit these two options from a helper between them.
_NOT_INLINED = {"forceinline": False, **private.COUNTING_REFERENCES}
_KERNEL_OPTIONS = {**_OPTIONS, **private.AS_KERNEL, **_NOT_INLINED, "nogil": True}
_INNER_OPTIONS = {**_OPTIONS, **private.AS_HELPER}
_HELPER_OPTIONS = {**_INNER_OPTIONS, "forceinline": True, **private.NOT_COUNTING_REFERENCES}
_ALLOCATING_OPTIONS = {**_INNER_OPTIONS, **_NOT_INLINED}
_ROOT = Path(__file__).parents[2]
# The modules at the top of the package, such as `oracle._values`, hold nothing that is compiled.
_IMPORT = re.compile(rb"^from (oracle\.[a-z][\w.]+) import", re.MULTILINE)
NOTICE = "Compiling for this machine, which can take a minute. Later runs reuse that."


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


def kernel(function: Function) -> Function:
    """Compile an entry point."""
    # numba notices a change only in the kernel's own file. This also retires the cached code when
    # a helper in another file changes.
    private.add_to_cache_key(function, _fingerprint(function.__module__))
    try:
        return cast(Function, njit(cache=True, **_KERNEL_OPTIONS)(function))
    except RuntimeError:  # No directory is writable, so compile on every start.
        return cast(Function, njit(**_KERNEL_OPTIONS)(function))


def kernel_in(module: str, function: Function) -> Function:
    """Compile an entry point of another module, which calls the `method_helper`s of this one.

    Its first argument is a Handle, and the others must have the same types in every call. That
    spares numba a check of their types, which takes a tenth of a look-up's time.
    """
    own = FunctionType(function.__code__, function.__globals__)
    own.__module__ = module
    general, forms = kernel(own), {}

    def call(handle: Any, *arguments: Any) -> Any:
        if handle.type_id not in forms:
            forms[handle.type_id] = private.compiled_form(general, handle, *arguments)
        return forms[handle.type_id](handle, *arguments)

    return cast(Function, call)


def helper(function: Function) -> Function:
    """Let kernels call a function that creates no array."""
    return cast(Function, register_jitable(**_HELPER_OPTIONS)(function))


def allocating_helper(function: Function) -> Function:
    """Let kernels call a function that creates arrays."""
    return cast(Function, register_jitable(**_ALLOCATING_OPTIONS)(function))


def method_helper(function: Function) -> Function:
    """Let kernels call `function(bundle, ...)`, which calls the bundle's method of the same name.

    Compiled code knows no methods of NamedTuples, so that method is compiled in its place.
    """

    def choose(bundle: Any, *arguments: Any) -> Any:
        return getattr(private.class_of(bundle), function.__name__)

    overload(function, jit_options=_HELPER_OPTIONS, strict=False)(choose)
    return function


@contextmanager
def compilation_notice(tell: Callable[[str], object]) -> Iterator[None]:
    """Call `tell` once if a kernel turns out not to be in numba's cache."""
    with on_compilation(cache(lambda: tell(NOTICE))):
        yield


def is_compiled_code_kept() -> bool:
    """Tell whether numba finds a folder that it may write its cache to."""
    compiled: Any = kernel(lambda: None)
    return compiled.stats.cache_path is not None
