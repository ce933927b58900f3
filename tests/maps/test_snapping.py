"""Which road a point or a facility is taken to be on."""

import pytest

import oracle
from tests.maps.asking import AREA, HOSPITAL, ONE_WAY, about, costs, node, tags


def test_point_beside_a_long_road_pays_for_the_part_driven(by_distance):
    drawing = f"""
        a{"-" * 79}h
        |{" " * 39}p
        |
        s{"-" * 39}t
    """
    town = by_distance(drawing, {"ah": {}, "ast": {}}, {"h": HOSPITAL})
    assert costs(town, town.at("p")) == {node("h"): about(1000)}
    assert town.oracle.nearest(town.at("p"), "hospital").point.snap_m == about(25)


@pytest.mark.parametrize("direction", ["to", "from"])
def test_unconnected_car_park_yields_to_the_main_road(by_distance, direction):
    drawing = "\n".join(["  c---d", "    p", *[""] * 5, "a" + "-" * 43 + "h"])
    ways = {"ah": {"highway": "primary"}, "cd": tags("highway=service service=parking_aisle")}
    town = by_distance(drawing, ways, {"h": HOSPITAL}, metres_per_char=5)
    assert costs(town, town.at("p"), direction=direction) == {node("h"): about(200)}


def test_facility_beside_an_unconnected_car_park_opens_onto_the_main_road(by_distance):
    drawing = "\n".join(["  c---d", "    h", *[""] * 5, "a" + "-" * 43 + "b"])
    ways = {"ab": {"highway": "primary"}, "cd": {"highway": "service"}}
    town = by_distance(drawing, ways, {"h": HOSPITAL}, metres_per_char=5)
    assert costs(town, town.node("b")) == {node("h"): about(200)}


def test_islands_are_served_by_their_own_hospitals_only(by_distance):
    drawing = "a----------g     b-p-h     c-q-d"
    ways = {"ag": {}, "bph": {}, "cqd": {}}
    town = by_distance(drawing, ways, {"g": HOSPITAL, "h": HOSPITAL}, metres_per_char=100)
    assert costs(town, town.at("p")) == {node("h"): about(200)}
    assert costs(town, town.at("q")) == costs(town, town.node("q")) == {}


def test_one_way_stub_is_judged_for_the_direction_asked(by_distance):
    drawing = """
        h-------a-------b
                |
                |p
                s
    """
    town = by_distance(drawing, {"hab": {}, "as": ONE_WAY}, {"h": HOSPITAL})
    assert costs(town, town.at("p"), direction="from") == {node("h"): about(250)}
    # Nothing leaves the stub, so the trip starts on the street, 50 m from the point.
    assert costs(town, town.at("p")) == {node("h"): about(225)}
    assert costs(town, town.node("s")) == {}


@pytest.mark.parametrize(
    "nearer", [tags("tunnel=yes"), tags("highway=motorway oneway=no"), AREA | {"route": "ferry"}]
)
def test_facility_opens_onto_its_street(by_distance, nearer):
    drawing = """
        c-------d
        |   h
        |
        |
        a-------b
    """
    town = by_distance(drawing, {"cd": nearer, "cab": {}}, {"h": HOSPITAL})
    assert costs(town, town.node("c")) == {node("h"): about(200)}


def test_crash_on_a_motorway_is_reached_along_the_motorway(by_distance):
    drawing = """
        c---------d
        |   p     |
        |         |
        a---h-----b
    """
    town = by_distance(drawing, {"cd": {"highway": "motorway"}, "cahbd": {}}, {"h": HOSPITAL})
    assert costs(town, town.at("p"), direction="from") == {node("h"): about(275)}
    assert costs(town, town.at("p")) == {node("h"): about(375)}


def test_rounded_coordinates_of_a_junction_do_not_commit_to_a_one_way_street(by_distance):
    drawing = """
        h---x-->b
        |       |
        d-------c
    """
    town = by_distance(drawing, {"hx": {}, "xbcdh": ONE_WAY}, {"h": HOSPITAL})
    lat, lon = town.positions["x"]
    assert costs(town, oracle.Point(lat=lat, lon=lon + 5e-7)) == {node("h"): about(100)}


def test_swapped_coordinates_get_a_hint(by_distance):
    town = by_distance("a---h", {"ah": {}}, {"h": HOSPITAL}, origin=(35.9, 14.5))
    with pytest.raises(oracle.OffRoadError, match="swapped"):
        costs(town, oracle.Point(lat=14.5, lon=35.9))


@pytest.mark.parametrize(
    "origin", [(0.0005, -0.001), (78.2, 15.6), (-85, -120), (-16.8, 179.9985), (66, 179.996)]
)
def test_same_town_anywhere_on_earth(by_distance, origin):
    drawing = """
        a-----------b
        |   p       |
        |           |
        |   1-----2 |
        c---|--d  | |
            4-----3 e
    """
    ways = {"cabe": {}, "cd": {}, "12341": AREA | HOSPITAL}
    town = by_distance(drawing, ways, origin=origin)
    answer = town.oracle.nearest(town.at("p"), "hospital")
    assert answer.point.snap_m == about(25)
    assert answer.results[0].distance_m == about(300)
    hospital = answer.results[0].facility
    assert (hospital.lat, hospital.lon) == pytest.approx(town.positions["d"], abs=1e-6)
    assert town.oracle.verify(samples=5).failures == []


VIADUCT = """
            s
            |
    c-------|-------d
            | h     |
            |       |
            a-------b
"""


@pytest.mark.parametrize("direction", ["to", "from"])
@pytest.mark.parametrize(
    ("facility", "metres"), [("amenity=hospital", 50), ("amenity=hospital location=bridge", 425)]
)
def test_facility_below_a_viaduct_opens_onto_the_street(by_distance, facility, metres, direction):
    ways = {"sabd": {}, "cd": {"bridge": "viaduct"}}
    town = by_distance(VIADUCT, ways, {"h": tags(facility)})
    assert costs(town, town.node("a"), direction=direction) == {node("h"): about(metres)}


def test_viaduct_over_grounds_is_no_way_in(by_distance):
    drawing = """
           1---2
        c--|---|----d
           4---3    |
        a-----------b
    """
    town = by_distance(drawing, {"abd": {}, "cd": {"bridge": "yes"}, "12341": AREA | HOSPITAL})
    assert [*costs(town, town.node("a")).values()] == [about(125)]


def test_facility_far_out_on_a_bridge_keeps_it(by_distance):
    drawing = "a-b----------c\n           h"
    ways = {"ab": {}, "bc": {"bridge": "yes"}}
    town = by_distance(drawing, ways, {"h": HOSPITAL}, metres_per_char=50)
    assert costs(town, town.node("a")) == {node("h"): about(550)}


@pytest.mark.parametrize(
    ("label", "nearer", "street_m", "is_by_street"),
    [
        ("fuel", "highway=motorway_link", 100, False),
        ("fuel", "highway=motorway_link", 50, True),
        ("fuel", "highway=motorway_link tunnel=yes", 500, True),
        ("fuel", "highway=motorway", 100, True),
        ("fuel", "highway=motorway", 500, False),
        ("restaurant", "highway=motorway_link", 200, True),
        ("restaurant", "highway=motorway_link", 500, False),
        ("restaurant", "highway=motorway", 500, True),
    ],
)
def test_services_open_onto_the_slip_road(by_distance, label, nearer, street_m, is_by_street):
    drawing = "\n".join(["c-------d", "    h", *[""] * (street_m // 25 - 1), "a-------b"])
    ways = {"cd": tags(nearer), "ca": {"tunnel": "yes"}, "ab": {}}
    town = by_distance(drawing, ways, {"h": {"amenity": label}})
    expected = 100 + (street_m + 25) * is_by_street
    assert costs(town, town.node("c"), label) == {node("h"): about(expected)}
