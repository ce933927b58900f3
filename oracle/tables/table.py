"""What every kind of table file is read into, and how its columns are recognised."""

import json
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from oracle._errors import BuildError

HEADER_SEARCH_ROWS = 100

# Spellings of each column that means something. A later group counts only without an earlier one.
_SPELLINGS = {
    "lat": ("lat latitude latdd latdeg decimallatitude", "y pointy ycoord"),
    "lon": ("lon lng long longitude londd londeg decimallongitude", "x pointx xcoord"),
    "node": ("node nodeid osmnode",),
    "id": ("id", "facilityid"),
    "name": ("name", "facilityname"),
    "label": ("label labels", "category", "type", "kind"),
    "delay_s": ("delays delaysec delayseconds",),
}


class TableError(BuildError):
    """A file cannot be read as a table of points."""


class Row(NamedTuple):
    number: int  # As a spreadsheet shows it, or a feature's place in its file, from 1.
    cells: list[object]  # One for each column.
    problem: str | None = None  # Why its cells cannot be trusted.


@dataclass
class Table:
    """A table whose rows can be read once. Empty rows are left out."""

    name: str
    columns: list[str]
    roles: dict[str, int]  # Where "lat", "lon", "node", "id", "name", "label" and "delay_s" are.
    rows: Iterator[Row]
    share_read: Callable[[], float]
    row_word: str = "row"
    warnings: list[str] = field(default_factory=list)

    def text(self, row: Row, role: str) -> str:
        """Return the trimmed cell with a role, or "" if there is no such column."""
        return cell_text(row.cells[self.roles[role]]).strip() if role in self.roles else ""


def cell_text(cell: object) -> str:
    if isinstance(cell, str):
        return cell
    if cell is None:
        return ""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))  # Spreadsheets hold the id 7 as 7.0.
    if isinstance(cell, bool | list | dict):
        return json.dumps(cell, ensure_ascii=False, default=str)
    return str(cell)


def _spellings(header: object) -> set[str]:
    """Return a header's letters, with and without a remark in brackets such as "(WGS 84)"."""
    text = unicodedata.normalize("NFKC", cell_text(header)).casefold()
    return {re.sub(r"[\W_]", "", form) for form in (text, re.sub(r"[(\[].*", "", text))}


def _candidates(header: Sequence[object]) -> dict[str, list[int]]:
    spelled = [_spellings(cell) for cell in header]
    found: dict[str, list[int]] = {}
    for role, groups in _SPELLINGS.items():
        for group in groups:
            if columns := [i for i, forms in enumerate(spelled) if forms & set(group.split())]:
                found.setdefault(role, columns)
    return found


def find_roles(name: str, header: Sequence[object]) -> dict[str, int]:
    roles = {}
    for role, columns in _candidates(header).items():
        if len(columns) > 1 and role in ("lat", "lon", "node", "delay_s"):
            first, second = (cell_text(header[column]) for column in columns[:2])
            raise TableError(f"{name}: columns {first!r} and {second!r} both give {role}; keep one")
        roles[role] = columns[0]
    return roles


def find_header(rows: Sequence[Row]) -> int | None:
    """Return the index of the first row that names coordinates or, failing that, a node."""
    by_node = None
    for index, row in enumerate(rows):
        roles = _candidates(row.cells).keys()
        if roles >= {"lat", "lon"}:
            return index
        if by_node is None and "node" in roles:
            by_node = index
    return by_node


def no_header_error(name: str, rows: Sequence[Row]) -> TableError:
    filled = [[text for cell in row.cells if (text := cell_text(cell).strip())] for row in rows]
    widest = max(filled, key=len, default=[])
    if not widest:
        return TableError(f"{name} is empty")
    return TableError(
        f"{name} has no header with lat and lon columns (or latitude and longitude, or y and x); "
        f"found {', '.join(widest)[:120]!r}"
    )


def rows_under(header: Row, rows: Iterable[Row]) -> Iterator[Row]:
    """Give each row that holds anything the header's width."""
    width = len(header.cells)
    for row in rows:
        if not any(cell_text(cell).strip() for cell in row.cells):
            continue
        if len(row.cells) == width:
            yield row
            continue
        problem = row.problem
        if extra := [text for cell in row.cells[width:] if (text := cell_text(cell).strip())]:
            problem = problem or (
                f"it has more cells than the header, ending in {', '.join(extra)!r}; "
                "put quotes around text and numbers that hold the separator"
            )
        yield Row(row.number, [*row.cells, *[""] * width][:width], problem)
