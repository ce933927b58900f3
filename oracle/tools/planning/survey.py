"""What a plan is asked, and what it needs from the roads: candidate sites, and all the costs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.spatial import KDTree

from oracle import _limits as limits
from oracle._values import Facility, Goal
from oracle.graph import streets as kinds
from oracle.graph.geo import E7
from oracle.graph.locate import LAT, LON
from oracle.graph.model import Network
from oracle.graph.places import delay_costs
from oracle.graph.snap import SOUND
from oracle.kernels.arrays import F64, I64, gather
from oracle.query import checks
from oracle.query.areas.samples import Projection
from oracle.query.engine import Engine
from oracle.query.matrix import MatrixSide, price, side_of_points
from oracle.query.options import NearestOptions, PlanOptions
from oracle.query.points import Points, points_in_columns, points_with_texts
from oracle.query.question import Question, Questions
from oracle.query.results import NO_FACILITY, rank
from oracle.query.targets.sets import Targets
from oracle.tools.tables.points import PointTable
from oracle.tools.tables.table import TableOptions

_POINTS_AT_ONCE = 5_000
PROPOSED = 500
_OFF_THE_GROUND = kinds.FERRY | kinds.NO_FRONTAGE | kinds.BRIDGE | kinds.SLIP_ROAD | kinds.TUNNEL
_BACK_WAYS = [kinds.ROAD_CLASSES.index(name) for name in ("service", "path")]


@dataclass(frozen=True)
class PlanRequest:
    demand: Any  # A path, a frame or "label:NAME"; so are the candidates.
    labels: Sequence[str] = ()  # of the existing stations
    goal: Goal | None = None
    add: int | None = None
    candidates: Any = None
    max_cost: float | None = None
    options: PlanOptions = field(default_factory=PlanOptions)
    time_limit_s: float = 30.0
    table_options: TableOptions | None = None
    output: Path | None = None
    chart: Path | None = None


class Assignment(NamedTuple):
    """Per demand point."""

    station: I64  # an index into the plan's stations, or NO_FACILITY
    cost: F64  # infinite if out of reach


def _points(engine: Engine, table: PointTable) -> Points:
    columns = table.node, table.lat, table.lon, None
    return points_in_columns(engine, columns, {}, points_with_texts(table.address))


def positions(side: MatrixSide) -> F64:
    """Return each point's latitude and longitude, as given or else as its node has them."""
    given = cast(Points, side.given).given_degrees()
    found = side.where[: len(given), [LAT, LON]]
    return np.where(np.isnan(given), found, given)


class Survey:
    def __init__(
        self, questions: Questions, options: Mapping[str, Any], demand: PointTable
    ) -> None:
        self.question = questions.read(NearestOptions, options)
        self.demand = _points(self.question.engine, demand)
        self._rows = np.arange(len(demand.ids))
        self._for_two = questions.read(NearestOptions, {**options, "k": 2})
        self._departing = self.question.direction == 0  # The demand travels to its station.

    def _parts(self) -> list[slice]:
        starts = range(0, len(self._rows), _POINTS_AT_ONCE)
        return [slice(start, start + _POINTS_AT_ONCE) for start in starts]

    def demand_side(self, part: slice = slice(None)) -> MatrixSide:
        return side_of_points(self.question, self.demand.take(self._rows[part]), self._departing)

    def site_side(self, sites: PointTable) -> MatrixSide:
        points = _points(self.question.engine, sites)
        side = side_of_points(self.question, points, not self._departing)
        if "delay_s" in sites.numbers:
            delay_s = np.nan_to_num(sites.numbers["delay_s"])
            checks.number("a candidate's delay_s", float(delay_s.max()), 0, limits.MAX_DELAY_S)
            side.delay[:] = delay_costs(delay_s, self.question.engine.stored.info.metric)
        return side

    def present(self, targets: Targets | None) -> tuple[list[Facility], Assignment, F64]:
        """Return the stations, the nearest as `nearest` has it, and the cost without that one."""
        count = len(self._rows)
        station, (cost, second) = np.full(count, NO_FACILITY), np.full((2, count), np.inf)
        if targets is None:
            return [], Assignment(station, cost), second
        members = targets.members
        for part in self._parts():
            points = self.demand.take(self._rows[part])
            (one, first), (two, others) = (
                _nearest(each, targets, points) for each in (self.question, self._for_two)
            )
            is_served = one[:, 0] != NO_FACILITY
            station[part] = np.where(is_served, members.searchsorted(one[:, 0]), NO_FACILITY)
            others[two == one] = np.inf
            cost[part], second[part] = first[:, 0], np.maximum(others.min(axis=1), first[:, 0])
        stations = list(map(targets.offered.describe, members.tolist()))
        return stations, Assignment(station, cost), second

    def costs(self, sites: MatrixSide, progress: Callable[[str, float], None]) -> F64:
        """Return a row for each demand point, and a column for each site."""
        shape = len(self._rows), len(sites.delay)
        advice = "merge nearby demand, or give fewer candidates"
        checks.at_most(
            "demand times candidates", shape[0] * shape[1], limits.MAX_PLAN_CELLS, advice
        )
        costs = np.empty(shape)
        for part in self._parts():
            progress("Pricing the candidates", part.start / len(costs))
            if self._departing:
                costs[part] = price(self.question, self.demand_side(part), sites).own
            else:
                costs[part] = price(self.question, sites, self.demand_side(part)).own.T
        return costs


def _nearest(question: Question, targets: Targets, points: Points) -> tuple[I64, F64]:
    facility, duration_s, distance_m = rank(question, targets, points).columns()
    return facility, np.nan_to_num(
        duration_s if question.engine.by_time else distance_m, nan=np.inf
    )


def _public_nodes(network: Network) -> I64:
    """Return the nodes of roads that anyone may use, and that a building can open onto."""
    streets = network.streets
    is_fit = (streets.flags & _OFF_THE_GROUND) == 0
    is_fit &= ~kinds.restricted_legs(streets).reshape(-1, 2).any(axis=1)
    is_fit[network.closed_legs >> 1] = False
    is_sound = network.junctions.reach_class.min(axis=1) >= SOUND
    for wish in (is_sound, ~np.isin(streets.road_class, _BACK_WAYS)):
        if (is_fit & wish).any():
            is_fit &= wish
    points = gather(streets.first_point, np.flatnonzero(is_fit))[1]
    return np.unique(streets.point_node[points]).astype(np.int64)


class Proposer:
    """Proposes road nodes as candidate sites. It returns them as rows of (lat, lon)."""

    def __init__(self, network: Network, demand: F64) -> None:
        streets, nodes = network.streets, _public_nodes(network)
        self._degrees = np.column_stack([streets.lat_e7[nodes], streets.lon_e7[nodes]]) / E7
        projection = Projection(demand[0, 1] * E7, float(np.median(demand[:, 0])) * E7)
        self._xy = projection.of_nodes(streets, nodes)
        self._demand = projection.of_degrees(*(demand.T * E7))
        self._taken: list[int] = []

    def _add(self, pool: I64, pull: F64, count: int) -> None:
        """Add up to `count` of the nodes in `pool`, by weighted farthest-point sampling.

        Each new site is the node whose distance from the sites so far, times `pull`, is greatest.
        """
        xy, taken, wanted = self._xy[pool], self._taken, len(self._taken) + count
        gap_m = KDTree(self._xy[taken]).query(xy)[0] if taken else np.full(len(xy), 1e8)
        while len(taken) < wanted and (need := gap_m * pull).any():
            taken.append(int(pool[need.argmax()]))
            gap_m = np.minimum(gap_m, np.hypot(*(xy - self._xy[taken[-1]]).T))

    def beside(self, weight: F64, count: int) -> F64:
        """Add sites next to the weighted demand, more where it is dense. Return all so far."""
        if len(self._xy):
            nearest = KDTree(self._xy).query(self._demand[weight > 0])[1]
            pool, index = np.unique(nearest, return_inverse=True)
            self._add(pool, np.ones(len(pool)), count // 3)
            cells = np.rint(self._xy[pool] / (1 + np.ptp(self._xy[pool], axis=0).max() / 30))
            cell = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
            density = np.bincount(cell[index], weight[weight > 0])[cell]
            self._add(pool, np.sqrt(density), count - count // 3)
        return np.asarray(self._degrees[self._taken])

    def first(self, weight: F64, count: int) -> F64:
        """Return `count` sites if the map has so many: beside the demand, and then between it."""
        self.beside(weight, count * 4 // 5)
        low, high = self._demand.min(axis=0), self._demand.max(axis=0)
        margin_m = (high - low).max() / 10
        is_amid = ((self._xy >= low - margin_m) & (self._xy <= high + margin_m)).all(axis=1)
        for pool in (np.flatnonzero(is_amid), np.arange(len(self._xy))):
            if len(self._taken) < count:
                pool = pool[:: len(pool) // (100 * count) + 1]
                self._add(pool, np.ones(len(pool)), count - len(self._taken))
        return np.asarray(self._degrees[self._taken])
