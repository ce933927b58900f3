"""A dispatch desk's questions: POST /assign beside OSRM's table, and `reposition` by itself."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from http.client import HTTPConnection
from pathlib import Path
from statistics import median
from typing import Any

import orjson

from oracle import Oracle
from scripts.bench import load
from scripts.bench.headline import Row, _in_turns, _row
from scripts.bench.processes import pin, serving
from scripts.bench.workload import micros_each, points_near_roads
from scripts.peers.osrm import HOST, LatLon, Server, table_path

REPOSITION_HEADER = "target, s", "busy share", "CPU, s", "moves", "share before", "after", "gap"

_CALLS, _UNITS, _POSTS, _DEMAND, _MOVES = 10, 200, 100, 5_000, 5
_TARGETS_S = 240, 480
_BUSY_SHARES = 0.0, 0.3


def _records(positions: list[LatLon]) -> list[dict[str, Any]]:
    return [{"id": str(at), "lat": lat, "lon": lon} for at, (lat, lon) in enumerate(positions)]


def _assign(port: int, body: bytes) -> None:
    with closing(HTTPConnection(HOST, port, timeout=60)) as connection:
        connection.request("POST", "/assign", body, {"Content-Type": "application/json"})
        reply = connection.getresponse().read()
    if reply.count(b'"assigned"') != _CALLS:
        raise SystemExit(f"POST /assign failed: {reply[:200]!r}")


def _ms(call: Callable[[], object]) -> float:
    return micros_each(call, 1, repeats=3) / 1000


def assign_row(oracle: Oracle, path: Path, osrm: Server, rounds: int) -> Row:
    """Return a row of the headline table. OSRM gives only the costs, and chooses no units."""
    units, calls = points_near_roads(oracle, _UNITS, seed=2), points_near_roads(oracle, _CALLS)
    body = orjson.dumps({"calls": _records(calls), "units": _records(units)})
    table = partial(osrm.get, table_path(units, calls) + "&skip_waypoints=true")
    with serving(path) as ours:
        for pid in (ours.pid, osrm.pid):
            pin(pid, load.SERVER_CORE)
        posted = partial(_assign, ours.port, body)
        times = _in_turns(partial(_ms, posted), partial(_ms, table), rounds)
    return _row(f"POST /assign, {_CALLS} calls, {_UNITS} units", "OSRM's table", "ms", *times)


def reposition_rows(oracle: Oracle, rounds: int) -> Iterator[Row]:
    """Time 5 moves among 200 units, 100 posts and 5,000 demand points."""
    units, posts, demand = (
        _records(points_near_roads(oracle, count, seed))
        for seed, count in enumerate((_UNITS, _POSTS, _DEMAND), 2)
    )
    ask = partial(oracle.reposition, units, posts=posts, demand=demand, max_moves=_MOVES)
    ask(max_cost=0)  # This loads SciPy and the kernels.
    for target_s in _TARGETS_S:
        for busy_share in _BUSY_SHARES:
            seconds = []
            for _ in range(rounds):
                started = time.process_time()
                found = ask(max_cost=target_s, busy_share=busy_share)
                seconds.append(time.process_time() - started)
            shares = found.before.share, found.after.share
            yield [target_s, busy_share, median(seconds), len(found.moves), *shares, found.gap]
