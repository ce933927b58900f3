"""Fits the model's factors to trips whose routes are known.

A trip's time is a start-up time, plus exp(hour) x the sum over its edges of the map's own time x
exp(overall + class + squares). The fit makes the absolute logarithmic error small, which a few wild
trips cannot sway. Every term but the start-up time and the overall one has a normal prior around 0,
and moves only as far as the trips outweigh that. So a place or an hour without trips keeps the
overall figure, and a short log gives little more than one factor.
"""

import math
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from oracle.building.speeds.model import (
    DAYS,
    HOURS,
    LEAST_FACTOR,
    MOST_FACTOR,
    MOST_START_S,
    SpeedModel,
    edge_middles_e7,
)
from oracle.graph.geo import E7, METRES_PER_UNIT, RADIANS_PER_UNIT
from oracle.graph.streets import ROAD_CLASSES, Streets
from oracle.kernels.arrays import F64, I64

_SQUARE_M = 700
_SQUARES_ACROSS = (1, 4)  # Small squares, and districts of 4 x 4 of them.
# The standard deviation of each kind of term's prior.
_CLASS_SPREAD, _SQUARE_SPREAD, _HOUR_SPREAD = 0.2, 0.15, 0.2
_HALF_TRUSTED_TRIPS = 100  # With this many trips, the priors have half their full variance.
_LEAST_NOISE = 0.02
_ROUNDING = 1 / 3  # The absolute error is smoothed within this share of the noise from 0.
_SLIGHT = 0.02  # A square's term below this is left out of the model.


class Terms(NamedTuple):
    """What a model has besides its overall factor."""

    start: bool = False
    hours: bool = False
    roads: bool = False  # factors for road classes and squares

    def __str__(self) -> str:
        names = ("a start-up time", "factors by hour", "factors by road class and area")
        return ", ".join(["one overall factor", *compress(names, self)])


class RoutedTrips(NamedTuple):
    """An entry is one trip's time on one edge, at the map's own speeds."""

    trip: I64  # per entry
    edge: I64  # per entry
    own_s: F64  # per entry
    hour: I64  # per trip, of the week
    measured_s: F64  # per trip


class _Squares(NamedTuple):
    boxes: F64  # per square: west, south, east, north
    of_entry: I64


def _squares(streets: Streets, edge: I64, across: int) -> _Squares:
    lat_e7, lon_e7 = (each[edge] for each in edge_middles_e7(streets))
    narrowing = max(math.cos(float(np.median(lat_e7)) * RADIANS_PER_UNIT), 0.01)
    # Whole ten-thousandths of a degree keep the model's boxes short and exact.
    height, width = (
        across * int(round(_SQUARE_M / METRES_PER_UNIT / scale, -3)) for scale in (1, narrowing)
    )
    keys = (lat_e7 // height << 32) + lon_e7 // width
    first, of_entry = np.unique(keys, return_index=True, return_inverse=True)[1:]
    west, south = lon_e7[first] // width * width, lat_e7[first] // height * height
    boxes = np.column_stack([west, south, west + width, south + height]) / E7
    return _Squares(np.clip(boxes, [-180, -90] * 2, [180, 90] * 2), of_entry)


def _hour_basis() -> F64:
    """Return B such that B z, for standard normal z, is a likely week of hour terms.

    Hours are alike if they are close on the clock: on any two days, more so on two weekdays or
    two days of the weekend, and most on the same day.
    """
    day, hour = np.divmod(np.arange(len(DAYS) * HOURS), HOURS)
    apart = np.abs((hour[:, None] - hour + HOURS // 2) % HOURS - HOURS // 2)
    is_weekend = day >= DAYS.index("sat")
    days_alike = 0.5 + 0.4 * (is_weekend[:, None] == is_weekend) + 0.1 * (day[:, None] == day)
    return np.asarray(_HOUR_SPREAD * np.linalg.cholesky(days_alike * np.exp(-apart / 4)))


class _Problem:
    """The unknowns of a fit, and its loss.

    They are the start-up time as a share of the median trip's time, the overall term, and then
    each other term over its prior's deviation.
    """

    def __init__(self, streets: Streets, trips: RoutedTrips, wanted: Terms) -> None:
        self.squares, groups, sizes, keys = [], [], [], trips.trip
        if wanted.roads:
            self.squares = [_squares(streets, trips.edge, across) for across in _SQUARES_ACROSS]
            classes = streets.road_class[trips.edge].astype(np.int64)
            groups = [classes, *(each.of_entry for each in self.squares)]
            sizes = [len(ROAD_CLASSES), *(len(each.boxes) for each in self.squares)]
            # One trip's edges of one class in one small square share all their terms.
            keys = (trips.trip * sizes[0] + classes) * sizes[1] + groups[1]
        first, merged = np.unique(keys, return_index=True, return_inverse=True)[1:]
        self._trip, self._own_s = trips.trip[first], np.bincount(merged, trips.own_s)
        self._groups = [group[first] for group in groups]
        # A short log also misjudges its own noise, so it is trusted less.
        trust = math.sqrt(len(trips.hour) / (len(trips.hour) + _HALF_TRUSTED_TRIPS))
        deviations = [_CLASS_SPREAD] + [_SQUARE_SPREAD] * len(self.squares)
        self._spreads = [trust * each for each in deviations[: len(groups)]]
        self._hour = trips.hour
        self._basis = trust * _hour_basis() if wanted.hours else np.empty((len(DAYS) * HOURS, 0))
        self._measured = np.log(trips.measured_s)
        self.median_s = float(np.median(trips.measured_s))
        self._cuts = np.cumsum([2, self._basis.shape[1], *sizes])
        self.size = int(self._cuts[-1])
        least, most = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        least[:2] = 0, math.log(LEAST_FACTOR)
        most[:2] = wanted.start * min(1, MOST_START_S / self.median_s), math.log(MOST_FACTOR)
        self.bounds = Bounds(least, most)

    def terms(self, unknowns: F64) -> tuple[float, F64, list[F64]]:
        """Return the overall term, the hours', and those of the classes and the squares."""
        (_, overall), hours, *others = np.split(unknowns, self._cuts[:-1])
        scaled = [spread * each for spread, each in zip(self._spreads, others, strict=True)]
        # No `@` here or in `loss`: on a busy machine, BLAS's threads cost ten times the product.
        return float(overall), (self._basis * hours).sum(axis=1), scaled

    def errors(self, unknowns: F64) -> tuple[F64, F64, F64]:
        """Return each trip's logarithmic error and estimate, and each entry's time."""
        overall, hours, others = self.terms(unknowns)
        local = sum(terms[group] for terms, group in zip(others, self._groups, strict=True))
        entry_s = self._own_s * np.exp(local + (overall + hours[self._hour])[self._trip])
        trip_s = unknowns[0] * self.median_s + np.bincount(self._trip, entry_s)
        return np.log(trip_s) - self._measured, trip_s, np.asarray(entry_s)

    def loss(self, unknowns: F64, noise: float) -> tuple[float, F64]:
        """Return the negative log posterior under Laplace noise, and its gradient."""
        errors, trip_s, entry_s = self.errors(unknowns)
        sizes = np.hypot(errors, _ROUNDING * noise)
        slopes_per_s = errors / sizes / noise / trip_s
        entry_slopes = slopes_per_s[self._trip] * entry_s
        slopes = np.bincount(self._trip, entry_slopes)
        parts = [
            np.array([slopes_per_s.sum() * self.median_s, slopes.sum()]),
            (np.bincount(self._hour, slopes, len(self._basis)) * self._basis.T).sum(axis=1),
        ]
        counts = np.diff(self._cuts)[1:]
        for spread, group, count in zip(self._spreads, self._groups, counts, strict=True):
            parts.append(spread * np.bincount(group, entry_slopes, count))
        gradient = np.concatenate(parts)
        gradient[2:] += unknowns[2:]
        return sizes.sum() / noise + np.square(unknowns[2:]).sum() / 2, gradient


def _solve(problem: _Problem) -> F64:
    unknowns = np.zeros(problem.size)
    unknowns[1] = -np.median(problem.errors(unknowns)[0])
    # The second round estimates the noise again, from the errors that the first one left.
    for _ in range(2):
        noise = max(float(np.abs(problem.errors(unknowns)[0]).mean()), _LEAST_NOISE)
        unknowns = minimize(
            problem.loss,
            unknowns,
            args=(noise,),
            jac=True,
            method="L-BFGS-B",
            bounds=problem.bounds,
            options={"maxiter": 300, "ftol": 1e-7},
        ).x
    return unknowns


def _factors(terms: F64) -> F64:
    return np.asarray(np.clip(np.exp(terms), LEAST_FACTOR, MOST_FACTOR))


def fit_model(streets: Streets, trips: RoutedTrips, wanted: Terms) -> SpeedModel:
    problem = _Problem(streets, trips, wanted)
    unknowns = _solve(problem)
    overall, hours, others = problem.terms(unknowns)
    classes, *squares = others or [np.zeros(len(ROAD_CLASSES))]
    areas = [
        np.column_stack([each.boxes, _factors(terms)])[np.abs(terms) >= _SLIGHT]
        for each, terms in zip(problem.squares, squares, strict=True)
    ]
    usual = math.log(np.exp(hours).mean())  # Moved to the overall factor: hours average 1.
    return SpeedModel(
        float(_factors(np.array(overall + usual))),
        _factors(classes),
        _factors(hours - usual).reshape(len(DAYS), HOURS),
        np.concatenate([np.empty((0, 5)), *areas[::-1]]),
        start_s=float(unknowns[0]) * problem.median_s,
    )
