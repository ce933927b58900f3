"""Chooses the format by the file's ending, and puts the file in place only once it is whole."""

import secrets
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from oracle._errors import InvalidRequestError
from oracle.tools.tables.output.columns import Chunk, Column, Sink, Values
from oracle.tools.tables.output.text import DelimitedSink, GeoJsonSink
from oracle.tools.tables.table import TableError

_SEPARATORS = {".csv": ",", ".txt": ",", "": ",", ".tsv": "\t"}
_SUFFIXES = (*_SEPARATORS, ".geojson", ".json", ".xlsx", ".parquet", ".gpkg")


class TableWriter:
    def __init__(self, sink: Sink) -> None:
        self._sink = sink

    def write(
        self,
        columns: Sequence[Values],
        *,
        lat: NDArray[np.float64] | None = None,
        lon: NDArray[np.float64] | None = None,
    ) -> None:
        """Add rows, as columns of equal length. lat and lon place them, if the table has points."""
        self._sink.write(Chunk(columns, lat, lon))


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
    path: Path, columns: Sequence[Column], *, has_points: bool = False
) -> Iterator[TableWriter]:
    """Write a table, or raise and leave `path` as it was. GeoJSON and GeoPackage keep points."""
    check_output(path)
    if path.exists() and not path.is_file():
        raise TableError(f"cannot write {path}: it is not a regular file")
    draft = path.parent / f".nearest-{secrets.token_hex(8)}.part{path.suffix.lower()}"
    try:
        with ExitStack() as cleanup:
            sink = _sink(path, draft, columns, has_points, cleanup)
            yield TableWriter(sink)
            sink.finish()
        draft.replace(path)
    except OSError as error:
        raise TableError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        if draft.exists():
            draft.unlink()


def _sink(
    path: Path, draft: Path, columns: Sequence[Column], has_points: bool, cleanup: ExitStack
) -> Sink:
    suffix = path.suffix.lower()
    if suffix == ".gpkg":
        from oracle.tools.tables.output.arrow import GeoPackageSink

        return GeoPackageSink(draft, path.stem, columns, has_points, cleanup)
    file = cleanup.enter_context(draft.open("xb"))
    if suffix == ".parquet":
        from oracle.tools.tables.output.arrow import ParquetSink

        return ParquetSink(file, columns, cleanup)
    if suffix == ".xlsx":
        from oracle.tools.tables.output.excel import ExcelSink

        return ExcelSink(file, columns, cleanup)
    if suffix in _SEPARATORS:
        return DelimitedSink(file, columns, _SEPARATORS[suffix])
    return GeoJsonSink(file, columns)
