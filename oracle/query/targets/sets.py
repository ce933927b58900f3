"""A set of facilities with its index, and the part of it that one question allows."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from oracle._caching import cached_property
from oracle._method import TargetIndex
from oracle._values import Facility, Skipped
from oracle.graph.closures import is_among
from oracle.graph.locate import FACING, Places
from oracle.graph.model import NO_LEG
from oracle.graph.places import Sites, make_sites
from oracle.graph.rank import Indexed, Ranking
from oracle.kernels.arrays import F64, I32, U8, read_only
from oracle.kernels.handles import Handle
from oracle.query.engine import NOTHING, Approaches, Engine, approaches_of
from oracle.query.targets.hours import OPEN

A_POINT = Facility("", None, 0.0, 0.0)  # What a trip to a point has in place of a facility.
_NO_DELAY = np.zeros(1, np.int32)
_ONLY_LABEL = np.zeros(1, np.int32)


@dataclass(frozen=True, eq=False)
class FacilitySet:
    """The facilities of `sites` that have any of `labels`, in one direction.

    What is derived from them takes as long as many look-ups to make, so a set is worth keeping.
    """

    engine: Engine
    direction: int
    sites: Sites
    describe: Callable[[int], Facility]
    labels: I32 = field(default_factory=lambda: _ONLY_LABEL)
    name: str | None = None  # The labels, as a reply gives them.
    is_stored: bool = False  # The facilities are the file's own.
    is_labelled: bool = False  # `labels` are the file's own too, so the file has their index.
    facing: I32 | None = None  # per facility, the leg of its heading or NO_LEG; if any has one
    source_count: int | None = None  # as in `Index.placed`, for a set that serves one question

    @cached_property
    def members(self) -> I32:
        first, member = self.sites.first_member, self.sites.member
        sets = [member[first[label] : first[label + 1]] for label in self.labels]
        return sets[0] if len(sets) == 1 else np.unique(np.concatenate([NOTHING, *sets]))

    @cached_property
    def delays(self) -> I32:
        """The distinct delays of the members, ascending."""
        return np.unique(self.sites.delay[self.members])

    @cached_property
    def has_delays(self) -> bool:
        return bool(self.delays.any())

    @cached_property
    def approaches(self) -> Approaches:
        return approaches_of(self.engine.handle, self.sites, self.direction, self.members)

    def approaches_to(self, facility: int) -> Approaches:
        if self.sites.edge is self.engine.stored.sites[self.direction].edge:  # Not moved to doors.
            return self.engine.approaches_to(self.direction, facility)
        if len(self.members) == 1:
            return self.approaches
        chosen = np.array([facility], np.int32)
        return approaches_of(self.engine.handle, self.sites, self.direction, chosen)

    @cached_property
    def index(self) -> TargetIndex:
        """The oracle's view of the set, which knows no headings."""
        index = self.engine.stored.indexes[self.direction]
        if self.is_labelled:
            return index.labelled(self.labels.tolist())
        return index.placed(self.approaches.terminals, self.source_count)

    @cached_property
    def guide(self) -> TargetIndex:
        """An index that can guide a search."""
        if self.source_count is None:
            return self.index
        return self.engine.stored.indexes[self.direction].placed(self.approaches.terminals)

    @cached_property
    def sites_handle(self) -> Handle[Sites]:
        return Handle(self.sites)

    @cached_property
    def handle(self) -> Handle[Indexed]:
        return Handle(Indexed(self.sites_handle, self.labels, self.index))

    def with_members(self, members: I32) -> "FacilitySet":
        """Return a set of some of the file's facilities, under this one's name."""
        first = read_only(np.array([0, len(members)], np.int32))
        sites = self.sites._replace(first_member=first, member=read_only(members))
        return replace(self, sites=sites, labels=_ONLY_LABEL, is_labelled=False)


class Hours(NamedTuple):
    facilities: I32  # ascending
    state: U8  # per facility, whether it is open at the time asked about


@dataclass(frozen=True, eq=False)
class Targets:
    """What a question may answer with: the members of `offered` that are not left out."""

    everyone: FacilitySet
    offered: (
        FacilitySet  # `everyone`, or the part of it that meets `where` and is open in a half hour
    )
    excluded: I32 = field(default_factory=lambda: NOTHING)  # ascending; or skipped as unusable
    shut: I32 = field(default_factory=lambda: NOTHING)  # ascending; offered, but shut that minute
    hours: Hours | None = None  # With `open_at`.
    note: str | None = None  # for every answer
    skipped: tuple[Skipped, ...] = ()
    snap_m: F64 | None = None  # For a fleet: how far each vehicle is from its road.

    @cached_property
    def left_out(self) -> I32:
        if len(self.excluded) and len(self.shut):
            return np.union1d(self.excluded, self.shut)
        return self.shut if len(self.shut) else self.excluded

    @property
    def members(self) -> I32:
        return np.setdiff1d(self.offered.members, self.left_out, assume_unique=True)

    @property
    def count(self) -> int:
        members = self.offered.members
        return len(members) - int(is_among(self.left_out, members).sum())

    @cached_property
    def handle(self) -> Handle[Ranking]:
        everyone, offered, left_out = self.everyone, self.offered, self.left_out
        is_narrowed = offered is not everyone or len(left_out) > 0
        roads = everyone.engine.handle, everyone.direction == 0
        return Handle(Ranking(*roads, offered.handle, left_out, everyone.handle, is_narrowed))

    def excluding(self, excluded: I32) -> "Targets":
        return Targets(self.everyone, self.offered, excluded, self.shut, self.hours, self.note)

    def only(self, members: I32) -> "Targets":
        """Leave out all but some members, as if the others were shut."""
        return replace(self, shut=np.setdiff1d(self.offered.members, members).astype(np.int32))

    def is_open(self, facility: int) -> bool | None:
        """Return True, or None if the facility's hours are unknown or were not asked about."""
        if self.hours is None:
            return None
        place = bisect_left(self.hours.facilities.data, facility)
        return True if self.hours.state.item(place) == OPEN else None


def all_of(facilities: FacilitySet) -> Targets:
    return Targets(facilities, facilities)


def set_of_places(
    engine: Engine,
    direction: int,
    places: Places,
    where: F64,
    delay: I32 = _NO_DELAY,
    describe: Callable[[int], Facility] = lambda _: A_POINT,
    source_count: int | None = None,
) -> FacilitySet:
    """Make a set of places that came with a question: by default, one point to travel to."""
    sites = make_sites(places, delay, [np.arange(len(delay), dtype=np.int32)])
    legs = np.maximum(where[:, FACING], NO_LEG).astype(np.int32)
    facing = legs if legs.max(initial=NO_LEG) > NO_LEG else None
    return FacilitySet(engine, direction, sites, describe, facing=facing, source_count=source_count)
