"""What only a real socket shows: heads that are too long, malformed or unusual."""

import json
import re
import socket
import time
from contextlib import ExitStack
from http.client import HTTPResponse

import pytest

import app.server
from app.settings import Settings, StartError
from tests.support.servers import nearest_serve, wait_until

BODY = json.dumps({"points": [{"node": 98}], "label": "hospital"}).encode()


@pytest.fixture(scope="module")
def server(town):
    with nearest_serve(town.path) as server:
        yield server


@pytest.fixture
def exchange(server):
    """Send bytes as they are, on one connection, and return the status and the JSON."""
    with socket.create_connection(("127.0.0.1", server.port), timeout=60) as connection:

        def send(request):
            connection.sendall(request)
            reply = HTTPResponse(connection)
            reply.begin()
            assert reply.headers["date"]
            return reply.status, json.load(reply)

        yield send


def post(body, headers=b""):
    return b"POST /nearest HTTP/1.1\r\ncontent-length: %d\r\n%b\r\n%b" % (len(body), headers, body)


@pytest.mark.parametrize(
    ("url_bytes", "header_bytes", "limit"),
    [
        (70_000, 1, "65,535"),
        (5_000_000, 1, "65,535"),
        (1, 5_000_000, "131,070"),
        (1, 131_100, "131,070"),
        (1, 200_000, "131,070"),
    ],
)
def test_a_long_head_is_refused_with_the_limit(exchange, url_bytes, header_bytes, limit):
    head = b"GET /labels?q=%b HTTP/1.1\r\nx: %b\r\n\r\n" % (b"a" * url_bytes, b"a" * header_bytes)
    status, problem = exchange(head)
    assert (status, problem["code"]) == (413, "too_large") and limit in problem["detail"]


def test_the_limit_counts_neither_bodies_nor_earlier_requests(exchange):
    long_get = b"GET /nearest?node=98&label=hospital%b HTTP/1.1\r\n\r\n" % (b"&" * 60_000)
    for request in [long_get] * 3 + [post(BODY.ljust(1_000_000)), long_get]:
        assert exchange(request)[0] == 200


def test_a_space_in_the_url_is_explained(exchange):
    status, problem = exchange(b"GET /labels?q=fire station HTTP/1.1\r\n\r\n")
    assert status == 400 and "%20" in problem["detail"]


def test_unescaped_letters_in_the_url_are_read_as_utf8(exchange):
    for _ in range(2):
        status, problem = exchange("GET /nearest?node=98&label=café%21 HTTP/1.1\r\n\r\n".encode())
        assert status == 404 and "café!" in problem["detail"]


def test_letters_in_a_long_body_are_left_alone(exchange):
    fleet = [{"id": f"{'é' * 500}{number}", "lat": 0, "lon": 10} for number in range(600)]
    body = json.dumps({"points": [{"node": 98}], "facilities": fleet}, ensure_ascii=False)
    (answer,) = exchange(post(body.encode()))[1]["answers"]
    assert answer["results"][0]["facility"]["id"].startswith("é" * 500)


@pytest.mark.parametrize("protocol", [b"h2c", b"TLS/1.2", b"websocket"])
def test_an_offer_to_upgrade_does_not_lose_the_body(exchange, protocol):
    offer = b"Connection: Upgrade\r\nUpgrade: %b\r\n" % protocol
    assert exchange(post(BODY, offer)) == exchange(post(BODY))


def test_it_does_not_matter_how_requests_are_split_into_packets(server):
    offer = b"Upgrade: TLS/1.2\r\nConnection: Upgrade\r\n"
    chunked = b"POST /nearest HTTP/1.1\r\n%btransfer-encoding: chunked\r\n\r\n%x\r\n%b\r\n0\r\n\r\n"
    stream = "GET /labels?q=café HTTP/1.1\r\n\r\n".encode() + post(BODY, offer)
    stream += chunked % (offer, len(BODY), BODY) + post(BODY, offer + b"Connection: close\r\n")
    for size in (len(stream), 150, 19, 7):
        with socket.create_connection(("127.0.0.1", server.port), timeout=60) as connection:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for start in range(0, len(stream), size):
                connection.sendall(stream[start : start + size])
                time.sleep(0.002)
            replies = connection.makefile().read()
        assert re.findall(r"HTTP/1.1 (\d+)", replies) == ["200"] * 4, size
        assert replies.count('"Middle"') == 3


def test_a_server_that_loses_the_race_for_its_port_says_so(town, monkeypatch):
    def bind_and_be_overtaken(settings):
        listener = bind(settings)
        rivals.enter_context(socket.create_server(listener.getsockname()))
        return listener

    bind = app.server._bind
    monkeypatch.setattr(app.server, "_bind", bind_and_be_overtaken)
    monkeypatch.setattr(app.server, "configure_logging", lambda _: None)
    monkeypatch.setattr(app.server.signal, "signal", lambda *_: None)
    with ExitStack() as rivals, pytest.raises(StartError, match="Choose another"):
        app.server.run_server(Settings(oracle=town.path, port=0))


def test_an_endless_chunked_body_is_cut_off(exchange):
    head = b"POST /nearest HTTP/1.1\r\ntransfer-encoding: chunked\r\n\r\n"
    status, problem = exchange(head + b"10000\r\n%b\r\n" % (b" " * 0x10000) * 80)
    assert (status, problem["code"]) == (413, "too_large")


@pytest.mark.parametrize(
    "url",
    [
        "/nearest?node=98&label=hospital&k=2",
        "/route?node=98&label=amenity%3Dfuel",
        "/nearest?node=98&label=hospital&exact=true",
        "/nearest?node=98&label=hospitl",
        "/nearest",
        "/%69nfo",
    ],
)
def test_the_server_replies_as_the_app_does(server, client, url):
    etag = client.get("/info").headers["etag"]
    for headers in ({"x-request-id": "a"}, {"x-request-id": "b", "if-none-match": etag}):
        direct, usual = server.client.get(url, headers=headers), client.get(url, headers=headers)
        assert direct.headers.pop("date")
        assert (direct.status_code, direct.content) == (usual.status_code, usual.content)
        assert dict(direct.headers) == dict(usual.headers)


def test_pipelined_requests_are_answered_and_logged_in_order(server):
    get = b"GET /nearest?node=98&label=hospital%b HTTP/1.1\r\nx-request-id: turn-%d\r\n%b\r\n"
    options = [b"", b"", b"&exact=true", b"", b"&k=0", b""]
    with socket.create_connection(("127.0.0.1", server.port), timeout=60) as connection:
        connection.sendall(b"".join(get % (one, n, b"") for n, one in enumerate(options)))
        connection.sendall(get % (b"", 6, b"connection: close\r\n"))
        replies = connection.makefile().read()
    assert re.findall(r"turn-(\d)", replies) == list("0123456")
    wait_until(lambda: "turn-6" in server.output(), "the log")
    assert re.findall(r"turn-(\d)", server.output()) == list("0123456")


def test_a_body_on_a_get_is_not_taken_for_the_next_request(exchange):
    assert exchange(b"GET /info HTTP/1.1\r\ncontent-length: 4\r\n\r\nGET ")[0] == 200
    assert exchange(b"GET /info HTTP/1.1\r\n\r\n")[0] == 200


def test_the_server_skips_neither_keys_nor_the_idle_timeout(town):
    with nearest_serve(town.path, api_keys="key", keep_alive_s=1) as guarded:
        with socket.create_connection(("127.0.0.1", guarded.port), timeout=60) as connection:
            connection.sendall(b"GET /info HTTP/1.1\r\n\r\n")
            assert connection.makefile().read().startswith("HTTP/1.1 401")
        assert guarded.client.get("/info", headers={"x-api-key": "key"}).status_code == 200


@pytest.mark.slow
def test_the_server_does_not_skip_cors(town):
    with nearest_serve(town.path, cors_origins="*") as shared:
        reply = shared.client.get("/info", headers={"origin": "https://dispatch.example"})
    assert reply.headers["access-control-allow-origin"] == "*"
