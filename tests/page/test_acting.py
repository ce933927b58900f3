"""What a person needs to act on an answer: hours, details, directions, names and other oracles."""

import os
import re
import shutil
import time

import pytest
from playwright.sync_api import expect

import oracle
from tests.page.conftest import FROM_B, NODES, SCRIPT, between
from tests.support.servers import nearest_serve, wait_until
from tests.support.towns import DRAWING

pytestmark = pytest.mark.slow

DETOUR = ("Middle", "800 m"), ("East", "1.00 km")
SHUT_NOW = time.strftime("%a", time.gmtime(time.time() + 3 * 86_400))[:2] + " 09:00-10:00"
STREET = "<i>Low</i> Road"
WAYS = {"ab": {"oneway": "yes"}, "bc": {"name": "High Street"}, "cde": {}, "xy": {}}
WAYS |= {"bfgd": {"name": STREET}}
EAST = {"opening_hours": "24/7", "addr:street": "End Lane", "addr:housenumber": "4"}
EAST |= {"phone": "+1 555 0100", "website": "javascript:window.ran=1", "note": SCRIPT}


@pytest.fixture(scope="module")
def served(build_map, tmp_path_factory):
    """The town by car for distance, on foot for time, and a map of another place."""
    folder = tmp_path_factory.mktemp("served")
    nodes = NODES | {"d": NODES["d"] | {"opening_hours": SHUT_NOW}, "e": NODES["e"] | EAST}
    towns = {
        "car": build_map(DRAWING, WAYS, nodes, metres_per_char=100, metric="distance"),
        "foot": build_map(DRAWING, WAYS, nodes, metres_per_char=100, profile="foot"),
        "far": build_map("a-b-c", {"abc": {}}, metres_per_char=100, origin=(50, 8)),
    }
    car, *more = (shutil.copyfile(towns[name].path, folder / f"{name}.oracle") for name in towns)
    command = nearest_serve(car, reload_s=0.05)
    command.command += map(str, more)
    with command as server:
        server.towns, server.folder = towns, folder
        yield server


@pytest.fixture
def visit(at_b, served):
    return lambda **view: at_b(served.url, **view)


def test_one_oracle_with_its_own_speeds_adds_nothing_to_the_first_view(at_b):
    visitor = at_b()
    visitor.sees(*FROM_B)
    expect(
        visitor["#oracle, #speeds, #drawn, #steps, #details dl"].locator("visible=true")
    ).to_have_count(0)
    assert not any("steps" in url or "/facilities/" in url for url in visitor.requested)


def test_the_question_is_carried_to_another_oracle_and_back(visit, served):
    visitor = visit(busy="node/101", closed="way/9", coverage=300)
    visitor.sees(FROM_B[0])
    expect(visitor["#answer-note"]).to_contain_text("not on this map: way/9")
    visitor["#oracle"].select_option(label="On foot")
    expect(visitor["#results .name"]).to_have_text(["West", "Middle"])
    expect(visitor["#legend-title"]).to_have_text("Minutes to the nearest hospital")
    expect(visitor["#curl"]).to_contain_text("oracle=foot")
    visitor.page.reload()
    expect(visitor["#about"]).to_contain_text("on foot")

    visitor["#oracle"].select_option("far")
    expect(visitor["#answer-title"]).to_have_text("Route")
    visitor.settle()
    assert visitor.road_colour(served.towns["far"].positions["b"])
    visitor.page.go_back()
    visitor.page.go_back()
    visitor.sees(FROM_B[0])
    expect(visitor["#oracle"]).to_have_value("car")


def test_open_now_leaves_out_what_is_shut_and_marks_what_is_unknown(visit):
    visitor = visit(direction="from")
    visitor.page.get_by_label("Open now").check()
    visitor.sees(("West", "200 m"), FROM_B[1])
    marks = [re.compile("Hours unknown$"), re.compile("Open$")]
    expect(visitor["#results .details"]).to_have_text(marks)


def test_details_follow_the_chosen_facility_and_stay_text(visit):
    visitor = visit()
    visitor["#details > summary"].click()
    expect(visitor["#details"]).to_contain_text(SHUT_NOW)
    visitor[".trip"].last.click()
    expect(visitor["#details dd"].first).to_have_text("End Lane 4")
    expect(visitor["#details a"]).to_have_attribute("href", "tel:+15550100")
    visitor.page.get_by_text("Other tags").click()
    expect(visitor.page.get_by_text(SCRIPT)).to_be_visible()
    assert visitor.view()["show"] == ["details"] and visitor.page.evaluate("window.ran") is None


def test_directions_are_those_of_the_chosen_route(visit, served):
    town = served.towns["car"]
    visitor = visit(show="directions", closed=town.way("bc"))
    visitor.sees(*DETOUR)
    route = town.oracle.route(town.at("b"), "hospital", avoid=[town.way("bc")], steps=True)
    expect(visitor["#steps .instruction"]).to_have_text([step.instruction for step in route.steps])
    expect(visitor["#steps"]).to_contain_text(STREET)
    visitor["#steps button"].last.click()
    expect(visitor[".step-spot"]).to_be_in_viewport()
    visitor.press("Reopen High Street")
    expect(visitor["#steps"]).not_to_contain_text(STREET)


def test_an_area_is_closed_resized_and_reopened(visit, served):
    visitor = visit()
    visitor.sees(*FROM_B)
    visitor.page.get_by_label("Close an area").check()
    visitor.click(between(served.towns["car"], "cg", 0.2))
    visitor.sees(*DETOUR)
    visitor.page.reload()
    radius = visitor.page.get_by_label("Radius of Area 1")
    expect(radius).to_have_value("100")
    radius.fill("10")
    radius.press("Enter")
    visitor.sees(*FROM_B)
    visitor.press("Reopen Area 1")
    expect(visitor[".closed-area"]).to_have_count(0)


def test_streets_are_named_when_zoomed_in_and_when_closed(visit, served):
    visitor = visit(map="15@-0.0015,10.0036")
    visitor.sees(*FROM_B)
    expect(visitor["#roads"]).to_have_attribute("aria-label", "Roads")
    visitor.page.get_by_label("Close a road").check()
    for letters in ("fg", "xy"):
        visitor.click(between(served.towns["car"], letters))
    expect(visitor["#change-list .name"]).to_have_text([STREET, "Unnamed road"])
    visitor = visit()
    expect(visitor["#roads"]).to_have_attribute(
        "aria-label", re.compile(f"(?=.*High St).*{STREET}")
    )


def test_coverage_can_be_drawn_as_areas_or_catchments(visit, served):
    visitor = visit(coverage=250)
    visitor.page.get_by_label("Areas", exact=True).check()
    expect(visitor["path.area"]).to_have_count(3)
    expect(visitor["#bands li"]).to_have_count(3)
    visitor.settle()
    assert visitor.road_colour(between(served.towns["car"], "fg")) == "#ffffff"
    visitor.page.get_by_label("Catchments").check()
    expect(visitor["#legend-title"]).to_contain_text("each hospital")
    expect(visitor["#curl"]).to_contain_text("split=true")
    assert len(set(visitor["path.area"].evaluate_all("all => all.map(p => p.outerHTML)"))) >= 2
    visitor["#cover"].uncheck()
    expect(visitor["path.area"]).to_have_count(0)


def test_new_speeds_reach_an_open_page_and_old_ones_are_marked(visit, served, tmp_path):
    visitor = visit(oracle="foot")
    expect(visitor["#results .name"].first).to_have_text("West")
    feed = tmp_path / "feed.csv"
    feed.write_text("98,97,1\n")
    for age_s, words in [(0, "Live speeds"), (7230, "may be stale: the feed is 2 h old")]:
        os.utime(feed, (time.time() - age_s,) * 2)
        version = oracle.update(served.folder / "foot.oracle", speeds=[feed]).version
        wait_until(lambda it=version: it in served.client.get("/oracles").text, "the new file")
        visitor.page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
        expect(visitor["#speeds"]).to_contain_text(words)
    expect(visitor["#results .name"].first).to_have_text("Middle")
