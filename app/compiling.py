"""Telling the user why a first run is slow."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from numba.core import event

NOTICE = "Compiling for this machine, which takes about a minute. Later runs reuse the result."


class _FirstCompilation(event.Listener):  # type: ignore[misc]
    def __init__(self, tell: Callable[[str], object]) -> None:
        self._tell = tell
        self._told = False

    def on_start(self, _: object) -> None:
        if not self._told:
            self._told = True
            self._tell(NOTICE)

    def on_end(self, _: object) -> None:
        pass


@contextmanager
def compilation_notice(tell: Callable[[str], object]) -> Iterator[None]:
    """Call `tell` once if a kernel turns out not to be in numba's cache."""
    with event.install_listener("numba:compile", _FirstCompilation(tell)):
        yield
