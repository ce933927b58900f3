"""`along` ranks facilities by the whole trip through each, and leaves a stop where it came in."""

import math
import random
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from unittest.mock import patch

import pytest
from pytest import approx

import oracle
from oracle import NoRouteError, Oracle, Point
from oracle._stopping import StoppedError, Stopper
from oracle.building.facilities.sites import Site
from oracle.query.along import entrances, pricing
from oracle.query.along.threshold import Progress
from tests.support import random_maps
from tests.support.methods import METHODS
from tests.support.random_maps import build_random, random_map
from tests.support.reference import Reference, check_ranking, cost_of
from tests.support.servers import app_client

pytestmark = pytest.mark.kernels

FUEL, ONE_WAY = {"amenity": "fuel"}, {"oneway": "yes"}
NIGHT = "2026-03-02T23:00"
# 100 m to a character. From b to e is 600 m. Fuel is behind at a, off at g, and on the way at d.
STREET = """
    ab-c-d-e
    ...|....
    ...g....
"""
STREET_WAYS = {"abcde": {}, "cg": {}}


def metres(found):
    """Return each stop's letter, and its whole trip, its first half and its detour in 100 m."""
    return [
        (
            chr(int(each.facility.id.partition("/")[2])),
            *(round(m / 100) for m in (each.distance_m, each.to_stop_m, each.detour_m)),
        )
        for each in found.results
    ]


@pytest.fixture(scope="module")
def street(build_map):
    nodes = {"a": FUEL, "g": FUEL | {"hgv": "yes"}, "d": FUEL | {"opening_hours": "08:00-18:00"}}
    return build_map(STREET, STREET_WAYS, nodes, metres_per_char=100, metric="distance")


def on_street(street, **options):
    return street.oracle.along(street.node("b"), street.node("e"), "fuel", **{"k": 5} | options)


@pytest.mark.parametrize("options", [{}, {"exact": True}, {"details": True}])
def test_the_stop_on_the_way_beats_the_nearest(street, options):
    found = on_street(street, **options)
    assert metres(found) == [("d", 6, 4, 0), ("a", 8, 1, 2), ("g", 10, 4, 4)]
    assert (round(found.direct_m / 100), found.note) == (6, None)
    assert all((each.duration_s is not None) == bool(options) for each in found.results)


@pytest.mark.parametrize(
    ("options", "letters"),
    [
        ({"max_detour": 250}, "da"),
        ({"max_detour": 0}, "d"),
        ({"max_cost": 850}, "da"),
        ({"max_cost": 850, "exact": True}, "da"),
        ({"open_at": NIGHT}, "ag"),
        ({"where": "hgv=yes"}, "g"),
        ({"exclude": [f"node/{ord('a')}"]}, "dg"),
        ({"offset": 1, "k": 1}, "a"),
    ],
)
def test_options_choose_among_the_stops(street, options, letters):
    assert "".join(row[0] for row in metres(on_street(street, **options))) == letters


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"max_cost": 100, "exact": True}, "within max_cost"),
        ({"max_detour": 100, "open_at": NIGHT}, "within max_detour"),
        ({"where": "hgv=never"}, "hgv=never"),
        ({"where": "hgv=yes", "exclude": f"node/{ord('g')}"}, "every facility is excluded"),
        ({"offset": 3}, "no more results"),
    ],
)
def test_an_empty_answer_says_why(street, options, words):
    found = on_street(street, **options)
    assert not found.results and words in found.note


def test_a_round_trip_goes_there_and_back(street):
    found = street.oracle.along(street.node("b"), street.node("b"), "fuel")
    assert metres(found) == [("a", 2, 1, 2)]


def test_a_heading_is_no_reason_to_leave_the_stop_that_one_stands_at(street):
    start = Point(node=ord("d"), heading=90)
    assert metres(street.oracle.along(start, street.node("e"), "fuel")) == [("d", 2, 0, 0)]


def test_only_an_index_or_a_deep_ranking_can_be_stopped(street):
    fresh = replace(street, oracle=Oracle.open(street.path))
    with pytest.raises(StoppedError):
        Stopper(cpu_s=0).run(on_street, fresh)
    assert on_street(fresh) == Stopper(cpu_s=0).run(on_street, fresh)
    with pytest.raises(StoppedError):
        Stopper(cpu_s=0).run(lambda: on_street(fresh, offset=1000))


def test_get_and_post_give_the_typed_reply(street):
    asked = {"node": ord("b"), "to_node": ord("e"), "label": "fuel", "k": 3, "max_detour": 250}
    with app_client(street.path) as client:
        reply = client.get("/along", params=asked).json()
        assert client.post("/along", json=asked).json() == reply
        assert client.get("/along", params={"node": ord("b"), "label": "fuel"}).status_code == 422
        schemas = client.get("/openapi.json").json()["components"]["schemas"]
    assert [round(each["detour_m"] / 100) for each in reply["results"]] == [0, 2]
    assert reply.keys() == schemas["Stopovers"]["properties"].keys()
    assert reply["results"][0].keys() == schemas["Stopover"]["properties"].keys()


def test_services_on_the_other_carriageway_cost_their_real_detour(build_map):
    ways = {"abcd": ONE_WAY, "hgfe": ONE_WAY, "dh": {}, "ea": {}}
    drawing = "ab-c-d\n......\ne-f-gh"
    town = build_map(drawing, ways, {"f": FUEL}, metres_per_char=100, metric="distance")
    # The ring is 1,400 m long, and the stop takes all of it.
    assert metres(town.oracle.along(town.node("b"), town.node("c"), "fuel")) == [("f", 16, 9, 14)]


def test_a_stop_may_beat_the_direct_trip_but_its_detour_is_not_negative(build_map):
    ways = {"abc": {"access": "destination"}, "sa": {}, "ct": {}, "ade": {}, "ec": {}}
    drawing = "sabct\n.....\n.d.e."
    town = build_map(drawing, ways, {"b": FUEL}, metres_per_char=100, metric="distance")
    found = town.oracle.along(town.node("s"), town.node("t"), "fuel")
    assert (round(found.direct_m / 100), metres(found)) == (8, [("b", 4, 2, 0)])


def test_the_delay_and_the_start_count_once_and_only_travel_is_scaled(build_map, tmp_path):
    model, listed = tmp_path / "model.toml", tmp_path / "stops.csv"
    model.write_text("start_s = 30\nspread.90 = 3\n")
    # The slow stop is on the way at c, and the quick one is 100 m behind at a.
    listed.write_text("id,label,lat,lon,delay_s\nslow,stop,0,10.0018,40\nquick,stop,0,10,0\n")
    ways = {"abcd": {"maxspeed": "36"}}
    town = build_map("abcd", ways, metres_per_char=100, model=model, facilities=listed)
    step_s = town.oracle.distance(town.node("a"), town.node("b")).duration_s - 30

    def seconds(**options):
        found = town.oracle.along(town.node("b"), town.node("d"), "stop", **options)
        (each,) = found.results
        return each.facility.id, approx((each.duration_s, each.to_stop_s, each.detour_s), abs=0.2)

    assert seconds() == ("quick", (30 + 4 * step_s, 30 + step_s, 2 * step_s))
    assert seconds(percentile=90) == ("slow", (130 + 6 * step_s, 130 + 3 * step_s, 40))


def timed_site(name, *fields, **options):
    hours = "08:00-18:00" if name[-1] in "036" else "24/7"
    return Site(name, *fields, tags={"opening_hours": hours}, **options)


def build_timed(town, folder, *settings):
    with patch.object(random_maps, "Site", timed_site):
        return build_random(town, folder, *settings)


def draw_question(town, rng):
    """Return a label, some options, and the facilities that those allow."""
    label = rng.choice(["rare", "some", "many", "many"])
    allowed = town.labelled([label])
    options = {"k": rng.choice([1, 1, 3, 20]), "exclude": rng.sample(sorted(allowed), 1)}
    del allowed[options["exclude"][0]]
    if rng.random() < 0.3:
        options["open_at"] = NIGHT
        allowed = {name: each for name, each in allowed.items() if name[-1] not in "036"}
    return label, options, allowed


def check(found, halves, allowed, options, metric):
    """Hold an answer to the promise. `halves` has the true costs to and from each door."""
    delay = {name: delay_ms * (metric == "time") for name, (_, delay_ms) in allowed.items()}
    truth = {
        name: delay[name] + least
        for name, (doors, _) in allowed.items()
        if (least := min(sum(halves[door]) for door in doors)) < math.inf
    }
    unit, per_unit = ("s", 1000) if metric == "time" else ("m", 100)
    direct = round(per_unit * getattr(found, f"direct_{unit}"))
    limit = direct + per_unit * options.get("max_detour", math.inf)
    check_ranking(found.results, truth, found.epsilon, options["k"], limit, metric)
    for each in found.results:
        name, cost, stretch = each.facility.id, cost_of(each, metric), 1 + found.epsilon
        to_stop = round(per_unit * getattr(each, f"to_stop_{unit}"))
        firsts = [delay[name] + halves[door][0] for door in allowed[name][0]]
        assert cost <= stretch * truth[name]
        assert any(first <= to_stop <= stretch * first for first in firsts)
        assert round(per_unit * getattr(each, f"detour_{unit}")) == max(cost - direct, 0)
    return len(found.results)


@pytest.mark.parametrize("epsilon", [0.05, pytest.param(0.5, marks=pytest.mark.slow)])
@pytest.mark.parametrize("metric", ["time", "distance"])
@pytest.mark.parametrize("method", METHODS)
def test_stops_match_dijkstra(tmp_path, monkeypatch, method, metric, epsilon):
    town, rng, seen = random_map(3), random.Random(3), Counter()
    built = build_timed(town, tmp_path, method, epsilon, metric)
    outward, inward = Reference(town, "to", metric), Reference(town, "from", metric)
    monkeypatch.setattr(pricing, "_FIRST_DEPTH", 1)
    for _ in range(120):
        monkeypatch.setattr(pricing, "_MOST_DEPTH", rng.choice([2, 2048, 2048]))
        start, end = (rng.randrange(len(town.places)) for _ in range(2))
        label, options, allowed = draw_question(town, rng)
        options |= rng.choice([{}, {}, {"exact": True}, {"details": True}, {"max_detour": 3}])
        there, on = outward.costs(start), inward.costs(end)
        if there[end] == math.inf:
            with pytest.raises(NoRouteError):
                built.along(Point(node=start), Point(node=end), label, **options)
            continue
        found = built.along(Point(node=start), Point(node=end), label, **options)
        assert found.epsilon == (0 if "exact" in options else epsilon)
        halves = [(there[node], on[node]) for node in range(len(town.places))]
        seen[label] += check(found, halves, allowed, options, metric)
    assert seen["many"] > 100 and seen["some"] > 20


def exact_cost(built, start, end, avoid, metric):
    with suppress(NoRouteError):
        return cost_of(built.distance(start, end, exact=True, avoid=avoid), metric)
    return math.inf


def check_each_door(built, start, end, avoid, question, metric):
    label, options, allowed = question
    if exact_cost(built, start, end, avoid, metric) == math.inf:
        return 0
    halves = {
        door: (
            exact_cost(built, start, Point(node=door), avoid, metric),
            exact_cost(built, Point(node=door), end, avoid, metric),
        )
        for doors, _ in allowed.values()
        for door in doors
    }
    found = built.along(start, end, label, avoid=avoid, **options)
    return check(found, halves, allowed, options, metric)


@pytest.mark.parametrize("seed", [5, *(pytest.param(n, marks=pytest.mark.slow) for n in (6, 7, 8))])
@pytest.mark.parametrize("metric", ["time", "distance"])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_closures_headings_and_turn_rules_match_each_door_alone(tmp_path, method, metric, seed):
    town, rng = random_map(seed, side=7, rule_count=12, private_share=0.1), random.Random(seed)
    town.u_turn_ms = 700
    built, result_count = build_timed(town, tmp_path, method, 0.05, metric), 0
    for _ in range(30):
        ends = [Point(node=rng.randrange(len(town.places))) for _ in range(2)]
        start, end = (replace(at, heading=rng.choice([None, rng.randrange(360)])) for at in ends)
        avoid = [f"way/{way}" for way in rng.sample(range(len(town.roads)), rng.choice([0, 4]))]
        result_count += check_each_door(built, start, end, avoid, draw_question(town, rng), metric)
    assert result_count > 10


def test_a_short_trip_prices_few_of_many_stops(tmp_path):
    town = random_map(1, side=24)
    built = build_random(town, tmp_path)
    start, end = (Point(node=node) for node in town.leg_nodes(town.open_legs()[900])[:2])
    made = []
    with patch.object(pricing, "Progress", lambda *parts: made.append(parts) or Progress(*parts)):
        assert built.along(start, end, "many").results
    is_priced = made[-1][1].any(axis=0)
    assert is_priced.sum() < len(is_priced) / 4


def test_an_index_of_entrances_goes_with_its_file(street):
    opened, before = Oracle.open(street.path), len(entrances._KEPT)
    opened.along(street.node("b"), street.node("e"), "fuel")
    assert len(entrances._KEPT) == before + 1
    del opened
    assert len(entrances._KEPT) == before


def test_the_closures_of_the_file_and_of_the_question_work_together(tmp_path):
    town, rng, result_count = random_map(9, side=7), random.Random(9), 0
    build_timed(town, tmp_path)
    (path,), feed = tmp_path.glob("*.oracle"), tmp_path / "feed.csv"
    ways = range(len(town.roads))
    feed.write_text("way,speed_kmh\n" + "".join(f"{way},0\n" for way in rng.sample(ways, 12)))
    assert oracle.update(path, speeds=feed).speeds.closed_ways == 12
    built = Oracle.open(path)
    for _ in range(30):
        ends = [Point(node=rng.randrange(len(town.places))) for _ in range(2)]
        avoid = [f"way/{way}" for way in rng.sample(ways, rng.choice([0, 8]))]
        result_count += check_each_door(built, *ends, avoid, draw_question(town, rng), "time")
    assert result_count > 10
