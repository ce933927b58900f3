"""A FastAPI route that skips FastAPI's work for each request.

FastAPI reads a function's signature to describe it, as usual. But solving dependencies and
validating the reply take many times longer than a look-up, so this class calls the function
itself: as `function(oracle, request_model, **path_parameters)`, writing the result with orjson.
"""

from collections.abc import Callable, Coroutine
from functools import cached_property, lru_cache
from typing import Annotated, Any, get_type_hints

import orjson
from fastapi import Depends, Request, Response
from fastapi.routing import APIRoute
from starlette.types import Receive, Scope

from app import VERSION
from app.api.keys import require_key
from app.api.parsing import QueryParser, parse_body, read_body
from app.api.problems import error_response
from app.api.requests import Model, NoQuery, Work
from app.runtime.pool import Pool
from app.runtime.service import Service
from app.settings import Settings
from oracle import Oracle, QueryError

VERSION_HEADER = b"x-oracle-version"

# On such a map even a route from end to end takes only milliseconds.
_SMALL_MAP_VERTICES = 100_000
_SMALL_BODY_BYTES = 512 * 1024  # Room for the largest fleet.
_Header = tuple[bytes, bytes]
_JSON = (b"content-type", b"application/json")


def service_of(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


def _current_oracle(request: Request) -> Oracle:
    return service_of(request).current.oracle


Served = Annotated[Oracle, Depends(_current_oracle)]


class _Reply(Response):
    """A response whose headers are already bytes."""

    def __init__(self, status: int, body: bytes, headers: list[tuple[bytes, bytes]]) -> None:
        self.status_code = status
        self.body = body
        self.raw_headers = headers
        self.background = None


class LeanRoute(APIRoute):
    """The function's second parameter is its model, named `query` or `body`."""

    @cached_property
    def _query_parser(self) -> QueryParser[Model]:
        return QueryParser(get_type_hints(self.endpoint).get("query", NoQuery))

    @cached_property
    def _body_model(self) -> type[Model] | None:
        return get_type_hints(self.endpoint).get("body")

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        async def handle(request: Request) -> Response:
            return await self.respond(service_of(request), request.scope, request.receive)

        return handle

    async def respond(self, service: Service, scope: Scope, receive: Receive) -> Response:
        oracle = service.current.oracle
        try:
            query = self._admit(service, scope)
            if self._body_model is not None:
                query = await _read_model(service, scope, receive, self._body_model)
            if pool := _pool_for(query.work(), service, oracle):
                body = await pool.run(self._answer, oracle, query, scope)
            else:
                body = self._answer(oracle, query, scope)
        except QueryError as error:
            return _refusal(error, oracle)
        return _reply(body, oracle, scope, service.settings)

    def respond_at_once(self, service: Service, scope: Scope) -> Response | None:
        """Do as `respond` does for a GET, or return None if that would mean waiting."""
        oracle = service.current.oracle
        try:
            query = self._admit(service, scope)
            if _pool_for(query.work(), service, oracle):
                return None
            return _reply(self._answer(oracle, query, scope), oracle, scope, service.settings)
        except QueryError as error:
            return _refusal(error, oracle)

    def _admit(self, service: Service, scope: Scope) -> Model:
        require_key(service.settings.api_keys, scope["headers"])
        return self._query_parser.parse(scope["query_string"])

    def _answer(self, oracle: Oracle, query: Model, scope: Scope) -> bytes:
        return orjson.dumps(self.endpoint(oracle, query, **scope.get("path_params", {})))


async def _read_model(
    service: Service, scope: Scope, receive: Receive, model: type[Model]
) -> Model:
    sent = await read_body(scope, receive, service.settings.max_body_bytes)
    pool = service.searches if len(sent) <= _SMALL_BODY_BYTES else service.batches
    return await pool.run(parse_body, sent, model)


def _pool_for(work: Work, service: Service, oracle: Oracle) -> Pool | None:
    if work is Work.LOOKUP:
        return None
    if work is Work.ROUTE and oracle.info.counts["vertices"] <= _SMALL_MAP_VERTICES:
        return None
    return service.batches if work is Work.BATCH else service.searches


def _refusal(error: QueryError, oracle: Oracle) -> Response:
    response = error_response(error)
    response.raw_headers.append((VERSION_HEADER, oracle.info.version.encode()))
    return response


def _reply(body: bytes, oracle: Oracle, scope: Scope, settings: Settings) -> Response:
    version = oracle.info.version
    if scope["method"] == "POST":
        headers = [(VERSION_HEADER, version.encode()), (b"cache-control", b"no-store")]
    else:
        etag, caching = _caching(version, bool(settings.api_keys), settings.cache_s)
        headers = list(caching)
        for name, value in scope["headers"]:
            if name == b"if-none-match" and (etag in value or value == b"*"):
                return _Reply(304, b"", headers)
    headers += _JSON, (b"content-length", b"%d" % len(body))
    return _Reply(200, body, headers)


@lru_cache(maxsize=8)
def _caching(version: str, private: bool, cache_s: int) -> tuple[bytes, tuple[_Header, ...]]:
    """Return the ETag and the headers. A reply changes only with the oracle or this program."""
    etag = f'"{version}-{VERSION}"'.encode()
    control = f"{'private' if private else 'public'}, max-age={cache_s}, must-revalidate".encode()
    return etag, ((VERSION_HEADER, version.encode()), (b"etag", etag), (b"cache-control", control))
