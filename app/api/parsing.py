"""From the bytes of a request to its model, or to an error that names the parameter."""

import codecs
from difflib import get_close_matches
from typing import Any, Generic, TypeVar, get_origin
from urllib.parse import parse_qsl

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails, from_json
from starlette.types import Receive, Scope

from oracle import InvalidRequestError, QueryError, TooLargeError
from oracle._for_app import limits

Parsed = TypeVar("Parsed", bound=BaseModel)

MAX_VALUES = 200_000  # Three times those of the largest question.

_FAULTS_NAMED = 3
_NAME_LENGTH = 60


class QueryParser(Generic[Parsed]):
    """Reads query strings. Only a parameter that is a list in the model may be repeated."""

    def __init__(self, model: type[Parsed]) -> None:
        self._model = model
        self._validate = model.__pydantic_validator__.validate_python
        self._lists = {
            name
            for name, field in model.model_fields.items()
            if get_origin(field.annotation) is list
        }

    def parse(self, query_string: bytes) -> Parsed:
        values: dict[str, Any] = {}
        for name, value in parse_qsl(query_string.decode(errors="replace"), keep_blank_values=True):
            if name in self._lists:
                values.setdefault(name, []).append(value)
            elif name in values and name in self._model.model_fields:
                raise InvalidRequestError(f"{name} is given more than once")
            else:
                values[name] = value
        try:
            parsed: Parsed = self._validate(values)
        except ValidationError as error:
            raise explain(error, self._model) from None
        return parsed


async def read_body(scope: Scope, receive: Receive, max_bytes: int) -> bytes:
    """Read a body, but stop as soon as it is known to be too large, chunked or not."""
    declared = dict(scope["headers"]).get(b"content-length", b"")
    too_large = declared.isdigit() and int(declared) > max_bytes
    body = bytearray()
    while not too_large:
        message = await receive()
        if message["type"] == "http.disconnect":
            raise InvalidRequestError("the connection closed before the body ended")
        body += message.get("body", b"")
        too_large = len(body) > max_bytes
        if not too_large and not message.get("more_body"):
            return bytes(body)
    raise TooLargeError(f"the body is over the limit of {max_bytes:,} bytes; send it in parts")


def parse_body(body: bytes, model: type[Parsed]) -> Parsed:
    # The parser holds the GIL throughout, and millions of tiny values fit in a small body.
    if sum(map(body.count, (b",", b"]", b"}"))) > MAX_VALUES:
        raise TooLargeError(
            f"the body is over the limit of {MAX_VALUES:,} JSON values; "
            f"send at most {limits.MAX_POINTS:,} points at a time"
        )
    try:
        # NaN, which Python writes for a missing number, should spoil only the point that has it.
        # The parser itself refuses nesting beyond 200 levels.
        fields = from_json(body.removeprefix(codecs.BOM_UTF8), allow_inf_nan=True)
    except ValueError as error:
        raise InvalidRequestError(f"the body is not valid JSON: {error}") from None
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        raise explain(error, model) from None


def explain(error: ValidationError, model: type[BaseModel], whole: str = "the body") -> QueryError:
    faults = error.errors(include_url=False, include_input=False)
    for fault in faults:
        if fault["type"] == "too_long":
            limit = fault["ctx"]["max_length"]
            return TooLargeError(f"{_name(fault)} is over the limit of {limit:,} items")
    # A misspelt parameter explains why the right one is missing, so it comes first.
    faults.sort(key=lambda fault: fault["type"] != "extra_forbidden")
    sentences = [_sentence(fault, model, whole) for fault in faults[:_FAULTS_NAMED]]
    return InvalidRequestError("; ".join(sentences))


def _name(fault: ErrorDetails) -> str:
    steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in fault["loc"])
    return "".join(steps).removeprefix(".")[:_NAME_LENGTH]


def _sentence(fault: ErrorDetails, model: type[BaseModel], whole: str) -> str:
    name = _name(fault)
    match fault["type"]:
        case "missing":
            return f"{name} is required"
        case "extra_forbidden":
            known = list(model.model_fields) if len(fault["loc"]) == 1 else []
            if close := get_close_matches(name.lower(), known, n=1):
                return f"unknown parameter '{name}' (did you mean {close[0]}?)"
            return f"unknown parameter '{name}'" + (f" (use {', '.join(known)})" if known else "")
        case "model_type":
            return f"{name or whole} must be a JSON object"
    message = fault["msg"].removeprefix("Value error, ")
    return f"{name or whole}: {message[0].lower()}{message[1:]}"
