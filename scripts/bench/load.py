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

_ROUNDS = 5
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
    round_rates: list[float]  # Answers a second in each round; `per_second` is their median.


def _throughput(port: int, questions: list[Question], seconds: int, folder: Path) -> float:
    script, paths = folder / "load.lua", folder / "paths.txt"
    script.write_text(_SCRIPT)
    paths.write_text("".join(f"{path}\n" for question in questions for path in question))
    command = ["taskset", "-c", str(CLIENT_CORE), "wrk", "-t1", "-c16", f"-d{seconds}s"]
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


def race(
    entrants: list[tuple[int, list[Question]]], seconds: int, folder: Path, rounds: int = _ROUNDS
) -> list[Speed]:
    """Measure each (port, questions) in turn, several times, so that all meet the same noise."""
    rates: list[list[float]] = [[] for _ in entrants]
    times: list[list[float]] = [[] for _ in entrants]
    for port, questions in entrants:
        latencies_ms(port, questions, 0.3)
    for turn in range(rounds):
        for index, (port, questions) in enumerate(entrants):
            rates[index].append(_throughput(port, questions, seconds, folder))
            times[index] += latencies_ms(port, questions[turn::rounds], seconds / 2)
    return [
        Speed(
            float(np.median(rate)),
            float(np.median(latencies)),
            float(np.percentile(latencies, 99)),
            rate,
        )
        for rate, latencies in zip(rates, times, strict=True)
    ]
