"""OSRM's three services, and its errors for the paths beside them."""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Path
from numpy.typing import NDArray

from app.api.parsing import Fields
from app.api.replies import encode_rows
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
from app.osrm.legs import LegWriter, Line, encoded, simplified
from app.osrm.stops import Json, Stop, aimed, journey, metres_apart, read_stops, waypoint, waypoints
from oracle import Oracle, RoadPoint
from oracle._for_app import limits, navigator_of

Costs = NDArray[np.float64]

_MAX_FACTOR = 1e6  # Without a limit, a duration could overflow, and be taken for no route.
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


def _chosen(name: str, indexes: str, stops: list[Stop]) -> list[Stop]:
    if indexes == "all":
        return stops
    numbers = [int(index) for index in indexes.split(";")]
    if max(numbers) >= len(stops):
        raise OsrmError("InvalidOptions", f"An index in {name} must be from 0 to {len(stops) - 1}.")
    return [stops[number] for number in numbers]


def _check_factors(query: OsrmTableQuery) -> None:
    for name in ("fallback_speed", "scale_factor"):
        factor = getattr(query, name)
        if factor is not None and not 1 / _MAX_FACTOR <= factor <= _MAX_FACTOR:
            bound = "> 0" if factor <= 0 else f"from {1 / _MAX_FACTOR:g} to {_MAX_FACTOR:g}"
            raise OsrmError("InvalidOptions", f"{name} must be {bound}")


def _check_size(cells: int, is_traced: bool) -> None:
    most = limits.MAX_SEARCHED_RESULTS if is_traced else limits.MAX_SENT_CELLS
    if cells > most:
        excess = f"{cells:,} pairs are over the limit of {most:,} for these annotations"
        raise OsrmError("TooBig", f"Too many table coordinates: {excess}")


def _placed(stops: Sequence[Stop], places: Sequence[object]) -> list[RoadPoint]:
    for stop, place in zip(stops, places, strict=True):
        if not isinstance(place, RoadPoint):
            raise no_segment(stop.number)
    return [place for place in places if isinstance(place, RoadPoint)]


def _fall_back(tables: dict[str, Costs], ends: Sequence[Costs], speed: float) -> list[list[int]]:
    """Fill the cells that have no route as the crow flies, and return them."""
    rows, columns = cells = np.nonzero(np.isinf(next(iter(tables.values()))))
    metres = metres_apart(ends[0][rows], ends[1][columns])
    for name, costs in tables.items():
        costs[cells] = (metres / speed if name == "duration" else metres).round(2)
    listed: list[list[int]] = np.transpose(cells).tolist()
    return listed


def table_reply(oracle: Oracle, query: OsrmTableQuery) -> Json:
    _check_factors(query)
    stops, navigator = read_stops(query, 2, limits.MAX_POINTS), navigator_of(oracle)
    sides = {
        name: _chosen(name, getattr(query, name), stops) for name in ("sources", "destinations")
    }
    asked = sorted(set(query.annotations.split(",")), reverse=True)
    is_traced = asked != ["duration" if oracle.info.metric == "time" else "distance"]
    _check_size(len(sides["sources"]) * len(sides["destinations"]), is_traced)
    points = [aimed(navigator, stop) for stop in stops]
    sources, targets = ([points[stop.number] for stop in side] for side in sides.values())
    matrix = oracle.explained_matrix(
        sources,
        targets,
        max_snap_m=max(stop.radius_m for stop in stops),
        details=is_traced,
    )
    found = {"sources": matrix.sources, "destinations": matrix.targets}
    described = {
        name: waypoints(navigator, query, side, _placed(side, found[name]))
        for name, side in sides.items()
    }
    both = {"duration": matrix.durations_s, "distance": matrix.distances_m}
    tables = {name: np.asarray(both[name]) for name in asked}
    reply: Json = {"code": "Ok"}
    if query.fallback_speed:
        ends = [np.array([stop.lon_lat for stop in side]) for side in sides.values()]
        if query.fallback_coordinate == "snapped":
            ends = [np.array([each["location"] for each in side]) for side in described.values()]
        reply["fallback_speed_cells"] = _fall_back(tables, ends, query.fallback_speed)
    if query.scale_factor != 1 and "duration" in tables:
        tables["duration"] = (tables["duration"] * query.scale_factor).round(3)
    reply |= {f"{name}s": encode_rows(costs) for name, costs in tables.items()}
    return reply if query.skip_waypoints else reply | described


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
