"""OSRM's three services, against our own answers and the drawing."""

import random
from itertools import pairwise
from urllib.parse import quote

import numpy as np
import polyline
import pytest
from shapely import LineString

from app.osrm.legs import simplified
from app.osrm.stops import metres_apart
from oracle import Point
from oracle._for_app import PointWithSpread, navigator_of
from tests.formats.town import FOLDER
from tests.osrm.conftest import draw, places
from tests.support.random_maps import build_random, random_map
from tests.support.servers import app_client


def letters(leg):
    return "".join(map(chr, leg["annotation"]["nodes"]))


def test_each_leg_is_our_own_route(town, ask):
    reply = ask("route", "chb", "annotations=true&overview=full&geometries=geojson")
    (route,) = reply["routes"]

    assert [letters(leg) for leg in route["legs"]] == ["cdgh", "hgfxeab"]
    assert [each["name"] for each in reply["waypoints"]] == ["Top", "Bottom", "Top"]
    assert len(route["geometry"]["coordinates"]) == len("cdghgfxeab")
    for leg, (start, end) in zip(route["legs"], pairwise("chb"), strict=True):
        own = town.oracle.route(town.at(start), to=town.at(end))
        assert (leg["duration"], leg["distance"]) == (own.duration_s, own.distance_m)
        assert sum(leg["annotation"]["duration"]) == pytest.approx(own.duration_s)
        assert sum(leg["annotation"]["distance"]) == pytest.approx(own.distance_m)
    for cost in ("duration", "distance", "weight"):
        assert route[cost] == pytest.approx(sum(leg[cost] for leg in route["legs"]))


def test_the_three_forms_hold_one_line(ask):
    def line(query):
        return ask("route", "ch", query)["routes"][0].get("geometry")

    full = np.array(line("overview=full&geometries=geojson")["coordinates"])
    for form, digits in ("polyline", 5), ("polyline6", 6):
        decoded = polyline.decode(line(f"overview=full&geometries={form}"), digits, geojson=True)
        assert np.array(decoded) == pytest.approx(full, abs=10**-digits)
    assert line("overview=false") is line("overview=by_legs") is None
    assert len(polyline.decode(ask("route", "eh")["routes"][0]["geometry"])) == 2


@pytest.mark.parametrize("seed", range(3))
def test_a_simplified_line_stays_within_a_pixel_and_keeps_its_stops(seed):
    line = (np.random.default_rng(seed).normal(0.3, 1, (3000, 2)).cumsum(axis=0) / 1e4).tolist()
    short = simplified(line, [0, 77, 77, 2999])

    assert len(short) < 1500
    assert [short[0], line[77] in short, short[-1]] == [line[0], True, line[-1]]
    off = LineString(line).hausdorff_distance(LineString(short))
    assert off <= 1.001 * np.ptp(line, axis=0).max() / 1000


def test_steps_have_what_leaflet_routing_machine_reads(ask):
    reply = ask("route", "chb", "overview=false&alternatives=true&steps=true&hints=;;")
    legs = reply["routes"][0]["legs"]

    assert all(each["hint"] == "" for each in reply["waypoints"])
    assert [leg["summary"] for leg in legs] == ["Top, East", "Bottom, West"]
    turn = legs[0]["steps"][2]
    assert (turn["name"], turn["ref"], turn["mode"]) == ("Bottom", "B 1", "driving")
    assert turn["maneuver"] | {"location": None} == {
        "type": "turn",
        "modifier": "left",
        "bearing_before": 180,
        "bearing_after": 90,
        "location": None,
    }
    (junction,) = turn["intersections"]
    assert (junction["bearings"], junction["in"], junction["out"]) == ([0, 90, 270], 0, 1)
    assert junction["entry"] == [False, True, True]
    for leg in legs:
        lines = [polyline.decode(step["geometry"]) for step in leg["steps"]]
        assert all(one[-1] == other[0] for one, other in pairwise(lines))
        assert sum(step["duration"] for step in leg["steps"]) == pytest.approx(leg["duration"])


def test_continue_straight_passes_a_stop_without_turning(ask):
    def driven(value):
        route = ask("route", "exa", f"annotations=nodes&continue_straight={value}")["routes"][0]
        return [letters(leg) for leg in route["legs"]]

    assert driven("false") == driven("default") == ["ex", "xea"]
    coming, going = driven("true")
    assert coming[-2] != going[1]
    assert len(coming + going) == len("exxfgfxea")


def test_a_bearing_picks_the_road_and_the_way_out(ask):
    assert (
        letters(ask("route", "fe", "annotations=nodes&bearings=90,10;")["routes"][0]["legs"][0])
        == "fgfxe"
    )
    # Top cannot be driven westward at c, and the next road that can is 400 m away.
    assert ask("route", "ce", "bearings=270,10;")["waypoints"][0]["distance"] == pytest.approx(
        400, abs=1
    )
    assert ask("route", "ce", "bearings=270,10;&radiuses=300;")["code"] == "NoSegment"
    turning, plain = (
        ask("table", "fe", query)["durations"][0][1] for query in ("bearings=90,10;", "")
    )
    assert turning > plain + 80


def test_a_stop_in_a_trap_is_served_from_the_road_beside_it(serve_map):
    town, client = serve_map(
        "a-----b-----c\n      t\n      u", {"abc": {}, "btu": {"oneway": "yes"}}
    )
    reply = client.get(f"/route/v1/car/{places(town, 'atc')}?overview=by_legs").json()
    coming, going = (polyline.decode(leg["geometry"]) for leg in reply["routes"][0]["legs"])
    assert coming[-1] == going[0]


@pytest.mark.parametrize("metric", ["time", "distance"])
def test_a_table_has_both_costs_of_each_route(build_map, metric):
    town = draw(build_map, metric=metric)
    with app_client(town.path) as client:
        query = "sources=2;0&destinations=1;0;1&annotations=distance,duration"
        table = client.get(f"/table/v1/car/{places(town, 'chb')}?{query}").json()
        plain = client.get(f"/table/v1/car/{places(town, 'chb')}").json()

    routes = [
        [town.oracle.route(town.at(one), to=town.at(other)) for other in "hch"] for one in "bc"
    ]
    assert table["durations"] == [[route.duration_s for route in row] for row in routes]
    assert table["distances"] == [[route.distance_m for route in row] for row in routes]
    assert [each["name"] for each in table["destinations"]] == ["Bottom", "Top", "Bottom"]
    assert "distances" not in plain
    assert plain["durations"][2][1] == table["durations"][0][0]


def test_a_pair_without_a_route_is_null_or_falls_back(ask):
    assert ask("route", "ey") == {"code": "NoRoute", "message": "Impossible route between points"}
    assert ask("table", "ey")["durations"] == [[0, None], [None, 0]]
    table = ask("table", "ey", "fallback_speed=10&scale_factor=2&skip_waypoints=true")
    assert table == {
        "code": "Ok",
        "fallback_speed_cells": [[0, 1], [1, 0]],
        "durations": [[0, pytest.approx(120, abs=0.1)], [pytest.approx(120, abs=0.1), 0]],
    }


def test_nearest_lists_pieces_of_road_in_order(town, client):
    lat, lon = town.positions["x"]
    reply = client.get(f"/nearest/v1/car/{lon + 0.001},{lat + 0.001}?number=3&generate_hints=false")
    found = [("".join(map(chr, each["nodes"])), each["name"]) for each in reply.json()["waypoints"]]

    assert found == [("xf", "Bottom"), ("ex", "Bottom"), ("bc", "Top")]
    assert reply.json()["waypoints"][0]["distance"] == pytest.approx(111.2, abs=0.1)
    assert "hint" not in reply.text


def test_nearby_roads_match_a_scan_of_every_segment(tmp_path):
    town, rng = random_map(1, side=6), random.Random(1)
    navigator = navigator_of(build_random(town, tmp_path))
    segments = [
        (town.lat_lon(tail)[::-1], town.lat_lon(head)[::-1], leg >> 1, frozenset((tail, head)))
        for leg in town.open_legs()
        for tail, head in pairwise(town.leg_nodes(leg))
    ]
    for _ in range(20):
        lon, lat, heading = rng.uniform(-0.02, 0.08), rng.uniform(-0.02, 0.08), rng.uniform(0, 360)
        spread, truth = rng.choice([30, 180]), {}
        for start, end, *key in segments:
            bearing = np.degrees(np.arctan2(*np.subtract(end, start)))
            if abs((bearing - heading + 180) % 360 - 180) <= spread:
                truth[tuple(key)] = metres_apart((lon, lat), np.linspace(start, end, 2000)).min()
        point = PointWithSpread(lat=lat, lon=lon, heading=heading, spread=spread)
        found = [road.point.snap_m for road in navigator.nearby(point, 7, 50_000)]
        assert found == pytest.approx(sorted(truth.values())[:7], abs=0.6)


def test_roads_are_found_across_the_antimeridian(build_map):
    town = build_map("a-------b", {"ab": {}}, origin=(0.0, 179.999))
    for lon in (179.9999, -179.9999):
        (road,) = navigator_of(town.oracle).nearby(Point(lat=0.0001, lon=lon), 1, 100)
        assert (road.point.lon, road.point.snap_m) == (lon, 11.12)


def test_every_spelling_of_a_request_gets_one_reply(town, client):
    plain, line = "10,0;10.01,0", polyline.encode([(0, 10), (0, 10.01)])
    expected = client.get(f"/route/v1/car/{plain}?overview=full").json()
    assert "?" in line
    assert expected["code"] == "Ok"
    for spelling in (
        f"{plain}.json?",
        f"{quote(plain)}?radiuses=unlimited%3B9&",
        f"polyline({line})?",
        f"polyline({quote(line)}).json?",
        f"polyline6({quote(polyline.encode([(0, 10), (0, 10.01)], 6))})?",
        f"{plain}?hints=abc=;&alternatives=2&approaches=;unrestricted&snapping=any&waypoints=0;1&",
    ):
        assert client.get(f"/route/v1/any/{spelling}overview=full").json() == expected, spelling


def test_the_profile_picks_an_oracle_by_name_then_by_profile(build_map, town):
    foot = draw(build_map, profile="foot")
    with app_client(town.path, more_oracles=(foot.path,)) as client:

        def mode(profile):
            reply = client.get(f"/route/v1/{profile}/{places(town, 'db')}?steps=true")
            return reply.json()["routes"][0]["legs"][0]["steps"][0]["mode"]

        assert {*map(mode, (foot.path.stem, "foot", "walking"))} == {"walking"}
        assert {*map(mode, (town.path.stem, "driving", "cycling"))} == {"driving"}


def test_a_released_file_answers_all_but_steps():
    with app_client(FOLDER / "1-compact.oracle") as client:
        for path in (
            "route/v1/car/10,0;10.001,0",
            "table/v1/car/10,0;10.001,0",
            "nearest/v1/car/10,0",
        ):
            assert client.get(f"/{path}").json()["code"] == "Ok"
        refused = client.get("/route/v1/car/10,0;10.001,0?steps=true")
    assert refused.status_code == 400
    assert "build it again" in refused.json()["message"]
