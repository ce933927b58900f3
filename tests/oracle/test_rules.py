"""Turn rules and private roads on random maps, against searches that remember the whole rule."""

import math
import random
from collections import defaultdict

import pytest

from oracle import NoRouteError, Point
from tests.support.methods import METHODS
from tests.support.random_maps import build_random, random_map
from tests.support.reference import Reference, cost_of, dijkstra

SEEDS = [pytest.param(1, marks=pytest.mark.kernels), 2, 3]
SEEDS += [pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 30)]


def breaks_a_rule(rules, recent):
    """Tell whether the last of the recent legs may not follow those before it."""
    for rule in rules:
        if not rule.only and recent[-len(rule.legs) :] == rule.legs:
            return True
        for count in range(1, len(rule.legs) if rule.only else 0):
            if recent[-count - 1 : -1] == rule.legs[:count] and recent[-1] != rule.legs[count]:
                return True
    return False


def junction_costs(town, start, advance, first_state):
    """`advance(state, leg)` returns the state after driving a leg, or None if it is forbidden."""
    exits = defaultdict(list)
    for leg in town.open_legs():
        exits[town.leg_nodes(leg)[0]].append(leg)

    def steps(at):
        for leg in exits[at[0]]:
            road, state = town.roads[leg >> 1], advance(at[1], leg)
            if state is not None:
                yield (town.leg_nodes(leg)[-1], state), road.paces[leg & 1] * sum(road.lengths_cm)

    return dijkstra([((start, first_state), 0)], steps)


def least_by_junction(costs, counts=lambda junction, state: True):
    least = defaultdict(lambda: math.inf)
    for (junction, state), cost in costs.items():
        if counts(junction, state):
            least[junction] = min(least[junction], cost)
    return least


def answer(built, start, end, direction, metric="time"):
    ends = (start, end) if direction == "to" else (end, start)
    try:
        reply = built.distance(*(Point(node=node) for node in ends), direction=direction)
        return cost_of(reply, metric)
    except NoRouteError:
        return math.inf


def junctions_of(town):
    return sorted({node for road in town.roads for node in (road.nodes[0], road.nodes[-1])})


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", SEEDS)
def test_turn_rules_cost_between_free_and_forbidden_u_turns(tmp_path, seed, method):
    town, rng = random_map(seed, side=8, rule_count=40), random.Random(seed)
    built, changed = build_random(town, tmp_path, method, 0.05), 0

    def with_u_turns(recent, leg):
        return None if breaks_a_rule(town.rules, (*recent, leg)) else (*recent, leg)[-3:]

    def without_u_turns(recent, leg):
        return None if recent[-1:] == (leg ^ 1,) else with_u_turns(recent, leg)

    for start in rng.sample(junctions_of(town), 12):
        low = least_by_junction(junction_costs(town, start, with_u_turns, ()))
        high = least_by_junction(junction_costs(town, start, without_u_turns, ()))
        for end in rng.sample(junctions_of(town), 10):
            cost = answer(built, start, end, rng.choice(["to", "from"]))
            assert low[end] <= cost <= 1.05 * high[end]
            changed += low[end] > Reference(town).costs(start)[end]
    assert changed > 0
    assert built.verify(samples=3, seed=seed).failures == []


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", SEEDS)
def test_every_trip_that_uses_private_roads_only_at_its_ends_is_found(tmp_path, seed, method):
    town, rng = random_map(seed, side=8, private_share=0.25), random.Random(seed)
    built, changed = build_random(town, tmp_path, method, 0.05), 0
    public = {node for road in town.roads if not road.private for node in road.nodes}

    def advance(phase, leg):
        if town.roads[leg >> 1].private:
            return "leaving" if phase == "leaving" else "entering"
        return None if phase == "entering" else "public"

    for start in rng.sample(junctions_of(town), 16):
        costs = junction_costs(town, start, advance, "public" if start in public else "leaving")
        strict = least_by_junction(costs, lambda at, phase: phase != "entering" or at not in public)
        free = Reference(town).costs(start)
        for end in rng.sample(junctions_of(town), 8):
            cost = answer(built, start, end, rng.choice(["to", "from"]))
            assert free[end] <= cost <= 1.05 * strict[end]
            changed += cost > 1.05 * free[end]
    assert changed > 0
    assert built.verify(samples=3, seed=seed).failures == []
