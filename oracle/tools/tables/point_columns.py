"""A block's points as arrays. Plain numbers are read a column at a time, and the rest by row."""

import math
import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oracle.tools.tables.cells import read_number, read_point
from oracle.tools.tables.table import Block, Row, Table, cells_of

_DECIMAL_SIGNS = b"0123456789.,+-e "
_DIGITS = b"0123456789"
_EXACT_BELOW = 2.0**53  # A float holds every whole number up to here.


class PointColumns(NamedTuple):
    node: NDArray[np.int64]
    lat: NDArray[np.float64]  # NaN for a node, and for a row that has a problem.
    lon: NDArray[np.float64]
    heading: NDArray[np.float64] | None  # NaN where it is empty.
    problems: dict[int, str]
    remarks: dict[int, str]  # On rows that are answered all the same.


def _is_numeric(column: Any) -> bool:
    return bool(re.fullmatch(r"u?int\d+|double|float", str(getattr(column, "type", ""))))


def _plain_numbers(column: Any, signs: bytes) -> NDArray[np.float64]:
    """Read the cells that are numbers, or text of nothing but `signs`. The others become NaN."""
    if _is_numeric(column):
        return np.array(column.to_numpy(zero_copy_only=False), np.float64)
    cells = cells_of(column)
    with suppress(TypeError, ValueError):
        joined = "".join(cells)
        if not joined.encode().translate(None, signs):
            texts = [cell.replace(",", ".") for cell in cells] if "," in joined else cells
            return np.fromiter(map(float, texts), np.float64, len(cells))
    return np.array([_plain_number(cell, signs) for cell in cells], np.float64)


def _plain_number(cell: Any, signs: bytes) -> float:
    try:
        if type(cell) is str and not cell.encode().translate(None, signs):
            return float(cell.replace(",", "."))
        return float(cell) if type(cell) in (int, float) else math.nan
    except (ValueError, OverflowError):
        return math.nan


def _rows(table: Table, block: Block, indexes: list[int]) -> list[Row]:
    """Return some rows, with only the cells that place a point."""
    rows = [
        Row(block.numbers[i], [None] * len(table.columns), block.problems.get(i)) for i in indexes
    ]
    for role in table.roles.keys() & {"lat", "lon", "node", "heading"} if indexes else ():
        column = block.columns[table.roles[role]]
        is_arrow = not isinstance(column, list | tuple)
        cells = cells_of(column.take(indexes)) if is_arrow else [column[i] for i in indexes]
        for row, cell in zip(rows, cells, strict=True):
            row.cells[table.roles[role]] = cell
    return rows


def read_point_columns(table: Table, block: Block) -> PointColumns:
    roles, count = table.roles, len(block.numbers)
    node, lat, lon = np.zeros(count, np.int64), np.full(count, np.nan), np.full(count, np.nan)
    is_read = np.zeros(count, np.bool_)
    if not roles.keys() >= {"lat", "lon"}:
        ids = _plain_numbers(block.columns[roles["node"]], _DIGITS)
        is_read = (np.abs(ids) < _EXACT_BELOW) & (ids == np.floor(ids))
        node[is_read] = ids[is_read]
    elif roles["lat"] != roles["lon"]:
        lat, lon = (
            _plain_numbers(block.columns[roles[axis]], _DECIMAL_SIGNS) for axis in ("lat", "lon")
        )
        if table.to_degrees:
            lon, lat = table.to_degrees(lon, lat)
        is_read = (np.abs(lat) <= 90) & (np.abs(lon) <= 180)
    is_read[list(block.problems)] = False
    lat[~is_read] = lon[~is_read] = np.nan

    problems = {}
    unread = np.flatnonzero(~is_read).tolist()
    for index, row in zip(unread, _rows(table, block, unread), strict=True):
        try:
            point = read_point(table, row)
        except ValueError as error:
            problems[index] = str(error)
        else:
            node[index], lat[index], lon[index] = point.node or 0, point.lat, point.lon
    remarks: dict[int, str] = {}
    heading = _headings(table, block, remarks) if "heading" in roles else None
    return PointColumns(node, lat, lon, heading, problems, remarks)


def _headings(table: Table, block: Block, remarks: dict[int, str]) -> NDArray[np.float64]:
    """A receiver that stands still may write -1, and the column may mean something else."""
    column = block.columns[table.roles["heading"]]
    heading = _plain_numbers(column, _DECIMAL_SIGNS)
    is_read = (heading >= 0) & (heading <= 360)
    unread = np.flatnonzero(~is_read & ~(np.isnan(heading) & _is_numeric(column))).tolist()
    heading[~is_read] = np.nan
    for index, row in zip(unread, _rows(table, block, unread), strict=True):
        if text := table.text(row, "heading"):
            row.cells[table.roles["heading"]] = text.removesuffix("°")
            with suppress(ValueError):
                if 0 <= (degrees := read_number(table, row, "heading")) <= 360:
                    heading[index] = degrees
                    continue
            remarks[index] = f"heading {text[:60]!r} is not a number from 0 to 360"
    return heading
