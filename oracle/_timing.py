"""Turns the oracle's travel time into a trip's time: the start-up time, the hour and the spread.

    time = spread[percentile](start_s + hour factor x travel time)

The time never falls as the travel time rises. So a ranking by travel time stays right, and a limit
on the time can be turned back into a limit on the travel time. A trip of no length takes no time.
"""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import pairwise
from statistics import NormalDist
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from oracle._errors import InvalidRequestError

LEAST_PERCENTILE, MOST_PERCENTILE = 1, 99
_MOST_SPREAD = 100  # No extrapolated factor is above this, or below its inverse.
_LEAST_SLOPE = 0.001  # A time rises at least this fast, so that rounding errors cannot lower it.
_MOST_TRAVEL_MS = 2**53  # A float holds every whole number up to this.
_MOST_CACHED_CLOCKS = 4096


def _deviations(percentile: float) -> float:
    """Return how many standard deviations a normal distribution's percentile is above its mean."""
    return NormalDist().inv_cdf(percentile / 100)


@dataclass(frozen=True)
class Spread:
    """Factors on a predicted time, which give the times that a percentage of trips will beat.

    Between two of `predicted_s`, the time is interpolated. Beyond them, the nearest factor holds.
    """

    predicted_s: tuple[float, ...]  # rising
    percentiles: tuple[float, ...]  # rising; 50, and at least one other
    factors: tuple[tuple[float, ...], ...]  # for each percentile, one for each of `predicted_s`

    def times_s(self, percentile: float) -> list[float]:
        """Return any percentile's time at each of `predicted_s`, in rising order.

        Times are taken to be log-normal between two given percentiles, and from the median
        outwards beyond them. A side of the median that has none mirrors the other side.
        """
        given, wanted = [_deviations(each) for each in self.percentiles], _deviations(percentile)
        logs = np.log(self.factors)
        if given[0] <= wanted <= given[-1]:
            found = np.array([np.interp(wanted, given, column) for column in logs.T])
        else:
            outer = -1 if (wanted > 0 and given[-1] > 0) or given[0] == 0 else 0
            median = logs[self.percentiles.index(50)]
            found = median + (logs[outer] - median) * wanted / given[outer]
        most = np.log(_MOST_SPREAD)
        times_s: list[float] = (np.exp(found.clip(-most, most)) * self.predicted_s).tolist()
        for index, (shorter_s, longer_s) in enumerate(pairwise(self.predicted_s)):
            least_s = times_s[index] + _LEAST_SLOPE * (longer_s - shorter_s)
            times_s[index + 1] = max(times_s[index + 1], least_s)
        return times_s


class Clock:
    """A trip's time as a piecewise linear function of its travel time, in whole milliseconds."""

    __slots__ = ("_arrays", "_end_times_ms", "_ends_ms", "_lines")

    def __init__(
        self,
        start_s: float,
        hour_factor: float,
        predicted_s: Sequence[float] = (1,),
        times_s: Sequence[float] = (1,),
    ) -> None:
        """`times_s` are one percentile's times at `predicted_s`. The defaults mean no spread."""
        # Each line is an intercept and a slope. It holds for travel times up to and including
        # its entry of `_ends_ms`, and the last line has no end. The first is for no travel.
        self._lines, self._ends_ms = [(0.0, 1.0)], [0.0]
        points = [(0.0, 0.0), *zip(predicted_s, times_s, strict=True)]
        points.append((2 * predicted_s[-1], 2 * times_s[-1]))
        for index, ((from_s, from_time_s), (to_s, to_time_s)) in enumerate(pairwise(points)):
            if index < len(predicted_s):
                if to_s <= start_s:
                    continue
                self._ends_ms.append(1000 * (to_s - start_s) / hour_factor)
            slope = (to_time_s - from_time_s) / (to_s - from_s)
            intercept_ms = 1000 * (from_time_s + slope * (start_s - from_s))
            self._lines.append((intercept_ms + 0.5, slope * hour_factor))  # The half rounds.
        self._arrays = np.array(self._ends_ms), *np.array(self._lines).T.copy()
        self._end_times_ms = [self.time_ms(int(end_ms)) for end_ms in self._ends_ms]

    def time_ms(self, travel_ms: int) -> int:
        intercept_ms, slope = self._lines[bisect_left(self._ends_ms, travel_ms)]
        return int(intercept_ms + slope * travel_ms)

    def times_ms(self, travel_ms: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return `time_ms` of each element. Infinity stays infinity."""
        ends_ms, intercepts_ms, slopes = self._arrays
        line = ends_ms.searchsorted(travel_ms)
        return np.asarray(np.floor(intercepts_ms[line] + slopes[line] * travel_ms))

    def most_travel_ms(self, limit_ms: int) -> int:
        """Return the greatest travel time whose time is within the limit, or -1 if none is."""
        if limit_ms < 0:
            return -1
        if limit_ms >= self.time_ms(_MOST_TRAVEL_MS):
            return _MOST_TRAVEL_MS
        line = bisect_left(self._end_times_ms, limit_ms + 1)
        intercept_ms, slope = self._lines[line]
        travel_ms = int(max((limit_ms + 1 - intercept_ms) / slope, self._ends_ms[line - 1]))
        # The division can be a step or two out.
        while self.time_ms(travel_ms + 1) <= limit_ms:
            travel_ms += 1
        while self.time_ms(travel_ms) > limit_ms:
            travel_ms -= 1
        return travel_ms


@dataclass(frozen=True)
class TripTimes:
    """The parts of a speed model that a question applies, as a file's `meta["times"]` has them."""

    start_s: float = 0.0
    hour_factors: tuple[tuple[float, ...], ...] = ((1.0,) * 24,) * 7  # from Monday and midnight
    weighed_hour_factor: float = 1.0  # The file's travel times include this one already.
    spread: Spread | None = None
    _clocks: dict[tuple[float, float | None], Clock] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    @classmethod
    def from_meta(cls, times: Mapping[str, Any] | None) -> Self:
        """Read what `to_meta` wrote. None gives the times that change no travel time."""
        if times is None:
            return cls()
        if spread := times["spread"]:
            factors = tuple(map(tuple, spread["factors"]))
            spread = Spread(tuple(spread["predicted_s"]), tuple(spread["percentiles"]), factors)
        hour_factors = tuple(map(tuple, times["hour_factors"]))
        return cls(times["start_s"], hour_factors, times["weighed_hour_factor"], spread)

    def to_meta(self) -> dict[str, Any]:
        spread = self.spread and {
            "predicted_s": list(self.spread.predicted_s),
            "percentiles": list(self.spread.percentiles),
            "factors": list(map(list, self.spread.factors)),
        }
        return {
            "start_s": self.start_s,
            "hour_factors": list(map(list, self.hour_factors)),
            "weighed_hour_factor": self.weighed_hour_factor,
            "spread": spread,
        }

    def clock(self, at: datetime | None, percentile: float | None) -> Clock | None:
        """Return the clock for a trip that starts at a local time, or None if it changes nothing.

        Without `at`, the hour is the one that the file was weighed with. Without `percentile`,
        the time is the typical one.
        """
        factor = 1.0
        if at is not None:
            factor = self.hour_factors[at.weekday()][at.hour] / self.weighed_hour_factor
        # The mean of a week of equal factors can differ from them by a rounding error.
        if percentile is None and not self.start_s and abs(factor - 1) < 1e-12:
            return None
        clock = self._clocks.get((factor, percentile))
        if clock is None:
            if len(self._clocks) >= _MOST_CACHED_CLOCKS:
                self._clocks.clear()
            clock = self._clocks[factor, percentile] = self._new_clock(factor, percentile)
        return clock

    def _new_clock(self, factor: float, percentile: float | None) -> Clock:
        if percentile is None:
            return Clock(self.start_s, factor)
        if not LEAST_PERCENTILE <= percentile <= MOST_PERCENTILE:
            raise InvalidRequestError(
                f"percentile must be from {LEAST_PERCENTILE} to {MOST_PERCENTILE}, such as 90"
            )
        if self.spread is None:
            raise InvalidRequestError(
                "percentile needs a speed model with a spread, and this file has none; learn one "
                "from past trips with `nearest calibrate`, or write one such as `spread.90 = 1.5`, "
                "and apply it with `nearest update --model`"
            )
        return Clock(self.start_s, factor, self.spread.predicted_s, self.spread.times_s(percentile))
