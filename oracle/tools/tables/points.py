"""Reads a table's points into arrays, a block at a time or all at once."""

import math
import os
import re
import sys
from array import array
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oracle._values import FacilityDetails
from oracle.tools.tables.addresses import ADDRESS_ROLES, read_address
from oracle.tools.tables.cells import read_delay_s, read_number, read_point
from oracle.tools.tables.fields import POINTS, Fields, Request
from oracle.tools.tables.originals import Originals, whole_table
from oracle.tools.tables.reader import completed, open_table
from oracle.tools.tables.table import (
    Block,
    Row,
    Table,
    TableError,
    TableOptions,
    blocks_of,
    cell_text,
    cells_of,
)

_DECIMAL_SIGNS = b"0123456789.,+-e "
_DIGITS = b"0123456789"
_EXACT_BELOW = 2.0**53  # A float holds every whole number up to here.

LABEL_PREFIX = "label:"
_MOST_KEPT_BYTES = 200 * 2**20
_PROBLEMS_SHOWN = 5
_COLUMNS_SHOWN = 12
_ROWS_SAMPLED = 100
_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.\d{3}")
_AMOUNT = re.compile(r"\d[\d.,' ]*")
_NUMBER_FIELDS = ("weight", "heading", "delay_s")
PLACING_ROLES = frozenset(("lat", "lon", "node", "heading", *ADDRESS_ROLES))


class PointColumns(NamedTuple):
    node: NDArray[np.int64]
    lat: NDArray[np.float64]  # NaN for a node or an address, and for a row that has a problem.
    lon: NDArray[np.float64]
    heading: NDArray[np.float64] | None  # NaN where it is empty.
    problems: dict[int, str]
    remarks: dict[int, str]  # Warnings by row. Unlike a problem, one does not fail the row.
    address: list[str | None] | None = None  # If `Table.is_by_address`; None in a bad row.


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


def _roles_read(table: Table) -> frozenset[str]:
    return PLACING_ROLES if table.is_by_address else PLACING_ROLES.difference(ADDRESS_ROLES)


def _rows(table: Table, block: Block, indexes: list[int]) -> list[Row]:
    """Return some rows, with only the cells that place a point."""
    rows = [
        Row(block.numbers[i], [None] * len(table.columns), block.problems.get(i)) for i in indexes
    ]
    for role in table.roles.keys() & _roles_read(table) if indexes else ():
        column = block.columns[table.roles[role]]
        is_arrow = not isinstance(column, list | tuple)
        cells = cells_of(column.take(indexes)) if is_arrow else [column[i] for i in indexes]
        for row, cell in zip(rows, cells, strict=True):
            row.cells[table.roles[role]] = cell
    return rows


def read_point_columns(table: Table, block: Block) -> PointColumns:
    """Plain numbers are parsed a column at a time, which is quick, and other cells by row."""
    roles, count = table.roles, len(block.numbers)
    node, lat, lon = np.zeros(count, np.int64), np.full(count, np.nan), np.full(count, np.nan)
    is_read = np.zeros(count, np.bool_)
    address: list[str | None] | None = None
    if table.is_by_address:
        address = [None] * count
    elif table.prefers_nodes:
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
            if address is None:
                point = read_point(table, row)
                node[index], lat[index], lon[index] = point.node or 0, point.lat, point.lon
            else:
                address[index] = read_address(table, row)
        except ValueError as error:
            problems[index] = str(error)
    remarks: dict[int, str] = {}
    heading = _headings(table, block, remarks) if "heading" in roles else None
    return PointColumns(node, lat, lon, heading, problems, remarks, address)


def _headings(table: Table, block: Block, remarks: dict[int, str]) -> NDArray[np.float64]:
    """A bad heading is only a remark: a GPS at rest writes -1, and the column may be unrelated."""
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


@dataclass(frozen=True)
class PointTable:
    """Points in the order of their rows. One given by node or address has NaN for lat and lon."""

    source: str
    ids: list[str]  # The `id` column; without one, the row's place among the rows, from 1.
    names: list[str]  # "" where there is none.
    lat: NDArray[np.float64]
    lon: NDArray[np.float64]
    node: NDArray[np.int64]
    numbers: dict[str, NDArray[np.float64]]  # Of weight, heading and delay_s; NaN where empty.
    is_label: bool = False  # The ids are those of the map's facilities.
    warnings: list[str] = field(default_factory=list)
    address: list[str | None] | None = None  # If `Table.is_by_address`.
    originals: Originals | None = None


def _label_in(source: object) -> str | None:
    text = os.fspath(source) if isinstance(source, str | os.PathLike) else ""
    return text.removeprefix(LABEL_PREFIX) if text.startswith(LABEL_PREFIX) else None


def count_tables(*sources: object) -> int:
    """Count the sources that `--column` and `--crs` may describe."""
    return sum(each is not None and _label_in(each) is None for each in sources)


def read_points(
    source: Any,
    facilities: Callable[..., Sequence[FacilityDetails]],
    options: TableOptions | None = None,
    fields: Fields = POINTS,
    frame_name: str = "the frame",
) -> PointTable:
    """Read all that `open_points` opens. A bad row raises TableError."""
    with open_points(source, facilities, options, fields, frame_name) as table:
        blocks: list[Block] = []
        table.blocks = _keeping(table.blocks, blocks)
        points = _table_points(table, fields, is_label=_label_in(source) is not None)
        if not blocks:
            lost = f"{table.name} unpacks to over {_MOST_KEPT_BYTES >> 20} MB, so its other columns"
            return replace(points, warnings=[*points.warnings, f"{lost} and shapes are not kept"])
        return replace(points, originals=whole_table(table, blocks))


def _keeping(blocks: Iterator[Block], kept: list[Block]) -> Iterator[Block]:
    """Pass the blocks on, and keep them all, or none if they are too large to hold."""
    size = 0
    for block in blocks:
        size += sum(getattr(column, "nbytes", 0) for column in block.columns)
        kept.append(block)
        if size > _MOST_KEPT_BYTES:
            kept.clear()
        yield block


def open_points(
    source: Any,
    facilities: Callable[..., Sequence[FacilityDetails]],
    options: TableOptions | None = None,
    fields: Fields = POINTS,
    frame_name: str = "the frame",
) -> AbstractContextManager[Table]:
    """Open a file, a pandas frame or, for `label:school`, a table of that label's facilities."""
    if not isinstance(source, str | os.PathLike):
        from oracle.tools.tables.frames import check_frame, read_frame, with_index_as_columns

        check_frame(source, frame_name)
        request = Request(frame_name, fields, options or TableOptions())
        return nullcontext(completed(read_frame(request, with_index_as_columns(source)), request))
    text = os.fspath(source)
    if (label := _label_in(text)) is None:
        return open_table(Path(text), options, fields)
    found = facilities(label, limit=sys.maxsize)
    rows = (Row(n, [each.id, each.name, each.lat, each.lon]) for n, each in enumerate(found, 1))
    columns = ["id", "name", "lat", "lon"]
    roles = {role: index for index, role in enumerate(columns)}
    types = [None, None, "double", "double"]
    return nullcontext(Table(text, columns, roles, blocks_of(rows), lambda: 1.0, types=types))


def _table_points(table: Table, fields: Fields, *, is_label: bool) -> PointTable:
    roles = [role for role in _NUMBER_FIELDS if role in table.roles]
    ids, names, problems, first_rows = [], [], [], []
    address: list[str | None] | None = [] if table.is_by_address else None
    values, nodes = array("d"), array("q")
    for place, row in enumerate(table.rows, 1):
        try:
            node, lat, lon = 0, None, None
            if address is None:
                point = read_point(table, row)
                node, lat, lon = point.node or 0, point.lat, point.lon
            else:
                address.append(read_address(table, row))
            numbers = [_amount(table, row, role) for role in roles]
        except ValueError as error:
            problems.append(f"{table.row_word} {row.number}: {error}")
            continue
        if place <= _ROWS_SAMPLED:
            first_rows.append(row)
        ids.append(table.text(row, "id") or str(place))
        names.append(table.text(row, "name"))
        nodes.append(node)
        values.extend(math.nan if each is None else each for each in (lat, lon, *numbers))
    if problems:
        raise rows_error(table, problems)
    if not ids:
        raise TableError(f"{table.name} lists no points")
    lats, lons, *columns = np.array(values).reshape(len(ids), -1).T.copy()
    by_role = dict(zip(roles, columns, strict=True))
    warnings = table.warnings + _guesses(table, fields, first_rows) + _doubts(table, first_rows)
    places = lats, lons, np.array(nodes, np.int64)
    return PointTable(table.name, ids, names, *places, by_role, is_label, warnings, address)


def _doubts(table: Table, rows: list[Row]) -> list[str]:
    """Warn of weights such as 1.250, if neither coordinates nor other weights show the notation."""
    dotted = [text for row in rows if "." in (text := table.text(row, "weight"))]
    has_axes = table.roles.get("lat") != table.roles.get("lon")
    if has_axes or table.types or not dotted or not all(map(_THOUSANDS.fullmatch, dotted)):
        return []
    return [f"{table.name}: weight {dotted[0]!r} is read as a decimal; remove any thousands marks"]


def _guesses(table: Table, fields: Fields, rows: list[Row]) -> list[str]:
    """Name a weight that was guessed, and the columns of numbers that a plan leaves out."""
    used = set(table.roles.values())
    unused = [
        repr(header[:60])
        for column, header in enumerate(table.columns)
        if header
        and column not in used
        and any(_AMOUNT.fullmatch(cell_text(row.cells[column]).strip()) for row in rows)
    ]
    listed = ", ".join(unused[:_COLUMNS_SHOWN]) + " and more" * (len(unused) > _COLUMNS_SHOWN)
    if "weight" not in fields.names:
        is_site = "delay_s" in fields.names
        why = "a candidate has a place and a delay_s, but no capacity or price"
        return [f"{table.name}: the numbers in {listed} are not used; {why}"] * bool(
            unused and is_site
        )
    header, advice = table.header("weight"), "choose with --column weight=NAME"
    if "weight" in table.named or header.casefold() == "weight" or not (header or unused):
        return []
    taken = f"the weight is column {header!r}" if header else "every point weighs 1"
    others = f", and the numbers in {listed} are not used" if unused else ""
    return [f"{table.name}: {taken}{others}; {advice}"]


def _amount(table: Table, row: Row, role: str) -> float:
    if role == "delay_s":
        return read_delay_s(table, row)
    number = read_number(table, row, role) if table.text(row, role) else math.nan
    if number < 0:
        raise ValueError(f"{role} {number:g} is negative")
    return number


def rows_error(table: Table, problems: list[str]) -> TableError:
    """Name the first few of the rows that are wrong, and count the rest."""
    more = len(problems) - _PROBLEMS_SHOWN
    rest = f" | and {more} more {table.row_word}s" if more > 0 else ""
    return TableError(f"{table.name} {' | '.join(problems[:_PROBLEMS_SHOWN])}{rest}")
