"""One point, placed and joined to the graph in a single compiled call.

Handing arrays to a kernel and back costs more than the look-up. So this does the usual steps at
once, in arrays that its thread keeps. Which road it takes is up to placing.py.
"""

from typing import NamedTuple

import numpy as np

from oracle._method import Index
from oracle.graph.boxes import STACK_SIZE
from oracle.graph.direct import direct_trip, is_direct, offer_on_edge
from oracle.graph.locate import (
    DOUBTFUL,
    LAT,
    LON,
    SNAP_M,
    Located,
    Locator,
    Places,
    locator_of,
    place_point,
)
from oracle.graph.model import NO_ENTRY, NO_LEG, AccessLegs, Graph, Junctions, Seeds
from oracle.graph.network import Network
from oracle.graph.places import COST, LEG, SPOT, VERTEX, Sites, fill_access_legs
from oracle.kernels.arrays import F64, I32, I64
from oracle.kernels.handles import Handle
from oracle.kernels.heap import contains
from oracle.kernels.jit import helper, kernel, wide
from oracle.kernels.keys import NO_COST, NO_KEY
from oracle.query.checks import PointRow
from oracle.query.facility_sets import FacilitySet, left_out
from oracle.query.terms import NOTHING, Terms

_MAX_SPOTS = 4
_MAX_ACCESS_LEGS = 32
_NO_KEYS = np.empty((1, 0), np.int64)
_NO_PREVIOUS = np.full(_MAX_ACCESS_LEGS, NO_ENTRY, np.int32)

OnRoad = tuple[float, float, float]  # as in RoadPoint
_Request = tuple[int, float, float, bool, int, float]  # PointRow, departing, Rule, max_snap_m
_Outcome = tuple[int, bool, OnRoad]  # the number of access legs, and whether the road is doubtful


class _Workspace(NamedTuple):
    locator: Locator
    junctions: Junctions
    graph: Graph
    closed_legs: I32
    # The latest point
    place: Places  # with room for _MAX_SPOTS
    where: F64  # as in Located
    first_access: I32  # two entries
    access: I32  # as `fill_access_legs` writes them
    stack: I32


@helper
def _may_be_closed(legs: I32, closed: I32) -> bool:
    for leg in legs:  # noqa: SIM110 - numba compiles no generator here.
        if len(closed) and (leg == NO_LEG or contains(closed, wide(leg))):
            return True
    return False


@helper
def _place(workspace: _Workspace, request: _Request) -> int:
    """Return the number of access legs: 0 if the point is lost, may be shut in or needs room."""
    locator, junctions, graph, closed, place, where, first, access, stack = workspace
    node, lat, lon, departing, rule, max_m = request
    point, column, (_, edge, position) = (node, lat, lon), wide(departing), place
    count = place_point(locator, point, column, rule, max_m, stack, edge, position, where[0])
    if count > _MAX_SPOTS:
        return 0
    place.first[1] = count
    count = fill_access_legs(locator.streets, junctions, graph, place, departing, first, access)
    return 0 if count > _MAX_ACCESS_LEGS or _may_be_closed(access[LEG, :count], closed) else count


@kernel
def _start(
    workspace: Handle[_Workspace],
    wanted: Handle[tuple[Sites, I32]],
    request: _Request,
    excluded: I32,
    best: I64,
) -> _Outcome:
    """Place a point, and offer it the facilities on its own edges, if `best` has any columns."""
    (sites, labels), own = wanted.value, workspace.value
    count, where = _place(own, request), own.where[0]
    streets, leg_cost, departing = own.locator.streets, own.junctions.leg_cost, request[3]
    for column in range(best.shape[1]):
        best[0, column] = NO_KEY
    for index in range(own.place.first[1] if count and best.size else 0):
        spot = wide(own.place.edge[index]), own.place.position[index]
        offer_on_edge(streets, leg_cost, spot, departing, sites, labels, excluded, best[0])
    return count, where[DOUBTFUL] > 0, (where[LAT], where[LON], where[SNAP_M])


@kernel
def _along_edge(start: Handle[_Workspace], end: Handle[_Workspace]) -> int:
    """Price the trip that passes no vertex."""
    origin, destination = start.value, end.value
    streets, leg_cost, least = origin.locator.streets, origin.junctions.leg_cost, wide(NO_COST)
    for one in range(origin.place.first[1]):
        edge, here = wide(origin.place.edge[one]), origin.place.position[one]
        for other in range(destination.place.first[1]):
            there = destination.place.position[other]
            if destination.place.edge[other] == edge and is_direct(streets, edge, here, there):
                leg, cost = direct_trip(streets, leg_cost, edge, here, there)
                least = least if leg == NO_LEG else min(least, cost)
    return least


class Single:
    """Scratch space for one thread. What it holds is good until it places its next point."""

    def __init__(self, network: Network, sites: Sites) -> None:
        first_spot, first_access = np.zeros((2, 2), np.int32)
        self._place = Places(first_spot, np.zeros(_MAX_SPOTS, np.int32), np.zeros(_MAX_SPOTS))
        self._where = np.zeros((1, DOUBTFUL + 1))
        self._access = np.zeros((SPOT + 1, _MAX_ACCESS_LEGS), np.int32)
        roads = locator_of(network), network.junctions, network.whole_graphs[0], network.closed_legs
        latest = self._place, self._where, first_access, self._access
        self._workspace = Handle(_Workspace(*roads, *latest, np.empty(STACK_SIZE, np.int32)))
        self._seeds = Seeds(first_access, self._access[VERTEX], self._access[COST])
        self._nobody = Handle((sites, NOTHING))
        self._count = 0
        self.is_doubtful = False
        self.on_road = (0.0, 0.0, 0.0)  # as in RoadPoint

    def rank(self, point: PointRow, rule: int, wanted: FacilitySet, terms: Terms) -> I64 | None:
        """Return a row of the k best keys, or None if the point needs more care."""
        best = np.empty((1, terms.k), np.int64)
        request = (*point, wanted.direction == 0, rule, terms.max_snap_m)
        excluded = terms.excluded if wanted.shut is None else left_out(terms.excluded, wanted.shut)
        self._count, self.is_doubtful, self.on_road = _start(
            self._workspace, wanted.handle, request, excluded, best
        )
        if not self._count:
            return None
        wanted.targets.rank(self._seeds, terms.excluded, best)
        return best

    def place(self, point: PointRow, rule: int, departing: bool, max_snap_m: float) -> bool:
        """Return False if the point needs more care."""
        self._count, self.is_doubtful, self.on_road = _start(
            self._workspace, self._nobody, (*point, departing, rule, max_snap_m), NOTHING, _NO_KEYS
        )
        return self._count > 0

    def cost_to(self, other: "Single", index: Index, departing: bool) -> int:
        """Price the trip between two placed points, in the direction of the index."""
        start, end = (self, other) if departing else (other, self)
        direct = _along_edge(start._workspace, end._workspace)
        return min(direct, index.between(self._seeds, other._seeds))

    def located(self) -> Located:
        first, edge, position = self._place
        return Located(Places(first, edge[: first[1]], position[: first[1]]), self._where)

    def access_legs(self) -> AccessLegs:
        rows = self._access[:, : self._count]
        return AccessLegs(
            Seeds(self._seeds.first, rows[VERTEX], rows[COST]),
            rows[LEG],
            rows[SPOT],
            _NO_PREVIOUS[: self._count],
        )
