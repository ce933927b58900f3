"""A service that hangs or fails, and a file that is swapped while the page is open."""

import re
import shutil
from collections import Counter

import pytest
from playwright.sync_api import expect

import oracle
from tests.page.browser import SMALL_PHONE
from tests.page.conftest import FROM_B, between
from tests.support.servers import nearest_serve, wait_until
from tests.support.towns import build_town

pytestmark = pytest.mark.slow

BAD_GATEWAY = {"status": 502, "content_type": "text/html", "body": "<h1>Bad Gateway</h1>"}
AT_36_KMH = ("Middle", "42 s"), ("East", "1 min 2 s")  # With 2 s for a junction.


@pytest.fixture(scope="module")
def two_files(build_map, town, tmp_path_factory):
    """The town for time, and then for distance. Browsers may keep a reply for an hour."""
    timed = build_town(build_map)
    path = tmp_path_factory.mktemp("swapped") / "timed.oracle"
    command = nearest_serve(shutil.copyfile(timed.path, path), reload_s=0.05, cache_s=3600)
    command.command.append(str(shutil.copyfile(town.path, path.with_name("metres.oracle"))))
    with command as server:
        server.path, server.first = path, timed
        yield server


def wait_for_swap(server, version):
    wait_until(lambda: version in server.client.get("/info").text, "the new file")


def swap_in(server, town):
    shutil.copyfile(town.path, server.path.with_suffix(".new")).replace(server.path)
    wait_for_swap(server, town.oracle.info.version)


@pytest.fixture
def live(two_files):
    swap_in(two_files, two_files.first)
    return two_files


def test_a_hanging_service_shows_loading_and_then_offers_to_try_again(at_b):
    visitor = at_b(clock=True)
    visitor.sees(*FROM_B)
    visitor.page.route("**/nearest?*", lambda route: None, times=1)
    visitor.page.get_by_label("Dispatch from there").check()
    expect(visitor["#loading"]).to_be_visible()
    expect(visitor["#results"]).to_have_css("opacity", "0.45")
    visitor.page.clock.fast_forward(16_000)
    expect(visitor["#problem"]).to_contain_text("taking too long")
    expect(visitor["#results li, path.route"]).to_have_count(0)
    expect(visitor["#loading"]).to_be_hidden()
    visitor.press("Try again")
    visitor.sees(("West", "200 m"), *FROM_B)
    expect(visitor["#problem"]).to_be_hidden()


def test_hanging_routes_do_not_hold_back_the_ranking(at_b):
    visitor = at_b()
    visitor.sees(*FROM_B)
    visitor.page.route(re.compile(r"/route\?"), lambda route: None)
    visitor.page.get_by_label("Dispatch from there").check()
    expect(visitor["#results .name"]).to_have_text(["West", "Middle", "East"])
    expect(visitor["#results .details"].first).to_contain_text("Loading the route")


@pytest.mark.parametrize(
    ("failing", "words", "mended"),
    [
        (r"/route\?(?!.*steps)", "A route did not load", "path.route"),
        (r"/route\?.*steps", "The directions did not load", "#steps"),
        (r"/areas\?", "Coverage did not load", "path.area"),
    ],
)
def test_a_part_that_fails_says_so_and_can_be_tried_again(at_b, failing, words, mended):
    visitor = at_b(show="directions", coverage=250, **{"as": "areas"})
    visitor.sees(*FROM_B)
    visitor.page.route(re.compile(failing), lambda route: route.fulfill(**BAD_GATEWAY))
    visitor.page.get_by_label("Dispatch from there").check()
    expect(visitor["#problem"]).to_contain_text(words)
    expect(visitor[mended]).to_have_count(0)
    visitor.page.unroute_all()
    visitor.press("Try again")
    expect(visitor[mended].first).to_be_attached()
    visitor.settle()
    expect(visitor["#problem"]).to_be_hidden()


def test_a_switch_of_oracle_that_hangs_can_be_tried_again(at_b, live):
    visitor = at_b(live.url, clock=True)
    visitor.sees(*AT_36_KMH)
    visitor.page.route("**/oracles", lambda route: None, times=1)
    visitor["#oracle"].select_option("metres")
    expect(visitor["#loading"]).to_be_visible()
    visitor.page.clock.fast_forward(16_000)
    expect(visitor["#problem"]).to_contain_text("taking too long")
    expect(visitor["#oracle"]).to_have_value("timed")
    visitor.press("Try again")
    visitor.sees(*FROM_B)


def test_an_error_comes_into_sight_on_a_phone_that_is_scrolled_down(at_b):
    visitor = at_b(device=SMALL_PHONE, show=["directions", "details"])
    visitor.sees(*FROM_B)
    visitor.page.route("**/nearest?*", lambda route: route.fulfill(**BAD_GATEWAY))
    visitor["#copy-link"].scroll_into_view_if_needed()
    visitor.page.touchscreen.tap(60, 120)
    expect(visitor["#problem"]).to_be_in_viewport(ratio=0.99)
    stage = visitor["#stage"].bounding_box()
    assert visitor["#problem"].bounding_box()["y"] >= stage["y"] + stage["height"]


def test_everything_follows_the_first_reply_from_new_speeds(at_b, live, town, tmp_path):
    visitor = at_b(live.url, coverage=40)
    visitor.sees(*AT_36_KMH)
    share, colour = visitor["#share"].inner_text(), visitor.road_colour(between(town, "bc"))
    feed = tmp_path / "feed.csv"
    feed.write_text(
        "98,99,18\n"
    )  # From b to c, 200 m now take 40 s, and its middle is out of reach.
    wait_for_swap(live, oracle.update(live.path, speeds=[feed]).version)

    polls = Counter(visitor.requested)[f"{live.url}/info"]
    with visitor.page.expect_request("**/info", timeout=10_000):  # Well before the next poll.
        visitor["#directions > summary"].click()
    visitor.sees(("Middle", "1 min 2 s"), ("East", "1 min 22 s"))
    expect(visitor["#speeds"]).to_contain_text("Live speeds")
    expect(visitor["#share"]).not_to_have_text(share)
    visitor.settle()
    assert visitor.road_colour(between(town, "bc")) != colour
    assert Counter(visitor.requested)[f"{live.url}/info"] <= polls + 3


def test_a_file_of_another_metric_can_be_swapped_in(at_b, live, town):
    visitor = at_b(live.url, coverage=60, clock=True)
    visitor.sees(*AT_36_KMH)
    swap_in(live, town)
    visitor.page.clock.fast_forward(30_000)
    visitor.sees(*FROM_B)
    expect(visitor["#target-unit"]).to_have_text("km")


@pytest.mark.parametrize(
    ("field", "name", "value"),
    [("#target", "coverage", "12000"), ("#change-list input", "closed", "area/0.01,10,12")],
)
def test_a_refresh_leaves_typing_alone(at_b, field, name, value):
    visitor = at_b(open="now", coverage=5000, closed="area/0.01,10,5", clock=True)
    visitor.sees(*FROM_B)
    visitor[field].select_text()
    visitor.page.keyboard.type("1")
    with visitor.page.expect_response(re.compile(r"/nearest\?")):
        visitor.page.clock.fast_forward(30_000)
    visitor.settle()
    visitor.page.keyboard.type("2\n")
    visitor.settle()
    assert visitor.view()[name] == [value]
