"""`update --watch`: its decisions step by step, and once as a real process."""

import shutil
import subprocess
import sys

import pytest

import oracle
from oracle._build import _update_job
from oracle._times import read_time
from oracle.building import updating
from oracle.building.speeds import weighing
from tests.maps.asking import about
from tests.speeds.test_update import DRAWING, LISBON, WAY_HEADER, WAYS, A, D
from tests.support.needs import ROOT


@pytest.fixture(scope="module")
def town(build_map):
    return build_map(DRAWING, WAYS, origin=LISBON, epsilon=0)


@pytest.fixture
def file(town, tmp_path):
    return shutil.copy(town.path, tmp_path / "live.oracle")


def way_back_s(file):
    return oracle.Oracle.open(file).distance(oracle.Point(node=D), oracle.Point(node=A)).duration_s


def news(watcher):
    """Step until things have settled, and return what was reported."""
    return [outcome for _ in range(4) if (outcome := watcher.step()) is not None]


def test_it_writes_once_for_each_change_and_survives_bad_feeds(file, write):
    feed = write("feed.csv", WAY_HEADER, "1001,18,")
    watcher = updating.Watcher(_update_job(file, speeds=feed))
    assert (len(news(watcher)), way_back_s(file)) == (1, about(60))

    for text, reason in (
        ("way,speed_kmh\n1001,7\0\0\0", "half-written"),
        ("\0" * 9, "half-written"),
        ("way,speed_kmh\n1001,7", "half"),
        ("1,2,3\n", "fits"),
    ):
        feed.write_text(text)
        [error] = news(watcher)
        assert reason in str(error) and way_back_s(file) == about(60)
    feed.unlink()
    assert "cannot read" in str(*news(watcher))

    write("feed.csv", WAY_HEADER, "1001,72,")
    assert watcher.step() is None  # The writer may not have finished.
    assert (len(news(watcher)), way_back_s(file)) == (1, about(15))


def test_a_rebuilt_file_gets_the_speeds_again(town, file, write):
    watcher = updating.Watcher(_update_job(file, speeds=write("feed.csv", WAY_HEADER, "1001,18,")))
    news(watcher)
    oracle.build(town.path.with_suffix(".osm"), file, epsilon=0.01)
    [info] = news(watcher)
    assert (info.epsilon, way_back_s(file)) == (0.01, about(60))


def test_it_writes_when_the_clock_changes_a_speed_and_only_then(file, write, monkeypatch):
    def at_the_time(value, zone):
        return read_time(now if value == "now" else value, zone)

    monkeypatch.setattr(weighing, "read_time", at_the_time)
    model = write("model.toml", f"hours.all = {[1] * 8 + [2] + [1] * 15}")
    now = "2026-07-06T06:30"
    watcher = updating.Watcher(_update_job(file, model=model, at="now"))
    for now, writes, back_s in (  # noqa: B007 - the clock reads `now`.
        ("2026-07-06T06:30", 1, 30),
        ("2026-07-06T07:59", 0, 30),
        ("2026-07-06T08:00", 1, 60),
        ("2026-07-06T09:00", 1, 30),
    ):
        assert (len(news(watcher)), way_back_s(file)) == (writes, about(back_s))


def test_a_failed_write_is_tried_again(file, write, monkeypatch):
    watcher = updating.Watcher(_update_job(file, speeds=write("feed.csv", WAY_HEADER, "1001,18,")))
    monkeypatch.setattr(updating, "RETRY_S", 0)

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", full_disk)
        assert "No space" in str(*news(watcher))
    assert (len(news(watcher)), way_back_s(file)) == (1, about(60))


@pytest.mark.slow
def test_the_command_keeps_running_and_logs(file, write):
    feed = write("feed.csv", WAY_HEADER, "1001,18,")
    command = [sys.executable, "-m", "app", "update", file, "--watch", "--speeds", feed]
    with subprocess.Popen(command, cwd=ROOT, stderr=subprocess.PIPE, text=True) as process:
        try:
            lines = (line for line in process.stderr if "Compiling" not in line)
            assert "1 applied" in next(lines)
            write("feed.csv", "nonsense")
            assert "stays as it was" in next(lines)
            write("feed.csv", WAY_HEADER, "1001,72,")
            assert "Updated" in next(lines) and way_back_s(file) == about(15)
        finally:
            process.terminate()
    assert process.returncode == 0


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be"])
def test_a_feed_that_is_cut_at_the_start_is_not_applied(file, tmp_path, encoding):
    feed = tmp_path / "feed.dat"
    feed.write_text("way,speed_kmh\n1001,7", encoding)
    watcher = updating.Watcher(_update_job(file, speeds=feed))
    assert "half-written" in str(*news(watcher)) and way_back_s(file) == about(30)
    feed.write_text("way,speed_kmh\n1001,72\n", encoding)
    assert (len(news(watcher)), way_back_s(file)) == (1, about(15))


def test_a_feed_that_stays_empty_has_nothing_to_report(file, write, monkeypatch):
    watcher = updating.Watcher(_update_job(file, speeds=write("feed.csv", WAY_HEADER, "1001,18,")))
    news(watcher)
    monkeypatch.setattr(updating, "EMPTY_S", 10**6)
    write("feed.csv")
    assert (news(watcher), way_back_s(file)) == ([], about(60))
    monkeypatch.setattr(updating, "EMPTY_S", 0)
    [info] = news(watcher)
    assert "nothing to report" in info.speeds.warnings[0] and way_back_s(file) == about(30)
