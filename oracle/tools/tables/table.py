"""What every kind of table file is read into."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

from oracle._errors import BuildError
from oracle.tools.tables import limits

ToDegrees = Callable[[Any, Any], tuple[Any, Any]]  # x and y, numbers or arrays, to lon and lat.

_HXL_TAG = re.compile(r"#[a-z]\w*(?: ?\+\w+)*", re.IGNORECASE)


class TableError(BuildError):
    """A table cannot be read or written."""


@dataclass(frozen=True)
class TableOptions:
    """What the user says about tables: `--column` and `--crs`."""

    columns: tuple[tuple[str, str], ...] = ()  # A field, and its column's header, or "" for none.
    crs: str | None = None  # For a file that declares none.
    is_shared: bool = False  # The options are for several tables, so one may lack a named column.

    @classmethod
    def parse(cls, columns: Iterable[str] | None, crs: str | None, *, table_count: int = 1) -> Self:
        """Parse `--column` and `--crs`, for a command that reads `table_count` tables."""
        pairs = []
        for text in columns or ():
            role, sign, header = (part.strip() for part in text.partition("="))
            if not (role and sign):
                raise TableError(f"--column takes FIELD=NAME, such as lat=Y_COORD, not {text!r}")
            pairs.append((role.lower(), header))
        if not table_count and (pairs or crs):
            raise TableError("--column and --crs describe a table, and none was given")
        return cls(tuple(pairs), crs, table_count > 1)


class Row(NamedTuple):
    number: int  # As a spreadsheet shows it, or a feature's place in its file, from 1.
    cells: list[object]  # One for each column.
    problem: str | None = None  # Why its cells cannot be trusted.


class Block(NamedTuple):
    """Some rows, column by column."""

    numbers: Sequence[int]
    columns: Sequence[Any]  # Each is a list, a tuple or an Arrow array; see `cells_of`.
    problems: dict[int, str]  # By the row's place in the block.
    shapes: dict[int, bytes] | None = None  # Likewise: WKB of lines and areas, in the file's CRS.


@dataclass
class Table:
    """A table that can be read once, by `rows` or by `blocks`. Empty rows are left out."""

    name: str
    columns: list[str]
    roles: dict[str, int]  # Each field's column. lat and lon may be in the same column.
    blocks: Iterator[Block]
    share_read: Callable[[], float]
    row_word: str = "row"
    warnings: list[str] = field(default_factory=list)
    to_degrees: ToDegrees | None = None  # Set when the coordinates are not WGS 84 degrees.
    has_geometry: bool = False  # The last two columns are lat and lon, worked out from shapes.
    shapes_to_degrees: ToDegrees | None = None  # Set when `Block.shapes` are not in WGS 84.
    types: Sequence[Any] = ()  # Each column's Arrow type, or its name, if the format has types.
    named: frozenset[str] = frozenset()  # The roles that the user gave or withheld by `--column`.

    @property
    def is_by_address(self) -> bool:
        """Tell whether the rows have no position, so that their addresses must place them."""
        return not (self.roles.keys() >= {"lat", "lon"} or "node" in self.roles)

    @property
    def prefers_nodes(self) -> bool:
        """Tell whether a row's node beats its coordinates, as a named column beats a guess."""
        is_named = "node" in self.named and self.named.isdisjoint(("lat", "lon"))
        return "node" in self.roles and (is_named or not self.roles.keys() >= {"lat", "lon"})

    @cached_property
    def rows(self) -> Iterator[Row]:
        for numbers, columns, problems, _ in self.blocks:
            for index, cells in enumerate(zip(*map(cells_of, columns), strict=True)):
                yield Row(numbers[index], list(cells), problems.get(index))

    def header(self, role: str) -> str:
        """Return the name of the column with a role, or "" if there is none."""
        return self.columns[self.roles[role]] if role in self.roles else ""

    def text(self, row: Row, role: str) -> str:
        """Return the trimmed cell with a role, or "" if there is no such column."""
        return cell_text(row.cells[self.roles[role]]).strip() if role in self.roles else ""


def cells_of(column: Any) -> Sequence[Any]:
    """Return a block's column as Python's own values."""
    if isinstance(column, list | tuple):
        return column
    try:
        cells: list[Any] = column.to_pylist()
    except (ValueError, OverflowError):  # A date past the year 9999, for one.
        try:
            cells = column.cast("string").to_pylist()
        except (ValueError, NotImplementedError) as error:
            raise TableError(f"a column of type {column.type} holds a damaged value") from error
    if str(column.type) in ("double", "float"):
        return [cell if cell == cell else None for cell in cells]  # NaN is an empty cell.
    return cells


def cell_text(cell: object) -> str:
    if isinstance(cell, str):
        return cell
    if cell is None:
        return ""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))  # Spreadsheets hold the id 7 as 7.0.
    if isinstance(cell, bytes):
        return cell.hex()
    if isinstance(cell, bool | list | dict):
        return json.dumps(cell, ensure_ascii=False, default=str)
    return str(cell)


def texts_of(cells: Iterable[object]) -> list[str]:
    return [cell_text(cell).strip() for cell in cells]


def _holds_hxl_tags(row: Row) -> bool:
    """Humanitarian (HXL) data has a second header row, of tags such as #geo+lat."""
    filled = list(filter(None, texts_of(row.cells)))
    return len(filled) > 1 and all(map(_HXL_TAG.fullmatch, filled))


def _fitted(header: Row, rows: Iterable[Row]) -> Iterator[Row]:
    width = len(header.cells)
    for row in rows:
        if not row.problem and not any(cell_text(cell).strip() for cell in row.cells):
            continue
        if row.number == header.number + 1 and _holds_hxl_tags(row):
            continue
        if len(row.cells) == width:
            yield row
            continue
        problem = row.problem
        if extra := list(filter(None, texts_of(row.cells[width:]))):
            problem = problem or (
                f"it has more cells than the header, ending in {', '.join(extra)[:200]!r}; "
                "put quotes around text and numbers that hold the separator"
            )
        yield Row(row.number, [*row.cells, *[""] * width][:width], problem)


def blocks_under(header: Row, rows: Iterable[Row]) -> Iterator[Block]:
    """Gather the rows that are not empty into blocks, each padded or cut to the header's width."""
    return blocks_of(_fitted(header, rows))


def blocks_of(rows: Iterable[Row]) -> Iterator[Block]:
    """Gather rows of one width into blocks, within the `limits` on a block's size."""
    waiting: list[Row] = []
    cell_count = char_count = 0
    for row in rows:
        waiting.append(row)
        cell_count += len(row.cells)
        char_count += sum(len(cell) for cell in row.cells if type(cell) is str)
        is_large = cell_count >= limits.BLOCK_CELLS or char_count >= limits.BLOCK_CHARS
        if is_large or len(waiting) == limits.BLOCK_ROWS:
            yield _block(waiting)
            waiting, cell_count, char_count = [], 0, 0
    if waiting:
        yield _block(waiting)


def _block(rows: list[Row]) -> Block:
    numbers, cells, problems = zip(*rows, strict=True)
    by_index = {index: problem for index, problem in enumerate(problems) if problem}
    return Block(numbers, list(zip(*cells, strict=True)), by_index)


def over_limit(name: str, what: str, limit: int, unit: str) -> TableError:
    return TableError(f"{name} has {what} over the limit of {limit:,} {unit}")
