"""A vehicle's size against the limits of roads and barriers."""

import pytest
from typer.testing import CliRunner

import oracle
from app.cli import cli
from oracle.building.osm.roads.access import parse_size
from tests.maps.asking import path, tags
from tests.maps.test_roads import chord_town


@pytest.mark.parametrize(
    ("text", "measure", "expected"),
    [
        ("2.2", "height_m", 2.2),
        ("2,2 m", "height_m", 2.2),
        ("220 cm", "width_m", 2.2),
        ("6'6\"", "height_m", 1.9812),
        ("6\u2032 6\u2033", "height_m", 1.9812),
        ("6 ft 6 in", "height_m", 1.9812),
        ("10'", "length_m", 3.048),
        ("3.5;2.8", "height_m", 2.8),
        ("3.5 t", "weight_t", 3.5),
        ("3,500 kg", "weight_t", 3.5),
        ("2 st", "weight_t", 1.814369),
        ("4000 lbs", "weight_t", 1.814369),
        ("2 t", "height_m", None),
        ("0", "height_m", None),
        ("-2", "height_m", None),
        ("nan", "weight_t", None),
    ],
)
def test_units(text, measure, expected):
    assert parse_size(text, measure) == expected


@pytest.mark.parametrize(
    ("given", "options", "passes"),
    [
        ("maxheight=2.2", {}, True),
        ("maxheight=2.2", {"profile": "emergency"}, False),
        ("maxheight=2.2", {"profile": "emergency", "height": 2.2}, True),
        ("maxheight=default", {"height": 4}, True),
        ("maxheight:physical=5'6\"", {}, False),
        ("maxheight:forward=1.5", {}, False),
        ("maxheight:backward=1.5", {}, True),
        ("maxwidth:physical=1.2", {}, False),
        ("maxwidth:physical=1.2", {"profile": "bike"}, True),
        ("maxwidth=1.2", {"profile": "bike", "width": 1.3}, False),
        ("width=1.5", {}, False),
        ("width=0.3", {"profile": "bike"}, True),
        ("maxlength=6", {"length": 7}, False),
        ("maxweight=2st", {}, False),
        ("maxweight=3.5", {"profile": "emergency"}, True),
        ("maxweightrating=3", {"profile": "emergency"}, False),
        ("maxweight=3 maxweight:emergency=none", {"profile": "emergency"}, True),
        ("maxweightrating:hgv=7.5", {"weight": 12}, False),
        ("hgv=no", {"weight": 3.5}, True),
        ("hgv=no", {"weight": 12}, False),
        ("motor_vehicle:conditional=no@(weight>7.5)", {}, True),
        ("motor_vehicle:conditional=no@(weight>7.5)", {"weight": 12}, False),
        ("maxheight=1 maxweight=0.01", {"profile": "foot"}, True),
    ],
)
def test_a_limit_sends_the_vehicle_round(by_distance, given, options, passes):
    town = chord_town(by_distance, tags(given), **options)
    assert path(town, "a", "d") == ("abmcd" if passes else "abefcd")


@pytest.mark.parametrize(
    ("given", "passes"),
    [
        ("barrier=height_restrictor maxheight=2.1", False),
        ("maxheight=2.1", False),
        ("barrier=gate width=2", False),
        ("highway=street_lamp access=yes width=0.2", True),
    ],
)
def test_a_limit_on_a_node(by_distance, given, passes):
    town = chord_town(by_distance, {}, nodes={"m": tags(given)}, profile="emergency")
    assert path(town, "a", "d") == ("abmcd" if passes else "abefcd")


def test_a_height_restrictor_of_unknown_height_is_counted_for_tall_vehicles(by_distance):
    nodes = {"m": {"barrier": "height_restrictor"}}
    car, van = (chord_town(by_distance, {}, nodes=nodes, height=m) for m in (None, 2.5))
    assert [sum(town.oracle.info.left_out.values()) for town in (car, van)] == [0, 1]


def test_a_limit_except_for_access_lets_trips_end_there(by_distance):
    chord = {"maxweight": "7.5", "maxweight:conditional": "none @ destination"}
    town = chord_town(by_distance, chord, weight=12)
    assert (path(town, "a", "d"), path(town, "a", "m")) == ("abefcd", "abm")


@pytest.mark.parametrize("size", ["height", "width", "length", "weight"])
def test_the_command_takes_each_size(by_distance, tmp_path, size):
    town = chord_town(by_distance, {f"max{size}": "5"})
    arguments = [town.path.with_suffix(".osm"), "-o", tmp_path / "big", f"--{size}", "5.1"]
    assert CliRunner().invoke(cli, ["build", *map(str, arguments)]).exit_code == 0
    route = oracle.Oracle.open(tmp_path / "big").route(town.node("a"), to=town.node("d"))
    assert (path(town, "a", "d"), route.nodes) == ("abmcd", [*map(ord, "abefcd")])


@pytest.mark.parametrize("height", [0, -1, 270, float("nan"), "2.7", True])
def test_an_impossible_size_is_refused(by_distance, height):
    with pytest.raises(oracle.BuildError, match="height must be over 0 and at most 10 metres"):
        chord_town(by_distance, {}, height=height)
