"""OSRM's dialect: its options, how a request is read and given its oracle, and its errors."""

import re
from typing import Annotated, Any, Literal
from urllib.parse import unquote

import orjson
from fastapi import Response
from pydantic import BaseModel, BeforeValidator, Field, PrivateAttr, ValidationError
from starlette.types import Scope

from app.api.answering import QuestionRoute
from app.api.parsing import Fields
from app.api.problems import error_response
from app.api.requests import Model, Work
from app.runtime.current import CurrentOracle
from app.runtime.service import Service
from oracle import QueryError
from oracle._for_app import Navigator

# The digits leave room for any float that a client prints in full.
NUMBER = r"[+-]?(?:[0-9]{1,64}(?:\.[0-9]{0,64})?|\.[0-9]{1,64})(?:[eE][+-]?[0-9]{1,3})?"
_INDEX = "[0-9]{1,9}"
_SHORT_BYTES = 120  # Of coordinates: a handful of stops, which should not queue behind batches.

_EXCLUDABLE = ("ferry", "toll", "motorway")
ANNOTATIONS = ("duration", "distance", "weight", "speed", "nodes", "datasources")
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
_OWN_STATUS = ("unauthorized", "busy", "timeout")
_PROFILES = {"driving": "car", "walking": "foot", "cycling": "bike", "bicycle": "bike"}
# A polyline may hold a question mark that its client did not escape.
_TARGET = re.compile(r"(polyline6?\([?-~]*\)[^?]*|[^?]*)\??(.*)", re.DOTALL)
_SHOWN = 40
_NO_EXCLUDE = "Exclude flag combination is not supported."


def _each(element: str, separator: str = ";") -> str:
    return f"({element})({separator}({element}))*"


def _text(pattern: str, description: str, default: str | None = None) -> Any:
    return Field(default, pattern=f"^({pattern})$", description=description)


def _true_or_false(value: object) -> bool:
    if value not in ("true", "false"):
        raise ValueError("give true or false")
    return value == "true"


def _number(value: object) -> object:
    if not re.fullmatch(NUMBER, str(value)):
        raise ValueError("give a number")
    return value


Flag = Annotated[bool, BeforeValidator(_true_or_false)]
Numeric = BeforeValidator(_number)


class OsrmQuery(Model):
    bearings: str | None = _text(
        _each("-?[0-9]{1,5},-?[0-9]{1,5}|"), "`DEGREES,RANGE` or nothing for each point, with `;`."
    )
    radiuses: str | None = _text(
        _each(f"{NUMBER}|unlimited|"), "Metres, `unlimited` or nothing for each point, with `;`."
    )
    approaches: str | None = _text(
        _each("unrestricted|curb|opposite|"), "`unrestricted` or nothing for each point, with `;`."
    )
    hints: str | None = Field(None, description="Ignored.")
    snapping: Literal["default", "any"] = Field("default", description="Ignored.")
    generate_hints: Flag = Field(True, description="Give each waypoint an empty `hint`.")
    skip_waypoints: Flag = Field(False, description="Leave the waypoints out of the reply.")

    _coordinates: tuple[str, int] = PrivateAttr(("", 0))

    @property
    def coordinates(self) -> tuple[str, int]:
        """The path's text of them, and where in the URL it starts."""
        return self._coordinates

    def set_coordinates(self, text: str, position: int) -> None:
        self._coordinates = text, position

    @classmethod
    def until_s(cls, fields: Any) -> None:
        return None

    def size_of_work(self) -> Work:
        return Work.SEARCH if len(self._coordinates[0]) <= _SHORT_BYTES else Work.BATCH


class OsrmTravelQuery(OsrmQuery):
    exclude: str = Field("", description=f"Some of {', '.join(_EXCLUDABLE)}, with commas.")

    def library_options(self, navigator: Navigator) -> dict[str, Any]:
        kinds = list(dict.fromkeys(self.exclude.split(","))) if self.exclude else []
        if not set(kinds).issubset(_EXCLUDABLE):
            advice = f"Give some of {', '.join(_EXCLUDABLE)}."
            raise OsrmError("InvalidValue", f"{_NO_EXCLUDE} {advice}")
        if "toll" in kinds and not navigator.has_tolls:
            raise OsrmError("InvalidValue", f"{_NO_EXCLUDE} For toll, build the file again.")
        return {"avoid": kinds} if kinds else {}


class OsrmRouteQuery(OsrmTravelQuery):
    steps: Flag = Field(False, description="Give each leg its directions.")
    geometries: Literal["polyline", "polyline6", "geojson"] = "polyline"
    overview: Literal["simplified", "full", "by_legs", "false"] = "simplified"
    annotations: str = _text(
        f"true|false|{_each('|'.join(ANNOTATIONS), ',')}",
        f"`true`, `false`, or some of {', '.join(ANNOTATIONS)}, with commas.",
        "false",
    )
    continue_straight: Literal["default", "true", "false"] = Field(
        "default", description="With `true`, leave each stop in the direction of arrival."
    )
    alternatives: str = _text(
        f"true|false|{_INDEX}", "`true`, `false` or a number. One route is given.", "false"
    )
    waypoints: str | None = _text(_each(_INDEX), "The indexes of all the points, with `;`.")


class OsrmTableQuery(OsrmTravelQuery):
    sources: str = _text(f"all|{_each(_INDEX)}", "`all`, or indexes with `;`.", "all")
    destinations: str = _text(f"all|{_each(_INDEX)}", "`all`, or indexes with `;`.", "all")
    annotations: str = _text(
        _each("duration|distance", ","), "`duration`, `distance`, or both with a comma.", "duration"
    )
    fallback_speed: Annotated[float | None, Numeric] = Field(
        None, description="Metres a second as the crow flies, for the pairs that have no route."
    )
    fallback_coordinate: Literal["input", "snapped"] = "input"
    scale_factor: Annotated[float, Numeric] = Field(1.0, description="Multiplies the durations.")

    def size_of_work(self) -> Work:
        # An index may be repeated, so few points can still make a large table.
        is_short = len(self.sources) + len(self.destinations) <= _SHORT_BYTES
        return super().size_of_work() if is_short else Work.BATCH


class OsrmNearestQuery(OsrmQuery):
    number: Annotated[int, Numeric] = Field(1, description="How many pieces of road to return.")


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
                raise OsrmError("InvalidValue", _NO_EXCLUDE)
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
