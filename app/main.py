"""The ASGI application: `NEAREST_ORACLE=FILE uvicorn app.main:app`, or `create_app(settings)`."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache
from typing import Any, cast

from fastapi import FastAPI
from fastapi.routing import iter_route_contexts
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp

from app import VERSION
from app.api import docs, probes, routes
from app.api.answering import OWN_APP, QuestionRoute
from app.api.gateway import Gateway
from app.api.problems import http_problem
from app.osrm import routes as osrm
from app.page.routes import add_page
from app.runtime.logs import configure_logging
from app.runtime.metrics import Endpoint
from app.runtime.service import Service
from app.settings import Settings, read_settings

__all__ = ["Settings", "create_app"]


def create_app(settings: Settings | None = None) -> FastAPI:
    """Make the app, by default from the environment. Its lifespan opens the oracles."""
    return assemble(Service(settings or read_settings()))


def create_worker_app(settings: Settings) -> FastAPI:
    """Make the app for a process that runs nothing else, and so has our log format."""
    configure_logging(settings)
    return create_app(settings)


class _App(FastAPI):
    def build_middleware_stack(self) -> ASGIApp:
        """Leave out FastAPI's outermost layers, unless they wrap someone else's middleware.

        They are for tracing, a limit on bodies and a last 500. Our app has the first switched off,
        and its Gateway and its routes see to the other two.
        """
        layer: Any = super().build_middleware_stack()
        ours: tuple[object, ...] = Gateway, CORSMiddleware
        is_ours = all(each.cls in ours for each in self.user_middleware)
        while is_ours and self.max_body_size is None and type(layer) not in ours:
            layer = layer.app
        return cast(ASGIApp, layer)


def assemble(service: Service) -> FastAPI:
    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[dict[str, FastAPI]]:
        async with service.running(_endpoints(app)):
            yield {OWN_APP: app}

    app: FastAPI = _App(
        title="nearest-facility",
        version=VERSION,
        description=docs.INTRODUCTION,
        lifespan=lifespan,
        exception_handlers={HTTPException: http_problem},
        openapi_url=None,
        redirect_slashes=False,
        # Merely asking whether it is configured takes as long as a look-up, on every request.
        telemetry={"tracing": False, "metrics": False, "logs": False},
    )
    app.state.service = service
    # An included router would be matched twice for each request. The commonest routes come first.
    app.router.routes += routes.router.routes + osrm.router.routes
    app.include_router(probes.router)
    docs.add_docs(app)
    add_page(app, service.settings)

    paths = frozenset(path for _, path in _endpoints(app))
    app.add_middleware(Gateway, service=service, router=app.router, paths=paths)
    if service.settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=service.settings.cors_origins,
            allow_methods=["GET", "HEAD", "POST"],
            allow_headers=["Authorization", "If-None-Match", "X-API-Key", "X-Request-ID"],
            expose_headers=["ETag", "Retry-After", "X-Oracle-Version", "X-Request-ID"],
        )
    return app


def _endpoints(app: FastAPI) -> list[Endpoint]:
    """List the routes of the API, as against the pages and their files."""
    return [
        (method, route.path_format)
        for route in iter_route_contexts(app.routes)
        if isinstance(route.route, QuestionRoute) or getattr(route, "include_in_schema", False)
        for method in route.methods or ()
        if route.path_format
    ]


@cache
def __getattr__(name: str) -> FastAPI:
    # `app` is made on first use, so that importing this module does not read the environment.
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return create_worker_app(read_settings())
