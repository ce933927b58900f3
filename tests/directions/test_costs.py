"""Steps account for the whole route, and change nothing else about it."""

import random
from dataclasses import fields

import pytest

import oracle
from oracle import InvalidRequestError, NoRouteError, Oracle, Point, Route
from tests.formats.town import FOLDER
from tests.support.random_maps import build_random, file_name, random_map


def random_question(town, rng):
    def point():
        lat, lon = town.lat_lon(rng.randrange(len(town.places)))
        off = rng.choice([0, 0, 0.001])
        return Point(lat=lat + off, lon=lon - off, heading=rng.choice([None, rng.uniform(0, 360)]))

    closed = rng.sample(range(len(town.roads)), rng.choice([0, 0, 8]))
    return {
        "point": point(),
        **rng.choice([{"label": "rare"}, {"facility": "some-0"}, {"to": point()}]),
        "direction": rng.choice(["to", "from"]),
        "avoid": [f"way/{way}" for way in closed],
        "exact": rng.random() < 0.2,
    }


def check_steps(route):
    steps = route.steps
    assert (steps[0].type, steps[-1].type) == ("depart", "arrive")
    assert sum(step.duration_s for step in steps) == pytest.approx(route.duration_s, abs=1e-6)
    assert sum(step.distance_m for step in steps) == pytest.approx(route.distance_m, abs=1e-6)
    assert min(min(step.duration_s, step.distance_m) for step in steps) >= 0
    line, at = route.geometry.coordinates, 0
    for step in steps:
        at = line.index([step.lon, step.lat], at)  # They lie on the line, in order.
    assert line[at] == line[-1]


@pytest.mark.parametrize("metric", ["time", "distance"])
@pytest.mark.parametrize("seed", [1, 2, *(pytest.param(n, marks=pytest.mark.slow) for n in (3, 4))])
def test_steps_add_up_under_new_speeds_headings_closures_and_delays(tmp_path, seed, metric):
    town, rng = random_map(seed, side=8, rule_count=10, private_share=0.1), random.Random(seed)
    town.u_turn_ms = 700
    build_random(town, tmp_path, metric=metric)
    path, feed = tmp_path / file_name(town, "compact", 0.05, metric), tmp_path / "speeds.csv"
    rows = [f"{way},{rng.choice([0, 5, 9, 20, 30])}" for way in range(0, len(town.roads), 4)]
    feed.write_text("\n".join(["way,speed_kmh", *rows]))
    oracle.update(path, speeds=[feed])
    built, turns = Oracle.open(path), []

    def rarest():
        return min(map(turns.count, ("left", "right", "uturn")))

    for asked in range(1000):
        if asked >= 150 and rarest() > 5:
            break
        question = random_question(town, rng)
        try:
            route = built.route(**question, steps=True)
        except NoRouteError:
            continue
        check_steps(route)
        plain = built.route(**question)
        assert all(getattr(route, each.name) == getattr(plain, each.name) for each in fields(Route))
        assert "steps" not in vars(plain)
        turns += [step.modifier for step in route.steps]
    assert rarest() > 5


@pytest.mark.parametrize(("direction", "waits"), [("from", 0), ("to", -1)])
def test_a_delay_is_spent_at_the_facility(build_map, tmp_path, direction, waits):
    own = tmp_path / "stations.csv"
    own.write_text("id,lat,lon,label,delay_s\nfirst,0,10,station,60\n")
    town = build_map("a---b", {"ab": {"maxspeed": "36"}}, facilities=[own])
    route = town.oracle.route(town.node("b"), "station", direction=direction, steps=True)

    check_steps(route)
    assert route.steps[waits].duration_s >= 60 > route.steps[~waits].duration_s


def test_a_released_file_refuses_steps_alone():
    old, ends = Oracle.open(FOLDER / "1-compact.oracle"), [Point(node=ord(each)) for each in "QY"]

    with pytest.raises(InvalidRequestError, match=r"steps.*build it again"):
        old.route(ends[0], to=ends[1], steps=True)
    assert old.route(ends[0], to=ends[1]).steps == ()
