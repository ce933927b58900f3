#!/usr/bin/env python3
"""Serve an oracle under a steady mix of requests and swaps, and watch its memory. Linux only.

    python scripts/soak.py malta.oracle --label hospital

The questions come from /openapi.json, each with each of its options. Fails if a reply has an
unexpected status, if a route never answers, if a replaced file stays mapped, or if memory still
grows in the second half.
"""

import argparse
import json
import os
import random
import re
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
from typing import Any, NamedTuple
from urllib.parse import quote, urlencode

ROOT = Path(__file__).resolve().parent.parent
SWAP_EVERY_S = 30
ALLOWED_GROWTH = 1.03
EXPECTED_STATUSES = {200, 400, 404, 422}

RELEASE_S = 10  # How long the server may take to switch files, and to let go of the old one.
# With the cycle collector off, a cycle that holds a file is found every time.
SERVE = "import gc; gc.disable(); from app.cli import main; main()"

Json = dict[str, Any]


class Request(NamedTuple):
    method: str
    url: str
    body: str | None = None
    route: str = ""  # as OpenAPI names it, such as "GET /facilities/{id}"


@contextmanager
def serving(path: Path, log: Path, *, collects: bool) -> Iterator[tuple[int, HTTPConnection]]:
    """Run `nearest serve`, and give its process id and a connection to it."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, *(["-m", "app"] if collects else ["-c", SERVE])]
    command += ["serve", str(path), "--host", "127.0.0.1"]
    command += ["--port", str(port), "--workers", "1"]
    env = os.environ | {"NEAREST_RUN_DIR": str(path.parent), "NEAREST_RELOAD_S": "0.1"}
    with (
        log.open("wb") as errors,
        subprocess.Popen(command, cwd=ROOT, env=env, stderr=errors) as server,
    ):
        try:
            while '"ready"' not in log.read_text():
                if server.poll() is not None:
                    sys.exit(log.read_text())
                time.sleep(0.2)
            yield server.pid, HTTPConnection("127.0.0.1", port, timeout=60)
        finally:
            server.terminate()


def fetch(connection: HTTPConnection, url: str) -> Any:
    connection.request("GET", url)
    return json.load(connection.getresponse())


def _option_values(connection: HTTPConnection, paths: Json) -> dict[str, list[Any]]:
    """Return values that fit the map, for the options whose schema does not list any."""
    here = {each["name"]: each.get("example") for each in paths["/nearest"]["get"]["parameters"]}
    lat, lon, size = here["lat"], here["lon"], 0.001
    ring = [[lon, lat], [lon + size, lat], [lon + size, lat + size], [lon, lat]]
    way = fetch(connection, "/roads?limit=1")["features"][0]["properties"]["way"]
    facility = paths["/facilities/{id}"]["get"]["parameters"][0]["example"]
    return {
        "avoid": [[way], [f"area/{lat},{lon},100"], ["ferry"]],
        "avoid_areas": [[{"type": "Polygon", "coordinates": [ring]}]],
        "exclude": [[facility], ["toll"]],
        "open_at": ["now"],
        "at": ["now"],
        "percentile": [90],
        "where": [["name=*"]],
        "k": [3],
        "max_cost": [120],
        "heading": [90],
        "to_heading": [90],
        "bearings": ["90,90;"],
        "annotations": ["true", "duration,distance"],
        "fallback_speed": [10],
    }


def _variants(schemas: Json, values: dict[str, list[Any]]) -> Iterator[Json]:
    """Yield no option, and then each value of each option."""
    yield {}
    for name, schema in schemas.items():
        listed = [True] if schema.get("type") == "boolean" else schema.get("enum", [])
        for value in values.get(name, listed):
            if value != schema.get("default"):
                yield {name: value}


def every_question(connection: HTTPConnection) -> list[Request]:
    """Return each example of /openapi.json, alone and with each option that its route takes."""
    description = fetch(connection, "/openapi.json")
    paths, models = description["paths"], description["components"]["schemas"]
    values, requests = _option_values(connection, paths), []
    for path, operations in paths.items():
        parameters = operations.get("get", {}).get("parameters", ())
        example = {each["name"]: each["example"] for each in parameters if "example" in each}
        if "get" in operations:
            in_path = {name: example.pop(name, "") for name in re.findall("{(.*?)}", path)}
            url = quote(path.format_map(in_path), safe="/,;")
            for option in _variants({each["name"]: each["schema"] for each in parameters}, values):
                query = urlencode(example | option, doseq=True).replace("=True", "=true")
                requests.append(Request("GET", f"{url}?{query}", None, f"GET {path}"))
        if "post" in operations:
            content = operations["post"]["requestBody"]["content"]["application/json"]
            fields = models[content["schema"]["$ref"].rpartition("/")[2]]["properties"]
            bodies = [each["value"] for each in content.get("examples", {}).values()]
            for body in bodies or [{name: example[name] for name in example.keys() & fields}]:
                requests += (
                    Request("POST", path, json.dumps(body | option), f"POST {path}")
                    for option in _variants(fields, values)
                )
    return requests


def mixed_requests(connection: HTTPConnection, label: str) -> Iterator[Request]:
    """Yield the common questions, and some bad requests, from random points."""
    rng = random.Random(0)
    roads = fetch(connection, "/roads?limit=5000")["features"]

    def point() -> dict[str, float]:
        lon, lat = rng.choice(rng.choice(roads)["geometry"]["coordinates"])
        return {"lat": lat + rng.gauss(0, 1e-4), "lon": lon + rng.gauss(0, 1e-4)}

    def get(path: str, **parameters: object) -> Request:
        return Request("GET", f"{path}?{urlencode(parameters)}")

    def post(points: int, **fields: object) -> Request:
        body = {"points": [point() for _ in range(points)], **fields}
        return Request("POST", "/nearest", json.dumps(body))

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


def mapped_files(pid: int, folder: Path) -> int:
    """Count the files under a folder, deleted ones too, that a process has mapped as oracles."""
    lines = Path(f"/proc/{pid}/maps").read_text().splitlines()
    return len({line.split()[4] for line in lines if str(folder) in line and ".oracle" in line})


class Session:
    """A client of one server, which keeps the evidence."""

    def __init__(self, pid: int, connection: HTTPConnection, live: Path, log: Path) -> None:
        self._pid, self._connection, self._live, self._log = pid, connection, live, log
        self.statuses: Counter[int] = Counter()
        self.unanswered: set[str] = set()  # the routes that have not given a 200
        self.swaps = 0

    def send(self, request: Request) -> int:
        self._connection.request(request.method, request.url, request.body)
        reply = self._connection.getresponse()
        reply.read()
        self.statuses[reply.status] += 1
        return reply.status

    def ask_and_swap(self, questions: list[Request], source: Path) -> int:
        """Send the questions, replace the oracle, and return how many files then stay mapped."""
        answered = {each.route for each in questions if self.send(each) == 200}
        self.unanswered |= {each.route for each in questions} - answered
        swap_in(source, self._live)
        self.swaps += 1
        deadline, mapped = time.monotonic() + RELEASE_S, 0
        while mapped != 1 and time.monotonic() < deadline:
            time.sleep(0.05)
            if self._log.read_text().count("oracle_switched") >= self.swaps:
                mapped = mapped_files(self._pid, self._live.parent)
        return mapped


def soak(source: Path, label: str, seconds: int, rate: int, folder: Path) -> bool:
    live, log = folder / "live.oracle", folder / "log"
    swap_in(source, live)
    memory, mapped = [], []
    with serving(live, log, collects=True) as (pid, connection):
        session = Session(pid, connection, live, log)
        requests, questions = mixed_requests(connection, label), every_question(connection)
        started = time.monotonic()
        for second in range(1, seconds + 1):
            for sent in range(rate):
                time.sleep(max(0, started + second - 1 + sent / rate - time.monotonic()))
                session.send(next(requests))
            memory.append(resident_mb(pid))
            if second % SWAP_EVERY_S == min(SWAP_EVERY_S, seconds) // 2:
                mapped.append(session.ask_and_swap(questions, source))
            if second % 60 == 0:
                files = len(list(Path(f"/proc/{pid}/fd").iterdir()))
                print(f"minute {second // 60}: {median(memory[-60:]):.1f} MB, {files} open files")

    statuses, quarter = session.statuses, len(memory) // 4
    middle, end = median(memory[quarter : 2 * quarter]), median(memory[-quarter:])
    print(f"{statuses.total():,} requests in {time.monotonic() - started:.0f} s: {dict(statuses)}")
    print(f"{len(questions)} kinds of question; never answered: {sorted(session.unanswered)}")
    print(f"mapped files after each swap, or 0 if it failed: {mapped}")
    print(f"second quarter {middle:.1f} MB, last quarter {end:.1f} MB, peak {max(memory):.1f} MB")
    is_answering = statuses.keys() <= EXPECTED_STATUSES and not session.unanswered
    return is_answering and set(mapped) == {1} and end <= middle * ALLOWED_GROWTH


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
