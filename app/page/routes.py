"""The map page and the desk page, their files, and the example that they open on."""

from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Annotated

from fastapi import APIRouter, FastAPI, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from fastapi.staticfiles import StaticFiles
from starlette.types import Scope

from app.api.answering import QuestionRoute
from app.api.parsing import Fields
from app.api.requests import Model, Work
from app.examples import Example, find_opening
from app.settings import Settings, tile_source
from oracle import Oracle

_HERE = Path(__file__).parent
_POLICY = (
    "default-src 'none'; script-src 'self'; worker-src 'self'; style-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "img-src 'self' data:"
)
# Without this, a browser could mix modules from before and after an upgrade.
_REVALIDATE = {"cache-control": "no-cache"}

_router = APIRouter(route_class=QuestionRoute, include_in_schema=False)


class _ExampleQuery(Model):
    usual_work = Work.SEARCH


@_router.get("/page/example")
def example(oracle: Oracle, fields: Annotated[Fields, _ExampleQuery]) -> Example:
    return find_opening(oracle)


class _Files(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        # A worker obeys the policy that came with its own script, and not the page's.
        response.headers.update({"content-security-policy": _POLICY, **_REVALIDATE})
        if path.endswith(".js"):
            # Some systems' tables say text/plain, which a browser will not run as a module.
            response.headers["content-type"] = "text/javascript; charset=utf-8"
        return response


def add_page(app: FastAPI, settings: Settings) -> None:
    tiles = {
        "tile_url": escape(settings.tile_url or ""),
        "tile_credit": escape(settings.tile_credit),
    }
    map_html, desk_html = (
        Template((_HERE / name).read_text(encoding="utf-8")).substitute(tiles)
        for name in ("index.html", "desk.html")
    )
    policy = f"{_POLICY} {tile_source(settings.tile_url)}".strip()
    headers = {"content-security-policy": policy, **_REVALIDATE}

    @app.api_route("/", methods=["GET", "HEAD"], include_in_schema=False)
    async def page() -> Response:
        return HTMLResponse(map_html, headers=headers)

    @app.api_route("/desk", methods=["GET", "HEAD"], include_in_schema=False)
    async def desk() -> Response:
        return HTMLResponse(desk_html, headers=headers)

    # The page's URLs are relative, so they would not resolve under /desk/.
    @app.api_route("/desk/", methods=["GET", "HEAD"], include_in_schema=False)
    async def desk_with_slash() -> Response:
        return RedirectResponse("../desk")

    app.include_router(_router)
    app.mount("/page/static", _Files(directory=_HERE / "static"))
    app.mount("/page/leaflet", _Files(directory=str(files("xstatic.pkg.leaflet") / "data")))
