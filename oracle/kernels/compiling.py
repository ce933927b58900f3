"""What a command must know of a first run: when it compiles, and whether the result is kept."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from oracle.kernels.jit import kernel
from oracle.kernels.numba_private import on_compilation

NOTICE = "Compiling for this machine, which can take a minute. Later runs reuse that."


@contextmanager
def compilation_notice(tell: Callable[[str], object]) -> Iterator[None]:
    """Call `tell` once if a kernel turns out not to be in numba's cache."""
    with on_compilation(cache(lambda: tell(NOTICE))):
        yield


def is_compiled_code_kept() -> bool:
    """Tell whether numba finds a folder that it may write its cache to."""
    compiled: Any = kernel(lambda: None)
    return compiled.stats.cache_path is not None
