"""A finished plan, and its figures."""

from typing import NamedTuple

import numpy as np

from oracle._plan_values import Figures, PlanReport, Station, Unreached
from oracle._values import Facility, Info
from oracle.kernels.arrays import F64, Bools
from oracle.query.points import Points
from oracle.query.results import NO_FACILITY
from oracle.tools.planning.survey import Assignment
from oracle.tools.tables.originals import Originals
from oracle.tools.tables.points import PointTable


class Plan(NamedTuple):
    demand: PointTable
    degrees: F64  # per demand point; NaN for an unknown node
    weight: F64
    problems: dict[int, str]  # by demand point
    max_cost: float | None
    stations: list[Facility]  # the existing ones, and then the new ones
    new_count: int
    before: Assignment
    after: Assignment
    fallback: F64  # per demand point, its cost if its station closed after the plan
    gap: float
    matched: Points | None = None  # The demand, if it was given by address.
    site_originals: Originals | None = None  # The new sites' rows in the table of candidates.

    def covers(self, cost: F64) -> Bools:
        return np.isfinite(cost) if self.max_cost is None else cost <= self.max_cost

    def figures(self, service: Assignment) -> Figures:
        is_reached = np.isfinite(service.cost) & (self.weight > 0)
        cost, weight = service.cost[is_reached], self.weight[is_reached]
        return Figures(
            float(self.weight[self.covers(service.cost)].sum()),
            float(cost @ weight / weight.sum()) if len(cost) else None,
            float(cost.max()) if len(cost) else None,
            float(self.weight[~is_reached].sum()),
        )

    def rated_stations(self) -> tuple[list[Station], list[Station]]:
        """Return the old stations and the new ones, with what each does after the plan."""
        (station, cost), count = self.after, len(self.stations)

        def total(where: Bools, values: F64) -> F64:
            return np.bincount(station[where], values[where], count).astype(np.float64)

        has_other = np.isfinite(self.fallback)
        more = np.subtract(self.fallback, cost, where=has_other, out=np.zeros(len(cost)))
        moved = total(has_other, self.weight)
        columns = (
            total(station != NO_FACILITY, self.weight),
            total(self.covers(cost) & ~self.covers(self.fallback), self.weight),
            (total(has_other, self.weight * more) / np.where(moved > 0, moved, 1)).round(3),
        )
        rated = [
            Station(each.id, each.name, each.lat, each.lon, *row)
            for each, row in zip(self.stations, np.transpose(columns).tolist(), strict=True)
        ]
        return rated[: count - self.new_count], rated[count - self.new_count :]

    def why_unreached(self, point: int) -> str:
        return self.problems.get(point, "no road joins it to a station")

    def report(self, info: Info, warnings: list[str]) -> PlanReport:
        old, new = self.rated_stations()
        lost = [
            Unreached(self.demand.ids[at], self.why_unreached(at))
            for at in np.flatnonzero(np.isinf(self.after.cost)).tolist()
        ]
        if lost:
            first = f"The first is {lost[0].id}: {lost[0].detail}"
            warnings = [
                *warnings,
                f"no station reaches {len(lost):,} of the demand points. {first}",
            ]
        return PlanReport(
            chosen=[each.id for each in new],
            before=self.figures(self.before),
            after=self.figures(self.after),
            gap=self.gap,
            max_cost=self.max_cost,
            total_weight=float(self.weight.sum()),
            sites=new,
            stations=old,
            unreached=lost,
            unit="s" if info.metric == "time" else "m",
            epsilon=info.epsilon,
            warnings=warnings,
        )
