"""Real server processes: workers, signals and what they leave behind."""

import json
import os
import re
import signal
import socket
import sys
from functools import partial
from pathlib import Path

import pytest

from tests.deploy.conftest import ASK, is_answer_of, replace
from tests.support.needs import need
from tests.support.servers import Server, environment, free_port, nearest_serve, wait_until

NEW_CONNECTION = {"connection": "close"}


def workers_of(server, count):
    wait_until(lambda: len(server.events("ready")) >= count, f"{count} workers", 60)
    return [event["pid"] for event in server.events("ready")]


def mapped_oracles(pid):
    lines = Path(f"/proc/{pid}/maps").read_text().splitlines()
    return {line.split()[4] for line in lines if ".oracle" in line}


def answered(server):
    pattern = r'nearest_requests_total{method="GET",route="/nearest",status="200"} (\d+)'
    return int(re.search(pattern, server.client.get("/metrics", headers=NEW_CONNECTION).text)[1])


def plain_uvicorn(path, *options, **settings):
    port = free_port()
    command = [sys.executable, "-m", "uvicorn", "app.main:app", "--port", port, *options]
    return Server(command, port, environment(oracle=path, **settings))


each_way_to_start = pytest.mark.parametrize(
    "start",
    [
        nearest_serve,
        pytest.param(plain_uvicorn, marks=pytest.mark.slow),
        pytest.param(partial(nearest_serve, workers=2), marks=pytest.mark.slow),
    ],
    ids=["serve", "uvicorn", "workers"],
)


def terminate(server):
    """Send SIGTERM, wait until every worker has noticed, and return how many there are."""
    count = len(workers_of(server, int(server.env.get("NEAREST_WORKERS", 1))))
    server.process.terminate()
    wait_until(lambda: len(server.events("draining")) == count, "draining")
    return count


@each_way_to_start
def test_sigterm_fails_readiness_while_questions_are_still_answered(towns, live, tmp_path, start):
    with start(live, drain_s=600, run_dir=tmp_path / "run") as server:
        terminate(server)
        assert server.readiness() == 503
        reply = server.client.get(ASK)
        assert is_answer_of(towns[0], reply) and reply.headers["connection"] == "close"
        assert server.client.get("/healthz").status_code == 200
        os.killpg(server.process.pid, signal.SIGINT)  # Ctrl+C cuts the drain short.
        server.process.wait(60)
        assert "node=98" not in server.output() and "Traceback" not in server.output()


@each_way_to_start
def test_sigterm_lets_a_request_finish_and_leaves_nothing_behind(live, tmp_path, start):
    body = json.dumps({"points": [{"node": 98}], "label": "hospital"}).encode()
    head = b"POST /nearest HTTP/1.1\r\nexpect: 100-continue\r\ncontent-length: %d\r\n\r\n"
    with start(live, drain_s=0.1, shutdown_s=600, run_dir=tmp_path / "run") as server:
        with socket.create_connection(("127.0.0.1", server.port), timeout=60) as unfinished:
            replies = unfinished.makefile("rb")
            unfinished.sendall(head % len(body))
            assert b"100 Continue" in replies.readline()
            if terminate(server) == 1:
                wait_until(lambda: server.readiness() is None, "the port to close")
            else:
                wait_until(lambda: server.events("stopped"), "the idle worker to stop")
            unfinished.sendall(body)
            assert b'"Middle"' in replies.read()
        assert server.process.wait(60) == (-signal.SIGTERM if start is plain_uvicorn else 0)
    assert not list((tmp_path / "run").iterdir())


@pytest.mark.slow
def test_workers_share_a_mapping_and_counters_and_all_switch(towns, live, tmp_path):
    need(sys.platform == "linux", "mappings are read from /proc")
    with nearest_serve(live, workers=2, run_dir=tmp_path / "run") as server:
        workers = workers_of(server, 2)
        before = mapped_oracles(workers[0])
        assert len(before) == 1 and before == mapped_oracles(workers[1])

        for paused in workers:  # This makes the other one answer.
            os.kill(paused, signal.SIGSTOP)
            for _ in range(10):
                server.client.get(ASK, headers=NEW_CONNECTION)
            os.kill(paused, signal.SIGCONT)
        wait_until(lambda: answered(server) == 20, "both workers' counts")

        replace(live, towns[1].path.read_bytes())
        wait_until(lambda: len(server.events("oracle_switched")) == 2, "both to switch", 10)
        after = mapped_oracles(workers[0])
        assert len(after) == 1 and before != after == mapped_oracles(workers[1])
        assert not mapped_oracles(server.process.pid)

        # A worker that dies while the file is bad comes back with what the other one serves.
        replace(live, b"rubbish")
        wait_until(lambda: len(server.events("oracle_refused")) == 2, "both to refuse")
        os.kill(workers[0], signal.SIGKILL)
        assert mapped_oracles(workers_of(server, 3)[-1]) == after
        assert answered(server) == 20
        assert is_answer_of(towns[1], server.client.get(ASK))

        server.process.kill()
        wait_until(lambda: len(server.events("stopped")) == 2, "the orphans to stop")
        wait_until(lambda: not list((tmp_path / "run").iterdir()), "the folder to go")


@pytest.mark.slow
def test_plain_uvicorn_workers_share_a_mapping_too(live):
    need(sys.platform == "linux", "mappings are read from /proc")
    options = "--workers", 2, "--timeout-worker-healthcheck", 60
    with plain_uvicorn(live, *options, drain_s=0) as server:
        first, second = map(mapped_oracles, workers_of(server, 2))
        assert len(first) == 1 and first == second


@pytest.mark.slow
def test_the_next_start_clears_up_after_a_killed_server(live, tmp_path):
    run_dir = tmp_path / "run"
    with nearest_serve(live, run_dir=run_dir) as server:
        server.kill()
        (abandoned,) = run_dir.iterdir()
        server.start()
        (in_use,) = run_dir.iterdir()
        assert in_use != abandoned
        with nearest_serve(live, run_dir=run_dir):
            assert in_use.exists()
