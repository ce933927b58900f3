"""An emergency vehicle reaches the points that a car does, and gains no shortcut by it."""

import pytest

from tests.maps.asking import HOSPITAL, about, costs, node

TRACK = {"highway": "track"}
# A character is 100 m. The track c-d is 3 km long, and 500 m from the road.
FOREST = """
    c----p-------------------g----d
    .
    .
    .
    .
    h----a------------------------b
""".replace(".", " ")


@pytest.fixture
def engine(by_distance):
    return lambda *drawn: by_distance(*drawn, metres_per_char=100, profile="emergency")


@pytest.mark.parametrize("direction", ["to", "from"])
def test_a_point_on_a_long_loose_track_goes_where_a_car_would(engine, direction):
    town = engine(FOREST, {"cd": TRACK, "hab": {}}, {"h": HOSPITAL})
    assert costs(town, town.at("p"), direction=direction) == {node("h"): about(500)}
    assert town.oracle.nearest(town.at("p"), "hospital").point.snap_m == about(500)
    assert costs(town, town.at("p"), max_snap_m=400) == {}


def test_a_track_that_joins_the_roads_is_driven(engine):
    town = engine(FOREST, {"hcd": TRACK, "hab": {}}, {"h": HOSPITAL})
    assert costs(town, town.at("p")) == {node("h"): about(1000)}


def test_a_facility_on_a_loose_track_serves_the_track_and_the_road(engine):
    town = engine(FOREST, {"cd": TRACK, "hab": {}}, {"g": HOSPITAL})
    assert costs(town, town.at("p")) == costs(town, town.at("a")) == {node("g"): about(2000)}


def test_a_place_behind_a_low_bridge_is_approached_but_its_facility_stays_there(engine):
    ways = {"cpg": {}, "hc": {"maxheight": "2"}, "hab": {}}
    town = engine(FOREST, ways, {"h": HOSPITAL, "g": {"amenity": "pharmacy"}})
    assert costs(town, town.at("p")) == {node("h"): about(500)}
    assert costs(town, town.at("a"), "pharmacy") == {}


def test_an_island_keeps_its_tracks_and_gets_nobody_from_the_mainland(engine):
    mainland = "\n" * 10 + "    x" + "-" * 80 + "y"
    ways = {"hcd": TRACK, "hab": {}, "xy": {}}
    town = engine(FOREST + mainland, ways, {"g": HOSPITAL, "x": {"amenity": "pharmacy"}})
    assert costs(town, town.at("a")) == {node("g"): about(3500)}
    assert costs(town, town.at("p"), "pharmacy") == {}


def test_a_map_of_tracks_alone_is_served(engine):
    town = engine(FOREST, {"cd": TRACK, "hab": TRACK}, {"h": HOSPITAL})
    assert costs(town, town.at("a")) == {node("h"): about(500)}
    assert costs(town, town.at("p")) == {}
