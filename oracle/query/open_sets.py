"""The part of a label that is open at a time. It is kept, so a look-up in it is a plain one."""

from datetime import tzinfo
from functools import cached_property, lru_cache, partial

import numpy as np

from oracle._errors import InvalidRequestError
from oracle._times import map_zone, read_time
from oracle.query import checks
from oracle.query.facility_sets import FacilitySet
from oracle.query.hours import Openness, Timetable
from oracle.store.layout import Stored


def _timetable(stored: Stored, wanted: FacilitySet) -> Timetable:
    return Timetable(stored.catalogue, wanted.members)


def _open_part(wanted: FacilitySet, openness: Openness, keep_unknown: bool) -> FacilitySet:
    members = np.union1d(openness.open, openness.unknown) if keep_unknown else openness.open.copy()
    return wanted.open_part(members, frozenset(openness.unknown.tolist()))


class OpenSets:
    def __init__(self, stored: Stored) -> None:
        self._stored = stored
        self._timetable = lru_cache(maxsize=256)(partial(_timetable, stored))
        self._part = lru_cache(maxsize=64)(_open_part)

    @cached_property
    def _zone(self) -> tzinfo:
        streets = self._stored.network.streets
        return map_zone(streets.lat_e7, streets.lon_e7)

    def part_of(self, wanted: FacilitySet, open_at: object, keep_unknown: bool) -> FacilitySet:
        try:
            moment = read_time(open_at, self._zone)
        except ValueError as error:
            raise InvalidRequestError(f"open_at {error}, not {checks.shown(open_at)}") from None
        return self._part(wanted, self._timetable(wanted).at(moment), keep_unknown)
