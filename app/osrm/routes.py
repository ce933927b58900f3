"""OSRM's three services, and its errors for the paths beside them."""

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Annotated, Any

from fastapi import APIRouter, Path
from starlette.convertors import StringConvertor, register_url_convertor

from app.api.parsing import Fields
from app.api.requests import NoQuery
from app.osrm.dialect import (
    OsrmError,
    OsrmFailure,
    OsrmNearestQuery,
    OsrmRoute,
    OsrmRouteQuery,
    OsrmTableQuery,
    RefusingRoute,
    no_segment,
)
from app.osrm.journey import Journey
from app.osrm.legs import LegWriter, Line, as_drawn, encoded, simplified
from app.osrm.stops import Json, metres_apart, read_stops, waypoint, waypoints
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
    whole: list[Sequence[float]] = []
    at_stops = []
    for line in lines:
        is_joined = bool(whole) and whole[-1] == line[0]
        at_stops.append(len(whole) - is_joined)
        whole += line[is_joined:]
        at_stops.append(len(whole) - 1)
    shown = simplified(whole, at_stops) if query.overview == "simplified" else whole
    return encoded(shown, query.geometries)


@router.get("/route/v1/{profile}/{coordinates}", summary="Get a route, as OSRM does")
def osrm_route(
    oracle: Oracle,
    query: OsrmRouteQuery,
    profile: Profile,
    coordinates: Coordinates,
) -> Json:
    """One route through the points in order, with a leg from each to the next."""
    navigator = navigator_of(oracle)
    options = query.library_options(navigator)
    stops = read_stops(navigator, query, 2, MAX_STOPS)
    if query.waypoints and [*map(int, query.waypoints.split(";"))] != [*range(len(stops))]:
        raise OsrmError("InvalidValue", "waypoints that leave a coordinate out are not supported.")
    if query.steps:
        navigator.require_names()
    drives = Journey(navigator, stops, options).drives(query.continue_straight == "true")
    places = waypoints(navigator, query, stops, [drives[0].start, *(each.end for each in drives)])
    writer, lines = LegWriter(navigator, oracle.info, query), [*map(navigator.line, drives)]
    for place, end in zip(places, [lines[0][0], *(line[-1] for line in lines)], strict=True):
        place["location"] = as_drawn(end, query.geometries)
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
    navigator = navigator_of(oracle)
    stop, *others = read_stops(navigator, query, 1, limits.MAX_POINTS)
    if others:
        raise OsrmError("InvalidOptions", "Only one input coordinate is supported")
    if query.number < 1:
        raise OsrmError("InvalidOptions", "number must be at least 1")
    if query.number > limits.MAX_K:
        excess = f"Number of results {query.number} is higher than current maximum ({limits.MAX_K})"
        raise OsrmError("TooBig", excess)
    is_moved, places = stop.lon_lat != (stop.point.lon, stop.point.lat), []
    for point, name, nodes, _ in navigator.nearby(stop.point, query.number, stop.max_snap_m):
        distance_m = point.snap_m
        if is_moved:
            distance_m = round(metres_apart(stop.lon_lat, (point.lon, point.lat)).item(), 2)
        if distance_m <= stop.radius_m:
            places.append(waypoint(query, point, name, distance_m) | {"nodes": nodes})
    if not places:
        raise no_segment(0)
    places.sort(key=itemgetter("distance"))
    return {"code": "Ok"} | ({} if query.skip_waypoints else {"waypoints": places})


def _refuser(service: str) -> Callable[..., Any]:
    def refuse(oracle: Oracle, fields: Annotated[Fields, NoQuery], version: str, rest: str) -> None:
        if service not in _SERVED:
            advice = f"This server has {', '.join(_SERVED)}."
            raise OsrmError("InvalidService", f"Service {service} not found! {advice}")
        if version.lstrip("0") != "1":
            raise OsrmError("InvalidVersion", f"Service {service} not found! Ask for v1.")
        advice = f"give /{service}/v1/PROFILE/COORDINATES"
        raise OsrmError("InvalidUrl", f"URL string malformed: {advice}")

    return refuse


class _Digits(StringConvertor):
    """Starlette's `int` would fail on a number that is too long for Python to convert."""

    regex = "[0-9]+"


register_url_convertor("digits", _Digits())
for _service in (*_SERVED, *_NOT_SERVED):
    router.add_api_route(
        f"/{_service}/v{{version:digits}}{{rest:path}}",
        _refuser(_service),
        include_in_schema=False,
        route_class_override=RefusingRoute,
    )
