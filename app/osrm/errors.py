"""Errors as OSRM gives them: status 400, with a `code` and a `message`."""

from typing import Literal

import orjson
from fastapi import Response
from pydantic import BaseModel, Field

from app.api.problems import error_response
from oracle import QueryError

Code = Literal[
    "InvalidUrl",
    "InvalidService",
    "InvalidVersion",
    "InvalidOptions",
    "InvalidQuery",
    "InvalidValue",
    "NoSegment",
    "NoRoute",
    "TooBig",
]

_CODES: dict[str, Code] = {"too_large": "TooBig", "off_road": "NoSegment", "no_route": "NoRoute"}
# These are the server's and not the question's, so proxies and clients need their own status.
_OWN_STATUS = ("unauthorized", "busy")


class OsrmFailure(BaseModel):
    """What went wrong, in OSRM's words."""

    code: str = Field(description="Such as `InvalidQuery`, `NoSegment`, `NoRoute` or `TooBig`.")
    message: str


class OsrmError(QueryError):
    """An error that has OSRM's own code and text."""

    code = "invalid_request"

    def __init__(self, osrm_code: Code, message: str) -> None:
        super().__init__(message)
        self.osrm_code = osrm_code


def malformed(position: int, advice: str) -> OsrmError:
    return OsrmError(
        "InvalidQuery", f"Query string malformed close to position {position}: {advice}"
    )


def no_segment(index: int) -> OsrmError:
    # VROOM reads the number from this text.
    return OsrmError("NoSegment", f"Could not find a matching segment for coordinate {index}")


def refusal(error: QueryError) -> Response:
    status, headers = 400, {"cache-control": "no-store"}
    code: str = _CODES.get(error.code, "InvalidOptions")
    if isinstance(error, OsrmError):
        code = error.osrm_code
    elif error.code in _OWN_STATUS:
        usual = error_response(error)
        status, code = usual.status_code, error.code.capitalize()
        headers = {name: text for name, text in usual.headers.items() if "content-" not in name}
    body = orjson.dumps({"code": code, "message": str(error)})
    return Response(body, status, headers, "application/json")
