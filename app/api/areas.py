"""GET /areas: catchments as polygons."""

from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Query
from pydantic import Field

from app.api import requests
from app.api.answering import QuestionRoute, Served
from app.api.problems import described
from app.bbox import parse_bbox
from oracle import Catchments, InvalidRequestError
from oracle._for_app import limits


class AreasQuery(requests.Hours, requests.Closures):
    usual_work = requests.Work.BATCH

    label: requests.Labels
    max_cost: list[requests.Cost] = Field(
        max_length=limits.MAX_BANDS,
        description="In seconds or metres, as built. Repeat it for several bands.",
    )
    direction: requests.WhichWay = "to"
    exclude: requests.Excluded
    split: bool = Field(False, description="Add each facility's own catchment.")
    bbox: str | None = Field(None, description="Take only the roads in `west,south,east,north`.")


router = APIRouter(
    route_class=QuestionRoute,
    responses=described(401, 404, 413, 422, 503),
    generate_unique_id_function=lambda route: route.name,
)


@router.get("/areas", tags=["Questions"], summary="Get catchments", response_model=Catchments)
def areas(oracle: Served, query: Annotated[AreasQuery, Query()]) -> dict[str, Any]:
    """GeoJSON polygons of the land within each `max_cost` of the nearest facility."""
    try:
        bbox = None if query.bbox is None else parse_bbox(query.bbox)
    except ValueError as error:
        raise InvalidRequestError(f"bbox {error}") from None
    found = oracle.areas(
        query.label,
        query.max_cost,
        direction=query.direction,
        exclude=query.exclude,
        split=query.split,
        bbox=bbox,
        avoid=query.avoid,
        open_at=query.open_at,
        unknown_hours=query.unknown_hours,
        skip_unusable=query.skip_unusable,
    )
    # One at a time, because orjson holds the GIL for a whole call.
    features = [orjson.Fragment(orjson.dumps(feature)) for feature in found.features]
    return vars(found) | {"features": features}
