"""Threads for work that is too long for the event loop."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from oracle import QueryError

Result = TypeVar("Result")


class BusyError(QueryError):
    """Too much work is waiting."""

    code = "busy"


class Pool:
    """Runs jobs in order, and refuses one at once when `limit` are running or waiting."""

    def __init__(self, name: str, threads: int, limit: int) -> None:
        self._name = name
        self._limit = limit
        self._jobs = 0  # Only the event loop touches this.
        self._executor = ThreadPoolExecutor(threads, thread_name_prefix=name)

    async def run(self, job: Callable[..., Result], *arguments: Any) -> Result:
        if self._jobs >= self._limit:
            raise BusyError(
                f"this worker is at its limit of {self._limit} {self._name}; try again shortly"
            )
        self._jobs += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._executor, job, *arguments)
        finally:
            self._jobs -= 1

    def close(self) -> None:
        self._executor.shutdown(cancel_futures=True)
