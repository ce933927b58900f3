"""How long a server takes to be ready on a file, and to switch to a new one while it is asked."""

import os
import shutil
import time
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

from oracle import Oracle
from scripts.bench.processes import serving
from scripts.peers.osrm import HOST

HEADER = "file", "MB", "ready, s", "swap, s", "requests", "failed", "slowest, ms"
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


def row(path: Path, folder: Path) -> list[str | float]:
    """Serve a link to the file, and point it at a copy. The swap is timed from that rename."""
    (facility,) = Oracle.open(path).facilities(limit=1)
    question = f"/distance?lat={facility.lat}&lon={facility.lon}"
    question += f"&to_lat={facility.lat}&to_lon={facility.lon}"
    served, draft, copy = (folder / f"{name}.oracle" for name in ("served", "draft", "copy"))
    served.symlink_to(path.resolve())
    draft.symlink_to(shutil.copyfile(path, copy).resolve())
    os.sync()  # A build leaves nothing waiting to be written either.
    waits_s, failed = [], 0
    try:
        with (
            serving(served) as server,
            closing(HTTPConnection(HOST, server.port, timeout=60)) as connection,
        ):
            draft.rename(served)
            renamed = time.perf_counter()
            while True:
                for url in (question, "/metrics"):
                    asked = time.perf_counter()
                    body = _get(connection, url)
                    waits_s.append(time.perf_counter() - asked)
                    failed += body is None
                swap_s = time.perf_counter() - renamed
                if _SWITCHED in (body or b""):
                    break
                if swap_s > _SWAP_TIMEOUT_S:
                    raise SystemExit(f"the server did not switch to a copy of {path.name}")
                time.sleep(_PAUSE_S)
    finally:
        for each in (served, draft, copy):
            each.unlink(missing_ok=True)
    size_mb = path.stat().st_size / 1e6
    return [path.name, size_mb, server.ready_s, swap_s, len(waits_s), failed, 1000 * max(waits_s)]
