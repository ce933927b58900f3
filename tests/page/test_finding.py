"""Filters, and stops on the way. Each character of the drawing is 100 m."""

import pytest
from playwright.sync_api import expect

from tests.page.browser import SMALL_PHONE
from tests.support.servers import nearest_serve

pytestmark = pytest.mark.slow

DRAWING = """
    w-a-b---c---d-e
      |     |
      n     |
            m
"""
WAYS = {"wabcde": {"name": "High Street"}, "an": {}, "cm": {}}
MARKUP = "<img src=x onerror=window.ran=1>"
ODD = {"note|fuel": "yes", "operator": "Q|fuel", "grade": "a=b", "sign": MARKUP, "stock": "*"}
NODES = {
    "n": {"amenity": "fuel", "name": "Near", "payment": "cash;Gift Card", "capacity": "2"},
    "m": {"amenity": "fuel", "name": "Mid", "payment": "gift_card", "capacity": "12"},
    "d": {"amenity": "fuel", "name": "Far", "shop": "kiosk", **ODD},
    "e": {"amenity": "pub", "name": "Inn"},
}
NEAR, MID, FAR = ("Near", "400 m"), ("Mid", "700 m"), ("Far", "800 m")


@pytest.fixture(scope="module")
def served(build_map):
    town = build_map(DRAWING, WAYS, NODES, metres_per_char=100, metric="distance")
    with nearest_serve(town.path) as server:
        server.at = lambda letter: "{:.7f},{:.7f}".format(*town.positions[letter])
        server.town = town
        yield server


@pytest.fixture
def visit(new_visitor, served):
    def open_page(device=None, **view):
        view = {"label": "fuel", "point": served.at("b")} | view
        return new_visitor(**device or {}).open(served.url, **view)

    return open_page


def test_a_suggested_filter_narrows_all_that_is_shown_and_stays_in_the_link(visit):
    visitor = visit(coverage=900, **{"as": "catchments"})
    keys = visitor.page.keyboard
    visitor.sees(NEAR, MID, FAR)
    visitor.tab_to("#filter")
    keys.press("ArrowDown")
    # One value in two spellings is one term. Values that a term cannot hold are left out.
    offered = ["capacity>=2", "2", "payment=gift_card", "2", "capacity>=12", "1"]
    offered += ["payment=cash", "1", "shop=kiosk", "1"]
    expect(visitor["#terms span, #terms small"]).to_have_text(offered)
    keys.type("gift\n")
    visitor.sees(NEAR, MID)
    keys.type("capacity>3\n")
    visitor.sees(MID)
    assert visitor.view()["where"] == ["payment=gift_card", "capacity>3"]
    visitor.page.reload()
    visitor.sees(MID)
    expect(visitor[".dot"]).to_have_count(1)
    expect(visitor["#bands li"]).to_have_text(["Mid"])
    visitor.tab_to("#filters li:last-child button")
    keys.press("Enter")
    visitor.sees(NEAR, MID)
    expect(visitor["#filters button"]).to_be_focused()
    visitor.tab_to("#label")
    keys.type("pub\n")
    visitor.sees(("Inn", "1.00 km"))
    expect(visitor["#filters li"]).to_have_count(0)


def test_odd_and_bad_terms_are_explained_and_stay_text(visit):
    visitor = visit(where=MARKUP * 3, device=SMALL_PHONE)
    expect(visitor["#problem"]).to_contain_text("missing before < at character 1")
    assert visitor["img[src=x]"].count() == 0
    assert visitor.page.evaluate("document.documentElement.scrollWidth") == 320
    visitor.press(f"Remove the filter {MARKUP * 3}")
    visitor["#filter"].fill("operator")
    expect(visitor["#terms span"]).to_have_text(["operator=*"])
    visitor["#terms li"].click()
    visitor.sees(FAR)
    visitor["#filter"].fill("fee=no")
    visitor["#filter"].press("Enter")
    expect(visitor["#answer-note"]).to_contain_text("fee=no'. To find one, remove a filter.")


def test_stops_on_the_way_have_their_detours_and_a_route(visit, served):
    visitor = visit(show="directions")
    visitor.sees(NEAR, MID, FAR)
    visitor.page.get_by_role("radio", name="On the way").check()
    expect(visitor["#answer-note"]).to_contain_text("Say where you are going")
    visitor["#end"].fill(served.at("e"))
    visitor["#end"].press("Enter")
    # From b to e is 1,000 m. Mid is 300 m off the street. Near is 200 m back, and 200 m off it.
    visitor.sees(("Far", "+0 m"), ("Mid", "+600 m"), ("Near", "+800 m"))
    expect(visitor["#answer-note"]).to_contain_text("With no stop, the trip is 1.00 km.")
    visitor["#results .trip"].nth(1).click()
    expect(visitor["#results .details"].nth(1)).to_have_text("1.60 km in all · stop after 700 m")
    expect(visitor["#directions summary"]).to_have_text("Directions via Mid")
    expect(visitor["#steps small"]).to_have_text(["400 m", "300 m", "300 m", "600 m"])
    expect(visitor["path.route"]).to_have_count(1)
    visitor["#filter"].fill("capacity>=2")
    visitor["#filter"].press("Enter")
    visitor.page.reload()
    visitor.sees(("Mid", "+600 m"), ("Near", "+800 m"))
    expect(visitor[".pin"]).to_have_count(2)
    visitor.page.get_by_role("radio", name="Go there").check()
    visitor.sees(NEAR, MID)
    expect(visitor[".pin"]).to_have_count(1)


def test_a_click_places_the_end_and_an_address_shows_its_match(visit, served):
    visitor = visit(direction="along", map=f"14@{served.at('c')}", device=SMALL_PHONE)
    visitor.sees(NEAR, MID, FAR)
    visitor.page.touchscreen.tap(*visitor.pixel(*served.town.positions["w"]))
    expect(visitor["#results .name"]).to_have_text(["Near", "Mid", "Far"])
    expect(visitor["#answer-title"]).to_have_text("Least detour")
    visitor["#end"].fill("high st")
    visitor["#end"].press("Enter")
    expect(visitor["#end-note"]).to_contain_text("Found High Street (street, within")
    expect(visitor["path.doubt"]).to_be_attached()
    assert visitor["#tool"].evaluate("tools => tools.scrollWidth <= tools.clientWidth")
    assert visitor.page.evaluate("document.documentElement.scrollWidth") == 320


def test_the_route_leaves_a_stop_by_the_entrance_that_it_came_to(build_map, new_visitor):
    # The yard's door p is 200 m from s, and its door q is 600 m from t. The street is 800 m.
    drawing = """
        s-------t
        |       |
        p---q---r
        |   |
        u---v
    """
    ways = {"st": {}, "sp": {}, "trq": {}, "pqvup": {"amenity": "fuel", "name": "Yard"}}
    doors = {letter: {"entrance": "yes"} for letter in "pq"}
    ways["pqvup"]["highway"] = None
    town = build_map(drawing, ways, doors, metres_per_char=100, metric="distance")
    view = {"point": "s", "end": "t"}
    view = {name: "{:.7f},{:.7f}".format(*town.positions[at]) for name, at in view.items()}
    with nearest_serve(town.path) as server:
        visitor = new_visitor().open(server.url, label="fuel", show="directions", **view)
        visitor.sees(("Yard", "+400 m"))
        expect(visitor["#steps small"]).to_have_text(["200 m", "1.00 km"])
        expect(visitor["#answer-note"]).not_to_contain_text("another entrance")


def test_a_route_that_misses_the_best_entrance_says_so(build_map, new_visitor):
    # The street is 1,600 m. Door p is nearest to s, and r to t, but each is 400 m off the street.
    # Door q is only 200 m off it.
    drawing = """
        s-------m-------t
        |       |       |
        |       q       |
        |               |
        p               r
    """
    ways = {"smt": {}, "sp": {}, "mq": {}, "tr": {}}
    ways["pqrp"] = {"highway": None, "amenity": "fuel", "name": "Yard"}
    doors = {letter: {"entrance": "yes"} for letter in "pqr"}
    town = build_map(drawing, ways, doors, metres_per_char=100, metric="distance")
    view = {"point": "s", "end": "t"}
    view = {name: "{:.7f},{:.7f}".format(*town.positions[at]) for name, at in view.items()}
    with nearest_serve(town.path) as server:
        visitor = new_visitor().open(server.url, label="fuel", **view)
        visitor.sees(("Yard", "+400 m"))
        expect(visitor["#answer-note"]).to_contain_text("The route shown is 2.40 km: another")
