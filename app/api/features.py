"""The GeoJSON replies of /roads, /coverage and /areas, for the OpenAPI description only.

The library gives their features as dictionaries, which are written as they are.
"""

from dataclasses import dataclass
from typing import Literal

from pydantic import BaseModel, Field

import oracle


@dataclass(frozen=True)
class MultiPolygon:
    """GeoJSON polygons. Each is its outer ring and then its holes, of [lon, lat] positions."""

    type: Literal["MultiPolygon"]
    coordinates: list[list[list[list[float]]]]


class RoadProperties(BaseModel):
    way: str = Field(description="Such as `way/2`, which `avoid` takes.")
    road_class: str = Field(alias="class", description="Such as `motorway` or `service`.")
    name: str | None = Field(None, description="Or else the ref. Absent if the file has no names.")


class CoverageProperties(RoadProperties):
    cost: float | None = Field(
        description="At the middle of the stretch, in seconds or metres. Null if out of reach."
    )
    facility: str | None = Field(description="The id of the nearest facility.")
    covered_share: float = Field(description="Of the stretch's length, within `max_cost`.")


class AreaProperties(BaseModel):
    max_cost: float
    facility: str | None = Field(description="With `split`, its id. Null for a whole band.")
    name: str | None = Field(description="The facility's name.")
    area_km2: float


@dataclass(frozen=True)
class RoadFeature:
    """A stretch of road."""

    type: Literal["Feature"]
    geometry: oracle.LineString
    properties: RoadProperties


@dataclass(frozen=True)
class CoverageFeature:
    """A stretch of road, with its cost."""

    type: Literal["Feature"]
    geometry: oracle.LineString
    properties: CoverageProperties


@dataclass(frozen=True)
class AreaFeature:
    """The land within one `max_cost`, or one facility's part of it."""

    type: Literal["Feature"]
    geometry: MultiPolygon
    properties: AreaProperties


@dataclass(frozen=True)
class RoadsReply(oracle.Roads):
    __doc__ = oracle.Roads.__doc__
    features: list[RoadFeature]  # type: ignore[assignment]


@dataclass(frozen=True)
class CoverageReply(oracle.Coverage):
    __doc__ = oracle.Coverage.__doc__
    features: list[CoverageFeature]  # type: ignore[assignment]


@dataclass(frozen=True)
class AreasReply(oracle.Catchments):
    __doc__ = oracle.Catchments.__doc__
    features: list[AreaFeature]  # type: ignore[assignment]
