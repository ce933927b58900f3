"""Oracle files that are replaced, overwritten, damaged or never finished."""

import errno
import random
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from oracle import OracleFileError
from tests.deploy.conftest import ASK, flipped, is_answer_of, replace
from tests.support.needs import ROOT, need
from tests.support.servers import NEAREST, app_client, run_nearest, wait_until


def damaged_copies(content, count):
    rng = random.Random(3)
    yield b""
    yield content + b"\0"
    yield content[:-1]
    for _ in range(count):
        yield content[: rng.randrange(len(content))]
        yield flipped(content, rng.randrange(len(content)))
        yield flipped(content, rng.randrange(64))


def wait_for_reloads(client, result, count):
    line = f'nearest_oracle_reloads_total{{result="{result}"}} {count}.0'
    wait_until(lambda: line in client.get("/metrics").text, line)


def test_a_damaged_file_is_refused_at_start(live, tmp_path):
    for content in damaged_copies(live.read_bytes(), 5):
        live.write_bytes(content)
        with (
            pytest.raises(OracleFileError, match=r"live\.oracle"),
            app_client(live, run_dir=tmp_path),
        ):
            pass
    assert list(tmp_path.iterdir()) == [live]


def test_the_command_gives_the_reason_in_one_line(live):
    live.write_bytes(flipped(live.read_bytes(), -100))
    result = run_nearest("serve", live, "--port", 0, "--workers", 2)
    assert result.returncode == 1 and result.stderr.count("\n") == 1
    assert str(live) in result.stderr and "damaged" in result.stderr


def test_bad_replacements_are_refused_until_a_good_one_comes(towns, live):
    old, new = towns
    with app_client(live, reload_s=0.01) as client:
        bad = [*damaged_copies(new.path.read_bytes(), 3), flipped(live.read_bytes(), -100)]
        for count, content in enumerate(bad, start=1):
            replace(live, content)
            wait_for_reloads(client, "refused", count)
            assert is_answer_of(old, client.get(ASK))
        live.unlink()
        wait_for_reloads(client, "refused", len(bad) + 1)
        etag = client.get(ASK).headers["etag"]
        replace(live, new.path.read_bytes())
        wait_for_reloads(client, "switched", 1)
        assert is_answer_of(new, client.get(ASK, headers={"if-none-match": etag}))


def test_overwriting_in_place_gives_no_wrong_answer(towns, live):
    old, new = towns
    content = new.path.read_bytes()
    with app_client(live, reload_s=0.01) as client:
        with live.open("wb", buffering=0) as file:
            assert is_answer_of(old, client.get(ASK))
            file.write(content[: len(content) // 2])
            wait_until(lambda: '"refused"} 0' not in client.get("/metrics").text, "a refusal")
            assert is_answer_of(old, client.get(ASK))
            file.write(content[len(content) // 2 :])
        wait_for_reloads(client, "switched", 1)
        assert is_answer_of(new, client.get(ASK))


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space left"), MemoryError()])
def test_a_reload_that_failed_for_a_passing_reason_is_tried_again(towns, live, monkeypatch, fault):
    def fail(*_):
        raise fault

    with app_client(live, reload_s=0.01) as client:
        with monkeypatch.context() as patch:
            patch.setattr("app.runtime.current._clone", fail)
            replace(live, towns[1].path.read_bytes())
            wait_until(lambda: '"refused"} 0' not in client.get("/metrics").text, "a refusal")
            assert is_answer_of(towns[0], client.get(ASK))
        wait_for_reloads(client, "switched", 1)
        assert is_answer_of(towns[1], client.get(ASK))


def test_without_a_snapshot_the_file_is_mapped_where_it_lies(towns, live, tmp_path):
    with app_client(live, reload_s=0.01, run_dir=tmp_path / "run", snapshot=False) as client:
        replace(live, flipped(live.read_bytes(), -100))
        wait_for_reloads(client, "refused", 1)
        assert is_answer_of(towns[0], client.get(ASK))
        replace(live, towns[1].path.read_bytes())
        wait_for_reloads(client, "switched", 1)
        assert is_answer_of(towns[1], client.get(ASK))
        assert not list(tmp_path.glob("run/*/*.oracle"))


def test_a_repointed_link_is_followed(towns, tmp_path):
    link, draft = tmp_path / "current", tmp_path / "draft"
    link.symlink_to(towns[0].path)
    with app_client(link, reload_s=0.01) as client:
        draft.symlink_to(towns[1].path)
        draft.rename(link)
        wait_for_reloads(client, "switched", 1)
        assert is_answer_of(towns[1], client.get(ASK))


def test_swaps_leave_one_snapshot_and_one_mapping(towns, live, tmp_path):
    run_dir = tmp_path / "run"
    with app_client(live, reload_s=0.01, run_dir=run_dir) as client:
        for count in range(1, 5):
            replace(live, towns[count % 2].path.read_bytes())
            wait_for_reloads(client, "switched", count)
            assert client.get("/route?node=98&label=hospital").status_code == 200
        assert len(list(run_dir.glob("*/*.oracle"))) == 1
        if sys.platform == "linux":
            mapped = Path("/proc/self/maps").read_text().splitlines()
            assert sum(str(run_dir) in line and ".oracle" in line for line in mapped) == 1
    assert not list(run_dir.iterdir())


@pytest.mark.slow
def test_a_build_killed_while_it_writes_misleads_no_server(towns, live):
    # With this signal's default action, the build dies on the spot at its file size limit.
    program = f"""
import resource, signal
from app.cli import main
signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, ({live.stat().st_size // 2},) * 2)
main()
"""
    source = towns[1].path.with_suffix(".osm")
    with app_client(live, reload_s=0.01) as client:
        command = [sys.executable, "-B", "-c", program, "build", source, "-o", live]
        assert subprocess.run(command, cwd=ROOT).returncode == -signal.SIGXFSZ
        assert is_answer_of(towns[0], client.get(ASK))
    assert live.read_bytes() == towns[0].path.read_bytes()
    for leftover in set(live.parent.iterdir()) - {live}:
        with pytest.raises(OracleFileError), app_client(leftover):
            pass


def on_small_disk(folder, size, script, *arguments):
    """Run a shell script with a file system of its own at the folder, which it gets as $0."""
    unshare = ["unshare", "--map-root-user", "--mount"]
    can_mount = shutil.which("unshare") and subprocess.run([*unshare, "true"]).returncode == 0
    need(can_mount, "a full disk is made with a mount namespace")
    script = f'mount -t tmpfs -o size={size} tmpfs "$0" && {script}'
    command = [*unshare, "sh", "-c", script, folder, *arguments]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=180)


@pytest.mark.slow
def test_a_build_on_a_full_disk_keeps_the_old_file(towns, tmp_path):
    old, new = towns
    script = """
        old="$1"; shift; cp "$old" "$0/map.oracle"
        "$@" -o "$0/map.oracle"; echo "exit $?"
        cmp "$old" "$0/map.oracle" && ls -A "$0"
    """.strip()
    room = old.path.stat().st_size + 4096
    build = [*NEAREST, "build", new.path.with_suffix(".osm")]
    result = on_small_disk(tmp_path, room, f"{{ {script}; }}", old.path, *build)
    assert result.stdout == "exit 1\nmap.oracle\n"
    assert "No space left" in result.stderr and result.stderr.count("\n") == 1


@pytest.mark.slow
def test_a_full_run_folder_is_named_at_start(towns, tmp_path):
    serve = [*NEAREST, "serve", towns[0].path, "--port", "0"]
    result = on_small_disk(tmp_path, 4096, 'NEAREST_RUN_DIR="$0" exec "$@"', *serve)
    assert result.returncode == 1 and result.stderr.count("\n") == 1
    assert "NEAREST_RUN_DIR" in result.stderr
