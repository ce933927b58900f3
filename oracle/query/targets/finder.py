"""Finds a file's facilities by label, id, tags and opening hours, and caches the sets.

A week has few distinct half hours, so only their sets get an index. A minute at which some of those
facilities are shut uses its half hour's index, and leaves them out as `exclude` would.
"""

from dataclasses import replace
from datetime import datetime, tzinfo
from functools import lru_cache, partial

import numpy as np

from oracle import _limits as limits
from oracle import _stopping
from oracle._caching import cached_property
from oracle._errors import InvalidRequestError, UnknownFacilityError
from oracle._times import map_zone, read_time
from oracle.query import checks
from oracle.query.engine import Engine
from oracle.query.options import Texts
from oracle.query.targets.doors import at_door, at_emergency_doors
from oracle.query.targets.filters import meeting
from oracle.query.targets.hours import OPEN, UNKNOWN, Timetable
from oracle.query.targets.labels import KnownLabels, mended_labels
from oracle.query.targets.sets import FacilitySet, Hours, Targets, all_of
from oracle.store.catalogue import Catalogue, read_records
from oracle.store.columns import Columns

_SETS_KEPT = 1024
_TIMETABLES_KEPT = 64
_MINUTES_KEPT = 16
_FACILITIES_KEPT = 400_000  # In all the sets of filters and half hours together.
_SET_AS_FACILITIES = 100  # What an empty set counts for.


def _stored_set(engine: Engine, direction: int, sets: list[int], name: str | None) -> FacilitySet:
    sites, describe = engine.stored.sites[direction], engine.stored.catalogue.facility
    labels = np.array(sets, np.int32)
    return FacilitySet(
        engine, direction, sites, describe, labels, name, is_stored=True, is_labelled=True
    )


def _labelled(
    engine: Engine, known: KnownLabels, label: str | tuple[str, ...], direction: int
) -> Targets:
    found = [known.find(each) for each in ([label] if isinstance(label, str) else label)]
    if not found:
        raise InvalidRequestError("give at least one label, or where")
    name = ",".join(dict.fromkeys(each.name for each in found))
    sets = sorted({number for each in found for number in each.sets})
    facilities = _stored_set(engine, direction, sets, name)
    if mended := [each.members for each in found if each.members is not None]:
        facilities = facilities.with_members(
            np.unique(np.concatenate([*mended, facilities.members]))
        )
    return all_of(at_emergency_doors(facilities, found))


def _alone(engine: Engine, facility: int, direction: int) -> Targets:
    nobody = _stored_set(engine, direction, [], None)
    return all_of(nobody.with_members(np.array([facility], np.int32)))


def _timetable(catalogue: Catalogue, facilities: FacilitySet) -> Timetable:
    return Timetable(catalogue, facilities.members)


def _minute(half_hour: Targets, timetable: Timetable, states: bytes, least_state: int) -> Targets:
    assert half_hour.hours is not None
    (members, wider), state = half_hour.hours, timetable.by_facility(states)
    shut = members.compress((wider >= least_state) & (state < least_state))
    return replace(half_hour, shut=shut, hours=Hours(members, state))


class Finder:
    def __init__(self, engine: Engine) -> None:
        self._engine, stored = engine, engine.stored
        self.labels = KnownLabels(
            stored.catalogue.label_sets, stored.sites[0], mended_labels(stored)
        )
        self.columns = Columns(read_records(stored.arrays))
        self._labelled = lru_cache(_SETS_KEPT)(partial(_labelled, engine, self.labels))
        self._alone = lru_cache(_SETS_KEPT)(partial(_alone, engine))
        self._timetable = lru_cache(_TIMETABLES_KEPT)(partial(_timetable, stored.catalogue))
        self._minute = lru_cache(_MINUTES_KEPT)(_minute)
        self._narrowed: dict[object, Targets] = {}
        self._kept_count = 0

    def labelled(self, label: Texts, direction: int = 0) -> Targets:
        key = label if isinstance(label, str) else checks.texts("label", label, limits.MAX_LABELS)
        return self._labelled(key, direction)

    def index_of(self, facility_id: str) -> int:
        catalogue = self._engine.stored.catalogue
        index = catalogue.find(facility_id) if isinstance(facility_id, str) else None
        if index is None:
            raise UnknownFacilityError(
                f"no facility has the id {checks.shown(facility_id)}; ids look like node/1 or "
                "way/2, or come from your own list"
            )
        return index

    def facility(self, facility_id: str, direction: int) -> Targets:
        door = at_door(_stored_set(self._engine, direction, [], None), facility_id)
        return all_of(door) if door else self._alone(self.index_of(facility_id), direction)

    @cached_property
    def _zone(self) -> tzinfo:
        streets = self._engine.network.streets
        return map_zone(streets.lat_e7, streets.lon_e7)

    def moment(self, name: str, time: object) -> datetime:
        """Read the value of the option `name` as a moment in the map's time zone."""
        try:
            return read_time(time, self._zone)
        except ValueError as error:
            raise InvalidRequestError(f"{name} {error}, not {checks.shown(time)}") from None

    def narrowed(self, targets: Targets | None, terms: tuple[str, ...], direction: int) -> Targets:
        """Keep the targets that meet the terms of `where`. Without any, take all that do."""
        return self._narrowed.get(key := (targets, terms, direction)) or self._filter(key, *key)

    def _filter(
        self, key: object, targets: Targets | None, terms: tuple[str, ...], direction: int
    ) -> Targets:
        _stopping.check()
        stored = self._engine.stored
        pool = targets.offered if targets else _stored_set(self._engine, direction, [], None)
        members = pool.members if targets else np.arange(stored.catalogue.count, dtype=np.int32)
        is_kept, note = meeting(
            self.columns, lambda label: self.labelled(label).everyone.members, members, terms
        )
        offered = pool.with_members(members.compress(is_kept))
        found = Targets(targets.everyone if targets else offered, offered, note=note)
        assert found.handle  # The index is made now, by a thread that is expected to be slow.
        return self._keep(key, found)

    def open_at(self, targets: Targets, time: object, keep_unknown: bool) -> Targets:
        moment, facilities = self.moment("open_at", time), targets.offered
        timetable, least_state = self._timetable(facilities), UNKNOWN if keep_unknown else OPEN
        now, in_half_hour = timetable.at(moment)
        if not (half_hour := self._narrowed.get(key := (targets, in_half_hour, least_state))):
            state = timetable.by_facility(in_half_hour)
            offered = facilities.with_members(facilities.members.compress(state >= least_state))
            hours = Hours(facilities.members, state)
            half_hour = self._keep(key, replace(targets, offered=offered, hours=hours))
        if now == in_half_hour:
            return half_hour
        return self._minute(half_hour, timetable, now, least_state)

    def _keep(self, key: object, targets: Targets) -> Targets:
        if self._kept_count >= _FACILITIES_KEPT:
            self._narrowed, self._kept_count = {}, 0
            self._timetable.cache_clear()  # It would hold on to the filtered sets.
        self._narrowed[key] = targets
        everyone, offered = targets.everyone.members, targets.offered.members
        self._kept_count += len(offered) + len(everyone) // 100 + _SET_AS_FACILITIES
        return targets
