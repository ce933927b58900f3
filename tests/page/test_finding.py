"""Filters, and stops on the way. Each character of the drawing is 100 m."""

import pytest
from playwright.sync_api import expect

from tests.page.browser import SMALL_PHONE
from tests.support.servers import nearest_serve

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
