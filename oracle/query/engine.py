"""Rank the facilities for some places by the oracle, and trace the trip to one."""

import threading
from functools import cached_property, lru_cache, partial

import numpy as np

from oracle.graph.direct import offer_neighbours
from oracle.graph.locate import Places
from oracle.graph.model import AccessLegs
from oracle.graph.places import access_legs_of
from oracle.graph.search import Trail, new_trail, path_found
from oracle.graph.streets import Streets
from oracle.kernels.arrays import I32, I64
from oracle.kernels.handles import Handle
from oracle.kernels.keys import COST_SHIFT, FACILITY_MASK, NO_COST, NO_KEY
from oracle.query.facility_sets import Approaches, FacilitySet, approaches_of
from oracle.query.trips import End, Trip, trip_along_edge, trip_through_graph
from oracle.store.layout import Stored


def _approaches_of_stored(stored: Stored, direction: int, facility: int) -> Approaches:
    chosen = np.array([facility], np.int32)
    return approaches_of(stored.network, stored.sites[direction], direction, chosen)


class Engine:
    """Works in indexes and integer costs. The facade turns those into the public values."""

    def __init__(self, stored: Stored) -> None:
        self.stored = stored
        self.network = stored.network
        self._scratch = threading.local()
        self._stored_approaches = lru_cache(maxsize=1024)(partial(_approaches_of_stored, stored))

    def trail(self, state_count: int = 0) -> Trail:
        """Return this thread's scratch space, with room for the vertices or for more states."""
        trail: Trail | None = getattr(self._scratch, "trail", None)
        if trail is None or len(trail.stamp) < state_count:
            room = max(len(self.network.junctions.is_stop), state_count + state_count // 8)
            trail = self._scratch.trail = new_trail(room)
        return trail

    @cached_property
    def streets(self) -> Handle[Streets]:
        return Handle(self.network.streets)

    def neighbours(self, places: Places, wanted: FacilitySet, k: int, excluded: I32) -> I64:
        """Return the k best keys per place among the facilities on its own edge."""
        best = np.full((len(places.first) - 1, k), NO_KEY, np.int64)
        streets, leg_cost = self.network.streets, self.network.junctions.leg_cost
        departing, sites, labels = wanted.direction == 0, wanted.sites, wanted.labels
        offer_neighbours(streets, leg_cost, places, departing, sites, labels, excluded, best)
        return best

    def rank(self, places: Places, wanted: FacilitySet, k: int, excluded: I32) -> I64:
        """Return the oracle's k best keys per place."""
        best = self.neighbours(places, wanted, k, excluded)
        seeds = access_legs_of(self.network, places, wanted.direction == 0).seeds
        wanted.targets.rank(seeds, excluded, best)
        return best

    def _approaches(self, wanted: FacilitySet, facility: int) -> Approaches:
        if wanted.name is not None:
            return self._stored_approaches(wanted.direction, facility)
        if len(wanted.members) == 1:
            return wanted.approaches
        chosen = np.array([facility], np.int32)
        return approaches_of(self.network, wanted.sites, wanted.direction, chosen)

    def trip(
        self,
        place: Places,
        wanted: FacilitySet,
        key: int,
        access: AccessLegs | None = None,
        searched: bool = False,
    ) -> Trip:
        """Return a trip from one place to the facility of its key, which costs no more than that.

        If the key was `searched` for, the trip comes from the trail of this thread's last search.
        """
        facility, promised = key & FACILITY_MASK, key >> COST_SHIFT
        backward, goal = wanted.direction == 1, self._approaches(wanted, facility)
        ends = (goal.places, place) if backward else (place, goal.places)
        direct = trip_along_edge(self.network, *ends)
        if direct and direct.cost + int(wanted.sites.delay[facility]) <= promised:
            return direct
        access = access or access_legs_of(self.network, place, not backward)
        graph = self.network.graphs[wanted.direction]
        if searched:
            path = path_found(graph, self.trail(), goal.terminals, facility)
        else:
            path = wanted.targets.trace(access.seeds, goal.terminals, promised, self.trail())
        source, target = End(place.position, access), End(goal.places.position, goal.access)
        return trip_through_graph(graph, path, source, target, backward)


def key_limit(max_cost: int) -> int:
    """Return the least key that costs more than `max_cost`."""
    return min(max_cost + 1, NO_COST) << COST_SHIFT
