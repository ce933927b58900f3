"""OSRM's table: a matrix of ours, with its fallbacks and its scale."""

from collections.abc import Sequence
from io import BytesIO

import numpy as np
import orjson
from numpy.typing import NDArray

from app.osrm.dialect import OsrmError, OsrmTableQuery, no_segment
from app.osrm.stops import Json, Stop, aimed, metres_apart, read_stops, waypoints
from oracle import Oracle, RoadPoint
from oracle._for_app import check_stop, limits, navigator_of

Costs = NDArray[np.float64]

_MAX_FACTOR = 1e6  # Without a limit, a duration could overflow, and be taken for no route.
_BLOCK_CELLS = 20_000
_MAX_FALLBACKS = 1_000_000  # The reply lists each one, as well as giving its cost.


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


def _check_size(cells: int, is_searched: bool) -> None:
    most = limits.MAX_SEARCHED_RESULTS if is_searched else limits.MAX_SENT_CELLS
    if cells > most:
        excess = f"{cells:,} pairs are over the limit of {most:,} for these annotations"
        raise OsrmError("TooBig", f"Too many table coordinates: {excess}")


def _check_fallbacks(costs: Costs) -> None:
    if (count := np.count_nonzero(np.isinf(costs))) > _MAX_FALLBACKS:
        excess = f"{count:,} pairs have no route, and fallback_speed may fill {_MAX_FALLBACKS:,}"
        raise OsrmError("TooBig", f"Too many table coordinates: {excess}")


def _placed(stops: Sequence[Stop], places: Sequence[object]) -> list[RoadPoint]:
    for stop, place in zip(stops, places, strict=True):
        if not isinstance(place, RoadPoint):
            raise no_segment(stop.number)
    return [place for place in places if isinstance(place, RoadPoint)]


class _Rows:
    """A JSON list that grows in one buffer, which the system takes back whole."""

    def __init__(self) -> None:
        self._text = BytesIO()
        self._text.write(b"[")

    def extend(self, rows: NDArray[np.generic]) -> None:
        """Add rows, with null for infinity."""
        if len(rows):
            text = orjson.dumps(np.ascontiguousarray(rows), option=orjson.OPT_SERIALIZE_NUMPY)
            self._text.writelines([b"," if self._text.tell() > 1 else b"", text[1:-1]])

    def finish(self) -> orjson.Fragment:
        self._text.write(b"]")
        return orjson.Fragment(self._text.getvalue())


def _written(tables: dict[str, Costs], ends: Sequence[Costs], query: OsrmTableQuery) -> Json:
    """Finish and write a block of rows at a time, so that no table is ever copied whole."""
    speed, step = query.fallback_speed, max(_BLOCK_CELLS // len(ends[1]), 1)
    written = {"fallback_speed_cells": _Rows()} if speed else {}
    written |= {f"{name}s": _Rows() for name in tables}
    for first in range(0, len(ends[0]), step):
        check_stop()
        block = {name: costs[first : first + step] for name, costs in tables.items()}
        if speed:
            rows, columns = cells = np.nonzero(np.isinf(next(iter(block.values()))))
            metres = metres_apart(ends[0][first + rows], ends[1][columns])
            for name, costs in block.items():
                costs[cells] = (metres / speed if name == "duration" else metres).round(2)
            written["fallback_speed_cells"].extend(np.column_stack([first + rows, columns]))
        if query.scale_factor != 1 and "duration" in block:
            block["duration"] = (block["duration"] * query.scale_factor).round(3)
        for name, costs in block.items():
            written[f"{name}s"].extend(costs)
    return {name: rows.finish() for name, rows in written.items()}


def table_reply(oracle: Oracle, query: OsrmTableQuery) -> Json:
    _check_factors(query)
    navigator = navigator_of(oracle)
    options = query.library_options(navigator)
    stops = read_stops(navigator, query, 2, limits.MAX_POINTS)
    sides = {
        name: _chosen(name, getattr(query, name), stops) for name in ("sources", "destinations")
    }
    asked = sorted(set(query.annotations.split(",")), reverse=True)
    is_traced = asked != ["duration" if oracle.info.metric == "time" else "distance"]
    _check_size(len(sides["sources"]) * len(sides["destinations"]), is_traced or bool(options))
    points = [aimed(navigator, stop) for stop in stops]
    sources, targets = ([points[stop.number] for stop in side] for side in sides.values())
    matrix = oracle.explained_matrix(
        sources,
        targets,
        max_snap_m=max(stop.max_snap_m for stop in stops),
        details=is_traced,
        **options,
    )
    found = {"sources": matrix.sources, "destinations": matrix.targets}
    described = {
        name: waypoints(navigator, query, side, _placed(side, found[name]))
        for name, side in sides.items()
    }
    both = {"duration": matrix.durations_s, "distance": matrix.distances_m}
    tables = {name: np.asarray(both[name]) for name in asked}
    if query.fallback_speed:
        _check_fallbacks(tables[asked[0]])
    ends = [np.array([stop.lon_lat for stop in side]) for side in sides.values()]
    if query.fallback_coordinate == "snapped":
        ends = [np.array([each["location"] for each in side]) for side in described.values()]
    reply = {"code": "Ok"} | _written(tables, ends, query)
    return reply if query.skip_waypoints else reply | described
