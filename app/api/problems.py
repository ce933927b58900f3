"""Errors as RFC 9457 problem details."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

import orjson
from fastapi import Request, Response
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException

from oracle import (
    Address,
    AmbiguousAddressError,
    QueryError,
    UnknownAddressError,
    UnknownLabelError,
)

MEDIA_TYPE = "application/problem+json"

STATUS_OF_CODE = {
    "unauthorized": 401,
    "unknown_node": 404,
    "unknown_label": 404,
    "unknown_facility": 404,
    "unknown_address": 404,
    "unknown_oracle": 404,
    "no_route": 404,
    "too_large": 413,
    "invalid_request": 422,
    "off_road": 422,
    "ambiguous_address": 422,
    "busy": 503,
    "timeout": 503,
}
_HEADERS_OF_STATUS = {401: {"www-authenticate": "Bearer"}, 503: {"retry-after": "1"}}


class Problem(BaseModel):
    """What went wrong. Programs should go by `code`."""

    type: str
    title: str
    status: int
    code: str = Field(description=", ".join(f"`{code}`" for code in STATUS_OF_CODE))
    detail: str = Field(description="What to change.")
    suggestions: list[str] = Field([], description="Labels or addresses that are alike.")
    candidates: list[Address] = Field([], description="With `ambiguous_address`: what it fits.")


def problem_of(error: QueryError) -> dict[str, Any]:
    problem = _problem(STATUS_OF_CODE[error.code], error.code, str(error))
    if isinstance(error, UnknownLabelError | UnknownAddressError):
        problem["suggestions"] = error.suggestions
    if isinstance(error, AmbiguousAddressError):
        problem["candidates"] = error.candidates
    return problem


def error_response(error: QueryError) -> Response:
    return _response(problem_of(error))


def internal_error_response() -> Response:
    detail = "the server failed; its log has the reason under this reply's X-Request-ID"
    return _response(_problem(500, "internal_error", detail))


def malformed_response() -> Response:
    detail = "this is not valid HTTP; write a space in a URL as %20"
    return _response(_problem(400, "bad_request", detail))


async def http_problem(request: Request, error: HTTPException) -> Response:
    """Answer for the router, when no route has the path or the method, or for a dependency."""
    status = HTTPStatus(error.status_code)
    detail = str(error.detail)
    if status in (HTTPStatus.NOT_FOUND, HTTPStatus.METHOD_NOT_ALLOWED):
        detail += "; /docs lists the paths and their methods"
    return _response(_problem(status, status.name.lower(), detail), error.headers)


def _problem(status: int, code: str, detail: str) -> dict[str, Any]:
    return {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": int(status),
        "code": code,
        "detail": detail,
    }


def _response(problem: dict[str, Any], headers: Mapping[str, str] | None = None) -> Response:
    status = problem["status"]
    headers = {"cache-control": "no-store", **_HEADERS_OF_STATUS.get(status, {}), **(headers or {})}
    return Response(orjson.dumps(problem), status, headers, MEDIA_TYPE)


def described(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """Describe a route's errors for OpenAPI."""
    return {
        status: {
            "description": ", ".join(
                f"`{code}`" for code, its_status in STATUS_OF_CODE.items() if its_status == status
            ),
            "content": {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}},
        }
        for status in statuses
    }
