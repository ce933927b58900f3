"""Clicks and keys do what they seem to, and empty answers give their true cause."""

import pytest
from playwright.sync_api import expect

from tests.page.browser import SMALL_PHONE
from tests.page.conftest import FROM_B, between
from tests.support.servers import nearest_serve

pytestmark = pytest.mark.slow

STATIONS = {
    "c": {"amenity": "fire_station", "name": "Day", "opening_hours": "24/7"},
    "z": {"amenity": "fire_station", "name": "Old"},
}


@pytest.fixture(scope="module")
def streets(build_map):
    """Two streets 20 m apart, which is one pixel at zoom 13."""
    drawing = f"a{'-' * 49}b{'-' * 49}c\nx{'-' * 49}y{'-' * 49}z"
    ways = {"abc": {"name": "Upper"}, "xyz": {"name": "Lower"}, "ax": {}}
    town = build_map(drawing, ways, STATIONS, metres_per_char=20, metric="distance")
    with nearest_serve(town.path) as server:
        server.town = town
        yield server


@pytest.fixture
def at_a(new_visitor, streets):
    point, middle = ("{:.7f},{:.7f}".format(*streets.town.positions[each]) for each in "ab")
    view = {"label": "fire_station", "point": point, "map": f"13@{middle}"}
    return lambda **more: new_visitor().open(streets.url, **view | more)


def test_a_click_on_the_route_closes_its_road_and_not_a_neighbour(at_a, streets):
    visitor = at_a()
    visitor.sees(("Day", "2.00 km"), ("Old", "2.02 km"))
    visitor.page.get_by_label("Close a road").check()
    x, y = visitor.pixel(*streets.town.positions["b"])
    visitor.page.mouse.dblclick(x, y + 4, delay=100)
    expect(visitor["#change-list .name"]).to_have_text(["Upper"])


def test_a_double_click_or_a_held_key_marks_one_facility_busy(at_b):
    visitor = at_b(direction="from")
    visitor.sees(("West", "200 m"), *FROM_B)
    mouse, keys = visitor.page.mouse, visitor.page.keyboard
    visitor.press("Mark West busy")
    visitor.sees(*FROM_B)
    mouse.down(click_count=2)
    mouse.up(click_count=2)
    visitor.sees(*FROM_B)
    keys.down("Enter")
    visitor.sees(FROM_B[1])
    keys.down("Enter")
    visitor.settle()
    expect(visitor["#change-list .name"]).to_have_text(["West", "Middle"])


def test_a_tool_acts_on_a_sign_that_it_did_not_make(at_b, town):
    spot = between(town, "fg")
    visitor = at_b(closed="{}@{},{}".format(town.way("bfgd"), *spot), busy="node/100")
    visitor.sees(FROM_B[1])
    visitor.click(town.positions["d"])
    expect(visitor["#results .cost"]).not_to_have_text("600 m")
    visitor.page.get_by_label("Close an area").check()
    visitor.click(spot)
    expect(visitor["#change-list .name"]).to_have_text(["Middle", "Unnamed road", "Area 1"])


def test_catchments_have_a_key_and_keep_their_colours(at_b):
    def key(visitor, *names):
        expect(visitor["#bands li"]).to_have_text(names)
        colours = visitor["#bands i"].evaluate_all("all => all.map(i => i.style.background)")
        fills = visitor["path.area"].evaluate_all("all => all.map(p => getComputedStyle(p).fill)")
        assert sorted(colours) == sorted(set(fills))
        return dict(zip(names, colours, strict=True))

    view = {"coverage": 250, "direction": "from", "as": "catchments"}
    visitor = at_b(**view)
    colours = key(visitor, "East", "Middle", "West")
    visitor.press("Mark Middle busy")
    assert key(visitor, "East", "West").items() < colours.items()
    visitor.page.reload()
    assert key(visitor, "East", "West").items() < colours.items()


def test_the_dots_are_one_tab_stop_with_a_ring(at_b):
    visitor = at_b()
    expect(visitor[".dot"]).to_have_count(3)
    visitor.settle()
    visitor["#map"].focus()
    for key, name in [("Tab", "West"), ("ArrowRight", "Middle")]:
        visitor.page.keyboard.press(key)
        expect(visitor[".dot:focus"]).to_have_attribute("aria-label", name)
    expect(visitor[".dot:focus"]).to_have_css("outline-style", "solid")
    visitor.page.keyboard.press("Tab")
    expect(visitor[".leaflet-control-zoom-in"]).to_be_focused()


def test_the_tools_take_one_row_at_320_pixels(at_b):
    visitor = at_b(device=SMALL_PHONE)
    visitor.sees(*FROM_B)
    assert visitor["#tool"].bounding_box()["height"] < visitor["#map"].bounding_box()["height"] / 7
    assert visitor["#tool"].evaluate("tools => tools.scrollWidth <= tools.clientWidth")
    assert visitor.page.evaluate("document.documentElement.scrollWidth") == 320


def test_enter_completes_a_label_before_its_suggestions_come(at_a):
    visitor = at_a(label="nothing")
    expect(visitor["#problem"]).to_be_visible()
    visitor["#label"].select_text()
    visitor.page.keyboard.type("Fire st\n")
    expect(visitor["#label"]).to_have_value("fire_station")
    expect(visitor["#results .name"]).to_have_text(["Day", "Old"])


def test_busy_stations_are_blamed_and_not_their_hours(at_a):
    visitor = at_a(open="now", busy=["node/99", "node/122"])
    words = "None can be reached that is not marked busy. To find one, free one."
    expect(visitor["#answer-note"]).to_have_text(words)


def test_closures_are_blamed_and_not_what_is_busy(at_b, town):
    point, closed = "{},{}".format(*between(town, "ab")), [town.way("bc"), town.way("bfgd")]
    visitor = at_b(point=point, open="now", busy="node/100", closed=closed)
    expect(visitor["#answer-note"]).to_contain_text("None can be reached without the closed roads.")


def test_a_link_with_an_unknown_way_is_explained_to_a_visitor(at_b):
    visitor = at_b(closed="way/9", coverage=250)
    words = "A road that is marked closed, way/9, is not on this map. Reopen it below."
    expect(visitor["#problem"]).to_have_text(words)
    assert "skip_unusable" not in visitor["main"].inner_text()
    visitor.press("Reopen Road way/9")
    visitor.sees(*FROM_B)
