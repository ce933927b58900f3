"""`nearest batch` as a user runs it: on one machine, and on one Dask worker against two."""

import logging
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from oracle import Oracle
from oracle.graph.geo import E7
from scripts.bench.growth import Row
from scripts.bench.processes import timed
from scripts.bench.workload import LABELS
from scripts.peers.osrm import HOST

HEADER = ("table", "rows", "whole command, s", "rows a second", "peak memory, MB")
CLUSTER_HEADER = ("workers", "rows", "whole command, s", "rows a second", "times one worker")
_SCATTER_DEGREES = 2e-4  # About 20 m.
_PARTS = 16


def _points(oracle: Oracle, count: int) -> Any:
    """Return an Arrow table of numbered points, each near a random node."""
    streets, rng = oracle._stored.network.streets, np.random.default_rng(1)
    nodes = rng.integers(len(streets.node_id), size=count)
    lat, lon = (
        (axis[nodes] / E7 + rng.normal(scale=_SCATTER_DEGREES, size=count)).round(6)
        for axis in (streets.lat_e7, streets.lon_e7)
    )
    return pa.table({"id": np.arange(count), "lat": lat, "lon": lon})


def rows(path: Path, folder: Path, count: int = 3_000_000) -> Iterator[Row]:
    """Time tables of two lengths, to show that memory stays the same, and then a frame."""
    oracle = Oracle.open(path)
    points = _points(oracle, count)
    for suffix, length in (("csv", count // 10), ("csv", count), ("parquet", count)):
        source, output = folder / f"points.{suffix}", folder / f"answers.{suffix}"
        write = pyarrow.csv.write_csv if suffix == "csv" else pyarrow.parquet.write_table
        write(points[:length], source)
        run = timed("batch", path, source, "--label", LABELS[0], "-o", output)
        yield [f"{suffix} to {suffix}", length, run.seconds, length / run.seconds, run.peak_mb]
    frame = points[: count // 3].to_pandas()
    oracle.nearest_frame(frame[:100], LABELS[0])
    started = time.perf_counter()
    oracle.nearest_frame(frame, LABELS[0])
    seconds = time.perf_counter() - started
    yield ["`nearest_frame`, the call alone", len(frame), seconds, len(frame) / seconds, ""]


def cluster_rows(path: Path, folder: Path, count: int = 4_000_000) -> Iterator[Row]:
    """Time a folder of Parquet on workers of one thread each, which have opened the oracle."""
    from distributed import LocalCluster

    points, step = _points(Oracle.open(path), count), -(-count // _PARTS)
    for name, length in (("few", 100), ("many", step)):
        (folder / name).mkdir()
        for part in range(_PARTS):
            table = points.slice(part * step, length)
            pyarrow.parquet.write_table(table, folder / name / f"{part}.parquet")
    options = {"host": HOST, "scheduler_port": 0, "dashboard_address": f"{HOST}:0"}
    times_s, outputs = [], []
    for workers in (1, 2):
        output = folder / f"by-{workers}.parquet"
        with LocalCluster(
            n_workers=workers, threads_per_worker=1, silence_logs=logging.CRITICAL, **options
        ) as cluster:
            flags = "--label", LABELS[0], "-o", output, "--scheduler", cluster.scheduler_address
            timed("batch", path, folder / "few", *flags)
            times_s.append(timed("batch", path, folder / "many", *flags).seconds)
        outputs.append(pyarrow.parquet.read_table(output))
        if not outputs[-1].equals(outputs[0]):
            raise SystemExit("two workers gave other answers than one")
        yield [str(workers), count, times_s[-1], count / times_s[-1], times_s[0] / times_s[-1]]
