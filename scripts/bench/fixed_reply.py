"""An ASGI app with one fixed reply: the most that our uvicorn, with our settings, could serve."""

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
from scripts.bench.processes import ROOT
from scripts.peers.osrm import HOST, Server


async def _fixed(scope: Scope, receive: Receive, send: Send) -> None:
    headers = [(b"content-type", b"application/json"), (b"content-length", b"2")]
    await send({"type": "http.response.start", "status": 200, "headers": headers})
    await send({"type": "http.response.body", "body": b"{}"})


@contextmanager
def serving_fixed() -> Iterator[Server]:
    command = [sys.executable, "-m", __name__]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout is not None
            yield Server(int(process.stdout.readline()), process.pid)
        finally:
            process.terminate()


def _main() -> None:
    config = configure(_fixed, Settings(oracle=Path(), workers=1))
    config.lifespan = "off"
    with socket.create_server((HOST, 0)) as listener:
        print(listener.getsockname()[1], flush=True)
        uvicorn.Server(config).run([listener])


if __name__ == "__main__":
    _main()
