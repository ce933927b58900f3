"""Writes one table from many jobs, here or on the workers of a Dask cluster.

A job is a callable that writes its rows to the writer that it is given. It may run twice, since
Dask runs a lost worker's jobs again. On a cluster it must pickle; an `Oracle` does, as its path and
version. A Parquet output then becomes a folder, whose parts the workers write. The rows of any
other format come back to be written here.
"""

import logging
import pickle
import re
import secrets
import shutil
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from oracle._errors import InvalidRequestError
from oracle.tools.tables.output.columns import Chunk, Column
from oracle.tools.tables.output.writer import TableWriter, write_table
from oracle.tools.tables.table import TableError

CONNECT_TIMEOUT_S = 10
WORKER_TIMEOUT_S = 120
_JOBS_PER_THREAD = 3  # Jobs in flight: enough to keep a worker busy, with little memory.
_THREADS = 2  # More would only wait for the main thread, which reads and writes the tables.
_PART = re.compile(r"part-\d+\.parquet")

Result = TypeVar("Result")
Job = Callable[[TableWriter], Result]


def run_jobs(
    jobs: Iterable[Job[Result]],
    output: Path,
    columns: Sequence[Column],
    on_done: Callable[[Result], None],
    *,
    has_points: bool = False,
    has_shapes: bool = False,
    scheduler: str | None = None,
    in_threads: bool = False,
) -> None:
    """Write the jobs' rows in order, or raise and leave `output` as it was.

    With `in_threads`, local jobs run in a thread pool while this thread reads and writes. That
    suits short jobs that spend their time in kernels. A few jobs' rows are then in memory at once.
    """
    if scheduler is not None and output.suffix.lower() == ".parquet":
        with _draft_folder(output) as draft, _connected(scheduler) as client:
            write = partial(_write_part, draft, columns, has_shapes)
            calls = (partial(write, number, job) for number, job in enumerate(jobs))
            for result in _on_cluster(client, calls):
                on_done(result)
            if not any(draft.glob("part-*")):
                write(0, lambda _: None)
        return
    table = write_table(output, columns, has_points=has_points, has_shapes=has_shapes)
    with table as writer, ExitStack() as cleanup:
        if scheduler is not None:
            client = cleanup.enter_context(_connected(scheduler))
            collected = _on_cluster(client, (partial(_collect, job) for job in jobs))
        elif in_threads:
            pool = cleanup.enter_context(ThreadPoolExecutor(_THREADS))
            futures = (pool.submit(_collect, job) for job in jobs)
            collected = _in_order(futures, lambda: _THREADS + 1)
        else:
            collected = ((job(writer), []) for job in jobs)
        for result, chunks in collected:
            for chunk in chunks:
                writer.write_chunk(chunk)
            on_done(result)


def _write_part(
    folder: Path, columns: Sequence[Column], has_shapes: bool, number: int, job: Job[Result]
) -> Result:
    if not folder.is_dir():
        raise TableError(f"a worker does not see {folder.parent}; put the output on shared storage")
    with write_table(
        folder / f"part-{number:07}.parquet", columns, has_shapes=has_shapes
    ) as writer:
        return job(writer)


def _collect(job: Job[Result]) -> tuple[Result, list[Chunk]]:
    chunks: list[Chunk] = []
    return job(TableWriter(chunks.append)), chunks


def _in_order(futures: Iterable[Any], most_in_flight: Callable[[], int]) -> Iterator[Any]:
    """Yield the futures' results. They are drawn lazily, so only a few are submitted ahead."""
    waiting: deque[Any] = deque()
    for future in futures:
        waiting.append(future)
        while len(waiting) >= most_in_flight():
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()


def _unpickle_and_call(pickled: bytes) -> Any:
    return pickle.loads(pickled)()


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError as error:
        raise InvalidRequestError(
            "--scheduler needs Dask; install nearest-facility[dask]"
        ) from error
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # Its faults reach us as errors.
    try:
        if not address.strip():
            raise ValueError("Dask would start a cluster of its own")
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InvalidRequestError(
            f"cannot reach a Dask scheduler at {address!r}; give its address, as tcp://HOST:8786"
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_TIMEOUT_S)
        except TimeoutError as error:
            raise InvalidRequestError(f"the Dask scheduler at {address} has no workers") from error
        yield client


def _on_cluster(client: Any, calls: Iterable[Callable[[], Any]]) -> Iterator[Any]:
    from distributed import KilledWorker

    def most_in_flight() -> int:
        return _JOBS_PER_THREAD * max(int(sum(client.nthreads().values())), 1)

    # A call is sent as bytes, or the scheduler would unpickle the oracle too, and need its file.
    futures = (client.submit(_unpickle_and_call, pickle.dumps(call), pure=False) for call in calls)
    try:
        yield from _in_order(futures, most_in_flight)
    except OSError as error:
        raise TableError(f"the cluster did not finish the work: {error}") from error
    except KilledWorker as error:
        raise TableError(
            "one part killed several workers in turn; give them more memory"
        ) from error
    except CancelledError as error:
        raise TableError("the cluster did not finish the work: its scheduler is gone") from error


@contextmanager
def _draft_folder(output: Path) -> Iterator[Path]:
    """Yield a folder that replaces `output` at the end, unless that has another program's files."""
    holder = output.absolute().parent / f".nearest-{secrets.token_hex(8)}.part"
    draft, earlier = holder / "new", holder / "old"
    try:
        is_ours = output.is_dir() and all(_PART.fullmatch(each.name) for each in output.iterdir())
        if output.exists() and not (output.is_file() or is_ours):
            raise TableError(f"cannot write {output}: it holds other files than an earlier run's")
        holder.mkdir()
        draft.mkdir()
        yield draft
        for unfinished in draft.glob(".*"):  # A temporary file left by a killed worker.
            unfinished.unlink()
        if output.exists():
            output.rename(earlier)
        try:
            draft.rename(output)
        finally:
            if earlier.exists() and not output.exists():
                earlier.rename(output)
    except OSError as error:
        raise TableError(f"cannot write {output}: {error.strerror}") from error
    finally:
        shutil.rmtree(holder, ignore_errors=True)
