"""Addresses in the point's field. Each character of the drawing is 50 m."""

import re

import pytest
from playwright.sync_api import expect

from tests.formats.town import FOLDER
from tests.page.browser import SMALL_PHONE
from tests.support.servers import nearest_serve

pytestmark = pytest.mark.slow

# The house at h belongs to Harbour Road, 100 m away, though Back Lane is 50 m away.
DRAWING = f"""
    a---b---c{"-" * 39}d
    |       |{" " * 39}|
    |   h   |{" " * 39}|
    e-------f{" " * 39}g
"""
MARKUP = "<img src=x onerror=window.ran=1> Inn"
WAYS = {
    "abc": {"name": "Harbour Road"},
    "ae": {"name": "Mill Street"},
    "ef": {"name": "Back Lane"},
    "cd": {"name": "Long Road"},
    "dg": {"name": "Mill Street"},
}
NODES = {
    "a": {"amenity": "hospital", "name": "Clinic"},
    "c": {"amenity": "pub", "name": MARKUP},
    "h": {"addr:housenumber": "12", "addr:street": "Harbour Road"},
}
FROM_HOUSE = ("Clinic", "200 m")


@pytest.fixture(scope="module")
def streets(build_map):
    town = build_map(DRAWING, WAYS, NODES, metres_per_char=50, metric="distance")
    with nearest_serve(town.path) as server:
        server.town = town
        yield server


@pytest.fixture
def visit(new_visitor, streets):
    return lambda device=None, **view: new_visitor(**device or {}).open(streets.url, **view)


def test_a_suggestion_is_chosen_by_keyboard_and_kept_in_the_link(visit):
    visitor = visit()
    visitor.settle()
    visitor["#point"].focus()
    visitor.page.keyboard.type("12 harb")
    expect(visitor["#point-places li"].first).to_contain_text(re.compile("12.*house"))
    visitor.page.keyboard.press("ArrowDown")
    visitor.page.keyboard.press("Enter")
    visitor.sees(FROM_HOUSE)
    expect(visitor["#point-note"]).to_be_empty()
    visitor.page.reload()
    visitor.sees(FROM_HOUSE)
    expect(visitor["#point"]).to_have_value(re.compile("(?=.*12).*Harbour Road"))
    expect(visitor["#curl"]).to_contain_text("address=")


def test_a_moved_pin_drops_the_address_and_says_where_it_is(visit, streets):
    visitor = visit(address="12 Harbour Rd")
    visitor.sees(FROM_HOUSE)
    expect(visitor[".pin"]).to_be_in_viewport()
    expect(visitor["#point-note"]).to_contain_text("Harbour Road")
    visitor["#point"].fill("{:.7f}, {:.7f}".format(*streets.town.positions["f"]))
    visitor["#point"].press("Enter")
    visitor.sees(("Clinic", "550 m"))
    expect(visitor["#point-note"]).to_contain_text("Near Back Lane")
    assert "address" not in visitor.view()


def test_an_inexact_match_shows_its_kind_and_radius(visit):
    visitor = visit(address="Long Road", device=SMALL_PHONE)
    expect(visitor["#point-note"]).to_have_text(
        re.compile(r"Long Road \(street, within \d.* k?m\)")
    )
    expect(visitor["path.doubt"]).to_be_attached()
    assert visitor.page.evaluate("document.documentElement.scrollWidth") == 320


def test_an_ambiguous_address_is_settled_by_the_chosen_candidate(visit, streets):
    visitor = visit()
    visitor.settle()
    visitor["#point"].fill("Mill Street")
    visitor["#point"].press("Enter")
    expect(visitor["#problem"]).to_contain_text("more than one place")
    expect(visitor["#results li, .pin"]).to_have_count(0)
    visitor["#problem button"].filter(has_text=re.compile(r"km E$")).click()
    expect(visitor["#results .cost"]).to_have_text(re.compile(r"^2\.[45]\d km$"))
    longitude = float(visitor.view()["point"][0].split(",")[1])
    assert longitude == pytest.approx(streets.town.positions["d"][1], abs=1e-5)


def test_an_unknown_address_offers_what_is_like_it(visit):
    visitor = visit(address="12 Harb")
    expect(visitor["#problem"]).to_contain_text("That address is not on this map")
    visitor["#problem button"].first.click()
    visitor.sees(FROM_HOUSE)


def test_names_from_the_map_stay_text(visit):
    visitor = visit()
    visitor.settle()
    visitor["#point"].fill("img src x onerror")
    visitor.page.get_by_role("option", name=MARKUP).click()
    visitor.sees(("Clinic", "400 m"))
    expect(visitor["#point"]).to_have_value(re.compile(f"^{re.escape(MARKUP)}"))
    assert visitor["img[src=x]"].count() == 0 and visitor.page.evaluate("window.ran") is None


def test_both_points_take_addresses_on_a_map_without_facilities(build_map, new_visitor):
    town = build_map(DRAWING, WAYS, {"h": NODES["h"]}, metres_per_char=50, metric="distance")
    with nearest_serve(town.path) as server:
        view = {"address": "12 Harbour Road", "end_address": "Mill Street"}
        visitor = new_visitor(**SMALL_PHONE).open(server.url, **view)
        visitor["#problem button"].first.click()
        expect(visitor["#results .cost"]).to_have_text(re.compile(r"^(2\d\d m|2\.[23]\d km)$"))
        expect(visitor[".pin"]).to_have_count(2)
        assert "end" in visitor.view() and "point" not in visitor.view()
        assert visitor["#tool"].evaluate("tools => tools.scrollWidth <= tools.clientWidth")


def test_a_file_without_addresses_takes_coordinates_and_asks_for_none(new_visitor):
    with nearest_serve(FOLDER / "2-compact.oracle") as server:
        visitor = new_visitor().open(server.url)
        visitor.settle()
        field = visitor.page.get_by_label("Point (lat, lon)")
        field.fill("High Street")
        field.press("Enter")
        assert "latitude and longitude" in field.evaluate("field => field.validationMessage")
        expect(visitor["#problem"]).to_be_hidden()
        assert not any(re.search("/geocode|/reverse|address=", url) for url in visitor.requested)
