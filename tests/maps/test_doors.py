"""Trips to one door of a facility, and a turn on the spot through the public calls."""

import pytest

import oracle
from tests.maps.asking import AREA, HOSPITAL, about, costs, node, tags

# The road meets the grounds at the gate g, and runs on inside them past the doors.
GROUNDS = """
        1-----------2
        |   m   e   |
    a---g---------b |
        4-----------3
"""
WAYS = {"agb": {}, "1234g1": AREA | HOSPITAL | {"name": "Mercy", "emergency": "yes"}}
NODES = {"g": tags("entrance=yes"), "m": HOSPITAL | {"name": "Mercy Main Entrance"}}
WARDS = [tags("emergency=emergency_ward_entrance"), HOSPITAL | {"name": "Mercy A&E"}]


@pytest.mark.parametrize("direction", ["to", "from"])
@pytest.mark.parametrize("ward", WARDS)
def test_emergency_room_is_reached_by_its_own_door(by_distance, ward, direction):
    town = by_distance(GROUNDS, WAYS, NODES | {"e": ward})
    start, mercy = town.node("a"), town.way("1234g1")
    for label, metres in [
        ("hospital", 100),
        ("emergency_room", 300),
        (["emergency_room", "hospital"], 100),
    ]:
        for exact in False, True:
            found = costs(town, start, label, direction=direction, exact=exact)
            assert found == {mercy: about(metres)}
        assert town.oracle.route(start, label, direction=direction).distance_m == about(metres)
    assert costs(town, start, "emergency_room", exclude=[mercy]) == {}
    assert town.oracle.verify(samples=5).failures == []


def test_an_id_leads_to_the_door_that_it_names_also_after_new_lists(by_distance, tmp_path):
    town, own = by_distance(GROUNDS, WAYS, NODES | {"e": WARDS[1]}), tmp_path / "own.csv"
    own.write_text("id,lat,lon,label\nfirst,0,10,depot\n")
    oracle.update(town.path, facilities=[own])
    mercy = town.way("1234g1")
    for opened in town.oracle, oracle.Oracle.open(town.path):
        for wanted, metres in (mercy, 100), (node("g"), 100), (node("m"), 200), (node("e"), 300):
            route = opened.route(town.node("a"), facility=wanted)
            assert (route.facility.id, route.distance_m) == (mercy, about(metres))


def test_without_an_emergency_door_any_way_in_serves(by_distance):
    town = by_distance(GROUNDS, WAYS, NODES)
    assert [*costs(town, town.node("a"), "emergency_room").values()] == [about(100)]


def test_turning_round_on_a_closed_road_is_a_step(by_time):
    town = by_time("h---a---p-------b", {"ha": {}, "ab": {}}, {"h": HOSPITAL})
    lat, lon = town.positions["p"]
    facing_east = oracle.Point(lat=lat, lon=lon, heading=90)
    steps = town.oracle.route(facing_east, "hospital", avoid=[town.way("ab")], steps=True).steps
    assert [step.instruction for step in steps[:2]] == ["Head east", "Make a U-turn"]
