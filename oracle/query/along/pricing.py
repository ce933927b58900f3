"""The costs of one trip through any of a set's stops: by the oracle, by a search, or traced."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from oracle import _limits as limits
from oracle import _stopping
from oracle.graph.closures import is_among
from oracle.graph.locate import FACING, STANDBY
from oracle.graph.model import NO_LEG
from oracle.graph.places import access_legs_of, one_place
from oracle.kernels.arrays import I32, I64
from oracle.kernels.keys import COST_SHIFT, FACILITY_MASK, NO_COST, NO_KEY, key_of
from oracle.query.along.entrances import entrances_of
from oracle.query.along.threshold import Progress, TripEnd
from oracle.query.engine import NOTHING
from oracle.query.question import Question
from oracle.query.routes import Pair
from oracle.query.search import Searcher
from oracle.query.targets.sets import Targets, all_of

_FIRST_DEPTH = 32
_GROWTH = 3
_QUICK_DEPTH = 300  # A server ranks up to here on its event loop, which it leaves at any check.
_MOST_DEPTH = 2048  # A deeper ranking takes longer than pricing all the entrances.
_ENTRANCES_AT_ONCE = 4096  # Between two looks at whether the question has been abandoned.
_NO_OTHERS = np.empty(0, np.int64)


class Through(NamedTuple):
    """A trip through one entrance. Both costs include the stop's delay."""

    cost: int
    stop: int
    entrance: int
    cost_to_stop: int
    # The two halves in seconds or metres, whichever was not built, if they were searched or traced.
    others: tuple[float, float] | None = None


class StopPricer:
    def __init__(self, pair: Pair, targets: Targets) -> None:
        self._question, self._engine = pair.question, pair.question.engine
        self._entrances, members = entrances_of(targets.offered), targets.offered.members
        self._ends = self._end(pair, 0), self._end(pair, 1)
        self._facing = [int(each) for each in pair.where[:, FACING].tolist()]
        self._stop_count, self._left_out, self._excluded = len(members), _NO_OTHERS, NOTHING
        if len(left_out := targets.left_out):
            self._left_out = members.searchsorted(left_out[is_among(left_out, members)])
            self._excluded = self._entrances.of(self._left_out)
        self._known = np.zeros((2, len(self._entrances.owner)), np.int64)
        self._depth, self._steps_left = _FIRST_DEPTH, limits.MAX_SEARCH_STEPS

    def _end(self, pair: Pair, side: int) -> TripEnd:
        row, max_snap_m = pair.points.rows[side : side + 1], self._question.options["max_snap_m"]
        places = self._engine.locate(row, side == 0, max_snap_m).places
        place = one_place(places, int(pair.where.item(side, STANDBY)))
        return TripEnd(place, access_legs_of(self._engine.handle, place, side == 0).seeds)

    def cheapest(self, count: int, max_cost: int) -> list[Through]:
        """Return the oracle's cheapest trips within a cost, each through a different stop."""
        entrances, known = self._entrances, self._known
        best, via = np.full(count, NO_KEY), np.empty(self._stop_count, np.int32)
        asked = entrances.handle, self._ends, Progress(self._excluded, known, best, via)
        self._depth = max(self._depth, count)
        while self._depth <= _MOST_DEPTH:
            if self._depth > _QUICK_DEPTH:
                _stopping.check()
            least_unseen = entrances.compare(*asked, self._depth, _NO_OTHERS, max_cost)
            if least_unseen > min(best.item(-1) >> COST_SHIFT, max_cost, NO_COST - 1):
                break
            self._depth *= _GROWTH
        else:
            allowed = np.setdiff1d(np.arange(len(entrances.owner)), self._excluded)
            for start in range(0, len(allowed), _ENTRANCES_AT_ONCE):
                _stopping.check()
                entrances.compare(*asked, 1, allowed[start : start + _ENTRANCES_AT_ONCE], max_cost)
        trips = []
        for key in best.tolist():
            if key < NO_KEY:
                stop, entrance = key & FACILITY_MASK, via.item(key & FACILITY_MASK)
                trips.append(Through(key >> COST_SHIFT, stop, entrance, known.item(entrance) - 1))
        return trips

    def beyond_the_oracle(self) -> I64:
        """Return the stops for which a search may find less than the oracle's cost allows.

        A heading moves an end just off its junction, but not away from a stop at that very node.
        And a trip may follow closed roads at its ends, so the question's closures and the file's
        can together open a way to any stop.
        """
        network, entrances = self._engine.network, self._entrances
        if len(self._question.closure.legs) and len(network.closed_legs):
            return np.setdiff1d(np.arange(self._stop_count), self._left_out)
        headed = [end for end, leg in zip(self._ends, self._facing, strict=True) if leg > NO_LEG]
        if not headed:
            return _NO_OTHERS
        positions = entrances.places.position, [end.place.position[0] for end in headed]
        nodes = (network.streets.point_node[np.rint(each).astype(np.int64)] for each in positions)
        stops = entrances.owner[np.isin(next(nodes), next(nodes))]
        return np.setdiff1d(stops, self._left_out).astype(np.int64)

    def searched(self, exact: Question, stops: I64) -> list[Through]:
        """Return the true best trip through each of some stops that has one."""
        chosen = self._entrances.of(stops)
        first, second = (dict(self._search(exact, chosen, side)) for side in range(2))
        trips = []
        for entrance in first.keys() & second.keys():
            (to_stop, other), (onward, other_onward) = first[entrance], second[entrance]
            stop = self._entrances.owner.item(entrance)
            trips.append(Through(to_stop + onward, stop, entrance, to_stop, (other, other_onward)))
        return list({trip.stop: trip for trip in sorted(trips, reverse=True)}.values())

    def _search(
        self, exact: Question, chosen: I32, side: int
    ) -> Iterator[tuple[int, tuple[int, float]]]:
        """Yield the entrances that one search reaches, with a half's cost in both units."""
        if not len(chosen):
            return
        targets = all_of(self._entrances.as_set(chosen, side))
        searcher = Searcher(exact.widened(len(chosen)), targets)
        searcher.steps_left = self._steps_left
        for key, trip in searcher.trips(self._ends[side].place, self._facing[side], []):
            other = searcher.costs(key, trip)[self._engine.by_time]
            yield chosen.item(key & FACILITY_MASK), (key >> COST_SHIFT, other)
        self._steps_left = searcher.steps_left

    def traced(self, through: Through) -> Through:
        """Add the other unit to a trip of the oracle's."""
        _stopping.check()
        others = []
        for side, cost in enumerate((through.cost_to_stop, through.cost - through.cost_to_stop)):
            searcher = Searcher(self._question, all_of(self._entrances.sets[side]))
            key = int(key_of(cost, through.entrance))
            (reached,) = searcher.trips(self._ends[side].place, NO_LEG, [key])
            others.append(searcher.costs(*reached)[self._engine.by_time])
        return through._replace(others=(others[0], others[1]))
