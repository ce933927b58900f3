"""Running the app under uvicorn, as `nearest serve` does."""

import signal
import socket
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import uvicorn

from app.main import assemble, create_worker_app
from app.runtime.logs import configure_logging, log_event
from app.runtime.service import Service
from app.settings import Settings, StartError
from app.uvicorn_private import BoundedProtocol, supervise
from oracle import Oracle

# uvicorn kills a worker that misses a ping, and one that is still importing answers none.
_WORKER_PING_S = 60


def run_server(settings: Settings, on_ready: Callable[[str, Oracle], None] | None = None) -> None:
    """Serve until told to stop. `on_ready` gets the base URL once connections are accepted."""
    configure_logging(settings)
    # After a clean shutdown uvicorn raises the signal again, for this handler.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    # Opening the file here refuses a bad one in one line, and compiles once for all workers.
    with _bind(settings) as listener, Service(settings).opened() as service:
        url = _url_of(listener)
        if settings.workers == 1:
            config = configure(assemble(service), settings)
        else:
            config = configure(partial(create_worker_app, settings), settings, factory=True)
        with _claiming(settings):
            listener.listen(config.backlog)
        log_event("listening", url=url, workers=settings.workers)
        if on_ready:
            on_ready(url, service.current.oracle)
        if settings.workers == 1:
            uvicorn.Server(config).run([listener])
        else:
            for current in service.oracles.values():
                current.release()
            if not supervise(config, listener):
                raise StartError("a worker could not start; the log above has the reason")


def configure(app: Any, settings: Settings, *, factory: bool = False) -> uvicorn.Config:
    return uvicorn.Config(
        app,
        factory=factory,
        workers=settings.workers,
        http=BoundedProtocol,
        lifespan="on",
        ws="none",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=settings.keep_alive_s,
        timeout_graceful_shutdown=settings.shutdown_s,
        timeout_worker_healthcheck=_WORKER_PING_S,
    )


def _bind(settings: Settings) -> socket.socket:
    """Claim the port without listening, so that a proxy is refused at once while we load."""
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        with _claiming(settings):
            listener.bind((settings.host, settings.port))
    except StartError:
        listener.close()
        raise
    return listener


@contextmanager
def _claiming(settings: Settings) -> Iterator[None]:
    """Two servers that start together can both bind a port, and then only one can listen."""
    try:
        yield
    except (OSError, TypeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise StartError(
            f"cannot listen on {settings.host} port {settings.port}: {reason}. "
            "Choose another --host or --port"
        ) from None


def _url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
