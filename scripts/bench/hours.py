"""What `open_at` adds to a look-up, when most of 1,000 facilities are shut."""

import random
import time
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from pathlib import Path

import oracle
from oracle import Oracle, Point
from scripts.bench.growth import Row
from scripts.bench.workload import as_points, points_near_roads

HEADER = ("hours end on", "each call asks", "shut, %", "plain, µs", "open_at", "ratio", "at first")
_LABEL = "timed"
_FACILITIES = 1000
_CALLS = 5000
_ROUNDS = 5
_TURN = 100  # Calls of one kind in a row, so that both kinds meet the same machine.
_MONDAY = datetime(2026, 3, 2)
_DAYS = ("Mo-Fr", "Mo-Sa", "Tu-Su", "Sa,Su", "Mo,We,Fr", "Mo-Su")


def _hours(rng: random.Random, step_min: int) -> str:
    """Three to eight hours from any time of day, so that most are shut at every moment."""
    opens = rng.randrange(0, 24 * 60, step_min)
    shuts = (opens + rng.randrange(3 * 60, 8 * 60, step_min)) % (24 * 60)
    span = "-".join(f"{minute // 60:02}:{minute % 60:02}" for minute in (opens, shuts))
    return f"{rng.choice(_DAYS)} {span}{rng.choice(['', '; PH off'])}"


def _with_hours(path: Path, folder: Path, step_min: int) -> Path:
    rng, listed, output = random.Random(1), folder / "timed.csv", folder / "timed.oracle"
    rows = [
        f'{_LABEL},{lat},{lon},"{_hours(rng, step_min)}"'
        for lat, lon in points_near_roads(Oracle.open(path), _FACILITIES, seed=2)
    ]
    listed.write_text("\n".join(["label,lat,lon,opening_hours", *rows]))
    oracle.update(path, output, facilities=listed)
    return output


def _round(opened: Oracle, points: list[Point], times: Sequence[str]) -> tuple[float, float]:
    """Return the mean microseconds of a plain look-up, and of one at its time."""
    spent = [0.0, 0.0]
    for start in range(0, len(points), _TURN):
        turn = slice(start, start + _TURN)
        for kind, asked in enumerate(([None] * _TURN, times[turn])):
            started = time.process_time()
            for point, open_at in zip(points[turn], asked, strict=False):
                opened.nearest(point, _LABEL, open_at=open_at)
            spent[kind] += time.process_time() - started
    return spent[0] / len(points) * 1e6, spent[1] / len(points) * 1e6


def _measured(path: Path, minutes: list[int]) -> list[float]:
    """No round repeats another's calls. The first also parses the hours and prepares the sets."""
    opened = Oracle.open(path)
    opened.warm_up()
    points = as_points(points_near_roads(opened, _CALLS))
    times = [(_MONDAY + timedelta(minutes=minute)).isoformat() for minute in minutes]
    first, *later = (
        _round(opened, points, times[start : start + _CALLS])
        for start in range(0, len(times), _CALLS)
    )
    plain, timed = (sum(column) / len(later) for column in zip(*later, strict=True))
    sampled = times[:: len(times) // 47]
    everyone = opened._finder.labelled(_LABEL)
    open_count = sum(opened._finder.open_at(everyone, at, True).count for at in sampled)
    shut = 100 - 100 * open_count / len(sampled) / opened.count_facilities(_LABEL)
    return [shut, plain, timed, timed / plain, first[1] / first[0]]


def rows(path: Path, folder: Path) -> Iterator[Row]:
    count = _CALLS * _ROUNDS
    patterns = {
        "the same minute": [12 * 60 + 10] * count,
        "the next minute": list(range(count)),
        "any minute of a year": random.Random(2).sample(range(365 * 24 * 60), count),
    }
    for name, step_min in (("half hours", 30), ("any minute", 1)):
        timed = _with_hours(path, folder, step_min)
        for pattern, minutes in patterns.items():
            yield [name, pattern, *_measured(timed, minutes)]
