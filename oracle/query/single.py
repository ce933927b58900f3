"""One point, placed and joined to the graph in a single compiled call.

Handing arrays to a kernel and back costs more than the look-up. So this does the usual steps at
once, in arrays that its thread keeps. It chooses no road: a doubtful one is left to placing.py.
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
    Rule,
    locator_of,
    place_point,
)
from oracle.graph.model import NO_ENTRY, NO_LEG, AccessLegs, Graph, Junctions, Seeds
from oracle.graph.network import Network
from oracle.graph.places import COST, LEG, SPOT, VERTEX, Sites, fill_access_legs
from oracle.kernels.arrays import F64, I32, I64
from oracle.kernels.handles import Handle, handle_of
from oracle.kernels.heap import contains
from oracle.kernels.jit import helper, kernel, wide
from oracle.kernels.keys import NO_COST, NO_KEY
from oracle.query.checks import PointRow
from oracle.query.facility_sets import FacilitySet
from oracle.query.terms import Terms

_MAX_SPOTS = 4
_MAX_ACCESS_LEGS = 32
_NO_PREVIOUS = np.full(_MAX_ACCESS_LEGS, NO_ENTRY, np.int32)
_NEAREST = Rule.NEAREST.value
_NEEDS_CARE = -1

OnRoad = tuple[float, float, float]  # as in RoadPoint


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


@helper
def _may_be_closed(legs: I32, closed: I32) -> bool:
    for leg in legs:  # noqa: SIM110 - numba compiles no generator here.
        if len(closed) and (leg == NO_LEG or contains(closed, wide(leg))):
            return True
    return False


@helper
def _place(
    workspace: _Workspace, point: PointRow, departing: bool, rule: int, max_m: float, stack: I32
) -> int:
    """Return the number of access legs.

    That number is 0 if the point is lost, its road is doubtful or may be closed, or it needs
    more room.
    """
    locator, junctions, graph, closed, place, wheres, first, access = workspace
    edge, position, where = place.edge, place.position, wheres[0]
    count = place_point(locator, point, wide(departing), rule, max_m, stack, edge, position, where)
    if count > _MAX_SPOTS or where[DOUBTFUL] > 0:
        return 0
    place.first[1] = count
    count = fill_access_legs(locator.streets, junctions, graph, place, departing, first, access)
    return 0 if count > _MAX_ACCESS_LEGS or _may_be_closed(access[LEG, :count], closed) else count


@helper
def _on_road(workspace: _Workspace) -> OnRoad:
    return workspace.where[0, LAT], workspace.where[0, LON], workspace.where[0, SNAP_M]


@kernel
def _start(
    workspace: Handle[_Workspace],
    wanted: Handle[tuple[Sites, I32]],
    excluded: I32,
    point: PointRow,
    departing: bool,
    rule: int,
    max_m: float,
    best: I64,
) -> tuple[int, OnRoad]:
    """Place a point, and offer it the facilities on its own edges."""
    (sites, labels), own = wanted.value, workspace.value
    count = _place(own, point, departing, rule, max_m, np.empty(STACK_SIZE, np.int32))
    for column in range(best.shape[1]):
        best[0, column] = NO_KEY
    streets, leg_cost = own.locator.streets, own.junctions.leg_cost
    for index in range(own.place.first[1] if count else 0):
        spot = wide(own.place.edge[index]), own.place.position[index]
        offer_on_edge(streets, leg_cost, spot, departing, sites, labels, excluded, best[0])
    return count, _on_road(own)


@helper
def _along_edge(origin: _Workspace, destination: _Workspace) -> int:
    streets, leg_cost, least = origin.locator.streets, origin.junctions.leg_cost, wide(NO_COST)
    for one in range(origin.place.first[1]):
        edge, here = wide(origin.place.edge[one]), origin.place.position[one]
        for other in range(destination.place.first[1]):
            there = destination.place.position[other]
            if destination.place.edge[other] == edge and is_direct(streets, edge, here, there):
                leg, cost = direct_trip(streets, leg_cost, edge, here, there)
                least = least if leg == NO_LEG else min(least, cost)
    return least


@kernel
def _start_pair(
    first: Handle[_Workspace],
    second: Handle[_Workspace],
    point: PointRow,
    to: PointRow,
    departing: bool,
    rule: int,
    max_m: float,
) -> tuple[int, OnRoad, OnRoad]:
    """Place two points, and price the trip that passes no vertex."""
    one, other, stack = first.value, second.value, np.empty(STACK_SIZE, np.int32)
    direct = wide(_NEEDS_CARE)
    if _place(one, point, departing, rule, max_m, stack) and _place(
        other, to, not departing, rule, max_m, stack
    ):
        direct = _along_edge(one, other) if departing else _along_edge(other, one)
    return direct, _on_road(one), _on_road(other)


class Single:
    """Scratch space for one thread. What it holds is good until its next `rank`."""

    def __init__(self, network: Network) -> None:
        first_spot, first_access = np.zeros((2, 2), np.int32)
        self._place = Places(first_spot, np.zeros(_MAX_SPOTS, np.int32), np.zeros(_MAX_SPOTS))
        self._where = np.zeros((1, DOUBTFUL + 1))
        self._access = np.zeros((SPOT + 1, _MAX_ACCESS_LEGS), np.int32)
        roads = locator_of(network), network.junctions, network.whole_graphs[0], network.closed_legs
        latest = self._place, self._where, first_access, self._access
        self._workspace = handle_of(_Workspace(*roads, *latest))
        self._seeds = Seeds(first_access, self._access[VERTEX], self._access[COST])
        self._count = 0
        self.on_road = (0.0, 0.0, 0.0)  # as in RoadPoint

    def rank(self, point: PointRow, wanted: FacilitySet, terms: Terms) -> I64 | None:
        """Return a row of the k best keys, or None if the point needs more care."""
        best = np.empty((1, terms.k), np.int64)
        self._count, self.on_road = _start(
            self._workspace,
            wanted.handle,
            terms.excluded,
            point,
            wanted.direction == 0,
            _NEAREST,
            terms.max_snap_m,
            best,
        )
        if not self._count:
            return None
        wanted.targets.rank(self._seeds, terms.excluded, best)
        return best

    def between(
        self,
        other: "Single",
        points: tuple[PointRow, PointRow],
        index: Index,
        departing: bool,
        max_m: float,
    ) -> tuple[int, OnRoad, OnRoad] | None:
        """Price a pair, the second placed in `other`. Return None if it needs more care."""
        direct, here, there = _start_pair(
            self._workspace, other._workspace, *points, departing, _NEAREST, max_m
        )
        if direct == _NEEDS_CARE:
            return None
        cost = min(direct, index.between(self._seeds, other._seeds))
        return (cost, here, there) if cost < NO_COST else None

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
