"""Random speeds and closures on random maps, against plain Dijkstra and against a fresh build."""

import copy
import random
from itertools import pairwise

import numpy as np
import pytest

import oracle
from oracle import Oracle, Point
from oracle.store import container
from tests.support.methods import METHODS
from tests.support.random_maps import LABEL_SHARES, build_random, file_name, random_map
from tests.support.reference import Reference, check_ranking

PACES = [1, 2, 3, 4, 6, 12]  # Milliseconds per centimetre, so that 36 / pace km/h is exact.
SEEDS = [1, 2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 12))]


def with_random_speeds(town, rng, write, closed_count):
    """Return the map as two feeds leave it, the ways that they close, and the feeds."""
    changed, by_way, by_node = copy.deepcopy(town), [], []
    pairs = [frozenset(pair) for road in town.roads for pair in pairwise(road.nodes)]
    for way, road in enumerate(changed.roads):
        for side, direction in enumerate(("forward", "backward")):
            if road.paces[side] is not None and rng.random() < 0.7:
                road.paces[side] = rng.choice(PACES)
                kmh, steps = 36 // road.paces[side], pairwise(town.leg_nodes(2 * way + side))
                is_plain = all(pairs.count(frozenset(pair)) == 1 for pair in pairwise(road.nodes))
                if is_plain and rng.random() < 0.5:
                    by_node += [f"{tail},{head},{kmh}" for tail, head in steps]
                else:
                    by_way.append(f"{way},{kmh},{direction}")
    closed = rng.sample(range(len(town.roads)), closed_count)
    for way in closed:  # A closed road keeps the map's own time, for trips that end on it.
        changed.roads[way].paces = town.roads[way].paces
    by_way += [f"{way},0," for way in closed]
    feeds = write("osrm.csv", *by_node), write("ways.csv", "way,speed_kmh,direction", *by_way)
    return changed, closed, feeds


def answering_arrays(path):
    """Return all that a question reads. Equal arrays give equal answers."""
    arrays = container.read(path).arrays
    return {name: array.tobytes() for name, array in arrays.items() if not name.startswith("shape")}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("metric", ["time", "distance"])
@pytest.mark.parametrize("seed", SEEDS)
def test_the_bound_holds_after_new_speeds_and_closures(tmp_path, write, seed, metric, method):
    town, rng = random_map(seed, side=8), random.Random(seed)
    build_random(town, tmp_path, method, 0.05, metric)
    changed, closed, feeds = with_random_speeds(town, rng, write, closed_count=6)
    file = tmp_path / file_name(town, method, 0.05, metric)

    assert oracle.update(file, speeds=feeds).speeds.closed_ways == len(closed)

    built, found = Oracle.open(file), 0
    for direction in ("to", "from"):
        reference = Reference(changed, direction, metric, closed)
        for node in rng.sample(range(len(town.places)), 30):
            label, k, exact = rng.choice([*LABEL_SHARES]), rng.choice([1, 3]), rng.random() < 0.3
            truth = reference.facility_costs(node, town.labelled([label]))
            answer = built.nearest(Point(node=node), label, direction=direction, k=k, exact=exact)
            check_ranking(answer.results, truth, 0 if exact else 0.05, k, metric=metric)
            found += bool(truth)
    assert found > 20
    assert built.verify(samples=5, seed=seed).failures == []


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", SEEDS)
def test_an_update_gives_a_fresh_build_of_those_speeds_and_can_be_undone(
    tmp_path, write, seed, method
):
    town, rng = random_map(seed, side=7, rule_count=12, private_share=0.1), random.Random(seed)
    town.u_turn_ms = 2000
    file = tmp_path / file_name(town, method, 0.05)
    build_random(town, tmp_path, method)
    original = answering_arrays(file)
    changed, _, feeds = with_random_speeds(town, rng, write, closed_count=0)

    oracle.update(
        file, speeds=with_random_speeds(town, rng, lambda *a: write(f"_{a[0]}", *a[1:]), 5)[2]
    )
    oracle.update(file, speeds=feeds)
    (tmp_path / "fresh").mkdir()
    build_random(changed, tmp_path / "fresh", method)
    assert answering_arrays(file) == answering_arrays(tmp_path / "fresh" / file.name) != original

    oracle.update(file)
    assert answering_arrays(file) == original


def test_where_points_and_facilities_snap_does_not_depend_on_closures(tmp_path, write):
    town, rng = random_map(4, side=8), random.Random(4)
    before = build_random(town, tmp_path)
    feeds = with_random_speeds(town, rng, write, closed_count=40)[2]
    oracle.update(tmp_path / file_name(town, "compact", 0.05), tmp_path / "new", speeds=feeds)
    after = Oracle.open(tmp_path / "new")

    points = [Point(lat=lat, lon=lon) for lat, lon in np.random.default_rng(4).random((60, 2)) / 15]
    places = [
        [each.point for each in built.nearest_many(points, "many", max_snap_m=5000)]
        for built in (before, after)
    ]
    assert places[0] == places[1]
