"""The hour and the percentile of a trip, and kinds of road to avoid."""

import re

import pytest
from playwright.sync_api import expect

from tests.page.conftest import FROM_B
from tests.support.servers import nearest_serve

pytestmark = pytest.mark.slow

# The week's mean hour factor is (8 + 6) / 7 = 2.
MODEL = "start_s = 30\nspread.90 = 1.5\nhours.mon = 8\n"
TUESDAY = "2026-03-03T12:00"
TIMED = re.compile(r"/(nearest|route|coverage|areas)\?")


def serve_street(build_map, drawing, ways, **options):
    nodes = {"z": {"amenity": "hospital", "name": "Clinic", "opening_hours": "Tu 08:00-18:00"}}
    town = build_map(drawing, ways, nodes, metres_per_char=100, **options)
    server = nearest_serve(town.path)
    server.view = {"label": "hospital", "point": "{:.7f},{:.7f}".format(*town.positions["a"])}
    return server


@pytest.fixture(scope="module")
def modelled(build_map, tmp_path_factory):
    """The clinic is 40 s away at the map's own speeds."""
    model = tmp_path_factory.mktemp("model") / "model.toml"
    model.write_text(MODEL)
    with serve_street(build_map, "a---z", {"az": {"maxspeed": "36"}}, model=model) as server:
        yield server


def test_the_hour_and_the_percentile_reach_every_question_and_the_link(new_visitor, modelled):
    visitor = new_visitor().open(modelled.url, **modelled.view, coverage=100, show="directions")
    visitor.sees(("Clinic", "1 min 50 s"))
    expect(visitor["#answer-note"]).to_contain_text("30 s for getting under way")
    visitor["#percentile"].select_option(label="Nine trips in ten")
    visitor.sees(("Clinic", "2 min 45 s"))
    visitor["#when"].select_option("chosen")
    visitor["#at"].fill(TUESDAY)
    visitor.sees(("Clinic", "1 min 45 s"))
    expect(visitor["#share"]).to_contain_text("for nine trips in ten, leaving on 3 Mar 2026, 12:00")

    visitor.requested.clear()
    visitor.page.reload()
    visitor.page.get_by_label("Open then").check()
    visitor.page.get_by_label("Areas", exact=True).check()
    visitor.sees(("Clinic", "1 min 45 s"))
    expect(visitor["#at"]).to_have_value(TUESDAY)
    timed = list(filter(TIMED.search, visitor.requested))
    assert {TIMED.search(url)[1] for url in timed} == {"nearest", "route", "coverage", "areas"}
    assert all(f"&at={TUESDAY}&percentile=90" in url for url in timed)
    assert f"open_at={TUESDAY}" in visitor["#curl"].inner_text()


def test_leaving_now_is_asked_again_as_time_passes(new_visitor, modelled):
    visitor = new_visitor().open(modelled.url, clock=True, **modelled.view, at="now", percentile=75)
    expect(visitor["#percentile :checked"]).to_have_text("75% of trips")
    visitor.settle()
    with visitor.page.expect_request(re.compile(r"/nearest\?.*at=now&percentile=75")):
        visitor.page.clock.fast_forward(30_000)


def test_a_file_without_a_model_has_no_controls_and_says_what_a_link_cannot_get(at_b):
    visitor = at_b(at="now", percentile=90)
    visitor.sees(*FROM_B)
    expect(visitor["#timing"]).to_be_hidden()
    expect(visitor["#answer-note"]).to_contain_text("only typical times")


def test_a_ferry_is_named_and_can_be_avoided(new_visitor, build_map):
    ferry = {"highway": None, "route": "ferry", "motorcar": "yes", "duration": "00:05"}
    with serve_street(build_map, "a-b-----c-z", {"ab": {}, "bc": ferry, "cz": {}}) as server:
        visitor = new_visitor().open(server.url, **server.view)
        expect(visitor["#results .details"]).to_contain_text("5 min by ferry")
        expect(visitor["#answer-note"]).to_contain_text("No wait for a ferry")
        visitor.page.get_by_label("Ferries").check()
        expect(visitor["#answer-note"]).to_contain_text("without the kinds of road that you avoid")
        assert visitor.view()["avoid"] == ["ferry"]
