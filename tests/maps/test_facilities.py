"""What counts as a facility, and where it is entered."""

import pytest

from tests.maps.asking import AREA, HOSPITAL, about, costs, ids, node, tags

PLOTS = """
    a-------------------b
      n  1---2   5---6
         | m |   |   |
         4---3   8---7
"""
SITE = """
    a---------------b
    | 1-----------2 |
    | |     i     | |
    | 4-----e-----3 |
    |               |
    |               |
    c-------f-------d
"""


def test_node_way_and_multipolygon_are_three_facilities(by_distance):
    ways = {"ab": {}, "12341": AREA | HOSPITAL, "567": AREA, "587": AREA}
    relation = ({"type": "multipolygon"} | HOSPITAL, [("outer", "567"), ("outer", "587")])
    town = by_distance(PLOTS, ways, {"n": HOSPITAL}, [relation])
    expected = {node("n"): about(50), town.way("12341"): about(175), "relation/2001": about(375)}
    assert costs(town, town.node("a")) == expected


@pytest.mark.parametrize(
    ("area", "inside", "count"),
    [
        ("amenity=hospital", "amenity=hospital", 1),
        ("amenity=hospital name=Mercy", "amenity=hospital", 1),
        ("amenity=hospital name=Mercy", "healthcare=hospital name=MERCY", 1),
        ("amenity=hospital name=Mercy", "amenity=hospital name=Grace", 2),
        ("amenity=hospital", "amenity=pharmacy", 2),
    ],
)
def test_node_inside_an_area(by_distance, area, inside, count):
    town = by_distance(PLOTS, {"ab": {}, "12341": AREA | tags(area)}, {"m": tags(inside)})
    assert len(ids(town.oracle)) == count


def test_merged_facility_keeps_what_either_knew(by_distance):
    inside = tags("amenity=hospital name=Mercy emergency=yes")
    town = by_distance(PLOTS, {"ab": {}, "12341": AREA | HOSPITAL}, {"m": inside})
    assert [each.name for each in town.oracle.facilities("emergency=yes")] == ["Mercy"]


def test_site_is_reached_by_its_entrance(by_distance):
    ways = {"abdfca": {}, "123e41": AREA | HOSPITAL, "fe": {"highway": "service"}}
    town = by_distance(SITE, ways, {"e": {"entrance": "main"}, "1": {"entrance": "emergency"}})
    assert costs(town, town.node("a")) == {town.way("123e41"): about(150 + 200 + 75)}


def test_site_is_reached_by_the_nearest_of_its_entrances(by_distance):
    doors = {"1": {"entrance": "yes"}, "e": {"entrance": "main"}}
    ways = {"abdfca": {}, "123e41": AREA | HOSPITAL, "fe": {}}
    town = by_distance(SITE, ways, doors)
    assert [*costs(town, town.node("a")).values()] == [about(50)]
    assert [*costs(town, town.node("f")).values()] == [about(75)]


def test_site_without_entrances_is_reached_where_a_road_enters(by_distance):
    town = by_distance(SITE, {"abdfca": {}, "12341": AREA | HOSPITAL, "fi": {"highway": "service"}})
    assert [*costs(town, town.node("a")).values()] == [about(150 + 200 + 75)]


def test_site_that_no_road_enters_is_reached_from_the_nearest(by_distance):
    town = by_distance(SITE, {"abdfca": {}, "12341": AREA | HOSPITAL})
    assert [*costs(town, town.node("a")).values()] == [about(200)]


def test_labels_from_tags(by_distance):
    nodes = {
        "c": tags("amenity=hospital"),
        "d": tags("healthcare=hospital"),
        "e": tags("building=hospital"),
        "f": {"amenity": "clinic; pharmacy"},
        "g": tags("disused:amenity=hospital"),
        "h": tags("amenity=hospital disused=yes"),
        "i": tags("shop=supermarket brand=Lidl"),
        "j": tags("amenity=restaurant cuisine=pizza;kebab"),
        "k": tags("public_transport=station"),
    }
    town = by_distance("a-cdefghijk-b", {"ab": {}}, nodes)
    expected = {
        None: "cdfijk",
        "hospital": "cd",
        "amenity=hospital": "c",
        "clinic": "f",
        "Pharmacy": "f",
        "brand=LIDL": "i",
        "cuisine=pizza": "j",
        "kebab": "j",
        "station": "k",
    }
    for label, letters in expected.items():
        assert ids(town.oracle, label) == [*map(node, letters)], label


def test_facilities_at_one_spot_are_all_kept_in_order(by_distance):
    town = by_distance("a---b-z-x-y", {"ab": {}}, dict.fromkeys("zxy", HOSPITAL))
    assert list(costs(town, town.node("a")).items()) == [(node(at), about(100)) for at in "xyz"]


def test_facility_far_from_any_road_is_left_out_and_counted(by_distance):
    town = by_distance("ag    h", {"ag": {}}, dict.fromkeys("gh", HOSPITAL), metres_per_char=1000)
    assert ids(town.oracle) == [node("g")]
    assert town.oracle.info.left_out == {"facilities more than 1,000 m from a usable road": 1}


def test_nothing_within_max_cost(by_distance):
    town = by_distance("a---h", {"ah": {}}, {"h": HOSPITAL})
    assert costs(town, town.node("a"), max_cost=99) == {}
    assert costs(town, town.node("a"), max_cost=101) == {node("h"): about(100)}
