"""The headline figures: today's code beside an earlier release, a fixed reply, OSRM and itself.

A shared machine's speed can drift twofold within a run. So the two sides of a comparison take
turns in short rounds, and the figure that counts is the median of the rounds' ratios.
"""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median
from typing import NamedTuple

from oracle import Oracle
from scripts.bench import load, over_http
from scripts.bench.fixed_reply import serving_fixed
from scripts.bench.processes import pin, serving
from scripts.bench.report import figure
from scripts.bench.workload import LABELS
from scripts.peers.osrm import LatLon, Server

HEADER = "work", "beside", "unit", "ours", "the other", "ratio", "lowest to highest ratio"
Row = list[str | float]

_LABEL = LABELS[0]
_ROUND_S = 1  # The shortest that wrk can run.
_TIMED_POINTS = 500
# A round of calls takes milliseconds, so many fit into the time of one round of load.
_CALL_ROUNDS_PER_LOAD_ROUND = 5


class Version(NamedTuple):
    """A checkout of the project, and an oracle file that it built itself."""

    name: str
    checkout: Path
    file: Path


def _row(work: str, beside: str, unit: str, ours: Sequence[float], theirs: Sequence[float]) -> Row:
    """Compare two figures that were measured in the same rounds."""
    ratios = [our / their for our, their in zip(ours, theirs, strict=True)]
    spread = f"{figure(min(ratios))} to {figure(max(ratios))}"
    return [work, beside, unit, median(ours), median(theirs), median(ratios), spread]


def http_rows(
    oracle: Oracle, today: Version, release: Version, osrm: Server, rounds: int, folder: Path
) -> Iterator[Row]:
    """Race the servers, all on one core. Ours run with request ids, metrics and the log on."""
    race = partial(load.race, seconds=_ROUND_S, folder=folder, rounds=rounds)
    with (
        serving(today.file, today.checkout) as ours,
        serving(release.file, release.checkout) as earlier,
        serving_fixed() as fixed,
    ):
        for pid in (ours.pid, earlier.pid, fixed.pid, osrm.pid):
            pin(pid, load.SERVER_CORE)
        for endpoint, others in (
            ("nearest", {release.name: earlier.port, "a fixed reply": fixed.port}),
            ("route", {release.name: earlier.port}),
        ):
            asked, *osrm_forms = over_http.questions(oracle, osrm, endpoint, _LABEL)
            entrants = [(port, asked) for port in (ours.port, *others.values())]
            us, *them, plain, hinted = race(entrants + [(osrm.port, each) for each in osrm_forms])
            work = f"GET /{endpoint}, {_LABEL}"
            for name, speed in zip([*others, "OSRM"], [*them, max(plain, hinted)], strict=True):
                yield _row(work, name, "answers a second", us.round_rates, speed.round_rates)
        _, posted, table = over_http.fleet_ms(oracle, ours.port, osrm)
        yield _row("POST /nearest, 1,000 vehicles", "OSRM's table", "ms", posted, table)


@contextmanager
def _call_timer(version: Version, points: list[LatLon]) -> Iterator[Callable[[str], float]]:
    """Give a function that returns the microseconds per point of one of call_timer.py's calls."""
    script = Path(__file__).with_name("call_timer.py")
    with subprocess.Popen(
        [sys.executable, "-P", script, version.file, _LABEL],  # -P: not this folder's modules.
        env=os.environ | {"PYTHONPATH": str(version.checkout)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:

        def micros(call: str) -> float:
            assert process.stdout is not None
            print(call, file=process.stdin, flush=True)
            if not (reply := process.stdout.readline()):
                raise SystemExit(f"{version.name} failed at the call '{call}'")
            return float(reply)

        pin(process.pid, load.SERVER_CORE)
        print(json.dumps(points), file=process.stdin, flush=True)
        yield micros


def _in_turns(
    first: Callable[[], float], second: Callable[[], float], rounds: int
) -> tuple[list[float], list[float]]:
    """Take two measurements in each round, in alternating order, after one to warm each up."""
    times: tuple[list[float], list[float]] = [], []
    for turn in range(rounds + 1):
        for side in (turn % 2, 1 - turn % 2):
            times[side].append((first, second)[side]())
    return times[0][1:], times[1][1:]


def python_rows(oracle: Oracle, today: Version, release: Version, rounds: int) -> Iterator[Row]:
    """Time the library's calls. Each version has a process of its own, on the same core."""
    points = over_http.served_points(oracle, _LABEL)[:_TIMED_POINTS]
    rounds *= _CALL_ROUNDS_PER_LOAD_ROUND
    with _call_timer(today, points) as ours, _call_timer(release, points) as earlier:
        for call in ("nearest", "distance", "route"):
            times = _in_turns(partial(ours, call), partial(earlier, call), rounds)
            yield _row(f"`Oracle.{call}`", release.name, "µs", *times)
        for work, call in (
            ("`nearest` with `skip_unusable`", "skip_unusable"),
            ("`nearest_many`, one point", "batch of one"),
            (f"`nearest_many`, each of {len(points)} points", "batch"),
        ):
            times = _in_turns(partial(ours, call), partial(ours, "nearest"), rounds)
            yield _row(work, "plain `nearest`", "µs", *times)
