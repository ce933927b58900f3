"""What an answer says beside its costs: why it is empty, what it skipped, details and hours."""

import pickle
import shutil
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

import oracle
from oracle import Candidate, InvalidRequestError, Oracle, Point

DRAWING = """
    a-b-c-d-e

    x-y
"""
NODES = {
    "a": {"amenity": "pharmacy", "name": "Day", "opening_hours": "Mo-Fr 09:00-18:00; PH off"},
    "d": {"amenity": "pharmacy", "name": "Night", "opening_hours": "20:00-06:00", "phone": "1"},
    "e": {"amenity": "pharmacy", "name": "Unknown"},
}
DAY, NIGHT, UNKNOWN = (f"node/{ord(letter)}" for letter in "ade")
MONDAY = "2026-06-01T"


@pytest.fixture(scope="module")
def town(build_map):
    ways = {"abcde": {"maxspeed": "36"}, "xy": {}}
    return build_map(DRAWING, ways, NODES, metres_per_char=500, origin=(48.2, 16.3))  # Vienna


def ask(town, letter="b", **options):
    return town.oracle.nearest(town.node(letter), "pharmacy", **options)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(
    ("letter", "options", "words"),
    [
        ("b", {"max_cost": 50}, "max_cost"),
        ("b", {"exclude": [DAY, NIGHT, UNKNOWN]}, "every facility is excluded"),
        ("b", {"open_at": MONDAY + "19:00", "unknown_hours": "skip"}, "shut"),
        ("x", {}, "cut off"),
        ("x", {"max_cost": 50, "exclude": DAY}, "cut off"),
    ],
)
def test_an_empty_answer_says_why(town, letter, options, words, exact):
    answer = ask(town, letter, exact=exact, **options)
    assert answer.results == [] and words in answer.note
    many = town.oracle.nearest_many([town.node(letter)], "pharmacy", exact=exact, **options)
    assert many == [answer]


def test_a_plain_answer_has_nothing_to_remark(town):
    answer = ask(town)
    assert (answer.note, answer.skipped, answer.results[0].open) == (None, (), None)


@pytest.mark.parametrize(
    ("open_at", "expected"),
    [
        (MONDAY + "12:00", [(DAY, True), (UNKNOWN, None)]),
        (MONDAY + "03:00", [(NIGHT, True), (UNKNOWN, None)]),
        (MONDAY + "07:30Z", [(DAY, True), (UNKNOWN, None)]),
        (MONDAY + "07:30 00:00", [(DAY, True), (UNKNOWN, None)]),
        (datetime(2026, 6, 1, 18, 30, tzinfo=UTC), [(NIGHT, True), (UNKNOWN, None)]),
        ("2026-10-26T12:00", [(UNKNOWN, None)]),  # The national day.
    ],
)
@pytest.mark.parametrize("exact", [False, True])
def test_what_is_shut_is_left_out(town, open_at, expected, exact):
    results = ask(town, k=3, open_at=open_at, exact=exact).results
    assert [(match.facility.id, match.open) for match in results] == expected
    known = ask(town, k=3, open_at=open_at, unknown_hours="skip", exact=exact).results
    assert known == results[:-1]
    route = town.oracle.route(town.node("b"), "pharmacy", open_at=open_at, exact=exact)
    assert (route.facility.id, route.open) == expected[0]


def test_coverage_counts_only_what_is_open(town):
    at_night = town.oracle.coverage("pharmacy", 60, open_at=MONDAY + "03:00")
    assert at_night.share == town.oracle.coverage("pharmacy", 60, exclude=DAY).share


def test_details_add_the_other_cost_and_the_tags(town):
    plain, detailed = ask(town, k=2).results, ask(town, k=2, details=True).results
    assert [match.duration_s for match in detailed] == [match.duration_s for match in plain]
    assert [round(match.distance_m) for match in detailed] == [1000, 2000]
    assert detailed[1].facility.tags["phone"] == "1" and plain[1].facility.tags is None
    assert (
        town.oracle.route(town.node("b"), facility=NIGHT, details=True).facility
        == detailed[1].facility
    )
    assert (
        round(town.oracle.distance(town.node("b"), town.node("d"), details=True).distance_m) == 2000
    )


def test_unknown_ids_fail_with_the_remedy_or_are_listed(town):
    for options in ({"exclude": "node/1"}, {"avoid": "way/1"}):
        with pytest.raises(oracle.QueryError, match="skip_unusable"):
            ask(town, **options)
    answer = ask(town, exclude=["node/1", DAY], avoid="way/1", skip_unusable=True)
    assert answer.results[0].facility.id == NIGHT
    assert [(each.id, each.code) for each in answer.skipped] == [
        ("node/1", "unknown_facility"),
        ("way/1", "invalid_request"),
    ]
    assert ask(town, skip_unusable=True).skipped == []


@pytest.mark.parametrize(
    ("lat", "code"),
    [(0.0, "off_road"), (None, "invalid_request"), (float("nan"), "invalid_request")],
)
def test_a_bad_vehicle_fails_only_a_question_that_needs_it(town, lat, code):
    good = Candidate(id="good", lat=town.positions["d"][0], lon=town.positions["d"][1])

    def dispatch(**options):
        fleet = [Candidate(id="bad", lat=lat, lon=0.0), good]
        return town.oracle.nearest_many([town.node("b")], facilities=fleet, k=2, **options)[0]

    with pytest.raises(oracle.QueryError, match=r"'bad'.*skip_unusable"):
        dispatch()
    assert [match.facility.id for match in dispatch(exclude="bad").results] == ["good"]
    answer = dispatch(skip_unusable=True, exclude="gone")
    assert answer.results == dispatch(exclude="bad").results
    assert [(each.id, each.code) for each in answer.skipped] == [
        ("gone", "unknown_facility"),
        ("bad", code),
    ]


@pytest.mark.parametrize("kind", [np.array, pd.Series, set, iter])
def test_lists_of_any_kind_are_read(town, kind):
    assert ask(town, exclude=kind([DAY, NIGHT])).results[0].facility.id == UNKNOWN
    assert ask(town, exclude=kind([]), avoid=kind([])) == ask(town)
    route = town.oracle.route(town.node("b"), kind(["pharmacy"] * 2), exclude=kind([DAY, NIGHT]))
    assert route.facility.id == UNKNOWN


@pytest.mark.parametrize(
    "options",
    [
        {"exact": "false"},
        {"details": "no"},
        {"skip_unusable": 2},
        {"open_at": "tonight"},
        {"open_at": "2026-06-01"},
        {"unknown_hours": "drop"},
    ],
)
def test_a_doubtful_value_is_refused(town, options):
    with pytest.raises(InvalidRequestError, match=next(iter(options))):
        ask(town, **options)


def test_an_oracle_pickles_as_its_path_and_version(town, build_map, tmp_path):
    path = shutil.copy(town.path, tmp_path / "town.oracle")
    sent = pickle.dumps(Oracle.open(path))
    assert len(sent) < 500
    build_map("a-b", {"ab": {}}).path.replace(path)
    with pytest.raises(oracle.OracleFileError, match="version"):
        pickle.loads(sent)
    shutil.copy(town.path, tmp_path / "again").replace(path)
    assert pickle.loads(sent).nearest(Point(node=ord("b")), "pharmacy") == ask(town)
