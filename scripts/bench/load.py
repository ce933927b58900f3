"""Throughput by wrk and latency by a plain client, against a server on loopback."""

import json
import os
import subprocess
import time
from collections.abc import Sequence
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scripts.peers.osrm import HOST

SERVER_CORE, CLIENT_CORE = min(os.sched_getaffinity(0)), max(os.sched_getaffinity(0))
Question = Sequence[str]  # The paths that must be fetched, in turn, to answer it.

_QUESTIONS_PER_CONNECTION = 200  # osrm-routed hangs up after 512 requests.
_SCRIPT = """
local requests, sent = {}, 0
function init(args)
  for path in io.lines(args[1]) do requests[#requests + 1] = wrk.format("GET", path) end
end
function request()
  sent = sent + 1
  return requests[sent % #requests + 1]
end
function done(summary)
  local errors = summary.errors
  io.write(string.format("[%d, %d, %d]", summary.requests, summary.duration,
                         errors.status + errors.timeout + errors.connect))
end
"""


class Speed(NamedTuple):
    per_second: float
    median_ms: float
    p99_ms: float


def _throughput(port: int, questions: list[Question], seconds: int, folder: Path) -> float:
    script, paths = folder / "load.lua", folder / "paths.txt"
    script.write_text(_SCRIPT)
    paths.write_text("".join(f"{path}\n" for question in questions for path in question))
    command = ["taskset", "-c", str(CLIENT_CORE), "wrk", "-t1", "-c4", f"-d{seconds}s"]
    command += ["--timeout", "30s", "-s", str(script), f"http://{HOST}:{port}", "--", str(paths)]
    replies, micros, errors = json.loads(subprocess.check_output(command).splitlines()[-1])
    if errors:
        raise SystemExit(f"{errors} requests like {questions[0][0][:80]} failed")
    return float(replies / len(questions[0]) / micros * 1e6)


def latencies_ms(port: int, questions: list[Question], seconds: float) -> list[float]:
    """Ask each question once, one at a time, or as many as the time allows."""
    times, deadline = [], time.perf_counter() + seconds
    with closing(HTTPConnection(HOST, port, timeout=60)) as connection:
        for number, question in enumerate(questions):
            if number % _QUESTIONS_PER_CONNECTION == 0:
                connection.close()
                connection.connect()
            started = time.perf_counter()
            for path in question:
                connection.request("GET", path)
                response = connection.getresponse()
                body = response.read()
                if response.status != 200:
                    raise SystemExit(f"{path[:80]} failed: {body[:200]!r}")
            times.append(1000 * (time.perf_counter() - started))
            if started > deadline:
                break
    return times


def measure(port: int, questions: list[Question], seconds: int, folder: Path) -> Speed:
    latencies_ms(port, questions, 0.5)
    median, p99 = np.percentile(latencies_ms(port, questions, 2 * seconds), [50, 99])
    return Speed(_throughput(port, questions, seconds, folder), float(median), float(p99))
