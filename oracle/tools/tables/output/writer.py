"""Writes a table atomically, in the format of the file's suffix. The text formats are here too."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import repeat
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import orjson
from numpy.typing import NDArray

from oracle._errors import InvalidRequestError
from oracle._files import replacing
from oracle.tools.tables.output.columns import (
    Chunk,
    Coded,
    Column,
    Sink,
    Values,
    as_list,
    keys_of,
    spread,
    whole_text,
)
from oracle.tools.tables.table import TableError, cell_text

_FORMULA_SIGNS = "=+-@\uff1d\uff0b\uff0d\uff20"  # Excel takes full-width signs too.
_SIGNED_NUMBER = re.compile(r"\s*+[+-][\d.,\s°'\"]*+(?:[eE][+-]?\d+)?")
_ESCAPE_BYTE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]")
_MAY_BE_FORMULA = {
    is_copied: re.compile(rf"\n{negative_number}[^\S\n]*+[{re.escape(_FORMULA_SIGNS)}]")
    for is_copied, negative_number in ((False, ""), (True, r"(?!-[0-9.,]++\n)"))
}
_PLAIN_BYTES = bytes(range(0x20, 0x7F)).replace(b'"', b"") + bytes(range(0x80, 0x100))

_SEPARATORS = {".csv": ",", ".txt": ",", "": ",", ".tsv": "\t"}
_SUFFIXES = (*_SEPARATORS, ".geojson", ".json", ".xlsx", ".parquet", ".gpkg")


def _guarded(text: str, *, is_copied: bool) -> str:
    """Escape formulas (CSV injection) and control characters. A copied cell may be a number."""
    is_formula = text.lstrip().startswith(tuple(_FORMULA_SIGNS)) or text.startswith(tuple("\t\r\n"))
    if is_formula and not (is_copied and _SIGNED_NUMBER.fullmatch(text)):
        text = f"'{text}"
    return _ESCAPE_BYTE.sub(lambda match: f"\\x{ord(match[0]):02x}", text)


def _number_texts(numbers: NDArray[Any]) -> list[str]:
    """Return what `repr` would, many times as quickly."""
    numbers = np.ascontiguousarray(numbers, np.float64 if numbers.dtype.kind == "f" else np.int64)
    listed = orjson.dumps(numbers, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1]
    texts = listed.decode().replace("null", "").split(",")[: len(numbers)]
    size = np.abs(numbers)
    # orjson writes exponents in another way.
    for index in np.flatnonzero((size > 0) & (size < 1e-4) | (size >= 1e15) & (size < np.inf)):
        texts[index] = repr(numbers[index].item())
    return texts


class _DelimitedSink:
    """Writes what the `csv` module would, but quicker, by formatting a column at a time."""

    def __init__(self, file: BinaryIO, columns: Sequence[Column], separator: str) -> None:
        self._file, self._columns, self._separator = file, columns, separator
        self._needs_quotes = re.compile(f'[{separator}"\r\n]').search
        self._plain_bytes = _PLAIN_BYTES.replace(separator.encode(), b"")
        self._write_rows([[self._cell(column.name, is_copied=True)] for column in columns])

    def write(self, chunk: Chunk) -> None:
        pairs = zip(self._columns, chunk.columns, strict=True)
        self._write_rows([self._texts(column, values) for column, values in pairs])

    def finish(self) -> None:
        pass

    def _write_rows(self, columns: list[Sequence[str]]) -> None:
        if len(columns[0]):
            lines = "\r\n".join(map(self._separator.join, zip(*columns, strict=True)))
            self._file.write(lines.encode(errors="replace") + b"\r\n")

    def _cell(self, text: str, *, is_copied: bool) -> str:
        return self._quoted(_guarded(text, is_copied=is_copied))

    def _quoted(self, text: str) -> str:
        return '"' + text.replace('"', '""') + '"' if self._needs_quotes(text) else text

    def _texts(self, column: Column, values: Values) -> Sequence[str]:
        if isinstance(values, Coded):
            return spread(values.codes, list(self._texts(column, values.values)), "")
        if column.kind in ("number", "integer"):
            if isinstance(values, np.ndarray):
                return _number_texts(values)
            return ["" if value is None else str(value) for value in values]
        texts = as_list(values)
        try:
            joined = "\n".join(texts)
        except TypeError:
            texts = list(map(cell_text, texts))
            joined = "\n".join(texts)
        special = joined.encode(errors="replace").translate(None, self._plain_bytes)
        is_copied = column.kind == "cell"
        if _may_need_guard(joined, special, len(texts), self._separator, is_copied=is_copied):
            cells = {text: self._cell(text, is_copied=is_copied) for text in set(texts)}
            return list(map(cells.__getitem__, texts))
        return texts if len(special) < len(texts) else list(map(self._quoted, texts))


def _may_need_guard(
    joined: str, special: bytes, count: int, separator: str, *, is_copied: bool
) -> bool:
    """Tell whether any of `count` cells may need `_guarded`. `special` has their unusual bytes."""
    return bool(
        special.translate(None, f'"{separator.strip()}'.encode()) != b"\n" * (count - 1)
        or (not joined.isascii() and _ESCAPE_BYTE.search(joined))
        or _MAY_BE_FORMULA[is_copied].search(f"\n{joined}\n")
    )


class _GeoJsonSink:
    def __init__(self, file: BinaryIO, columns: Sequence[Column]) -> None:
        self._file, self._keys, self._before = file, keys_of(columns), b"\n"
        file.write(b'{"type":"FeatureCollection","features":[')

    def write(self, chunk: Chunk) -> None:
        axes, shapes = (chunk.lat, chunk.lon), chunk.shapes or {}
        lats, lons = (repeat(None) if axis is None else as_list(axis) for axis in axes)
        rows = zip(*map(as_list, chunk.columns), strict=True)
        for row, (cells, lat, lon) in enumerate(zip(rows, lats, lons, strict=False)):
            point = None if lat is None else {"type": "Point", "coordinates": (lon, lat)}
            geometry = _geojson_of(shapes[row]) if row in shapes else point
            properties = dict(zip(self._keys, cells, strict=True))
            feature = {"type": "Feature", "geometry": geometry, "properties": properties}
            self._file.write(self._before + _json(feature))
            self._before = b",\n"

    def finish(self) -> None:
        self._file.write(b"\n]}\n")


def _geojson_of(wkb: bytes) -> orjson.Fragment:
    import shapely

    # RFC 7946 wants outer rings anticlockwise, and a Shapefile has them clockwise.
    return orjson.Fragment(shapely.to_geojson(shapely.orient_polygons(shapely.from_wkb(wkb))))


def _json(feature: dict[str, Any]) -> bytes:
    try:
        return orjson.dumps(feature, default=str)
    except orjson.JSONEncodeError:  # A number beyond 64 bits, or half a surrogate pair.
        texts = {key: whole_text(cell_text(cell)) for key, cell in feature["properties"].items()}
        return orjson.dumps(feature | {"properties": texts})


class TableWriter:
    def __init__(self, write_chunk: Callable[[Chunk], None]) -> None:
        self.write_chunk = write_chunk

    def write(
        self,
        columns: Sequence[Values],
        *,
        lat: NDArray[np.float64] | None = None,
        lon: NDArray[np.float64] | None = None,
        shapes: dict[int, bytes] | None = None,
    ) -> None:
        """Add rows, as columns of equal length. lat and lon place them, if the table has points."""
        self.write_chunk(Chunk(columns, lat, lon, shapes))


def holds_shapes(output: Path) -> bool:
    """Tell whether an output's format has a place for lines and polygons."""
    return output.suffix.lower() not in (*_SEPARATORS, ".xlsx")


def check_output(output: Path, *inputs: Path) -> None:
    """Refuse, before any work is done, an output of no known format or that is also an input."""
    if output.suffix.lower() not in _SUFFIXES:
        raise InvalidRequestError(
            f"the output {output} must end in .csv, .tsv, .geojson, .xlsx, .parquet or .gpkg"
        )
    for source in inputs:
        if output.exists() and source.exists() and output.samefile(source):
            raise InvalidRequestError(f"the output would replace {source}; choose another name")
        if source.is_dir() and output.resolve().is_relative_to(source.resolve()):
            raise InvalidRequestError(f"the output would become part of {source}; put it elsewhere")


@contextmanager
def write_table(
    path: Path, columns: Sequence[Column], *, has_points: bool = False, has_shapes: bool = False
) -> Iterator[TableWriter]:
    """Write a table, or raise and leave `path` as it was.

    GeoJSON and GeoPackage keep the rows' points and shapes. Parquet does so with `has_shapes`.
    """
    check_output(path)
    if path.exists() and not path.is_file():
        raise TableError(f"cannot write {path}: it is not a regular file")
    try:
        with replacing(path, path.suffix.lower()) as draft, ExitStack() as cleanup:
            sink = _sink(path, draft, columns, has_points, has_shapes, cleanup)
            yield TableWriter(sink.write)
            sink.finish()
    except OSError as error:
        raise TableError(f"cannot write {path}: {error.strerror or error}") from error


def _sink(
    path: Path,
    draft: Path,
    columns: Sequence[Column],
    has_points: bool,
    has_shapes: bool,
    cleanup: ExitStack,
) -> Sink:
    suffix = path.suffix.lower()
    if suffix == ".gpkg":
        from oracle.tools.tables.output.arrow import GeoPackageSink

        return GeoPackageSink(draft, path.stem, columns, has_points, cleanup)
    file = cleanup.enter_context(draft.open("xb"))
    if suffix == ".parquet":
        from oracle.tools.tables.output.arrow import ParquetSink

        return ParquetSink(file, columns, has_shapes, cleanup)
    if suffix == ".xlsx":
        from oracle.tools.tables.output.excel import ExcelSink

        return ExcelSink(file, columns, cleanup)
    if suffix in _SEPARATORS:
        return _DelimitedSink(file, columns, _SEPARATORS[suffix])
    return _GeoJsonSink(file, columns)
