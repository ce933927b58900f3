"""The body of POST /nearest, with the fleet that it may carry."""

import math
from typing import Annotated, Any

from pydantic import (
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_validator,
)
from pydantic_core import SchemaValidator, core_schema

from app.api.parsing import explain
from app.api.requests import (
    Cost,
    Heading,
    JsonModel,
    Labels,
    Lat,
    Lon,
    PointOrError,
    Ranking,
    Text,
    WhichWay,
    Work,
)
from oracle import Candidate
from oracle._for_app import UnreadCandidate, limits

# Up to this a POST is a dispatcher's question, which should not queue behind a planner's batch.
_FEW_POINTS = 10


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
        return Candidate(**vars(GivenFacility.model_validate(given)))
    except ValidationError as error:
        where, name = f"facilities[{index}]", given.get("id") if isinstance(given, dict) else None
        reason = str(explain(error, GivenFacility, whole="it"))
        name = str(name)[:1_000] if type(name) in (str, int, float) and name != "" else where
        reason = (
            f"{where}: {reason}" if reason.startswith(("it", "unknown")) else f"{where}.{reason}"
        )
        return UnreadCandidate(id=name, lat=math.nan, lon=math.nan, reason=reason)


def _candidates(given: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    if not isinstance(given, list) or len(given) > limits.MAX_CANDIDATES:
        return validate(given)
    return [
        each if type(each) is Candidate else _candidate(index, each)
        for index, each in enumerate(_read_sound_vehicles(given))
    ]


Fleet = Annotated[
    list[GivenFacility],
    Field(max_length=limits.MAX_CANDIDATES, fail_fast=True),
    WrapValidator(_candidates),
]


class BatchBody(JsonModel, Ranking):
    """Points, and either `label` or `facilities`."""

    points: list[PointOrError] = Field(max_length=limits.MAX_POINTS)
    label: Labels | None = None
    facilities: Fleet | None = None
    avoid_areas: list[dict[str, Any]] = Field(
        default_factory=list,
        max_length=limits.MAX_AREAS,
        description="GeoJSON polygons whose roads are closed.",
    )
    direction: WhichWay = "to"

    def work(self) -> Work:
        return Work.SEARCH if len(self.points) <= _FEW_POINTS else Work.BATCH

    @field_validator(
        "label", "exclude", "avoid", mode="before", json_schema_input_type=Text | list[Text] | None
    )
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        values = [] if value is None else value if isinstance(value, list) else [value]
        # Ids that were given as numbers in `facilities` may be excluded as numbers.
        return [str(item) if type(item) is int else item for item in values]
