"""How a question is answered: one handler admits it, parses it, runs it and writes the reply.

FastAPI's own parsing and its check of the reply take many times longer than a look-up. So FastAPI
routes a question, runs any dependencies and describes it; `QuestionRoute.respond` does the rest.
"""

import hashlib
import hmac
import inspect
import math
import time
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from copy import copy
from functools import lru_cache, partial, wraps
from typing import Annotated, Any, get_args

import orjson
from fastapi import FastAPI, Query, Request, Response
from fastapi.routing import APIRoute
from pydantic import SecretStr
from starlette.types import Receive, Scope, Send

from app import VERSION
from app.api.parsing import ORACLE, Fields, QueryParser, read_body, read_json
from app.api.problems import error_response
from app.api.requests import Model, NoQuery, Work
from app.runtime.current import CurrentOracle
from app.runtime.service import Service, TimeLimitError
from oracle import InvalidRequestError, Oracle, QueryError
from oracle._for_app import StoppedError, Stopper

VERSION_HEADER = b"x-oracle-version"
OWN_APP = "nearest_facility"  # Its key in the lifespan's state.
CHOSEN = "nearest.oracle"  # The key in a scope for the name and version of its oracle.

# On such a map even a route from end to end takes only milliseconds.
_SMALL_MAP_VERTICES = 100_000
_SMALL_BODY_BYTES = 512 * 1024  # Room for the largest fleet.
_SEARCH_CPU_S = 0.25
_DEADLINE = "nearest.deadline"
_LOOKUP = Work.LOOKUP
_Header = tuple[bytes, bytes]
_JSON = (b"content-type", b"application/json")


class UnauthorizedError(QueryError):
    """The request has no valid key."""

    code = "unauthorized"


def require_key(keys: tuple[SecretStr, ...], headers: Iterable[tuple[bytes, bytes]]) -> None:
    """Let the request pass if it has one of the keys, or if there are none."""
    if not keys:
        return
    offered = _offered_key(headers)
    if offered is None:
        raise UnauthorizedError("send an API key in X-API-Key, or as Authorization: Bearer KEY")
    # Digests have one length and every key is tried, so the time taken gives nothing away.
    digest = _digest(offered)
    matches = [hmac.compare_digest(digest, _digest(k.get_secret_value().encode())) for k in keys]
    if not any(matches):
        raise UnauthorizedError("this API key is not one of the server's")


def _digest(key: bytes) -> bytes:
    return hashlib.sha256(key).digest()


def _offered_key(headers: Iterable[tuple[bytes, bytes]]) -> bytes | None:
    bearer = None
    for name, value in headers:
        if name == b"x-api-key":
            return value
        if name == b"authorization" and value[:7].lower() == b"bearer ":
            bearer = value[7:].strip()
    return bearer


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


class _Reply(Response):
    """A response whose headers are already bytes."""

    background = None

    def __init__(self, status: int, body: bytes, headers: list[_Header]) -> None:
        self.status_code, self.body, self.raw_headers = status, body, headers


def _as_described(function: Callable[..., Any], model: type[Model]) -> Callable[..., Any]:
    """Return a stand-in for a question's function, from whose signature FastAPI writes OpenAPI."""
    stand_in, signature = wraps(function)(lambda: None), inspect.signature(function)
    _, fields, *in_path = signature.parameters.values()
    fields = fields.replace(annotation=model if model.is_body else Annotated[model, Query()])
    vars(stand_in)["__signature__"] = signature.replace(parameters=[fields, *in_path])
    return stand_in


class QuestionRoute(APIRoute):
    """Serves `function(oracle, fields: Annotated[Fields, MODEL], *path_parameters)`.

    Dependencies that others add, such as their own authentication, run before the question.
    Then come the keys, `read`, `choose`, `parse` and the function, and `refuse` if one of them
    raises a QueryError. A subclass overrides those steps to speak another dialect.
    """

    takes_oracle = True  # Whether OpenAPI should offer `oracle=NAME`.

    def __init__(self, path: str, endpoint: Callable[..., Any], **options: Any) -> None:
        subject, fields, *_ = inspect.signature(endpoint).parameters.values()
        self.model: type[Model] = (get_args(fields.annotation) or [fields.annotation])[-1]
        self.described = APIRoute(path, _as_described(endpoint, self.model), **options)
        options["name"] = endpoint.__name__
        super().__init__(path, self.respond, **options)
        # A function that tells of all the oracles is given the service in place of one.
        self._function, self._takes_service = endpoint, subject.annotation is Service
        self.takes_oracle &= not self._takes_service
        # A pydantic class is slow to give its attributes, so the route keeps the ones it uses.
        self._has_body = self.model.is_body
        self._check, self._work = self.model.read, self.model.work
        self._query_parser = QueryParser(NoQuery if self._has_body else self.model)
        self._guard: tuple[FastAPI, list[Any], Callable[[Request], Awaitable[Any]]] | None = None
        # A router that includes this route makes an `app` of its own, with its dependencies.
        self._solving_app, self.app = self.app, self._app

    async def _app(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Spare FastAPI the solving of dependencies where there are none."""
        if self.dependant.dependencies or _own_app(scope)[0].router.dependencies:
            await self._solving_app(scope, receive, send)
        else:
            await (await self.respond(Request(scope, receive)))(scope, receive, send)

    async def _run_late_dependencies(self, app: FastAPI, request: Request) -> None:
        """Run what was added to our app after its routes were, which FastAPI would pass over."""
        added = app.router.dependencies
        if self._guard is None or self._guard[:2] != (app, added):
            route = APIRoute(
                self.path, _pass, dependencies=added, dependency_overrides_provider=app
            )
            self._guard = app, [*added], route.get_route_handler()
        await self._guard[2](request)

    async def respond(self, request: Request) -> Response:
        scope = request.scope
        app, service = _own_app(scope)
        if app.router.dependencies:
            await self._run_late_dependencies(app, request)
        try:
            if service.api_keys:
                require_key(service.api_keys, scope["headers"])
            if self._has_body:
                sent = await read_body(request, service.settings.max_body_bytes)
                work = Work.SEARCH if len(sent) <= _SMALL_BODY_BYTES else Work.BATCH
                job = partial(self._understand, service, scope, sent)
                oracle, fields, work = await _in_pool(job, work, service, request)
            else:
                oracle, fields, work = self._understand(service, scope, b"")
            until_s, subject = (
                self.model.until_s(fields),
                service if self._takes_service else oracle,
            )
            if work is _LOOKUP or _is_short_route(work, oracle):
                body = self._answer(subject, fields, scope)
            else:
                # The function takes its fields apart, and a job may have to start again.
                body = await _in_pool(
                    lambda: self._answer(subject, copy(fields), scope), work, service, request
                )
        except QueryError as error:
            response = self.refuse(error)
            if CHOSEN in scope:
                response.raw_headers.append((VERSION_HEADER, scope[CHOSEN][1].encode()))
            return response
        return _reply(body, until_s, scope, service)

    def _understand(self, service: Service, scope: Scope, body: bytes) -> tuple[Oracle, Any, Work]:
        fields = self.read(scope, body)
        current = self.choose(service, fields)
        oracle = current.oracle
        scope[CHOSEN] = current.name, oracle.info.version
        checked, work = self.parse(fields)
        return oracle, checked, work

    def _answer(self, subject: Oracle | Service, fields: Any, scope: Scope) -> bytes:
        if not self.param_convertors:
            return orjson.dumps(self._function(subject, fields))
        in_path = map(scope["path_params"].get, self.param_convertors)
        return orjson.dumps(self._function(subject, fields, *in_path))

    def read(self, scope: Scope, body: bytes) -> Fields:
        """Return the request's fields, not yet validated."""
        fields = self._query_parser.split(scope["query_string"])
        if not self._has_body:
            return fields
        name = fields.pop(ORACLE, None)
        NoQuery.read(fields)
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

    def parse(self, fields: Fields) -> tuple[Any, Work]:
        """Return what the function is given, and where it should run."""
        checked = self._check(fields)
        return checked, self._work(checked)

    def refuse(self, error: QueryError) -> Response:
        return error_response(error)


async def _pass() -> None:
    """Stand in for a question, once its dependencies have let it pass."""


def _is_short_route(work: Work, oracle: Oracle) -> bool:
    return work is Work.ROUTE and oracle.info.counts["vertices"] <= _SMALL_MAP_VERTICES


async def _in_pool(job: Callable[[], Any], work: Work, service: Service, request: Request) -> Any:
    """Run a job in a thread, until it ends, its client leaves or its time is up.

    A search that turns out to be long starts again as a batch, so that it holds up no short ones.
    """
    limit_s = service.settings.request_s
    deadline = request.scope.setdefault(_DEADLINE, time.monotonic() + limit_s)

    async def watch() -> None:
        if time.monotonic() > deadline or await request.is_disconnected():
            raise TimeLimitError(
                f"the request passed this server's limit of {limit_s:g} s; ask for less at a time"
            )

    if work is Work.CACHED:
        with suppress(StoppedError):
            return Stopper(cpu_s=0).run(job)
    if work is not Work.BATCH:
        with suppress(StoppedError):
            return await service.searches.run(job, watch, _SEARCH_CPU_S)
    return await service.batches.run(job, watch)


def _reply(body: bytes, until_s: float | None, scope: Scope, service: Service) -> Response:
    version, cache_s = scope[CHOSEN][1], service.cache_s
    if until_s is not None:
        cache_s = min(cache_s, math.floor(until_s - time.time()))
    headers: tuple[_Header, ...]
    if scope["method"] == "POST" or cache_s < 0:
        headers = (VERSION_HEADER, version.encode()), (b"cache-control", b"no-store")
    else:
        etag, headers = _caching(version, until_s, bool(service.api_keys), cache_s)
        for name, value in scope["headers"]:
            if name == b"if-none-match" and (etag in value or (value == b"*" and not until_s)):
                return _Reply(304, b"", [*headers])
    return _Reply(200, body, [*headers, _JSON, (b"content-length", b"%d" % len(body))])


@lru_cache(maxsize=64)
def _caching(
    version: str, until_s: float | None, private: bool, cache_s: int
) -> tuple[bytes, tuple[_Header, ...]]:
    """Return the ETag and the headers. Only the oracle, this program or time change a reply."""
    period = "" if until_s is None else f"-{until_s:.0f}"
    etag = f'"{version}-{VERSION}{period}"'.encode()
    control = f"{'private' if private else 'public'}, max-age={cache_s}, must-revalidate".encode()
    return etag, ((VERSION_HEADER, version.encode()), (b"etag", etag), (b"cache-control", control))
