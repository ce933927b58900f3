"""Telling the user why a first run is slow."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

from oracle.kernels.numba_private import on_compilation

NOTICE = "Compiling for this machine, which takes about half a minute. Later runs reuse that."


@contextmanager
def compilation_notice(tell: Callable[[str], object]) -> Iterator[None]:
    """Call `tell` once if a kernel turns out not to be in numba's cache."""
    with on_compilation(cache(lambda: tell(NOTICE))):
        yield
