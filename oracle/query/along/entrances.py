"""A set of facilities as stops, with each entrance indexed as a target of its own.

A *stop* is a member of the set, numbered by its position among the members.
"""

from collections.abc import Callable
from functools import cache
from weakref import WeakKeyDictionary

import numpy as np

from oracle import _stopping
from oracle.graph.locate import Places
from oracle.graph.places import joined_places, make_sites, select
from oracle.graph.snap import SOUND
from oracle.kernels.arrays import I32, Ints, gather, offsets, owners
from oracle.kernels.handles import Handle
from oracle.kernels.jit import kernel_in
from oracle.query.along.threshold import Half, Halves, compare_stops
from oracle.query.targets.sets import A_POINT, FacilitySet


@cache
def _kernel_for(method_module: str) -> Callable[..., int]:
    return kernel_in(method_module, compare_stops)


def _spots(facilities: FacilitySet) -> tuple[Places, I32]:
    """Return the spots at which the stops are reached, each as a place, and the stop of each.

    If all of a facility's spots are on roads that lead almost nowhere, such as a one-way trap, the
    spots that trips from it start at are added.
    """
    engine, members = facilities.engine, facilities.members
    places = select(facilities.sites, members)
    owner = owners(places.first)
    leads_on = engine.network.junctions.reach_class[places.edge, 1] >= SOUND
    trapped = np.setdiff1d(np.arange(len(members)), owner[leads_on])
    if facilities.is_stored and len(trapped):
        exits = select(engine.stored.sites[1], members[trapped])
        places, owner = joined_places(places, exits), np.append(owner, trapped[owners(exits.first)])
    spots = np.unique(np.column_stack([owner, places.position]), axis=0, return_index=True)[1]
    first = np.arange(len(spots) + 1, dtype=np.int32)
    return Places(first, places.edge[spots], places.position[spots]), owner[spots].astype(np.int32)


class Entrances:
    """The entrances of some stops, in the order of the stops."""

    def __init__(self, facilities: FacilitySet) -> None:
        _stopping.check()
        self._engine = engine = facilities.engine
        self.places, self.owner = _spots(facilities)
        self._first = offsets(np.bincount(self.owner, minlength=len(facilities.members)))
        self._delay = facilities.sites.delay[facilities.members[self.owner]]
        self.sets = [self.as_set(np.arange(len(self.owner)), side) for side in range(2)]
        halves = []
        for each, index in zip(self.sets, engine.stored.indexes, strict=True):
            _stopping.check()
            seeds = each.approaches.access.seeds
            halves.append(Half(each.handle, index.pricer, seeds, each.sites.delay))
        self.handle = Handle(Halves(engine.handle, self.places, self.owner, *halves))
        self.compare = _kernel_for(type(engine.stored.indexes[0]).__module__)

    def of(self, stops: Ints) -> I32:
        """Return the entrances of some stops."""
        return gather(self._first, stops)[1].astype(np.int32)

    def as_set(self, chosen: Ints, side: int) -> FacilitySet:
        """Make some entrances the targets of one half of a trip. The first half has the delay."""
        delay = np.zeros(len(chosen), np.int32) if side else self._delay[chosen]
        members = [np.arange(len(chosen), dtype=np.int32)]
        sites = make_sites(select(self.places, chosen), delay, members)
        return FacilitySet(self._engine, side, sites, lambda _: A_POINT)


# An entry lasts as long as its set is cached, so the bound on those caches holds here too.
_KEPT: WeakKeyDictionary[FacilitySet, Entrances] = WeakKeyDictionary()


def entrances_of(facilities: FacilitySet) -> Entrances:
    return _KEPT.get(facilities) or _KEPT.setdefault(facilities, Entrances(facilities))
