"""The goals `cover`, `average`, `worst` and `fewest`, solved on a matrix of costs.

A point without weight, or that no site reaches, has no part in a goal. If the new sites cannot
reach all the others, `average` and `worst` first reach the most weight that they can.
"""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from oracle._values import Goal
from oracle.kernels.arrays import F64, I64, Bools
from oracle.tools.planning.solver import (
    TOLERANCE,
    Narrowed,
    Sums,
    add_greedily,
    fewest_covering,
    least_sum,
    least_uncovered,
    narrow,
    swap,
)

_NONE = np.empty(0, np.int64)
_ANY_COST = float(np.finfo(np.float64).max)
_PROVED = 1e-8  # A smaller gap is within the solver's own tolerances.
_POINTS_PER_ROUND = 40
_POLISH_S = 3.0


class Siting(NamedTuple):
    """A facility location problem. A cost is infinite where there is no route."""

    cost: F64  # per point and candidate
    present: F64  # per point, its cost to the existing stations
    weight: F64

    def least(self, chosen: I64) -> F64:
        return Sums(self.cost, self.present).least(chosen)

    def weight_within(self, chosen: I64, limit: float) -> float:
        return float(self.weight[self.least(chosen) <= limit].sum())

    def points(self, kept: Bools) -> "Siting":
        return self if kept.all() else Siting(*(column[kept] for column in self))

    def open_within(self, limit: float) -> Bools:
        """Mark the points that only a new site brings within a limit."""
        return np.asarray((self.present > limit) & (self.cost.min(axis=1) <= limit))

    def uncovered(self, limit: float) -> Sums:
        cost, _, weight = self.points(self.open_within(limit))
        return Sums((cost > limit) * weight[:, None], weight)

    def weighted(self, limit: float = _ANY_COST) -> Sums:
        """Weight the costs. A point left beyond `limit` costs more than all the others together."""
        is_open, finite = self.open_within(limit), np.isfinite(self.cost)
        furthest = np.where(
            np.isfinite(self.present), self.present, self.cost.max(axis=1, where=finite, initial=0)
        )
        lightest = self.weight[is_open].min(initial=np.inf)
        penalty = 2 * (1 + furthest @ self.weight) / lightest
        base = np.where(is_open, penalty, furthest)
        cost = np.minimum(self.cost, base[:, None])
        cost[is_open[:, None] & (self.cost > limit)] = penalty
        cost *= self.weight[:, None]
        return Sums(cost, base * self.weight)


class Choice(NamedTuple):
    chosen: I64
    gap: float  # The relative optimality gap; 0 if the choice is proved optimal.


def _gap(room: float, figure: float) -> float:
    share = min(room / figure, 1.0) if figure > 0 else float(room > 0)
    return share if share > _PROVED else 0.0


def _minimise(
    sums: Sums, count: int, finish: Callable[[Sums, Narrowed, float], Narrowed], deadline: float
) -> tuple[I64, float]:
    """Return a choice, and how far its total may be above the least."""
    chosen = swap(sums, add_greedily(sums, count), deadline)
    if not len(sums.base):
        return chosen, 0.0
    best = narrow(sums, chosen, (time.monotonic() + deadline) / 2)
    if best.lower < sums.total(best.chosen) * (1 - TOLERANCE):
        best = finish(sums, best, deadline)
    return best.chosen, sums.total(best.chosen) - best.lower


def _cover(siting: Siting, count: int, limit: float, deadline: float) -> Choice:
    chosen, room = _minimise(siting.uncovered(limit), count, least_uncovered, deadline)
    return Choice(chosen, _gap(room, siting.weight_within(chosen, limit) + room))


def _average(siting: Siting, count: int, deadline: float) -> Choice:
    gaining = siting.points(siting.cost.min(axis=1) < siting.present)
    chosen, room = _minimise(gaining.weighted(), count, least_sum, deadline)
    least = siting.least(chosen)
    return Choice(chosen, _gap(room, float(siting.weight @ np.nan_to_num(least, posinf=0))))


def _completed(covers: Bools, chosen: I64) -> I64:
    """Add sites until every point is covered, then drop those that are not needed."""
    sites, is_open = chosen.tolist(), ~covers[:, chosen].any(axis=1)
    while is_open.any():
        sites.append(int(covers[is_open].sum(axis=0).argmax()))
        is_open &= ~covers[:, sites[-1]]
    times = covers[:, sites].sum(axis=1)
    for site in list(sites):
        if (times[covers[:, site]] > 1).all():
            sites.remove(site)
            times -= covers[:, site]
    return np.array(sites, np.int64)


def _cover_all(covers: Bools, enough: int | None, deadline: float) -> tuple[I64, int]:
    """Return sites that cover every point, and a bound on how few can.

    A few hard points decide the answer, so the solver gets only those that its answers have
    missed. This stops early once it is known whether `enough` sites will do.
    """
    best, lower = _completed(covers, _NONE), int(len(covers) > 0)
    options, asked, found = covers.sum(axis=1), _NONE, _NONE
    while lower < len(best) and (enough is None or lower <= enough < len(best)):
        missed = np.flatnonzero(~covers[:, found].any(axis=1))
        asked = np.append(asked, _hardest(covers, missed[options[missed].argsort()]))
        solved = fewest_covering(covers[asked], deadline)
        if solved.chosen is None:
            break
        found, lower = solved.chosen, max(lower, math.ceil(max(solved.lower, 0) - 1e-6))
        best = min(best, _completed(covers, found), key=len)
    return best, lower


def _hardest(covers: Bools, missed: I64) -> I64:
    """Take the first `missed` points, skipping any that is covered whenever an earlier one is."""
    taken: list[int] = []
    while len(missed) and len(taken) < _POINTS_PER_ROUND:
        taken.append(missed[0])
        missed = missed[~covers[np.ix_(missed, np.flatnonzero(covers[missed[0]]))].all(axis=1)]
    return np.array(taken, np.int64)


def _fewest(siting: Siting, limit: float, deadline: float) -> Choice:
    chosen, lower = _cover_all((siting.cost <= limit)[siting.open_within(limit)], None, deadline)
    return Choice(chosen, _gap(len(chosen) - lower, len(chosen)))


def _within(
    siting: Siting, count: int, limit: float, reached: float, deadline: float
) -> tuple[I64 | None, bool]:
    """Return sites that bring `reached` weight within `limit`, or None and whether none can."""
    if reached >= siting.weight.sum() * (1 - TOLERANCE):
        chosen, lower = _cover_all((siting.cost <= limit)[siting.present > limit], count, deadline)
        return (chosen if len(chosen) <= count else None), lower > count
    chosen, room = _minimise(siting.uncovered(limit), count, least_uncovered, deadline)
    short = reached * (1 - _PROVED) - siting.weight_within(chosen, limit)
    return (chosen if short <= 0 else None), short > room


def _worst_of(siting: Siting, chosen: I64) -> float:
    least = siting.least(chosen)
    return float(least[np.isfinite(least)].max(initial=0))


def _worst(siting: Siting, count: int, deadline: float) -> Choice:
    """Minimise the worst cost (p-center), by bisection on a limit that the sites must cover."""
    chosen, doubt = _cover(siting, count, _ANY_COST, (time.monotonic() + deadline) / 2)
    is_reached = np.isfinite(siting.least(chosen))
    reached, floor = float(siting.weight @ is_reached), 0.0
    if is_reached.all():
        floor = _worst_of(siting, np.arange(siting.cost.shape[1]))
    chosen = _polished(siting, chosen, count, _worst_of(siting, chosen))
    worst = _worst_of(siting, chosen)
    between = [each[(each >= floor) & (each <= worst)] for each in (siting.cost, siting.present)]
    limits = np.unique(np.concatenate([*between, [worst]]))
    proved = low = 0  # limits[:proved] cannot be met, and limits[:low] were not met in time.
    while low < (high := int(limits.searchsorted(_worst_of(siting, chosen)))):
        middle, now = (low + high) // 2, time.monotonic()
        # One hard question must not use up the time.
        found, is_sure = _within(siting, count, limits[middle], reached, now + (deadline - now) / 3)
        if found is not None:
            chosen = found
        else:
            low, proved = middle + 1, middle + 1 if is_sure else proved
    worst = _worst_of(siting, chosen)
    return Choice(chosen, max(doubt, _gap(worst - min(limits[proved], worst), worst)))


def _polished(siting: Siting, chosen: I64, count: int, limit: float) -> I64:
    """Among choices that cover as much, prefer a lower average. Fill up to `count` sites."""
    sums = siting.weighted(limit)
    chosen = add_greedily(sums, count, chosen)
    other = swap(sums, chosen, time.monotonic() + _POLISH_S)
    covers_as_much = siting.weight_within(other, limit) >= siting.weight_within(chosen, limit)
    return other if covers_as_much else chosen


def choose(siting: Siting, goal: Goal, count: int, limit: float, seconds: float) -> Choice:
    """`fewest` takes no `count`, and only it and `cover` take a `limit`."""
    deadline = time.monotonic() + seconds
    is_reachable = np.isfinite(siting.present) | np.isfinite(siting.cost).any(axis=1)
    siting = siting.points(is_reachable & (siting.weight > 0))
    if goal == "average":
        chosen, gap = _average(siting, count, deadline)
        return Choice(np.sort(chosen), gap)
    if goal == "worst":
        chosen, gap = _worst(siting, count, deadline)
        limit = _worst_of(siting, chosen)
    elif goal == "cover":
        chosen, gap = _cover(siting, count, limit, deadline)
    else:
        chosen, gap = _fewest(siting, limit, deadline)
        count = len(chosen)
    return Choice(np.sort(_polished(siting, chosen, count, limit)), gap)
