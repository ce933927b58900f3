"""Ferries and car trains, as ways and as route relations."""

import pytest

import oracle
from oracle.building.osm.roads.speed_tags import parse_duration_s
from tests.maps.asking import AREA, about, path, seconds, tags
from tests.maps.test_roads import ferry_town

FERRY = "type=route route=ferry"


def route_town(build, *routes, way="", **options):
    """The line is two ways, of 75 m and 125 m."""
    line = AREA | tags(way)
    ways = {"ab": {}, "bm": line, "mc": line, "cd": {}}
    relations = [(tags(route), [("", "bm"), ("", "mc"), ("platform", "ab")]) for route in routes]
    return build("a-b~~m~~~~c-d", ways, relations=relations, **options)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1h", 3600),
        ("1 h 30 min", 5400),
        ("1h30", 5400),
        ("1,5 hours", 5400),
        ("45 minutes", 2700),
        ("26:00", 93_600),
        ("P1DT2H", 93_600),
        ("0:00:30", 30),
        ("00:00", None),
        ("10-15", None),
        ("", None),
    ],
)
def test_durations(text, expected):
    assert parse_duration_s(text) == expected


@pytest.mark.parametrize(
    ("route", "way"),
    [
        (f"{FERRY} motor_vehicle=yes", ""),
        (FERRY, "route=ferry"),
        ("type=route route=train service=car_shuttle motorcar=yes", "railway=rail access=no"),
    ],
)
def test_a_routes_duration_is_shared_among_its_ways(by_time, route, way):
    town = route_town(by_time, f"{route} duration=00:10", way=way)
    assert seconds(town, "b", "c") == seconds(town, "c", "b") == about(600)
    assert seconds(town, "a", "d") == about(600 + 2 * 7.2)


def test_a_ways_own_duration_outranks_its_routes(by_time):
    town = route_town(by_time, f"{FERRY} duration=00:10", way="route=ferry duration=2")
    assert seconds(town, "b", "c") == about(240)


def test_the_quickest_route_that_carries_the_traveller_counts(by_time):
    routes = f"{FERRY} motor_vehicle=no duration=5", f"{FERRY} motorcar=yes duration=20"
    times = [seconds(route_town(by_time, *routes, profile=p), "b", "c") for p in ("car", "foot")]
    assert times == [about(1200), about(300)]


@pytest.mark.parametrize(
    ("route", "way"),
    [(f"{FERRY} motor_vehicle=no", "route=ferry"), ("type=route route=train", "railway=rail")],
)
def test_routes_that_carry_no_cars(by_time, route, way):
    assert path(route_town(by_time, route, way=way), "a", "d") is None


def test_nobody_boards_a_train_at_a_level_crossing(by_time):
    drawing = """
        a-b==x==c-d
             r
    """
    ways = {"ab": {}, "bxc": AREA | {"railway": "rail"}, "cd": {}, "xr": {}}
    train = tags("type=route route=train service=car_shuttle"), [("", "bxc")]
    town = by_time(drawing, ways, {"x": {"railway": "level_crossing"}}, [train])
    assert (path(town, "a", "d"), path(town, "r", "d")) == ("abcd", None)


@pytest.mark.parametrize(
    ("given", "carries_cars"),
    [
        ("ferry=primary foot=yes bicycle=yes", True),
        ("route=shuttle_train bicycle=yes", True),
        ("hgv=yes foot=yes", True),
        ("access=customers", True),
        ("ferry=primary motorcar=no", False),
        ("ferry=footway", False),
        ("maxweight=1.5", False),
        ("disused=yes", False),
    ],
)
def test_which_ferries_carry_cars(by_time, given, carries_cars):
    assert bool(path(ferry_town(by_time, given), "a", "d")) == carries_cars


@pytest.mark.parametrize(
    ("given", "reason"), [("duration=short", "durations"), ("interval=01:00", "intervals")]
)
def test_what_a_ferry_ignores_is_counted(by_time, given, reason):
    town = ferry_town(by_time, given)
    assert seconds(town, "b", "c") == about(48)
    assert [(reason in why, n) for why, n in town.oracle.info.left_out.items()] == [(True, 1)]


def test_an_absurd_duration_names_its_way(by_time):
    with pytest.raises(oracle.BuildError, match=r"way/1002 .*duration"):
        ferry_town(by_time, "duration=150:00")
    assert (
        "way/1002 takes 45 hours" in ferry_town(by_time, "duration=45:00").oracle.info.warnings[0]
    )
