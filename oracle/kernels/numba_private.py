"""Every use of numba beyond its stable interface. pyproject.toml caps numba for this module's sake.

After an upgrade, look here first.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count, islice
from types import SimpleNamespace
from typing import Any

from llvmlite import ir
from numba import typeof, types
from numba.core import codegen, compiler, event
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    lower_builtin,
    lower_getattr,
    models,
    register_model,
    type_callable,
    unbox,
)

_WORD = ir.IntType(64)

# Options of `njit`. Nothing calls our functions from C, and that wrapper takes time to compile.
NO_C_WRAPPER = {"no_cfunc_wrapper": True}
COUNTING_REFERENCES = {"_nrt": True}
NOT_COUNTING_REFERENCES = {"_nrt": False}


class _KernelLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """LLVM's form of a kernel."""

    def _optimize_functions(self, module: Any) -> None:
        """Do as numba does, which also sets up its passes anew for each mere declaration."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)


class _HelperLibrary(_KernelLibrary):
    """LLVM's form of a helper. It is optimised and made machine code only inside a kernel."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _KernelCompiler(compiler.Compiler):  # type: ignore[misc]
    library_class = _KernelLibrary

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
    library_class = _HelperLibrary


# numba would optimise a helper and make machine code of it, and do both again in each caller.
AS_KERNEL = {"pipeline_class": _KernelCompiler}
AS_HELPER = {"pipeline_class": _HelperCompiler}


def add_to_cache_key(function: Callable[..., Any], text: str) -> None:
    """numba names a function's cache files after its qualified name."""
    function.__qualname__ += "_" + text


def compiled_form(kernel: Any, *examples: Any) -> Any:
    """Return a kernel's code for arguments like these. It checks no types, and so starts sooner."""
    return kernel.compile(tuple(map(typeof, examples))) if hasattr(kernel, "compile") else kernel


def class_of(bundle_type: Any) -> Any:
    """Return the NamedTuple class behind numba's type for it."""
    return bundle_type.instance_class


class _HandleType(types.Type):  # type: ignore[misc]
    """Compiled, a handle is the address of its words. See handles.py."""

    def __init__(self, value_type: Any) -> None:
        self.value_type = value_type
        super().__init__(f"Handle({value_type})")

    @property
    def key(self) -> Any:
        return self.value_type


def handle_type(value: Any) -> Any:
    return _HandleType(typeof(value))


def _load(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    """Make a value of the next words. An array has no owner, so nothing counts references to it."""
    if isinstance(kind, types.BaseTuple):
        members = [_load(context, builder, member, words) for member in kind]
        return context.make_tuple(builder, kind, members)
    if isinstance(kind, types.Array):
        array, item = context.make_array(kind)(context, builder), context.get_data_type(kind.dtype)
        data = builder.inttoptr(next(words), item.as_pointer())
        shape, strides = (list(islice(words, kind.ndim)) for _ in range(2))
        size = context.get_abi_sizeof(item)
        context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None
        )
        return array._getvalue()
    if isinstance(kind, _HandleType):
        return builder.inttoptr(next(words), context.get_value_type(kind))
    if kind == types.float64:
        return builder.bitcast(next(words), ir.DoubleType())
    return context.cast(builder, next(words), types.int64, kind)


@infer_getattr
class _HandleAttributes(AttributeTemplate):  # type: ignore[misc]
    key = _HandleType

    def resolve_value(self, kind: _HandleType) -> Any:
        return kind.value_type


@lower_getattr(_HandleType, "value")  # type: ignore[untyped-decorator]
def _lower_value(context: Any, builder: Any, kind: _HandleType, address: Any) -> Any:
    first = builder.bitcast(address, _WORD.as_pointer())
    words = (builder.load(builder.gep(first, [_WORD(index)])) for index in count())
    return _load(context, builder, kind.value_type, words)


@unbox(_HandleType)  # type: ignore[untyped-decorator]
def _unbox_handle(kind: _HandleType, handle: Any, unboxer: Any) -> Any:
    number = unboxer.pyapi.object_getattr_string(handle, "address")
    address = unboxer.pyapi.long_as_voidptr(number)
    unboxer.pyapi.decref(number)
    return NativeValue(address)


register_model(_HandleType)(models.OpaqueModel)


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
