"""The one middleware: request ids, common headers, metrics and the access log."""

import re
from collections.abc import Awaitable
from random import getrandbits
from time import perf_counter, time

from fastapi.routing import APIRouter, iter_route_contexts
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.answering import CHOSEN, VERSION_HEADER, QuestionRoute
from app.api.problems import internal_error_response
from app.runtime.logs import logger
from app.runtime.metrics import NO_ORACLE, OTHER
from app.runtime.service import Service

Headers = list[tuple[bytes, bytes]]

_is_usable_id = re.compile(rb"[\w.:=+/-]{1,128}").fullmatch


class Gateway:
    def __init__(
        self, app: ASGIApp, service: Service, router: APIRouter, paths: frozenset[str]
    ) -> None:
        self._app, self._service, self._router, self._paths = app, service, router, paths
        questions = (each for each in router.routes if isinstance(each, QuestionRoute))
        self._questions = {(verb, each.path) for each in questions for verb in each.methods or ()}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started = perf_counter()
        request_id = _request_id(scope)
        method = scope["method"]
        if method == "HEAD":
            scope = {**scope, "method": "GET"}  # The server leaves the body out.
        if scope["path"][-1:] == "/":
            scope = self._without_slash(scope)
        status = 0

        def send_with_headers(message: Message) -> "Awaitable[None]":
            nonlocal status
            if not status:
                status = message["status"]
                headers = list(message.get("headers", ()))
                if status == 405:
                    headers = _with_allow(headers, scope)
                message["headers"] = self._complete(headers, request_id)
            return send(message)

        # FastAPI's layers between here and its router handle HTTPException and clean up after
        # dependencies. A question needs neither, unless it has been given dependencies.
        is_bare = (method, scope["path"]) in self._questions and not self._router.dependencies
        try:
            await (self._router if is_bare else self._app)(scope, receive, send_with_headers)
        except Exception:
            logger.exception(
                "internal_error", extra={"fields": {"request_id": request_id.decode()}}
            )
            if status:
                raise
            await internal_error_response()(scope, receive, send_with_headers)
        finally:
            if status:
                self._record(scope, method, request_id, status, perf_counter() - started)

    def _without_slash(self, scope: Scope) -> Scope:
        """Take `/nearest/` for `/nearest`. A redirect would lose a POST's body in many clients."""
        path = scope["path"].rstrip("/")
        known = path.removeprefix(scope.get("root_path", "")) in self._paths
        return {**scope, "path": path} if known else scope

    def _complete(self, headers: Headers, request_id: bytes) -> Headers:
        # An answer names the oracle that gave it, which may have been replaced since.
        if VERSION_HEADER not in dict(headers):
            headers.append((VERSION_HEADER, self._service.current.oracle.info.version.encode()))
        headers += (b"x-request-id", request_id), (b"x-content-type-options", b"nosniff")
        if self._service.draining:
            # Connections end between requests now, and not in the middle of one later.
            headers.append((b"connection", b"close"))
        return headers

    def _record(
        self, scope: Scope, method: str, request_id: bytes, status: int, seconds: float
    ) -> None:
        # Only patterns are recorded, never a caller's own path, which keeps the label set bounded.
        pattern = getattr(scope.get("route"), "path_format", OTHER)
        service = self._service
        name, version = NO_ORACLE, ""
        if len(service.oracles) > 1 and CHOSEN in scope:
            name, version = scope[CHOSEN]
        service.metrics.count_request(scope["method"], pattern, name, status, seconds)
        query = scope["query_string"]
        entry = time(), request_id, method, pattern, query, status, seconds, name, version
        service.access_log.add(entry)


def _with_allow(headers: Headers, scope: Scope) -> Headers:
    """Name all of a path's methods, where the router names those of its first route."""
    path = getattr(scope.get("route"), "path", None)
    routes = (route for route in iter_route_contexts(scope["app"].routes) if route.path == path)
    methods = {method for route in routes for method in route.methods or ()} or {"GET"}
    allow = ", ".join(sorted(methods | {"HEAD"} if "GET" in methods else methods))
    return list((dict(headers) | {b"allow": allow.encode()}).items())


def _request_id(scope: Scope) -> bytes:
    for name, value in scope["headers"]:
        if name == b"x-request-id" and _is_usable_id(value):
            return bytes(value)
    return b"%032x" % getrandbits(128)
