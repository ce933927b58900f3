"""How a question is answered: one function admits it, parses it, runs it and makes the reply.

FastAPI reads a question's signature only to describe it. Its own parsing and its check of the reply
take many times longer than a look-up, so a question is called from here: as
`function(oracle, request_model, **path_parameters)`, and its result is written with orjson.
"""

from collections.abc import Callable, Coroutine
from functools import lru_cache
from typing import Annotated, Any, get_type_hints

import orjson
from fastapi import Depends, FastAPI, Request, Response
from fastapi.routing import APIRoute
from starlette.types import Receive, Scope, Send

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
OWN_APP = "nearest_facility"  # Its key in the lifespan's state.

# On such a map even a route from end to end takes only milliseconds.
_SMALL_MAP_VERTICES = 100_000
_SMALL_BODY_BYTES = 512 * 1024  # Room for the largest fleet.
_Handler = Callable[[Request], Coroutine[Any, Any, Response]]
_Header = tuple[bytes, bytes]
_JSON = (b"content-type", b"application/json")


def _own_app(scope: Scope) -> FastAPI:
    """Find our app, also when another has included its router and so runs its lifespan."""
    app: FastAPI = scope["app"]
    return app if hasattr(app.state, "service") else scope["state"][OWN_APP]


def service_of(request: Request) -> Service:
    service: Service = _own_app(request.scope).state.service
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


class QuestionRoute(APIRoute):
    """The function's second parameter is its model, named `query` or `body`.

    Dependencies that others add, such as their own authentication, run before the question.
    """

    def __init__(self, path: str, endpoint: Callable[..., Any], **options: Any) -> None:
        self.described = APIRoute(path, endpoint, **options)  # For OpenAPI. It is never called.
        options["name"] = endpoint.__name__
        super().__init__(path, self._endpoint, **options)
        models = get_type_hints(endpoint)
        self._function = endpoint
        self._query_parser: QueryParser[Model] = QueryParser(models.get("query", NoQuery))
        self._body_model: type[Model] | None = models.get("body")
        self._behind: tuple[FastAPI, list[Any], _Handler] | None = None
        # A router that includes this route makes an `app` of its own, with its dependencies.
        self._solving_app, self.app = self.app, self._app

    async def _app(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Spare FastAPI the solving of dependencies where there are none."""
        app = _own_app(scope)
        if self.dependant.dependencies or app.router.dependencies:
            await self._solving_app(scope, receive, send)
        else:
            response = await self._respond(app.state.service, scope, receive)
            await response(scope, receive, send)

    async def _endpoint(self, request: Request) -> Response:
        """Run what was added to our app since it was made, which FastAPI would pass over."""
        app = _own_app(request.scope)
        if not (added := app.router.dependencies):
            return await self._last_step(request)
        if self._behind is None or self._behind[:2] != (app, added):
            route = APIRoute(
                self.path, self._last_step, dependencies=added, dependency_overrides_provider=app
            )
            self._behind = app, [*added], route.get_route_handler()
        return await self._behind[2](request)

    async def _last_step(self, request: Request) -> Response:
        return await self._respond(service_of(request), request.scope, request.receive)

    async def _respond(self, service: Service, scope: Scope, receive: Receive) -> Response:
        oracle = service.current.oracle
        try:
            require_key(service.settings.api_keys, scope["headers"])
            query = self._query_parser.parse(scope["query_string"])
            if self._body_model is not None:
                query = await _read_model(service, scope, receive, self._body_model)
            if pool := _pool_for(query.work(), service, oracle):
                body = await pool.run(self._answer, oracle, query, scope)
            else:
                body = self._answer(oracle, query, scope)
        except QueryError as error:
            return _refusal(error, oracle)
        return _reply(body, oracle, scope, service.settings)

    def _answer(self, oracle: Oracle, query: Model, scope: Scope) -> bytes:
        own = {name: scope["path_params"][name] for name in self.param_convertors}
        return orjson.dumps(self._function(oracle, query, **own))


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
