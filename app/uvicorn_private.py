"""Every use of uvicorn beyond its stable interface. pyproject.toml caps uvicorn for this module.

Left alone, its HTTP protocol gathers a URL or a header of any length in memory, refuses in plain
text, and mishandles two things that ordinary clients send (see `_mended`).
"""

import re
import socket
from string import punctuation
from urllib.parse import quote_from_bytes

import uvicorn
from fastapi import Response
from uvicorn.config import STARTUP_FAILURE
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol
from uvicorn.supervisors import Multiprocess

from app.api.problems import error_response, malformed_response
from oracle import TooLargeError

MAX_URL_BYTES = 65_535  # The most that httptools can split into path and query.
MAX_HEAD_BYTES = 2 * MAX_URL_BYTES
_LINGER_S = 5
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
        refusal = self._refusal()
        headers = b"\r\n".join(map(b": ".join, [(b"connection", b"close"), *refusal.raw_headers]))
        status = STATUS_LINE[refusal.status_code]
        self.transport.write(b"%b%b\r\n\r\n%b" % (status, headers, bytes(refusal.body)))
        if self.cycle is None or self.cycle.response_complete:
            # Closing while the client still sends would reset the connection and lose the reply.
            self.loop.call_later(_LINGER_S, self.transport.close)
        else:
            self.transport.close()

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


def supervise(config: uvicorn.Config, listener: socket.socket) -> bool:
    """Run the workers until told to stop. Tell whether all of them could start."""
    supervisor = Multiprocess(config, [listener])
    supervisor.run()
    return all(worker.exitcode != STARTUP_FAILURE for worker in supervisor.processes)
