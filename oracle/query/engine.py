"""The steps of a question about places: rank the facilities, search where asked, and trace."""

import re
import threading
from functools import cached_property, lru_cache, partial

import numpy as np

from oracle import _limits as limits
from oracle._errors import InvalidRequestError, TooLargeError
from oracle.graph.direct import offer_neighbours
from oracle.graph.locate import Places
from oracle.graph.places import AccessLegs, access_legs_of, select
from oracle.graph.search import EXACT, OUT_OF_STEPS, Search, Trail, new_trail, path_found
from oracle.graph.streets import Streets
from oracle.kernels.arrays import I32, I64
from oracle.kernels.handles import Handle, handle_of
from oracle.kernels.keys import COST_SHIFT, FACILITY_MASK, NO_COST, NO_KEY
from oracle.query import checks
from oracle.query.facility_sets import NOTHING, Approaches, FacilitySet, Terms, approaches_of
from oracle.query.trips import Trip, trip_along_edge, trip_through_graph
from oracle.store.layout import Stored

_WAY = re.compile(r"way/(-?[0-9]{1,18})")


def _approaches_of_stored(stored: Stored, direction: int, facility: int) -> Approaches:
    chosen = np.array([facility], np.int32)
    return approaches_of(stored, stored.sites[direction], direction, chosen, NOTHING)


class Engine:
    """Works in indexes and integer costs. The facade turns those into the public values."""

    def __init__(self, stored: Stored) -> None:
        self.stored = stored
        self.network = stored.network
        self._scratch = threading.local()
        self._stored_approaches = lru_cache(maxsize=1024)(partial(_approaches_of_stored, stored))

    @property
    def _trail(self) -> Trail:
        if not hasattr(self._scratch, "trail"):
            self._scratch.trail = new_trail(len(self.network.junctions.is_stop))
        trail: Trail = self._scratch.trail
        return trail

    @cached_property
    def streets(self) -> Handle[Streets]:
        return handle_of(self.network.streets)

    @cached_property
    def _edges_by_way(self) -> I64:
        return np.argsort(self.network.streets.way_id, kind="stable")

    def edges_of_ways(self, ways: tuple[str, ...]) -> I32:
        edges = [NOTHING]
        for way in ways:
            match = _WAY.fullmatch(way)
            if not match:
                raise InvalidRequestError(f"avoid takes ids like way/1, not {checks.shown(way)}")
            span = [int(match[1]), int(match[1]) + 1]
            start, stop = self.network.streets.way_id.searchsorted(span, sorter=self._edges_by_way)
            if start == stop:
                raise InvalidRequestError(f"avoid names {way}, which is no usable road of this map")
            edges.append(self._edges_by_way[start:stop].astype(np.int32))
        return np.unique(np.concatenate(edges))

    def neighbours(
        self, places: Places, wanted: FacilitySet, terms: Terms, closed: I32 = NOTHING
    ) -> I64:
        """Return the k best keys per place among the facilities on its own edge."""
        best = np.empty((len(places.first) - 1, terms.k), np.int64)
        best.fill(NO_KEY)
        offer_neighbours(
            self.network.streets,
            self.network.junctions.leg_cost,
            places,
            wanted.direction == 0,
            wanted.sites,
            wanted.labels,
            terms.excluded,
            closed,
            best,
        )
        return best

    def rank(self, places: Places, wanted: FacilitySet, terms: Terms) -> I64:
        """Return the oracle's k best keys per place, with no regard to closures or max_cost."""
        best = self.neighbours(places, wanted, terms)
        seeds = access_legs_of(self.network, places, wanted.direction == 0, NOTHING).seeds
        wanted.targets.rank(seeds, terms.excluded, best)
        return best

    def search(
        self, places: Places, wanted: FacilitySet, terms: Terms
    ) -> list[list[tuple[int, Trip]]]:
        """Return each place's k nearest facilities exactly, with the trips to them."""
        offered = np.setdiff1d(wanted.members(), terms.excluded, assume_unique=True)
        approaches = approaches_of(
            self.stored, wanted.sites, wanted.direction, offered, terms.closed
        )
        best = self.neighbours(places, wanted, terms, terms.closed)
        steps_left = limits.MAX_SEARCH_STEPS
        found = []
        for index, row in enumerate(best):
            place = select(places, np.array([index]))
            access = access_legs_of(self.network, place, wanted.direction == 0, terms.closed)
            search = Search(
                access.seeds,
                approaches.terminals,
                terms.closed,
                row,
                terms.max_cost,
                EXACT,
                steps_left,
            )
            steps = wanted.targets.search(search, self._trail) if len(offered) else 0
            if steps == OUT_OF_STEPS:
                raise TooLargeError(
                    f"the search passed the limit of {limits.MAX_SEARCH_STEPS:,} steps; "
                    "send fewer points, or set a max_cost or a smaller k"
                )
            steps_left -= steps
            keys = within(row.tolist(), terms.max_cost)
            found.append([self.trip(place, wanted, key, terms, access) for key in keys])
        return found

    def _approaches(self, wanted: FacilitySet, facility: int, closed: I32) -> Approaches:
        if wanted.sites is self.stored.sites[wanted.direction] and not len(closed):
            return self._stored_approaches(wanted.direction, facility)
        chosen = np.array([facility], np.int32)
        return approaches_of(self.stored, wanted.sites, wanted.direction, chosen, closed)

    def trip(
        self,
        place: Places,
        wanted: FacilitySet,
        key: int,
        terms: Terms,
        access: AccessLegs | None = None,
    ) -> tuple[int, Trip]:
        """Return the facility behind one place's key, and a trip that costs no more than that.

        After a search the trip comes from its trail, so ask before the thread's next search.
        """
        facility, promised = key & FACILITY_MASK, key >> COST_SHIFT
        backward, approaches = (
            wanted.direction == 1,
            self._approaches(wanted, facility, terms.closed),
        )
        ends = (approaches.places, place) if backward else (place, approaches.places)
        streets, leg_cost = self.network.streets, self.network.junctions.leg_cost
        direct = trip_along_edge(streets, leg_cost, *ends, terms.closed)
        if direct and direct.cost + int(wanted.sites.delay[facility]) <= promised:
            return facility, direct
        access = access or access_legs_of(self.network, place, not backward, terms.closed)
        graph = self.network.graphs[wanted.direction]
        if terms.searched:
            path = path_found(graph, self._trail, approaches.terminals, facility)
        else:
            path = wanted.targets.trace(access.seeds, approaches.terminals, promised, self._trail)
        trip = trip_through_graph(graph, path, (place, access), approaches[:2], backward)
        return facility, trip


def within(keys: list[int], max_cost: int) -> list[int]:
    limit = min(max_cost + 1, NO_COST) << COST_SHIFT
    return [key for key in keys if key < limit]
