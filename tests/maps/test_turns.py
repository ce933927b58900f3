"""Turn restrictions."""

import pytest

from tests.maps.asking import ONE_WAY, path, seconds, tags

# From s, the left turn at x leads to w. The legal way there is round the block by n and q.
CROSS = """
    q-------n
    |       |
    |       p
    w-------x-e-------f
            |         |
            s---------g
"""
STREETS = {"sx": ONE_WAY, "xw": {}, "xp": {}, "pn": {}, "nqw": {}, "xe": {}, "efgs": {}}
# A dual carriageway, whose link from b to e tempts drivers to turn round.
DUAL = """
    a-->b-->c
    |   |   |
    f<--e<--d
    |   |
    g---h
"""
CARRIAGEWAYS = dict.fromkeys(("ab", "bcde", "be", "ef", "fa", "eh", "hgf"), ONE_WAY)


def rule(given, source, *rest):
    *via, target = rest
    members = [("from", source), *(("via", each) for each in via), ("to", target)]
    return {"type": "restriction"} | tags(given), members


@pytest.fixture(params=["distance", "time"])
def build(request, build_map):
    return lambda *drawn, **options: build_map(*drawn, epsilon=0, metric=request.param, **options)


@pytest.mark.parametrize(
    "restriction",
    [
        rule("restriction=no_left_turn", "sx", "x", "xw"),
        rule("restriction=only_straight_on", "sx", "x", "xp"),
        rule("restriction:motorcar=no_left_turn", "sx", "x", "xw"),
        rule("restriction=no_left_turn except=bicycle;psv", "sx", "x", "xw"),
    ],
)
def test_banned_turn_is_not_dodged_by_a_u_turn(build, restriction):
    town = build(CROSS, STREETS, relations=[restriction])
    assert path(town, "s", "w") == "sxpnqw"
    assert path(town, "e", "w") == "exw"


@pytest.mark.parametrize(
    ("profile", "given", "is_bound"),
    [
        ("car", "restriction=no_left_turn except=motorcar", False),
        ("car", "restriction:hgv=no_left_turn", False),
        ("car", "restriction=no_left_turn except=emergency", True),
        ("emergency", "restriction=no_left_turn", True),
        ("emergency", "restriction=no_left_turn except=psv;emergency", False),
        ("bike", "restriction=no_left_turn", True),
        ("bike", "restriction=no_left_turn except=bicycle", False),
        ("bike", "restriction:motorcar=no_left_turn", False),
        ("foot", "restriction=no_left_turn", False),
    ],
)
def test_whom_a_restriction_binds(by_distance, profile, given, is_bound):
    town = by_distance(CROSS, STREETS, relations=[rule(given, "sx", "x", "xw")], profile=profile)
    assert path(town, "s", "w") == ("sxpnqw" if is_bound else "sxw")


def test_ban_via_a_way_binds_only_the_whole_chain(build):
    town = build(DUAL, CARRIAGEWAYS, relations=[rule("restriction=no_u_turn", "ab", "be", "ef")])
    assert path(town, "a", "f") == "abehgf"
    assert path(town, "b", "f") == "bef"


def test_only_rule_via_a_way_closes_the_other_exits(build):
    town = build(DUAL, CARRIAGEWAYS, relations=[rule("restriction=only_u_turn", "ab", "be", "ef")])
    assert path(town, "a", "f") == "abef"
    assert path(town, "a", "h") is None
    assert path(town, "b", "h") == "beh"


def test_ban_via_several_ways_in_any_order(build):
    ban = rule("restriction=no_u_turn", "ab", "eh", "be", "hgf")
    town = build(DUAL, CARRIAGEWAYS, relations=[ban])
    assert path(town, "a", "h") == "abeh"
    assert path(town, "a", "g") == "abcdehg"


def test_way_that_runs_through_the_junction_loses_only_the_named_turn(build):
    ways = {"sx": ONE_WAY, "wxe": {}, "xpnqw": {}, "efgs": {}}
    town = build(CROSS, ways, relations=[rule("restriction=no_left_turn", "sx", "x", "wxe")])
    assert (path(town, "s", "w"), path(town, "s", "e")) == ("sxpnqw", "sxe")


def test_legal_way_round_beats_a_u_turn_at_a_distant_junction(build):
    ban = rule("restriction=no_left_turn", "sx", "x", "xw")
    town = build(CROSS, STREETS | {"ep": {}}, relations=[ban], metres_per_char=500)
    assert path(town, "s", "w") in ("sxpexw", "sxepxw")  # Either way round the same block.


def test_turning_round_at_a_dead_end_takes_time(by_time):
    drawing = """
        w---x---e
            |
            s
    """
    ways = {way: {"maxspeed": "36"} for way in ("sx", "xw", "xe")}
    town = by_time(drawing, ways, relations=[rule("restriction=no_left_turn", "sx", "x", "xw")])
    assert path(town, "s", "w") == "sxexw"
    assert seconds(town, "s", "w") == pytest.approx(35 + 2 * 1.5 + 20, abs=0.1)


@pytest.mark.parametrize(
    ("restriction", "reason"),
    [
        (rule("restriction=no_left_turn", "sx", "x", "absent"), "a member missing"),
        (rule("restriction=no_left_turn", "sx", "Z", "xw"), "a member missing"),
        (rule("restriction=no_left_turn", "sx", "xw"), "a member missing"),
        (rule("restriction=only_left_turn", "sx", "x", "nqw"), "do not join up"),
        (rule("restriction:conditional=no_left_turn@(Mo-Fr)", "sx", "x", "xw"), "certain times"),
    ],
)
def test_unusable_restriction_is_skipped_and_counted(by_distance, restriction, reason):
    town = by_distance(CROSS, STREETS, relations=[restriction])
    assert path(town, "s", "w") == "sxw"
    assert [(reason in why, count) for why, count in town.oracle.info.left_out.items()] == [
        (True, 1)
    ]
