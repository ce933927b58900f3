"""From the oracle's costs to a reply's times, under the file's model and `at` and `percentile`.

    time = the facility's delay + clock(travel time)

The clock only rises with the travel time, so the bound and the ranking hold for it too. A delay is
not scaled, so among facilities whose delays differ the order of times is not that of costs.
"""

from datetime import datetime, timedelta

import numpy as np

from oracle._errors import InvalidRequestError
from oracle._timing import Clock, TripTimes
from oracle._values import SpeedsInfo
from oracle.kernels.arrays import F64, Ints
from oracle.kernels.keys import NO_COST
from oracle.store.layout import Stored

_FAR_FROM_MOMENT = timedelta(hours=1)


def clock_for(
    stored: Stored, times: TripTimes, at: datetime | None, percentile: float | None
) -> Clock | None:
    if (at is not None or percentile is not None) and "times" not in stored.meta:
        raise InvalidRequestError(
            "this oracle file is from an earlier release, and lacks the data for at and "
            "percentile; build it again with `nearest build`, and give it a --model"
        )
    return times.clock(at, percentile)


def note_on(at: datetime, speeds: SpeedsInfo) -> str | None:
    """Say what `at` does not change, where a reader might expect it to."""
    notes = [] if speeds.has_hours else ["the file's speeds have no hours, so at changes no time"]
    if speeds.feeds or speeds.at:
        moment = speeds.at or speeds.feed_modified_at or speeds.updated_at
        if abs(at - datetime.fromisoformat(moment)) > _FAR_FROM_MOMENT:
            notes.append(f"feeds and timed rules are still those of {moment}")
    return "; ".join(notes) or None


def times_ms(clock: Clock, costs: F64, delay: Ints | int) -> F64:
    """Return the time of each cost, which includes a delay. Infinity stays infinity."""
    return delay + clock.times_ms(np.maximum(costs - delay, 0))


def most_cost(clock: Clock, limit_ms: int, delay: int) -> int:
    """Return the greatest cost, with a delay included, whose time is within a limit."""
    if limit_ms >= NO_COST:
        return NO_COST
    return min(delay + clock.most_travel_ms(limit_ms - delay), NO_COST)
