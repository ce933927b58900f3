"""uvicorn's HTTP protocol, as `nearest serve` runs it.

Left alone, it gathers a URL or a header of any length in memory, refuses in plain text, and
mishandles two things that ordinary clients send (see `_mended`). It also starts a task for each
request, which together with ASGI takes longer than a look-up.
"""

import re
from collections.abc import Callable
from string import punctuation
from urllib.parse import quote_from_bytes

from fastapi import Response
from starlette.types import Scope
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from app.api.gateway import AT_ONCE, Headers
from app.api.problems import error_response, malformed_response
from oracle import TooLargeError

MAX_URL_BYTES = 65_535  # The most that httptools can split into path and query.
MAX_HEAD_BYTES = 2 * MAX_URL_BYTES
_LINGER_S = 5
_NOT_PLAIN = frozenset([b"content-length", b"transfer-encoding", b"upgrade", b"expect"])
_OFFER_OF_HTTP2 = re.compile(rb"\r\nupgrade: *h2c(?=\r\n|$)", re.IGNORECASE)


def _mended(data: bytes) -> bytes:
    """Rewrite the first bytes of a request so that the parser accepts them.

    curl sends `q=café` unescaped, which would be refused. Java's client offers to switch to
    HTTP/2, after which the parser would skip the body.
    """
    if data.isascii() and b"h2c" not in data:
        return data
    head, blank_line, body = data.partition(b"\r\n\r\n")
    line, end, headers = _OFFER_OF_HTTP2.sub(b"", head).partition(b"\r\n")
    line = quote_from_bytes(line, safe=" " + punctuation).encode()
    return line + end + headers + blank_line + body


class BoundedProtocol(HttpToolsProtocol):
    """Limits a request's head, and refuses in our form of errors."""

    url = b""
    _head_bytes = 0
    _between_requests = True
    _refused = False

    def data_received(self, data: bytes) -> None:
        if self._refused:
            return
        self._head_bytes += len(data)
        super().data_received(_mended(data) if self._between_requests else data)
        if self._head_bytes > MAX_HEAD_BYTES and not self._refused:
            self.send_400_response("")

    def on_url(self, url: bytes) -> None:
        self._between_requests = False
        self.url += url

    def on_message_complete(self) -> None:
        self._between_requests = True
        super().on_message_complete()

    def on_headers_complete(self) -> None:
        self._head_bytes = 0
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._head_bytes = 0
        super().on_body(body)

    def send_400_response(self, msg: str) -> None:
        self._refused = True
        self._write(self._refusal(), [(b"connection", b"close")])
        if self._is_idle():
            # Closing while the client still sends would reset the connection and lose the reply.
            self.loop.call_later(_LINGER_S, self.transport.close)
        else:
            self.transport.close()

    def _is_idle(self) -> bool:
        return self.cycle is None or self.cycle.response_complete

    def _write(self, response: Response, more_headers: Headers) -> None:
        headers = b"\r\n".join(map(b": ".join, more_headers + response.raw_headers))
        status = STATUS_LINE[response.status_code]
        self.transport.write(b"%b%b\r\n\r\n%b" % (status, headers, bytes(response.body)))

    def _refusal(self) -> Response:
        if len(self.url) > MAX_URL_BYTES:
            detail = (
                f"the URL is over the limit of {MAX_URL_BYTES:,} bytes; "
                "send long lists in POST /nearest"
            )
        elif self._head_bytes > MAX_HEAD_BYTES:
            detail = f"the URL and the headers are over the limit of {MAX_HEAD_BYTES:,} bytes"
        else:
            return malformed_response()
        return error_response(TooLargeError(detail))


class LeanProtocol(BoundedProtocol):
    """Answers a plain look-up from inside the parser's callback. All else goes through ASGI."""

    _has_turn = False
    _answered = False

    def data_received(self, data: bytes) -> None:
        self._has_turn = True  # One answer for each read, so that a pipeline holds up nobody.
        super().data_received(data)

    def on_headers_complete(self) -> None:
        response = self._answer() if self._has_turn and self._is_plain_get() else None
        self._has_turn, self._answered = False, response is not None
        if response is None:
            super().on_headers_complete()
        else:
            self._head_bytes = 0
            self._write(response, self.server_state.default_headers)
            self.on_response_complete()

    def on_message_complete(self) -> None:
        self._between_requests = True
        if not self._answered:
            super().on_message_complete()

    def _is_plain_get(self) -> bool:
        parser = self.parser
        return (
            parser.get_method() == b"GET"
            and parser.get_http_version() == "1.1"
            and parser.should_keep_alive()
            and _NOT_PLAIN.isdisjoint(dict(self.headers))
            and len(self.url) <= MAX_URL_BYTES
            and b"#" not in self.url
            and self._is_idle()
            and not self.flow.write_paused
        )

    def _answer(self) -> Response | None:
        answer_at_once: Callable[[Scope], Response | None] | None = self.app_state.get(AT_ONCE)
        path, _, query = self.url.partition(b"?")
        scope = {
            "method": "GET",
            "path": path.decode("latin-1"),
            "query_string": query,
            "headers": self.headers,
        }
        return answer_at_once(scope) if answer_at_once else None
