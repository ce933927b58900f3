"""The promise, against plain Dijkstra. A failure's test id holds the seed of its map."""

import math
import random

import pytest

from oracle import NoRouteError, Point
from tests.support.methods import METHODS, SETTINGS
from tests.support.random_maps import LABEL_SHARES, build_random, random_map
from tests.support.reference import Reference, check_ranking, cost_of, driven_cost

SEEDS = [pytest.param(1, marks=pytest.mark.kernels), 2, 3]
SEEDS += [pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 16)]
both_directions = pytest.mark.parametrize("direction", ["to", "from"])
all_settings = pytest.mark.parametrize(("method", "epsilon"), SETTINGS)
all_seeds = pytest.mark.parametrize("seed", SEEDS)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_maps_are_hard(random_oracle, seed):
    town, built = random_oracle(seed, "compact", 0.05)
    ends = [frozenset((road.nodes[0], road.nodes[-1])) for road in town.roads]

    assert built.info.counts["levels"] >= 5
    assert built.info.counts["crossings"] >= 10
    assert any(len(pair) == 1 for pair in ends)
    assert len(set(ends)) < len(ends)
    assert len(Reference(town).costs(0)) < len(town.places) / 2


@both_directions
@all_settings
@all_seeds
def test_every_node_gets_its_nearest_facility(random_oracle, seed, method, epsilon, direction):
    town, built = random_oracle(seed, method, epsilon)
    reference, nodes = Reference(town, direction), range(len(town.places))
    points, found = [Point(node=node) for node in nodes], 0
    for label in LABEL_SHARES:
        answers = built.nearest_many(points, label, direction=direction)
        for node, answer in zip(nodes, answers, strict=True):
            truth = reference.facility_costs(node, town.labelled([label]))
            check_ranking(answer.results, truth, epsilon)
            found += len(answer.results)
    assert found > 2 * len(nodes)


@both_directions
@all_settings
@all_seeds
def test_pairs_get_a_distance_and_a_route(random_oracle, seed, method, epsilon, direction):
    town, built = random_oracle(seed, method, epsilon)
    reference, rng, found = Reference(town, direction), random.Random(seed), 0
    neighbours = [rng.choices(rng.choice(town.roads).nodes, k=2) for _ in range(20)]
    for start, end in neighbours + [rng.sample(range(len(town.places)), 2) for _ in range(40)]:
        truth, here, there = reference.costs(start)[end], Point(node=start), Point(node=end)
        if truth == math.inf:
            with pytest.raises(NoRouteError):
                built.distance(here, there, direction=direction)
            continue
        found += 1
        answer = cost_of(built.distance(here, there, direction=direction))
        route = built.route(here, to=there, direction=direction)
        assert truth <= driven_cost(town, route.nodes) <= cost_of(route) <= answer
        assert answer <= (1 + epsilon) * truth
        ends = route.nodes[0], route.nodes[-1]
        assert ends == ((start, end) if direction == "to" else (end, start))
    assert found > 25


@both_directions
@all_settings
@all_seeds
def test_routes_lead_to_the_facility_that_was_named(
    random_oracle, seed, method, epsilon, direction
):
    town, built = random_oracle(seed, method, epsilon)
    rng, found = random.Random(seed), 0
    for node in rng.sample(range(len(town.places)), 40):
        point, label = Point(node=node), rng.choice(list(LABEL_SHARES))
        for match in built.nearest(point, label, direction=direction).results:
            found += 1
            doors, _, delay_ms = town.facilities[match.facility.id]
            for goal in ({"label": label}, {"facility": match.facility.id}):
                route = built.route(point, direction=direction, **goal)
                nodes = route.nodes if direction == "to" else route.nodes[::-1]
                assert route.facility == match.facility
                assert nodes[0] == node and nodes[-1] in doors
                assert driven_cost(town, route.nodes) + delay_ms <= cost_of(route) <= cost_of(match)
                line = [list(town.lat_lon(passed))[::-1] for passed in route.nodes]
                assert route.geometry.coordinates == (line if len(line) > 1 else line * 2)
    assert found > 20


@both_directions
@pytest.mark.parametrize("method", METHODS)
def test_a_distance_build_counts_metres_and_no_delays(random_oracle, method, direction):
    town, built = random_oracle(2, method, 0.1, "distance")
    reference = Reference(town, direction, "distance")
    for node in range(len(town.places)):
        answer = built.nearest(Point(node=node), "some", direction=direction, k=2)
        truth = reference.facility_costs(node, town.labelled(["some"]))
        check_ranking(answer.results, truth, 0.1, k=2, metric="distance")
        assert all(match.duration_s is None for match in answer.results)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("leaf_vertices", [1, 48, 10_000])
def test_the_bound_holds_for_any_size_of_leaf(tmp_path, method, leaf_vertices):
    town = random_map(5)
    built = build_random(town, tmp_path, method, 0.1, leaf_vertices=leaf_vertices)
    reference = Reference(town)
    for node in range(len(town.places)):
        truth = reference.facility_costs(node, town.labelled(["some"]))
        for k in (1, 3):
            check_ranking(built.nearest(Point(node=node), "some", k=k).results, truth, 0.1, k)


@pytest.mark.parametrize("method", METHODS)
def test_the_nearest_facility_lies_just_across_a_higher_separator(tmp_path, method):
    """The deepest piece with the label holds only a far facility; the near one is over the top."""
    town = random_map(7)
    stored = build_random(town, tmp_path)._stored
    pieces, streets = stored.indexes[0].loaded.oracle.pieces, stored.network.streets
    junction_of = {town.leg_nodes(leg)[0]: int(at) for leg, at in enumerate(streets.leg_tail)}
    left_start, right_start = pieces.first[1], pieces.first[pieces.right[0]]
    left = [node for node, at in junction_of.items() if left_start <= at < right_start]
    right = [node for node, at in junction_of.items() if at >= right_start]
    costs = {node: Reference(town).costs(node) for node in left}
    across, start, near = min(
        (costs[node][other], node, other) for node in left for other in right if costs[node][other]
    )
    far = max((node for node in left if costs[start][node] < math.inf), key=costs[start].get)
    assert costs[start][far] > 3 * across
    town.facilities = {"far": ([far], ("clinic",), 0), "near": ([near], ("clinic",), 0)}

    (match,) = (
        build_random(town, tmp_path, method, 0.1).nearest(Point(node=start), "clinic").results
    )

    assert match.facility.id == "near"
    assert across <= cost_of(match) <= 1.1 * across
