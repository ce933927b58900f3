"""Writes tables, with text kept as text."""

import csv
import re
import secrets
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import orjson

from oracle._errors import InvalidRequestError
from oracle.tables.table import TableError, cell_text

_SEPARATORS = {".csv": ",", ".txt": ",", "": ",", ".tsv": "\t"}
_GEOJSON_SUFFIXES = (".geojson", ".json")
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")  # Excel takes full-width signs too.
_SIGNED_NUMBER = re.compile(r"\s*[+-][\d.,\s°'\"]*(?:[eE][+-]?\d+)?")


class OutputRow(NamedTuple):
    """One row of the output."""

    cells: list[object]
    added: dict[str, object]
    position: tuple[float, float] | None  # lon, lat


def writer_for(
    output: Path,
) -> Callable[[TextIO, list[str], dict[str, str], Iterable[OutputRow]], None]:
    suffix = output.suffix.lower()
    if suffix in _GEOJSON_SUFFIXES:
        return _write_geojson
    if suffix in _SEPARATORS:
        return partial(_write_delimited, separator=_SEPARATORS[suffix])
    raise InvalidRequestError(f"the output {output} must end in .csv, .tsv or .geojson")


def distinct(names: list[str]) -> list[str]:
    taken: dict[str, str] = {}
    for name in names:
        free, number = name, 1
        while free.casefold() in taken:
            number += 1
            free = f"{name}_{number}"
        taken[free.casefold()] = free
    return list(taken.values())


def _as_text(value: object) -> object:
    """Keep a spreadsheet from running text as a formula."""
    if isinstance(value, str) and (
        value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r", "\n"))
    ):
        return f"'{value}"
    return value


def _own_cell(cell: object) -> object:
    """Guard a cell of the input too, but leave its negative numbers as they are."""
    text = cell_text(cell)
    return text if _SIGNED_NUMBER.fullmatch(text) else _as_text(text)


def _write_delimited(
    file: TextIO,
    columns: list[str],
    names: dict[str, str],
    lines: Iterable[OutputRow],
    separator: str,
) -> None:
    writer = csv.writer(file, delimiter=separator)
    writer.writerow([*map(_own_cell, columns), *names.values()])
    for cells, added, _ in lines:
        writer.writerow([*map(_own_cell, cells), *[_as_text(added.get(key)) for key in names]])


def _write_geojson(
    file: TextIO, columns: list[str], names: dict[str, str], lines: Iterable[OutputRow]
) -> None:
    keys = distinct([column or "column" for column in columns])
    file.write('{"type":"FeatureCollection","features":[')
    for number, (cells, added, position) in enumerate(lines):
        properties = dict(zip(keys, cells, strict=True))
        properties.update((name, added.get(key)) for key, name in names.items())
        geometry = position and {"type": "Point", "coordinates": position}
        feature = {"type": "Feature", "geometry": geometry, "properties": properties}
        file.write((",\n" if number else "\n") + _json(feature))
    file.write("\n]}\n")


def _json(feature: dict[str, Any]) -> str:
    try:
        return orjson.dumps(feature, default=str).decode()
    except orjson.JSONEncodeError:  # A number beyond 64 bits, or half a surrogate pair.
        texts = {
            key.encode(errors="replace").decode(): cell_text(cell).encode(errors="replace").decode()
            for key, cell in feature["properties"].items()
        }
        return orjson.dumps(feature | {"properties": texts}).decode()


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    if path.exists() and not path.is_file():
        raise TableError(f"cannot write {path}: it is not a regular file")
    draft = path.parent / f".{path.name}.{secrets.token_hex(4)}.part"
    try:
        with draft.open("x", encoding="utf-8", errors="replace", newline="") as file:
            yield file
        draft.replace(path)
    except OSError as error:
        raise TableError(f"cannot write {path}: {error.strerror}") from error
    finally:
        if draft.exists():
            draft.unlink()
