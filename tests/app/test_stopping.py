"""Work that nobody waits for stops, and long work holds up no short question."""

import json
import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from oracle import Oracle, Point, _stopping
from tests.app.conftest import problem
from tests.support.servers import Server, app_client, environment, free_port, wait_until

TABLE = {"sources": [{"node": 98}], "targets": [{"node": 99}]}
FLEET = {"points": [{"node": 98}], "facilities": [{"id": "cab", "lat": 0, "lon": 10.001}]}


class Endless:
    """Stands in for a matrix that would take for ever, and tells which threads are inside it."""

    def __init__(self):
        self.inside, self.visits = set(), []

    def __call__(self, **_):
        self.inside.add(name := threading.current_thread().name)
        self.visits.append(name.partition("_")[0])
        try:
            for _ in range(3_000_000):
                sum(range(2_000))
                _stopping.check()
        finally:
            self.inside.remove(name)


@pytest.fixture
def endless(monkeypatch):
    monkeypatch.setattr(Oracle, "explained_matrix", endless := Endless())
    return endless


def test_a_request_over_the_time_limit_is_refused_and_stops(town, endless):
    with app_client(town.path, request_s=0.2) as client:
        assert "0.2 s" in problem(client.post("/matrix", json=TABLE), 503, "timeout")
        wait_until(lambda: not endless.inside, "the work to stop")


def test_a_long_search_moves_out_of_the_way_of_a_fleet(town, endless, monkeypatch):
    with app_client(town.path, threads=1) as client, ThreadPoolExecutor(1) as other:
        long = other.submit(client.post, "/matrix", json=TABLE)
        wait_until(lambda: endless.visits == ["searches", "batches"], "it to start again")
        assert client.post("/nearest", json=FLEET).json()["answers"][0]["results"]
        assert endless.inside
        monkeypatch.setattr(_stopping, "check", lambda: Oracle.open("no such file"))
        assert long.result().status_code == 500


@pytest.mark.parametrize(
    "ask",
    [
        lambda oracle, points: oracle.matrix(points[:3], points[:3], exact=True),
        lambda oracle, points: oracle.nearest_many(points, "hospital"),
        lambda oracle, points: oracle.nearest_many(points[:3], "hospital", details=True),
    ],
)
def test_the_long_loops_look_whether_to_stop(town, ask):
    stop = _stopping.Stopper()

    def abandoned():
        stop.is_set = True
        ask(town.oracle, [Point(node=98)] * 500)

    with pytest.raises(_stopping.StoppedError):
        stop.run(abandoned)


# A real server, whose matrix keeps a file for as long as it runs.
PROGRAM = """
import pathlib, sys, time
from app.server import run_server
from app.settings import read_settings
from oracle import Oracle, _stopping

def endless(*_, **__):
    running = pathlib.Path(sys.argv[1])
    running.touch()
    try:
        for _ in range(6_000):
            time.sleep(0.01)
            _stopping.check()
    finally:
        running.unlink()

Oracle.explained_matrix = endless
run_server(read_settings())
"""


def test_work_stops_when_its_client_hangs_up_and_when_the_server_does(town, tmp_path):
    running, port, body = tmp_path / "running", free_port(), json.dumps(TABLE).encode()
    request = b"POST /matrix HTTP/1.1\r\ncontent-length: %d\r\n\r\n%b" % (len(body), body)
    settings = environment(oracle=town.path, port=port, drain_s=0, shutdown_s=1, request_s=600)
    with Server([sys.executable, "-c", PROGRAM, running], port, settings) as server:
        for leave in (lambda client: client.close(), lambda _: server.process.terminate()):
            with socket.create_connection(("127.0.0.1", port)) as client:
                client.sendall(request)
                wait_until(running.exists, "the work to start")
                leave(client)
                wait_until(lambda: not running.exists(), "the work to stop", seconds=30)
        assert server.process.wait(30) == 0
