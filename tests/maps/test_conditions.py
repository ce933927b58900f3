"""Rules that hold only at certain times, from the map's tags to `update --at`."""

from dataclasses import replace
from zoneinfo import ZoneInfo

import pytest

import oracle
from oracle.building.osm.roads.conditions import read_hours, split_clauses
from oracle.store import schedules
from tests.maps.asking import path, tags
from tests.maps.test_roads import chord_town, open_directions
from tests.maps.test_turns import CROSS, STREETS, rule

MONDAY_MORNING, MONDAY_NOON, SUNDAY_MORNING = (
    "2026-07-06T08:00",
    "2026-07-06T12:00",
    "2026-07-05T08:00",
)
RUSH = "(Mo-Fr 07:00-09:00)"


def at(town, time):
    output = town.path.with_suffix(".timed")
    oracle.update(town.path, output, at=time)
    return replace(town, oracle=oracle.Oracle.open(output))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("no @ (Mo 7:00-9:00; Tu); yes @ wet", [("no", "Mo 7:00-9:00; Tu"), ("yes", "wet")]),
        ("30 @ wet; 20 @ snow", [("30", "wet"), ("20", "snow")]),
        ("delivery;private @ Sa", [("delivery;private", "Sa")]),
        ("no", []),
    ],
)
def test_clauses(text, expected):
    assert split_clauses(text) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Monday - Friday 7-9", "Mo-Fr 7:00-9:00"),
        ("2026-01-05-2026-03-01", "2026 Jan 05-2026 Mar 01"),
        ("November-March", "Nov-Mar"),
        ("wet", None),
        ('"when lit"', None),
        ("Mo-Fr 07:00-09:00; SH off", None),
    ],
)
def test_hours_are_repaired_or_given_up(text, expected):
    assert read_hours(text) == expected


@pytest.mark.parametrize(
    ("chord", "node", "in_the_rush"),
    [
        ({"access:conditional": f"no @ {RUSH}"}, {}, ""),
        ({"motor_vehicle:backward:conditional": f"destination @ {RUSH}"}, {}, ">"),
        ({"oneway:conditional": f"-1 @ {RUSH}"}, {}, "<"),
        ({"maxweight:conditional": f"1.5 @ {RUSH}"}, {}, ""),
        ({"vehicle:conditional": "no @ (07:00-18:00); yes @ (09:00-18:00)"}, {}, ""),
        ({"access:conditional": f"no @ {RUSH}", "motorcar": "yes"}, {}, "><"),
        ({"access:conditional": "no @ (07:00-09:00 AND weight>7.5)"}, {}, "><"),
        ({}, {"barrier": "gate", "access:conditional": f"no @ {RUSH}"}, ""),
    ],
)
def test_a_closure_holds_in_its_hours(by_distance, chord, node, in_the_rush):
    town = chord_town(by_distance, chord, nodes={"m": node})
    assert open_directions(town) == "><"
    assert open_directions(at(town, MONDAY_MORNING)) == in_the_rush
    assert open_directions(at(town, MONDAY_NOON)) == "><"


@pytest.mark.parametrize(
    ("given", "on_sunday"),
    [
        ({"hour_on": "7", "hour_off": "09:00"}, "sxpnqw"),
        (tags("day_on=Monday day_off=Friday hour_on=07:00;16:00 hour_off=09:00;18:00"), "sxw"),
        ({"time": "7:00-9:00;16:00-18:00"}, "sxpnqw"),
    ],
)
def test_a_turn_timed_by_the_old_keys(by_distance, given, on_sunday):
    ban, members = rule("restriction=no_left_turn", "sx", "x", "xw")
    town = by_distance(CROSS, STREETS, relations=[(ban | given, members)])
    assert town.oracle.info.left_out == {"turn restrictions that hold only at certain times": 1}
    assert path(town, "s", "w") == "sxw"
    times = MONDAY_MORNING, MONDAY_NOON, SUNDAY_MORNING
    assert [path(at(town, time), "s", "w") for time in times] == ["sxpnqw", "sxw", on_sunday]


def test_a_turn_with_unreadable_times_is_counted(by_distance):
    ban = rule("restriction=no_left_turn hour_on=dawn", "sx", "x", "xw")
    town = by_distance(CROSS, STREETS, relations=[ban])
    assert town.oracle.info.left_out == {"conditions that cannot be judged, such as wet": 1}


@pytest.mark.parametrize(
    ("condition", "on_easter_monday"),
    [("no @ PH", ""), ("no @ Mo-Fr; yes @ PH", ""), ("no @ Su", "><")],
)
def test_a_doubtful_holiday_restricts_and_does_not_permit(
    by_distance, monkeypatch, condition, on_easter_monday
):
    monkeypatch.setattr(schedules, "zone_at", lambda **_: ZoneInfo("Europe/London"))
    town = chord_town(by_distance, {"access:conditional": condition}, nodes={"m": {}})
    # Scotland works on Easter Monday, but all of Britain keeps Christmas Day.
    assert open_directions(at(town, "2027-03-29T12:00")) == on_easter_monday
    assert open_directions(at(town, "2026-12-25T12:00")) == ("" if condition == "no @ PH" else "><")
