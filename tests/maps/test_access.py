"""Nodes that block, rules for one direction, rough ways, and what is counted instead of applied."""

import pytest

from oracle import Point
from tests.maps.asking import AREA, about, path, seconds, tags
from tests.maps.test_roads import PROFILES, chord_town, open_directions


def who_passes(build, chord, node, profiles):
    towns = {
        p: chord_town(build, tags(chord), nodes={"m": tags(node)}, profile=p) for p in profiles
    }
    return [name for name, town in towns.items() if "m" in path(town, "a", "d")]


def check_users(build, users, chord="", node=""):
    """`users` names the profiles to try, with a minus before those that must go round."""
    passing = who_passes(build, chord, node, users.replace("-", "").split())
    assert passing == [name for name in users.split() if name in PROFILES]


@pytest.mark.parametrize(
    ("given", "users"),
    [
        ("access=no", "-car -emergency -bike -foot"),
        ("motorcar=no", "-car bike"),
        ("bicycle=no", "car -bike foot"),
        ("foot=no", "bike -foot"),
        ("access=private", "-car emergency"),
        ("highway=crossing bicycle=no foot=no", "bike foot"),
        ("highway=traffic_signals crossing=no foot=no", "foot"),
        ("amenity=parking access=private", "car"),
        ("amenity=parking_entrance access=private", "-car"),
        ("barrier=fence sensory=audible", "car foot"),
        ("barrier=fence", "-car -foot"),
        ("barrier=gate locked=yes", "-car emergency"),
        ("barrier=kerb kerb=raised", "-car bike"),
        ("barrier=bollard bus=yes", "emergency"),
        ("barrier=bus_trap bus=yes", "-emergency bike"),
        ("barrier=bus_trap emergency=yes", "emergency"),
    ],
)
def test_who_may_pass_a_node(by_distance, given, users):
    check_users(by_distance, users, node=given)


def test_trips_start_and_end_behind_a_private_node(by_distance):
    town = by_distance("a-b-m-c", {"abmc": {}}, {"m": {"access": "private"}})
    assert (path(town, "a", "c"), path(town, "c", "a")) == ("abmc", "cmba")


@pytest.mark.parametrize(
    ("given", "users"),
    [
        ("access=share_taxi", "-car"),
        ("access=minibus", "-car"),
        ("access=emergency_vehicle", "-car emergency"),
        ("smoothness=very_horrible", "-car -emergency -bike foot"),
        ("4wd_only=yes", "-car -emergency bike"),
        ("4wd_only=recommended", "car"),
        ("ice_road=yes", "-car -foot"),
        ("status=impassable", "-car"),
        ("highway=path sac_scale=difficult_alpine_hiking foot=yes", "-bike -foot"),
        ("highway=path sac_scale=mountain_hiking", "-bike foot"),
        ("highway=path mtb:scale=3+", "-bike foot"),
        ("disused=yes", "-car"),
        ("highway=cycleway railway=rail disused=yes", "bike"),
        ("access:lanes=no|no bus:lanes=designated|designated", "-car emergency"),
        ("access:lanes=no|yes", "car"),
        ("motor_vehicle:lanes=|no", "car"),
        ("hov=designated hov:lanes=designated|yes", "car"),
    ],
)
def test_who_may_use_a_way(by_distance, given, users):
    check_users(by_distance, users, chord=given)


@pytest.mark.parametrize(
    "given", ["hov=designated", "hov:lanes=designated|designated", "service=drive-through"]
)
def test_ways_for_others_only_start_or_end_a_trip(by_distance, given):
    town = chord_town(by_distance, tags(given))
    assert (path(town, "a", "d"), path(town, "a", "m")) == ("abefcd", "abm")


@pytest.mark.parametrize(
    ("profile", "given", "expected"),
    [
        ("car", "access=no access:forward=yes", ">"),
        ("car", "access=no motorcar:backward=yes", "<"),
        ("car", "motor_vehicle=no access:forward=yes", ""),
        ("bike", "vehicle=no bicycle:forward=yes", ">"),
        ("foot", "access=no foot:backward=yes", "<"),
        ("foot", "highway=steps conveying=forward", ">"),
        ("foot", "highway=footway conveying=backward", "<"),
        ("foot", "highway=steps conveying=forward oneway=no", "><"),
        ("foot", "highway=steps conveying=reversible", "><"),
    ],
)
def test_open_in_one_direction(by_distance, profile, given, expected):
    assert open_directions(chord_town(by_distance, tags(given), profile=profile)) == expected


def test_destination_only_in_one_direction(by_distance):
    town = chord_town(by_distance, tags("motor_vehicle:backward=destination"))
    assert (path(town, "a", "d"), path(town, "d", "a")) == ("abmcd", "dcfeba")
    assert (path(town, "d", "m"), path(town, "m", "a")) == ("dcm", "mba")


SQUARE = """
        1-2
    a---b c---d
        4-3
"""


@pytest.mark.parametrize(
    ("outline", "relation"),
    [
        ("", "type=multipolygon highway=pedestrian"),
        ("", "type=multipolygon public_transport=platform"),
        ("railway=platform", ""),
        ("public_transport=platform", ""),
    ],
)
def test_squares_and_platforms_are_walked_round(by_distance, outline, relation):
    ways = {"ab": {}, "cd": {}, "b12c34b": AREA | tags(outline)}
    relations = [(tags(relation), [("outer", "b12c34b")])]
    town = by_distance(SQUARE, ways, relations=relations, profile="foot")
    assert town.oracle.distance(town.node("a"), town.node("d")).distance_m == about(300)


def test_a_platform_that_no_path_reaches_traps_nobody(by_distance):
    ways = {"ab": {}, "pq": AREA | tags("railway=platform")}
    town = by_distance("a---b\np---q", ways, profile="foot")
    assert town.oracle.distance(town.at("p"), town.node("b")).distance_m == about(100)


@pytest.mark.parametrize(
    ("given", "kmh"),
    [
        ("maxspeed:type=GB:nsl_single", 96.56),
        ("maxspeed=AR:rural", 110),
        ("maxspeed=BE-BRU:rural", 70),
        ("source:maxspeed=DE:zone30", 30),
        ("zone:traffic=DE:urban", 50),
        ("maxspeed=40 maxspeed:type=DE:rural", 40),
        ("source:maxspeed=none", 65),
        ("highway=service maxspeed:type=DE:rural", 15),
    ],
)
def test_a_zone_sets_the_limit(by_time, given, kmh):
    town = by_time("a---b", {"ab": {"highway": "primary"} | tags(given)}, metres_per_char=250)
    assert seconds(town, "a", "b") == about(3600 / kmh)


@pytest.mark.parametrize(
    ("chord", "node", "reason"),
    [
        ({"access:conditional": "no @ (2026 Jan 01-2028 Dec 31)"}, {}, "closed only at"),
        ({"hov:conditional": "designated @ (Mo-Fr 06:00-09:00)"}, {}, "closed only at"),
        ({}, {"barrier": "gate", "locked:conditional": "yes @ (22:00-06:00)"}, "closed only at"),
        ({"access": "no", "access:conditional": "yes @ (May-Oct)"}, {}, "open only at"),
        ({"oneway": "reversible"}, {}, "open only at"),
        ({"maxspeed:conditional": "10 @ (22:00-06:00)"}, {}, "speed limit for certain times"),
        ({"motor_vehicle:conditional": "no @ snow"}, {}, "cannot be judged"),
        ({"access:lanes:conditional": "no|yes @ (07:00-09:00)"}, {}, "cannot be judged"),
        ({"seasonal": "summer"}, {}, "seasons"),
        ({"tidal": "yes"}, {}, "tides"),
        ({}, {"barrier": "gate", "opening_hours": "08:00-18:00"}, "opening hours"),
        ({"access": "privat"}, {}, "access values"),
        ({"maxspeed": "signals"}, {}, "speed limits that vary"),
        ({"maxheight": "below_default"}, {}, "size limits"),
        ({"maxaxleload": "1"}, {}, "size limits"),
        ({"maxwidth:lanes": "1.7|3"}, {}, "size limits"),
        ({}, {"maxheight": "low"}, "size limits"),
    ],
)
def test_what_is_not_applied_is_counted(by_distance, chord, node, reason):
    left_out = chord_town(by_distance, chord, nodes={"m": node}).oracle.info.left_out
    assert [(reason in why, count) for why, count in left_out.items()] == [(True, 1)]


def test_conditions_for_other_travellers_are_not_counted(by_distance):
    keys = ("hgv", "maxspeed:hgv", "bicycle", "oneway:bicycle", "overtaking")
    chord = {f"{key}:conditional": "no @ wet" for key in keys}
    assert chord_town(by_distance, chord).oracle.info.left_out == {}


@pytest.mark.parametrize("ways", [("ab", "cd"), ("ba", "dc")])
def test_a_road_split_at_the_180th_meridian_is_joined(tmp_path, open_built, ways):
    lons = dict(zip("abcd", (179.99, 180, -180, -179.99), strict=True))
    nodes = "".join(f'<node id="{ord(n)}" lat="0" lon="{lon}"/>' for n, lon in lons.items())
    roads = "".join(
        f'<way id="{ord(a)}"><nd ref="{ord(a)}"/><nd ref="{ord(b)}"/>'
        '<tag k="highway" v="residential"/></way>'
        for a, b in ways
    )
    (tmp_path / "fiji.osm").write_text(f'<osm version="0.6">{nodes}{roads}</osm>')
    built, (west, east) = open_built(tmp_path / "fiji.osm"), (Point(node=ord(n)) for n in "ad")
    assert built.route(west, to=east).distance_m == about(2223.9)
    assert built.route(east, to=west).distance_m == about(2223.9)
