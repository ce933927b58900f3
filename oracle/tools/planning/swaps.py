"""Choose some sites so that the sum of each point's least cost is small, by adding and swapping.

Every goal starts here: a cover is the case in which each cost is the point's weight, or 0.
"""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from oracle.kernels.arrays import F64, I64

_CELLS_PER_PASS = 50_000  # So many stay in the processor's cache.
TOLERANCE = 1e-12  # A smaller relative change is the noise of adding up.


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
        """Return, per site, what the points would cost in all if none could cost over its `cap`."""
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
    """Return each point's best of the chosen, its cost, and the cost without that site."""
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
