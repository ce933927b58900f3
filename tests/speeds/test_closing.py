"""Speed 0 and `avoid` give the same answer to every question."""

import random

import numpy as np
import pytest

import oracle
from oracle import Candidate, Oracle, Point
from tests.support.methods import METHODS
from tests.support.random_maps import build_random, file_name, random_map

SEEDS = [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 6))]


def on_road(town, road, rng):
    """Return a point at a road's node, or part of the way along its first segment."""
    if rng.random() < 0.4:
        return Point(node=rng.choice(road.nodes))
    share = rng.uniform(0.1, 0.9)
    lat, lon = np.array([1 - share, share]) @ [town.lat_lon(node) for node in road.nodes[:2]]
    return Point(lat=float(lat), lon=float(lon))


def seconds(ask, *arguments, **options):
    try:
        answer = ask(*arguments, **options)
    except oracle.NoRouteError:
        return None
    if hasattr(answer, "results"):
        return [match.duration_s for match in answer.results]
    return answer.duration_s


def answers(built, points, direction, **options):
    options |= {"direction": direction}
    exact = options | {"exact": True}
    fleet = [
        Candidate(id=str(n), lat=at.lat, lon=at.lon)
        for n, at in enumerate(points)
        if at.node is None
    ]
    many = built.nearest_many(points, facilities=fleet, k=3, **exact)
    covered = built.coverage("many", 2, **options)
    return {
        "nearest": [seconds(built.nearest, point, "many", k=3, **exact) for point in points],
        "route": [seconds(built.route, point, "many", **exact) for point in points],
        "route to": [seconds(built.route, at, to=points[0], **exact) for at in points],
        "distance": [seconds(built.distance, at, points[1], **exact) for at in points],
        "fleet": [[match.duration_s for match in answer.results] for answer in many],
        "matrix": built.matrix(points, points, **exact).tolist(),
        "coverage": covered.share if built.info.epsilon == 0 else None,
    }


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.slow
def test_speed_0_answers_as_avoid_does(tmp_path, write, seed, method):
    town, rng = random_map(seed, side=7, rule_count=10, private_share=0.1), random.Random(seed)
    town.u_turn_ms, epsilon = 2000, 0 if method == "compact" else 0.05
    before = build_random(town, tmp_path, method, epsilon)
    ways = rng.sample(range(len(town.roads)), 14)
    avoid = [f"way/{way}" for way in ways]

    def closed(some):
        feed = write("feed.csv", "way,speed_kmh", *(f"{way},0" for way in some))
        output = tmp_path / f"{len(some)}.oracle"
        oracle.update(tmp_path / file_name(town, method, epsilon), output, speeds=feed)
        return Oracle.open(output)

    roads = [town.roads[way] for way in ways] + rng.sample(town.roads, 6)
    points = [on_road(town, road, rng) for road in roads]
    wholly, partly = closed(ways), closed(ways[:7])
    for direction in ("to", "from"):
        avoided = answers(before, points, direction, avoid=avoid)
        assert answers(wholly, points, direction) == avoided
        assert answers(partly, points, direction, avoid=avoid[5:]) == avoided
        assert avoided["matrix"] != before.matrix(points, points, direction=direction).tolist()
