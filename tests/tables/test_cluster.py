"""`nearest batch --scheduler`, on a cluster of processes on loopback."""

import os
import shutil
import signal
import socket

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from typer.testing import CliRunner

import oracle
from app.cli import cli
from oracle.tools.batch.nearest import run_batch

pytestmark = pytest.mark.slow
PARTS = 24


@pytest.fixture(scope="module")
def town(build_map):
    hospitals = {letter: {"amenity": "hospital"} for letter in "gh"}
    return build_map("a---g---h         x---y", {"agh": {}, "xy": {}}, hospitals)


@pytest.fixture(scope="module")
def cluster():
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as running:
        yield running


@pytest.fixture
def calls(tmp_path):
    rng, folder = np.random.default_rng(0), tmp_path / "calls"
    for part in range(PARTS):
        lat, lon = rng.uniform(-0.01, 0.01, 500), rng.uniform(10, 10.006, 500)
        (folder / f"day={part}").mkdir(parents=True)
        table = pa.table(
            {"call": np.arange(500), "lat": pa.array(lat, mask=lat > 0.0099), "lon": lon}
        )
        pq.write_table(table, folder / f"day={part}" / "0.parquet", row_group_size=200)
    return folder


def test_output_equals_one_machines_though_a_worker_is_killed(town, cluster, calls, tmp_path):
    alone, together = tmp_path / "alone.parquet", tmp_path / "together.parquet"
    expected = run_batch(town.oracle, calls, alone, ["hospital"], k=2)
    victim, shares = cluster.workers[0].pid, []

    def progress(stage, share):
        shares.append(share)
        if len(shares) == 5:
            os.kill(victim, signal.SIGKILL)

    address = cluster.scheduler_address
    summary = run_batch(
        town.oracle, calls, together, ["hospital"], k=2, scheduler=address, progress=progress
    )
    assert cluster.workers[0].pid != victim
    assert summary == expected
    assert min(summary.answered, summary.out_of_reach, summary.failed) > 0
    assert pq.read_table(together).equals(pq.read_table(alone))
    assert len(list(together.iterdir())) == len(shares) == PARTS
    assert set(tmp_path.iterdir()) == {calls, alone, together}


def test_command_takes_any_format_and_replaces_only_its_own_parts(town, cluster, calls, tmp_path):
    def run(points, output, *flags):
        files = [str(town.path), str(points), "-o", str(tmp_path / output)]
        CliRunner().invoke(
            cli, ["batch", *files, "--label", "hospital", *flags], catch_exceptions=False
        )
        return tmp_path / output

    flags = "--scheduler", cluster.scheduler_address
    text = run(calls, "a.csv")
    assert run(calls, "b.csv", *flags).read_bytes() == text.read_bytes()
    run(calls, "c.parquet", *flags)
    assert pq.read_table(run(text, "c.parquet", *flags)).equals(
        pq.read_table(run(text, "d.parquet"))
    )
    with cluster.get_client() as client:
        opened = client.run(lambda: oracle._facade._reopened.cache_info())
    assert max(each.misses for each in opened.values()) == 1
    assert sum(each.hits for each in opened.values()) > PARTS
    (tmp_path / "c.parquet" / "notes.txt").write_text("mine")
    with pytest.raises(oracle.OracleError, match="holds other files"):
        run(calls, "c.parquet", *flags)


def test_worker_refuses_another_version(town, build_map, cluster, calls, tmp_path):
    path = tmp_path / "town.oracle"
    opened = oracle.Oracle.open(shutil.copy(town.path, path))
    other = build_map("a---g", {"ag": {}}, {"g": {"amenity": "hospital"}})
    shutil.copy(other.path, tmp_path / "next").replace(path)
    with pytest.raises(oracle.OracleFileError, match="now has version"):
        run_batch(
            opened,
            calls,
            tmp_path / "out.parquet",
            ["hospital"],
            scheduler=cluster.scheduler_address,
        )
    assert set(tmp_path.iterdir()) == {calls, path}


def test_scheduler_that_is_down(town, calls, tmp_path, monkeypatch):
    monkeypatch.setattr("oracle.tools.batch.cluster.CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(oracle.InvalidRequestError, match="cannot reach a Dask scheduler"):
            run_batch(town.oracle, calls, tmp_path / "out.csv", ["hospital"], scheduler=address)
