"""Every use of numba beyond its stable interface. pyproject.toml caps numba for this module's sake.

After an upgrade, look here first.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import codegen, compiler, event
from numba.experimental import structref
from numba.extending import lower_builtin, type_callable

# Options of `njit`. Nothing calls our functions from C, and that wrapper takes time to compile.
NO_C_WRAPPER = {"no_cfunc_wrapper": True}
COUNTING_REFERENCES = {"_nrt": True}
NOT_COUNTING_REFERENCES = {"_nrt": False}


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    """LLVM's form of a kernel."""

    def _optimize_functions(self, module: Any) -> None:
        """Do as numba does, which also sets up its passes anew for each mere declaration."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)


class _Draft(_Library):
    """LLVM's form of a helper. It is optimised and made machine code only inside a kernel."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _KernelCompiler(compiler.Compiler):  # type: ignore[misc]
    library_class = _Library

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.library = self.library_class(state.targetctx.codegen(), function.__qualname__)
        state.library.enable_object_caching()
        was_collecting = gc.isenabled()
        gc.disable()  # The compiler makes millions of objects, and nearly all stay in use.
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


class _HelperCompiler(_KernelCompiler):
    library_class = _Draft


# numba would optimise a helper and make machine code of it, and do both again in each caller.
AS_KERNEL = {"pipeline_class": _KernelCompiler}
AS_HELPER = {"pipeline_class": _HelperCompiler}


def add_to_cache_key(function: Callable[..., Any], text: str) -> None:
    """numba names a function's cache files after its qualified name."""
    function.__qualname__ += "_" + text


def class_of(bundle_type: Any) -> Any:
    """Return the NamedTuple class behind numba's type for it."""
    return bundle_type.instance_class


class _StructType(types.StructRef):  # type: ignore[misc]
    pass


class Struct(structref.StructRefProxy):  # type: ignore[misc]
    """One `value`, which lives on the compiled side. Only a kernel can make or read it."""


structref.define_proxy(Struct, structref.register(_StructType), ["value"])


class _Listener(event.Listener):  # type: ignore[misc]
    def __init__(self, call: Callable[[], object]) -> None:
        self._call = call

    def on_start(self, _: object) -> None:
        self._call()

    def on_end(self, _: object) -> None:
        pass


@contextmanager
def on_compilation(call: Callable[[], object]) -> Iterator[None]:
    """Call a function whenever numba starts to compile one."""
    with event.install_listener("numba:compile", _Listener(call)):
        yield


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
