"""/docs and /openapi.json, with examples that work on the map being served."""

import base64
import hashlib
import re
from contextlib import suppress
from copy import deepcopy
from functools import cache
from importlib.resources import files
from typing import Any

import orjson
from fastapi import FastAPI, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.openapi.utils import get_openapi
from fastapi.staticfiles import StaticFiles

from app.api.answering import QuestionRoute, UnauthorizedError, require_key, service_of
from app.api.parsing import ORACLE
from app.api.replies import put_fuller_variants_first
from app.examples import Example, find_example
from oracle import Oracle

INTRODUCTION = """\
Which facility is nearest by road, and what is the route?

Every cost lies between the true cost and (1 + `epsilon`) times it, and every route can be driven.
A point is `lat` and `lon`, `address` or `node`. Errors are `application/problem+json`, with a
stable `code`.
"""

_OPEN_PATHS = ("/healthz", "/readyz")
_ORACLE_HELP = "Which oracle answers, by its name in `/oracles`. The first by default."
_KEY_SCHEMES = {
    "key": {"type": "apiKey", "in": "header", "name": "X-API-Key"},
    "bearer": {"type": "http", "scheme": "bearer"},
}


def add_docs(app: FastAPI) -> None:
    examples: dict[str, Example] = {}

    @cache
    def describe() -> dict[str, Any]:
        routes = [getattr(route, "described", route) for route in app.routes]
        description = get_openapi(
            title=app.title, version=app.version, description=app.description, routes=routes
        )
        for route in app.routes:
            if isinstance(route, QuestionRoute) and route.takes_oracle and route.include_in_schema:
                _offer_oracles(description, route)
        put_fuller_variants_first(description["components"]["schemas"])
        return description

    app.openapi = describe  # type: ignore[method-assign]

    def example_of(oracle: Oracle) -> Example:
        example = examples.get(oracle.info.version) or find_example(oracle)
        examples.clear()
        examples[oracle.info.version] = example
        return example

    @app.get("/openapi.json", include_in_schema=False)
    def openapi(request: Request) -> Response:
        service = service_of(request)
        description = _describe(app, with_keys=bool(service.settings.api_keys))
        # The examples tell where a facility is, which keys may be there to keep private.
        with suppress(UnauthorizedError):
            require_key(service.settings.api_keys, request.scope["headers"])
            _add_examples(description["paths"], example_of(service.current.oracle))
        if root := request.scope.get("root_path"):
            description["servers"] = [{"url": root}]
        headers = {"cache-control": "private, no-cache"}
        return Response(orjson.dumps(description), headers=headers, media_type="application/json")

    app.get("/docs", include_in_schema=False)(_swagger_page)
    app.mount("/docs/static", StaticFiles(directory=str(files("fastapi_offline") / "static")))


async def _swagger_page() -> Response:
    page = get_swagger_ui_html(
        openapi_url="openapi.json",
        title="nearest-facility API",
        swagger_js_url="docs/static/swagger-ui-bundle.js",
        swagger_css_url="docs/static/swagger-ui.css",
        swagger_favicon_url="docs/static/favicon.png",
        swagger_ui_parameters={"tryItOutEnabled": True, "validatorUrl": None},
    )
    scripts = re.findall(rb"<script>(.*?)</script>", bytes(page.body), re.DOTALL)
    hashes = (base64.b64encode(hashlib.sha256(script).digest()).decode() for script in scripts)
    allowed = " ".join(f"'sha256-{digest}'" for digest in hashes)
    page.headers["content-security-policy"] = (
        f"default-src 'self'; script-src 'self' {allowed}; img-src 'self' data:; "
        "style-src 'self' 'unsafe-inline'; base-uri 'none'; frame-ancestors 'none'"
    )
    return page


def _offer_oracles(description: dict[str, Any], route: QuestionRoute) -> None:
    """Describe `oracle`, which no request model has."""
    operation = description["paths"][route.path_format][min(route.methods or ()).lower()]
    parameter = {"name": ORACLE, "in": "query", "required": False, "description": _ORACLE_HELP}
    operation.setdefault("parameters", []).append(parameter | {"schema": {"type": "string"}})
    if "requestBody" in operation:
        fields = description["components"]["schemas"][route.model.__name__]["properties"]
        fields[ORACLE] = {"type": "string", "description": _ORACLE_HELP}


def _describe(app: FastAPI, *, with_keys: bool) -> dict[str, Any]:
    description = deepcopy(app.openapi())
    for schema in description["components"]["schemas"].values():
        for field in schema.get("properties", {}).values():
            _tuple_as_list(field)
    if with_keys:
        description["components"]["securitySchemes"] = _KEY_SCHEMES
    for path, operations in description["paths"].items():
        for operation in operations.values():
            if with_keys and path not in _OPEN_PATHS:
                operation["security"] = [{name: []} for name in _KEY_SCHEMES]
            for parameter in operation.get("parameters", ()):
                _drop_null(parameter["schema"])
    return description


def _add_examples(paths: dict[str, Any], example: Example) -> None:
    for path, operations in paths.items():
        values = _parameter_examples(path, example)
        for parameter in operations.get("get", {}).get("parameters", ()):
            if (value := values.get(parameter["name"])) is not None:
                is_list = parameter["schema"].get("type") == "array"
                parameter["example"] = [value] if is_list else value
        if "post" in operations:
            names = [each["name"] for each in operations.get("get", {}).get("parameters", ())]
            bodies = _body_examples(path, example, names)
            operations["post"]["requestBody"]["content"]["application/json"]["examples"] = bodies


def _tuple_as_list(schema: dict[str, Any]) -> None:
    """Our tuples hold one type each, and many OpenAPI tools cannot read `prefixItems`."""
    if "prefixItems" in schema:
        schema["items"] = schema.pop("prefixItems")[0]


def _drop_null(schema: dict[str, Any]) -> None:
    """A query string can leave a parameter out, but cannot say null."""
    if "anyOf" in schema:
        (other,) = (choice for choice in schema.pop("anyOf") if choice["type"] != "null")
        schema.update(other)


def _parameter_examples(path: str, example: Example) -> dict[str, Any]:
    values = {
        "lat": example.lat,
        "lon": example.lon,
        "label": example.label,
        "id": example.facility,
        "bbox": ",".join(map(str, example.bbox)),
    }
    if path in ("/distance", "/along") or example.label is None:
        values |= {"to_lat": example.to_lat, "to_lon": example.to_lon}
    if path.endswith("{coordinates}"):
        stops = [f"{example.lon},{example.lat}", f"{example.to_lon},{example.to_lat}"]
        coordinates = stops[0] if path.startswith("/nearest") else ";".join(stops)
        values |= {"profile": "driving", "coordinates": coordinates}
    if path == "/geocode":
        values["q"] = "1 High Street"
    if path in ("/coverage", "/roads", "/areas"):
        values |= {"max_cost": 300, "limit": 100}
    return values


def _body_examples(path: str, example: Example, fields: list[str]) -> dict[str, Any]:
    here = {"lat": example.lat, "lon": example.lon}
    there = {"lat": example.to_lat, "lon": example.to_lon}
    if path == "/matrix":
        table = {"sources": [here, there], "targets": [here, there]}
        return {"points": {"summary": "Between points", "value": table}}
    if path == "/assign":
        units = [{"id": "E1", "labels": ["engine"], **there}]
        night = {"calls": [{"id": "c1", "needs": {"engine": 1}, **here}], "units": units}
        return {"call": {"summary": "One call, one unit", "value": night}}
    if path == "/reposition":
        places = {"units": [{"id": "E1", **there}], "posts": [{"id": "square", **here}]}
        move_up = places | {"max_cost": 240, "max_moves": 1}
        return {"move": {"summary": "One unit, one post", "value": move_up}}
    if path != "/nearest":
        values = _parameter_examples(path, example)
        known = {name: values[name] for name in fields if values.get(name) is not None}
        return {"parameters": {"summary": "As for GET", "value": known}}
    examples = {}
    if example.label:
        by_label = {"points": [here, there], "label": example.label}
        examples["label"] = {"summary": "Many points, one label", "value": by_label}
    fleet = {"points": [here], "facilities": [{"id": "taxi-1", **there}], "direction": "from"}
    examples["fleet"] = {"summary": "The nearest vehicle of a fleet", "value": fleet}
    return examples
