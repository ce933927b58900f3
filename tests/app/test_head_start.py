"""Compiling the kernels of questions beside a first build."""

import subprocess
import sys
import tempfile

import pytest

from app.commands import head_start
from tests.support.servers import START_S, nearest_serve

ON_TWO_CORES = """
import runpy
from app.commands import head_start
head_start.core_count = lambda: 2
runpy.run_module("app", run_name="__main__")
"""


@pytest.fixture
def processes(monkeypatch, tmp_path):
    """Give the processes that get started, on a machine of two cores, with their own folder."""
    started, popen = [], subprocess.Popen

    def record(*arguments, **options):
        started.append(popen(*arguments, **options))
        return started[-1]

    monkeypatch.setattr(head_start, "core_count", lambda: 2)
    monkeypatch.setattr(subprocess, "Popen", record)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return started


def test_the_process_ends_with_a_failed_build_and_leaves_no_file(processes, tmp_path):
    with pytest.raises(KeyboardInterrupt), head_start.HeadStart() as ahead:
        ahead.start("compact")
        raise KeyboardInterrupt
    assert processes[0].poll() is not None
    assert not list(tmp_path.iterdir())


def test_one_core_is_left_to_the_build(processes, monkeypatch, tmp_path):
    monkeypatch.setattr(head_start, "core_count", lambda: 1)
    with head_start.HeadStart() as ahead:
        ahead.start("compact")
        ahead.finish(tmp_path / "never-opened.oracle")
    assert not processes


@pytest.mark.slow
def test_a_first_build_leaves_the_server_nothing_to_compile(town, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    (tmp_path / "app").mkdir()  # The user's own, which must not be taken for ours.
    (tmp_path / "app/__init__.py").write_text("raise SystemExit(1)")
    source = town.path.with_suffix(".osm")
    command = [sys.executable, "-P", "-c", ON_TWO_CORES, "build", source, "-o", "a"]
    subprocess.run(command, cwd=tmp_path, check=True, timeout=START_S)
    with nearest_serve(tmp_path / "a") as server:
        assert server.events("ready") and not server.events("compiling")
