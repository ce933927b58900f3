"""The questions. Each function calls the library and shapes the reply; answering.py runs it."""

from typing import Annotated, Any, cast

from fastapi import APIRouter, Path, Query

from app.api import requests
from app.api.answering import QuestionRoute, Served
from app.api.bodies import BatchBody
from app.api.problems import described
from app.api.replies import (
    Answers,
    FacilityFeature,
    FacilityPage,
    LabelPage,
    encode_answers,
    encode_roads,
    feature_of,
)
from oracle import (
    Answer,
    Candidate,
    Coverage,
    Distance,
    Info,
    InvalidRequestError,
    QueryError,
    Roads,
    Route,
)
from oracle._for_app import Direction, NotedAnswer, NotedDistance, RouteWithSteps

router = APIRouter(
    route_class=QuestionRoute,
    responses=described(401, 404, 413, 422, 503),
    generate_unique_id_function=lambda route: route.name,
)


@router.get(
    "/nearest",
    tags=["Questions"],
    summary="Find the nearest facilities",
    response_model=NotedAnswer,
)
def nearest(oracle: Served, query: Annotated[requests.NearestQuery, Query()]) -> Answer:
    """The facilities nearest by road, best first. `results` is empty when none is in reach."""
    return _rank(oracle, query, query.direction)


@router.get(
    "/dispatch", tags=["Questions"], summary="Find who can come soonest", response_model=NotedAnswer
)
def dispatch(oracle: Served, query: Annotated[requests.DispatchQuery, Query()]) -> Answer:
    """`/nearest` with `direction=from`: travel from the facility to the point."""
    return _rank(oracle, query, "from")


def _rank(oracle: Served, query: requests.DispatchQuery, direction: Direction) -> Answer:
    return oracle.nearest(
        query.point(),
        query.label[0] if len(query.label) == 1 else query.label,
        direction=direction,
        k=query.k,
        max_cost=query.max_cost,
        exclude=query.exclude,
        avoid=query.avoid,
        exact=query.exact,
        max_snap_m=query.max_snap_m,
        open_at=query.open_at,
        unknown_hours=query.unknown_hours,
        details=query.details,
        skip_unusable=query.skip_unusable,
    )


@router.post("/nearest", tags=["Questions"], summary="Ask for many points", response_model=Answers)
def nearest_many(oracle: Served, body: BatchBody) -> dict[str, Any]:
    """Answer each point for a label, or for `facilities` sent along, such as a fleet's positions.

    A bad point gets an `error` in its place and spoils no other.
    """
    answers = iter(
        oracle.nearest_many(
            [point.point() for point in body.points if not isinstance(point, QueryError)],
            body.label or None,
            facilities=cast("list[Candidate] | None", body.facilities),
            direction=body.direction,
            k=body.k,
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
    )
    return encode_answers(
        [point if isinstance(point, QueryError) else next(answers) for point in body.points]
    )


@router.get("/route", tags=["Questions"], summary="Get a path", response_model=RouteWithSteps)
def route(oracle: Served, query: Annotated[requests.RouteQuery, Query()]) -> Route:
    """The path to the nearest facility with a `label`, to one `facility`, or to another point."""
    return oracle.route(
        query.point(),
        query.label or None,
        facility=query.facility,
        to=query.destination(),
        direction=query.direction,
        exclude=query.exclude,
        avoid=query.avoid,
        exact=query.exact,
        max_snap_m=query.max_snap_m,
        open_at=query.open_at,
        unknown_hours=query.unknown_hours,
        details=query.details,
        skip_unusable=query.skip_unusable,
        steps=query.steps,
    )


@router.get(
    "/distance",
    tags=["Questions"],
    summary="Get the cost between two points",
    response_model=NotedDistance,
)
def distance(oracle: Served, query: Annotated[requests.DistanceQuery, Query()]) -> Distance:
    """The cost alone, which is quicker than a path."""
    destination = query.destination()
    if destination is None:
        raise InvalidRequestError("give to_node, or to_lat and to_lon")
    return oracle.distance(
        query.point(),
        destination,
        direction=query.direction,
        avoid=query.avoid,
        exact=query.exact,
        max_snap_m=query.max_snap_m,
        details=query.details,
        skip_unusable=query.skip_unusable,
    )


@router.get(
    "/coverage",
    tags=["Questions"],
    summary="See which roads are within a target",
    response_model=Coverage,
)
def coverage(oracle: Served, query: Annotated[requests.CoverageQuery, Query()]) -> dict[str, Any]:
    """GeoJSON of the roads with their cost, and the share of road length within `max_cost`."""
    covered = oracle.coverage(
        query.label,
        query.max_cost,
        direction=query.direction,
        exclude=query.exclude,
        bbox=query.box(),
        limit=query.limit,
        avoid=query.avoid,
        open_at=query.open_at,
        unknown_hours=query.unknown_hours,
        skip_unusable=query.skip_unusable,
    )
    return encode_roads(covered)


@router.get("/labels", tags=["The map"], summary="List labels")
def labels(oracle: Served, query: Annotated[requests.LabelsQuery, Query()]) -> LabelPage:
    """The labels that match `q`, with how many facilities have each."""
    found = oracle.labels(query.q)
    page = found[query.offset : query.offset + query.limit]
    return LabelPage(page, len(found), query.offset, query.limit)


@router.get("/facilities", tags=["The map"], summary="List facilities")
def facilities(oracle: Served, query: Annotated[requests.FacilitiesQuery, Query()]) -> FacilityPage:
    """GeoJSON of the facilities with a label, or of all."""
    label = query.label or None
    page = oracle.facilities(label, offset=query.offset, limit=query.limit)
    features = [feature_of(facility) for facility in page]
    total = oracle.count_facilities(label)
    return FacilityPage("FeatureCollection", features, total, query.offset, query.limit)


@router.get("/facilities/{id:path}", tags=["The map"], summary="Get one facility")
def facility(
    oracle: Served,
    query: Annotated[requests.NoQuery, Query()],
    id: Annotated[str, Path(description="Such as `way/2`. The slash need not be escaped.")],
) -> FacilityFeature:
    """A GeoJSON feature with the facility's labels and tags."""
    return feature_of(oracle.facility(id))


@router.get("/roads", tags=["The map"], summary="Get the roads in a box", response_model=Roads)
def roads(oracle: Served, query: Annotated[requests.RoadsQuery, Query()]) -> dict[str, Any]:
    """GeoJSON of the roads, each with the `way` that `avoid` takes."""
    return encode_roads(oracle.roads(query.box(), limit=query.limit))


@router.get("/info", tags=["The map"], summary="Describe the oracle")
def info(oracle: Served, query: Annotated[requests.NoQuery, Query()]) -> Info:
    """How the file was built, what it holds and what was left out."""
    return oracle.info
