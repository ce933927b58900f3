"""Searches of the graph: for `exact`, closures and headings, and for the trip behind a result.

`needs_search` decides between the oracle and a search. The oracle guides every search from a point.
"""

from collections.abc import Iterator
from operator import attrgetter
from typing import Any

import numpy as np

from oracle import _limits as limits
from oracle import _stopping
from oracle._caching import cached_property
from oracle._errors import TooLargeError
from oracle._method import TargetIndex
from oracle.graph.closures import extended, is_among, spread_keys, whole_spans
from oracle.graph.locate import Places
from oracle.graph.model import NO_ENTRY, NO_LEG, AccessLegs, Network, Path, Seeds, Terminals
from oracle.graph.places import access_legs_of, first_access_legs, offer_neighbours, one_place
from oracle.graph.search import (
    CROSSING,
    EXACT,
    INSIDE,
    KIND,
    OUT_OF_STEPS,
    PLAIN,
    ByArc,
    Search,
    Turning,
    arcs_found,
    path_found,
    turning_of,
)
from oracle.graph.snap import NUDGE
from oracle.graph.streets import Streets
from oracle.kernels.arrays import F64, I32, I64, Bools, offsets, owners
from oracle.kernels.handles import Handle
from oracle.kernels.keys import COST_SHIFT, FACILITY_MASK, NO_KEY, key_of
from oracle.query import checks
from oracle.query.closures import Closure
from oracle.query.engine import NOTHING, Approaches, access_rows
from oracle.query.question import Question
from oracle.query.targets.sets import FacilitySet, Targets
from oracle.query.trips import End, Trip, direct_trips, ferry_ms, measure, trip_through_graph

Reached = list[tuple[int, Trip]]  # keys with their trips, best first
_LEGS_AT_ONCE = 2000  # Coverage follows the ways out of this many closed legs together.
_COST = attrgetter("cost")


def needs_search(question: Question, facing: Any, is_target_headed: Any) -> Any:
    """Tell whether a trip must be searched for. The oracle knows no closures and no headings.

    `facing` is as in `Located.where`. Both arguments may be arrays, and the result is then one.
    """
    return question.is_searched | (facing > NO_LEG) | is_target_headed


def _kept(access: AccessLegs, kept: Bools) -> AccessLegs:
    """Select among entries of which none follows another."""
    first, vertex, cost = access.seeds
    first = offsets(np.bincount(owners(first)[kept], minlength=len(first) - 1))
    return AccessLegs(Seeds(first, vertex[kept], cost[kept]), *(each[kept] for each in access[1:]))


def _facing(access: AccessLegs, facing: I32, turning: Turning) -> AccessLegs:
    """Drop the entries against a place's heading. On a closed road it may turn on the spot."""
    faced = facing[owners(access.seeds.first)]
    against = (faced != NO_LEG) & (access.leg != faced)
    cost = (access.seeds.cost + turning.price * against).astype(np.int32)
    priced = access._replace(seeds=access.seeds._replace(cost=cost))
    return _kept(priced, ~against | is_among(faced, turning.closed_legs))


def _crossings(
    streets: Streets, places: Places, access: AccessLegs, departing: bool, closure: Closure
) -> tuple[Bools, Bools]:
    """Mark the entries that lead from outside into an area, and those that end outside one."""
    edge, position = places.edge[access.spot], places.position[access.spot]
    toward_head = (access.leg & 1 == 0) == departing
    end = np.where(toward_head, streets.first_point[edge + 1] - 1.0, streets.first_point[edge])
    crosses = closure.meets_span(np.minimum(position, end), np.maximum(position, end))
    crosses &= closure.is_outside(edge, position) & (access.leg >> 1 == edge)
    return crosses & (access.previous == NO_ENTRY), closure.is_outside(edge, end)


def _kinds(places: Places, access: AccessLegs, crosses: Bools, closure: Closure) -> I64:
    edge, position = places.edge[access.spot], places.position[access.spot]
    inside = is_among(2 * edge, closure.legs) & ~closure.is_outside(edge, position)
    return np.select([inside, crosses], [INSIDE, CROSSING], PLAIN)


def _at_node(position: F64) -> Bools:
    return np.asarray(np.abs(position - np.rint(position)) < 2 * NUDGE)


def _without_nudges(trip: Trip) -> Trip:
    """Put back onto their junctions the ends that a heading kept off them."""
    origin, destination = (
        float(round(position)) if abs(position - round(position)) < 2 * NUDGE else position
        for position in (trip.origin, trip.destination)
    )
    return trip._replace(origin=origin, destination=destination)


def _on_edges(facilities: FacilitySet, edges: I32) -> list[int]:
    """Return the facilities that have a spot on one of the edges."""
    sites = facilities.sites
    starts, stops = (sites.sorted_edge.searchsorted(edges, side) for side in ("left", "right"))
    spans = map(slice, starts, stops)
    spots = np.concatenate([sites.by_edge[span] for span in spans])
    found = np.unique(sites.first.searchsorted(spots, "right") - 1).astype(np.int32)
    return list(found[is_among(found, facilities.members)].tolist())


class Searcher:
    """Finds the trips of one question, whose searches share a limit on steps."""

    def __init__(self, question: Question, targets: Targets) -> None:
        self._question, self._engine, self._closure = question, question.engine, question.closure
        self._targets, self._offered = targets, targets.offered
        self._network, self._departing = question.engine.network, targets.offered.direction == 0
        self._graph = question.engine.graphs[targets.offered.direction]
        self.steps_left = limits.MAX_SEARCH_STEPS

    def trips(self, place: Places, facing: int, keys: list[int]) -> Reached:
        """Return one place's results: those of a search if it needs one, or else the oracle's."""
        if not len(place.edge):
            return []
        engine, offered = self._engine, self._offered
        is_searched = needs_search(self._question, facing, offered.facing is not None)
        if is_searched and not self._k:
            return []
        if facing > NO_LEG or offered.facing is not None or len(self._closure.legs):
            return self._search_by_arc(place, max(facing, NO_LEG))
        access = access_legs_of(engine.handle, place, self._departing)
        if is_searched:
            best, sites = np.full((1, self._k), NO_KEY), (offered.sites_handle, offered.labels)
            left_out = self._targets.left_out
            offer_neighbours(engine.handle, place, self._departing, *sites, left_out, best)
            keys = self._run(
                offered.guide, self._search(access, offered.approaches.terminals, best[0]), 0
            )
        limit = self._question.key_limit
        return [(key, self._trip(place, access, key, is_searched)) for key in keys if key < limit]

    def costs(self, key: int, trip: Trip) -> tuple[float, float]:
        """Return the seconds and metres of a result."""
        total_ms, total_cm = measure(self._engine.handle, trip, self._engine.stored.u_turn_ms)
        if self._engine.by_time:
            total_ms = trip.cost + self._offered.sites.delay.item(key & FACILITY_MASK)
        return total_ms / 1000, total_cm / 100

    def ferry_s(self, trip: Trip) -> float:
        """Return the seconds that a result spends on ferries."""
        return ferry_ms(self._network.streets, trip) / 1000

    def _trip(self, place: Places, access: AccessLegs, key: int, is_searched: bool) -> Trip:
        """Return a trip to a key's facility that costs no more than the key.

        After a search it comes from that search's trail. Otherwise the oracle traces it.
        """
        facility, promised, offered = key & FACILITY_MASK, key >> COST_SHIFT, self._offered
        goal, trail = offered.approaches_to(facility), self._engine.trail()
        ends = (place, goal.places) if self._departing else (goal.places, place)
        direct = min(direct_trips(self._network, *ends), key=_COST, default=None)
        if direct and direct.cost + offered.sites.delay.item(facility) <= promised:
            return direct
        if is_searched:
            path = Path(*path_found(self._graph, trail, goal.terminals, facility))
        else:
            index = self._engine.stored.indexes[offered.direction]
            path = index.trace(access.seeds, goal.terminals, promised, trail)
        source, target = End(place.position, access), End(goal.places.position, goal.access)
        return trip_through_graph(self._graph, path, source, target, not self._departing)

    @cached_property
    def _k(self) -> int:
        # With fewer facilities than k, a search for k would go through the whole map.
        return min(self._question.options["k"], self._targets.count)

    def _search(self, access: AccessLegs, terminals: Terminals, best: I64) -> Search:
        left_out, max_cost = self._targets.left_out, self._question.max_cost
        return Search(access.seeds, terminals, left_out, best, max_cost, EXACT, self.steps_left)

    def _run(self, guide: TargetIndex, search: Search, state_count: int) -> list[int]:
        _stopping.check()
        steps = guide.search(search, self._engine.trail(state_count))
        if steps == OUT_OF_STEPS:
            raise TooLargeError(
                f"the search passed the limit of {limits.MAX_SEARCH_STEPS:,} steps; "
                "send fewer points, or set a max_cost or a smaller k"
            )
        self.steps_left -= steps
        return [key for key in search.best.tolist() if key < self._question.key_limit]

    @cached_property
    def _turning(self) -> Turning:
        """What turning round costs, and every leg that the file or the question closes."""
        u_turn_ms, closed = self._engine.stored.u_turn_ms, self._network.closed_legs
        if len(self._closure.legs):
            closed = self._closure.all_legs
        price = u_turn_ms if self._engine.by_time else 0
        return turning_of(self._network, closed, price, not u_turn_ms)

    @property
    def _closed_network(self) -> Handle[Network]:
        return self._closure.handle if len(self._closure.legs) else self._engine.handle

    @cached_property
    def _beside_closed(self) -> I32:
        if not len(self._closure.legs):
            return self._network.ways_out[0].vertices
        return self._closure.beside

    def _restricted_access(
        self, places: Places, departing: bool, facing: I32 | None
    ) -> tuple[AccessLegs, I64 | int]:
        """Return access legs that respect closures and headings, and their kinds."""
        streets, closure = self._network.streets, self._closure
        access = first_access_legs(self._engine.handle, places, departing)
        if facing is not None:
            access = _facing(access, facing, self._turning)
        if not is_among(access.seeds.vertex, self._beside_closed).any():
            return access, PLAIN
        if len(closure.cut_edges):
            crosses, ends_outside = _crossings(streets, places, access, departing, closure)
            access = _kept(access, ~(crosses & ends_outside))
        access = extended(self._closed_network, access, places.position, departing)
        if not len(closure.cut_edges):
            return access, PLAIN
        crosses = _crossings(streets, places, access, departing, closure)[0]
        return access, _kinds(places, access, crosses, closure)

    def _is_goal_as_usual(self) -> bool:
        """Tell whether the question's closures and headings leave every facility's way in alone."""
        legs = self._closure.legs
        if self._offered.facing is not None or (len(legs) and len(self._network.closed_legs)):
            return False
        beside = self._beside_closed if len(legs) else NOTHING
        return not is_among(beside, self._offered.approaches.terminals.vertex).any()

    @cached_property
    def _goal(self) -> Approaches:
        """The ways to the facilities, under the question's closures and their own headings."""
        offered, usual = self._offered, self._offered.approaches
        if self._is_goal_as_usual():
            return usual
        access, kinds = self._restricted_access(usual.places, not self._departing, offered.facing)
        return Approaches(offered.members, usual.places, access, offered.sites.delay, kinds)

    @cached_property
    def _guide(self) -> TargetIndex:
        # Access legs along the file's closures and the question's together can reach further than
        # the oracle knows, and its estimates would then be too high.
        if len(self._closure.legs) and len(self._network.closed_legs):
            return self._engine.stored.indexes[self._offered.direction].placed(self._goal.terminals)
        return self._offered.guide

    def _search_by_arc(self, place: Places, facing: int) -> Reached:
        goal, graph, delay = self._goal, self._graph.value, self._offered.sites.delay
        headed = None if facing == NO_LEG else np.array([facing], np.int32)
        access, kinds = self._restricted_access(place, self._departing, headed)
        direct = {
            key_of(trip.cost + delay.item(facility), facility): trip
            for facility, trip in dict(self._direct_trips(place, facing)).items()
            if facility not in self._targets.left_out
        }
        best = np.array([*sorted(direct), *[NO_KEY] * self._k][: self._k], np.int64)
        rows, finish = access_rows(access, kinds), np.empty((len(delay), 2), np.int32)
        by_arc = ByArc(self._turning, not self._departing, rows, goal.terminal_rows, finish)
        search = self._search(access, goal.terminals, best)._replace(by_arc=Handle(by_arc))

        def through_graph(key: int) -> Trip:
            facility = key & FACILITY_MASK
            seed, arcs, terminal = arcs_found(graph, self._engine.trail().value, search, facility)
            source = End(place.position, access, seed)
            target = End(goal.places.position, goal.access, goal.entry.item(terminal))
            path = Path(access.seeds.vertex.item(seed), arcs)
            trip = trip_through_graph(self._graph, path, source, target, not self._departing)
            # The key has the price of any U-turn, which the arcs lack.
            return trip._replace(cost=(key >> COST_SHIFT) - delay.item(facility))

        keys = self._run(self._guide, search, len(graph.head) + len(rows))
        return [(key, _without_nudges(direct.get(key) or through_graph(key))) for key in keys]

    def _direct_trips(self, place: Places, facing: int) -> Iterator[tuple[int, Trip]]:
        """Yield the facilities that a place reaches without a vertex, the better trip last."""
        offered, places = self._offered, self._offered.approaches.places
        for facility in _on_edges(offered, place.edge):
            other = one_place(offered.sites, facility)
            legs = {facing, NO_LEG if offered.facing is None else offered.facing.item(facility)}
            trips = direct_trips(self._network, *((place, other)[:: 1 if self._departing else -1]))
            if allowed := [trip for trip in trips if self._is_allowed(legs - {NO_LEG}, trip)]:
                yield facility, min(allowed, key=_COST)
        # A heading keeps a place off its junction, but not from what stands at that very node.
        here, point_node = place.position[:1], self._network.streets.point_node
        if _at_node(here)[0] and (facing != NO_LEG or offered.facing is not None):
            nodes = point_node[np.rint(np.append(places.position, here)).astype(np.int64)]
            spots = np.flatnonzero(_at_node(places.position) & (nodes[:-1] == nodes[-1]))
            for facility in offered.members[places.first.searchsorted(spots, "right") - 1].tolist():
                yield facility, Trip(NOTHING, here.item(), here.item(), False, False, 0)

    def _is_allowed(self, headed_legs: set[int], trip: Trip) -> bool:
        closure, ends = self._closure, np.sort([trip.origin, trip.destination])
        if trip.origin != trip.destination and not headed_legs <= {int(trip.legs[0])}:
            return False
        crosses = closure.meets_span(ends[:1], ends[1:])[0]
        return not (crosses and closure.is_outside(trip.legs.repeat(2) >> 1, ends).all())

    def keys_beyond(self, legs: I64, vertices: I32, costs: I32) -> I64:
        """Return the best key for each of many legs, by a vertex at its end and at a further cost.

        Closed roads are the only option that coverage searches for.
        """
        on_closed = np.flatnonzero(is_among(legs, self._turning.closed_legs))
        beside = self._beside_closed if len(on_closed) else NOTHING
        asked = np.concatenate([vertices, beside])
        keys = self._keys_of_all()[asked] if len(self._closure.legs) else self._keys_of(asked)
        keys, keys_beside = (
            keys[: len(legs)] + (costs.astype(np.int64) << COST_SHIFT),
            keys[len(legs) :],
        )
        on_closed = on_closed[legs[on_closed].argsort()]
        starts = np.unique(legs[on_closed], return_index=True)[1][::_LEGS_AT_ONCE]
        for rows in np.split(on_closed, starts)[1:]:
            access = self._ways_out_of(legs[rows], vertices[rows], costs[rows])
            first, vertex, cost = access.seeds
            offered = keys_beside[beside.searchsorted(vertex)] + (
                cost.astype(np.int64) << COST_SHIFT
            )
            keys[rows] = np.minimum.reduceat(offered, first[:-1])[
                np.unique(legs[rows], return_inverse=True)[1]
            ]
        return np.asarray(keys)

    def _ways_out_of(self, legs: I64, vertices: I32, costs: I32) -> AccessLegs:
        """Join a place on each distinct closed leg to the graph. The legs are ascending."""
        network = self._closed_network
        distinct, spot = np.unique(legs, return_inverse=True)
        spans, tails = (
            network.value.closed_spans,
            whole_spans(self._network.streets, distinct)[:, 0],
        )
        mark = spans[spans[:, 1].searchsorted(tails)].mean(axis=1)
        seeds, unchained = (
            Seeds(offsets(np.bincount(spot)), vertices, costs),
            np.full_like(costs, NO_ENTRY),
        )
        access = AccessLegs(seeds, legs.astype(np.int32), spot.astype(np.int32), unchained)
        return extended(network, access, np.where(mark < 0, -1 - mark, mark), self._departing)

    def _keys_of(self, vertices: I32) -> I64:
        distinct, index = np.unique(vertices, return_inverse=True)
        best = np.full((len(distinct), 1), NO_KEY, np.int64)
        seeds = Seeds(np.arange(len(best) + 1, dtype=np.int32), distinct, np.zeros_like(distinct))
        self._offered.index.rank(seeds, self._targets.left_out, best)
        return np.asarray(best[index, 0])

    def _keys_of_all(self) -> I64:
        """Return every vertex's key, by one search back from all the facilities."""
        count = len(self._network.junctions.is_stop)
        what = "the number of vertices that a coverage with closed roads searches"
        checks.at_most(what, count, limits.MAX_SEARCH_STEPS, "close them with `nearest update`")
        (vertex, cost, facility), kind = self._goal.terminals, self._goal.terminal_rows[:, KIND]
        used = (kind != CROSSING) & ~is_among(facility, self._targets.left_out)
        keys = np.full(count, NO_KEY, np.int64)
        np.minimum.at(keys, vertex[used], ((cost.astype(np.int64) << COST_SHIFT) + facility)[used])
        graph = self._network.whole_graphs[self._departing]
        spread_keys(graph, self._turning.closed_legs, keys)
        return keys
