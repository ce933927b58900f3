#!/usr/bin/env python3
"""Serve an oracle under a steady mix of requests and swaps, and watch its memory. Linux only.

    python scripts/soak.py malta.oracle --label hospital

Fails if a reply has an unexpected status, or if memory still grows in the second half.
"""

import argparse
import json
import random
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from http.client import HTTPConnection
from pathlib import Path
from statistics import median
from urllib.parse import urlencode

ROOT = Path(__file__).resolve().parent.parent
SWAP_EVERY_S = 30
ALLOWED_GROWTH = 1.03
EXPECTED_STATUSES = {200, 404, 422}

Request = tuple[str, str, str | None]  # method, URL, body


@contextmanager
def serving(path: Path, log: Path) -> Iterator[tuple[int, HTTPConnection]]:
    """Run `nearest serve`, and give its process id and a connection to it."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "app", "serve", str(path), "--host", "127.0.0.1"]
    command += ["--port", str(port), "--workers", "1"]
    with log.open("wb") as errors, subprocess.Popen(command, cwd=ROOT, stderr=errors) as server:
        try:
            while '"ready"' not in log.read_text():
                if server.poll() is not None:
                    sys.exit(log.read_text())
                time.sleep(0.2)
            yield server.pid, HTTPConnection("127.0.0.1", port, timeout=60)
        finally:
            server.terminate()


def mixed_requests(connection: HTTPConnection, label: str) -> Iterator[Request]:
    rng = random.Random(0)
    connection.request("GET", "/roads?limit=5000")
    roads = json.load(connection.getresponse())["features"]

    def point() -> dict[str, float]:
        lon, lat = rng.choice(rng.choice(roads)["geometry"]["coordinates"])
        return {"lat": lat + rng.gauss(0, 1e-4), "lon": lon + rng.gauss(0, 1e-4)}

    def get(path: str, **parameters: object) -> Request:
        return "GET", f"{path}?{urlencode(parameters)}", None

    def post(points: int, **fields: object) -> Request:
        body = {"points": [point() for _ in range(points)], **fields}
        return "POST", "/nearest", json.dumps(body)

    def closed_road() -> str:
        return str(rng.choice(roads)["properties"]["way"])

    weights = {
        lambda: get("/nearest", **point(), label=label): 600,
        lambda: get("/dispatch", **point(), label=label, k=5): 100,
        lambda: get("/route", **point(), label=label): 150,
        lambda: get("/nearest", **point(), label=label, avoid=closed_road()): 50,
        lambda: get("/distance", **point(), **{f"to_{k}": v for k, v in point().items()}): 50,
        lambda: get("/nearest", **point(), label=f"unknown-{rng.random()}"): 10,
        lambda: get(f"/{rng.random()}"): 10,
        lambda: get("/nearest", lat="nan"): 10,
        lambda: get("/metrics"): 2,
        lambda: post(200, label=label): 5,
        lambda: post(1, facilities=[{"id": str(n), **point()} for n in range(100)]): 5,
        lambda: get("/coverage", label=label, max_cost=rng.uniform(60, 600), limit=2000): 0.3,
    }
    while True:
        yield rng.choices(list(weights), list(weights.values()))[0]()


def resident_mb(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmRSS:")[2].split()[0]) * 1024 / 1e6


def swap_in(source: Path, live: Path) -> None:
    Path(shutil.copyfile(source, live.with_suffix(".new"))).rename(live)


def soak(source: Path, label: str, seconds: int, rate: int, folder: Path) -> bool:
    live, log = folder / "live.oracle", folder / "log"
    swap_in(source, live)
    statuses: Counter[int] = Counter()
    memory = []
    with serving(live, log) as (pid, connection):
        requests = mixed_requests(connection, label)
        started = time.monotonic()
        for second in range(1, seconds + 1):
            for sent in range(rate):
                time.sleep(max(0, started + second - 1 + sent / rate - time.monotonic()))
                connection.request(*next(requests))
                reply = connection.getresponse()
                reply.read()
                statuses[reply.status] += 1
            memory.append(resident_mb(pid))
            if second % SWAP_EVERY_S == SWAP_EVERY_S // 2:
                swap_in(source, live)
            if second % 60 == 0:
                files = len(list(Path(f"/proc/{pid}/fd").iterdir()))
                print(f"minute {second // 60}: {median(memory[-60:]):.1f} MB, {files} open files")

    quarter = len(memory) // 4
    middle, end = median(memory[quarter : 2 * quarter]), median(memory[-quarter:])
    print(f"{statuses.total():,} requests in {time.monotonic() - started:.0f} s: {dict(statuses)}")
    print(f"{log.read_text().count('oracle_switched')} swaps")
    print(f"second quarter {middle:.1f} MB, last quarter {end:.1f} MB, peak {max(memory):.1f} MB")
    return statuses.keys() <= EXPECTED_STATUSES and end <= middle * ALLOWED_GROWTH


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("oracle", type=Path)
    parser.add_argument("--label", default="hospital")
    parser.add_argument("--seconds", type=int, default=600)
    parser.add_argument("--rate", type=int, default=100, help="requests a second")
    options = parser.parse_args()
    if options.seconds < 4 or options.rate < 1:
        parser.error("--seconds must be at least 4, and --rate at least 1")
    with tempfile.TemporaryDirectory() as folder:
        passed = soak(options.oracle, options.label, options.seconds, options.rate, Path(folder))
    sys.exit(0 if passed else "The soak failed.")


if __name__ == "__main__":
    main()
