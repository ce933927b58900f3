"""The questions. Each function calls the library and shapes the reply; answering.py runs it.

A function gets the fields that were sent, checked by the model in its annotation. It takes out what
says where and what for, and passes the rest on as options, so it names none of those.
"""

from collections.abc import Callable
from typing import Annotated, Any

from fastapi import APIRouter, Path

from app.api import bodies, replies, requests
from app.api.answering import QuestionRoute
from app.api.features import AreasReply, CoverageReply, RoadsReply
from app.api.parsing import Fields
from app.api.problems import described, problem_of
from app.bbox import parse_bbox
from app.runtime.service import Service
from oracle import (
    Answer,
    Distance,
    FailedCall,
    Info,
    InvalidRequestError,
    Oracle,
    Point,
    Repositioning,
    Route,
    Stopovers,
    TooLargeError,
)
from oracle._for_app import BoundingBox, NotedAnswer, NotedDistance, RouteWithSteps, limits

_QUESTIONS: list[Any] = ["Questions"]
_MAP: list[Any] = ["The map"]

router = APIRouter(
    route_class=QuestionRoute,
    responses=described(401, 404, 413, 422, 503),
    generate_unique_id_function=lambda route: route.name,
)


def _point(fields: Fields) -> Point:
    take = fields.pop
    return Point(
        node=take("node", None),
        lat=take("lat", None),
        lon=take("lon", None),
        heading=take("heading", None),
        address=take("address", None),
    )


def _destination(fields: Fields) -> Point | None:
    node, lat, lon, address, heading = (
        fields.pop(f"to_{name}", None) for name in requests.Origin.model_fields
    )
    if node is None and lat is None and lon is None and address is None:
        return None
    if (lat is None) != (lon is None):
        raise InvalidRequestError("give to_lat and to_lon together")
    if node is not None and lat is not None:
        raise InvalidRequestError("give either to_node, or to_lat and to_lon, but not both")
    return Point(node=node, lat=lat, lon=lon, heading=heading, address=address)


def _required_destination(fields: Fields) -> Point:
    if (destination := _destination(fields)) is None:
        raise InvalidRequestError("give to_node, or to_lat and to_lon, or to_address")
    return destination


def _label(fields: Fields) -> Any:
    """Return one label as text, which the library finds soonest, several as a list, or None."""
    labels = fields.pop("label", ())
    return labels[0] if len(labels) == 1 else labels or None


def _box(fields: Fields) -> BoundingBox | None:
    text = fields.pop("bbox", None)
    try:
        return None if text is None else parse_bbox(text)
    except ValueError as error:
        raise InvalidRequestError(f"bbox {error}") from None


def _page(fields: Fields) -> tuple[int, int]:
    page = requests.Page.model_construct(**fields)
    return page.offset, page.limit


@router.get(
    "/nearest", tags=_QUESTIONS, summary="Find the nearest facilities", response_model=NotedAnswer
)
def nearest(oracle: Oracle, fields: Annotated[Fields, requests.NearestQuery]) -> Answer:
    """The facilities nearest by road, best first. `results` is empty when none is in reach."""
    return oracle.nearest(_point(fields), _label(fields), **fields)


@router.get(
    "/dispatch", tags=_QUESTIONS, summary="Find who can come soonest", response_model=NotedAnswer
)
def dispatch(oracle: Oracle, fields: Annotated[Fields, requests.DispatchQuery]) -> Answer:
    """`/nearest` with `direction=from`: travel from the facility to the point."""
    return oracle.dispatch(_point(fields), _label(fields), **fields)


@router.get("/route", tags=_QUESTIONS, summary="Get a path", response_model=RouteWithSteps)
def route(oracle: Oracle, fields: Annotated[Fields, requests.RouteQuery]) -> Route:
    """The path to the nearest facility with a `label`, to one `facility`, or to another point."""
    return oracle.route(_point(fields), _label(fields), to=_destination(fields), **fields)


@router.get(
    "/distance",
    tags=_QUESTIONS,
    summary="Get the cost between two points",
    response_model=NotedDistance,
)
def distance(oracle: Oracle, fields: Annotated[Fields, requests.DistanceQuery]) -> Distance:
    """The cost alone, which is quicker than a path."""
    destination = _required_destination(fields)
    return oracle.distance(_point(fields), destination, **fields)


@router.get("/along", tags=_QUESTIONS, summary="Find the best stops on the way")
def along(oracle: Oracle, fields: Annotated[Fields, requests.AlongQuery]) -> Stopovers:
    """The facilities that make the whole trip between two points cheapest, best first."""
    destination = _required_destination(fields)
    return oracle.along(_point(fields), destination, _label(fields), **fields)


@router.post(
    "/nearest", tags=_QUESTIONS, summary="Ask for many points", response_model=replies.Answers
)
def nearest_many(oracle: Oracle, fields: Annotated[Fields, bodies.BatchBody]) -> Fields:
    """Answer each point for a label, or for `facilities` sent along, such as a fleet's positions.

    A bad point gets an `error` in its place and spoils no other.
    """
    answers = oracle.nearest_many(fields.pop("points"), _label(fields), **fields)
    return {"answers": replies.in_turns(answers)}


@router.post(
    "/matrix", tags=_QUESTIONS, summary="Get a table of costs", response_model=replies.MatrixReply
)
def matrix(oracle: Oracle, fields: Annotated[Fields, bodies.MatrixBody]) -> Fields:
    """The cost from each source to each target, or to each facility that has the `label`.

    A bad point gets an `error` in `sources` or `targets`, and spoils only its row or column.
    """
    label, targets = _label(fields), fields.get("targets")
    where, is_labelled = fields.get("where", ()), label or (targets is None and fields.get("where"))
    columns = oracle.count_facilities(label, where=where) if is_labelled else len(targets or ())
    if (cells := len(fields["sources"]) * columns) > limits.MAX_SENT_CELLS:
        raise TooLargeError(
            f"sources times targets is {cells:,}, over the limit of {limits.MAX_SENT_CELLS:,}; "
            "split the request, or use `nearest matrix`"
        )
    return replies.encode_matrix(oracle.explained_matrix(label=label, **fields))


@router.get(
    "/coverage",
    tags=_QUESTIONS,
    summary="See which roads are within a target",
    response_model=CoverageReply,
)
def coverage(oracle: Oracle, fields: Annotated[Fields, requests.CoverageQuery]) -> Fields:
    """GeoJSON of the roads with their cost, and the share of road length within `max_cost`."""
    return replies.encode_roads(oracle.coverage(_label(fields), bbox=_box(fields), **fields))


@router.get("/areas", tags=_QUESTIONS, summary="Get catchments", response_model=AreasReply)
def areas(oracle: Oracle, fields: Annotated[Fields, requests.AreasQuery]) -> Fields:
    """GeoJSON polygons of the land within each `max_cost` of the nearest facility."""
    found = oracle.areas(_label(fields), bbox=_box(fields), **fields)
    return vars(found) | {"features": replies.in_turns(found.features, 1)}


@router.post(
    "/assign", tags=_QUESTIONS, summary="Choose units for calls", response_model=replies.Assigned
)
def assign(oracle: Oracle, fields: Annotated[Fields, bodies.AssignBody]) -> Fields:
    """For each priority in turn, fill the most needs, and then take the least time in all.

    Units travel to the calls. A bad call gets an `error` in its place, and a bad unit is listed in
    `skipped`. `k` counts the backups of each need.
    """
    found = oracle.assign(**fields)
    calls = [
        {"id": each.id, "error": problem_of(each.error)} if isinstance(each, FailedCall) else each
        for each in found.calls
    ]
    return vars(found) | {"calls": calls}


@router.post("/reposition", tags=_QUESTIONS, summary="Move units to cover the gaps")
def reposition(oracle: Oracle, fields: Annotated[Fields, bodies.RepositionBody]) -> Repositioning:
    """Move units to posts so that the most demand has a unit within `max_cost`.

    Among equals it takes the fewest moves, and then the shortest. A bad unit, post or demand point
    is listed in `skipped`.
    """
    return oracle.reposition(label=_label(fields), **fields)


def add_post_form(path: str, function: Callable[..., Any], body: type[requests.Model]) -> None:
    """Let a question also take its parameters as a JSON body, which has room for polygons."""
    (get,) = (each for each in router.routes if getattr(each, "path", None) == path)
    assert isinstance(get, QuestionRoute)

    def posted(oracle: Oracle, fields: Fields) -> Any:
        return function(oracle, fields)

    posted.__annotations__["fields"] = Annotated[Fields, body]
    posted.__name__, posted.__doc__ = f"{function.__name__}_posted", function.__doc__
    model = get.described.response_model
    router.post(path, tags=_QUESTIONS, summary=get.summary, response_model=model)(posted)


add_post_form("/route", route, bodies.RouteBody)
add_post_form("/distance", distance, bodies.DistanceBody)
add_post_form("/along", along, bodies.AlongBody)
add_post_form("/coverage", coverage, bodies.CoverageBody)
add_post_form("/areas", areas, bodies.AreasBody)


@router.get("/geocode", tags=_MAP, summary="Find an address")
def geocode(oracle: Oracle, fields: Annotated[Fields, requests.GeocodeQuery]) -> replies.Addresses:
    """What a text may mean, best first. `results` is empty if nothing is like it."""
    return replies.Addresses(oracle.geocode(**fields))


@router.get("/reverse", tags=_MAP, summary="Name a position")
def reverse(oracle: Oracle, fields: Annotated[Fields, requests.ReverseQuery]) -> replies.Addresses:
    """The nearest address and the nearest corner, of those within 2 km."""
    return replies.Addresses(oracle.reverse(**fields))


@router.get("/labels", tags=_MAP, summary="List labels")
def labels(oracle: Oracle, fields: Annotated[Fields, requests.LabelsQuery]) -> replies.LabelPage:
    """The labels that match `q`, with how many facilities have each."""
    found, (offset, limit) = oracle.labels(fields.pop("q", "")), _page(fields)
    return replies.LabelPage(found[offset : offset + limit], len(found), offset, limit)


@router.get("/facilities", tags=_MAP, summary="List facilities")
def facilities(
    oracle: Oracle, fields: Annotated[Fields, requests.FacilitiesQuery]
) -> replies.FacilityPage:
    """GeoJSON of the facilities with a label, or of all."""
    label, (offset, limit) = _label(fields), _page(fields)
    chosen = {"where": fields.get("where", ()), "bbox": _box(fields)}
    page = oracle.facilities(label, offset=offset, limit=limit, **chosen)
    features, total = list(map(replies.feature_of, page)), oracle.count_facilities(label, **chosen)
    return replies.FacilityPage("FeatureCollection", features, total, offset, limit)


@router.get("/facilities/{id:path}", tags=_MAP, summary="Get one facility")
def facility(
    oracle: Oracle,
    fields: Annotated[Fields, requests.NoQuery],
    id: Annotated[str, Path(description="Such as `way/2`. The slash need not be escaped.")],
) -> replies.FacilityFeature:
    """A GeoJSON feature with the facility's labels and tags."""
    return replies.feature_of(oracle.facility(id))


@router.get("/roads", tags=_MAP, summary="Get the roads in a box", response_model=RoadsReply)
def roads(oracle: Oracle, fields: Annotated[Fields, requests.RoadsQuery]) -> Fields:
    """GeoJSON of the roads, each with the `way` that `avoid` takes."""
    return replies.encode_roads(oracle.roads(_box(fields), **fields))


@router.get("/info", tags=_MAP, summary="Describe the oracle")
def info(oracle: Oracle, fields: Annotated[Fields, requests.NoQuery]) -> Info:
    """How the file was built, what it holds and what was left out."""
    return oracle.info


@router.get("/oracles", tags=_MAP, summary="List the oracles")
def oracles(
    service: Service, fields: Annotated[Fields, requests.OraclesQuery]
) -> replies.OracleList:
    """The oracle files being served, each under the name that `oracle` takes."""
    return replies.OracleList([replies.listed(*named) for named in service.infos().items()])
