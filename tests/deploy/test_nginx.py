"""Real nginx on the shipped configuration, in front of two real replicas."""

import json
import os
import re
import shutil
import signal
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from http.client import HTTPConnection, HTTPException
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from tests.app.conftest import problem
from tests.deploy.conftest import ASK, replace
from tests.support.needs import ROOT, need
from tests.support.servers import Server, free_port, nearest_serve, wait_until

pytestmark = pytest.mark.slow

ORIGIN = "https://dispatch.example"
CLIENTS = 4
PAUSE_S = 0.01  # Keeps the clients together under nginx's rate limit.
LONGEST_LOAD_S = 300


@dataclass
class Cluster:
    nginx: Server
    replicas: list[Server]
    live: Path


def nginx_with(changes, folder, origins=""):
    """Run the shipped script and configuration, with these changes and a folder of their own."""
    program = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin")
    need(program, "nginx is not installed")
    port = free_port()
    text = (ROOT / "deploy" / "nginx.conf").read_text()
    own = {"/tmp/nginx": f"{folder}/nginx", "listen 8080": f"listen 127.0.0.1:{port}"}
    for shipped, local in (own | changes).items():
        assert shipped in text
        text = text.replace(shipped, local)
    config, script = Path(folder, "nginx.conf"), Path(folder, "start")
    config.write_text(text)
    start = (ROOT / "deploy" / "nginx-start").read_text()
    script.write_text(start.replace("/tmp/nginx", f"{folder}/nginx"))
    Path(folder).chmod(0o755)  # When root starts nginx, its workers run as nobody.
    env = {"PATH": f"{Path(program).parent}:{os.defpath}", "NEAREST_CORS_ORIGINS": origins}
    return Server(["sh", script, "-c", config], port, env)


def nginx_before(replicas, folder, origins=f"{ORIGIN}, http://[::1]:3000,{ORIGIN}"):
    addresses = {
        f"replica-{number}:8000 resolve": f"127.0.0.1:{replica.port}"
        for number, replica in enumerate(replicas, start=1)
    }
    return nginx_with(addresses, folder, origins)


@pytest.fixture
def cluster(live):
    with (
        nearest_serve(live, drain_s=0.5) as first,
        nearest_serve(live, drain_s=0.5) as second,
        TemporaryDirectory() as folder,
        nginx_before([first, second], folder) as nginx,
    ):
        yield Cluster(nginx, [first, second], live)


def right_replies(town):
    """Return {(method, url, body): reply}, from the library."""
    point = town.node("b")
    answer = asdict(town.oracle.nearest(point, "hospital"))
    batch = json.dumps({"points": [{"node": point.node}] * 20, "label": "hospital"})
    return {
        ("GET", ASK, None): answer,
        ("GET", "/route?node=98&label=fuel", None): asdict(town.oracle.route(point, "fuel")),
        ("POST", "/nearest", batch): {"answers": [answer] * 20},
    }


@contextmanager
def load(cluster, towns):
    """Ask without ever retrying. Gives a function that waits for more replies to come in."""
    right = {town.oracle.info.version: right_replies(town) for town in towns}
    replies, faults, stop = [], [], threading.Event()
    deadline = time.monotonic() + LONGEST_LOAD_S

    def ask():
        connection = HTTPConnection("127.0.0.1", cluster.nginx.port, timeout=30)
        for request in cycle(right_replies(towns[0])):
            if stop.wait(PAUSE_S) or time.monotonic() > deadline:
                break
            asked_at = time.monotonic()
            try:
                connection.request(*request)
                reply = connection.getresponse()
                body, version = reply.read(), reply.getheader("x-oracle-version")
            except (OSError, HTTPException) as error:
                faults.append((request, error))
                connection.close()
                continue
            if reply.status != 200 or json.loads(body) != right[version][request]:
                faults.append((request, reply.status, body))
            replies.append((asked_at, version))
        connection.close()

    def more_replies(count=200):
        """Return the versions that answered requests made from now on."""
        now, before = time.monotonic(), len(replies)
        wait_until(lambda: len(replies) >= before + count, f"{count} replies")
        return {version for asked_at, version in replies[before:] if asked_at > now}

    with ThreadPoolExecutor(CLIENTS) as pool:
        clients = [pool.submit(ask) for _ in range(CLIENTS)]
        try:
            more_replies()
            yield more_replies
            more_replies()
        finally:
            stop.set()
    for client in clients:
        client.result()
    assert not faults


def test_no_reply_is_lost_when_a_replica_is_killed(cluster, towns):
    with load(cluster, towns) as more_replies:
        for replica in cluster.replicas:
            wait_until(lambda it=replica: '"route":"/nearest"' in it.output(), "it to be in use")
            replica.kill()
            more_replies()
            replica.start()


def test_requests_inside_a_replica_when_it_is_killed_go_to_the_other(cluster, towns):
    victim = cluster.replicas[0]
    with load(cluster, towns):
        victim.process.send_signal(signal.SIGSTOP)
        wait_until(lambda: holds_unread_request(victim.port), "a request to reach it")
        victim.kill()


def holds_unread_request(port):
    table = Path("/proc/net/tcp")
    need(table.exists(), "socket queues are read from /proc")
    rows = (line.split() for line in table.read_text().splitlines()[1:])
    return any(row[1].endswith(f":{port:04X}") and int(row[4].split(":")[1], 16) for row in rows)


def test_no_reply_is_lost_when_both_are_restarted_in_turn(cluster, towns):
    with load(cluster, towns):
        for replica in cluster.replicas:
            assert replica.stop() == 0
            replica.start()


@pytest.mark.parametrize("install", [replace, Path.write_bytes], ids=["rename", "in place"])
def test_no_reply_is_lost_or_wrong_when_the_oracle_is_swapped(cluster, towns, install):
    def all_logged(event):
        return all(replica.events(event) for replica in cluster.replicas)

    old, new = towns
    with load(cluster, towns) as more_replies:
        install(cluster.live, new.path.read_bytes()[:-1])
        wait_until(lambda: all_logged("oracle_refused"), "both to refuse")
        assert more_replies() == {old.oracle.info.version}
        install(cluster.live, new.path.read_bytes())
        wait_until(lambda: all_logged("oracle_switched"), "both to switch", 10)
        assert more_replies() == {new.oracle.info.version}


def assert_traced_and_readable(headers):
    assert re.fullmatch("[0-9a-f]{32}", headers["x-request-id"])
    assert headers["access-control-allow-origin"] == ORIGIN
    assert "X-Request-ID" in headers["access-control-expose-headers"]


@pytest.mark.parametrize(("origins", "allowed"), [("", None), ("*", "*")])
def test_nginx_allows_no_origin_or_all_as_it_is_told(live, origins, allowed):
    with (
        nearest_serve(live) as replica,
        TemporaryDirectory() as folder,
        nginx_before([replica, replica], folder, origins) as nginx,
    ):
        reply = nginx.client.get("/metrics", headers={"origin": ORIGIN})
    assert reply.headers.get("access-control-allow-origin") == allowed


def test_nginx_speaks_osrms_form_on_its_paths_and_logs_no_coordinates(live):
    path = "/route/v1/driving/10.000123,0;10.001,0"

    def refusal(url, **more):
        reply = nginx.client.request("GET", url, **more)
        assert reply.headers["content-type"] == "application/json"
        assert reply.json().keys() == {"code", "message"}
        return reply.status_code, reply.json()["code"]

    with (
        nearest_serve(live) as replica,
        TemporaryDirectory() as folder,
        nginx_before([replica, replica], folder) as nginx,
    ):
        assert nginx.client.get(path).json()["code"] == "Ok"
        assert nginx.client.get("/table/v1/car/polyline(SECRET)").json()["code"] == "Ok"
        for mistyped in (f"/osrm{path}", path.title()):
            assert nginx.client.get(mistyped).status_code == 404
        assert refusal(path.ljust(65_530, "0")) == (400, "TooBig")
        assert refusal(path, headers={"x": "a" * 70_000}) == (400, "TooBig")
        assert refusal(path, content=b" " * (4 * 2**20 + 1)) == (400, "TooBig")
        assert refusal(f"{path}%00") == (400, "InvalidUrl")
        problem(nginx.client.get("/labels%00"), 400, "bad_request")
        nginx.client.get("/facilities/node/97")
        replica.kill()
        assert refusal(path) == (503, "Busy")
        connection, reply = HTTPConnection("127.0.0.1", nginx.port, timeout=30), {}
        for _ in range(20_000):
            connection.request("GET", path)
            if (reply := json.load(connection.getresponse()))["code"] != "Busy":
                break
        connection.close()
        assert reply["code"] == "TooManyRequests" and reply["message"]
        wait_until(lambda: '"status":"429"' in nginx.output(), "the log")
        log = nginx.output()
    assert '"path":"/route/..."' in log and '"path":"/facilities/node/97"' in log
    assert "000123" not in log and "SECRET" not in log


def test_nginx_refuses_in_the_same_form_as_the_service(cluster):
    client = cluster.nginx.client
    client.headers["origin"] = ORIGIN
    reply = client.get("/nearest?lat=0.000123&lon=10&label=fuel")
    assert len(reply.headers.get_list("x-request-id")) == 1
    assert reply.headers["cache-control"].startswith("public")
    assert "access-control-allow-origin" not in reply.headers  # That is for the replica to say.
    too_large = client.post("/nearest", content=b" " * (4 * 2**20 + 1))
    problem(too_large, 413, "too_large")
    assert_traced_and_readable(too_large.headers)
    problem(client.get("/info", headers={"x": "a" * 70_000}), 413, "too_large")
    problem(client.get("/labels?q=".ljust(65_530, "a")), 413, "too_large")
    problem(client.get("/metrics"), 404, "not_found")
    request_id = reply.headers["x-request-id"]
    wait_until(lambda: request_id in cluster.nginx.output(), "the id in nginx's log")
    assert any(request_id in replica.output() for replica in cluster.replicas)

    for replica in cluster.replicas:
        replica.kill()
    busy = client.get("/nearest?lat=0.000123&lon=10&label=fuel")
    problem(busy, 503, "busy")
    assert_traced_and_readable(busy.headers)
    stranger = client.get(ASK, headers={"origin": "https://other.example", "x-request-id": "t-7"})
    assert stranger.headers["x-request-id"] == "t-7"
    assert not any(name.startswith("access-control") for name in stranger.headers)
    assert "0.000123" not in cluster.nginx.output()

    # With the replicas gone nginx answers at once, so one client can outrun the rate limit.
    connection = HTTPConnection("127.0.0.1", cluster.nginx.port, timeout=30)
    codes = Counter()
    while codes.total() < 20_000 and not codes["rate_limited"]:
        connection.request("GET", ASK, headers={"origin": ORIGIN})
        refusal = connection.getresponse()
        codes[json.load(refusal)["code"]] += 1
        assert_traced_and_readable(refusal.headers)
        assert refusal.headers["retry-after"] == "1"
    connection.close()
    assert codes.keys() == {"busy", "rate_limited"}
