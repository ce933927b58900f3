"""What a request may hold. These models both validate it and describe it in OpenAPI."""

import math
import time
from collections.abc import Callable
from enum import IntEnum, auto
from functools import cache
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, TypeAdapter, create_model
from pydantic_core import CoreSchema, SchemaValidator, ValidationError, core_schema

from app.api.parsing import Fields, explain
from oracle._for_app import limits, options

MAX_PAGE = 1_000
_MOSTLY_QUICK = (*options.CACHED, "address", "to_address")

Text = Annotated[str, Field(min_length=1, max_length=1_000)]
AddressText = Annotated[str, Field(min_length=1)]  # The library refuses one that is too long.
Node = Annotated[int, Field(ge=-(2**63), lt=2**63)]
Lat = Annotated[float, Field(ge=-90, le=90)]
Lon = Annotated[float, Field(ge=-180, le=180)]
Heading = Annotated[float, Field(le=360)]
Cost = Annotated[float, Field(ge=0)]

_LABEL_HELP = "A tag (`amenity=hospital`) or a short name (`hospital`). Several mean any of them."
HEADING_HELP = "The way it faces, in degrees clockwise from north. A negative one is unknown."
ADDRESS_HELP = (
    "A house, corner, street or place. With it, `lat` and `lon` only choose among several that fit."
)
_COST_HELP = "In seconds, or in metres if the file was built for distance."
Labels = Annotated[list[Text], Field(max_length=limits.MAX_LABELS, description=_LABEL_HELP)]
Box = Annotated[
    str | None, Field(None, description="`west,south,east,north`; by default the whole map.")
]


def _as_list(value: Any) -> Any:
    values = [] if value is None else value if isinstance(value, list) else [value]
    # Ids that were given as numbers in `facilities` may be excluded as numbers.
    return [str(item) if type(item) is int else item for item in values]


ONE_OR_MANY = BeforeValidator(_as_list, json_schema_input_type=Text | list[Text] | None)


class Work(IntEnum):
    """Where a request is answered, from the quickest to the longest."""

    LOOKUP = auto()  # on the event loop
    CACHED = auto()  # there too, but as a search if it misses a cache or an address is hard
    ROUTE = auto()  # there too if the map is small, and otherwise as a search
    SEARCH = auto()
    BATCH = auto()


class Model(BaseModel):
    """`read` checks a request's fields and keeps them a dict, which is quicker than an instance."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    usual_work: ClassVar[Work] = Work.LOOKUP
    is_body: ClassVar[bool] = False

    @classmethod
    def read(cls, fields: Any, whole: str = "the body") -> Fields:
        """Return the fields that were given, each in its type, or raise a QueryError."""
        try:
            checked: Fields = _validator(cls)(fields)
        except ValidationError as error:
            raise explain(error, cls, whole) from None
        return checked

    @classmethod
    def schema_of_dict(cls, strict: bool = False) -> CoreSchema:
        fields = {
            name: core_schema.typed_dict_field(
                TypeAdapter(field.rebuild_annotation()).core_schema, required=field.is_required()
            )
            for name, field in cls.model_fields.items()
        }
        as_text = cls.model_config.get("coerce_numbers_to_str", False)
        config = core_schema.CoreConfig(
            allow_inf_nan=False, coerce_numbers_to_str=as_text, strict=strict
        )
        return core_schema.typed_dict_schema(fields, extra_behavior="forbid", config=config)

    @classmethod
    def work(cls, fields: Fields) -> Work:
        if "heading" not in fields and "to_heading" not in fields and options.is_quick(fields):
            if fields.keys().isdisjoint(_MOSTLY_QUICK):
                return cls.usual_work
            return (
                Work.CACHED if cls.usual_work is Work.LOOKUP else max(cls.usual_work, Work.SEARCH)
            )
        return max(cls.usual_work, Work.SEARCH)

    @classmethod
    def until_s(cls, fields: Fields) -> float | None:
        """Return the Unix time at which the clock outdates the reply, if it ever does."""
        for name in options.MOMENTS:
            if name in fields and options.is_now(fields[name]):
                return (time.time() // 60 + 1) * 60
        return None


@cache
def _validator(model: type[Model]) -> Callable[[Any], Any]:
    return SchemaValidator(model.schema_of_dict()).validate_python


Described = TypeVar("Described", bound=Model)


def _option_field(kind: Any, option: options.Option, in_body: bool) -> tuple[Any, Any]:
    most: Any = None if option.most == math.inf else option.most
    if kind in (options.Texts, options.Areas):
        items: Any = list[Text] if kind == options.Texts else list[dict[str, Any]]
        items = Annotated[items, Field(max_length=most)]
        if in_body and kind == options.Texts:
            items = Annotated[items, ONE_OR_MANY]
        return items, Field(default_factory=list, description=option.help)
    number = Field(ge=option.least, le=most)
    over_http: dict[Any, Any] = {
        int: Annotated[int, number],
        float: Annotated[float, number],
        float | None: Annotated[float, number] | None,
        options.Time | None: Text | None,
    }
    return over_http.get(kind, kind), Field(option.default, description=option.help)


def with_options(group: type) -> Callable[[type[Described]], type[Described]]:
    """Add a group of the library's options to a model. Polygons fit only in a body."""

    def extended(model: type[Described]) -> type[Described]:
        fields: dict[str, Any] = {
            name: _option_field(kind, option, model.is_body)
            for name, (kind, option) in options.declared(group).items()
            if model.is_body or kind != options.Areas
        }
        return create_model(model.__name__, __base__=model, __doc__=model.__doc__, **fields)

    return extended


class NoQuery(Model):
    pass


class Origin(Model):
    node: Node | None = Field(None, description="The OpenStreetMap id of a node on a road.")
    lat: Lat | None = Field(None, description="Degrees north. With `lon`, in place of `node`.")
    lon: Lon | None = Field(None, description="Degrees east.")
    address: AddressText | None = Field(None, description=ADDRESS_HELP)
    heading: Heading | None = Field(None, description=HEADING_HELP)


class Destination(Model):
    to_node: Node | None = Field(None, description="The other point, as a node.")
    to_lat: Lat | None = Field(None, description="The other point, with `to_lon`.")
    to_lon: Lon | None = Field(None, description="Degrees east.")
    to_address: AddressText | None = Field(None, description="The other point, as an address.")
    to_heading: Heading | None = Field(None, description="The way that the other point faces.")


@with_options(options.DispatchOptions)
class DispatchQuery(Origin):
    label: Labels = Field(default_factory=list)


@with_options(options.NearestOptions)
class NearestQuery(Origin):
    label: Labels = Field(default_factory=list)


# Fields are listed from the last base to the first, and /docs shows them in that order.
@with_options(options.DistanceOptions)
class DistanceQuery(Destination, Origin):
    pass


@with_options(options.RouteOptions)
class RouteQuery(Destination, Origin):
    usual_work = Work.ROUTE

    label: Labels = Field(default_factory=list)
    facility: Text | None = Field(None, description="A facility's id, in place of `label`.")


@with_options(options.AlongOptions)
class AlongQuery(Destination, Origin):
    usual_work = Work.CACHED

    label: Labels = Field(default_factory=list)


class GeocodeQuery(Model):
    usual_work = Work.SEARCH

    q: str = Field(description="An address, corner or name, or the start of one.")
    limit: int = Field(10, ge=1, le=100, description="The most results to return.")
    lat: Lat | None = Field(None, description="With `lon`, prefer what is near here.")
    lon: Lon | None = Field(None, description="Degrees east.")


class ReverseQuery(Model):
    usual_work = Work.SEARCH

    lat: Lat = Field(description="Degrees north.")
    lon: Lon = Field(description="Degrees east.")


class _InBox(Model):
    usual_work = Work.BATCH

    bbox: Box


class RoadsQuery(_InBox):
    limit: int = Field(
        20_000,
        ge=1,
        le=limits.MAX_FEATURES,
        description="The most features to return. Minor roads are dropped first.",
    )


@with_options(options.CoverageOptions)
class CoverageQuery(RoadsQuery):
    label: Labels = Field(default_factory=list)
    max_cost: Cost = Field(description=f"The target. {_COST_HELP}")


@with_options(options.CoverageOptions)
class AreasQuery(_InBox):
    label: Labels = Field(default_factory=list)
    max_cost: list[Cost] = Field(
        max_length=limits.MAX_BANDS, description=f"{_COST_HELP} Repeat it for several bands."
    )
    split: bool = Field(False, description="Add each facility's own catchment.")


class Page(Model):
    usual_work = Work.SEARCH

    offset: int = Field(0, ge=0, lt=2**31, description="How many items to skip.")
    limit: int = Field(100, ge=1, le=MAX_PAGE, description="The most items to return.")


class LabelsQuery(Page):
    q: str = Field("", max_length=200, description="Part of a label.")


@with_options(options.Filtering)
class FacilitiesQuery(Page):
    bbox: Box
    label: Labels = Field(default_factory=list)


class OraclesQuery(Model):
    @classmethod
    def until_s(cls, fields: Fields) -> float:
        return 0  # No one version could vouch for the whole list, so it is never kept.
