"""Which facilities are open at a moment."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache

import numpy as np

from oracle.kernels.arrays import I32
from oracle.store.catalogue import Catalogue
from oracle.store.schedules import HOURS_KEYS, Hours, Schedule, schedule_of

_SHUT, _OPEN, _UNKNOWN = range(3)
_STATE_OF = {False: _SHUT, True: _OPEN, None: _UNKNOWN}
_MINUTES_KEPT = 64


@dataclass(frozen=True, eq=False)
class Openness:
    """Facilities by their state, each array ascending. It is shared, and hashes by identity."""

    open: I32
    shut: I32
    unknown: I32
    not_known_open: I32  # The shut and the unknown together.

    def is_open(self, facility: int) -> bool | None:
        if _holds(self.open, facility):
            return True
        return False if _holds(self.shut, facility) else None


def _holds(ascending: I32, facility: int) -> bool:
    place = ascending.searchsorted(np.int32(facility))
    return bool(place < len(ascending) and ascending[place] == facility)


class Timetable:
    """The hours of some facilities. Making one reads their tags, so keep it."""

    def __init__(self, catalogue: Catalogue, facilities: I32 | Sequence[int]) -> None:
        self._facilities = np.unique(np.asarray(facilities, np.int32))
        indexes = self._facilities.tolist()
        numbers: dict[Schedule, int] = {}
        # Per facility, its place in `_hours`; or -1, the place of the state for no hours at all.
        self._schedule = np.full(len(indexes), -1, np.int32)
        for place, text in enumerate(catalogue.tag_values(indexes, HOURS_KEYS)):
            if text:
                facility = catalogue.facility(indexes[place])
                schedule = schedule_of(text, lat=facility.lat, lon=facility.lon)
                self._schedule[place] = numbers.setdefault(schedule, len(numbers))
        self._hours = [Hours(schedule) for schedule in numbers]
        self._by_minute = lru_cache(_MINUTES_KEPT)(self._at_minute)
        self._by_states = lru_cache(_MINUTES_KEPT)(self._sorted_out)

    def at(self, moment: datetime) -> Openness:
        """Judge a moment that has a zone. Moments with the same outcome share one object."""
        return self._by_minute(int(moment.timestamp() // 60))

    def _at_minute(self, minute: int) -> Openness:
        moment = datetime.fromtimestamp(0, UTC) + timedelta(minutes=minute)
        states = [_STATE_OF[hours.is_open(moment)] for hours in self._hours]
        return self._by_states(bytes([*states, _UNKNOWN]))

    def _sorted_out(self, states: bytes) -> Openness:
        state = np.frombuffer(states, np.uint8)[self._schedule]
        masks = state == _OPEN, state == _SHUT, state == _UNKNOWN, state != _OPEN
        return Openness(*(self._facilities[mask] for mask in masks))
