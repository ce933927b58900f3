"""The part of a label that is open at a time.

Preparing a set for the oracle takes as long as some tens of look-ups, so sets are kept. Only those
of whole half hours are prepared, of which a week has few. A minute at which some of those
facilities are shut uses its half hour's set, and leaves them out as `exclude` would.
"""

from datetime import tzinfo
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

from oracle._errors import InvalidRequestError
from oracle._method import Targets
from oracle._times import map_zone, read_time
from oracle.graph.model import Path, Seeds, Terminals
from oracle.graph.search import Search, Trail
from oracle.kernels.arrays import I32, I64
from oracle.query import checks
from oracle.query.facility_sets import FacilitySet, left_out
from oracle.query.targets.hours import OPEN, UNKNOWN, Timetable
from oracle.store.layout import Stored

_TIMETABLES_KEPT = 64
_MINUTES_KEPT = 16
_FACILITIES_KEPT = 400_000  # In all the sets of half hours together.
_SET_AS_FACILITIES = 50  # What an empty set counts for.


class _TargetsWithout(NamedTuple):
    wider: Targets
    shut: I32

    def rank(self, sources: Seeds, excluded: I32, best: I64) -> None:
        self.wider.rank(sources, left_out(excluded, self.shut), best)

    def search(self, search: Search, trail: Trail) -> int:
        return self.wider.search(search, trail)

    def trace(self, source: Seeds, terminals: Terminals, promised: int, trail: Trail) -> Path:
        return self.wider.trace(source, terminals, promised, trail)


def _timetable(stored: Stored, wanted: FacilitySet) -> Timetable:
    return Timetable(stored.catalogue, wanted.members)


def _part(
    wanted: FacilitySet,
    timetable: Timetable,
    states: bytes,
    least_state: int,
    wider: FacilitySet | None = None,
) -> FacilitySet:
    state = timetable.by_facility(states)
    is_in = state >= least_state
    part = wanted.with_members(wanted.members.compress(is_in))
    part.at_any_time, part.state = wanted, state
    if wider is not None:
        part.shut = wanted.members.compress((wider.state >= least_state) ^ is_in)
        part.handle, part.targets = wider.handle, _TargetsWithout(wider.targets, part.shut)
    return part


class OpenSets:
    def __init__(self, stored: Stored) -> None:
        self._stored = stored
        self._timetable = lru_cache(_TIMETABLES_KEPT)(partial(_timetable, stored))
        self._minute = lru_cache(_MINUTES_KEPT)(_part)
        self._half_hours: dict[tuple[FacilitySet, bytes, int], FacilitySet] = {}
        self._room = _FACILITIES_KEPT

    @cached_property
    def _zone(self) -> tzinfo:
        streets = self._stored.network.streets
        return map_zone(streets.lat_e7, streets.lon_e7)

    def part_of(self, wanted: FacilitySet, open_at: object, keep_unknown: bool) -> FacilitySet:
        try:
            moment = read_time(open_at, self._zone)
        except ValueError as error:
            raise InvalidRequestError(f"open_at {error}, not {checks.shown(open_at)}") from None
        timetable = self._timetable(wanted)
        now, in_half_hour = timetable.at(moment)
        least_state = UNKNOWN if keep_unknown else OPEN
        wider = self._half_hour(wanted, in_half_hour, least_state)
        if now == in_half_hour:
            return wider
        return self._minute(wanted, timetable, now, least_state, wider)

    def _half_hour(self, wanted: FacilitySet, states: bytes, least_state: int) -> FacilitySet:
        key = wanted, states, least_state
        if (part := self._half_hours.get(key)) is None:
            if self._room <= 0:
                self._half_hours, self._room = {}, _FACILITIES_KEPT
            part = self._half_hours[key] = _part(
                wanted, self._timetable(wanted), states, least_state
            )
            self._room -= len(part.members) + len(wanted.members) // 100 + _SET_AS_FACILITIES
        return part
