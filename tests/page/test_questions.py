"""Asking, and changing the question. Costs are those of tests/support/towns.py."""

import json
import re
import subprocess

import pytest
from playwright.sync_api import expect

from tests.page.browser import PHONE
from tests.page.conftest import FROM_B, SCRIPT, between

CLIPBOARD = ["clipboard-read", "clipboard-write"]
DETOUR = ("Middle", "800 m"), ("East", "1.00 km")


def test_it_opens_on_an_answer_and_asks_no_other_host(new_visitor, server, town):
    visitor = new_visitor().open(server.url)
    expect(visitor["#results .name"]).to_have_text(["Middle", "East"])
    visitor.settle()
    expect(visitor["#label"]).to_have_value("hospital")
    expect(visitor["path.route"]).to_have_count(2)
    expect(visitor.page.get_by_role("link", name="OpenStreetMap")).to_be_visible()
    assert visitor.road_colour(between(town, "fg")) == "#ffffff"
    assert visitor.road_colour(between(town, "fd")) is None
    assert all(url.startswith(server.url) for url in visitor.requested)


def test_a_click_moves_the_point_and_back_undoes_it(at_b, town):
    visitor = at_b()
    visitor.sees(*FROM_B)
    visitor["#point"].press("End")
    visitor.click(town.positions["g"])
    expect(visitor["#crosshair"]).to_be_hidden()
    expect(visitor["#results .cost"]).to_have_text([re.compile("^(19|20). m"), re.compile(".")])
    visitor.page.go_back()
    visitor.sees(*FROM_B)


def test_the_answer_follows_a_drag(at_b, town):
    visitor = at_b()
    visitor.sees(*FROM_B)
    x, y = visitor.pixel(*between(town, "de", 0.8))
    visitor[".pin"].hover()
    visitor.page.mouse.down()
    visitor.page.mouse.move(x - 5, y - 19)
    expect(visitor["#results .name"]).to_have_text(["East", "Middle"])
    visitor.page.mouse.up()
    expect(visitor["#point"]).to_have_value(re.compile(r", 10\.006"))


def test_dispatch_may_use_the_one_way_street(at_b):
    visitor = at_b()
    visitor.page.get_by_label("Dispatch from there").check()
    visitor.sees(("West", "200 m"), *FROM_B)


def test_a_busy_facility_drops_out_until_it_is_freed(at_b):
    visitor = at_b()
    visitor.press("Mark Middle busy")
    visitor.sees(("East", "600 m"))
    visitor.press("Mark East busy")
    expect(visitor["#answer-note"]).to_contain_text("None can be reached")
    visitor.press("Free Middle")
    visitor.sees(("Middle", "400 m"))


def test_a_closed_road_is_driven_around_until_it_is_reopened(at_b, town):
    visitor = at_b()
    visitor.sees(*FROM_B)
    visitor.page.get_by_label("Close a road").check()
    visitor.click(between(town, "fd"))
    expect(visitor["#hint"]).to_contain_text("There is no road there")
    visitor.click(between(town, "bc"))
    visitor.sees(*DETOUR)
    expect(visitor["#answer-note"]).to_contain_text("exact")
    visitor["#map .sign.closed"].click()
    visitor.sees(*FROM_B)


def test_coverage_colours_roads_as_the_legend_says(at_b, server, town):
    visitor = at_b(coverage=250)
    visitor.sees(*FROM_B)
    share = server.client.get("/coverage?label=hospital&max_cost=250").json()["share"]
    expect(visitor["#share"]).to_contain_text(f"{round(100 * share, 1):g}% of")
    expect(visitor["#legend-title"]).to_have_text("Kilometres to the nearest hospital")

    def legend_entry(letters):
        colour = bytes.fromhex(visitor.road_colour(between(town, letters))[1:])
        swatch = "rgb({}, {}, {})".format(*colour)
        return visitor[f'#bands li:has(i[style*="{swatch}"])'].inner_text()

    # A stretch takes the cost of its middle, which is 100 m from Middle for de and 400 m for bfgd.
    assert legend_entry("de") == "0\N{EN DASH}0.125"
    assert legend_entry("fg") == "over 0.375"
    assert legend_entry("xy") == "no route"
    visitor["#cover"].uncheck()
    visitor.settle()
    expect(visitor["#legend"]).to_be_hidden()
    assert visitor.road_colour(between(town, "fg")) == "#ffffff"


def test_a_link_brings_back_the_whole_view(at_b, new_visitor, town):
    first = at_b(closed=town.way("bc"), device={"permissions": CLIPBOARD})
    first.page.get_by_label("Dispatch from there").check()
    first.press("Mark West busy")
    first["#cover"].check()
    first.sees(*DETOUR)
    first[".trip"].last.click()
    first.settle()
    first.press("Copy link")
    second = new_visitor()
    second.page.goto(first.page.evaluate("navigator.clipboard.readText()"))
    second.sees(*DETOUR)
    expect(second["#change-list .name"]).to_have_text(["West", "Unnamed road"])
    expect(second[".trip[aria-pressed=true]"]).to_contain_text("East")
    expect(second["#legend"]).to_be_visible()
    assert second["#curl"].inner_text() == first["#curl"].inner_text()


def test_markup_in_the_map_stays_text(at_b):
    visitor = at_b()
    visitor["#label"].fill("brand")
    visitor.page.get_by_role("option", name="brand=<img src=x>").click()
    visitor.sees((SCRIPT, "200 m"))
    expect(visitor[".leaflet-tooltip"]).to_have_text(SCRIPT)
    assert visitor["body script, img[src=x]"].count() == 0

    # The label's quote and $() must also be harmless to a shell.
    command = visitor["#curl"].inner_text() + " --silent --noproxy '*'"
    reply = json.loads(subprocess.run(command, shell=True, capture_output=True).stdout)
    assert reply["results"][0]["facility"]["name"] == SCRIPT

    visitor["#cover"].check()
    expect(visitor["#legend-title"]).to_contain_text("<img src=x>")
    visitor.press(f"Mark {SCRIPT} busy")
    visitor["#map .sign.busy"].hover()
    expect(visitor[".leaflet-tooltip"].last).to_have_text(f"{SCRIPT}: busy")
    expect(visitor["#change-list .name"]).to_have_text(SCRIPT)
    assert visitor["body script, img[src=x]"].count() == 0
    assert visitor.page.evaluate("window.ran") is None


def test_the_keyboard_alone_is_enough(at_b, town):
    visitor = at_b(map="16.5@{:.7f},{:.7f}".format(*between(town, "bc")))
    keys = visitor.page.keyboard
    visitor.sees(*FROM_B)
    visitor.tab_to("[name=tool]:checked")
    keys.press("ArrowRight")
    visitor.tab_to("#map")
    expect(visitor["#crosshair"]).to_be_visible()
    keys.press("Enter")
    visitor.sees(*DETOUR)

    visitor.tab_to("[aria-label='Mark Middle busy']")
    keys.press("Enter")
    visitor.sees(DETOUR[1])
    expect(visitor["[aria-label='Mark East busy']"]).to_be_focused()

    visitor.tab_to("#label")
    keys.type("fue")
    expect(visitor["#labels [aria-selected=true] span"]).to_have_text("fuel")
    keys.press("Enter")
    visitor.sees((SCRIPT, "200 m"))
    visitor.tab_to("#point")
    keys.type("{:.7f}, {:.7f}\n".format(*town.positions["g"]))
    visitor.sees((SCRIPT, "400 m"))


def test_it_fits_a_phone(at_b, town):
    visitor = at_b(label="fuel", coverage=300, device=PHONE, map="15@-0.0015,10.0036")
    visitor.sees((SCRIPT, "200 m"))
    visitor.page.touchscreen.tap(*visitor.pixel(*town.positions["g"]))
    expect(visitor["#results .cost"]).to_have_text(re.compile("^(39|40). m"))
    visitor["#copy-link"].scroll_into_view_if_needed()
    expect(visitor["#map"]).to_be_in_viewport(ratio=0.99)
    assert visitor.page.evaluate("document.documentElement.scrollWidth") == 360


@pytest.mark.parametrize("late", ["/nearest?", "/route?"])
def test_a_late_reply_does_not_replace_a_newer_one(at_b, late):
    visitor = at_b()
    visitor.sees(*FROM_B)
    # The reply has come in whole, so aborting its request can no longer stop it.
    visitor.page.evaluate(
        """part => {
            const json = Response.prototype.json;
            window.held = [];
            Response.prototype.json = async function () {
                const body = await json.call(this);
                if (this.url.includes(part) && this.url.includes("direction=from")) {
                    document.body.dataset.holding = true;
                    await new Promise((release) => held.push(release));
                }
                return body;
            };
        }""",
        late,
    )
    visitor.page.get_by_label("Dispatch from there").check()
    expect(visitor["body[data-holding]"]).to_be_attached()
    visitor.page.get_by_label("Go there").check()
    visitor.sees(*FROM_B)
    visitor.page.evaluate("held.forEach(go => go()); new Promise(done => setTimeout(done))")
    assert visitor["#results .name"].all_inner_texts() == ["Middle", "East"]
    visitor.sees(*FROM_B)
