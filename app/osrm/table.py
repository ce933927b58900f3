"""OSRM's table, from the oracle's matrix."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from app.api.replies import encode_rows
from app.osrm.dialect import OsrmError, no_segment
from app.osrm.geometry import metres_apart
from app.osrm.requests import OsrmTableQuery
from app.osrm.stops import Json, Stop, aimed, read_stops, waypoints
from oracle import Oracle, RoadPoint
from oracle._for_app import limits, navigator_of

Costs = NDArray[np.float64]

_MAX_FACTOR = 1e6  # Without a limit, a duration could overflow, and be taken for no route.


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
