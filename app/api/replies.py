"""Replies that are not simply one of the library's values."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal

import orjson

from app.api.problems import Problem, problem_of
from oracle import Answer, Coverage, FacilityDetails, LabelCount, QueryError, Roads
from oracle._for_app import NotedAnswer

_ITEMS_PER_TURN = 50


@dataclass(frozen=True)
class FailedPoint:
    """Why one point of a batch has no answer."""

    error: Problem


@dataclass(frozen=True)
class Answers:
    """One entry for each point, in order."""

    answers: list[NotedAnswer | FailedPoint]


@dataclass(frozen=True)
class LabelPage:
    """Labels, best match first. `total` counts all pages."""

    labels: list[LabelCount]
    total: int
    offset: int
    limit: int


@dataclass(frozen=True)
class PointGeometry:
    """A GeoJSON point at [lon, lat]."""

    type: Literal["Point"]
    coordinates: tuple[float, float]


@dataclass(frozen=True)
class FacilityFeature:
    """A facility as a GeoJSON feature."""

    type: Literal["Feature"]
    id: str
    geometry: PointGeometry
    properties: FacilityDetails


@dataclass(frozen=True)
class FacilityPage:
    """Facilities as GeoJSON. `total` counts all pages."""

    type: Literal["FeatureCollection"]
    features: list[FacilityFeature]
    total: int
    offset: int
    limit: int


def feature_of(facility: FacilityDetails) -> FacilityFeature:
    geometry = PointGeometry("Point", (facility.lon, facility.lat))
    return FacilityFeature("Feature", facility.id, geometry, facility)


def encode_answers(answers: Sequence[Answer | QueryError]) -> dict[str, Any]:
    """Return the fields of `Answers`."""
    return {"answers": _encode_in_turns(answers)}


def encode_roads(roads: Roads | Coverage) -> dict[str, Any]:
    """Return a collection's fields, with the features last so that a reader sees the rest."""
    names = (field.name for field in fields(roads) if field.name != "features")
    summary = {name: getattr(roads, name) for name in names}
    return summary | {"features": _encode_in_turns(roads.features)}


def _encode_in_turns(items: Sequence[object]) -> orjson.Fragment:
    """Write a long list a little at a time, because orjson holds the GIL for a whole call."""
    parts = [
        orjson.dumps(items[start : start + _ITEMS_PER_TURN], default=_failed_point)[1:-1]
        for start in range(0, len(items), _ITEMS_PER_TURN)
    ]
    return orjson.Fragment(b"[%b]" % b",".join(parts))


def _failed_point(error: QueryError) -> object:
    return {"error": problem_of(error)}
