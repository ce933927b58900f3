"""Streams CSV and its relatives."""

import csv
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, count, islice
from typing import TextIO

from oracle.tables.fields import HEADER_SEARCH_ROWS, Request
from oracle.tables.table import Row, Table, cell_text, rows_under

_SEPARATORS = ",;\t|"


def read_delimited(request: Request, file: TextIO, size: int) -> Table:
    """The separator is the one under which the earliest row reads best as a header."""
    lines = (line.replace("\0", "") for line in file if not line.startswith("```"))
    start = list(islice(lines, HEADER_SEARCH_ROWS))
    readings = {separator: list(_records(start, separator)) for separator in _SEPARATORS}
    headers = {
        separator: found
        for separator, rows in readings.items()
        if (found := request.find_header(rows))
    }
    if not headers:
        raise request.no_header_error(list(chain(*readings.values())))
    separator = min(headers, key=lambda separator: headers[separator].rank)
    header = headers[separator].row
    rows = islice(_records(chain(start, lines), separator), header.number, None)
    return Table(
        name=request.name,
        columns=[cell_text(cell).strip() for cell in header.cells],
        roles=request.find_roles(header.cells),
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
