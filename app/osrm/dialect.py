"""How a request in OSRM's form is read, given its oracle, and refused with OSRM's own errors."""

import re
from typing import Literal
from urllib.parse import unquote

import orjson
from fastapi import Response
from pydantic import BaseModel, Field, ValidationError
from starlette.types import Scope

from app.api.answering import QuestionRoute
from app.api.parsing import Fields
from app.api.problems import error_response
from app.api.requests import Work
from app.osrm.requests import OsrmQuery
from app.runtime.current import CurrentOracle
from app.runtime.service import Service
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
_PROFILES = {"driving": "car", "walking": "foot", "cycling": "bike", "bicycle": "bike"}
# A polyline may hold a question mark that its client did not escape.
_TARGET = re.compile(r"(polyline6?\([?-~]*\)[^?]*|[^?]*)\??(.*)", re.DOTALL)
_SHOWN = 40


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


class RefusingRoute(QuestionRoute):
    """Reads nothing of the request, and words its errors as OSRM does."""

    takes_oracle = False

    def read(self, scope: Scope, body: bytes) -> Fields:
        return {}

    def refuse(self, error: QueryError) -> Response:
        return refusal(error)


class OsrmRoute(RefusingRoute):
    """Its path ends in `{profile}/{coordinates}`, and its function is given an OsrmQuery."""

    def read(self, scope: Scope, body: bytes) -> Fields:
        path = scope["path_params"]
        target = f"{path['coordinates']}?{unquote(scope['query_string'].decode(errors='replace'))}"
        start = self.path.index("{") + len(path["profile"]) + 1
        return {"profile": path["profile"], "target": target, "start": start}

    def choose(self, service: Service, fields: Fields) -> CurrentOracle:
        name = fields["profile"]
        if name in service.oracles:
            return service.oracles[name]
        profile = _PROFILES.get(name, name)
        alike = (each for each in service.oracles.values() if each.oracle.info.profile == profile)
        return next(alike, service.current)

    def parse(self, fields: Fields) -> tuple[OsrmQuery, Work]:
        parts = _TARGET.fullmatch(fields["target"])
        assert parts is not None
        options, positions, position = {}, {}, fields["start"] + parts.start(2)
        for pair in parts[2].split("&"):
            name, _, value = pair.partition("=")
            if name in self.model.model_fields:
                options[name], positions[name] = value, position + len(name) + 1
            elif name == "exclude":
                raise OsrmError("InvalidValue", "Exclude flag combination is not supported.")
            elif pair:
                raise malformed(position, f"there is no option '{name[:_SHOWN]}'")
            position += len(pair) + 1
        try:
            query = self.model.model_validate(options)
        except ValidationError as error:
            name = min(
                (str(fault["loc"][0]) for fault in error.errors()), key=positions.__getitem__
            )
            advice = f"{name} cannot be '{options[name][:_SHOWN]}'; /docs lists its values"
            raise malformed(positions[name], advice) from None
        assert isinstance(query, OsrmQuery)
        query.set_coordinates(parts[1].removesuffix(".json"), fields["start"])
        return query, query.size_of_work()
