"""The oracle file: damage is refused with a reason, and a failed build leaves no trace."""

import gc
import random
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import oracle
from oracle.store import container
from tests.support.methods import METHODS
from tests.support.needs import ROOT


@pytest.fixture(scope="module")
def town(build_map):
    return build_map("a---b---c", {"abc": {}}, {"c": {"amenity": "clinic"}})


@pytest.fixture
def refusal(tmp_path):
    def open_bytes(data):
        path = tmp_path / "bad.oracle"
        path.write_bytes(data)
        with pytest.raises(oracle.OracleFileError) as caught:
            oracle.Oracle.open(path)
        return str(caught.value)

    return open_bytes


def test_a_cut_at_any_length_is_refused(town, refusal):
    data = town.path.read_bytes()
    assert "empty" in refusal(b"")
    for length in [*range(1, 60), *range(60, len(data), 97), len(data) - 1]:
        assert "truncated" in refusal(data[:length])
    assert "too long" in refusal(data + b"\0")


def test_a_flipped_bit_anywhere_is_refused(town, refusal):
    data, rng = town.path.read_bytes(), random.Random(1)
    for place in [*range(64), *rng.sample(range(len(data)), 200)]:
        damaged = bytearray(data)
        damaged[place] ^= 1 << rng.randrange(8)
        assert "bad.oracle" in refusal(damaged)


def test_a_newer_format_is_refused_with_advice(town, refusal):
    data = bytearray(town.path.read_bytes())
    struct.pack_into("<I", data, 8, container.FORMAT_VERSION + 1)
    assert "upgrade" in refusal(data)


def test_other_things_are_not_taken_for_oracle_files(town, refusal, tmp_path):
    assert "not an oracle file" in refusal(town.path.with_suffix(".osm").read_bytes())
    for path, reason in ((tmp_path, "not a file"), (tmp_path / "absent", "No such file")):
        with pytest.raises(oracle.OracleFileError, match=reason):
            oracle.Oracle.open(path)


@pytest.mark.parametrize(
    "name", ["graph.to.head", "streets.point_node", "facilities.to.edge", "snapping.run_edge"]
)
def test_an_index_out_of_range_is_refused_despite_a_good_checksum(town, tmp_path, name):
    contents = container.read(town.path)
    wrong = np.full_like(contents.arrays[name], 10**6)
    container.write(tmp_path / "odd.oracle", contents.meta, contents.arrays | {name: wrong})
    with pytest.raises(oracle.OracleFileError, match="do not fit together"):
        oracle.Oracle.open(tmp_path / "odd.oracle")


@pytest.mark.slow
def test_verify_notices_wrong_costs_behind_a_good_checksum(random_oracle, tmp_path):
    contents = container.read(random_oracle.path(2, "compact", 0.05))
    name = "method.connections.to.cost"
    wrong = contents.arrays | {name: 2 * contents.arrays[name]}
    container.write(tmp_path / "slow.oracle", contents.meta, wrong)

    failures = oracle.Oracle.open(tmp_path / "slow.oracle").verify().failures

    assert any("breaks the bound" in failure for failure in failures)


@pytest.mark.slow
def test_verify_reports_a_promise_that_no_route_keeps(random_oracle, tmp_path):
    contents = container.read(random_oracle.path(2, "compact", 0.05))
    name = "method.connections.to.cost"
    wrong = contents.arrays | {name: contents.arrays[name] // 2}
    container.write(tmp_path / "quick.oracle", contents.meta, wrong)

    assert oracle.Oracle.open(tmp_path / "quick.oracle").verify().failures


def test_an_interrupted_write_keeps_the_old_file(town, tmp_path, monkeypatch):
    output = tmp_path / "town.oracle"
    output.write_bytes(b"the old file")

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(container.os, "fsync", full_disk)
    with pytest.raises(oracle.BuildError, match="No space left"):
        oracle.build(town.path.with_suffix(".osm"), output)

    assert output.read_bytes() == b"the old file"
    assert list(tmp_path.iterdir()) == [output]


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"epsilon": 0.6}, "epsilon"),
        ({"epsilon": float("nan")}, "epsilon"),
        ({"epsilon": "0.1"}, "epsilon"),
        ({"epsilon": 0, "method": "scaled"}, "compact"),
        ({"metric": "fuel"}, "time, distance"),
        ({"profile": "boat"}, "car, foot"),
    ],
)
def test_bad_settings_are_named(town, tmp_path, options, reason):
    with pytest.raises(oracle.BuildError, match=reason):
        oracle.build(town.path.with_suffix(".osm"), tmp_path / "out", **options)
    assert list(tmp_path.iterdir()) == []


def test_the_output_may_not_be_the_map(town):
    source = town.path.with_suffix(".osm")
    with pytest.raises(oracle.BuildError, match="replace the input"):
        oracle.build(source, source)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the process's memory map")
def test_a_file_is_unmapped_as_soon_as_its_oracle_is_dropped(town, tmp_path):
    path = tmp_path / "brief.oracle"
    path.write_bytes(town.path.read_bytes())
    gc.disable()
    try:
        opened = oracle.Oracle.open(path)
        opened.route(town.node("a"), "clinic")
        assert str(path) in Path("/proc/self/maps").read_text()
        del opened
        assert str(path) not in Path("/proc/self/maps").read_text()
    finally:
        gc.enable()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_answering_imports_no_build_time_library(random_oracle, method):
    program = (
        "import sys, oracle; oracle.Oracle.open(sys.argv[1]).warm_up();"
        "print(*{'osmium', 'osmnx', 'shapely', 'pandas', 'networkx'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", program, random_oracle.path(2, method, 0.05)]
    assert subprocess.check_output(command, cwd=ROOT, text=True).strip() == ""
