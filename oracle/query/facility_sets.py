"""What a question is looking for: labels, one facility, a point, or facilities of its own."""

from collections.abc import Callable
from dataclasses import dataclass, replace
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
from oracle.kernels.arrays import I32, frozen
from oracle.kernels.handles import Handle, handle_of
from oracle.query.checks import shown
from oracle.query.labels import Labels
from oracle.store.layout import Stored

A_POINT = Facility("", None, 0.0, 0.0)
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
    # For those that are open at some time: the set that they are chosen from, and those of them
    # whose hours are unknown.
    at_any_time: "FacilitySet | None" = None
    unknown_hours: frozenset[int] = frozenset()

    @cached_property
    def handle(self) -> Handle[tuple[Sites, I32]]:
        return handle_of((self.sites, self.labels))

    @cached_property
    def members(self) -> I32:
        first, member = self.sites.first_member, self.sites.member
        sets = [member[first[label] : first[label + 1]] for label in self.labels]
        return sets[0] if len(sets) == 1 else np.unique(np.concatenate(sets))

    @cached_property
    def approaches(self) -> Approaches:
        return approaches_of(self.stored.network, self.sites, self.direction, self.members)

    @cached_property
    def targets(self) -> Targets:
        """The oracle's view of the set, which knows no headings."""
        index = self.stored.indexes[self.direction]
        if self.is_labelled:
            return index.labelled(self.labels.tolist())
        return index.placed(self.approaches.terminals, lasting=self.at_any_time is not None)

    def is_open(self, facility: int) -> bool | None:
        return None if self.at_any_time is None or facility in self.unknown_hours else True

    def open_part(self, members: I32, unknown_hours: frozenset[int]) -> "FacilitySet":
        first = np.array([0, len(members)], np.int32)
        sites = frozen(self.sites._replace(first_member=first, member=members))
        part = replace(self, sites=sites, labels=_FIRST_LABEL, is_labelled=False)
        part.at_any_time, part.unknown_hours = self, unknown_hours
        return part


def find_facility(stored: Stored, facility_id: str) -> int:
    index = stored.catalogue.find(facility_id) if isinstance(facility_id, str) else None
    if index is None:
        raise UnknownFacilityError(
            f"no facility has the id {shown(facility_id)}; ids look like node/1 or way/2, "
            "or come from your own list"
        )
    return index


def set_of_labels(
    stored: Stored, known: Labels, labels: tuple[str, ...], direction: int
) -> FacilitySet:
    found = [known.find(label) for label in labels]
    name = ",".join(dict.fromkeys(label.name for label in found))
    sets = sorted({number for label in found for number in label.sets})
    sites, describe = stored.sites[direction], stored.catalogue.facility
    chosen = np.array(sets, np.int32)
    return FacilitySet(stored, direction, name, sites, chosen, describe, True, True)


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
