"""The life of a worker: open the oracles, serve with two pools of threads, drain, and clean up."""

import asyncio
import gc
import logging
import math
import multiprocessing
import signal
import sys
import threading
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, asynccontextmanager, closing, contextmanager
from functools import partial
from pathlib import Path
from types import FrameType
from typing import Any, Self, TypeVar

from app.runtime.current import CurrentOracle, OracleFile, Snapshots, run_folder
from app.runtime.logs import AccessLog, log_event
from app.runtime.metrics import Endpoint, Metrics
from app.settings import Settings
from oracle import Info, OracleError, QueryError
from oracle._for_app import Stopper

Result = TypeVar("Result")
Watch = Callable[[], Awaitable[None]]  # Raises once nobody waits for a job.

_WATCH_S = 0.1
# How long a pool's thread may keep the event loop waiting for the GIL. Python's default is 5 ms.
_GIL_TURN_S = 0.0005


class BusyError(QueryError):
    """Too much work is waiting."""

    code = "busy"


class TimeLimitError(QueryError):
    """A request took too long, or its client has left."""

    code = "timeout"


class Pool:
    """Runs jobs in order, and refuses one at once when `limit` are running or waiting."""

    def __init__(self, name: str, threads: int, limit: int) -> None:
        self._name, self._limit = name, limit
        self._jobs: set[Future[Any]] = set()  # An abandoned one counts until it has stopped.
        self._executor = ThreadPoolExecutor(threads, thread_name_prefix=name)

    async def run(self, job: Callable[[], Result], watch: Watch, cpu_s: float = math.inf) -> Result:
        """Raise StoppedError if the job works for over `cpu_s`, and stop it if `watch` raises."""
        if len(self._jobs) >= self._limit:
            raise BusyError(
                f"this worker is at its limit of {self._limit} {self._name}; try again shortly"
            )
        stop = Stopper(cpu_s)
        self._jobs.add(started := self._executor.submit(stop.run, job))
        started.add_done_callback(self._jobs.discard)
        outcome = asyncio.wrap_future(started)
        try:
            while not (await asyncio.wait([outcome], timeout=_WATCH_S))[0]:
                await watch()
            return outcome.result()
        finally:
            stop.is_set = True
            outcome.cancel()
            del started, outcome  # An error refers to this frame, and through them to itself.

    def close(self) -> None:
        self._executor.shutdown(cancel_futures=True)


class Service:
    """What requests share. The attributes without a value exist while it is `running`."""

    oracles: dict[str, CurrentOracle]
    current: CurrentOracle  # The first, which answers unless a request names another.
    metrics: Metrics
    access_log: AccessLog
    searches: Pool
    batches: Pool

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        # Every request reads these two, and a pydantic model is slow to give its attributes.
        self.api_keys, self.cache_s = settings.api_keys, settings.cache_s
        self.draining = False
        self._folder: Path | None = None

    @contextmanager
    def opened(self) -> Iterator[Self]:
        """Check and map the oracles, and warm their kernels."""
        files = self.settings.files()
        with run_folder(self.settings) as folder:
            self.oracles = {}
            for number, (name, path) in enumerate(files.items()):
                file = (
                    Snapshots(path, folder, number) if self.settings.snapshot else OracleFile(path)
                )
                self.oracles[name] = CurrentOracle(name, file, alone=len(files) == 1)
            self.current = next(iter(self.oracles.values()))
            self._folder = folder
            try:
                yield self
            finally:
                self._folder = None

    @asynccontextmanager
    async def running(self, endpoints: Iterable[Endpoint]) -> AsyncIterator[None]:
        settings = self.settings
        with ExitStack() as stack:
            if self._folder is None:
                try:
                    stack.enter_context(self.opened())
                except OracleError as error:
                    # uvicorn logs only a long traceback, with the reason at its very end.
                    log_event("start_failed", logging.ERROR, reason=str(error))
                    raise
            assert self._folder is not None
            self.metrics = Metrics(self._folder, endpoints, list(self.oracles))
            self.access_log = AccessLog(settings)
            stack.callback(self.access_log.flush)
            # With a pool of their own, single searches never wait behind a batch.
            self.searches = Pool("searches", settings.threads, settings.max_searches)
            self.batches = Pool("batches", settings.threads, settings.max_batches)
            stack.enter_context(closing(self.searches))
            stack.enter_context(closing(self.batches))
            for name, current in self.oracles.items() if settings.reload_s else ():
                count = partial(self.metrics.count_reload, name)
                following = current.follow(settings.reload_s, count)
                stack.callback(asyncio.create_task(following).cancel)
            if threading.current_thread() is threading.main_thread():
                stack.enter_context(self._draining_on_sigterm())
                stack.enter_context(_ending_with_supervisor())
                _tune_interpreter()
            self.draining = False
            versions = {name: info.version for name, info in self.infos().items()}
            several = {"oracles": versions} if len(versions) > 1 else {}
            log_event("ready", logging.INFO, version=self.current.oracle.info.version, **several)
            yield
        log_event("stopped")

    def infos(self) -> dict[str, Info]:
        return {name: current.oracle.info for name, current in self.oracles.items()}

    @contextmanager
    def _draining_on_sigterm(self) -> Iterator[None]:
        """Fail readiness, and keep SIGTERM from uvicorn until the balancer has had time to see."""
        loop = asyncio.get_running_loop()
        stop_server = signal.getsignal(signal.SIGTERM)
        if not callable(stop_server):
            yield
            return

        def drain() -> None:
            log_event("draining", seconds=self.settings.drain_s)
            loop.call_later(self.settings.drain_s, stop_server, signal.SIGTERM, None)

        def on_sigterm(number: int, frame: FrameType | None) -> None:
            if not self.draining:
                self.draining = True
                loop.call_soon_threadsafe(drain)

        signal.signal(signal.SIGTERM, on_sigterm)
        try:
            yield
        finally:
            signal.signal(signal.SIGTERM, stop_server)


@contextmanager
def _ending_with_supervisor() -> Iterator[None]:
    """Stop if the supervisor is killed, since an orphan would keep the port from its successor."""
    supervisor = multiprocessing.parent_process()
    if supervisor is None:
        yield
        return
    loop = asyncio.get_running_loop()

    def stop() -> None:
        loop.remove_reader(supervisor.sentinel)
        signal.raise_signal(signal.SIGTERM)

    loop.add_reader(supervisor.sentinel, stop)
    try:
        yield
    finally:
        loop.remove_reader(supervisor.sentinel)


def _tune_interpreter() -> None:
    sys.setswitchinterval(_GIL_TURN_S)
    # A full collection would walk all of numba's objects, with every request waiting.
    gc.freeze()
    # A batch makes many objects and no cycles, so looking for them often only holds others up.
    gc.set_threshold(10_000)
