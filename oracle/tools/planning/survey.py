"""What a plan needs from the roads: who serves the demand now, and what each site would cost."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from oracle import _limits as limits
from oracle._values import Facility
from oracle.graph.locate import LAT, LON
from oracle.graph.places import delay_costs
from oracle.kernels.arrays import F64, I64
from oracle.query import checks
from oracle.query.facility_sets import FacilitySet
from oracle.query.matrix import price
from oracle.query.matrix_ends import Ends, ends_of_points
from oracle.query.placing import Points
from oracle.query.questions import NO_FACILITY, Questions
from oracle.query.terms import Terms
from oracle.tools.tables.points import PointTable

_POINTS_AT_ONCE = 5_000


class Assignment(NamedTuple):
    """Per demand point."""

    station: I64  # an index into the plan's stations, or NO_FACILITY
    cost: F64  # infinite if out of reach


def _points(table: PointTable, part: slice = slice(None)) -> Points:
    return Points(table.node[part], np.column_stack([table.lat[part], table.lon[part]]))


def positions(table: PointTable, ends: Ends) -> F64:
    """Return each point's latitude and longitude, as given or else as its node has them."""
    degrees = _points(table).degrees
    known = np.isnan(table.lat) & ~np.isin(np.arange(ends.size), list(ends.errors))
    degrees[known] = ends.where[: ends.size][known][:, [LAT, LON]]
    return degrees


class Survey(NamedTuple):
    questions: Questions
    demand: PointTable
    departing: bool  # The demand travels to its station.
    terms: Terms

    def _parts(self) -> list[slice]:
        starts = range(0, len(self.demand.ids), _POINTS_AT_ONCE)
        return [slice(start, start + _POINTS_AT_ONCE) for start in starts]

    def demand_ends(self, part: slice = slice(None)) -> Ends:
        points, placer = _points(self.demand, part), self.questions.placer
        return ends_of_points(placer, points, {}, self.departing, self.terms.max_snap_m)

    def site_ends(self, sites: PointTable) -> Ends:
        placer, metric = self.questions.placer, self.questions.stored.info.metric
        ends = ends_of_points(placer, _points(sites), {}, not self.departing, self.terms.max_snap_m)
        if "delay_s" in sites.numbers:
            delay_s = np.nan_to_num(sites.numbers["delay_s"])
            checks.number("a candidate's delay_s", float(delay_s.max()), 0, limits.MAX_DELAY_S)
            ends.delay[: ends.size] = delay_costs(delay_s, metric)
        return ends

    def present(self, wanted: FacilitySet | None) -> tuple[list[Facility], Assignment, F64]:
        """Return the stations, the nearest as `nearest` has it, and the cost without that one."""
        count = len(self.demand.ids)
        station, (cost, second) = np.full(count, NO_FACILITY), np.full((2, count), np.inf)
        if wanted is None:
            return [], Assignment(station, cost), second
        members = np.setdiff1d(wanted.members, self.terms.excluded)
        for part in self._parts():
            points = _points(self.demand, part)
            one, two = (
                self.questions.find(points, wanted, self.terms._replace(k=k)) for k in (1, 2)
            )
            first, others = (
                np.nan_to_num(
                    each.duration_s if self.questions.by_time else each.distance_m, nan=np.inf
                )
                for each in (one, two)
            )
            is_served = one.facility[:, 0] != NO_FACILITY
            station[part] = np.where(
                is_served, members.searchsorted(one.facility[:, 0]), NO_FACILITY
            )
            others[two.facility == one.facility] = np.inf
            cost[part], second[part] = first[:, 0], np.maximum(others.min(axis=1), first[:, 0])
        return list(map(wanted.describe, members.tolist())), Assignment(station, cost), second

    def costs(self, sites: Ends, progress: Callable[[str, float], None]) -> F64:
        """Return a row for each demand point, and a column for each site."""
        count, advice = len(self.demand.ids), "merge nearby demand, or give fewer candidates"
        checks.at_most("demand times candidates", count * sites.size, limits.MAX_PLAN_CELLS, advice)
        costs = np.empty((count, sites.size))
        for part in self._parts():
            progress("Pricing the candidates", part.start / count)
            if self.departing:
                costs[part] = price(self.questions, self.demand_ends(part), sites, self.terms).own
            else:
                costs[part] = price(self.questions, sites, self.demand_ends(part), self.terms).own.T
        return costs
