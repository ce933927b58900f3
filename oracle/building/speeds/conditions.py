"""Judges the map's timed rules for one moment."""

from datetime import datetime, tzinfo
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from oracle._errors import BuildError
from oracle._times import map_zone, read_time
from oracle.graph.geo import E7
from oracle.graph.streets import Streets
from oracle.kernels.arrays import I32, I64, Bools


@lru_cache(maxsize=4096)
def _hours(condition: str, zone: tzinfo, lat: float, lon: float) -> Any:
    from opening_hours import OpeningHours

    # Holidays and sunsets need the place, and finding its country takes a while.
    needs_place = any(word in condition.lower() for word in ("ph", "sh", "sun", "dawn", "dusk"))
    named = zone if isinstance(zone, ZoneInfo) else ZoneInfo("UTC")
    return OpeningHours(condition, timezone=named, coords=(lat, lon) if needs_place else None)


def moment_of(at: object, zone: tzinfo) -> datetime:
    try:
        return read_time(at, zone)
    except ValueError as error:
        raise BuildError(f"at {error}") from None


class MapClock:
    """A map's local time. Its holidays and sunsets are those of its median node."""

    def __init__(self, streets: Streets, conditions: tuple[str, ...]) -> None:
        sample = np.arange(0, len(streets.node_id), len(streets.node_id) // 1000 + 1)
        node = sample[np.argsort(streets.lon_e7[sample])[len(sample) // 2]]
        self._lat, self._lon = int(streets.lat_e7[node]) / E7, int(streets.lon_e7[node]) / E7
        self._conditions = conditions
        self.zone = map_zone(streets.lat_e7, streets.lon_e7)

    def holding(self, at: datetime) -> Bools:
        """Return for each condition whether it holds."""
        parsed = (_hours(each, self.zone, self._lat, self._lon) for each in self._conditions)
        return np.array([hours.is_open(at) for hours in parsed], np.bool_)


def deciding_rows(subject: I32, condition: I32, holds: Bools) -> I64:
    """Return, of the rows for each leg or rule, the last whose condition holds."""
    rows = np.flatnonzero(holds[condition])[::-1]
    return rows[np.unique(subject[rows], return_index=True)[1]]
