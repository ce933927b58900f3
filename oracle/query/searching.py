"""Exact answers, by a search that the oracle guides: for `exact`, closures and headings."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from oracle import _limits as limits
from oracle._errors import TooLargeError
from oracle._method import Targets
from oracle.graph.closures import extended, is_among, on_closed_roads, vertices_beside
from oracle.graph.headings import NUDGE
from oracle.graph.locate import Places
from oracle.graph.model import NO_LEG, AccessLegs, Path, Seeds, Terminals
from oracle.graph.network import Network
from oracle.graph.places import access_legs_of, first_access_legs, select, terminals_of
from oracle.graph.search import (
    CROSSING,
    EXACT,
    INSIDE,
    OUT_OF_STEPS,
    PLAIN,
    ByArc,
    Search,
    arcs_found,
)
from oracle.graph.streets import Streets
from oracle.graph.turning import Turning, turning_of
from oracle.kernels.arrays import F64, I32, I64, Bools, offsets, owners
from oracle.kernels.keys import COST_SHIFT, FACILITY_MASK, NO_KEY, key_of
from oracle.query.engine import Engine, key_limit
from oracle.query.facility_sets import FacilitySet
from oracle.query.terms import NOTHING, Closure, Terms
from oracle.query.trips import End, Trip, trip_along_edge, trip_through_graph
from oracle.store.layout import Stored

Reached = list[tuple[int, Trip]]  # keys with their trips, best first


class Restricted(NamedTuple):
    """Access legs that respect closures and headings."""

    access: AccessLegs
    rows: I32  # per entry, its LEG and KIND


def turning_under(stored: Stored, closure: Closure) -> Turning:
    network, price = stored.network, stored.u_turn_ms if stored.info.metric == "time" else 0
    closed = np.union1d(network.closed_legs, closure.legs) if len(closure.legs) else None
    return turning_of(
        network, network.closed_legs if closed is None else closed, price, not stored.u_turn_ms
    )


def _facing(access: AccessLegs, only_leg: I32, turning: Turning) -> AccessLegs:
    """Drop the entries against a place's heading. On a closed road it may turn on the spot."""
    place = owners(access.seeds.first)
    against = (only_leg[place] != NO_LEG) & (access.leg != only_leg[place])
    kept = ~against | is_among(only_leg[place], turning.closed_legs)
    cost = (access.seeds.cost + turning.price * against).astype(np.int32)
    first = offsets(np.bincount(place[kept], minlength=len(only_leg)))
    seeds = Seeds(first, access.seeds.vertex[kept], cost[kept])
    return AccessLegs(seeds, *(column[kept] for column in access[1:]))


def _kinds(
    streets: Streets, places: Places, access: AccessLegs, departing: bool, closure: Closure
) -> I64:
    edge, position = places.edge[access.spot], places.position[access.spot]
    outside = closure.is_outside(edge, position)
    toward_head = (access.leg & 1 == 0) == departing
    end = np.where(toward_head, streets.first_point[edge + 1] - 1, streets.first_point[edge])
    crosses = closure.meets_span(np.minimum(position, end), np.maximum(position, end))
    inside = is_among(2 * edge, closure.legs) & ~outside
    return np.select(
        [inside, outside & crosses & (access.leg != NO_LEG)], [INSIDE, CROSSING], PLAIN
    )


def restricted_access(
    network: Network,
    places: Places,
    departing: bool,
    closure: Closure,
    turning: Turning,
    only_leg: I32 | None = None,
) -> Restricted:
    access, closed = first_access_legs(network, places, departing), turning.closed_legs
    if only_leg is not None:
        access = _facing(access, only_leg, turning)
    if len(closed):
        marks = on_closed_roads(network, access, departing, closed)
        if len(closure.cut_edges):
            marks &= ~closure.is_outside(places.edge, places.position)[access.spot]
        if marks.any():
            access = extended(network, access, marks, departing, closed)
    rows = np.column_stack([access.leg, np.full_like(access.leg, PLAIN)])
    if len(closure.cut_edges):
        rows[:, 1] = _kinds(network.streets, places, access, departing, closure)
    return Restricted(access, rows)


def _at_node(position: F64) -> Bools:
    return np.asarray(np.abs(position - np.rint(position)) < 2 * NUDGE)


def _without_nudge(position: float) -> float:
    return float(round(position)) if abs(position - round(position)) < 2 * NUDGE else position


def _on_edges(wanted: FacilitySet, edges: I32) -> list[int]:
    """Return the facilities that have a spot on one of the edges."""
    sites = wanted.sites
    starts, stops = (sites.sorted_edge.searchsorted(edges, side) for side in ("left", "right"))
    spans = map(slice, starts, stops)
    spots = np.concatenate([sites.by_edge[span] for span in spans])
    facilities = np.unique(sites.first.searchsorted(spots, "right") - 1).astype(np.int32)
    return list(facilities[is_among(facilities, wanted.members)].tolist())


class _Goal(NamedTuple):
    """The wanted facilities, under a question's closures and their own headings."""

    access: AccessLegs
    terminals: Terminals
    entry: I64  # per terminal
    rows: I32  # per terminal, as in Restricted
    guide: Targets


class Searcher:
    """Searches from the places of one question, which share a limit on steps."""

    def __init__(self, engine: Engine, wanted: FacilitySet, terms: Terms) -> None:
        self._engine, self._wanted, self._terms = engine, wanted, terms
        self._network, self._departing = engine.network, wanted.direction == 0
        self.steps_left = limits.MAX_SEARCH_STEPS
        # With fewer facilities than k, a search for k would go through the whole map.
        offered = len(wanted.members) - int(is_among(terms.excluded, wanted.members).sum())
        self._k = min(terms.k, offered)

    def nearest(self, place: Places, only_leg: int = NO_LEG) -> Reached:
        if not self._k or not len(place.edge):
            return []
        if only_leg != NO_LEG or self._wanted.only_leg is not None or len(self._terms.closure.legs):
            return self._by_arc(place, only_leg)
        engine, wanted = self._engine, self._wanted
        best = engine.neighbours(place, wanted, self._k, self._terms.excluded)[0]
        access = access_legs_of(self._network, place, self._departing)
        keys = self._run(wanted.targets, self._search(access, wanted.approaches.terminals, best), 0)
        return [(key, engine.trip(place, wanted, key, access, searched=True)) for key in keys]

    def _search(self, access: AccessLegs, terminals: Terminals, best: I64) -> Search:
        excluded, max_cost = self._terms.excluded, self._terms.max_cost
        return Search(access.seeds, terminals, excluded, best, max_cost, EXACT, self.steps_left)

    def _run(self, guide: Targets, search: Search, state_count: int) -> list[int]:
        steps = guide.search(search, self._engine.trail(state_count))
        if steps == OUT_OF_STEPS:
            raise TooLargeError(
                f"the search passed the limit of {limits.MAX_SEARCH_STEPS:,} steps; "
                "send fewer points, or set a max_cost or a smaller k"
            )
        self.steps_left -= steps
        limit = key_limit(self._terms.max_cost)
        return [key for key in search.best.tolist() if key < limit]

    @cached_property
    def _turning(self) -> Turning:
        return turning_under(self._engine.stored, self._terms.closure)

    def _is_goal_as_usual(self) -> bool:
        """Tell whether the question's closures and headings leave every facility's way in alone."""
        legs = self._terms.closure.legs
        if self._wanted.only_leg is not None or (len(legs) and len(self._network.closed_legs)):
            return False
        beside = vertices_beside(self._network, legs) if len(legs) else NOTHING
        return not is_among(beside, self._wanted.approaches.terminals.vertex).any()

    @cached_property
    def _goal(self) -> _Goal:
        wanted, closure = self._wanted, self._terms.closure
        if self._is_goal_as_usual():
            _, _, access, terminals = wanted.approaches
            return _Goal(access, terminals, *wanted.terminal_legs, wanted.targets)
        places, arriving = wanted.approaches.places, not self._departing
        access, rows = restricted_access(
            self._network, places, arriving, closure, self._turning, wanted.only_leg
        )
        terminals = terminals_of(access.seeds, wanted.members, wanted.sites.delay)
        entry = access.seeds.vertex.argsort(kind="stable")
        guide = wanted.targets
        # Access legs along the file's closures and the question's together can reach further than
        # the oracle knows, and its estimates would then be too high.
        if len(closure.legs) and len(self._network.closed_legs):
            guide = self._engine.stored.indexes[wanted.direction].placed(terminals)
        return _Goal(access, terminals, entry, rows[entry], guide)

    def _by_arc(self, place: Places, only_leg: int) -> Reached:
        wanted, goal, graph = self._wanted, self._goal, self._network.graphs[self._wanted.direction]
        headed = None if only_leg == NO_LEG else np.array([only_leg], np.int32)
        access, rows = restricted_access(
            self._network, place, self._departing, self._terms.closure, self._turning, headed
        )
        direct = {
            key_of(trip.cost + int(wanted.sites.delay[facility]), facility): trip
            for facility, trip in dict(self._direct_trips(place, only_leg)).items()
            if facility not in self._terms.excluded
        }
        best = np.array([*sorted(direct), *[NO_KEY] * self._k][: self._k], np.int64)
        finish = np.empty((len(wanted.sites.delay), 2), np.int32)
        by_arc = ByArc(self._turning, not self._departing, rows, goal.rows, finish)
        search = self._search(access, goal.terminals, best)._replace(by_arc=by_arc)

        def through_graph(key: int) -> Trip:
            facility = key & FACILITY_MASK
            seed, arcs, terminal = arcs_found(graph, self._engine.trail(), search, facility)
            source = End(place.position, access, seed)
            target = End(wanted.approaches.places.position, goal.access, int(goal.entry[terminal]))
            path = Path(int(access.seeds.vertex[seed]), arcs)
            trip = trip_through_graph(graph, path, source, target, not self._departing)
            # The key has the price of any U-turn, which the arcs lack.
            return trip._replace(cost=(key >> COST_SHIFT) - int(wanted.sites.delay[facility]))

        keys = self._run(goal.guide, search, len(graph.head) + len(rows))
        trips = (direct.get(key) or through_graph(key) for key in keys)
        return [
            (
                key,
                trip._replace(
                    origin=_without_nudge(trip.origin), destination=_without_nudge(trip.destination)
                ),
            )
            for key, trip in zip(keys, trips, strict=True)
        ]

    def _direct_trips(self, place: Places, only_leg: int) -> Iterator[tuple[int, Trip]]:
        """Yield the facilities that a place reaches without a vertex, the better trip last."""
        wanted, streets = self._wanted, self._network.streets
        places = wanted.approaches.places
        for facility in _on_edges(wanted, place.edge):
            other = select(wanted.sites, np.array([facility]))
            legs = {only_leg, NO_LEG if wanted.only_leg is None else int(wanted.only_leg[facility])}
            ends = (place, other) if self._departing else (other, place)
            if trip := trip_along_edge(
                self._network, *ends, partial(self._is_allowed, legs - {NO_LEG})
            ):
                yield facility, trip
        # A heading keeps a place off its junction, but not from what stands at that very node.
        here = place.position[:1]
        if _at_node(here)[0] and (only_leg != NO_LEG or wanted.only_leg is not None):
            nodes = streets.point_node[np.rint(np.append(places.position, here)).astype(np.int64)]
            spots = np.flatnonzero(_at_node(places.position) & (nodes[:-1] == nodes[-1]))
            for facility in wanted.members[places.first.searchsorted(spots, "right") - 1].tolist():
                yield facility, Trip(NOTHING, here.item(), here.item(), False, False, 0)

    def _is_allowed(self, headed_legs: set[int], trip: Trip) -> bool:
        closure, ends = self._terms.closure, np.sort([trip.origin, trip.destination])
        if trip.origin != trip.destination and not headed_legs <= {int(trip.legs[0])}:
            return False
        crosses = closure.meets_span(ends[:1], ends[1:])[0]
        return not (crosses and closure.is_outside(trip.legs.repeat(2) >> 1, ends).all())
