"""Streams CSV and its relatives."""

import csv
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, count, islice
from typing import TextIO

from oracle.tables.table import (
    HEADER_SEARCH_ROWS,
    Row,
    Table,
    cell_text,
    find_header,
    find_roles,
    no_header_error,
    rows_under,
)

_SEPARATORS = ",;\t|"


def read_delimited(name: str, file: TextIO, size: int) -> Table:
    """The separator is the one under which the earliest row reads as a header."""
    lines = (line.replace("\0", "") for line in file if not line.startswith("```"))
    start = list(islice(lines, HEADER_SEARCH_ROWS))
    readings = {separator: list(_records(start, separator)) for separator in _SEPARATORS}
    headers = [
        (index, -len(rows[index].cells), separator)
        for separator, rows in readings.items()
        if (index := find_header(rows)) is not None
    ]
    if not headers:
        raise no_header_error(name, list(chain(*readings.values())))
    index, _, separator = min(headers, key=lambda header: header[:2])
    rows = islice(_records(chain(start, lines), separator), index, None)
    header = next(rows)
    return Table(
        name=name,
        columns=[cell_text(cell).strip() for cell in header.cells],
        roles=find_roles(name, header.cells),
        rows=rows_under(header, rows),
        share_read=lambda: file.buffer.tell() / size,
    )


class _Lines:
    """Hands out lines, and can take back those of a record that turned out to be broken."""

    def __init__(self, lines: Iterable[str]) -> None:
        self._lines = iter(lines)
        self.returned: deque[str] = deque()
        self.taken: list[str] = []

    def __iter__(self) -> "_Lines":
        return self

    def __next__(self) -> str:
        line = self.returned.popleft() if self.returned else next(self._lines)
        self.taken.append(line)
        return line


def _records(text: Iterable[str], separator: str) -> Iterator[Row]:
    lines = _Lines(text)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    for number in count(1):
        lines.taken.clear()
        try:
            yield Row(number, list(next(reader)))
        except StopIteration:
            return
        except csv.Error:
            # A quote that never closes must spoil its own row only, not swallow the next ones.
            lines.returned.extendleft(reversed(lines.taken[1:]))
            yield _loosely(number, lines.taken[0].rstrip("\r\n"), separator)


def _loosely(number: int, line: str, separator: str) -> Row:
    if line.count('"') % 2:
        return Row(number, list(line.split(separator)), "a quotation mark is never closed")
    try:
        return Row(number, [*next(csv.reader([line], delimiter=separator, skipinitialspace=True))])
    except csv.Error:
        return Row(number, list(line.split(separator)), "a cell is too long")
