"""Every use of uvicorn beyond its stable interface. pyproject.toml caps uvicorn for this module.

Left alone, its HTTP protocol gathers a URL or a header of any length in memory, refuses in plain
text, refuses unescaped letters in a URL, and drops the body of a request that offers an upgrade.
It also sends a reply's head and its body apart.
"""

import asyncio
import socket
from string import punctuation, whitespace
from typing import Any, cast
from urllib.parse import quote_from_bytes

import httptools
import uvicorn
from fastapi import Response
from uvicorn.config import STARTUP_FAILURE
from uvicorn.protocols.http.httptools_impl import (
    STATUS_LINE,
    HttpToolsProtocol,
)
from uvicorn.supervisors import Multiprocess

from app.api.problems import error_response, malformed_response
from oracle import TooLargeError

MAX_URL_BYTES = 65_535  # The most that httptools can split into path and query.
MAX_HEAD_BYTES = 2 * MAX_URL_BYTES
_LINGER_S = 5


def _with_escaped_line(data: bytes) -> bytes:
    """Escape the letters up to the first line's end, since curl sends `q=café` as it is."""
    line, end, rest = data.partition(b"\n")
    return quote_from_bytes(line, safe=whitespace + punctuation).encode() + end + rest


class _Gathering:
    """A transport that holds what is written until the event loop's next turn.

    A reply is then one packet, and the requests that came together are answered back to back.
    """

    def __init__(self, transport: asyncio.Transport, loop: asyncio.AbstractEventLoop) -> None:
        self._transport, self._loop = transport, loop
        self._parts: list[bytes] = []
        self.is_closing = transport.is_closing

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def write(self, data: bytes) -> None:
        if not self._parts:
            self._loop.call_soon(self._flush)
        self._parts.append(data)

    def _flush(self) -> None:
        parts, self._parts = self._parts, []
        if not self.is_closing():
            self._transport.writelines(parts)

    def close(self) -> None:
        self._flush()
        self._transport.close()


class BoundedProtocol(HttpToolsProtocol):
    """Limits a request's head, declines every upgrade, and refuses in our form of errors."""

    url = b""
    _head_bytes = 0
    _in_request_line = True
    _head_without_offer = b""
    _refused = False

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.transport = cast(asyncio.Transport, _Gathering(transport, self.loop))

    def data_received(self, data: bytes) -> None:
        if self._refused:
            return
        self._unset_keepalive_if_required()
        self._head_bytes += len(data)
        if self._in_request_line:
            self._in_request_line = b"\n" not in data
            if not data.isascii():
                data = _with_escaped_line(data)
        try:
            while data:
                data = self._feed(data)
        except httptools.HttpParserError:
            self.logger.warning("Invalid HTTP request received.")
            self.send_400_response("")
        else:
            if self._head_bytes > MAX_HEAD_BYTES:
                self.send_400_response("")

    def _feed(self, data: bytes) -> bytes:
        """Parse, and return what must be parsed again.

        At an offer to upgrade, such as Java's `h2c` or `TLS/1.2`, the parser skips the body and
        stops. A new parser is then given the same request without the offer.
        """
        try:
            self.parser.feed_data(data)
        except httptools.HttpParserUpgrade as stop:
            head, self._head_without_offer = self._head_without_offer, b""
            self.parser = httptools.HttpRequestParser(self)
            self.parser.set_dangerous_leniencies(lenient_data_after_close=True)
            return head + data[stop.args[0] :]
        return b""

    def on_headers_complete(self) -> None:
        self._in_request_line = False
        # A whole head can come in one packet with other requests, so it is measured by its parts.
        self._head_bytes = len(self.url)
        for name, value in self.headers:
            self._head_bytes += len(name) + len(value) + len(b": \r\n")
        if self._head_bytes > MAX_HEAD_BYTES:
            raise TooLargeError("the head")  # This stops the parser.
        self._head_bytes = 0
        if self.parser.should_upgrade() and self.parser.get_method() != b"CONNECT":
            version = self.parser.get_http_version().encode()
            lines = [b"%b %b HTTP/%b" % (self.parser.get_method(), self.url, version)]
            lines += (b": ".join(header) for header in self.headers if header[0] != b"upgrade")
            self._head_without_offer = b"\r\n".join([*lines, b"", b""])
        else:
            super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._head_bytes = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._in_request_line = True
        if not self._head_without_offer:
            super().on_message_complete()

    def send_400_response(self, msg: str) -> None:
        self._refused = True
        refusal = self._refusal()
        fields = *self.server_state.default_headers, (b"connection", b"close"), *refusal.raw_headers
        headers = b"\r\n".join(map(b": ".join, fields))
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
