"""Streams a sheet of an XLSX workbook, transitional or strict.

openpyxl's reader is not used. It has no limits, finds no sheets in a strict workbook, and
gives a formula that has no cached value as an empty cell.
"""

import posixpath
import re
from collections.abc import Iterator
from itertools import chain, islice
from string import digits
from xml.etree.ElementTree import Element

from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format
from openpyxl.utils import column_index_from_string
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel, from_ISO8601

from oracle.tools.tables import limits
from oracle.tools.tables.addresses import ADDRESS_ROLES
from oracle.tools.tables.containers import Archive, elements
from oracle.tools.tables.fields import HEADER_SEARCH_ROWS, Request
from oracle.tools.tables.table import Row, Table, TableError, blocks_under, over_limit, texts_of

_ESCAPE = re.compile(r"_x((?![Dd][89A-Fa-f])[0-9A-Fa-f]{4})_")
_MAX_FORMAT_CHARS = 255  # As in Excel.
_UNSAVED = "a formula has no saved value; open the workbook in a spreadsheet and save it"


def read_workbook(request: Request, archive: Archive) -> Table:
    """Read the first visible sheet that has a header. One with positions beats addresses."""
    name, book = request.name, _Book(archive)
    seen, titles, chosen = list[Row](), [], None
    for title, member in book.sheets:
        rest = book.rows(member)
        start = list(islice(rest, HEADER_SEARCH_ROWS))
        seen = max(seen, start, key=len)
        if found := request.find_header(start):
            titles.append(title)
            if not chosen or chosen[0].is_by_address > found.is_by_address:
                chosen = found, title, member, start, rest
    if not chosen:
        raise request.no_header_error(seen)
    (_, header), title, member, start, rest = chosen
    titles.remove(title)
    below = [row for row in start if row.number > header.number]
    width = max(len(row.cells) for row in [header, *below])
    header.cells.extend([""] * (width - len(header.cells)))
    roles = request.find_roles(header.cells)
    bytes_before = archive.bytes_read
    request.warn_of_unread("sheet", title, titles)
    spare = () if chosen[0].is_by_address or not request.fields.takes_address else ADDRESS_ROLES
    used = {column for role, column in roles.items() if role not in spare}
    rows = _judge_formulas(request, chain(below, rest), used)
    return Table(
        name=name,
        columns=texts_of(header.cells),
        roles=roles,
        blocks=blocks_under(header, rows),
        share_read=lambda: min((archive.bytes_read - bytes_before) / archive.size(member), 1),
    )


class _Unsaved(str):
    """The empty text that stands for a formula without a value."""


def _judge_formulas(request: Request, rows: Iterator[Row], used: set[int]) -> Iterator[Row]:
    """Fail a row with an unsaved formula in a `used` column, and warn once for other columns."""
    is_told = False
    for row in rows:
        if not row.problem:
            yield row
            continue
        unsaved = {column for column, cell in enumerate(row.cells) if isinstance(cell, _Unsaved)}
        cells: list[object] = [None if i in unsaved else cell for i, cell in enumerate(row.cells)]
        if not unsaved & used and not is_told:
            request.warnings.append(f"{request.name} row {row.number}: {_UNSAVED}")
            is_told = True
        yield Row(row.number, cells, row.problem if unsaved & used else None)


def _text(element: Element | None) -> str:
    """Join a string's rich-text runs, leaving out its phonetic guide (rPh)."""
    if element is None:
        return ""
    text = "".join(
        part.findtext("t", "") if part.tag == "r" else part.text or ""
        for part in element
        if part.tag in ("t", "r")
    )
    return _unescaped(text)


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text) if "_x" in text else text


class _Book:
    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        main = next(
            (path for kind, path in self._links("").values() if kind == "officeDocument"),
            "xl/workbook.xml",
        )
        links = self._links(main)
        self._epoch, sheets = WINDOWS_EPOCH, []
        for element in self._elements(main, "workbookPr", "sheet"):
            if element.get("date1904") in ("1", "true"):
                self._epoch = MAC_EPOCH
            link = next((value for key, value in element.items() if key.endswith(":id")), "")
            kind, path = links.get(link, ("", ""))
            if kind == "worksheet" and path in archive:
                sheets.append(
                    (element.get("state", "visible") != "visible", element.get("name", ""), path)
                )
        self.sheets = [(title, path) for _, title, path in sorted(sheets, key=lambda each: each[0])]
        parts = {kind: path for kind, path in links.values() if path in archive}
        self._strings = []
        if "sharedStrings" in parts:
            self._strings = [_text(each) for each in self._elements(parts["sharedStrings"], "si")]
        self._is_duration = self._time_styles(parts["styles"]) if "styles" in parts else {}

    def _elements(self, member: str, *wanted: str) -> Iterator[Element]:
        return elements(self._archive.name, self._archive.read(member), wanted)

    def _links(self, member: str) -> dict[str, tuple[str, str]]:
        """Return the kind and the member of each part that a member refers to, by id."""
        folder, name = posixpath.split(member)
        return {
            link.get("Id", ""): (
                link.get("Type", "").rpartition("/")[2],
                posixpath.normpath(posixpath.join("/", folder, link.get("Target", ""))).lstrip("/"),
            )
            for link in self._elements(
                posixpath.join(folder, "_rels", f"{name}.rels"), "Relationship"
            )
        }

    def _time_styles(self, member: str) -> dict[str, bool]:
        """Return the styles that show a number as a time, and whether each is a duration."""
        formats = {str(number): code for number, code in BUILTIN_FORMATS.items()}
        styles = {}
        for element in self._elements(member, "numFmts", "cellXfs"):
            for index, part in enumerate(element):
                number = part.get("numFmtId", "0")
                if part.tag == "numFmt":
                    formats[number] = part.get("formatCode", "")[:_MAX_FORMAT_CHARS]
                elif is_date_format(formats.get(number)):
                    styles[str(index)] = is_timedelta_format(formats[number])
        return styles

    def rows(self, member: str) -> Iterator[Row]:
        """Yield the rows that hold anything, each up to its last filled cell."""
        name, number = self._archive.name, 0
        for element in self._elements(member, "row"):
            try:
                number = int(float(element.get("r", number + 1)))
                cells = self._cells(element)
            except (ValueError, IndexError, OverflowError) as error:
                raise TableError(f"{name} is damaged in row {number}") from error
            if sum(len(cell) for cell in cells if type(cell) is str) > limits.MAX_ROW_CHARS:
                raise over_limit(name, "a row", limits.MAX_ROW_CHARS, "characters")
            if cells:
                yield Row(number, cells, _UNSAVED if _Unsaved in map(type, cells) else None)

    def _cells(self, row: Element) -> list[object]:
        cells: list[object] = []
        column = -1
        for cell in row:
            place = cell.get("r")  # Such as "AB12".
            column = column_index_from_string(place.rstrip(digits)) - 1 if place else column + 1
            if (value := self._value(cell)) is not None:
                if column >= limits.MAX_COLUMNS:
                    raise over_limit(self._archive.name, "a row", limits.MAX_COLUMNS, "columns")
                cells += [None] * (column + 1 - len(cells))
                cells[column] = value
        return cells

    def _value(self, cell: Element) -> object:
        kind, text = cell.get("t", "n"), cell.findtext("v")
        if kind == "inlineStr":
            return _text(cell.find("is")) or None
        if not text:
            # A formula whose result is the empty text has the type "str" and an empty value.
            is_unsaved = cell.find("f") is not None and (kind != "str" or text is None)
            return _Unsaved() if is_unsaved else None
        if kind == "s":
            return self._strings[int(text)]
        if kind == "b":
            return text.strip() in ("1", "true")
        if kind == "d":
            return from_ISO8601(text)
        if kind != "n":
            return _unescaped(text)
        number = int(text) if text.lstrip("-").isdecimal() and len(text) < 20 else float(text)
        if (is_duration := self._is_duration.get(cell.get("s", "0"))) is None:
            return number
        try:
            return from_excel(number, self._epoch, timedelta=is_duration)
        except (ValueError, OverflowError):
            return number
