"""Logs: one JSON object to a line, on standard error."""

import asyncio
import json
import logging
import os
import sys
from contextlib import suppress
from datetime import UTC, datetime
from select import PIPE_BUF
from typing import Any

import orjson

from app.settings import Settings

logger = logging.getLogger("nearest")

# Unix time, id, method, route, query string, status, seconds taken, and the oracle and its version.
Answered = tuple[float, bytes, str, str, bytes, int, float, str, str]

_FLUSH_S = 0.02  # Short enough that writing a busy worker's batch holds nobody up.


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(),
            "level": record.levelname.lower(),
            "event": record.getMessage(),
            "pid": record.process,
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry, separators=(",", ":"), default=str)


def configure_logging(settings: Settings) -> None:
    """Send our events and uvicorn's warnings to standard error as JSON."""
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter())
    for name in ("nearest", "uvicorn"):
        logging.getLogger(name).handlers = [handler]
        logging.getLogger(name).propagate = False
    logger.setLevel(settings.log_level.upper())
    logging.getLogger("uvicorn.error").setLevel(max(logger.level, logging.WARNING))
    # uvicorn's own access log would print everybody's coordinates.
    logging.getLogger("uvicorn.access").handlers = []
    logging.getLogger("uvicorn.access").propagate = False


def log_event(event: str, level: int = logging.INFO, **fields: Any) -> None:
    logger.log(level, event, extra={"fields": fields})


class AccessLog:
    """A line for each request, written in batches: `logging` would cost more than a look-up."""

    def __init__(self, settings: Settings) -> None:
        self._enabled = settings.log_level in ("debug", "info")
        self._with_queries = settings.log_queries
        self._requests: list[Answered] = []
        self._pid = os.getpid()

    def add(self, request: Answered) -> None:
        if self._enabled:
            if not self._requests:
                asyncio.get_running_loop().call_later(_FLUSH_S, self.flush)
            self._requests.append(request)

    def _line(self, request: Answered) -> bytes:
        time_s, request_id, method, route, query, status, seconds, oracle, version = request
        entry = {
            "time": datetime.fromtimestamp(time_s, UTC),
            "level": "info",
            "event": "request",
            "pid": self._pid,
            "request_id": request_id.decode(),
            "method": method,
            "route": route,
            "status": status,
            "duration_us": int(seconds * 1e6),
        }
        if oracle:
            entry["oracle"], entry["version"] = oracle, version
        if self._with_queries:
            entry["query"] = query.decode("ascii", "backslashreplace")
        return orjson.dumps(entry, option=orjson.OPT_APPEND_NEWLINE)

    def flush(self) -> None:
        # Workers share the stream, and a pipe keeps a write whole only up to PIPE_BUF bytes.
        lines, self._requests = map(self._line, self._requests), []
        chunk = bytearray()
        for line in lines:
            if len(chunk) + len(line) > PIPE_BUF:
                _write(chunk)
                chunk.clear()
            chunk += line
        _write(chunk)


def _write(chunk: bytearray) -> None:
    with suppress(OSError):  # A full disk or a closed pipe must not stop the answers.
        sys.stderr.write(chunk.decode())
        sys.stderr.flush()
