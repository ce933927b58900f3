"""Writes Parquet and GeoPackage, whose columns each have one type. Also makes GeoDataFrames."""

import json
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


def _geometries(chunk: Chunk) -> Any:
    """Return each row's shape, or else its point, or else None."""
    import shapely

    assert chunk.lat is not None
    found = np.where(np.isnan(chunk.lat), np.array(None), shapely.points(chunk.lon, chunk.lat))
    if chunk.shapes:
        found[list(chunk.shapes)] = shapely.from_wkb(list(chunk.shapes.values()))
    return found


def _wkb_array(geometries: Any) -> Any:
    import shapely

    return pa.array(shapely.to_wkb(geometries), pa.binary())


def _schema(columns: Sequence[Column]) -> tuple[Any, str]:
    """Also return a name that is free for a column of shapes."""
    *keys, geometry = distinct([*keys_of(columns), "geometry"])
    return pa.schema(zip(keys, map(_type_of, columns), strict=True)), geometry


def geo_frame(columns: Sequence[Column], chunks: Sequence[Chunk]) -> Any:
    import geopandas
    import pandas

    schema, geometry = _schema(columns)
    batches = [pa.record_batch(_arrays(chunk, schema), schema=schema) for chunk in chunks]
    # With empty cells, pandas would otherwise round integers to floats.
    nullable = {pa.bool_(): pandas.BooleanDtype(), pa.int64(): pandas.Int64Dtype()}
    frame = pa.Table.from_batches(batches, schema).to_pandas(types_mapper=nullable.get)
    frame[geometry] = np.concatenate(list(map(_geometries, chunks)))
    return geopandas.GeoDataFrame(frame, geometry=geometry, crs="EPSG:4326")


class ParquetSink:
    """With `has_shapes` it writes GeoParquet."""

    def __init__(
        self, file: BinaryIO, columns: Sequence[Column], has_shapes: bool, cleanup: ExitStack
    ) -> None:
        (self._schema, geometry), self._has_shapes = _schema(columns), has_shapes
        if has_shapes:
            import pyproj

            crs = pyproj.CRS.from_epsg(4326).to_json_dict()
            described = {geometry: {"encoding": "WKB", "geometry_types": [], "crs": crs}}
            geo = {"version": "1.1.0", "primary_column": geometry, "columns": described}
            self._schema = self._schema.append(pa.field(geometry, pa.binary()))
            self._schema = self._schema.with_metadata({"geo": json.dumps(geo)})
        self._writer = cleanup.enter_context(pyarrow.parquet.ParquetWriter(file, self._schema))
        self._waiting: list[Any] = []
        self._waiting_bytes = 0

    def write(self, chunk: Chunk) -> None:
        arrays = _arrays(chunk, self._schema)
        if self._has_shapes:
            arrays.append(_wkb_array(_geometries(chunk)))
        self._waiting.append(pa.record_batch(arrays, schema=self._schema))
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
        self._shape_types: set[str] = set()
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
            geometries = _geometries(chunk)
            types, firsts = np.unique(shapely.get_type_id(geometries), return_index=True)
            self._shape_types.update(each.geom_type for each in geometries[firsts[types >= 0]])
            arrays.append(_wkb_array(geometries))
        self._writer.write_batch(pa.record_batch(arrays, schema=self._schema))

    def finish(self) -> None:
        import pyogrio

        self._writer.close()
        self._spool.seek(0)
        only, *others = self._shape_types or {"Point"}
        shape_type = "Unknown" if others else only  # GDAL's name for a layer of mixed shapes.
        shape = {"geometry_name": self._geometry, "geometry_type": shape_type, "crs": "EPSG:4326"}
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
