"""A lower bound on the least sum, and the sites that no better choice can use.

Give each point any *price*. A site *saves* what its costs lie below the prices. No choice of n
sites then costs less than all the prices less the n greatest savings. Subgradient steps raise that
bound. A site is ruled out if the bound, with that site forced in, reaches the best known total.
"""

import time
from typing import NamedTuple

import numpy as np

from oracle.kernels.arrays import F64, I64
from oracle.tools.planning.swaps import TOLERANCE, Sums, swap

_MAX_STEPS = 1500
_PATIENCE = 25  # Steps without progress, after which the steps are halved.
_SMALLEST_STEP = 1e-3
_MOMENTUM = 0.7
_RESCALING = np.array([1, 1.1, 0.85])  # for a price that rests, goes on, or turns back


class Narrowed(NamedTuple):
    chosen: I64  # the best known
    lower: float  # No choice costs less.
    sites: I64  # Any better choice lies among these.
    price: F64


def _first_scale(sums: Sums, price: F64, floor: F64) -> F64:
    """Points differ widely in weight, so each price moves on a scale of its own."""
    usual = np.median(sums.cost[:, :: sums.cost.shape[1] // 16 + 1], axis=1)
    scale = np.maximum(np.maximum(usual, price) - floor, 1e-9 * (sums.base - floor))
    return np.asarray(np.minimum(scale, np.quantile(scale, 0.95)))


def narrow(sums: Sums, chosen: I64, deadline: float) -> Narrowed:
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
