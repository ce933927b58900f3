"""Our service and osrm-routed, each on one core, asked the same questions."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from http.client import HTTPConnection
from pathlib import Path
from typing import NamedTuple

import orjson

from oracle import Answer, Candidate, Oracle
from scripts.bench import load
from scripts.bench.load import Question, Speed
from scripts.bench.workload import (
    LABELS,
    as_points,
    facility_positions,
    micros_each,
    points_near_roads,
)
from scripts.peers.osrm import HOST, LatLon, Server, table_path

_POINTS = 1000
_VEHICLES = 1000


class Race(NamedTuple):
    question: str
    ours: Speed
    osrm: Speed  # with hints or without, whichever is quicker
    osrm_plain: Speed


def _tables(osrm: Server, points: list[LatLon], targets: list[LatLon]) -> list[list[Question]]:
    """Return OSRM's questions twice: plain, and with hints that spare it snapping the targets."""
    plain = [table_path([point], targets) + "&skip_waypoints=true" for point in points]
    reply = osrm.get(table_path(points[:1], targets).replace("hints=false", "hints=true"))
    hints = "&hints=;" + ";".join(target["hint"] for target in reply["destinations"])
    return [[[path + more] for path in plain] for more in ("", hints)]


def _with_routes(
    osrm: Server, tables: list[Question], points: list[LatLon], targets: list[LatLon]
) -> list[Question]:
    """Follow each table by the route to its nearest target, with the nodes and the full line."""
    options = "geometries=geojson&overview=full&annotations=nodes&skip_waypoints=true"
    routed: list[Question] = []
    for (table,), (lat, lon) in zip(tables, points, strict=True):
        seconds = [math.inf if each is None else each for each in osrm.get(table)["durations"][0]]
        if min(seconds) < math.inf:
            to_lat, to_lon = targets[seconds.index(min(seconds))]
            routed.append([table, f"/route/v1/car/{lon},{lat};{to_lon},{to_lat}?{options}"])
    return routed


def served_points(oracle: Oracle, label: str) -> list[LatLon]:
    """Return points near roads from which a facility with the label is in reach."""
    near = points_near_roads(oracle, _POINTS)
    answers = zip(near, oracle.nearest_many(as_points(near), label), strict=True)
    return [point for point, each in answers if isinstance(each, Answer) and each.results]


def questions(oracle: Oracle, osrm: Server, endpoint: str, label: str) -> list[list[Question]]:
    """Return the same questions in three forms: ours, OSRM's, and OSRM's with hints."""
    points, targets = served_points(oracle, label), facility_positions(oracle, label)
    theirs = _tables(osrm, points, targets)
    if endpoint == "route":
        theirs = [_with_routes(osrm, tables, points, targets) for tables in theirs]
    return [[[f"/{endpoint}?lat={lat}&lon={lon}&label={label}"] for lat, lon in points], *theirs]


def races(oracle: Oracle, port: int, osrm: Server, seconds: int, folder: Path) -> Iterator[Race]:
    for endpoint, label in [*(("nearest", label) for label in LABELS), ("route", LABELS[0])]:
        ours, *theirs = questions(oracle, osrm, endpoint, label)
        entrants = [(port, ours), *((osrm.port, each) for each in theirs)]
        us, plain, hinted = load.race(entrants, seconds, folder)
        name = f"/{endpoint}, {label} ({oracle.count_facilities(label)})"
        yield Race(name, us, max(plain, hinted), plain)


def _post(port: int, body: bytes) -> None:
    with closing(HTTPConnection(HOST, port, timeout=60)) as connection:
        connection.request("POST", "/nearest", body, {"Content-Type": "application/json"})
        reply = connection.getresponse().read()
    if b'"answers"' not in reply:
        raise SystemExit(f"POST /nearest failed: {reply[:200]!r}")


def fleet_ms(oracle: Oracle, port: int, osrm: Server) -> list[list[float]]:
    """Time "which vehicle gets here first": in process, over HTTP, and as OSRM's table.

    Each of the three lists has a time for each of the same points.
    """
    vehicles = points_near_roads(oracle, _VEHICLES, seed=2)
    fleet = [Candidate(id=str(n), lat=lat, lon=lon) for n, (lat, lon) in enumerate(vehicles)]
    listed = [{"id": each.id, "lat": each.lat, "lon": each.lon} for each in fleet]
    times = []
    for lat, lon in points_near_roads(oracle, 20):
        body = {"points": [{"lat": lat, "lon": lon}], "facilities": listed, "direction": "from"}
        calls: list[Callable[[], object]] = [
            partial(
                oracle.nearest_many, as_points([(lat, lon)]), facilities=fleet, direction="from"
            ),
            partial(_post, port, orjson.dumps(body)),
            partial(osrm.get, table_path(vehicles, [(lat, lon)]) + "&skip_waypoints=true"),
        ]
        times.append([micros_each(call, 1000, repeats=3) for call in calls])
    return [list(column) for column in zip(*times, strict=True)]
