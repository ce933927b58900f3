"""One point, placed and joined to the graph in a single compiled call.

Handing arrays to a kernel and back costs more than the look-up. So this does the steps of
`Engine.place_and_rank` at once, in arrays that its thread keeps, and leaves rare points to that.
"""

from typing import NamedTuple

import numpy as np

from oracle._arrays import F64, I32, I64
from oracle._held import Held, hold
from oracle._jit import kernel, wide
from oracle._keys import NO_KEY
from oracle.graph.boxes import STACK_SIZE
from oracle.graph.direct import offer_on_edge
from oracle.graph.locate import (
    DOUBTFUL,
    LAT,
    LON,
    SNAP_M,
    Atlas,
    Located,
    Places,
    Rule,
    atlas_of,
    place_point,
)
from oracle.graph.model import Graph, Junctions, Seeds
from oracle.graph.network import Network
from oracle.graph.places import COST, LEG, SPOT, VERTEX, Ramps, Sites, fill_ramps
from oracle.query.goals import Goal, Terms

_MAX_SPOTS = 4
_MAX_RAMPS = 32
# Rows of the whole numbers that follow those of the ramps.
_EDGE, _FIRST_SPOT, _FIRST_RAMP = range(SPOT + 1, SPOT + 4)
_WHERE, _POSITION = range(2)
_NEAREST = Rule.NEAREST.value


class _Roads(NamedTuple):
    atlas: Atlas
    junctions: Junctions
    graph: Graph
    wholes: I32  # scratch
    reals: F64  # scratch


@kernel
def _start(
    roads: Held[_Roads],
    goal: Held[tuple[Sites, I32]],
    excluded: I32,
    point: tuple[int, float, float],
    departing: bool,
    rule: int,
    max_m: float,
    best: I64,
) -> tuple[int, bool, tuple[float, float, float]]:
    """Return the number of ramps, whether the road is doubtful, and the point on it.

    That number is 0 if the point is lost, needs more room or has no ramp.
    """
    sites, labels = goal.value
    (atlas, junctions, graph, wholes, reals), closed = roads.value, excluded[:0]
    stack = np.empty(STACK_SIZE, np.int32)
    edge, position, where = wholes[_EDGE, :_MAX_SPOTS], reals[_POSITION], reals[_WHERE]
    count = place_point(atlas, point, wide(departing), rule, max_m, stack, edge, position, where)
    doubtful, on_road = where[DOUBTFUL] > 0, (where[LAT], where[LON], where[SNAP_M])
    if count > _MAX_SPOTS:
        return 0, doubtful, on_road
    for column in range(best.shape[1]):
        best[0, column] = NO_KEY
    streets, leg_cost = atlas.streets, junctions.leg_cost
    for index in range(count):
        spot = wide(edge[index]), position[index]
        offer_on_edge(streets, leg_cost, spot, departing, sites, labels, excluded, closed, best[0])
    wholes[_FIRST_SPOT, 1] = count
    place, first = Places(wholes[_FIRST_SPOT, :2], edge, position), wholes[_FIRST_RAMP, :2]
    count = fill_ramps(streets, junctions, graph, place, departing, closed, first, wholes)
    return count if count <= _MAX_RAMPS else 0, doubtful, on_road


class Single:
    """Scratch space for one thread. What it holds is good until its next `rank`."""

    def __init__(self, network: Network) -> None:
        self._wholes = wholes = np.zeros((_FIRST_RAMP + 1, _MAX_RAMPS), np.int32)
        self._reals = np.zeros((2, _MAX_SPOTS))
        roads = atlas_of(network), network.junctions, network.graphs[0]
        self._roads = hold(_Roads(*roads, wholes, self._reals))
        self._seeds = Seeds(wholes[_FIRST_RAMP, :2], wholes[VERTEX], wholes[COST])
        self._count = 0
        self.on_road = (0.0, 0.0, 0.0)  # as in RoadPoint

    def rank(self, point: tuple[int, float, float], goal: Goal, terms: Terms) -> I64 | None:
        """Return a row of the k best keys, or None if the point needs more care."""
        best = np.empty((1, terms.k), np.int64)
        self._count, doubtful, self.on_road = _start(
            self._roads,
            goal.held,
            terms.excluded,
            point,
            goal.direction == 0,
            _NEAREST,
            terms.max_snap_m,
            best,
        )
        if not self._count:
            return None
        goal.targets.rank(self._seeds, terms.excluded, best)
        return None if doubtful and best[0, -1] >= NO_KEY else best

    def located(self) -> Located:
        first = self._wholes[_FIRST_SPOT, :2]
        count = first[1]
        place = Places(first, self._wholes[_EDGE, :count], self._reals[_POSITION, :count])
        return Located(place, self._reals[: _WHERE + 1])

    def ramps(self) -> Ramps:
        rows = self._wholes[:, : self._count]
        return Ramps(Seeds(self._seeds.first, rows[VERTEX], rows[COST]), rows[LEG], rows[SPOT])
