"""The Python interface, on a drawn town whose costs can be worked out by hand."""

import numpy as np
import pytest

import oracle
from oracle import Candidate, Point

WEST, EAST, PUMP = (f"node/{ord(letter)}" for letter in "adb")


@pytest.fixture(scope="module")
def town(build_map):
    return build_map(
        """
        a-->b---c-------d
                |
                e    x---y
        """,
        {"ab": {"oneway": "yes"}, "bcd": {"highway": "primary"}, "ce": {}, "xy": {}},
        {
            "a": {"amenity": "clinic", "name": "West"},
            "d": {"amenity": "clinic", "name": "East"},
            "b": {"amenity": "fuel"},
        },
        metric="distance",
    )


def ranking(answer):
    return [(match.facility.id, round(match.distance_m)) for match in answer.results]


def test_a_one_way_street_makes_the_two_directions_differ(town):
    assert ranking(town.oracle.nearest(town.node("b"), "clinic", k=2)) == [(EAST, 300)]
    assert ranking(town.oracle.dispatch(town.node("b"), "clinic", k=2)) == [
        (WEST, 100),
        (EAST, 300),
    ]


def test_coordinates_pay_for_the_part_of_the_road_that_is_driven(town):
    lat, lon = town.positions["c"]
    answer = town.oracle.nearest(
        Point(lat=lat + 1e-4, lon=(lon + town.positions["d"][1]) / 2), "clinic"
    )
    assert ranking(answer) == [(EAST, 100)]
    assert answer.point.snap_m == pytest.approx(11.1, abs=0.1)


def test_a_cost_from_a_reply_serves_as_its_own_limit(town):
    cost = town.oracle.nearest(town.node("e"), "clinic").results[0].distance_m
    assert town.oracle.nearest(town.node("e"), "clinic", max_cost=cost).results
    assert not town.oracle.nearest(town.node("e"), "clinic", max_cost=cost - 0.01).results


def test_an_island_without_the_label_gets_no_results_and_no_route(town):
    assert town.oracle.nearest(town.node("x"), "clinic").results == []
    with pytest.raises(oracle.NoRouteError):
        town.oracle.route(town.node("x"), "clinic")


def test_a_bad_point_spoils_no_other(town):
    points = [Point(node=1), town.node("b"), Point(lat=99, lon=0), Point(lat=5, lon=5), Point()]
    answers = town.oracle.nearest_many(points, "clinic")
    assert ranking(answers.pop(1)) == [(EAST, 300)]
    codes = ["unknown_node", "invalid_request", "off_road", "invalid_request"]
    assert [error.code for error in answers] == codes


def test_no_points_and_no_vehicles_are_not_errors(town):
    assert town.oracle.nearest_many([], "clinic") == []
    for exact in (False, True):
        (answer,) = town.oracle.nearest_many([town.node("b")], facilities=[], exact=exact)
        assert answer.results == []


def test_numbers_from_numpy_are_accepted(town):
    answer = town.oracle.nearest(Point(node=np.int64(ord("b"))), "clinic", k=np.int32(1))
    assert ranking(answer) == [(EAST, 300)]


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"k": 0}, oracle.InvalidRequestError, "k must"),
        ({"k": 101}, oracle.InvalidRequestError, "100"),
        ({"max_cost": float("nan")}, oracle.InvalidRequestError, "max_cost"),
        ({"direction": "up"}, oracle.InvalidRequestError, "direction"),
        ({"avoid": "12"}, oracle.InvalidRequestError, "way/1"),
        ({"avoid": "way/12"}, oracle.InvalidRequestError, "way/12"),
        ({"exclude": "node/12"}, oracle.UnknownFacilityError, "node/12"),
        ({"exclude": [WEST] * 5001}, oracle.TooLargeError, "5,000"),
        ({"label": "clinik"}, oracle.UnknownLabelError, "did you mean 'clinic'"),
        ({"label": []}, oracle.InvalidRequestError, "label"),
    ],
)
def test_a_bad_option_is_named(town, options, error, words):
    with pytest.raises(error, match=words):
        town.oracle.nearest(town.node("b"), **{"label": "clinic"} | options)


def test_a_fleet_is_checked(town):
    lat, lon = town.positions["c"]
    cab, points = Candidate(id="cab", lat=lat, lon=lon), [town.node("b")]
    with pytest.raises(oracle.InvalidRequestError, match="twice"):
        town.oracle.nearest_many(points, facilities=[cab, cab])
    with pytest.raises(oracle.OffRoadError, match=r"'lost'.*swapped"):
        town.oracle.nearest_many(points, facilities=[cab, Candidate(id="lost", lat=lon, lon=lat)])
    with pytest.raises(oracle.TooLargeError, match="points times facilities"):
        town.oracle.nearest_many(points * 2000, facilities=[cab] * 5000)


def test_coverage_counts_the_part_of_a_road_that_is_in_reach(town):
    coverage = town.oracle.coverage("clinic", 150, direction="from", exclude=EAST)
    # West serves its own 100 m and 50 m more. East would add 150 m. There are 550 m in all.
    assert coverage.covered_length_m == pytest.approx(150, abs=0.1)
    assert coverage.share == pytest.approx(150 / 550, abs=1e-3)
    assert coverage.share_without_exclusions == pytest.approx(300 / 550, abs=1e-3)
    costs = {each["properties"]["way"]: each["properties"]["cost"] for each in coverage.features}
    assert costs[town.way("ab")] == pytest.approx(50, abs=0.1)
    assert costs[town.way("xy")] is None


def test_a_thinned_reply_keeps_the_main_roads_and_the_totals(town):
    whole, thinned = (town.oracle.coverage("clinic", 150, limit=limit) for limit in (5, 2))
    assert not whole.thinned and thinned.thinned and "2 of 5" in thinned.note
    assert {each["properties"]["class"] for each in thinned.features} == {"primary"}
    assert thinned.share == whole.share


def test_a_box_selects_roads(town):
    lat, lon = town.positions["y"]
    roads = town.oracle.roads((lon - 1e-5, lat - 1e-5, lon + 1e-5, lat + 1e-5))
    assert [each["properties"]["way"] for each in roads.features] == [town.way("xy")]


def test_labels_and_facilities_can_be_looked_up(town):
    assert town.oracle.labels("CLIN")[0] == oracle.LabelCount("clinic", 2)
    assert town.oracle.count_facilities(["clinic", "fuel"]) == 3
    assert [each.name for each in town.oracle.facilities("clinic", offset=1)] == ["East"]
    assert town.oracle.facility(PUMP).tags == {"amenity": "fuel"}
