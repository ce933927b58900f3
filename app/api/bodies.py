"""The bodies of POST requests, with the points and the fleet that they may carry."""

import math
from typing import Annotated, Any

from pydantic import ConfigDict, Field, TypeAdapter, ValidatorFunctionWrapHandler, WrapValidator
from pydantic_core import SchemaValidator, core_schema

from app.api.parsing import Fields
from app.api.requests import (
    ONE_OR_MANY,
    Cost,
    Heading,
    Labels,
    Lat,
    Lon,
    Model,
    Origin,
    Text,
    Work,
    with_options,
)
from oracle import Candidate, InvalidRequestError, Point, QueryError
from oracle._for_app import UnreadCandidate, limits, options

_MAX_FIELDS = 40
# Up to these sizes a POST is a dispatcher's question, which should not queue behind a batch.
_FEW_POINTS = 10
_FEW_CELLS = 1_000


class JsonModel(Model):
    is_body = True

    @classmethod
    def read(cls, fields: Any, whole: str = "the body") -> Fields:
        """Keep pydantic from listing endless unknown fields, and from reading `true` as 1."""
        given, known = fields if isinstance(fields, dict) else {}, cls.model_fields
        if len(given) > _MAX_FIELDS:
            raise InvalidRequestError(f"{whole}: has {len(given):,} fields; use {', '.join(known)}")
        for name, value in given.items() if bool in map(type, given.values()) else ():
            if type(value) is bool and name in known and known[name].annotation is not bool:
                raise InvalidRequestError(f"{whole}: {name} cannot be true or false")
        return super().read(fields, whole)


class BatchPoint(JsonModel, Origin):
    """`node`, or `lat` and `lon`. A point that breaks these rules gets an error of its own."""


def _point_or_error(value: Any, _: ValidatorFunctionWrapHandler) -> Point | QueryError:
    try:
        return Point(**BatchPoint.read(value, "the point"))
    except QueryError as error:
        return error.with_traceback(None)


class GivenFacility(JsonModel):
    """A facility that travels with the request, such as a taxi at its present position."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    id: Text
    lat: Lat
    lon: Lon
    name: str | None = Field(None, max_length=1_000)
    delay_s: Cost = Field(0.0, description="Added to its travel time.")
    heading: Heading | None = Field(None, description="The way it faces, clockwise from north.")


def _sound_vehicles() -> SchemaValidator:
    """Make Candidates of the vehicles that need no conversion, with no Python run for each.

    The rules are GivenFacility's, applied strictly. Any other item is passed on as it came.
    """
    fields = []
    for name, field in GivenFacility.model_fields.items():
        schema = TypeAdapter(field.rebuild_annotation()).core_schema
        if not field.is_required():
            schema = core_schema.with_default_schema(schema, default=field.default)
        fields.append(core_schema.dataclass_field(name, schema, kw_only=True))
    vehicle = core_schema.dataclass_schema(
        Candidate,
        core_schema.dataclass_args_schema("Candidate", fields, extra_behavior="forbid"),
        list(GivenFacility.model_fields),
        strict=False,
        config={"strict": True, "allow_inf_nan": False},
    )
    either = core_schema.union_schema([vehicle, core_schema.any_schema()], mode="left_to_right")
    return SchemaValidator(core_schema.list_schema(either))


_read_sound_vehicles = _sound_vehicles().validate_python


def _candidate(index: int, given: Any) -> Candidate:
    """The library decides whether a malformed one fails the question: it may be excluded."""
    try:
        return Candidate(**GivenFacility.read(given, "it"))
    except QueryError as error:
        where, name = f"facilities[{index}]", given.get("id") if isinstance(given, dict) else None
        name = str(name)[:1_000] if type(name) in (str, int, float) and name != "" else where
        reason = where + (": " if str(error).startswith(("it", "unknown")) else ".") + str(error)
        return UnreadCandidate(id=name, lat=math.nan, lon=math.nan, reason=reason)


def _candidates(given: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    if not isinstance(given, list) or len(given) > limits.MAX_CANDIDATES:
        return validate(given)
    return [
        each if type(each) is Candidate else _candidate(index, each)
        for index, each in enumerate(_read_sound_vehicles(given))
    ]


GivenPoints = Annotated[
    list[Annotated[BatchPoint, WrapValidator(_point_or_error)]], Field(max_length=limits.MAX_POINTS)
]
GivenLabels = Annotated[Labels, ONE_OR_MANY, Field(default_factory=list)]
Fleet = Annotated[
    list[GivenFacility],
    Field(max_length=limits.MAX_CANDIDATES, fail_fast=True),
    WrapValidator(_candidates),
]


@with_options(options.NearestOptions)
class BatchBody(JsonModel):
    """Points, and either `label` or `facilities`."""

    points: GivenPoints
    label: GivenLabels
    facilities: Fleet | None = None

    @classmethod
    def work(cls, fields: Fields) -> Work:
        return Work.SEARCH if len(fields["points"]) <= _FEW_POINTS else Work.BATCH


@with_options(options.MatrixOptions)
class MatrixBody(JsonModel):
    """`sources`, and either `targets` or `label`."""

    sources: GivenPoints
    targets: GivenPoints | None = None
    label: GivenLabels

    @classmethod
    def work(cls, fields: Fields) -> Work:
        targets = fields.get("targets")
        is_few = targets is not None and len(fields["sources"]) * len(targets) <= _FEW_CELLS
        return Work.SEARCH if is_few else Work.BATCH
