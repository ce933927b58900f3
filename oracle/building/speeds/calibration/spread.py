"""Learns how far trips stray from their predicted times, for each length of trip."""

import numpy as np
from scipy.optimize import isotonic_regression

from oracle._timing import Clock, Spread
from oracle.building.speeds.model import LEAST_FACTOR, MOST_FACTOR
from oracle.kernels.arrays import F64, I64

_PERCENTILES = (1, 5, 10, 25, 50, 75, 80, 90, 95, 99)
_LEAST_GROUP_TRIPS = 120  # A dozen of them lie beyond the 90th percentile.
_MOST_GROUPS = 8
_LEAST_STEP = 1.1  # Groups whose predicted times are closer than this ratio are merged.
_THOUSANDTHS = 1000  # The model's file has three decimals.


def _groups(predicted_s: F64) -> list[I64]:
    """Split the trips' indices into groups of like predicted time, from short to long."""
    count = min(max(len(predicted_s) // _LEAST_GROUP_TRIPS, 1), _MOST_GROUPS)
    groups: list[I64] = []
    for group in np.array_split(np.argsort(predicted_s), count):
        middle_s = np.median(predicted_s[group])
        if groups and middle_s < _LEAST_STEP * np.median(predicted_s[groups[-1]]) + 1:
            group = np.concatenate([groups.pop(), group])
        groups.append(group)
    return groups


def fit_spread(predicted_s: F64, measured_s: F64) -> Spread:
    """Return the percentiles of measured over predicted time. The fit must not have seen these."""
    groups = _groups(predicted_s)
    middles_s = np.ceil([np.median(predicted_s[group]) for group in groups])
    # The least or greatest of n trips stands for a share of 1 / (n + 1), and no rarer one.
    rarest = 100 / (min(map(len, groups)) + 1)
    percentiles = np.array([each for each in _PERCENTILES if rarest <= each <= 100 - rarest])
    ratios = measured_s / predicted_s
    # With Weibull's ranks, a new trip beats percentile p with a chance of p%, in a small group too.
    factors = np.array(
        [np.percentile(ratios[group], percentiles, method="weibull") for group in groups]
    ).T
    # The predicted time is the median, and a longer trip never gets a shorter time.
    side = np.sign(percentiles - 50)[:, None]
    factors = np.where(side * (factors - 1) > 0, factors, 1)
    factors = np.array([isotonic_regression(row * middles_s).x for row in factors]) / middles_s
    exact = (_THOUSANDTHS * factors.clip(LEAST_FACTOR, MOST_FACTOR)).round(6)
    whole = np.where(side > 0, np.ceil(exact), np.floor(exact))  # Away from the median.
    for index in range(1, len(groups)):  # Rounding must not undo that.
        least = whole[:, index - 1] * middles_s[index - 1] // middles_s[index] + 1
        whole[:, index] = np.maximum(whole[:, index], least)
    rows = tuple(map(tuple, (whole / _THOUSANDTHS).tolist()))
    return Spread(tuple(middles_s.tolist()), tuple(percentiles.tolist()), rows)


def percentile_times_s(spread: Spread, percentile: float, predicted_s: F64) -> F64:
    clock = Clock(0, 1, spread.predicted_s, spread.times_s(percentile))
    return clock.times_ms(1000 * predicted_s) / 1000
