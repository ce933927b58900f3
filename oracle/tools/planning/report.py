"""A finished plan, as figures and as a table."""

from dataclasses import asdict, dataclass
from itertools import starmap
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from oracle._values import Facility
from oracle.kernels.arrays import F64, Bools
from oracle.query.points import Points
from oracle.query.results import NO_FACILITY, joined
from oracle.tools.batch.nearest import MATCH_COLUMNS, match_values
from oracle.tools.planning.survey import Assignment
from oracle.tools.tables.output.columns import Column
from oracle.tools.tables.output.writer import write_table
from oracle.tools.tables.points import PointTable

_TEXTS = ("kind", "id", "name", "station", "station_before", "note")
_COLUMNS = (
    "kind id name lat lon weight station cost covered station_before cost_before lost_weight note"
)


@dataclass(frozen=True)
class Figures:
    """The costs are over the demand that a station reaches, and None if there is none."""

    covered_weight: float  # within `max_cost`; if that is None, reached at any cost
    average_cost: float | None
    worst_cost: float | None
    unreached_weight: float


@dataclass(frozen=True)
class Station:
    id: str
    name: str | None
    lat: float
    lon: float
    served_weight: float  # The demand for which it is the nearest station.
    lost_weight: float  # The demand that would no longer be covered if it alone closed.
    added_cost: float  # The mean rise in cost if it closed, for its demand that is still reached.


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

    def unreached(self) -> list[tuple[str, str]]:
        """Return the id of each demand point that has no station after the plan, and why."""
        lost = np.flatnonzero(np.isinf(self.after.cost)).tolist()
        return [(self.demand.ids[at], self._why(at)) for at in lost]

    def _why(self, point: int) -> str:
        return self.problems.get(point, "no road joins it to a station")

    def as_json(self) -> dict[str, Any]:
        old, new = self.rated_stations()
        return {
            "chosen": [each.id for each in new],
            "before": asdict(self.figures(self.before)),
            "after": asdict(self.figures(self.after)),
            "gap": self.gap,
            "max_cost": self.max_cost,
            "total_weight": float(self.weight.sum()),
            "sites": list(map(asdict, new)),
            "stations": list(map(asdict, old)),
            "unreached": [{"id": name, "detail": why} for name, why in self.unreached()],
        }

    def _station_rows(self, kind: str, stations: list[Station]) -> dict[str, Any]:
        rows = {name: [getattr(each, name) for each in stations] for name in ("id", "name")}
        numbers = [(each.lat, each.lon, each.served_weight, each.lost_weight) for each in stations]
        columns = zip(("lat", "lon", "weight", "lost_weight"), np.transpose(numbers), strict=False)
        return {"kind": [kind] * len(stations), **rows, **dict(columns)}

    def _demand_rows(self) -> dict[str, Any]:
        ids = [*(each.id for each in self.stations), None]  # NO_FACILITY takes the last.
        rows: dict[str, Any] = {
            "kind": ["demand"] * len(self.weight),
            "id": self.demand.ids,
            "name": [name or None for name in self.demand.names],
            "lat": self.degrees[:, 0],
            "lon": self.degrees[:, 1],
            "weight": self.weight,
            "covered": self.covers(self.after.cost).tolist(),
            "note": [
                self._why(at) if lost else None for at, lost in enumerate(np.isinf(self.after.cost))
            ],
        }
        if self.matched:
            points = np.arange(len(self.weight))
            notes = zip(map(self.matched.note, points.tolist()), rows["note"], strict=True)
            rows |= match_values(self.matched, points) | {"note": list(starmap(joined, notes))}
        for suffix, (station, cost) in (("", self.after), ("_before", self.before)):
            rows[f"station{suffix}"] = [ids[at] for at in station.tolist()]
            rows[f"cost{suffix}"] = np.where(np.isinf(cost), np.nan, cost)
        return rows

    def write(self, output: Path) -> None:
        """Write the new sites, today's stations, and each demand point with its station."""
        columns = [
            Column(name, "text" if name in _TEXTS else "boolean" if name == "covered" else "number")
            for name in _COLUMNS.split()
        ]
        columns += MATCH_COLUMNS if self.matched else []
        old, new = self.rated_stations()
        parts = self._station_rows("site", new), self._station_rows("station", old)
        with write_table(output, columns, has_points=True) as writer:
            for rows in (*parts, self._demand_rows()):
                if count := len(rows["id"]):
                    values = [rows.get(column.name, [None] * count) for column in columns]
                    writer.write(values, lat=rows["lat"], lon=rows["lon"])
