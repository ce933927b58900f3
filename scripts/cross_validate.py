"""Measure how well learnt speeds predict trips that they were not learnt from.

The log's rows are dealt at random into folds. For each fold, `calibrate` gets all the other rows,
uncleaned. Then `update` weighs the file for each hour, and `route` times the fold's trips. Trips
count if they took 1 to 60 minutes, went over 500 m as the crow flies at 3 to 120 km/h, and can be
routed. The log is a CSV with start (local time), from_lat, from_lon, to_lat, to_lon and duration_s.
"""

import argparse
import csv
import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

import oracle
from oracle.graph.geo import E7, metres_between
from oracle.kernels.arrays import F64

LogRow = dict[str, str]
_ENDS = ("from_lat", "from_lon", "to_lat", "to_lon")


def _counts(row: LogRow) -> bool:
    apart_m = float(metres_between(*(E7 * float(row[name]) for name in _ENDS)))
    seconds = float(row["duration_s"])
    return 60 <= seconds <= 3600 and apart_m > 500 and 3 <= 3.6 * apart_m / seconds <= 120


def _route_s(opened: oracle.Oracle, row: LogRow) -> float:
    lat, lon, to_lat, to_lon = (float(row[name]) for name in _ENDS)
    to = oracle.Point(lat=to_lat, lon=to_lon)
    return opened.route(oracle.Point(lat=lat, lon=lon), to=to).duration_s


def _timed(file: Path, model: Path, rows: list[LogRow]) -> Iterator[tuple[float, float, float]]:
    by_hour = defaultdict(list)
    for row in filter(_counts, rows):
        by_hour[datetime.fromisoformat(row["start"]).replace(minute=0, second=0)].append(row)
    own, weighed = oracle.Oracle.open(file), model.with_suffix(".oracle")
    for hour, trips in by_hour.items():
        oracle.update(file, weighed, model=model, at=hour)
        learnt = oracle.Oracle.open(weighed)
        for row in trips:
            with suppress(oracle.QueryError):
                yield float(row["duration_s"]), _route_s(own, row), _route_s(learnt, row)


def cross_validate(file: Path, trips: Path, folds: int, seed: int = 0) -> F64:
    """Return a row per trip: its measured seconds, the file's, and those of the learnt speeds."""
    with trips.open(newline="", encoding="utf-8-sig") as text:
        rows = list(csv.DictReader(text))
    fold_of = np.random.default_rng(seed).permutation(len(rows)) % folds
    found: list[tuple[float, float, float]] = []
    with TemporaryDirectory() as folder:
        log, model = Path(folder, "log.csv"), Path(folder, "model.toml")
        for fold in range(folds):
            with log.open("w", newline="", encoding="utf-8") as text:
                writer = csv.DictWriter(text, list(rows[0]))
                writer.writeheader()
                writer.writerows(rows[index] for index in np.flatnonzero(fold_of != fold))
            oracle.calibrate(file, log, model)
            found += _timed(file, model, [rows[index] for index in np.flatnonzero(fold_of == fold)])
    return np.array(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="an oracle file with the map's own speeds")
    parser.add_argument("trips", type=Path)
    parser.add_argument("--folds", type=int, default=5)
    parser.add_argument("--seed", type=int, default=0)
    measured_s, *estimates = cross_validate(**vars(parser.parse_args())).T
    print(f"{len(measured_s):,} trips")
    for name, estimate_s in zip(("the map's own speeds", "learnt speeds"), estimates, strict=True):
        ratio = measured_s / estimate_s
        print(
            f"{name}: median error {np.median(abs(1 / ratio - 1)):.1%}, "
            f"median measured / estimate {np.median(ratio):.2f}, "
            f"over by a quarter {np.mean(ratio > 1.25):.0%}, by a half {np.mean(ratio > 1.5):.0%}"
        )


if __name__ == "__main__":
    main()
