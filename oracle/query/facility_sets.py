"""What a question is looking for: labels, one facility, a point, or facilities of its own."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from oracle._errors import UnknownFacilityError
from oracle._method import Targets
from oracle._values import Facility
from oracle.graph.locate import Places
from oracle.graph.model import AccessLegs, Terminals
from oracle.graph.network import Network
from oracle.graph.places import Sites, access_legs_of, make_sites, select, terminals_of
from oracle.graph.search import PLAIN
from oracle.kernels.arrays import I32, I64, U8
from oracle.kernels.handles import Handle
from oracle.query.checks import shown
from oracle.query.targets.hours import OPEN
from oracle.query.targets.labels import KnownLabels
from oracle.store.layout import Stored

A_POINT = Facility("", None, 0.0, 0.0)
_NOBODY = np.empty(0, np.int32)
_NO_STATES = np.empty(0, np.uint8)
_NO_DELAY = np.zeros(1, np.int32)
_FIRST_LABEL = np.zeros(1, np.int32)


class Approaches(NamedTuple):
    """How some facilities are reached from the graph."""

    facilities: I32
    places: Places  # theirs, in the same order
    access: AccessLegs
    terminals: Terminals


def approaches_of(network: Network, sites: Sites, direction: int, facilities: I32) -> Approaches:
    places = select(sites, facilities)
    access = access_legs_of(network, places, direction == 1)
    return Approaches(
        facilities, places, access, terminals_of(access.seeds, facilities, sites.delay)
    )


@dataclass(eq=False)
class FacilitySet:
    """The facilities of `sites` that have any of `labels`, in one direction."""

    stored: Stored
    direction: int  # 0 for `to`, 1 for `from`
    name: str | None
    sites: Sites
    labels: I32
    describe: Callable[[int], Facility]
    is_stored: bool = False  # The facilities are the file's own.
    is_labelled: bool = False  # `labels` are the file's own, which the oracle knows.
    only_leg: I32 | None = None  # per facility, the leg of its heading or NO_LEG; if any has one
    note: str | None = None  # for every answer
    is_lasting: bool = False  # It is kept for many questions.
    # For those that are open at some time: the set that they are chosen from, and the state then
    # of each of its members.
    at_any_time: "FacilitySet | None" = None
    state: U8 = field(default_factory=lambda: _NO_STATES)
    shut: I32 | None = None  # If `handle` is that of a wider set: its members that this one lacks.

    @cached_property
    def handle(self) -> Handle[tuple[Sites, I32]]:
        return Handle((self.sites, self.labels))

    @cached_property
    def members(self) -> I32:
        first, member = self.sites.first_member, self.sites.member
        sets = [member[first[label] : first[label + 1]] for label in self.labels]
        return sets[0] if len(sets) == 1 else np.unique(np.concatenate([_NOBODY, *sets]))

    @cached_property
    def approaches(self) -> Approaches:
        return approaches_of(self.stored.network, self.sites, self.direction, self.members)

    @cached_property
    def terminal_legs(self) -> tuple[I64, I32]:
        """Per terminal of `approaches`: its entry among the access legs, and its row of ByArc."""
        access = self.approaches.access
        entry = access.seeds.vertex.argsort(kind="stable")
        return entry, np.column_stack([access.leg[entry], np.full_like(access.leg, PLAIN)])

    @cached_property
    def targets(self) -> Targets:
        """The oracle's view of the set, which knows no headings."""
        index = self.stored.indexes[self.direction]
        if self.is_labelled:
            return index.labelled(self.labels.tolist())
        return index.placed(self.approaches.terminals, lasting=self.is_lasting)

    def is_open(self, facility: int) -> bool | None:
        if self.at_any_time is None:
            return None
        place = bisect_left(self.at_any_time.members.data, facility)
        return True if self.state.item(place) == OPEN else None

    def with_members(self, members: I32) -> "FacilitySet":
        """Return a set of some of the file's facilities, under this one's name, to be kept."""
        first = np.array([0, len(members)], np.int32)
        first.flags.writeable = members.flags.writeable = False
        sites = self.sites._replace(first_member=first, member=members)
        fields = self.stored, self.direction, self.name, sites, _FIRST_LABEL, self.describe
        part = FacilitySet(*fields, is_stored=True, is_lasting=True)
        part.members = members
        return part


def left_out(excluded: I32, shut: I32) -> I32:
    return np.union1d(excluded, shut) if len(excluded) else shut


def find_facility(stored: Stored, facility_id: str) -> int:
    index = stored.catalogue.find(facility_id) if isinstance(facility_id, str) else None
    if index is None:
        raise UnknownFacilityError(
            f"no facility has the id {shown(facility_id)}; ids look like node/1 or way/2, "
            "or come from your own list"
        )
    return index


def set_of_labels(
    stored: Stored, known: KnownLabels, labels: tuple[str, ...], direction: int
) -> FacilitySet:
    found = [known.find(label) for label in labels]
    name = ",".join(dict.fromkeys(label.name for label in found))
    sets = sorted({number for label in found for number in label.sets})
    sites, describe = stored.sites[direction], stored.catalogue.facility
    chosen = np.array(sets, np.int32)
    wanted = FacilitySet(stored, direction, name, sites, chosen, describe, True, True)
    if mended := [label.members for label in found if label.members is not None]:
        return wanted.with_members(np.unique(np.concatenate([*mended, wanted.members])))
    return wanted


def set_of_places(
    stored: Stored, places: Places, delay: I32, direction: int, describe: Callable[[int], Facility]
) -> FacilitySet:
    sites = make_sites(places, delay, [np.arange(len(delay), dtype=np.int32)])
    return FacilitySet(stored, direction, None, sites, _FIRST_LABEL, describe)


def set_of_point(stored: Stored, place: Places, direction: int) -> FacilitySet:
    return set_of_places(stored, place, _NO_DELAY, direction, lambda _: A_POINT)


def set_of_facility(stored: Stored, facility_id: str, direction: int) -> FacilitySet:
    index = find_facility(stored, facility_id)
    sites, chosen = stored.sites[direction], np.array([index])
    facility = stored.catalogue.facility(index)
    places, delay = select(sites, chosen), sites.delay[chosen]
    return replace(
        set_of_places(stored, places, delay, direction, lambda _: facility), is_stored=True
    )
