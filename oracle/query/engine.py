"""The steps of a question: place the points, rank the facilities, and search where asked."""

import re
import threading
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from oracle._arrays import F64, I32, I64
from oracle._errors import InvalidRequestError, OffRoadError, QueryError, TooLargeError
from oracle._held import Held, hold
from oracle._keys import COST_SHIFT, FACILITY_MASK, NO_COST, NO_KEY
from oracle.graph.direct import offer_neighbours
from oracle.graph.locate import DOUBTFUL, Located, Places, Rule, locate
from oracle.graph.places import Ramps, ramps_of, select
from oracle.graph.search import EXACT, OUT_OF_STEPS, Search, Trail, new_trail, path_found
from oracle.maps.model import Streets
from oracle.query import checks, limits
from oracle.query.goals import NOTHING, Doors, Goal, Terms, doors_of
from oracle.query.single import Single
from oracle.query.trips import Trip, trip_along_edge, trip_through_graph
from oracle.store.layout import Stored

_WAY = re.compile(r"way/(-?[0-9]{1,18})")


class Points(NamedTuple):
    nodes: I64
    degrees: F64  # per point, its latitude and longitude, or NaN


def points_of(rows: list[tuple[int, float, float]]) -> Points:
    degrees = np.array([row[1:] for row in rows], np.float64).reshape(-1, 2)
    return Points(np.array([row[0] for row in rows], np.int64), degrees)


def _doors_of_stored(stored: Stored, direction: int, facility: int) -> Doors:
    chosen = np.array([facility], np.int32)
    return doors_of(stored, stored.sites[direction], direction, chosen, NOTHING)


class Engine:
    """Works in indexes and integer costs. The facade turns those into the public values."""

    def __init__(self, stored: Stored) -> None:
        self.stored = stored
        self.network = stored.network
        self._scratch = threading.local()
        self._stored_doors = lru_cache(maxsize=1024)(partial(_doors_of_stored, stored))

    @property
    def single(self) -> Single:
        if not hasattr(self._scratch, "single"):
            self._scratch.single = Single(self.network)
        single: Single = self._scratch.single
        return single

    @property
    def _trail(self) -> Trail:
        if not hasattr(self._scratch, "trail"):
            self._scratch.trail = new_trail(len(self.network.junctions.is_stop))
        trail: Trail = self._scratch.trail
        return trail

    @cached_property
    def streets(self) -> Held[Streets]:
        return hold(self.network.streets)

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

    def locate(self, points: Points, departing: bool, rule: Rule, max_snap_m: float) -> Located:
        return locate(self.network, *points, departing=departing, rule=rule, max_snap_m=max_snap_m)

    def why_lost(self, row: tuple[int, float, float], max_snap_m: float, what: str) -> QueryError:
        """Explain a point that found no place."""
        node, lat, lon = row
        if np.isnan(lat):
            return checks.unknown_node(node)
        message = (
            f"{what} (lat {lat}, lon {lon}) is more than {max_snap_m:g} m from a usable road; "
        )
        if abs(lon) <= 90:
            swapped = self.locate(points_of([(0, lon, lat)]), True, Rule.NEAREST, max_snap_m)
            if len(swapped.places.edge):
                return OffRoadError(message + "lat and lon look swapped, as the reverse would fit")
        return OffRoadError(message + "check the coordinates, or raise max_snap_m")

    def neighbours(self, places: Places, goal: Goal, terms: Terms, closed: I32 = NOTHING) -> I64:
        """Return the k best keys per place among the facilities on its own edge."""
        best = np.empty((len(places.first) - 1, terms.k), np.int64)
        best.fill(NO_KEY)
        offer_neighbours(
            self.network.streets,
            self.network.junctions.leg_cost,
            places,
            goal.direction == 0,
            goal.sites,
            goal.labels,
            terms.excluded,
            closed,
            best,
        )
        return best

    def rank(self, places: Places, goal: Goal, terms: Terms) -> I64:
        """Return the oracle's k best keys per place, with no regard to closures or max_cost."""
        best = self.neighbours(places, goal, terms)
        seeds = ramps_of(self.network, places, goal.direction == 0, NOTHING).seeds
        goal.targets.rank(seeds, terms.excluded, best)
        return best

    def place_and_rank(self, points: Points, goal: Goal, terms: Terms) -> tuple[Located, I64]:
        """Snap each point to its nearest road, or to a sounder one if more is in reach of that.

        So a point beside an unconnected car park or a one-way trap gets an answer, and a point
        whose own road serves it is never moved.
        """
        departing = goal.direction == 0
        located = self.locate(points, departing, Rule.NEAREST, terms.max_snap_m)
        best = self.rank(located.places, goal, terms)
        if not np.count_nonzero(located.where[:, DOUBTFUL]):
            return located, best
        again = np.flatnonzero((located.where[:, DOUBTFUL] > 0) & (best[:, -1] >= NO_KEY))
        some = Points(points.nodes[again], points.degrees[again])
        sounder = self.locate(some, departing, Rule.SOUNDER, terms.max_snap_m)
        other = self.rank(sounder.places, goal, terms)
        better = np.flatnonzero((other < NO_KEY).sum(axis=1) > (best[again] < NO_KEY).sum(axis=1))
        moved = again[better]
        best[moved], located.where[moved] = other[better], sounder.where[better]
        # Coordinates have one spot each, under both rules.
        old, new = located.places.first[moved], sounder.places.first[better]
        located.places.edge[old] = sounder.places.edge[new]
        located.places.position[old] = sounder.places.position[new]
        return located, best

    def search(self, places: Places, goal: Goal, terms: Terms) -> list[list[tuple[int, Trip]]]:
        """Return each place's k nearest facilities exactly, with the trips to them."""
        wanted = np.setdiff1d(goal.members(), terms.excluded, assume_unique=True)
        doors = doors_of(self.stored, goal.sites, goal.direction, wanted, terms.closed)
        best = self.neighbours(places, goal, terms, terms.closed)
        steps_left = limits.MAX_SEARCH_STEPS
        found = []
        for index, row in enumerate(best):
            place = select(places, np.array([index]))
            ramps = ramps_of(self.network, place, goal.direction == 0, terms.closed)
            search = Search(
                ramps.seeds, doors.terminals, terms.closed, row, terms.max_cost, EXACT, steps_left
            )
            steps = goal.targets.search(search, self._trail) if len(wanted) else 0
            if steps == OUT_OF_STEPS:
                raise TooLargeError(
                    f"the search passed the limit of {limits.MAX_SEARCH_STEPS:,} steps; "
                    "send fewer points, or set a max_cost or a smaller k"
                )
            steps_left -= steps
            keys = within(row.tolist(), terms.max_cost)
            found.append([self.trip(place, goal, key, terms, ramps) for key in keys])
        return found

    def _doors(self, goal: Goal, facility: int, closed: I32) -> Doors:
        if goal.sites is self.stored.sites[goal.direction] and not len(closed):
            return self._stored_doors(goal.direction, facility)
        chosen = np.array([facility], np.int32)
        return doors_of(self.stored, goal.sites, goal.direction, chosen, closed)

    def trip(
        self, place: Places, goal: Goal, key: int, terms: Terms, ramps: Ramps | None = None
    ) -> tuple[int, Trip]:
        """Return the facility behind one place's key, and a trip that costs no more than that.

        After a search the trip comes from its trail, so ask before the thread's next search.
        """
        facility, promised = key & FACILITY_MASK, key >> COST_SHIFT
        backward, doors = goal.direction == 1, self._doors(goal, facility, terms.closed)
        ends = (doors.places, place) if backward else (place, doors.places)
        streets, leg_cost = self.network.streets, self.network.junctions.leg_cost
        direct = trip_along_edge(streets, leg_cost, *ends, terms.closed)
        if direct and direct.cost + int(goal.sites.delay[facility]) <= promised:
            return facility, direct
        ramps = ramps or ramps_of(self.network, place, not backward, terms.closed)
        graph = self.network.graphs[goal.direction]
        if terms.searched:
            path = path_found(graph, self._trail, doors.terminals, facility)
        else:
            path = goal.targets.trace(ramps.seeds, doors.terminals, promised, self._trail)
        trip = trip_through_graph(graph, path, (place, ramps), doors[:2], backward)
        return facility, trip


def within(keys: list[int], max_cost: int) -> list[int]:
    limit = min(max_cost + 1, NO_COST) << COST_SHIFT
    return [key for key in keys if key < limit]
