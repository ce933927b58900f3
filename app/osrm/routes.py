"""OSRM's three services, and its errors for the paths beside them."""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Annotated, Any

from fastapi import APIRouter, Path

from app.api.parsing import Fields
from app.api.requests import NoQuery
from app.osrm.dialect import OsrmError, OsrmFailure, OsrmRoute, RefusingRoute, no_segment
from app.osrm.geometry import Line, encoded, simplified
from app.osrm.legs import LegWriter
from app.osrm.requests import OsrmNearestQuery, OsrmRouteQuery, OsrmTableQuery
from app.osrm.stops import Json, journey, read_stops, waypoint, waypoints
from app.osrm.table import table_reply
from oracle import Oracle
from oracle._for_app import limits, navigator_of

MAX_STOPS = 500
_SERVED, _NOT_SERVED = ("route", "table", "nearest"), ("match", "trip", "tile")

Profile = Annotated[
    str, Path(description="An oracle's name or profile. Any other means the first.")
]
Coordinates = Annotated[str, Path(description="`LON,LAT;LON,LAT`, or `polyline(...)`.")]

router = APIRouter(
    route_class=OsrmRoute,
    tags=["OSRM"],
    responses={"4XX": {"model": OsrmFailure, "description": "OSRM's errors, with status 400."}},
    generate_unique_id_function=lambda route: route.name,
)


def _overview(lines: Sequence[Line], query: OsrmRouteQuery) -> object:
    whole: Line = [lines[0][0], *(point for line in lines for point in line[1:])]
    if query.overview == "simplified":
        whole = simplified(whole, list(accumulate((len(line) - 1 for line in lines), initial=0)))
    return encoded(whole, query.geometries)


@router.get("/route/v1/{profile}/{coordinates}", summary="Get a route, as OSRM does")
def osrm_route(
    oracle: Oracle,
    query: OsrmRouteQuery,
    profile: Profile,
    coordinates: Coordinates,
) -> Json:
    """One route through the points in order, with a leg from each to the next."""
    stops, navigator = read_stops(query, 2, MAX_STOPS), navigator_of(oracle)
    if query.waypoints and [*map(int, query.waypoints.split(";"))] != [*range(len(stops))]:
        raise OsrmError("InvalidValue", "waypoints that leave a coordinate out are not supported.")
    if query.steps:
        navigator.require_names()
    drives = journey(navigator, stops, query.continue_straight == "true")
    places = waypoints(navigator, query, stops, [drives[0].start, *(each.end for each in drives)])
    writer, lines = LegWriter(navigator, oracle.info, query), [*map(navigator.line, drives)]
    route = writer.costs(
        sum(each.duration_ms for each in drives) / 1000,
        sum(each.length_cm for each in drives) / 100,
    )
    route["weight_name"] = writer.weight_name
    route["legs"] = [writer.leg(*each) for each in zip(drives, lines, stops[1:], strict=True)]
    if query.overview in ("simplified", "full"):
        route["geometry"] = _overview(lines, query)
    return {"code": "Ok", "routes": [route]} | (
        {} if query.skip_waypoints else {"waypoints": places}
    )


@router.get("/table/v1/{profile}/{coordinates}", summary="Get a table, as OSRM does")
def osrm_table(
    oracle: Oracle,
    query: OsrmTableQuery,
    profile: Profile,
    coordinates: Coordinates,
) -> Json:
    """Durations or distances from each source to each destination, null where out of reach."""
    return table_reply(oracle, query)


@router.get("/nearest/v1/{profile}/{coordinates}", summary="Find the nearest roads, as OSRM does")
def osrm_nearest(
    oracle: Oracle,
    query: OsrmNearestQuery,
    profile: Profile,
    coordinates: Coordinates,
) -> Json:
    """The pieces of road nearest to one point. `/nearest` finds facilities."""
    stop, *others = read_stops(query, 1, limits.MAX_POINTS)
    if others:
        raise OsrmError("InvalidOptions", "Only one input coordinate is supported")
    if query.number < 1:
        raise OsrmError("InvalidOptions", "number must be at least 1")
    if query.number > limits.MAX_K:
        excess = f"Number of results {query.number} is higher than current maximum ({limits.MAX_K})"
        raise OsrmError("TooBig", excess)
    roads = navigator_of(oracle).nearby(stop.point, query.number, stop.radius_m)
    if not roads:
        raise no_segment(0)
    places = [
        waypoint(query, road.point, road.name, road.point.snap_m) | {"nodes": road.nodes}
        for road in roads
    ]
    return {"code": "Ok"} | ({} if query.skip_waypoints else {"waypoints": places})


def _refuser(service: str) -> Callable[..., Any]:
    def refuse(oracle: Oracle, fields: Annotated[Fields, NoQuery], version: int, rest: str) -> None:
        if service not in _SERVED:
            advice = f"This server has {', '.join(_SERVED)}."
            raise OsrmError("InvalidService", f"Service {service} not found! {advice}")
        if version != 1:
            raise OsrmError("InvalidVersion", f"Service {service} not found! Ask for v1.")
        advice = f"give /{service}/v1/PROFILE/COORDINATES"
        raise OsrmError("InvalidUrl", f"URL string malformed: {advice}")

    return refuse


for _service in (*_SERVED, *_NOT_SERVED):
    router.add_api_route(
        f"/{_service}/v{{version:int}}/{{rest:path}}",
        _refuser(_service),
        include_in_schema=False,
        route_class_override=RefusingRoute,
    )
