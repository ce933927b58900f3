"""Measures a model on trips that were held out of its fit."""

from typing import NamedTuple

import numpy as np

from oracle._values import Accuracy
from oracle.building.speeds.calibration.spread import fit_spread, percentile_times_s
from oracle.kernels.arrays import F64, I64

_DAY_HOURS = range(7, 19)
_REPORTED_PERCENTILES = (50, 75, 90, 95)
_THIRDS = ("short", "middling", "long")


class HeldOut(NamedTuple):
    """Arrays with an entry for each trip that was predicted by a fit to the other folds."""

    measured_s: F64
    before_s: F64
    after_s: F64
    constant_s: F64  # The median time of the other folds' trips.
    hour: I64  # of the day


def _accuracy(measured_s: F64, estimate_s: F64) -> Accuracy:
    return Accuracy(
        trips=len(measured_s),
        median_error=float(np.median(np.abs(estimate_s / measured_s - 1))),
        over_by_a_quarter=float(np.mean(measured_s > 1.25 * estimate_s)),
        over_by_a_half=float(np.mean(measured_s > 1.5 * estimate_s)),
    )


def by_time_of_day(held_out: HeldOut, estimate_s: F64) -> dict[str, Accuracy]:
    is_day = np.isin(held_out.hour, _DAY_HOURS)
    groups = {"all": is_day | ~is_day, "day": is_day, "night": ~is_day}
    return {
        name: _accuracy(held_out.measured_s[chosen], estimate_s[chosen])
        for name, chosen in groups.items()
        if chosen.any()
    }


def thirds(predicted_s: F64) -> dict[str, I64]:
    """Return the indices of the short, the middling and the long trips, each in rising order."""
    parts = np.array_split(np.argsort(predicted_s, kind="stable"), len(_THIRDS))
    return dict(zip(_THIRDS, parts, strict=True))


def percentiles_kept(predicted_s: F64, measured_s: F64, folds: int) -> dict[str, dict[int, float]]:
    """Return how often each percentile is kept, by spreads learnt without the trips they judge."""
    is_kept = np.empty((len(_REPORTED_PERCENTILES), len(measured_s)), np.bool_)
    for fold in range(folds):
        is_unseen = np.arange(len(measured_s)) % folds == fold
        spread = fit_spread(predicted_s[~is_unseen], measured_s[~is_unseen])
        for row, percentile in zip(is_kept, _REPORTED_PERCENTILES, strict=True):
            promised_s = percentile_times_s(spread, percentile, predicted_s[is_unseen])
            row[is_unseen] = measured_s[is_unseen] <= promised_s
    return {
        name: dict(zip(_REPORTED_PERCENTILES, is_kept[:, third].mean(axis=1).tolist(), strict=True))
        for name, third in thirds(predicted_s).items()
    }
