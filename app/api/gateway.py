"""The one middleware: request ids, common headers, metrics, the access log and a short cut."""

import re
from random import getrandbits
from time import perf_counter

from fastapi import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.lean import VERSION_HEADER, LeanRoute
from app.api.problems import internal_error_response
from app.api.routes import router
from app.runtime.logs import logger
from app.runtime.metrics import OTHER, ROUTES
from app.runtime.service import Service

AT_ONCE = "answer_at_once"  # Its key in the lifespan's state.

Headers = list[tuple[bytes, bytes]]

_is_usable_id = re.compile(rb"[\w.:=+/-]{1,128}").fullmatch


class Gateway:
    def __init__(self, app: ASGIApp, service: Service) -> None:
        self._app = app
        self._service = service
        # The router would reach the same routes, but by trying each pattern in turn.
        self._short_cuts = {
            (method, route.path): route
            for route in router.routes
            if isinstance(route, LeanRoute) and not route.param_convertors
            for method in route.methods or ()
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            # CORS is a middleware around this one, which no request may then skip.
            if scope["type"] == "lifespan" and not self._service.settings.cors_origins:
                scope.get("state", {})[AT_ONCE] = self.answer_at_once
            await self._app(scope, receive, send)
            return
        started = perf_counter()
        service = self._service
        request_id = _request_id(scope)
        method = scope["method"]
        if method == "HEAD":
            scope = {**scope, "method": "GET"}  # The server leaves the body out.
        path = scope["path"].removeprefix(scope.get("root_path", ""))
        route = self._short_cuts.get((scope["method"], path))
        status = 0

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if not status:
                status = message["status"]
                headers = list(message.get("headers", ()))
                if status == 405:
                    headers = self._with_allow(headers, path)
                message["headers"] = self._complete(headers, request_id)
            await send(message)

        try:
            if route is None:
                await self._app(scope, receive, send_with_headers)
            else:
                response = await route.respond(service, scope, receive)
                await response(scope, receive, send_with_headers)
        except Exception:
            logger.exception(
                "internal_error", extra={"fields": {"request_id": request_id.decode()}}
            )
            if status:
                raise
            await internal_error_response()(scope, receive, send_with_headers)
        finally:
            if status:
                self._record(scope, route, method, request_id, status, perf_counter() - started)

    def answer_at_once(self, scope: Scope) -> Response | None:
        """Answer a GET without ASGI, for protocol.py, or return None to have it sent as usual."""
        started = perf_counter()
        route = self._short_cuts.get(("GET", scope["path"]))
        if route is None or self._service.draining:
            return None
        try:
            response = route.respond_at_once(self._service, scope)
        except Exception:
            return None  # It fails again on the usual path, which logs it and answers 500.
        if response is not None:
            request_id, status = _request_id(scope), response.status_code
            self._complete(response.raw_headers, request_id)
            self._record(scope, route, "GET", request_id, status, perf_counter() - started)
        return response

    def _with_allow(self, headers: Headers, path: str) -> Headers:
        """Name all of a path's methods, where the router names those of its first route."""
        allow = b"GET, HEAD, POST" if ("POST", path) in self._short_cuts else b"GET, HEAD"
        return list((dict(headers) | {b"allow": allow}).items())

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
        self,
        scope: Scope,
        route: LeanRoute | None,
        method: str,
        request_id: bytes,
        status: int,
        seconds: float,
    ) -> None:
        # Only patterns are recorded, never a caller's own path, which keeps the label set bounded.
        pattern = getattr(route or scope.get("route"), "path_format", OTHER)
        name = f"{scope['method']} {pattern}"
        self._service.metrics.count_request(name if name in ROUTES else OTHER, status, seconds)
        self._service.access_log.add(
            request_id, method, pattern, scope["query_string"], status, seconds
        )


def _request_id(scope: Scope) -> bytes:
    for name, value in scope["headers"]:
        if name == b"x-request-id" and _is_usable_id(value):
            return bytes(value)
    return b"%032x" % getrandbits(128)
