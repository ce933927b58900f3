import json
import re
import socket
import subprocess
import sys
from importlib.util import find_spec

import pytest
from numba import njit

from app.cli import main
from app.commands.terminal import printable
from oracle import Oracle, Verification
from oracle.kernels.jit import NOTICE, compilation_notice
from tests.support.drawn import osm_xml
from tests.support.needs import ROOT, need
from tests.support.servers import NEAREST, Server, environment, free_port, run_nearest


@pytest.fixture
def nearest(monkeypatch, capsys):
    """Run the command in this process. Returns its exit code, output and errors."""
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["nearest", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        output, errors = capsys.readouterr()
        return stopped.value.code, output, errors.replace(NOTICE + "\n", "")

    return run


@pytest.fixture
def map_file(tmp_path):
    path = tmp_path / "[bold]town.osm"
    path.write_text(osm_xml("a---b", {"ab": {}}, {"b": {"amenity": "pharmacy"}}))
    return path


def test_build_takes_its_options_and_info_reports_them(nearest, map_file, tmp_path):
    output = tmp_path / "town.oracle"
    options = ["--epsilon", "0.2", "--metric", "distance", "--profile", "foot"]
    code, summary, _ = nearest("build", map_file, "-o", output, *options)
    assert code == 0 and "foot, distance, compact, epsilon 0.2" in summary
    assert "[bold]town.osm" in nearest("info", output)[1]
    facts = json.loads(nearest("info", output, "--json")[1])
    assert (facts["epsilon"], facts["file_bytes"]) == (0.2, output.stat().st_size)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["missing.osm.pbf"], "missing.osm.pbf"),
        ([], "exactly one"),
        (["MAP", "--place", "Gozo"], "exactly one"),
        (["--bbox", "-1,2,3"], "--bbox"),
        (["MAP", "--epsilon", "0.6"], "epsilon"),
        (["MAP", "--epsilon", "nan"], "epsilon"),
        (["MAP", "--facilities", "absent.csv"], "absent.csv"),
        (["MAP", "--labels", "absent.toml"], "absent.toml"),
    ],
)
def test_a_failed_build_is_one_line_and_keeps_the_output(nearest, map_file, arguments, named):
    output = map_file.with_name("town.oracle")
    output.write_text("precious")
    arguments = [map_file if argument == "MAP" else argument for argument in arguments]
    code, _, errors = nearest("build", *arguments, "-o", output)
    assert code == 1 and named in errors and errors.count("\n") == 1
    assert output.read_text() == "precious"
    assert set(map_file.parent.iterdir()) == {map_file, output}


def test_verify_passes_a_sound_file_and_fails_on_a_broken_bound(nearest, town, monkeypatch):
    code, output, _ = nearest("verify", town.path, "--samples", 5)
    assert code == 0 and output.endswith("OK\n")
    broken = Verification(1, 0, 2.0, 2.0, ["twice the true cost"])
    monkeypatch.setattr(Oracle, "verify", lambda *_, **__: broken)
    code, output, errors = nearest("verify", town.path)
    assert code == 1 and "OK" not in output and "twice the true cost" in errors


@pytest.mark.parametrize("command", ["info", "verify"])
def test_a_map_is_not_an_oracle(nearest, map_file, command):
    code, _, errors = nearest(command, map_file)
    assert code == 1 and str(map_file) in errors and errors.count("\n") == 1


def test_the_script_builds_from_any_folder(map_file):
    script = ROOT / "scripts" / "build_oracle.py"
    command = [sys.executable, script, map_file.name, "-o", "town.oracle"]
    subprocess.run(command, cwd=map_file.parent, check=True, capture_output=True)
    assert Oracle.open(map_file.with_name("town.oracle")).count_facilities("pharmacy") == 1


def test_a_taken_port_is_one_line(town):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = run_nearest("serve", town.path, "--port", taken.getsockname()[1])
    assert result.returncode == 1 and "--port" in result.stderr
    assert result.stderr.count("\n") == 1


def test_the_demo_prints_a_request_that_works_and_leaves_nothing_behind(tmp_path):
    need(find_spec("pyrosm"), "the demo extra is not installed")
    port = free_port()
    env = environment(drain_s=0) | {"TMPDIR": str(tmp_path)}
    with Server([*NEAREST, "demo", "--port", port], port, env) as server:
        (url,) = re.findall(r'curl "(.+)"', server.output())
        assert server.client.get(url).json()["results"][0]["duration_s"] > 0
        assert server.client.get(f"{url}&oracle=foot").json()["results"][0]["duration_s"] > 0
        listed = server.client.get("/oracles").json()["oracles"]
        assert [each["profile"] for each in listed] == ["car", "foot"]
        assert "OpenStreetMap" in server.output()
        assert server.stop() == 0
    assert not list(tmp_path.iterdir())


def test_escapes_in_names_do_not_reach_the_terminal():
    assert printable("a\x1b[2J\n\x9b\udc80é") == r"a\x1b[2J\n\x9b\udc80" + "é"
    assert printable("é", "ascii") == r"\xe9"


def test_compiling_is_announced_once_and_only_when_it_happens():
    told = []
    double = njit(lambda number: 2 * number)
    for _ in range(2):
        with compilation_notice(told.append):
            double(1), double(1.0)
    assert told == [NOTICE]
