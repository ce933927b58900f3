"""A finished plan as a table: the new sites, today's stations, and each demand point's station."""

from itertools import compress, starmap
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from oracle._plan_values import Station
from oracle.query.results import joined
from oracle.tools.batch.nearest import MATCH_COLUMNS, match_values, named_apart
from oracle.tools.planning.report import Plan
from oracle.tools.tables.originals import Originals
from oracle.tools.tables.output.columns import Chunk, Column, as_list
from oracle.tools.tables.output.writer import write_table
from oracle.tools.tables.table import cell_text

_TEXTS = ("kind", "id", "name", "station", "station_before", "note")
_COLUMNS = (
    "kind id name lat lon weight station cost covered station_before cost_before lost_weight note"
)
_NO_ORIGINALS = Originals([], [], {})


class PlanRows(NamedTuple):
    columns: list[Column]
    chunks: list[Chunk]
    has_shapes: bool

    def for_workbook(self) -> tuple["PlanRows", list[str]]:
        """Leave out each copied column, such as WKT, with a cell too long for Excel, and warn."""
        from oracle.tools.tables.output.excel import MAX_CELL_CHARS

        def fits(at: int) -> bool:
            cells = (cell for chunk in self.chunks for cell in as_list(chunk.columns[at]))
            return all(len(cell_text(cell)) <= MAX_CELL_CHARS for cell in cells)

        kept = [each.kind != "cell" or fits(at) for at, each in enumerate(self.columns)]
        chunks = [each._replace(columns=[*compress(each.columns, kept)]) for each in self.chunks]
        warnings = [
            f"column {column.name!r} has cells too long for a workbook, and is left out"
            for column, is_kept in zip(self.columns, kept, strict=True)
            if not is_kept
        ]
        return self._replace(columns=[*compress(self.columns, kept)], chunks=chunks), warnings

    def write(self, output: Path) -> None:
        with write_table(output, self.columns, has_points=True, has_shapes=self.has_shapes) as out:
            for chunk in self.chunks:
                out.write_chunk(chunk)

    def as_frame(self) -> Any:
        from oracle.tools.tables.output.arrow import geo_frame

        return geo_frame(self.columns, self.chunks)


def plan_rows(plan: Plan) -> PlanRows:
    """The plan's own columns come first, then those of the demand, then those of the candidates."""
    columns = [
        Column(name, "text" if name in _TEXTS else "boolean" if name == "covered" else "number")
        for name in _COLUMNS.split()
    ]
    columns += MATCH_COLUMNS if plan.matched else []
    demand, sites = plan.demand.originals or _NO_ORIGINALS, plan.site_originals or _NO_ORIGINALS
    old, new = plan.rated_stations()
    parts = (
        (_station_rows("site", new), sites),
        (_station_rows("station", old), _NO_ORIGINALS),
        (_demand_rows(plan), demand),
    )
    chunks = []
    for rows, own in parts:
        if count := len(rows["id"]):
            empty = [None] * count
            values = [rows.get(column.name, empty) for column in columns]
            for table in (demand, sites):
                values += table.values if table is own else [empty] * len(table.columns)
            chunks.append(Chunk(values, rows["lat"], rows["lon"], own.shapes))
    copied = named_apart([column.name for column in columns], demand.columns + sites.columns)
    return PlanRows(columns + copied, chunks, bool(demand.shapes or sites.shapes))


def _station_rows(kind: str, stations: list[Station]) -> dict[str, Any]:
    rows = {name: [getattr(each, name) for each in stations] for name in ("id", "name")}
    numbers = [(each.lat, each.lon, each.served_weight, each.lost_weight) for each in stations]
    columns = zip(("lat", "lon", "weight", "lost_weight"), np.transpose(numbers), strict=False)
    return {"kind": [kind] * len(stations), **rows, **dict(columns)}


def _demand_rows(plan: Plan) -> dict[str, Any]:
    ids = [*(each.id for each in plan.stations), None]  # NO_FACILITY takes the last.
    is_lost = np.isinf(plan.after.cost)
    rows: dict[str, Any] = {
        "kind": ["demand"] * len(plan.weight),
        "id": plan.demand.ids,
        "name": [name or None for name in plan.demand.names],
        "lat": plan.degrees[:, 0],
        "lon": plan.degrees[:, 1],
        "weight": plan.weight,
        "covered": plan.covers(plan.after.cost).tolist(),
        "note": [plan.why_unreached(at) if lost else None for at, lost in enumerate(is_lost)],
    }
    if plan.matched:
        points = np.arange(len(plan.weight))
        notes = zip(map(plan.matched.note, points.tolist()), rows["note"], strict=True)
        rows |= match_values(plan.matched, points) | {"note": list(starmap(joined, notes))}
    for suffix, (station, cost) in (("", plan.after), ("_before", plan.before)):
        rows[f"station{suffix}"] = [ids[at] for at in station.tolist()]
        rows[f"cost{suffix}"] = np.where(np.isinf(cost), np.nan, cost)
    return rows
