"""Writes Parquet and GeoPackage, whose columns each have one type."""

import tempfile
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from oracle.tools.tables.output.columns import (
    Chunk,
    Coded,
    Column,
    Values,
    as_list,
    distinct,
    keys_of,
    whole_text,
)
from oracle.tools.tables.table import TableError, cell_text

_ROW_GROUP_BYTES = 16 << 20
_TYPES = {
    "boolean": pa.bool_(),
    "text": pa.string(),
    "cell": pa.string(),
    "number": pa.float64(),
    "integer": pa.int64(),
}


def _type_of(column: Column) -> Any:
    if isinstance(column.arrow_type, str):
        return pa.type_for_alias(column.arrow_type)
    return _TYPES[column.kind] if column.arrow_type is None else column.arrow_type


def _array(values: Values, arrow_type: Any) -> Any:
    if isinstance(values, Coded):
        codes = pa.array(values.codes, mask=values.codes < 0)
        return _array(values.values, arrow_type).take(codes)
    if isinstance(values, pa.Array) and values.type == arrow_type:
        return values
    if isinstance(values, np.ndarray) and values.dtype.kind == "f":
        return pa.array(values, mask=~np.isfinite(values)).cast(arrow_type)
    if arrow_type != pa.string():
        return pa.array(values, arrow_type)
    texts = [None if cell is None else whole_text(cell_text(cell)) for cell in as_list(values)]
    return pa.array(texts, arrow_type)


def arrow_array(values: Values, column: Column) -> Any:
    return _array(values, _type_of(column))


def _arrays(chunk: Chunk, schema: Any) -> list[Any]:
    return [_array(values, schema.field(i).type) for i, values in enumerate(chunk.columns)]


class ParquetSink:
    def __init__(self, file: BinaryIO, columns: Sequence[Column], cleanup: ExitStack) -> None:
        self._schema = pa.schema(zip(keys_of(columns), map(_type_of, columns), strict=True))
        self._writer = cleanup.enter_context(pyarrow.parquet.ParquetWriter(file, self._schema))
        self._waiting: list[Any] = []
        self._waiting_bytes = 0

    def write(self, chunk: Chunk) -> None:
        self._waiting.append(pa.record_batch(_arrays(chunk, self._schema), schema=self._schema))
        self._waiting_bytes += self._waiting[-1].nbytes
        if self._waiting_bytes > _ROW_GROUP_BYTES:
            self._write_row_group()

    def finish(self) -> None:
        self._write_row_group()

    def _write_row_group(self) -> None:
        if self._waiting:
            self._writer.write_table(pa.Table.from_batches(self._waiting))
        self._waiting, self._waiting_bytes = [], 0


def _geopackage_field(key: str, column: Column) -> Any:
    kind, types = _type_of(column), pa.types
    if types.is_timestamp(kind):  # GDAL keeps a time's offset only if it is given the text.
        return pa.field(key, pa.string(), metadata={"GDAL:OGR:type": "DateTime"})
    tests = [types.is_signed_integer, types.is_float64, types.is_boolean, types.is_date32]
    is_kept = types.is_float32(kind) or any(test(kind) for test in tests)
    return pa.field(key, kind if is_kept else pa.string())


class GeoPackageSink:
    """GDAL pulls its rows, so the chunks wait in a temporary file until the last has come."""

    def __init__(
        self,
        path: Path,
        layer: str,
        columns: Sequence[Column],
        has_points: bool,
        cleanup: ExitStack,
    ) -> None:
        self._path, self._has_points = path, has_points
        # SQLite and GeoPackage reserve some prefixes of table names.
        is_free = layer[:1].isalpha() and not layer.lower().startswith(("gpkg", "sqlite_", "rtree"))
        self._layer = whole_text(layer if is_free else f"table_{layer}")
        *keys, self._fid, self._geometry = distinct([*keys_of(columns), "fid", "geom"])
        fields = list(map(_geopackage_field, keys, columns))
        self._schema = pa.schema(fields + [pa.field(self._geometry, pa.binary())] * has_points)
        self._spool = cleanup.enter_context(tempfile.TemporaryFile(dir=path.parent))  # noqa: SIM115
        self._writer = cleanup.enter_context(pa.ipc.new_stream(self._spool, self._schema))

    def write(self, chunk: Chunk) -> None:
        import shapely

        arrays = _arrays(chunk, self._schema)
        if chunk.lat is not None:
            points = shapely.to_wkb(shapely.points(chunk.lon, chunk.lat))
            arrays.append(pa.array(points, pa.binary(), mask=np.isnan(chunk.lat)))
        self._writer.write_batch(pa.record_batch(arrays, schema=self._schema))

    def finish(self) -> None:
        import pyogrio

        self._writer.close()
        self._spool.seek(0)
        shape = {"geometry_name": self._geometry, "geometry_type": "Point", "crs": "EPSG:4326"}
        try:
            with warnings.catch_warnings(action="ignore"):
                pyogrio.write_arrow(
                    pa.ipc.open_stream(self._spool),
                    self._path,
                    layer=self._layer,
                    driver="GPKG",
                    layer_options={"FID": self._fid, "GEOMETRY_NAME": self._geometry},
                    **(shape if self._has_points else {}),
                )
        except RuntimeError as error:  # The base of pyogrio's errors.
            raise TableError(f"cannot write the GeoPackage: {error}") from error
