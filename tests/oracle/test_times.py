"""A reply's time is delay + spread[percentile](start_s + hour factor x travel time)."""

import math
import random

import pytest
from pytest import approx

import oracle
from oracle import Candidate, InvalidRequestError, Oracle, Point
from tests.formats.town import FOLDER
from tests.support.methods import METHODS
from tests.support.random_maps import build_random, random_map

pytestmark = pytest.mark.kernels

# The week's mean hour factor is (6 + 8) / 7 = 2, which the file is weighed with.
MODEL = "start_s = 30\nspread.90 = 1.5\nhours.mon = 8\n"
MONDAY, TUESDAY = "2026-03-02T12:00", "2026-03-03T12:00"


def time_s(travel_s, at=None, percentile=None, delay_s=0.0):
    """`travel_s` is at the map's own speeds."""
    factor = {None: 2, MONDAY: 8, TUESDAY: 1}[at]
    return delay_s + (1.5 if percentile == 90 else 1) * (30 + factor * travel_s) * (travel_s > 0)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.toml"
    path.write_text(MODEL)
    return path


@pytest.fixture(scope="module")
def street(build_map, model):
    """The slow station is 100 m from b, and the ready one 400 m."""
    stations = model.with_name("stations.csv")
    stations.write_text(
        "id,label,lat,lon,delay_s\nslow,station,0,10,100\nready,station,0,10.0044966,0\n"
    )
    ways = {"abcd": {"name": "High Street"}}
    options = {"metres_per_char": 100, "model": model, "facilities": stations}
    town = build_map("ab--cd", ways, **options)
    town.s_per_100_m = (
        town.oracle.distance(town.node("a"), town.node("b"), at=TUESDAY).duration_s - 30
    )
    return town


@pytest.mark.parametrize("at", [None, MONDAY, TUESDAY])
@pytest.mark.parametrize("percentile", [None, 90])
@pytest.mark.parametrize("exact", [False, True])
def test_every_question_gives_the_same_time_and_delays_are_not_scaled(
    street, at, percentile, exact
):
    asked, here, unit = (
        {"at": at, "percentile": percentile, "exact": exact},
        street.node("b"),
        street.s_per_100_m,
    )
    times = {"slow": time_s(unit, at, percentile, 100), "ready": time_s(4 * unit, at, percentile)}
    best, close = min(times, key=times.get), {"abs": 0.1}
    assert best == ("slow" if at == MONDAY else "ready" if at == TUESDAY else best)

    (first,) = street.oracle.dispatch(here, "station", **asked).results
    assert (first.facility.id, first.duration_s) == (best, approx(times[best], **close))
    for direction in ("to", "from"):
        route = street.oracle.route(here, "station", direction=direction, steps=True, **asked)
        assert (route.facility.id, route.duration_s) == (best, first.duration_s)
        assert sum(step.duration_s for step in route.steps) == approx(route.duration_s, abs=1e-6)
    (row,) = street.oracle.matrix([here], label="station", **asked)
    assert sorted(row) == approx(sorted(times.values()), **close)
    to_ready = street.oracle.distance(here, street.node("d"), **asked).duration_s
    assert to_ready == approx(times["ready"], **close)

    within = street.oracle.dispatch(here, "station", k=2, max_cost=first.duration_s, **asked)
    assert within.results[0] == first and len(within.results) == 1
    short = street.oracle.dispatch(here, "station", max_cost=first.duration_s - 0.001, **asked)
    assert short.results == [] and "max_cost" in short.note


def test_verify_checks_the_travel_time_beneath_the_model(street):
    assert street.oracle.verify(samples=5).failures == []


def test_a_file_for_distance_times_its_details_and_limits_its_metres(build_map, model):
    town = build_map(
        "a---b", {"ab": {}}, {"b": {"amenity": "fuel"}}, metric="distance", model=model
    )
    here = town.node("a")
    plain, late = (
        town.oracle.nearest(here, "fuel", details=True, max_cost=101, **each).results[0]
        for each in ({"at": TUESDAY}, {"at": MONDAY, "percentile": 90})
    )
    assert late.distance_m == plain.distance_m
    assert late.duration_s == approx(time_s(plain.duration_s - 30, MONDAY, 90), abs=0.05)
    table = town.oracle.explained_matrix(
        [here], label="fuel", details=True, at=MONDAY, percentile=90
    )
    assert table.durations_s.item() == late.duration_s


def test_what_a_file_cannot_give_is_refused_or_noted(build_map, model, tmp_path):
    town = build_map("a---b", {"ab": {}}, {"b": {"amenity": "fuel"}})
    here = town.node("a")
    with pytest.raises(InvalidRequestError, match="calibrate"):
        town.oracle.nearest(here, "fuel", percentile=90)
    with pytest.raises(InvalidRequestError, match="at must be `now`"):
        town.oracle.nearest(here, "fuel", at="soon")
    with pytest.raises(InvalidRequestError, match="build it again"):
        Oracle.open(FOLDER / "2-compact.oracle").nearest(here, "fuel", at="now")
    assert "no hours" in town.oracle.nearest(here, "fuel", at=MONDAY).note

    oracle.update(town.path, tmp_path / "monday", model=model, at=MONDAY)
    monday = Oracle.open(tmp_path / "monday")
    assert monday.nearest(here, "fuel", at="2026-03-02T12:30") == monday.nearest(here, "fuel")
    for answer in (monday.nearest(here, "fuel", at=TUESDAY), monday.route(here, "fuel", at="now")):
        assert "timed rules are still those of 2026-03-02T12:00" in answer.note


@pytest.mark.parametrize("method", METHODS)
def test_a_fleet_is_ranked_as_if_each_vehicle_were_timed_alone(tmp_path, model, method):
    rng, town = random.Random(4), random_map(3, side=7)
    build_random(town, tmp_path, method)
    oracle.update(next(tmp_path.glob("*.oracle")), tmp_path / "timed", model=model)
    timed, reordered = Oracle.open(tmp_path / "timed"), 0

    def anywhere():
        return dict(zip(("lat", "lon"), town.lat_lon(rng.randrange(len(town.places))), strict=True))

    for _ in range(12):
        fleet = [
            Candidate(id=str(n), delay_s=rng.randrange(0, 900, 30), **anywhere()) for n in range(12)
        ]
        asked = {"direction": "from", "exact": rng.random() < 0.5, "skip_unusable": True}
        asked |= {"at": rng.choice([MONDAY, TUESDAY]), "percentile": rng.choice([10, 90])}
        points, k, limit = (
            [Point(**anywhere()) for _ in range(2)],
            rng.choice([1, 3]),
            rng.choice([None, 900]),
        )
        alone = [timed.nearest_many(points, facilities=[each], **asked) for each in fleet]
        answers = timed.nearest_many(points, facilities=fleet, k=k, max_cost=limit, **asked)
        for index, answer in enumerate(answers):
            each = [match for one in alone for match in one[index].results]
            each.sort(key=lambda match: (match.duration_s, int(match.facility.id)))
            expected = [match for match in each if match.duration_s <= (limit or math.inf)][:k]
            assert [m.duration_s for m in answer.results] == [m.duration_s for m in expected], asked
            assert all(match in each for match in answer.results)
        untimed = {"direction": "from", "skip_unusable": True, "k": k}
        by_cost = timed.nearest_many(points, facilities=fleet, **untimed)
        for one, other in zip(answers, by_cost, strict=True):
            reordered += any(
                a.facility != b.facility for a, b in zip(one.results, other.results, strict=False)
            )
    assert reordered > 2
