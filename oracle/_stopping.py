"""Stops a question whose answer nobody waits for, or that has used up its share of a thread.

Work cannot be interrupted from outside, so each long loop calls `check` between its steps.
"""

import math
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

Result = TypeVar("Result")


class StoppedError(Exception):
    """It is no QueryError, so that nothing takes it for the fault of one point."""


class _Running(threading.local):
    stop: "Stopper | None" = None
    until_cpu_s = math.inf


_running = _Running()


class Stopper:
    """Runs one job, which ends at its next `check` once `is_set`, or after `cpu_s` of work."""

    def __init__(self, cpu_s: float = math.inf) -> None:
        self.is_set, self._cpu_s = False, cpu_s

    def run(self, job: Callable[..., Result], *arguments: Any) -> Result:
        _running.stop, _running.until_cpu_s = self, time.thread_time() + self._cpu_s
        try:
            if self.is_set:
                raise StoppedError
            return job(*arguments)
        finally:
            _running.stop = None


def check() -> None:
    stop = _running.stop
    if stop is not None and (stop.is_set or time.thread_time() >= _running.until_cpu_s):
        raise StoppedError
