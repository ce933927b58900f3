"""`reposition` covers the most weight, and among equals takes the fewest and shortest moves."""

import random
from itertools import product

import numpy as np
import pytest

from oracle import InvalidRequestError, Oracle, Point, TooLargeError, Unit
from oracle.query.desk.moves import Deployment, choose_moves
from oracle.query.desk.reposition_values import Demand, Post
from tests.support.random_maps import build_random, random_map


def score(problem, moves):
    """The weight covered, negated; then the number of moves, and their cost."""
    post_of = dict(moves)
    assert len(post_of) == len(moves) <= problem.max_moves
    covered = 0.0
    for units, posts, weight in zip(*(each.tolist() for each in problem[:3]), strict=True):
        count = sum(posts[post_of[at]] if at in post_of else own for at, own in enumerate(units))
        covered += weight * (1 - problem.busy_share**count)
    return -round(covered, 7), len(moves), sum(problem.move_cost[move] for move in moves)


def best_score(problem):
    choices = [[None, *np.flatnonzero(np.isfinite(row)).tolist()] for row in problem.move_cost]
    every = (
        [(unit, post) for unit, post in enumerate(posts) if post is not None]
        for posts in product(*choices)
    )
    return min(score(problem, moves) for moves in every if len(moves) <= problem.max_moves)


def random_problem(rng, busy_share):
    points, units, posts = rng.integers(1, 20), rng.integers(0, 6), rng.integers(0, 5)
    cost = rng.integers(1, rng.choice([3, 10**6]), (units, posts)).astype(float)
    cost[rng.random(cost.shape) < rng.choice([0, 0.4])] = np.inf
    by_unit, by_post = (
        rng.random((points, n)) < rng.choice([0.15, 0.4, 0.7]) for n in (units, posts)
    )
    weight = rng.integers(0, rng.choice([2, 100]), points).astype(float)
    return Deployment(by_unit, by_post, weight, cost, int(rng.integers(0, 5)), busy_share)


@pytest.mark.parametrize("count", [80, pytest.param(1000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("busy_share", [0.0, 0.3, 0.75])
def test_the_moves_equal_brute_force(busy_share, count):
    several = 0
    for seed in range(count):
        problem = random_problem(np.random.default_rng(seed), busy_share)
        chosen = choose_moves(problem, 600)
        assert (chosen.gap, chosen.is_shortest) == (0, True), seed
        assert score(problem, chosen.moves) == best_score(problem), seed
        several += len(chosen.moves) > 1
    assert several >= count // 30


def test_without_time_the_gap_bounds_what_is_lost_and_each_move_gains():
    unproved = 0
    for seed in range(100):
        problem = random_problem(np.random.default_rng(seed), seed % 2 * 0.4)
        moves, gap, _ = choose_moves(problem, 0)
        covered = -score(problem, moves)[0]
        assert covered >= -best_score(problem)[0] * (1 - gap) - 1e-6, seed
        assert all(-score(problem, [*{*moves} - {move}])[0] < covered for move in moves), seed
        unproved += gap > 0
    assert unproved > 5


def test_moves_on_a_map_equal_brute_force_over_single_trips(tmp_path):
    rng, town = random.Random(3), random_map(3, side=7)
    built, moved = build_random(town, tmp_path, "compact"), 0
    built.__class__ = Oracle

    def some(count):
        spots = (town.lat_lon(rng.randrange(len(town.places))) for _ in range(count))
        return [{"id": str(at), "lat": lat, "lon": lon} for at, (lat, lon) in enumerate(spots)]

    def costs(sources, targets):
        sides = ([Point(lat=at["lat"], lon=at["lon"]) for at in s] for s in (sources, targets))
        return built.matrix(*sides, exact=True)

    for turn in range(8):
        units, posts, demand = some(4), some(3), some(8)
        reach, trips = costs(units + posts, demand), costs(units, posts)
        limit, longest = (
            float(np.quantile(each[np.isfinite(each)], share))
            for each, share in ((reach, 0.25), (trips, 0.8))
        )
        cost = np.where((trips > 0) & (trips <= longest), np.rint(1000 * trips), np.inf)
        is_near, busy_share = limit >= reach.T, turn % 2 * 0.5
        problem = Deployment(is_near[:, :4], is_near[:, 4:], np.ones(8), cost, 2, busy_share)
        asked = {"max_cost": limit, "max_moves": 2, "max_move_cost": longest, "exact": True}
        found = built.reposition(units, posts=posts, demand=demand, busy_share=busy_share, **asked)
        moves = [(int(each.unit), int(each.post)) for each in found.moves]
        assert score(problem, moves) == best_score(problem), turn
        assert found.after.covered_weight == pytest.approx(-best_score(problem)[0])
        moved += len(moves)
    assert moved > 3


# A character is 100 m, and takes 10 s. The road x-y is an island.
DRAWING = """
    a-b-c-d-e-f
    ....|...|..
    ....g---h..
    ...........
    x---------y
"""
WAYS = {name: {"maxspeed": "36"} for name in ("abc", "cde", "ef", "cghe", "xy")}
STATIONS = {letter: {"amenity": "fire_station"} for letter in "ef"}


@pytest.fixture(scope="module")
def town(build_map, tmp_path_factory):
    model = tmp_path_factory.mktemp("model") / "model.toml"
    model.write_text("spread.90 = 1.5\nhours.mon = 1.5\nhours.tue = 0.5\n")
    return build_map(DRAWING, WAYS, STATIONS, metres_per_char=100, model=model)


@pytest.fixture(scope="module")
def at(town):
    def at(letter, **more):
        lat, lon = town.positions[letter]
        return {"id": letter, "lat": lat, "lon": lon} | more

    return at


@pytest.fixture(scope="module")
def ask(town, at):
    desk = Oracle(town.path)

    def ask(units=None, **changed):
        usual = {"posts": [at("e")], "demand": [at("a", weight=3), at("f")], "max_cost": 45}
        units = [at("a"), at("b")] if units is None else units
        return desk.reposition(units, **usual | {"max_moves": 2} | changed)

    return ask


def moves_of(found):
    """Times are to the nearest 10 s, as each junction adds a second or two."""
    return [(each.unit, each.post, round(each.duration_s, -1)) for each in found.moves]


def test_the_nearer_spare_unit_moves_and_the_other_stays(ask, at):
    found = ask()
    assert moves_of(found) == [("b", "e", 60)]
    assert (found.before.share, found.after.share, found.after.covered_weight) == (0.75, 1, 4)
    assert (found.gap, found.note, found.skipped) == (0, None, [])
    as_values = {"posts": [Post(**at("e"))], "demand": [Demand(**at("a", weight=3)), at("f")]}
    assert ask([Unit(**at("a")), Unit(**at("b"))], **as_values) == found
    assert ask(details=True).moves[0].distance_m == pytest.approx(600, abs=1)


def test_no_move_is_proposed_that_gains_nothing_or_is_not_allowed(ask, at):
    assert ask([at("a")]).moves == ask([at("a"), at("x")]).moves == ask([]).moves == []
    assert ask(max_moves=0).moves == ask(max_move_cost=59).moves == ask(posts=[]).moves == []
    assert ask(demand=[]).after.share == ask([], posts=[], demand=None).after.share == 0


def test_with_busy_units_a_second_one_counts(ask, at):
    # Staying is worth 3 x 0.75, and moving 3 x 0.5 + 0.5.
    assert ask(busy_share=0.5).moves == []
    found = ask(busy_share=0.5, demand=[at("f", weight=8)])
    assert moves_of(found) == [("a", "e", 80), ("b", "e", 60)]
    assert found.after.covered_weight == 6


def test_a_units_delay_is_spent_on_its_move_and_the_posts_delay_follows(ask, at):
    assert moves_of(ask([at("a"), at("b", delay_s=30)])) == [("b", "e", 90)]
    assert ask(posts=[at("e", delay_s=30)]).moves == []
    assert ask([at("e", delay_s=30)]).moves == []


def test_a_labels_facilities_are_posts(ask):
    stations = {"posts": None, "label": "fire_station"}
    assert moves_of(ask(**stations)) == [("b", "node/101", 60)]
    assert moves_of(ask(**stations, exclude=["node/101"])) == [("b", "node/102", 80)]
    assert ask(**stations, exclude=["a"]).moves == []


def test_closures_headings_delays_and_times_work_together(ask, at, town):
    closed = {"avoid": [town.way("cde")]}
    assert moves_of(ask(**closed)) == [("b", "e", 100)]
    assert ask([at("c")], demand=[at("e")], max_moves=0).before.share == 1
    assert ask([at("c")], demand=[at("e")], max_moves=0, **closed).before.share == 0
    assert ask([at("d", heading=90), at("a")], demand=[at("f")]).before.share == 1
    assert ask([at("d", heading=270), at("a")], demand=[at("f")]).before.share == 0
    monday = {"at": "2026-03-02T12:00"}
    assert ask(**monday, percentile=90, max_cost=44).moves == []  # From e to f now takes 45 s.
    units = [at("a"), at("b", heading=90, delay_s=10)]
    found = ask(units, **closed, **monday, percentile=90, max_cost=70)
    assert moves_of(found) == [("b", "e", 240)]  # 10 s, and 102 s x 1.5 x 1.5


def test_without_demand_the_roads_count_by_length(ask, at):
    # Of 2,800 m, 400 m are in reach of a. From e, 200 m lead to f, 400 m to c and 400 m past h.
    found = ask([at("a")], demand=None, max_cost=40)
    assert [each.post for each in found.moves] == ["e"]
    assert found.before.covered_weight == pytest.approx(400, abs=15)
    assert found.after.covered_weight == pytest.approx(1000, abs=50)  # less the junctions' time
    assert found.after.share == pytest.approx(found.after.covered_weight / 2800, abs=1e-4)
    assert found == ask([at("a")], demand=None, max_cost=40)


def test_a_bad_unit_post_or_point_spoils_no_other(ask, at):
    far = at("a", id="far", lat=at("a")["lat"] + 0.0027)
    found = ask(
        [far, at("c", lat=50), at("b"), 7],
        posts=[at("d", lon=50), at("e"), at("e"), at("f", delay_s=-1), {}],
        demand=[at("a", weight=3), at("c", weight=-1), {"lat": 5, "lon": 5}, at("f", id=None), 3],
    )
    assert moves_of(found) == [("b", "e", 60)]
    assert (found.after.covered_weight, found.after.share) == (4, 1)
    names = "c units[3] d e f posts[4] c demand[2] demand[4]"
    assert " ".join(each.id for each in found.skipped) == names
    assert "'far' is 300 m from a road" in found.note


def test_too_much_or_nonsense_is_refused(ask, at):
    for large in ({"posts": [at("e")] * 501}, {"demand": [at("a")] * 20_001}):
        with pytest.raises(TooLargeError):
            ask(**large)
    with pytest.raises(TooLargeError, match="demand points times"):
        ask([at("a")] * 300, demand=[at("a")] * 20_000)
    for name, value in {"busy_share": 1, "max_moves": -1, "label": "a", "posts": None}.items():
        with pytest.raises(InvalidRequestError, match=name):
            ask(**{name: value})


def test_over_http(serve_map, at):
    _, client = serve_map(DRAWING, WAYS, STATIONS, metres_per_char=100)
    body = {"units": [at("a"), at("b"), 7], "max_cost": 45, "max_moves": 1}
    for posts in ({"label": "fire_station"}, {"posts": [at("e", id="node/101")]}):
        reply = client.post(
            "/reposition", json=body | posts | {"demand": [at("a"), at("f")]}
        ).json()
        assert [(each["unit"], each["post"]) for each in reply["moves"]] == [("b", "node/101")]
        assert (reply["after"], reply["gap"]) == ({"covered_weight": 2, "share": 1}, 0)
        assert [each["id"] for each in reply["skipped"]] == ["units[2]"]
    assert client.post("/reposition", json=body).status_code == 422
    assert "DemandCover" in client.get("/openapi.json").json()["components"]["schemas"]


def test_on_a_file_for_distance_the_limits_are_metres(build_map, at):
    desk = Oracle(build_map(DRAWING, WAYS, metres_per_char=100, metric="distance").path)
    asked = {"posts": [at("e")], "max_cost": 250, "max_moves": 1, "max_move_cost": 700}
    (move,) = desk.reposition([at("a"), at("b", delay_s=60)], **asked).moves
    assert (move.unit, move.duration_s, round(move.distance_m)) == ("b", None, 600)
