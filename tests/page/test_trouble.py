"""Errors, in plain words and with a way on."""

from playwright.sync_api import expect

from tests.page.conftest import FROM_B


def test_a_misspelt_label_offers_the_right_one(at_b):
    visitor = at_b(label="hospitl")
    expect(visitor["#problem"]).to_contain_text("Nothing on this map has that label")
    visitor.press("hospital")
    visitor.sees(*FROM_B)
    expect(visitor["#problem"]).to_be_hidden()


def test_a_point_off_the_roads_takes_the_old_answer_away(at_b):
    visitor = at_b()
    visitor.sees(*FROM_B)
    visitor["#point"].fill("10.002, 0")
    visitor["#point"].press("Enter")
    expect(visitor["#problem"]).to_contain_text("look swapped")
    expect(visitor["#results li, path.route"]).to_have_count(0)


def test_a_link_from_another_map_can_be_mended(at_b):
    visitor = at_b(busy="node/9", closed="way/9@nowhere", coverage="-1", map="x", direction="up")
    expect(visitor["#problem"]).to_contain_text("marked busy is not on this map")
    visitor.press("Clear all")
    visitor.sees(*FROM_B)


def test_a_lost_connection_can_be_tried_again(at_b):
    visitor = at_b()
    visitor.sees(*FROM_B)
    visitor.page.route("**/nearest?*", lambda route: route.abort(), times=1)
    visitor["#exact"].check()
    expect(visitor["#problem"]).to_contain_text("The service did not answer")
    visitor.press("Try again")
    visitor.sees(*FROM_B)
    expect(visitor["#answer-note"]).to_have_text("Distances are exact.")
