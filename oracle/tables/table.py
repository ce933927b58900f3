"""What every kind of table file is read into."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from oracle._errors import BuildError

ToDegrees = Callable[[Any, Any], tuple[Any, Any]]  # x and y, numbers or arrays, to lon and lat.

_HXL_TAG = re.compile(r"#[a-z]\w*(?: ?\+\w+)*", re.IGNORECASE)


class TableError(BuildError):
    """A table cannot be read or written."""


@dataclass(frozen=True)
class TableOptions:
    """What the user says about tables: `--column` and `--crs`."""

    columns: tuple[tuple[str, str], ...] = ()  # A field, and the header of its column.
    crs: str | None = None  # For a file that declares none.
    is_shared: bool = False  # Several tables get these, so each need not have every column.

    @classmethod
    def parse(cls, columns: Iterable[str] | None, crs: str | None, *, table_count: int = 1) -> Self:
        """Read the flags of a command that was given so many tables."""
        pairs = []
        for text in columns or ():
            role, _, header = (part.strip() for part in text.partition("="))
            if not (role and header):
                raise TableError(f"--column takes FIELD=NAME, such as lat=Y_COORD, not {text!r}")
            pairs.append((role.lower(), header))
        if not table_count and (pairs or crs):
            raise TableError("--column and --crs describe a table, and none was given")
        return cls(tuple(pairs), crs, table_count > 1)


class Row(NamedTuple):
    number: int  # As a spreadsheet shows it, or a feature's place in its file, from 1.
    cells: list[object]  # One for each column.
    problem: str | None = None  # Why its cells cannot be trusted.


@dataclass
class Table:
    """A table whose rows can be read once. Empty rows are left out."""

    name: str
    columns: list[str]
    roles: dict[str, int]  # Each field's column. lat and lon share one that holds both.
    rows: Iterator[Row]
    share_read: Callable[[], float]
    row_word: str = "row"
    warnings: list[str] = field(default_factory=list)
    to_degrees: ToDegrees | None = None  # Set when the coordinates are not WGS 84 degrees.
    has_geometry: bool = False  # The last two columns are lat and lon, worked out from shapes.

    def header(self, role: str) -> str:
        """Return the name of the column with a role, or "" if there is none."""
        return self.columns[self.roles[role]] if role in self.roles else ""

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


def _holds_hxl_tags(row: Row) -> bool:
    """Humanitarian data has a second header, of tags such as #geo+lat."""
    filled = [text for cell in row.cells if (text := cell_text(cell).strip())]
    return len(filled) > 1 and all(map(_HXL_TAG.fullmatch, filled))


def rows_under(header: Row, rows: Iterable[Row]) -> Iterator[Row]:
    """Give each row that holds anything the header's width."""
    width = len(header.cells)
    for row in rows:
        if not any(cell_text(cell).strip() for cell in row.cells):
            continue
        if row.number == header.number + 1 and _holds_hxl_tags(row):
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
