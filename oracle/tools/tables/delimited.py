"""Streams delimited text: CSV, TSV, and the same with semicolons or bars."""

import csv
import io
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, repeat
from typing import TextIO

from oracle.tools.tables import limits
from oracle.tools.tables.fields import HEADER_SEARCH_ROWS, Request
from oracle.tools.tables.table import (
    Block,
    Row,
    Table,
    TableError,
    blocks_under,
    over_limit,
    texts_of,
)

_SEPARATORS = ",;\t|"
_FENCE = "```"  # Around a table that was copied from a chat or a page of Markdown.
_HEADER_SEARCH_CHARS = 1 << 20
_MAX_ROW_LINES = 200_000
_LONG_CELL_CHARS = 1 << 17
_LINE_COST_CHARS = 200  # Handling a line takes as long as reading so many characters.


def read_delimited(request: Request, file: TextIO, size: int) -> Table:
    """Try each separator, and use the one that gives the best match for a header row."""
    csv.field_size_limit(max(csv.field_size_limit(), limits.MAX_ROW_CHARS))
    name = request.name
    start = file.read(_HEADER_SEARCH_CHARS)
    file.seek(0)
    first_lines = list(islice(_split(start), HEADER_SEARCH_ROWS + 2))
    readings = {
        separator: list(islice(_Records(name, [first_lines], separator, size), HEADER_SEARCH_ROWS))
        for separator in _SEPARATORS
    }
    headers = {
        separator: found
        for separator, rows in readings.items()
        if (found := request.find_header(rows))
    }
    if not headers:
        if len(first_lines) == 1 and len(start) == _HEADER_SEARCH_CHARS:
            raise over_limit(name, "a first line", _HEADER_SEARCH_CHARS, "characters")
        raise request.no_header_error(list(chain(*readings.values())))
    separator = min(headers, key=lambda separator: headers[separator].rank)
    if headers[separator].is_by_address and len(headers[separator].row.cells) == 1:
        # In a plain list of addresses, a comma is part of the address.
        separator = min(headers, key=lambda each: sum(len(row.cells) for row in readings[each]))
    header = headers[separator].row
    records = _Records(name, _batches_of_lines(request, file), separator, size)
    deque(islice(records, header.number), maxlen=0)
    return Table(
        name=name,
        columns=texts_of(header.cells),
        roles=request.find_roles(header.cells),
        blocks=records.blocks(header),
        share_read=lambda: file.buffer.tell() / size,
    )


def _split(text: str) -> Iterable[str]:
    return io.StringIO(text.replace("\0", ""), newline="")  # `splitlines` also splits at \f.


def _batches_of_lines(request: Request, file: TextIO) -> Iterator[list[str]]:
    name = request.name
    while text := file.read(limits.BLOCK_CHARS):
        rest = file.readline(limits.MAX_ROW_CHARS)
        if len(rest) == limits.MAX_ROW_CHARS:
            raise over_limit(name, "a line", limits.MAX_ROW_CHARS, "characters")
        text += rest
        if "\0" in text and not request.fields.allows_nuls:
            raise TableError(f"{name} seems half-written: it holds NUL bytes")
        if text.endswith("\0"):
            request.warnings.append(f"{name} ends in NUL bytes, so it may have been cut short")
        lines = iter(_split(text))
        while batch := list(islice(lines, limits.BLOCK_ROWS)):
            yield batch


class _Records:
    """Parses lines into rows. A quote that never closes spoils its own row only."""

    def __init__(self, name: str, batches: Iterable[list[str]], separator: str, size: int) -> None:
        self._name, self._batches, self._separator = name, iter(batches), separator
        self._waiting: deque[str] = deque()
        self._number = 0
        # The lines after an unclosed quote are parsed again. This budget keeps that work linear.
        self._spare_chars = (
            2 * (limits.MAX_ROW_CHARS + _MAX_ROW_LINES * _LINE_COST_CHARS) + 4 * size
        )

    def __iter__(self) -> Iterator[Row]:
        while self._refill():
            yield from self._waiting_rows()

    def blocks(self, header: Row) -> Iterator[Block]:
        """Parse a batch of lines at once if each line is one full row, and else row by row."""
        while self._refill():
            if self._number == header.number:  # The next row may be a second header, of HXL tags.
                yield from blocks_under(header, islice(self._waiting_rows(), 1))
            elif block := self._plain_block(len(header.cells)):
                yield block
            else:
                yield from blocks_under(header, self._waiting_rows())

    def _refill(self) -> bool:
        if not self._waiting:
            self._waiting.extend(next(self._batches, ()))
        return bool(self._waiting)

    def _reader(self, lines: Iterable[str], *, strict: bool = True) -> Iterator[list[str]]:
        return csv.reader(lines, delimiter=self._separator, skipinitialspace=True, strict=strict)

    def _plain_block(self, width: int) -> Block | None:
        text, count = "".join(self._waiting), len(self._waiting)
        is_bare = not ('"' in text or f"{self._separator} " in text or text.startswith(" "))
        columns = self._split_columns(text, width) if is_bare else self._parsed_columns(width)
        if not columns or _FENCE in text:
            return None
        if not all(map(str.strip, columns[0])) and not all(
            map(str.strip, map("".join, zip(*columns, strict=True)))
        ):
            return None  # An empty row.
        self._waiting.clear()
        self._number += count
        return Block(range(self._number + 1 - count, self._number + 1), columns, {})

    def _split_columns(self, text: str, width: int) -> list[Sequence[str]] | None:
        """Without quotes there is nothing to parse, and no list need be made for each row."""
        text = text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\n")
        if set(map(str.count, self._waiting, repeat(self._separator))) != {width - 1}:
            return None
        if "\n " in text:
            return self._parsed_columns(width)
        cells = text.replace("\n", self._separator).split(self._separator)
        return [cells[column::width] for column in range(width)]

    def _parsed_columns(self, width: int) -> list[Sequence[str]] | None:
        try:
            rows = list(self._reader(self._waiting))
        except csv.Error:
            return None
        is_full = len(rows) == len(self._waiting) and set(map(len, rows)) == {width}
        return list(zip(*rows, strict=True)) if is_full else None

    def _waiting_rows(self) -> Iterator[Row]:
        # A row of several lines may pull in the next batch. Counting stops us reading all of that.
        for _ in range(len(self._waiting)):
            if not self._waiting:
                return
            if self._waiting[0].startswith(_FENCE):
                self._waiting.popleft()
                continue
            self._number += 1
            yield self._next_row()

    def _lines_of_row(self, taken: list[str]) -> Iterator[str]:
        chars = 0
        while len(taken) < _MAX_ROW_LINES and chars < limits.MAX_ROW_CHARS and self._refill():
            taken.append(self._waiting.popleft())
            chars += len(taken[-1])
            yield taken[-1]

    def _next_row(self) -> Row:
        taken: list[str] = []
        try:
            cells = next(self._reader(self._lines_of_row(taken)))
            if len(taken) == 1 or not self._swallows_rows(taken):
                return Row(self._number, list(cells))
        except csv.Error:
            pass
        first, *others = taken
        self._waiting.extendleft(reversed(others))
        self._spare_chars -= sum(map(len, others)) + _LINE_COST_CHARS * len(others)
        if self._spare_chars < 0:
            raise TableError(f"{self._name} has too many quotation marks that are never closed")
        return self._loosely(first.rstrip("\r\n"))

    def _swallows_rows(self, lines: list[str]) -> bool:
        """Tell whether a long quoted cell is really many rows between two stray quotes."""
        if sum(map(len, lines)) < _LONG_CELL_CHARS:
            return False
        count = lines[0].count(self._separator)
        alike = sum(line.count(self._separator) == count for line in lines)
        return count > 1 and 2 * alike > len(lines) > 2

    def _loosely(self, line: str) -> Row:
        if line.count('"') % 2:
            cells = line.split(self._separator)
            return Row(self._number, list(cells), "a quotation mark is never closed")
        try:
            return Row(self._number, [*next(self._reader([line], strict=False))])
        except csv.Error:
            raise over_limit(self._name, "a cell", limits.MAX_ROW_CHARS, "characters") from None
