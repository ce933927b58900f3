"""The p-median problem: choose sites so that the sum of each point's least cost is smallest.

Greedy adding and swapping find a choice, a Lagrangian bound rules out sites, and HiGHS finishes
with an integer program. Maximum coverage is the case in which each cost is 0 or the point's weight.
"""

import ctypes
import math
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from oracle.kernels.arrays import F64, I64, Bools

_CELLS_PER_PASS = 50_000  # This many costs fit in the processor's cache.
TOLERANCE = 1e-12  # A smaller relative change is rounding error.

_MAX_STEPS = 1500
_PATIENCE = 25  # Subgradient steps without a better bound, after which the step size is halved.
_SMALLEST_STEP = 1e-3
_MOMENTUM = 0.7
# Scales a multiplier's step size when its next step is 0, in the same direction, or reversed.
_RESCALING = np.array([1, 1.1, 0.85])

_OPTIMAL, _INFEASIBLE = 0, 2
_STDOUT = 1
_SCALE = 1e6  # The objective's possible gain is scaled to this, far above HiGHS's tolerances.
_MAX_GROUPS = 1000
# With more nonzeros than these, HiGHS's presolve, or HiGHS itself, overruns its time limit.
_MAX_PRESOLVED = 50_000
_MAX_ENTRIES = 1_500_000


class Sums(NamedTuple):
    """Costs with the points' weights multiplied in. All are finite."""

    cost: F64  # per point and site; at most the point's `base`
    base: F64  # per point, with no new site

    def least(self, chosen: I64) -> F64:
        return np.asarray(np.minimum(self.base, self.cost[:, chosen].min(axis=1, initial=np.inf)))

    def total(self, chosen: I64) -> float:
        return float(self.least(chosen).sum())

    def only(self, sites: I64) -> "Sums":
        return Sums(self.cost.take(sites, axis=1), self.base)

    def _parts(self, points: I64 | None = None) -> Iterator[slice | I64]:
        step = max(_CELLS_PER_PASS // max(self.cost.shape[1], 1), 1)
        for start in range(0, len(self.base if points is None else points), step):
            yield slice(start, start + step) if points is None else points[start : start + step]

    def totals_with_each(self, cap: F64, points: I64 | None = None) -> F64:
        """Return, for each site, the sum over the points of min(cost, the point's `cap`)."""
        totals = np.zeros(self.cost.shape[1])
        for part in self._parts(points):
            totals += np.minimum(self.cost[part], cap[part, None]).sum(axis=0)
        return totals


def add_greedily(sums: Sums, count: int, chosen: I64 | None = None) -> I64:
    """Add the most useful site until there are `count`."""
    sites: list[int] = [] if chosen is None else chosen.tolist()
    least = sums.least(np.array(sites, np.int64))
    totals = sums.totals_with_each(least)
    while len(sites) < count:
        totals[sites] = np.inf
        sites.append(int(totals.argmin()))
        lower = np.minimum(least, sums.cost[:, sites[-1]])
        moved = np.flatnonzero(lower < least)
        totals += sums.totals_with_each(lower, moved) - sums.totals_with_each(least, moved)
        least = lower
    return np.array(sites, np.int64)


def _two_least(sums: Sums, chosen: I64) -> tuple[I64, F64, F64]:
    """Return each point's best chosen site, its cost, and the cost without that site."""
    costs = np.column_stack([sums.cost[:, chosen], sums.base])
    points, best = np.arange(len(costs)), costs.argmin(axis=1)
    least = costs[points, best]
    costs[points, best] = np.inf
    return best, least, np.minimum(costs.min(axis=1), sums.base)


def swap(sums: Sums, chosen: I64, deadline: float) -> I64:
    """Move one site after another to its best place, until none moves or the time is up."""
    chosen, unmoved, turn = chosen.copy(), 0, 0
    best, least, second = _two_least(sums, chosen)
    totals = sums.totals_with_each(least)
    while unmoved < len(chosen) and time.monotonic() < deadline:
        own = np.flatnonzero((best == turn) & (second > least))
        after = totals + sums.totals_with_each(second, own) - sums.totals_with_each(least, own)
        after[chosen] = np.inf
        unmoved += 1
        if after.min() < least.sum() * (1 - TOLERANCE):
            before, site = least, chosen[turn]
            chosen[turn] = after.argmin()
            if sums.total(chosen) < before.sum():  # The running totals may have drifted.
                best, least, second = _two_least(sums, chosen)
                moved = np.flatnonzero(least != before)
                totals += sums.totals_with_each(least, moved) - sums.totals_with_each(before, moved)
                unmoved = 1
            else:
                chosen[turn] = site
        turn = (turn + 1) % len(chosen)
    return chosen


class Narrowed(NamedTuple):
    chosen: I64  # the best choice of sites known
    lower: float  # No choice costs less.
    sites: I64  # Any better choice lies among these.
    price: F64  # per point, its Lagrange multiplier


def _first_scale(sums: Sums, price: F64, floor: F64) -> F64:
    """Points differ widely in weight, so each multiplier has a step size of its own."""
    usual = np.median(sums.cost[:, :: sums.cost.shape[1] // 16 + 1], axis=1)
    scale = np.maximum(np.maximum(usual, price) - floor, 1e-9 * (sums.base - floor))
    return np.asarray(np.minimum(scale, np.quantile(scale, 0.95)))


def narrow(sums: Sums, chosen: I64, deadline: float) -> Narrowed:
    """Find a lower bound by Lagrangian relaxation, and drop the sites that cannot beat `chosen`.

    Give each point a multiplier, its *price*. A site *saves* the amounts by which its costs are
    below the prices. No n sites cost less than the sum of the prices minus the n greatest savings.
    Subgradient steps raise that bound. A site is dropped if forcing it in lifts the bound too far.
    """
    count, upper, sites = len(chosen), sums.total(chosen), np.arange(sums.cost.shape[1])
    left, floor = sums, sums.cost.min(axis=1)
    price = best_price = sums.least(chosen)
    scale = _first_scale(sums, price, floor)
    lower, step, waited, heading = float(floor.sum()), 1.0, 0, np.zeros(len(price))
    best_bound = -np.inf
    for _ in range(_MAX_STEPS):
        if lower >= upper * (1 - TOLERANCE) or step < _SMALLEST_STEP or time.monotonic() > deadline:
            break
        saving = price.sum() - left.totals_with_each(price)
        top = np.argpartition(-saving, count - 1)[:count]
        bound = float(price.sum() - saving[top].sum())
        slope = 1.0 - (left.cost[:, top] < price[:, None]).sum(axis=1)
        waited += 1
        if bound > best_bound:
            best_bound, best_price, lower, waited = bound, price, max(lower, bound), 0
        is_stuck = waited >= _PATIENCE
        tried = sites[swap(left, top, deadline) if is_stuck else top]
        if (total := sums.total(tried)) < upper:
            chosen, upper = tried, total
        if is_stuck:
            step, waited = step / 2, 0
        is_left = bound + saving[top].min() - saving < upper
        is_left[top] = True
        if is_left.mean() < 0.9:
            sites, left = sites[is_left], left.only(np.flatnonzero(is_left))
        slope[(price >= sums.base) & (slope > 0) | (price <= floor) & (slope < 0)] = 0
        scale *= _RESCALING[np.sign(slope * heading).astype(np.int64)]
        heading = slope + _MOMENTUM * heading
        if not (length := float(scale @ heading**2)):
            break
        price = np.clip(price + step * (upper - bound) / length * scale * heading, floor, sums.base)
    return Narrowed(chosen, min(lower, upper), sites, best_price)


class Solved(NamedTuple):
    chosen: I64 | None  # None if nothing was found.
    lower: float  # on the objective; infinite if there is no solution


@contextmanager
def _silenced() -> Iterator[None]:
    """HiGHS writes stray lines to the process's own output, where they would spoil `--json`."""
    sys.stdout.flush()
    kept, nowhere = os.dup(_STDOUT), os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, _STDOUT)
    try:
        yield
    finally:
        with suppress(OSError, TypeError):  # Windows has no such library.
            ctypes.CDLL(None).fflush(None)
        os.dup2(kept, _STDOUT)
        os.close(kept)
        os.close(nowhere)


def _solve(
    objective: F64, rows: Any, least: F64, site_count: int, count: int | None, deadline: float
) -> Solved:
    """Minimise with `rows` @ x >= `least`. x starts with the sites, of which `count` are chosen."""
    seconds = deadline - time.monotonic()
    if seconds <= 0 or rows.nnz > _MAX_ENTRIES:
        return Solved(None, -math.inf)
    is_site = np.arange(len(objective)) < site_count
    constraints = [LinearConstraint(rows, lb=least)]
    if count is not None:
        constraints.append(LinearConstraint(1.0 * is_site[None], count, count))
    with _silenced():
        result = milp(
            objective,
            constraints=constraints,
            integrality=is_site,
            bounds=Bounds(0, np.where(is_site, 1, np.inf)),
            options={
                "time_limit": seconds,
                "mip_rel_gap": 0,
                "presolve": rows.nnz < _MAX_PRESOLVED,
            },
        )
    if result.x is None:
        return Solved(None, math.inf if result.status == _INFEASIBLE else -math.inf)
    lower = result.fun if result.status == _OPTIMAL else result.mip_dual_bound
    return Solved(np.flatnonzero(result.x[:site_count] > 0.5), float(lower))


def fewest_covering(covers: Bools, deadline: float) -> Solved:
    """Cover every row with the fewest columns."""
    points, sites = covers.shape
    rows = sparse.csr_array(covers).astype(np.float64)
    return _solve(np.ones(sites), rows, np.ones(points), sites, None, deadline)


def _finished(sums: Sums, start: Narrowed, found: I64 | None, lower: float) -> Narrowed:
    is_better = found is not None and sums.total(found) < sums.total(start.chosen)
    chosen = found if found is not None and is_better else start.chosen
    return start._replace(chosen=chosen, lower=min(max(start.lower, lower), sums.total(chosen)))


def least_uncovered(sums: Sums, start: Narrowed, deadline: float) -> Narrowed:
    """Solve maximum coverage exactly, where each cost is 0 or the point's weight."""
    covers = sums.only(start.sites).cost == 0
    packed = np.packbits(covers, axis=1)
    _, first, pattern = np.unique(packed, axis=0, return_index=True, return_inverse=True)
    weight, unit = np.bincount(pattern.ravel(), sums.base), sums.total(start.chosen) / _SCALE
    rows = sparse.hstack([sparse.csr_array(covers[first]), sparse.eye_array(len(first))], "csr")
    objective = np.append(np.zeros(len(start.sites)), weight / unit)
    least, count = np.ones(len(first)), len(start.chosen)
    found, lower = _solve(objective, rows, least, len(start.sites), count, deadline)
    return _finished(sums, start, None if found is None else start.sites[found], lower * unit)


def least_sum(sums: Sums, start: Narrowed, deadline: float) -> Narrowed:
    """Solve the p-median problem exactly, by Benders decomposition.

    Any prices bound each point's cost from below, as in `narrow`, and a choice's own costs do so
    exactly for that choice. The solver proposes a choice, which adds its cuts, until the bound
    meets the best known. Neighbouring points share their cuts, to keep the program small.
    """
    left, count = sums.only(start.sites), len(start.chosen)
    floor, points = left.cost.min(axis=1), np.arange(len(left.base))
    group_count = min(len(points), _MAX_GROUPS)
    order = np.lexsort((left.cost.argmin(axis=1), sums.cost[:, start.chosen].argmin(axis=1)))
    group = sparse.csr_array((np.ones(len(points)), (points * group_count // len(points), order)))
    unit = (sums.total(start.chosen) - floor.sum()) / _SCALE
    if unit <= 0:
        return _finished(sums, start, None, math.inf)
    objective = np.append(np.zeros(len(start.sites)), np.ones(group_count))
    rows, least, proposed = [], [], set()
    earlier: list[F64] = []
    prices = [start.price, sums.least(start.chosen)]
    while start.lower < sums.total(start.chosen) - 1e-4 * unit:
        for price in prices:
            saving = sparse.csr_array(group @ np.maximum(price[:, None] - left.cost, 0) / unit)
            # Most groups keep their costs from one choice to the next, and need no second cut.
            is_new = np.ones(group_count, np.bool_)
            for each in earlier:
                is_new &= group @ (price != each) > 0
            rows.append(sparse.hstack([saving, sparse.eye_array(group_count)], "csr")[is_new])
            least.append((group @ (price - floor) / unit)[is_new])
            earlier.append(price)
        program = objective, sparse.vstack(rows, "csr"), np.concatenate(least)
        found, lower = _solve(*program, len(start.sites), count, deadline)
        if found is None or len(found) != count:
            break
        better = swap(left, found, deadline)
        start = _finished(sums, start, start.sites[better], floor.sum() + lower * unit)
        if found.tobytes() in proposed:
            break
        proposed.add(found.tobytes())
        prices = [left.least(found)]
    return start
