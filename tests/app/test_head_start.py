"""Compiling the kernels of questions beside a first build."""

import os
import subprocess
import tempfile

import pytest

from app.commands import head_start
from tests.support.servers import nearest_serve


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


def test_the_process_ends_with_the_build_and_leaves_no_file(processes, tmp_path):
    with pytest.raises(KeyboardInterrupt), head_start.head_start("compact") as start:
        start()
        raise KeyboardInterrupt
    assert processes[0].poll() is not None
    assert not list(tmp_path.iterdir())


def test_one_core_is_left_to_the_build(processes, monkeypatch):
    monkeypatch.setattr(head_start, "core_count", lambda: 1)
    with head_start.head_start("compact") as start:
        start()
    assert not processes


@pytest.mark.slow
def test_it_leaves_the_server_nothing_to_compile(town, processes, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    (tmp_path / "app").mkdir()
    (tmp_path / "app/__init__.py").write_text("raise SystemExit(1)")
    with monkeypatch.context() as patch, head_start.head_start("compact") as start:
        patch.chdir(tmp_path)
        start()
        assert processes[0].wait() == os.EX_OK
    with nearest_serve(town.path) as server:
        assert server.events("ready") and not server.events("compiling")
