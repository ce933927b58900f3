"""Streams a sheet of an XLSX workbook."""

import warnings
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any, BinaryIO

import openpyxl

from oracle.tables.table import (
    HEADER_SEARCH_ROWS,
    Row,
    Table,
    TableError,
    cell_text,
    find_header,
    find_roles,
    no_header_error,
    rows_under,
)


def read_workbook(name: str, file: BinaryIO) -> Table:
    """Read the first visible sheet that has a header."""
    try:
        with warnings.catch_warnings(action="ignore"):  # About styles and extensions.
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise TableError(
            f"{name} is damaged or not an XLSX workbook; save it as XLSX or CSV"
        ) from error
    sheets = [
        _Sheet(name, sheet)
        for sheet in sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible")
    ]
    usable = [(sheet, index) for sheet in sheets if (index := find_header(sheet.start)) is not None]
    if not usable:
        raise no_header_error(name, [row for sheet in sheets for row in sheet.start])
    (sheet, index), *others = usable
    header = sheet.start[index]
    width = max(len(row.cells) for row in sheet.start[index:])
    header.cells.extend([""] * (width - len(header.cells)))
    return Table(
        name=name,
        columns=[cell_text(cell).strip() for cell in header.cells],
        roles=find_roles(name, header.cells),
        rows=rows_under(header, chain(sheet.start[index + 1 :], sheet.rest)),
        share_read=lambda: min(sheet.rows_read / sheet.stated_rows, 1),
        warnings=[
            f"{name}: only sheet {sheet.title!r} was read; save {other.title!r} as its own file"
            for other, _ in others
        ],
    )


class _Sheet:
    def __init__(self, name: str, sheet: Any) -> None:
        self.title: str = sheet.title
        self.stated_rows: int = sheet.max_row or 1
        self.rows_read = 0
        sheet.reset_dimensions()  # Some programs state too small a size, which would hide rows.
        self.rest = self._rows(name, sheet)
        self.start = list(islice(self.rest, HEADER_SEARCH_ROWS))

    def _rows(self, name: str, sheet: Any) -> Iterator[Row]:
        try:
            for cells in sheet.iter_rows(values_only=True):
                self.rows_read += 1
                yield Row(self.rows_read, list(cells))
        except Exception as error:
            raise TableError(f"{name} is damaged after row {self.rows_read}") from error
