"""Measure how well learnt speeds predict trips that they were not learnt from.

The log's rows are dealt at random into folds. For each fold, `calibrate` gets all the other rows,
uncleaned. Then `update` weighs one file with that model, and `route` times the fold's trips with
`at` and `percentile`. The log is a CSV with start (local time), from_lat, from_lon, to_lat, to_lon
and duration_s. The options say which trips count; they must also have a route.
"""

import argparse
import csv
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

import oracle
from oracle.building.speeds.calibration.report import thirds
from oracle.graph.geo import E7, metres_between
from oracle.kernels.arrays import F64

LogRow = dict[str, str]
_ENDS = ("from_lat", "from_lon", "to_lat", "to_lon")


class Counted(NamedTuple):
    """The trips that are judged. Distance and speed are as the crow flies."""

    least_s: float = 60
    most_s: float = 3600
    least_m: float = 500
    least_kmh: float = 3
    most_kmh: float = 120

    def includes(self, row: LogRow) -> bool:
        apart_m = float(metres_between(*(E7 * float(row[name]) for name in _ENDS)))
        seconds = float(row["duration_s"])
        return (
            max(self.least_s, 1) <= seconds <= self.most_s
            and apart_m >= self.least_m
            and self.least_kmh <= 3.6 * apart_m / seconds <= self.most_kmh
        )


class Times(NamedTuple):
    """Seconds, for each trip that counts."""

    measured: F64
    constant: F64  # The median of the other folds' trips.
    own: F64  # at the map's own speeds
    learnt: F64
    percentile_90: F64


def _route_s(opened: oracle.Oracle, row: LogRow, percentile: int | None = None) -> float:
    lat, lon, to_lat, to_lon = (float(row[name]) for name in _ENDS)
    origin, to = oracle.Point(lat=lat, lon=lon), oracle.Point(lat=to_lat, lon=to_lon)
    return opened.route(origin, to=to, at=row["start"], percentile=percentile).duration_s


def _timed(
    file: Path, model: Path, rows: list[LogRow], constant_s: float
) -> Iterator[tuple[float, ...]]:
    """Yield the fields of `Times` for each trip that has a route."""
    oracle.update(file, model.with_suffix(".oracle"), model=model)
    own, learnt = oracle.Oracle.open(file), oracle.Oracle.open(model.with_suffix(".oracle"))
    for row in rows:
        with suppress(oracle.OffRoadError, oracle.NoRouteError):
            learnt_s = (_route_s(learnt, row, percentile) for percentile in (None, 90))
            yield float(row["duration_s"]), constant_s, _route_s(own, row), *learnt_s


def cross_validate(
    file: Path, trips: Path, counted: Counted, folds: int = 5, seed: int = 0
) -> Times:
    with trips.open(newline="", encoding="utf-8-sig") as text:
        rows = list(csv.DictReader(text))
    fold_of = np.random.default_rng(seed).permutation(len(rows)) % folds
    found: list[tuple[float, ...]] = []
    with TemporaryDirectory() as folder:
        log, model = Path(folder, "log.csv"), Path(folder, "model.toml")
        for fold in range(folds):
            seen = [rows[index] for index in np.flatnonzero(fold_of != fold)]
            unseen = [rows[index] for index in np.flatnonzero(fold_of == fold)]
            with log.open("w", newline="", encoding="utf-8") as text:
                writer = csv.DictWriter(text, list(rows[0]))
                writer.writeheader()
                writer.writerows(seen)
            oracle.calibrate(file, log, model)
            seen_s = [float(row["duration_s"]) for row in filter(counted.includes, seen)]
            judged = list(filter(counted.includes, unseen))
            found += _timed(file, model, judged, float(np.median(seen_s)))
    return Times(*np.array(found).T)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="an oracle file with the map's own speeds")
    parser.add_argument("trips", type=Path)
    parser.add_argument("--folds", type=int, default=5)
    parser.add_argument("--seed", type=int, default=0)
    for name, default in Counted()._asdict().items():
        flag = f"--{name.replace('_', '-')}"
        parser.add_argument(flag, type=float, default=default, help=f"by default {default}")
    given = vars(parser.parse_args())
    counted = Counted(*map(given.pop, Counted._fields))
    times = cross_validate(counted=counted, **given)

    print(f"{len(times.measured):,} trips")
    for name, estimate_s in (
        ("one constant", times.constant),
        ("the map's own speeds", times.own),
        ("learnt speeds", times.learnt),
    ):
        share = estimate_s / times.measured
        print(
            f"{name}: median error {np.median(abs(share - 1)):.1%}, "
            f"median measured / estimate {1 / np.median(share):.2f}, "
            f"over by a quarter {np.mean(1.25 * share < 1):.0%}, "
            f"by a half {np.mean(1.5 * share < 1):.0%}"
        )
    is_kept = times.measured <= times.percentile_90
    kept = (f"{name} {is_kept[third].mean():.1%}" for name, third in thirds(times.learnt).items())
    print(f"trips that beat percentile 90, by predicted time: {', '.join(kept)}")


if __name__ == "__main__":
    main()
