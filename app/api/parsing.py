"""From the bytes of a request to its model, or to an error that names the parameter."""

import codecs
import re
from difflib import get_close_matches
from typing import Any, get_origin
from urllib.parse import unquote

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails, from_json
from starlette.requests import ClientDisconnect, Request

from oracle import InvalidRequestError, QueryError, TooLargeError
from oracle._for_app import limits

Fields = dict[str, Any]

ORACLE = "oracle"  # The field that picks an oracle. It is taken out before a model sees the rest.
MAX_VALUES = 200_000  # Three times those of the largest question.

_FAULTS_NAMED = 3
_NAME_LENGTH = 60
_DECIMAL_COMMA = re.compile(r"\s*-?\d{1,20},\d{1,20}\s*")
_TWO_DECIMALS = re.compile(r"\s*(-?\d{1,3}\.\d{1,20})\s*,\s*(-?\d{1,3}\.\d{1,20})\s*")


class QueryParser:
    """Reads query strings. Only a parameter that is a list in the model may be repeated."""

    def __init__(self, model: type[BaseModel]) -> None:
        fields = model.model_fields
        self._lists = {name for name in fields if get_origin(fields[name].annotation) is list}
        self._may_be_blank = {name for name in self._lists if not fields[name].is_required()}
        self._singles = {ORACLE, *fields} - self._lists

    def split(self, query_string: bytes) -> Fields:
        """Read as `parse_qsl` does, which would take half as long as a look-up."""
        fields: Fields = {}
        text = query_string.decode(errors="replace").replace("+", " ")
        for pair in text.split("&"):
            name, _, value = pair.partition("=")
            if "%" in pair:
                name, value = unquote(name), unquote(value)
            if name in self._lists:
                # Joining an empty list gives `exclude=`, which means none.
                if value or name not in self._may_be_blank:
                    fields.setdefault(name, []).append(value)
            elif name in fields and name in self._singles:
                raise InvalidRequestError(f"{name} is given more than once")
            elif pair:
                fields[name] = value
        return fields


async def read_body(request: Request, max_bytes: int) -> bytes:
    """Read a body, but stop as soon as it is known to be too large, chunked or not."""
    declared = dict(request.scope["headers"]).get(b"content-length", b"")
    if not (declared.isdigit() and int(declared) > max_bytes):
        body = bytearray()
        try:
            async for chunk in request.stream():
                body += chunk
                if len(body) > max_bytes:
                    break
            else:
                return bytes(body)
        except ClientDisconnect:
            raise InvalidRequestError("the connection closed before the body ended") from None
    raise TooLargeError(f"the body is over the limit of {max_bytes:,} bytes; send it in parts")


def read_json(body: bytes) -> Fields:
    # The parser holds the GIL throughout, and millions of tiny values fit in a small body.
    if len(body) > MAX_VALUES and sum(map(body.count, (b",", b"]", b"}"))) > MAX_VALUES:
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
    if not isinstance(fields, dict):
        raise InvalidRequestError("the body must be a JSON object")
    return fields


def explain(error: ValidationError, model: type[BaseModel], whole: str) -> QueryError:
    faults = error.errors(include_url=False)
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
            if close := get_close_matches(name.lower(), {*known, ORACLE} - {name}, n=1):
                return f"unknown parameter '{name}' (did you mean {close[0]}?)"
            return f"unknown parameter '{name}'" + (f" (use {', '.join(known)})" if known else "")
        case "model_type" | "dict_type":
            return f"{name or whole} must be a JSON object"
        case "float_parsing" | "int_parsing" | "bool_parsing" if advice := _advice(name, fault):
            return advice
    message = fault["msg"].removeprefix("Value error, ")
    return f"{name or whole}: {message[0].lower()}{message[1:]}"


def _advice(name: str, fault: ErrorDetails) -> str | None:
    """Say what to change in a value that was typed in a hurry. Guessing could misplace a point."""
    text = str(fault["input"])
    if not text.strip():
        return f"{name} is empty; give it a value, or leave it out"
    if fault["type"] == "float_parsing" and _DECIMAL_COMMA.fullmatch(text):
        return f"{name}: write decimals with a point, as in {text.strip().replace(',', '.')}"
    if name.endswith("lat") and (pair := _TWO_DECIMALS.fullmatch(text)):
        return f"{name} takes one number; give {name}={pair[1]} and {name[:-3]}lon={pair[2]}"
    return None
