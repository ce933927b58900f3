"""Replies that are not simply one of the library's values."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np
import orjson
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from app.api.problems import Problem, problem_of
from oracle import (
    Address,
    Coverage,
    Facility,
    FacilityDetails,
    Info,
    LabelCount,
    Matrix,
    QueryError,
    RoadPoint,
    Roads,
    RunCard,
    Skipped,
)
from oracle._for_app import (
    AddressedPoint,
    BoundingBox,
    MethodName,
    Metric,
    NamedPoint,
    NotedAnswer,
    ProfileName,
    check_stop,
)

Rows = list[list[float | None]]

# orjson holds the GIL for a whole call, so long lists are written a little at a time.
_ITEMS_PER_TURN = 50
_CELLS_PER_TURN = 20_000


@dataclass(frozen=True)
class FailedPoint:
    """Why one point of a batch has no answer."""

    error: Problem


@dataclass(frozen=True)
class Answers:
    """One entry for each point, in order."""

    answers: list[NotedAnswer | FailedPoint]


@dataclass(frozen=True)
class RefusedCall(FailedPoint):
    """Why one call has no answer."""

    id: str


@dataclass(frozen=True)
class Assigned:
    """One entry for each call, in order. `skipped` has the units that could not be used."""

    calls: list[RunCard | RefusedCall]
    epsilon: float
    skipped: list[Skipped]


@dataclass(frozen=True)
class Addresses:
    """Matches, best first."""

    results: list[Address]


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


class MatrixReply(BaseModel):
    """A row for each source, with null where a target is out of reach or a point is bad."""

    epsilon: float
    sources: list[RoadPoint | NamedPoint | AddressedPoint | FailedPoint]
    targets: list[RoadPoint | NamedPoint | AddressedPoint | Facility | FailedPoint]
    note: str | None
    skipped: list[Skipped]
    durations_s: Rows = Field([], description="If the file was built for time, or with `details`.")
    distances_m: Rows = Field([], description="If it was built for distance, or with `details`.")


@dataclass(frozen=True)
class ListedOracle:
    """An oracle that this server has. `/info?oracle=NAME` tells the rest."""

    name: str
    version: str
    source: str
    profile: ProfileName
    metric: Metric
    method: MethodName
    epsilon: float
    bbox: BoundingBox


@dataclass(frozen=True)
class OracleList:
    """The first one answers the requests that name none."""

    oracles: list[ListedOracle]


def put_fuller_variants_first(schemas: dict[str, Any]) -> None:
    """Order each union in the description so that a generated client keeps all of a reply.

    Such a client takes the first variant that fits, and would read an AddressedPoint as a plain
    RoadPoint. So a variant that extends another goes before it, and requires its added fields.
    """

    def schema_of(variant: dict[str, Any]) -> Any:
        return schemas.get(variant.get("$ref", "").rpartition("/")[2], {})

    for field in (
        each for schema in schemas.values() for each in schema.get("properties", {}).values()
    ):
        variants = field.get("items", field).get("anyOf", [])
        names = [set(schema_of(each).get("properties", ())) for each in variants]
        fuller = [
            each
            for each, own in zip(variants, names, strict=True)
            if any(other and other < own for other in names)
        ]
        for schema in map(schema_of, fuller):
            schema["required"] = list(schema["properties"])
        variants[:] = fuller + [each for each in variants if each not in fuller]


def listed(name: str, info: Info) -> ListedOracle:
    return ListedOracle(name, *(getattr(info, field.name) for field in fields(ListedOracle)[1:]))


def feature_of(facility: FacilityDetails) -> FacilityFeature:
    geometry = PointGeometry("Point", (facility.lon, facility.lat))
    return FacilityFeature("Feature", facility.id, geometry, facility)


def encode_roads(roads: Roads | Coverage) -> dict[str, Any]:
    """Return a collection's fields, with the features last so that a reader sees the rest."""
    summary = {name: value for name, value in vars(roads).items() if name != "features"}
    return summary | {"features": in_turns(roads.features)}


def encode_matrix(matrix: Matrix) -> dict[str, Any]:
    tables = {"durations_s": matrix.durations_s, "distances_m": matrix.distances_m}
    return {
        "epsilon": matrix.epsilon,
        "sources": in_turns(matrix.sources),
        "targets": in_turns(matrix.targets),
        "note": matrix.note,
        "skipped": matrix.skipped,
        **{name: encode_rows(costs) for name, costs in tables.items() if costs is not None},
    }


def encode_rows(costs: NDArray[np.float64]) -> orjson.Fragment:
    """Write a table of costs, with null for infinity."""
    return in_turns(costs, max(_CELLS_PER_TURN // max(costs.shape[1], 1), 1))


def in_turns(
    items: Sequence[object] | NDArray[Any], step: int = _ITEMS_PER_TURN
) -> orjson.Fragment:
    """Write a long list, `step` items at a time. An error stands for a point that failed."""
    parts = []
    for start in range(0, len(items), step):
        check_stop()
        some = items[start : start + step]
        parts.append(orjson.dumps(some, _as_json, orjson.OPT_SERIALIZE_NUMPY)[1:-1])
    return orjson.Fragment(b"[%b]" % b",".join(parts))


def _as_json(item: QueryError | NDArray[Any]) -> object:
    return {"error": problem_of(item)} if isinstance(item, QueryError) else item.copy()
