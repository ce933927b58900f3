"""How long a server takes to be ready on a file, and to switch to a new one while it is asked."""

import os
import shutil
import time
from collections.abc import Iterator
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from oracle import Oracle
from scripts.bench.processes import serving
from scripts.peers.osrm import HOST

HEADER = "file", "MB", "snapshot", "ready, s", "swap, s", "requests", "failed", "slowest, ms"
_SWAP_TIMEOUT_S = 300
_PAUSE_S = 0.005
_SWITCHED = b'nearest_oracle_reloads_total{result="switched"} 1.0'


def _get(connection: HTTPConnection, url: str) -> bytes | None:
    try:
        connection.request("GET", url)
        reply = connection.getresponse()
        body = reply.read()
    except OSError:
        connection.close()
        return None
    return body if reply.status == 200 else None


def _ask_until_switched(port: int, question: str) -> tuple[list[float], int]:
    """Return how long each request took, and how many failed."""
    waits_s, failed, deadline = [], 0, time.perf_counter() + _SWAP_TIMEOUT_S
    with closing(HTTPConnection(HOST, port, timeout=60)) as connection:
        while time.perf_counter() < deadline:
            for url in (question, "/metrics"):
                asked = time.perf_counter()
                body = _get(connection, url)
                waits_s.append(time.perf_counter() - asked)
                failed += body is None
            if _SWITCHED in (body or b""):
                return waits_s, failed
            time.sleep(_PAUSE_S)
    raise SystemExit("the server did not switch to the new file")


def rows(path: Path, folder: Path) -> Iterator[list[str | float]]:
    """Serve a link to the file, and point it at a copy. The swap is timed from that rename."""
    (facility,) = Oracle.open(path).facilities(limit=1)
    question = f"/distance?lat={facility.lat}&lon={facility.lon}"
    question += f"&to_lat={facility.lat}&to_lon={facility.lon}"
    size_mb = path.stat().st_size / 1e6
    with TemporaryDirectory(dir=folder) as own:
        copy = shutil.copyfile(path, Path(own, "copy.oracle")).resolve()
        for snapshot in ("true", "false"):
            served, draft = Path(own, f"{snapshot}.oracle"), Path(own, "draft")
            served.symlink_to(path.resolve())
            draft.symlink_to(copy)
            os.sync()  # A build leaves nothing waiting to be written either.
            with patch.dict(os.environ, NEAREST_SNAPSHOT=snapshot), serving(served) as server:
                draft.rename(served)
                renamed = time.perf_counter()
                waits_s, failed = _ask_until_switched(server.port, question)
                times = server.ready_s, time.perf_counter() - renamed
            yield [path.name, size_mb, snapshot, *times, len(waits_s), failed, 1000 * max(waits_s)]
