"""Downloads, from a stand-in server."""

import json
import logging
import socket

import osmnx
import pytest
import shapely
from typer.testing import CliRunner

import oracle
from app.cli import cli
from tests.maps.sample_town import XML, elements, summary
from tests.maps.stand_in import stand_in

BOX = (9.99, -0.01, 10.01, 0.01)
PLACE = {
    "place_id": 1,
    "osm_type": "relation",
    "osm_id": 1,
    "lat": "0",
    "lon": "10",
    "importance": 0.5,
    "class": "boundary",
    "type": "administrative",
    "display_name": "Sampleton",
    "boundingbox": ["-0.01", "0.01", "9.99", "10.01"],
    "geojson": shapely.Point(10, 0).buffer(0.01, quad_segs=300).__geo_interface__,
}
ABROAD = {"geojson": shapely.box(50, 50, 50.1, 50.1).__geo_interface__}
CAFE = (
    PLACE | ABROAD | {"class": "amenity", "type": "cafe", "display_name": "Café", "importance": 1}
)
POINT = PLACE | {
    "class": "place",
    "geojson": shapely.Point(10, 0).__geo_interface__,
    "importance": 1,
}
BUSY = (429, "Too many requests", {"Retry-After": "0"})
AREAS = [{"bbox": BOX}, {"place": "Sampleton"}]


@pytest.fixture
def waits_s(monkeypatch):
    slept = []
    monkeypatch.setattr("time.sleep", slept.append)
    return slept


@pytest.fixture
def server(monkeypatch, tmp_path, waits_s):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with stand_in(elements(), [PLACE]) as running:
        # Were an address lost on its way, the default would still lead here.
        monkeypatch.setattr(osmnx.settings, "overpass_url", running.url)
        monkeypatch.setattr(osmnx.settings, "nominatim_url", running.url)
        yield running


def download(server, **area):
    return oracle.Download(overpass_url=server.url, nominatim_url=server.url, **area)


@pytest.mark.parametrize("area", AREAS)
def test_download_equals_the_file(server, tmp_path, area):
    (tmp_path / "town.osm").write_text(XML, encoding="utf-8")
    assert summary(download(server, **area)) == summary(tmp_path / "town.osm")
    assert [path.name for path in tmp_path.iterdir()] == ["town.osm"]


@pytest.mark.parametrize("area", ["--place=Sampleton", "--bbox=9.99,-0.01,10.01,0.01"])
def test_command_uses_the_given_addresses(server, area):
    with stand_in(elements(), [PLACE]) as other:
        addresses = [f"--overpass-url={other.url}/interpreter", f"--nominatim-url={other.url}/"]
        result = CliRunner().invoke(cli, ["build", area, *addresses, "-o", "town.oracle"])
    assert (result.exit_code, server.requests) == (0, 0)
    assert ("Found Sampleton (boundary=administrative, 3.9 km²)" in result.stderr) == (
        "place" in area
    )
    assert oracle.Oracle.open("town.oracle").count_facilities("hospital") == 1


def test_box_across_longitude_180_is_fetched_in_halves(server, open_built):
    for element in server.elements:
        if "lon" in element:
            element["lon"] = (element["lon"] + 169.998 + 180) % 360 - 180
    built = open_built(download(server, bbox=(179.9, -1, -179.9, 1)))
    assert (server.requests, built.count_facilities()) == (2, 2)


@pytest.mark.parametrize("area", AREAS)
def test_short_rate_limit_is_waited_out(server, open_built, area):
    server.mishaps = [BUSY, (504, "", {})]
    assert open_built(download(server, **area)).count_facilities() == 2


def test_servers_get_our_name_and_the_pauses_that_they_ask_for(server, open_built, waits_s):
    server.mishaps = [(200, json.dumps([PLACE]), {}), BUSY, (503, "", {"Retry-After": "90"})]
    open_built(download(server, place="Sampleton"))
    assert waits_s == [1, 30, 90]
    assert [agent.partition("/")[0] for agent in server.agents] == ["nearest-facility"] * 4


@pytest.mark.parametrize("first", [CAFE, POINT])
def test_town_is_chosen_and_named_with_its_size(server, open_built, caplog, first):
    server.places = [first, PLACE]
    with caplog.at_level(logging.INFO, "oracle.download"):
        assert open_built(download(server, place="Sampleton")).count_facilities() == 2
    assert caplog.messages == ["Found Sampleton (boundary=administrative, 3.9 km²)"]


def test_village_without_an_outline_gets_its_box(server, open_built, caplog):
    server.places = [POINT | {"type": "village"}, PLACE | ABROAD]
    with caplog.at_level(logging.INFO, "oracle.download"):
        assert open_built(download(server, place="Sampleton")).count_facilities() == 2
    assert caplog.messages == [
        "Found Sampleton (place=village, with no outline, so a box round it, 4.9 km²)"
    ]


CUT_BY_TIME_OUT = {"elements": elements(), "remark": "runtime error: Query timed out in query"}


@pytest.mark.parametrize(
    ("area", "mishaps", "reason"),
    [
        (AREAS[0], [(403, "Forbidden", {})], "Overpass.*refused the request: 403"),
        (AREAS[0], [BUSY] * 4, "Overpass.*rate limited"),
        (AREAS[0], [(200, '{"elements": []}', {})], "is empty"),
        (AREAS[0], [(200, "", {})], "cut short or is not JSON"),
        (AREAS[0], [(200, json.dumps(CUT_BY_TIME_OUT), {})], "incomplete.*timed out"),
        (AREAS[0], [(200, '{"elements": [', {"Content-Length": 999})], "cut short"),
        (AREAS[1], [(403, "Forbidden", {})], "Nominatim.*refused the request: 403"),
        (AREAS[1], [BUSY] * 4, "Nominatim.*rate limited"),
        (AREAS[1], [(200, "[]", {})], "knows no place 'Sampleton'"),
        (AREAS[0], [(429, "", {"Retry-After": "3600"})], "try later"),
        (AREAS[0], [(429, "", {"Retry-After": "Fri, 01 Jan 2100 00:00:00 GMT"})], "try later"),
        (AREAS[1], [(200, json.dumps([CAFE]), {})], r"no area or settlement.*Café \(amenity=cafe"),
        (AREAS[1], [(200, json.dumps([POINT, PLACE | ABROAD]), {})], "has no outline"),
        (AREAS[1], [(200, '[{"geojson": 1}]', {})], "did not answer as a Nominatim"),
        (AREAS[1], [(200, "<html>", {})], "did not answer as a Nominatim"),
        ({"bbox": (10.01, -0.01, 9.99, 0.01)}, [], "swapped"),
        ({"bbox": (9.99, 0.01, 10.01, -0.01)}, [], "south below north"),
        ({}, [], "either a place or a bbox"),
    ],
)
def test_failed_download_says_why_and_writes_nothing(server, tmp_path, area, mishaps, reason):
    server.mishaps = list(mishaps)
    with pytest.raises(oracle.BuildError, match=reason):
        oracle.build(download(server, **area), "town.oracle")
    assert (server.requests, list(tmp_path.iterdir())) == (len(mishaps), [])


@pytest.mark.parametrize(("listens", "reason"), [(False, "cannot reach"), (True, "timed out")])
def test_server_that_is_down_or_silent(server, monkeypatch, listens, reason):
    monkeypatch.setattr(osmnx.settings, "requests_timeout", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        if listens:
            ours.listen()
        url = f"http://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(oracle.BuildError, match=reason):
            oracle.build(oracle.Download(bbox=BOX, overpass_url=url), "town.oracle")
