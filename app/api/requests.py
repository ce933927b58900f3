"""What a request may hold. These models both validate it and describe it in OpenAPI."""

import time
from enum import Enum, auto
from typing import Annotated, Any, ClassVar

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from app.api.parsing import explain
from app.bbox import parse_bbox
from oracle import InvalidRequestError, Point
from oracle._for_app import BoundingBox, Direction, UnknownHours, limits

MAX_PAGE = 1_000
_MAX_FIELDS = 20
_FLAGS = ("exact", "details", "skip_unusable")

# Up to these sizes a look-up takes less time than handing it to a thread.
_QUICK_K = 10
_QUICK_EXCLUDED = 20
_QUICK_SNAP_M = 2_000

Text = Annotated[str, Field(min_length=1, max_length=1_000)]
Node = Annotated[int, Field(ge=-(2**63), lt=2**63)]
Lat = Annotated[float, Field(ge=-90, le=90)]
Lon = Annotated[float, Field(ge=-180, le=180)]
Heading = Annotated[float, Field(ge=0, le=360)]
Cost = Annotated[float, Field(ge=0)]

_LABEL_HELP = "A tag (`amenity=hospital`) or a short name (`hospital`). Several mean any of them."
_COST_HELP = "In seconds, or in metres if the file was built for distance."
Labels = Annotated[list[Text], Field(max_length=limits.MAX_LABELS, description=_LABEL_HELP)]
Excluded = Annotated[
    list[Text],
    Field(
        default_factory=list,
        max_length=limits.MAX_EXCLUDED,
        description="Ids of facilities that are busy or closed.",
    ),
]
WhichWay = Annotated[
    Direction, Field(description="`to` travels from the point, and `from` travels to the point.")
]


class Work(Enum):
    """Where a request is answered."""

    LOOKUP = auto()  # on the event loop
    ROUTE = auto()  # there too if the map is small, and otherwise as a search
    SEARCH = auto()
    BATCH = auto()


class Model(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    usual_work: ClassVar[Work] = Work.LOOKUP

    def work(self) -> Work:
        return self.usual_work

    def until_s(self) -> float | None:
        """Return the Unix time at which the clock outdates the reply, if it ever does."""
        return None


class NoQuery(Model):
    pass


class Origin(Model):
    node: Node | None = Field(None, description="The OpenStreetMap id of a node on a road.")
    lat: Lat | None = Field(None, description="Degrees north. With `lon`, in place of `node`.")
    lon: Lon | None = Field(None, description="Degrees east.")
    heading: Heading | None = Field(None, description="The way it faces, clockwise from north.")

    def point(self) -> Point:
        return Point(node=self.node, lat=self.lat, lon=self.lon, heading=self.heading)


class Destination(Model):
    to_node: Node | None = Field(None, description="The other point, as a node.")
    to_lat: Lat | None = Field(None, description="The other point, with `to_lon`.")
    to_lon: Lon | None = Field(None, description="Degrees east.")
    to_heading: Heading | None = Field(None, description="The way that the other point faces.")

    def destination(self) -> Point | None:
        if self.to_node is None and self.to_lat is None and self.to_lon is None:
            return None
        if (self.to_lat is None) != (self.to_lon is None):
            raise InvalidRequestError("give to_lat and to_lon together")
        if self.to_node is not None and self.to_lat is not None:
            raise InvalidRequestError("give either to_node, or to_lat and to_lon, but not both")
        return Point(node=self.to_node, lat=self.to_lat, lon=self.to_lon, heading=self.to_heading)


class Closures(Model):
    avoid: list[Text] = Field(
        default_factory=list,
        max_length=limits.MAX_AVOIDED,
        description="Closed roads, each as `way/ID`, or as `area/LAT,LON,RADIUS_M` for a circle.",
    )
    skip_unusable: bool = Field(
        False, description="Leave out a bad vehicle or an unknown id, and list it in `skipped`."
    )


class Hours(Model):
    open_at: Text | None = Field(
        None, description="`now`, or ISO 8601 in the map's time. Leave out what is shut then."
    )
    unknown_hours: UnknownHours = Field("keep", description="What `open_at` does without hours.")

    def until_s(self) -> float | None:
        is_now = (self.open_at or "").strip().lower() == "now"
        return (time.time() // 60 + 1) * 60 if is_now else None


class Travel(Closures):
    details: bool = Field(False, description="Give both duration and distance, and the tags.")
    exact: bool = Field(False, description="Search for the true cost, which takes longer.")
    max_snap_m: float = Field(
        1000.0, ge=0, le=limits.MAX_SNAP_M, description="How far from a road coordinates may be."
    )

    def work(self) -> Work:
        fields = vars(self)
        if self.max_snap_m > _QUICK_SNAP_M or self.exact or self.avoid or self.details:
            return Work.SEARCH
        # The first question for a minute reads the hours of the whole label.
        if fields.get("open_at") or fields.get("heading") is not None:
            return Work.SEARCH
        return self.usual_work if fields.get("to_heading") is None else Work.SEARCH


class Ranking(Hours, Travel):
    k: int = Field(1, ge=1, le=limits.MAX_K, description="How many facilities to return.")
    max_cost: Cost | None = Field(None, description=f"Leave out what is further. {_COST_HELP}")
    exclude: Excluded

    def work(self) -> Work:
        if self.k > _QUICK_K or len(self.exclude) > _QUICK_EXCLUDED:
            return Work.SEARCH
        return super().work()


class _Labelled(Model):
    label: Labels


# Fields are listed from the last base to the first, and /docs shows them in that order.
class DispatchQuery(Ranking, _Labelled, Origin):
    pass


class NearestQuery(DispatchQuery):
    direction: WhichWay = "to"


class DistanceQuery(Travel, Destination, Origin):
    direction: WhichWay = "to"


class _Target(Model):
    label: Labels = Field(default_factory=list)
    facility: Text | None = Field(None, description="A facility's id, in place of `label`.")


class RouteQuery(Hours, Travel, Destination, _Target, Origin):
    usual_work = Work.ROUTE

    direction: WhichWay = "to"
    exclude: Excluded
    steps: bool = Field(False, description="Give directions, whose costs add up to the route's.")

    def work(self) -> Work:
        is_long = self.steps or len(self.exclude) > _QUICK_EXCLUDED
        return Work.SEARCH if is_long else super().work()


class RoadsQuery(Model):
    usual_work = Work.BATCH

    bbox: str | None = Field(None, description="`west,south,east,north`; by default the whole map.")
    limit: int = Field(
        20_000,
        ge=1,
        le=limits.MAX_FEATURES,
        description="The most features to return. Minor roads are dropped first.",
    )

    def box(self) -> BoundingBox | None:
        try:
            return None if self.bbox is None else parse_bbox(self.bbox)
        except ValueError as error:
            raise InvalidRequestError(f"bbox {error}") from None


class CoverageQuery(Hours, Closures, RoadsQuery, _Labelled):
    max_cost: Cost = Field(description=f"The target. {_COST_HELP}")
    direction: WhichWay = "to"
    exclude: Excluded


class Page(Model):
    usual_work = Work.SEARCH

    offset: int = Field(0, ge=0, lt=2**31, description="How many items to skip.")
    limit: int = Field(100, ge=1, le=MAX_PAGE, description="The most items to return.")


class LabelsQuery(Page):
    q: str = Field("", max_length=200, description="Part of a label.")


class FacilitiesQuery(Page):
    label: Labels = Field(default_factory=list)


class JsonModel(Model):
    @model_validator(mode="before")
    @classmethod
    def _screen(cls, fields: Any) -> Any:
        """Keep pydantic from listing endless unknown fields, and from reading `true` as 1."""
        if isinstance(fields, dict):
            if len(fields) > _MAX_FIELDS:
                raise ValueError(f"has {len(fields):,} fields; use {', '.join(cls.model_fields)}")
            for name, value in fields.items() if bool in map(type, fields.values()) else ():
                if isinstance(value, bool) and name not in _FLAGS and name in cls.model_fields:
                    raise ValueError(f"{name} cannot be true or false")
        return fields


class BatchPoint(JsonModel, Origin):
    """`node`, or `lat` and `lon`. A point that breaks these rules gets an error of its own."""


def _point_or_error(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    try:
        return validate(value)
    except ValidationError as error:
        return explain(error, BatchPoint, whole="the point")


PointOrError = Annotated[BatchPoint, WrapValidator(_point_or_error)]
