"""Streams a sheet of an XLSX workbook."""

import warnings
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any, BinaryIO

import openpyxl

from oracle.tables.fields import HEADER_SEARCH_ROWS, Request
from oracle.tables.table import Row, Table, TableError, cell_text, rows_under


def read_workbook(request: Request, file: BinaryIO) -> Table:
    """Read the first visible sheet that has a header."""
    name = request.name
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
    usable = [(sheet, found.row) for sheet in sheets if (found := request.find_header(sheet.start))]
    if not usable:
        raise request.no_header_error([row for sheet in sheets for row in sheet.start])
    (sheet, header), *others = usable
    width = max(len(row.cells) for row in [header, *sheet.start[header.number :]])
    header.cells.extend([""] * (width - len(header.cells)))
    return Table(
        name=name,
        columns=[cell_text(cell).strip() for cell in header.cells],
        roles=request.find_roles(header.cells),
        rows=rows_under(header, chain(sheet.start[header.number :], sheet.rest)),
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
