"""Stops far from a road or by one that leads nowhere, closed kinds of road, and large tables."""

import tracemalloc
from itertools import pairwise

import numpy as np
import orjson
import polyline
import pytest

from app.api.problems import STATUS_OF_CODE
from app.osrm import table
from app.osrm.dialect import OsrmTableQuery, refusal
from oracle import Oracle, QueryError
from oracle._for_app import Navigator
from tests.osrm.conftest import SPEED, places

ONE_WAY = {"oneway": "yes", **SPEED}


def lines_of(reply):
    return [leg["geometry"]["coordinates"] for leg in reply["routes"][0]["legs"]]


@pytest.mark.parametrize("straight", ["false", "true"])
def test_stops_in_a_car_park_move_to_a_road_that_leads_on(serve_map, straight):
    # The many short pieces of an unconnected car park hide the main road from a short list.
    park = "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
    drawing = f"a{'-' * 11}b{'-' * 12}c{'-' * 200}d\n" + "\n" * 14 + park
    town, client = serve_map(drawing, {"abcd": SPEED, park: {}}, metres_per_char=2)
    query = f"overview=by_legs&geometries=geojson&continue_straight={straight}"
    reply = client.get(f"/route/v1/car/{places(town, 'aLMNc')}?{query}").json()

    assert all(coming[-1] == going[0] for coming, going in pairwise(lines_of(reply)))
    assert reply["routes"][0]["distance"] == pytest.approx(50, abs=0.1)
    assert [each["distance"] for each in reply["waypoints"][1:4]] == pytest.approx(
        [30] * 3, abs=0.1
    )


def test_a_stop_that_no_road_passes_gets_the_legs_of_the_table(serve_map):
    ways = {"ap": ONE_WAY, "qd": ONE_WAY, "de": {}}
    town, client = serve_map(f"a{'-' * 59}p q-------d{'-' * 50}e", ways, metres_per_char=10)
    stops = places(town, "apd")
    durations = client.get(f"/table/v1/car/{stops}").json()["durations"]
    reply = client.get(f"/route/v1/car/{stops}?overview=full&geometries=geojson").json()

    assert [durations[0][1], durations[1][2]] == pytest.approx([60, 8], abs=0.01)
    assert [leg["duration"] for leg in reply["routes"][0]["legs"]] == pytest.approx(
        [60, 8], abs=0.01
    )
    assert len(reply["routes"][0]["geometry"]["coordinates"]) == len("apqd")


def test_without_a_radius_a_point_takes_its_nearest_road_however_far(town, client):
    far, at_a = "10,1", [10, 0]  # One degree north of a.
    stops = f"{far};{places(town, 'b')}"
    for query in ("", "radiuses=unlimited;", "radiuses=112000;"):
        cells = client.get(f"/table/v1/car/{stops}?{query}").json()
        route = client.get(f"/route/v1/car/{stops}?{query}").json()
        nearest = client.get(f"/nearest/v1/car/{far}?{query[:-1]}").json()
        for place in (cells["sources"][0], route["waypoints"][0], nearest["waypoints"][0]):
            assert (place["location"], place["distance"]) == (at_a, pytest.approx(111_195, abs=1))
        assert cells["durations"][0][1] == pytest.approx(40, abs=0.01)
    for path in (f"table/v1/car/{stops}?radiuses=111000;", f"nearest/v1/car/{far}?radiuses=111000"):
        assert client.get(f"/{path}").json()["code"] == "NoSegment"
    assert client.get("/table/v1/car/-170,0;0,90;180,-90").json()["code"] == "Ok"


def test_with_polyline6_every_location_lies_on_the_line(client):
    stops = "10.0012345,0.0001;10.0045675,-0.0035;10.0123456,-0.0037"
    reply = client.get(f"/route/v1/car/{stops}?geometries=polyline6&steps=true").json()
    (route,), spots = reply["routes"], [tuple(each["location"]) for each in reply["waypoints"]]

    assert set(spots) <= set(polyline.decode(route["geometry"], 6, geojson=True))
    for leg, ends in zip(route["legs"], pairwise(spots), strict=True):
        lines = [polyline.decode(step["geometry"], 6, geojson=True) for step in leg["steps"]]
        assert (lines[0][0], lines[-1][-1]) == ends
        for step, line in zip(leg["steps"], lines, strict=True):
            marks = [step["maneuver"], *step["intersections"]]
            assert {tuple(each["location"]) for each in marks} <= set(line)


def test_an_over_long_number_is_refused_wherever_it_stands(client):
    two = "car/10,0;10.01,0"
    for number in ("9" * 5000, "0" * 5000 + "2", "1." + "1" * 5000, "1e" + "0" * 5000):
        urls = [f"route/v1/car/10,0;{number},0", f"nearest/v1/car/10,0?number={number}"]
        urls += [f"route/v1/{two}?{name}={number}" for name in ("alternatives", "waypoints")]
        urls += [f"route/v1/{two}?radiuses={number};", f"route/v1/{two}?bearings={number},1;"]
        for name in ("sources", "destinations", "fallback_speed", "scale_factor"):
            urls.append(f"table/v1/{two}?{name}={number}")
        if number.isdigit():
            urls += [f"{name}/v{number}/{two}" for name in ("route", "table", "nearest", "trip")]
            urls.append(f"route/v{number}")
        for url in urls:
            reply = client.get(f"/{url}")
            assert reply.status_code == 400 and len(reply.json()["message"]) < 200, url[:60]


def test_exclude_is_passed_on_as_avoid(town, ask, monkeypatch):
    seen, drive, matrix = [], Navigator.drive, Oracle.explained_matrix

    def closing_west(options):
        seen.append(options["avoid"])
        return {**options, "avoid": town.way("ae")}

    monkeypatch.setattr(Navigator, "drive", lambda *a: drive(*a[:3], closing_west(a[3])))
    monkeypatch.setattr(Oracle, "explained_matrix", lambda *a, **k: matrix(*a, **closing_west(k)))
    route = ask("route", "bfx", "exclude=toll,ferry,toll&continue_straight=true")["routes"][0]
    cells = ask("table", "bx", "exclude=toll,ferry&annotations=distance")["distances"]

    assert [route["distance"], cells[0][1]] == pytest.approx([2000, 2000], abs=1)
    assert len(seen) > 3 and all(each == ["toll", "ferry"] for each in seen)
    assert ask("nearest", "a", "exclude=toll")["code"] == "InvalidValue"


@pytest.mark.parametrize(
    ("kind", "tags"),
    [
        ("toll", {"toll": "yes"}),
        ("motorway", {"highway": "motorway"}),
        ("ferry", {"highway": None, "route": "ferry", "motorcar": "yes", "duration": "00:01"}),
    ],
)
def test_exclude_closes_that_kind_of_road(serve_map, kind, tags):
    ways = {"ab": {}, "bc": tags, "cd": {}, "befc": {"maxspeed": "5"}}
    town, client = serve_map("a-b---c-d\n\n  e---f", ways, metres_per_char=100)
    stops = places(town, "ad")
    for query, metres in (
        ("", 800),
        (f"exclude={kind}", 1200),
        ("exclude=ferry,toll,motorway", 1200),
    ):
        route = client.get(f"/route/v1/car/{stops}?{query}").json()
        cells = client.get(f"/table/v1/car/{stops}?annotations=distance&{query}").json()
        assert (route["code"], cells["code"]) == ("Ok", "Ok")
        found = route["routes"][0]["distance"], cells["distances"][0][1]
        assert found == pytest.approx((metres, metres), abs=1)


@pytest.mark.parametrize("code", ["busy", "timeout"])
def test_the_servers_own_errors_keep_their_status(code, monkeypatch):
    monkeypatch.setitem(STATUS_OF_CODE, code, STATUS_OF_CODE.get(code, 503))
    reply = refusal(type("Failure", (QueryError,), {"code": code})("later"))
    assert (reply.status_code, reply.headers["retry-after"]) == (503, "1")
    assert orjson.loads(reply.body) == {"code": code.capitalize(), "message": "later"}


def test_a_table_of_fallbacks_takes_little_more_memory_than_its_reply(town):
    query = OsrmTableQuery.model_validate({"fallback_speed": "10", "skip_waypoints": "true"})
    query.set_coordinates(places(town, "ey" * 300), 0)
    tracemalloc.start()
    try:
        reply = table.table_reply(town.oracle, query)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()

    assert peak < 40 * 600**2  # A list for each fallback would take over 100 bytes.
    reply, is_across = orjson.loads(orjson.dumps(reply)), np.indices((600, 600)).sum(axis=0) % 2
    assert reply["fallback_speed_cells"] == np.argwhere(is_across).tolist()
    assert np.allclose(reply["durations"], 60 * is_across, atol=0.1)


def test_too_many_fallbacks_are_refused(ask, monkeypatch):
    monkeypatch.setattr(table, "_MAX_FALLBACKS", 4)
    assert ask("table", "eya", "fallback_speed=10")["code"] == ask("table", "eyaz")["code"] == "Ok"
    assert ask("table", "eyaz", "fallback_speed=10")["code"] == "TooBig"
