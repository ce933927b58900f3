"""Other kinds of map."""

import re

import pytest
from playwright.sync_api import expect

from tests.support.servers import nearest_serve

ACROSS_180 = {"metres_per_char": 100, "origin": (-16.8, 179.998)}


def test_two_points_are_joined_across_longitude_180_without_facilities(build_map, new_visitor):
    town = build_map("a-b-c-d", {"ab": {}, "bc": {}, "cd": {}}, **ACROSS_180)
    (lat, west), (_, east) = town.positions["a"], town.positions["d"]
    assert west > 0 > east
    with nearest_serve(town.path) as server:
        visitor = new_visitor().open(server.url)
        expect(visitor["#results .cost"]).to_have_text(re.compile(r"^(\d+ min ?)?(\d+ s)?$"))
        expect(visitor["#label"]).to_be_hidden()
        visitor["#point"].fill(f"{lat}, {west}")
        visitor["#end"].fill(f"{lat}, {east}")
        visitor["#end"].press("Enter")
        expect(visitor["#results .details"]).to_have_text("600 m")
        visitor.settle()
        for pin in visitor[".pin"].all():
            expect(pin).to_be_in_viewport()
        assert all(visitor.road_colour(town.positions[letter]) for letter in "bc")

        visitor.page.get_by_label("Move other").check()
        visitor.click(town.positions["c"])
        expect(visitor["#end"]).to_have_value(re.compile(r", -179\.998"))
        visitor.page.go_back()  # A trip may end on a closed road, so it must end beyond it.
        visitor.page.get_by_label("Close a road").check()
        visitor.click((lat, -179.9995))
        expect(visitor["#problem"]).to_contain_text("No legal route")


@pytest.mark.slow
def test_a_time_build_across_longitude_180_shows_minutes(build_map, new_visitor):
    nodes = {"d": {"amenity": "hospital", "name": "Clinic"}}
    town = build_map("a-b-c-d", {"abcd": {"maxspeed": "20"}}, nodes, **ACROSS_180)
    seconds = round(town.oracle.nearest(town.at("a"), "hospital").results[0].duration_s)
    with nearest_serve(town.path) as server:
        point = "{},{}".format(*town.positions["a"])
        visitor = new_visitor().open(server.url, point=point, coverage=600)
        visitor.sees(("Clinic", f"{seconds // 60} min {seconds % 60} s"))
        expect(visitor["#share"]).to_have_text(re.compile("^100% .* within 10 min"))
        expect(visitor["#map .rank"]).to_be_in_viewport()
        expect(visitor[".pin"]).to_be_in_viewport()
        assert {visitor.road_colour(town.positions[letter]) for letter in "bc"} == {"#0b7a75"}
