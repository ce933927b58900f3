"""The four goals against brute force and against published optima."""

import os
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from oracle.tools.planning import solver
from oracle.tools.planning.goals import Siting, choose
from tests.support.needs import ROOT, need

LIMIT = 30
SEEDS = [*range(12), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(12, 60))]


def random_siting(seed, points=40, sites=11):
    """Some have no facility yet, some have islands, and in some the costs obey no geometry."""
    rng = np.random.default_rng(seed)
    here, there = rng.uniform(0, 100, (points, 1, 2)), rng.uniform(0, 100, (sites + 1, 2))
    cost = np.linalg.norm(here - there, axis=2).round(seed % 2)
    if seed % 4 == 0:
        cost = rng.integers(0, 150, cost.shape).astype(float)
    if seed % 3 == 0:
        cost[rng.integers(0, 5, (points, 1)) != rng.integers(0, 4, sites + 1)] = np.inf
    present = cost[:, -1] if seed % 5 else np.full(points, np.inf)
    return Siting(cost[:, :-1].copy(), present, rng.integers(0, 9, points).astype(float))


def score(siting, goal, chosen):
    """Less is better."""
    least, weight = siting.least(np.array(chosen, int)), siting.weight
    reached = np.isfinite(least) & (weight > 0)
    return {
        "cover": (-weight[least <= LIMIT].sum(),),
        "fewest": (-weight[least <= LIMIT].sum(), len(chosen)),
        "average": (-weight[reached].sum(), round(least[reached] @ weight[reached], 6)),
        "worst": (-weight[reached].sum(), least[reached].max(initial=0)),
    }[goal]


def brute_force(siting, goal, count):
    sites = range(siting.cost.shape[1])
    sizes = range(len(sites) + 1) if goal == "fewest" else [count]
    return min(score(siting, goal, some) for size in sizes for some in combinations(sites, size))


@pytest.mark.parametrize("goal", ["cover", "average", "worst", "fewest"])
@pytest.mark.parametrize("seed", SEEDS)
def test_the_choice_is_that_of_brute_force(seed, goal, monkeypatch):
    siting, count = random_siting(seed), 1 + seed // 3 % 4
    best = brute_force(siting, goal, count)
    for steps in (solver._MAX_STEPS, 0):  # Without the steps, the solver has all the work.
        monkeypatch.setattr(solver, "_MAX_STEPS", steps)
        chosen, gap = choose(siting, goal, count, LIMIT, 600)
        assert (score(siting, goal, chosen), gap) == (best, 0)
        assert len(set(chosen)) == (len(chosen) if goal == "fewest" else count)


@pytest.mark.parametrize("goal", ["cover", "average", "worst", "fewest"])
def test_without_time_the_gap_still_holds_the_best(goal):
    gaps = []
    for seed in (1, 2, 4, 8, 10, 20):
        siting = random_siting(seed)
        chosen, gap = choose(siting, goal, 3, LIMIT, 0)
        low, high = sorted(
            map(abs, (score(siting, goal, chosen)[-1], brute_force(siting, goal, 3)[-1]))
        )
        assert low >= high * (1 - gap) - 1e-6
        gaps.append(gap)
    assert 0 < max(gaps) < 1


@pytest.mark.parametrize("goal", ["cover", "average", "worst", "fewest"])
def test_sites_that_help_nobody_are_still_a_choice(goal):
    for present in (1.0, np.inf):
        siting = Siting(np.full((2, 3), np.inf), np.full(2, present), np.ones(2))
        chosen, gap = choose(siting, goal, 2, LIMIT, 600)
        assert (len(set(chosen)), gap) == (0 if goal == "fewest" else 2, 0)


def test_the_solver_prints_nothing(monkeypatch, capfd):
    solve, written = solver.milp, []

    def noisy(*arguments, **options):
        written.append(os.write(1, b"a stray line"))
        return solve(*arguments, **options)

    monkeypatch.setattr(solver, "milp", noisy)
    choose(random_siting(5), "fewest", 0, LIMIT, 600)
    os.write(1, b"ours")
    assert written and capfd.readouterr().out == "ours"


def test_the_published_optima_of_san_francisco():
    path = ROOT.parent / "shared" / "planning" / "san-francisco.csv"
    need(path.is_file(), "../shared/planning/san-francisco.csv is absent")
    rows = pd.read_csv(path)
    cost = rows.pivot(index="DestinationName", columns="name", values="distance").to_numpy()
    weight = rows.groupby("DestinationName").demand.first().to_numpy(float)
    siting = Siting(cost, np.full(len(cost), np.inf), weight)
    found = {
        goal: choose(siting, goal, 4, 5000, 600) for goal in ("cover", "average", "worst", "fewest")
    }
    least = {goal: siting.least(each.chosen) for goal, each in found.items()}

    assert [each.gap for each in found.values()] == [0] * 4
    assert len(found["fewest"].chosen) == 8 and least["fewest"].max() <= 5000
    assert weight[least["cover"] <= 5000].sum() == 875_247
    assert weight @ least["average"] == pytest.approx(2_848_268_129.71, abs=0.01)
    assert least["worst"].max() == pytest.approx(7_403.06, abs=0.01)
