"""What a question is looking for: labels, one facility, a point, or facilities of its own."""

import difflib
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from oracle._errors import UnknownFacilityError, UnknownLabelError
from oracle._method import Targets
from oracle._spelling import label_key
from oracle._values import Facility
from oracle.graph.locate import Places
from oracle.graph.model import Terminals
from oracle.graph.places import AccessLegs, Sites, access_legs_of, make_sites, select, terminals_of
from oracle.kernels.arrays import I32
from oracle.kernels.handles import Handle, handle_of
from oracle.query.checks import shown
from oracle.store.layout import Stored

NOTHING = np.empty(0, np.int32)
A_POINT = Facility("", None, 0.0, 0.0)
_NO_DELAY = np.zeros(1, np.int32)
_FIRST_LABEL = np.zeros(1, np.int32)


class FacilitySet(NamedTuple):
    """The facilities of `sites` that have any of `labels`, in one direction."""

    direction: int  # 0 for `to`, 1 for `from`
    name: str | None
    sites: Sites
    labels: I32
    handle: Handle[tuple[Sites, I32]]  # the two above
    targets: Targets
    describe: Callable[[int], Facility]

    def members(self) -> I32:
        first, member = self.sites.first_member, self.sites.member
        sets = [member[first[label] : first[label + 1]] for label in self.labels]
        return sets[0] if len(sets) == 1 else np.unique(np.concatenate(sets))


class Terms(NamedTuple):
    """A question's options, checked and in the file's units."""

    k: int
    max_cost: int
    excluded: I32  # ascending
    closed: I32  # edges, ascending
    searched: bool  # exact, or with closed roads
    max_snap_m: float


class Approaches(NamedTuple):
    """How some facilities are reached from the graph."""

    places: Places
    access: AccessLegs
    terminals: Terminals


def approaches_of(
    stored: Stored, sites: Sites, direction: int, facilities: I32, closed: I32
) -> Approaches:
    places = select(sites, facilities)
    access = access_legs_of(stored.network, places, direction == 1, closed)
    return Approaches(places, access, terminals_of(access.seeds, facilities, sites.delay))


def find_label(label_sets: Mapping[str, int], label: str) -> str:
    """Return a label as the file spells it."""
    key = label_key(label)
    # "fire station" and "fire-station" are what people type.
    for spelling in (key, key.replace(" ", "_").replace("-", "_")):
        if spelling in label_sets:
            return spelling
    close = difflib.get_close_matches(key[:100], label_sets, n=5, cutoff=0.7)
    advice = f"did you mean {', '.join(map(shown, close))}?" if close else "see the list of labels"
    raise UnknownLabelError(
        f"no facility on this map has the label {shown(label)}; {advice}", close
    )


def find_facility(stored: Stored, facility_id: str) -> int:
    index = stored.catalogue.find(facility_id) if isinstance(facility_id, str) else None
    if index is None:
        raise UnknownFacilityError(
            f"no facility has the id {shown(facility_id)}; ids look like node/1 or way/2, "
            "or come from your own list"
        )
    return index


def set_of_labels(stored: Stored, labels: tuple[str, ...], direction: int) -> FacilitySet:
    label_sets = stored.catalogue.label_sets
    keys = dict.fromkeys(find_label(label_sets, label) for label in labels)
    sets = sorted({label_sets[key] for key in keys})
    chosen = stored.sites[direction], np.array(sets, np.int32)
    return FacilitySet(
        direction,
        ",".join(keys),
        *chosen,
        handle_of(chosen),
        stored.indexes[direction].labelled(sets),
        stored.catalogue.facility,
    )


def set_of_places(
    stored: Stored, places: Places, delay: I32, direction: int, describe: Callable[[int], Facility]
) -> FacilitySet:
    everyone = np.arange(len(delay), dtype=np.int32)
    sites = make_sites(places, delay, [everyone])
    terminals = approaches_of(stored, sites, direction, everyone, NOTHING).terminals
    targets = stored.indexes[direction].placed(terminals)
    return FacilitySet(
        direction, None, sites, _FIRST_LABEL, handle_of((sites, _FIRST_LABEL)), targets, describe
    )


def set_of_point(stored: Stored, place: Places, direction: int) -> FacilitySet:
    return set_of_places(stored, place, _NO_DELAY, direction, lambda _: A_POINT)


def set_of_facility(stored: Stored, facility_id: str, direction: int) -> FacilitySet:
    index = find_facility(stored, facility_id)
    sites, chosen = stored.sites[direction], np.array([index])
    facility = stored.catalogue.facility(index)
    return set_of_places(
        stored, select(sites, chosen), sites.delay[chosen], direction, lambda _: facility
    )
