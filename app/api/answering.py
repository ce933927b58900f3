"""How a question is answered: one function admits it, parses it, runs it and makes the reply.

FastAPI reads a question's signature only to describe it. Its own parsing and its check of the reply
take many times longer than a look-up, so a question is called from here: as
`function(oracle, request_model, **path_parameters)`, and its result is written with orjson.
"""

import time
from collections.abc import Callable, Coroutine
from functools import lru_cache
from typing import Annotated, Any, get_type_hints

import orjson
from fastapi import Depends, FastAPI, Request, Response
from fastapi.routing import APIRoute
from starlette.types import Receive, Scope, Send

from app import VERSION
from app.api.keys import require_key
from app.api.parsing import ORACLE, Fields, QueryParser, read_body, read_json, validate
from app.api.problems import error_response
from app.api.requests import Model, NoQuery, Work
from app.runtime.current import CurrentOracle
from app.runtime.pool import Pool
from app.runtime.service import Service
from app.settings import Settings
from oracle import InvalidRequestError, Oracle, QueryError

VERSION_HEADER = b"x-oracle-version"
OWN_APP = "nearest_facility"  # Its key in the lifespan's state.
CHOSEN = "nearest.oracle"  # The key in a scope for the name and version of its oracle.

# On such a map even a route from end to end takes only milliseconds.
_SMALL_MAP_VERTICES = 100_000
_SMALL_BODY_BYTES = 512 * 1024  # Room for the largest fleet.
_Handler = Callable[[Request], Coroutine[Any, Any, Response]]
_Header = tuple[bytes, bytes]
_JSON = (b"content-type", b"application/json")


class UnknownOracleError(QueryError):
    """The server has no oracle of that name."""

    code = "unknown_oracle"


def _own_app(scope: Scope) -> tuple[FastAPI, Service]:
    """Find our app, also when another has included its router and so runs its lifespan."""
    try:
        return scope["app"], scope["app"].state["service"]
    except KeyError:
        app = scope["state"][OWN_APP]
        return app, app.state["service"]


def service_of(request: Request) -> Service:
    return _own_app(request.scope)[1]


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
    Then come the keys, `read`, `choose`, `parse` and `answer`, and `refuse` if one of them raises
    a QueryError. A subclass overrides those steps to speak another dialect.
    """

    takes_oracle = True  # Whether OpenAPI should offer `oracle=NAME`.

    def __init__(self, path: str, endpoint: Callable[..., Any], **options: Any) -> None:
        self.described = APIRoute(path, endpoint, **options)  # For OpenAPI. It is never called.
        options["name"] = endpoint.__name__
        super().__init__(path, self._endpoint, **options)
        models = get_type_hints(endpoint)
        self._function = endpoint
        self._query_parser = QueryParser(models.get("query", NoQuery))
        self._has_body = "body" in models
        self.model: type[Model] = models.get("body") or models.get("query", NoQuery)
        self._behind: tuple[FastAPI, list[Any], _Handler] | None = None
        # A router that includes this route makes an `app` of its own, with its dependencies.
        self._solving_app, self.app = self.app, self._app

    async def _app(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Spare FastAPI the solving of dependencies where there are none."""
        app, service = _own_app(scope)
        if self.dependant.dependencies or app.router.dependencies:
            await self._solving_app(scope, receive, send)
        else:
            response = await self._respond(service, scope, receive)
            await response(scope, receive, send)

    async def _endpoint(self, request: Request) -> Response:
        """Run what was added to our app since it was made, which FastAPI would pass over."""
        app, _ = _own_app(request.scope)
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
        try:
            require_key(service.settings.api_keys, scope["headers"])
            if self._has_body:
                sent = await read_body(scope, receive, service.settings.max_body_bytes)
                readers = service.searches if len(sent) <= _SMALL_BODY_BYTES else service.batches
                oracle, query = await readers.run(self._understand, service, scope, sent)
            else:
                oracle, query = self._understand(service, scope, b"")
            until_s = query.until_s()
            if pool := _pool_for(query.work(), service, oracle):
                body = await pool.run(self.answer, oracle, query, scope)
            else:
                body = self.answer(oracle, query, scope)
        except QueryError as error:
            response = self.refuse(error)
            if CHOSEN in scope:
                response.raw_headers.append((VERSION_HEADER, scope[CHOSEN][1].encode()))
            return response
        return _reply(body, scope[CHOSEN][1], until_s, scope, service.settings)

    def _understand(self, service: Service, scope: Scope, body: bytes) -> tuple[Oracle, Model]:
        fields = self.read(scope, body)
        current = self.choose(service, fields)
        oracle = current.oracle
        scope[CHOSEN] = current.name, oracle.info.version
        return oracle, self.parse(fields)

    def read(self, scope: Scope, body: bytes) -> Fields:
        """Return the request's fields, not yet validated."""
        fields = self._query_parser.split(scope["query_string"])
        if not self._has_body:
            return fields
        name = fields.pop(ORACLE, None)
        validate(fields, NoQuery)
        fields = read_json(body)
        if name is not None:
            if fields.get(ORACLE) not in (None, name):
                raise InvalidRequestError("the URL and the body name different oracles; give one")
            fields[ORACLE] = name
        return fields

    def choose(self, service: Service, fields: Fields) -> CurrentOracle:
        """Pick the oracle, and take what named it out of the fields."""
        name = fields.pop(ORACLE, None)
        if name is None:
            return service.current
        if not isinstance(name, str):
            raise InvalidRequestError("oracle must be a name, as GET /oracles lists them")
        if name not in service.oracles:
            known = ", ".join(service.oracles)
            raise UnknownOracleError(f"there is no oracle '{name[:60]}'; this server has {known}")
        return service.oracles[name]

    def parse(self, fields: Fields) -> Model:
        return validate(fields, self.model)

    def answer(self, oracle: Oracle, query: Model, scope: Scope) -> bytes:
        if not self.param_convertors:
            return orjson.dumps(self._function(oracle, query))
        own = {name: scope["path_params"][name] for name in self.param_convertors}
        return orjson.dumps(self._function(oracle, query, **own))

    def refuse(self, error: QueryError) -> Response:
        return error_response(error)


def _pool_for(work: Work, service: Service, oracle: Oracle) -> Pool | None:
    if work is Work.LOOKUP:
        return None
    if work is Work.ROUTE and oracle.info.counts["vertices"] <= _SMALL_MAP_VERTICES:
        return None
    return service.batches if work is Work.BATCH else service.searches


def _reply(
    body: bytes, version: str, until_s: float | None, scope: Scope, settings: Settings
) -> Response:
    left_s = settings.cache_s if until_s is None else until_s - time.time()
    if scope["method"] == "POST" or left_s < 0:
        headers = [(VERSION_HEADER, version.encode()), (b"cache-control", b"no-store")]
    else:
        cache_s = min(settings.cache_s, int(left_s))
        etag, caching = _caching(version, until_s, bool(settings.api_keys), cache_s)
        headers = list(caching)
        for name, value in scope["headers"]:
            if name == b"if-none-match" and (etag in value or (value == b"*" and not until_s)):
                return _Reply(304, b"", headers)
    headers += _JSON, (b"content-length", b"%d" % len(body))
    return _Reply(200, body, headers)


@lru_cache(maxsize=64)
def _caching(
    version: str, until_s: float | None, private: bool, cache_s: int
) -> tuple[bytes, tuple[_Header, ...]]:
    """Return the ETag and the headers. Only the oracle, this program or time change a reply."""
    period = "" if until_s is None else f"-{until_s:.0f}"
    etag = f'"{version}-{VERSION}{period}"'.encode()
    control = f"{'private' if private else 'public'}, max-age={cache_s}, must-revalidate".encode()
    return etag, ((VERSION_HEADER, version.encode()), (b"etag", etag), (b"cache-control", control))
