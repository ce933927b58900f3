"""Reads a whole table of points into arrays."""

import math
import os
import sys
from array import array
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from oracle._values import FacilityDetails, Point
from oracle.tools.tables.cells import read_number, read_point
from oracle.tools.tables.fields import POINTS, Fields
from oracle.tools.tables.reader import open_table
from oracle.tools.tables.table import Row, Table, TableError, TableOptions, blocks_of

LABEL_PREFIX = "label:"
_PROBLEMS_SHOWN = 5
_NUMBER_FIELDS = ("weight", "heading", "delay_s")


@dataclass(frozen=True)
class PointTable:
    """Points in the order of their rows. One that is given by its node has NaN for lat and lon."""

    source: str
    ids: list[str]  # The `id` column; without one, the row's place among the rows, from 1.
    names: list[str]  # "" where there is none.
    lat: NDArray[np.float64]
    lon: NDArray[np.float64]
    node: NDArray[np.int64]
    numbers: dict[str, NDArray[np.float64]]  # Of weight, heading and delay_s; NaN where empty.
    is_label: bool = False  # The ids are those of the map's facilities.
    warnings: list[str] = field(default_factory=list)

    def point(self, index: int) -> Point:
        if math.isnan(self.lat[index]):
            return Point(node=int(self.node[index]))
        return Point(lat=float(self.lat[index]), lon=float(self.lon[index]))


def read_points(
    source: str | os.PathLike[str],
    facilities: Callable[..., Sequence[FacilityDetails]],
    options: TableOptions | None = None,
    fields: Fields = POINTS,
) -> PointTable:
    """Read a file, or for `label:school` call `Oracle.facilities`. A bad row raises TableError."""
    with open_points(source, facilities, options, fields) as table:
        return _table_points(table, is_label=os.fspath(source).startswith(LABEL_PREFIX))


def open_points(
    source: str | os.PathLike[str],
    facilities: Callable[..., Sequence[FacilityDetails]],
    options: TableOptions | None = None,
    fields: Fields = POINTS,
) -> AbstractContextManager[Table]:
    """Open a file or, for `label:school`, a table of the facilities that have the label."""
    text = os.fspath(source)
    if not text.startswith(LABEL_PREFIX):
        return open_table(Path(text), options, fields)
    found = facilities(text.removeprefix(LABEL_PREFIX), limit=sys.maxsize)
    rows = (Row(n, [each.id, each.name, each.lat, each.lon]) for n, each in enumerate(found, 1))
    columns = ["id", "name", "lat", "lon"]
    roles = {role: index for index, role in enumerate(columns)}
    types = [None, None, "double", "double"]
    return nullcontext(Table(text, columns, roles, blocks_of(rows), lambda: 1.0, types=types))


def _table_points(table: Table, *, is_label: bool) -> PointTable:
    roles = [role for role in _NUMBER_FIELDS if role in table.roles]
    ids, names, problems = [], [], []
    values, nodes = array("d"), array("q")
    for place, row in enumerate(table.rows, 1):
        try:
            point = read_point(table, row)
            numbers = [_amount(table, row, role) for role in roles]
        except ValueError as error:
            problems.append(f"{table.row_word} {row.number}: {error}")
            continue
        ids.append(table.text(row, "id") or str(place))
        names.append(table.text(row, "name"))
        nodes.append(point.node or 0)
        values.extend(
            math.nan if each is None else each for each in (point.lat, point.lon, *numbers)
        )
    if problems:
        raise rows_error(table, problems)
    if not ids:
        raise TableError(f"{table.name} lists no points")
    lat, lon, *columns = np.array(values).reshape(len(ids), -1).T.copy()
    by_role = dict(zip(roles, columns, strict=True))
    node = np.array(nodes, np.int64)
    return PointTable(table.name, ids, names, lat, lon, node, by_role, is_label, table.warnings)


def _amount(table: Table, row: Row, role: str) -> float:
    number = read_number(table, row, role) if table.text(row, role) else math.nan
    if number < 0:
        raise ValueError(f"{role} {number:g} is negative")
    return number


def rows_error(table: Table, problems: list[str]) -> TableError:
    """Name the first few of the rows that are wrong, and count the rest."""
    more = len(problems) - _PROBLEMS_SHOWN
    rest = f" | and {more} more {table.row_word}s" if more > 0 else ""
    return TableError(f"{table.name} {' | '.join(problems[:_PROBLEMS_SHOWN])}{rest}")
