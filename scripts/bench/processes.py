"""Our command line, run as a user runs it."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

from scripts.peers.osrm import HOST

ROOT = Path(__file__).resolve().parents[2]
_NEAREST = [sys.executable, "-m", "app"]
_READY_TIMEOUT_S = 300
# A child's peak memory starts at its parent's, so a small process stands between.
_MEASURE = """
import resource, subprocess, sys, time
started = time.perf_counter()
status = subprocess.call(sys.argv[1:])
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


class Run(NamedTuple):
    seconds: float
    peak_mb: float
    printed: str


class Serving(NamedTuple):
    port: int
    pid: int
    ready_s: float


def timed(*arguments: str | Path, checkout: Path = ROOT) -> Run:
    """Run a command of the version whose source is in `checkout`."""
    command = [sys.executable, "-c", _MEASURE, *_NEAREST, *map(str, arguments)]
    done = subprocess.run(command, cwd=checkout, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"nearest {arguments[0]} {arguments[1]} failed: {done.stderr[-1000:]}")
    *printed, seconds, peak_kib = done.stdout.rsplit(maxsplit=2)
    return Run(float(seconds), float(peak_kib) * 1024 / 1e6, "".join(printed))


def timed_build(source: Path, output: Path, checkout: Path = ROOT) -> Run:
    return timed("build", source, "-o", output, checkout=checkout)


def _is_ready(port: int) -> bool:
    with suppress(OSError), closing(HTTPConnection(HOST, port, timeout=10)) as connection:
        connection.request("GET", "/readyz")
        return connection.getresponse().status == 200
    return False


@contextmanager
def serving(path: Path, checkout: Path = ROOT) -> Iterator[Serving]:
    """Run one worker with the default settings, and its log written to a file."""
    with socket.create_server((HOST, 0)) as probe:
        port = probe.getsockname()[1]
    command = [*_NEAREST, "serve", str(path), "--port", str(port)]
    started = time.perf_counter()
    with (
        path.with_suffix(".log").open("w") as log,
        subprocess.Popen(command, cwd=checkout, stdout=log, stderr=log) as process,
    ):
        try:
            while not _is_ready(port):
                if process.poll() is not None or time.perf_counter() > started + _READY_TIMEOUT_S:
                    raise SystemExit(f"the server did not start on {path.name}")
                time.sleep(0.02)
            yield Serving(port, process.pid, time.perf_counter() - started)
        finally:
            process.terminate()


def first_run_s(source: Path, folder: Path) -> tuple[float, float]:
    """Time a build and then a start with no kernel compiled yet."""
    with patch.dict(os.environ, NUMBA_CACHE_DIR=str(folder / "kernels")):
        build = timed_build(source, folder / "cold.oracle")
        with serving(folder / "cold.oracle") as server:
            return build.seconds, server.ready_s


def pin(pid: int, core: int) -> None:
    """Keep all the threads of a process on one core."""
    for thread in Path(f"/proc/{pid}/task").iterdir():
        os.sched_setaffinity(int(thread.name), {core})
