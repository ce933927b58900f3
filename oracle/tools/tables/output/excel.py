"""Writes XLSX."""

import datetime
import math
import re
from collections.abc import Sequence
from contextlib import ExitStack
from decimal import Decimal
from typing import BinaryIO

import openpyxl
from openpyxl.cell import WriteOnlyCell

from oracle.tools.tables.limits import MAX_COLUMNS
from oracle.tools.tables.output.columns import Chunk, Column, as_list, whole_text
from oracle.tools.tables.table import TableError, cell_text

MAX_ROWS = 1_048_576
MAX_CELL_CHARS = 32_767
_EXACT_BELOW = 10**15  # Excel keeps 15 digits.
# XML has no place for these characters. Excel spells them _x001B_, so that spelling is escaped too.
_NEEDS_ESCAPE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def _too_much(what: str) -> TableError:
    return TableError(f"a workbook holds at most {what}; write .csv, .parquet or .gpkg instead")


class ExcelSink:
    def __init__(self, file: BinaryIO, columns: Sequence[Column], cleanup: ExitStack) -> None:
        if len(columns) > MAX_COLUMNS:
            raise _too_much(f"{MAX_COLUMNS:,} columns")
        self._file = file
        self._book = openpyxl.Workbook(write_only=True)
        self._sheet = self._book.create_sheet("Sheet1")
        self._sheet.freeze_panes = "A2"
        self._sheet.append([self._cell(column.name) for column in columns])
        self._row_count = 1
        cleanup.callback(lambda: self._sheet.closed or self._sheet.close())

    def write(self, chunk: Chunk) -> None:
        columns = [as_list(values) for values in chunk.columns]
        self._row_count += len(columns[0])
        if self._row_count > MAX_ROWS:
            raise _too_much(f"{MAX_ROWS:,} rows")
        for cells in zip(*columns, strict=True):
            self._sheet.append([self._cell(cell) for cell in cells])

    def finish(self) -> None:
        self._book.save(self._file)

    def _cell(self, value: object) -> object:
        if value is None or value == "":
            return None
        if _is_native(value):
            return value
        text = _NEEDS_ESCAPE.sub(lambda match: f"_x{ord(match[0]):04X}_", cell_text(value))
        if len(text) > MAX_CELL_CHARS:
            raise _too_much(f"{MAX_CELL_CHARS:,} characters in a cell")
        cell = WriteOnlyCell(self._sheet, whole_text(text))
        cell.data_type = "s"  # openpyxl would take "=1+1" for a formula, and "#N/A" for an error.
        return cell


def _is_native(value: object) -> bool:
    if isinstance(value, float):
        return math.isfinite(value)
    if isinstance(value, int | Decimal):
        return -_EXACT_BELOW < value < _EXACT_BELOW
    if isinstance(value, datetime.date) and value.year < 1900:
        return False
    is_time = isinstance(value, datetime.date | datetime.time | datetime.timedelta)
    return is_time and getattr(value, "tzinfo", None) is None
