"""/nearest beside the most that its uvicorn could do: an ASGI app with one fixed reply."""

import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import uvicorn
from starlette.types import Receive, Scope, Send

from app.server import configure
from app.settings import Settings
from oracle import Oracle
from scripts.bench import load
from scripts.bench.processes import ROOT, pin, serving
from scripts.bench.workload import LABELS, points_near_roads
from scripts.peers.osrm import HOST

HEADER = "", "requests a second", "share of the fixed reply's", "median, ms", "p99"
_POINTS = 1000


async def _fixed(scope: Scope, receive: Receive, send: Send) -> None:
    headers = [(b"content-type", b"application/json"), (b"content-length", b"2")]
    await send({"type": "http.response.start", "status": 200, "headers": headers})
    await send({"type": "http.response.body", "body": b"{}"})


@contextmanager
def _serving_fixed() -> Iterator[int]:
    command = [sys.executable, "-m", __name__]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout is not None
            port = int(process.stdout.readline())
            pin(process.pid, load.SERVER_CORE)
            yield port
        finally:
            process.terminate()


def rows(path: Path, seconds: int, folder: Path) -> Iterator[list[str | float]]:
    """Race the two servers, each on one core and with the same settings of uvicorn."""
    points = points_near_roads(Oracle.open(path), _POINTS)
    questions: list[load.Question] = [
        [f"/nearest?lat={lat}&lon={lon}&label={LABELS[0]}"] for lat, lon in points
    ]
    with _serving_fixed() as fixed, serving(path) as ours:
        pin(ours.pid, load.SERVER_CORE)
        speeds = load.race([(fixed, questions), (ours.port, questions)], seconds, folder)
    names = "a fixed reply", f"/nearest, {LABELS[0]}"
    for name, (per_second, median_ms, p99_ms) in zip(names, speeds, strict=True):
        yield [name, per_second, per_second / speeds[0].per_second, median_ms, p99_ms]


def _main() -> None:
    config = configure(_fixed, Settings(oracle=Path(), workers=1))
    config.lifespan = "off"
    with socket.create_server((HOST, 0)) as listener:
        print(listener.getsockname()[1], flush=True)
        uvicorn.Server(config).run([listener])


if __name__ == "__main__":
    _main()
