"""POST /matrix: the cost from each source to each target."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
import orjson
from fastapi import APIRouter
from numpy.typing import NDArray
from pydantic import BaseModel, Field, field_validator

from app.api import requests
from app.api.answering import QuestionRoute, Served
from app.api.problems import described, problem_of
from app.api.replies import FailedPoint
from oracle import Facility, Point, QueryError, RoadPoint, Skipped, TooLargeError
from oracle._for_app import limits

_CELLS_PER_TURN = 20_000
_FEW_CELLS = 1_000  # Up to this it is a dispatcher's question, and does not queue behind batches.

Points = Annotated[list[requests.PointOrError], Field(max_length=limits.MAX_POINTS)]
Rows = list[list[float | None]]


class MatrixBody(requests.JsonModel, requests.Hours, requests.Travel):
    """`sources`, and either `targets` or `label`."""

    sources: Points
    targets: Points | None = None
    label: requests.Labels | None = None
    direction: requests.WhichWay = "to"
    max_cost: requests.Cost | None = Field(None, description="A greater cost becomes null.")
    exclude: requests.Excluded
    avoid_areas: list[dict[str, Any]] = Field(
        default_factory=list,
        max_length=limits.MAX_AREAS,
        description="GeoJSON polygons whose roads are closed.",
    )

    def work(self) -> requests.Work:
        is_few = self.targets is not None and len(self.sources) * len(self.targets) <= _FEW_CELLS
        return requests.Work.SEARCH if is_few else requests.Work.BATCH

    @field_validator(
        "label",
        "exclude",
        "avoid",
        mode="before",
        json_schema_input_type=requests.Text | list[requests.Text] | None,
    )
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return [] if value is None else value if isinstance(value, list) else [value]


class MatrixReply(BaseModel):
    """A row for each source, with null where a target is out of reach or a point is bad."""

    epsilon: float
    sources: list[RoadPoint | FailedPoint]
    targets: list[RoadPoint | Facility | FailedPoint]
    note: str | None
    skipped: list[Skipped]
    durations_s: Rows = Field([], description="If the file was built for time, or with `details`.")
    distances_m: Rows = Field([], description="If it was built for distance, or with `details`.")


router = APIRouter(
    route_class=QuestionRoute,
    responses=described(401, 404, 413, 422, 503),
    generate_unique_id_function=lambda route: route.name,
)


@router.post(
    "/matrix", tags=["Questions"], summary="Get a table of costs", response_model=MatrixReply
)
def matrix(oracle: Served, body: MatrixBody) -> dict[str, Any]:
    """The cost from each source to each target, or to each facility that has the `label`.

    A bad point gets an `error` in `sources` or `targets`, and spoils only its row or column.
    """
    columns = oracle.count_facilities(body.label) if body.label else len(body.targets or ())
    if (cells := len(body.sources) * columns) > limits.MAX_SENT_CELLS:
        raise TooLargeError(
            f"sources times targets is {cells:,}, over the limit of {limits.MAX_SENT_CELLS:,}; "
            "split the request, or use `nearest matrix`"
        )
    found = oracle.explained_matrix(
        _points(body.sources),
        None if body.targets is None else _points(body.targets),
        label=body.label or None,
        direction=body.direction,
        max_cost=body.max_cost,
        exclude=body.exclude,
        avoid=body.avoid,
        exact=body.exact,
        max_snap_m=body.max_snap_m,
        avoid_areas=body.avoid_areas,
        open_at=body.open_at,
        unknown_hours=body.unknown_hours,
        details=body.details,
        skip_unusable=body.skip_unusable,
    )
    tables = {"durations_s": found.durations_s, "distances_m": found.distances_m}
    return {
        "epsilon": found.epsilon,
        "sources": _with_problems(found.sources),
        "targets": _with_problems(found.targets),
        "note": found.note,
        "skipped": found.skipped,
        **{name: encode_rows(costs) for name, costs in tables.items() if costs is not None},
    }


def _points(given: Sequence[requests.BatchPoint | QueryError]) -> list[Point | QueryError]:
    return [each if isinstance(each, QueryError) else each.point() for each in given]


def _with_problems(ends: Sequence[object]) -> list[object]:
    return [{"error": problem_of(end)} if isinstance(end, QueryError) else end for end in ends]


def encode_rows(costs: NDArray[np.float64]) -> orjson.Fragment:
    """Write infinity as null, and a few rows at a time, as orjson holds the GIL for a call."""
    step = max(_CELLS_PER_TURN // max(costs.shape[1], 1), 1)
    blocks = (np.ascontiguousarray(costs[at : at + step]) for at in range(0, len(costs), step))
    parts = [orjson.dumps(block, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1] for block in blocks]
    return orjson.Fragment(b"[%b]" % b",".join(parts))
