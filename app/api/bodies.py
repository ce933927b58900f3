"""The bodies of POST requests, with the points and the fleet that they may carry."""

from typing import Annotated, Any

from pydantic import BeforeValidator, ConfigDict, Field, ValidatorFunctionWrapHandler, WrapValidator
from pydantic_core import SchemaValidator, core_schema

from app.api.parsing import Fields
from app.api.requests import (
    ADDRESS_HELP,
    HEADING_HELP,
    ONE_OR_MANY,
    AddressText,
    AlongQuery,
    AreasQuery,
    Box,
    Cost,
    CoverageQuery,
    DistanceQuery,
    Heading,
    Labels,
    Lat,
    Lon,
    Model,
    Origin,
    RouteQuery,
    Text,
    Work,
    with_options,
)
from oracle import InvalidRequestError, MatrixPoint, Point, QueryError
from oracle._for_app import VehicleRecords, limits, options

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
    """`lat` and `lon`, `address` or `node`. A bad point gets an error of its own."""


class GivenMatrixPoint(BatchPoint):
    """A source or a target. A bad one gets an error of its own."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    id: Text | None = Field(None, description="It comes back in `sources` or `targets`.")
    delay_s: Cost = Field(0.0, le=limits.MAX_DELAY_S, description="Added to each of its times.")


def _points(model: type[JsonModel], kind: type[Point]) -> WrapValidator:
    def point_or_error(value: Any, _: ValidatorFunctionWrapHandler) -> Point | QueryError:
        try:
            fields = model.read(value, "the point")
        except QueryError as error:
            return error.with_traceback(None)
        return (kind if "id" in fields or "delay_s" in fields else Point)(**fields)

    return WrapValidator(point_or_error)


class GivenFacility(JsonModel):
    """A facility that travels with the request, such as a taxi at its present position."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    id: Text
    lat: Lat | None = None
    lon: Lon | None = None
    address: AddressText | None = Field(None, description=ADDRESS_HELP)
    name: str | None = Field(None, max_length=1_000)
    delay_s: Cost = Field(0.0, description="Added to its travel time.")
    heading: Heading | None = Field(None, description=HEADING_HELP)


class _AtCoordinates(GivenFacility):
    lat: Lat
    lon: Lon


# Passes on the vehicles that need no conversion, with no Python run for each; others become None.
_read_sound_vehicles = SchemaValidator(
    core_schema.list_schema(
        core_schema.with_default_schema(
            _AtCoordinates.schema_of_dict(strict=True), default=None, on_error="default"
        )
    )
).validate_python


def _record(index: int, given: Any) -> Fields:
    """The library decides whether a malformed one fails the question: it may be excluded."""
    try:
        has_address = isinstance(given, dict) and given.get("address") is not None
        return (GivenFacility if has_address else _AtCoordinates).read(given, "it")
    except QueryError as error:
        where, name = f"facilities[{index}]", given.get("id") if isinstance(given, dict) else None
        name = str(name)[:1_000] if type(name) in (str, int, float) and name != "" else where
        reason = where + (": " if str(error).startswith(("it", "unknown")) else ".") + str(error)
        return {"id": name, "fault": reason}


def _records(given: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    if not isinstance(given, list) or len(given) > limits.MAX_CANDIDATES:
        return validate(given)
    sound = _read_sound_vehicles(given)
    return VehicleRecords(each or _record(at, given[at]) for at, each in enumerate(sound))


GivenPoints = Annotated[
    list[Annotated[BatchPoint, _points(BatchPoint, Point)]], Field(max_length=limits.MAX_POINTS)
]
MatrixPoints = Annotated[
    list[Annotated[GivenMatrixPoint, _points(GivenMatrixPoint, MatrixPoint)]],
    Field(max_length=limits.MAX_POINTS),
]
GivenLabels = Annotated[Labels, ONE_OR_MANY, Field(default_factory=list)]
Fleet = Annotated[
    list[GivenFacility],
    Field(max_length=limits.MAX_CANDIDATES, fail_fast=True),
    WrapValidator(_records),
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

    sources: MatrixPoints
    targets: MatrixPoints | None = None
    label: GivenLabels

    @classmethod
    def work(cls, fields: Fields) -> Work:
        targets = fields.get("targets")
        is_few = targets is not None and len(fields["sources"]) * len(targets) <= _FEW_CELLS
        return Work.SEARCH if is_few else Work.BATCH


def _unchecked(items: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    """The library checks each item, so that a bad one spoils no other."""
    return items if isinstance(items, list) else validate(items)


class GivenUnit(GivenFacility):
    """A vehicle that can be sent."""

    labels: list[Text] = Field([], description="The needs that it can fill, such as `engine`.")


class GivenCall(JsonModel, Origin):
    """A point that needs some units."""

    id: Text
    needs: dict[Text, int] = Field(
        {}, description="How many units of each label; by default any one."
    )
    priority: int = Field(1, ge=1, description="1 is the most urgent.")
    then: Text | None = Field(None, description="The label of a facility to go on to.")


Units = Annotated[list[GivenUnit], WrapValidator(_unchecked)]


@with_options(options.AssignOptions)
class AssignBody(JsonModel):
    """Calls, and the units that are free."""

    usual_work = Work.SEARCH

    calls: Annotated[list[GivenCall], WrapValidator(_unchecked)]
    units: Units


class GivenPost(JsonModel, Origin):
    """A place where units may wait."""

    id: Text
    name: Text | None = None
    delay_s: Cost = Field(0.0, description="How long a unit takes to set off from here.")


class GivenDemand(JsonModel, Origin):
    """A point that should have a unit in reach."""

    id: Text | None = None
    weight: float = Field(1.0, ge=0, description="Such as people, or calls a year.")


@with_options(options.RepositionOptions)
class RepositionBody(JsonModel):
    """The units that are free, and either `posts` or the `label` of facilities to wait at."""

    usual_work = Work.BATCH  # The solver may take seconds, which no dispatch should wait for.

    units: Units
    posts: Annotated[list[GivenPost], WrapValidator(_unchecked)] | None = None
    label: GivenLabels
    max_cost: Cost = Field(description="The target, in seconds or metres as the file was built.")
    max_moves: int = Field(ge=0, le=limits.MAX_MOVES, description="The most units that may move.")
    max_move_cost: Cost | None = Field(None, description="The most that one move may cost.")
    busy_share: float = Field(
        0.0,
        ge=0,
        le=limits.MAX_BUSY_SHARE,
        description="The share of the time that each unit is busy, so that a second one counts.",
    )
    demand: Annotated[list[GivenDemand], WrapValidator(_unchecked)] | None = Field(
        None, description="What to cover; by default the roads, by length."
    )
    time_limit_s: float = Field(
        limits.USUAL_TIME_LIMIT_S,
        ge=0,
        le=limits.MAX_TIME_LIMIT_S,
        description="How long to look for the best moves, once the costs are known.",
    )


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _as_text(box: Any) -> Any:
    return ",".join(map(str, box)) if isinstance(box, list) and len(box) == 4 else box


BodyBox = Annotated[Box, BeforeValidator(_as_text, json_schema_input_type=str | list[float] | None)]


@with_options(options.RouteOptions)
class RouteBody(JsonModel, RouteQuery):
    """The parameters of GET /route."""

    usual_work = Work.SEARCH

    label: GivenLabels


@with_options(options.DistanceOptions)
class DistanceBody(JsonModel, DistanceQuery):
    """The parameters of GET /distance."""


@with_options(options.AlongOptions)
class AlongBody(JsonModel, AlongQuery):
    """The parameters of GET /along."""

    label: GivenLabels


class _AmongFacilities(JsonModel):
    label: GivenLabels
    facilities: Fleet | None = Field(None, description="In place of `label`.")
    bbox: BodyBox


@with_options(options.CoverageOptions)
class CoverageBody(_AmongFacilities, CoverageQuery):
    """The parameters of GET /coverage."""


@with_options(options.CoverageOptions)
class AreasBody(_AmongFacilities, AreasQuery):
    """The parameters of GET /areas."""

    max_cost: Annotated[
        list[Cost],
        Field(max_length=limits.MAX_BANDS),
        BeforeValidator(_listed, json_schema_input_type=Cost | list[Cost]),
    ]
