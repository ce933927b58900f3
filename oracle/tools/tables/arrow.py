"""Reads through Arrow: Parquet and GeoParquet, and the record batches that GDAL gives `layers`.

A Parquet dataset is one file, or a folder of them in the order of their names.
"""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from oracle.tools.tables import limits
from oracle.tools.tables.containers import check_unpacked
from oracle.tools.tables.fields import Request
from oracle.tools.tables.shapes import is_plain_point, positions, wkb_positions
from oracle.tools.tables.table import Block, Table, TableError, ToDegrees, over_limit

FAULTS = (pa.ArrowException, OSError, ValueError, RuntimeError)  # pyogrio's are RuntimeErrors.
_BLOCK_BYTES = 16 << 20

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_PARTITION_ROWS = 250_000
_READ_BYTES = 1 << 20
_MAX_VALUES_PER_ROW = 4_096  # On average, in a column of lists.
_DELTA_ENCODINGS = {"DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"}
_MAX_DECODED_BYTES = 64 << 20


class Geometry(NamedTuple):
    column: str
    crs: str | None
    encoding: str = "WKB"  # Or GeoArrow's name for a kind of shape, such as "polygon".


class Batches(NamedTuple):
    schema: Any  # A batch may hold any of these columns dictionary-encoded.
    batches: Iterable[Any]
    row_count: int
    first_number: int = 1


def arrow_table(request: Request, source: Batches, geometry: Geometry | None) -> Table:
    name, schema = request.name, source.schema
    if len(schema) > limits.MAX_COLUMNS:
        raise over_limit(name, "rows", limits.MAX_COLUMNS, "columns")
    if source.row_count > request.fields.max_rows:
        raise over_limit(name, "a length", request.fields.max_rows, "rows")
    shape_index = schema.names.index(geometry.column) if geometry else None
    kept = [index for index in range(len(schema)) if index != shape_index]
    columns = [schema.names[index] for index in kept]
    types = [_plain_type(schema.field(index).type) for index in range(len(schema))]
    if geometry:
        columns, roles = request.beside_geometry(columns)
    else:
        roles = request.find_roles(columns)
    to_degrees = request.to_degrees(geometry.crs) if geometry else None
    rows_read = 0

    def blocks() -> Iterator[Block]:
        nonlocal rows_read
        with _reporting_damage(name):
            for part in (part for batch in source.batches for part in _small_parts(name, batch)):
                arrays = [_decoded(*pair) for pair in zip(part.columns, types, strict=True)]
                first = source.first_number + rows_read
                rows_read += len(part)
                block = Block(range(first, first + len(part)), [arrays[i] for i in kept], {})
                if geometry and shape_index is not None:
                    block = _placed(block, arrays[shape_index], geometry.encoding, to_degrees)
                yield block

    return Table(
        name=name,
        columns=columns,
        roles=roles,
        blocks=blocks(),
        share_read=lambda: min(rows_read / max(source.row_count, 1), 1),
        row_word="feature" if geometry else "row",
        has_geometry=geometry is not None,
        shapes_to_degrees=to_degrees,
        types=[types[index] for index in kept] + [pa.float64()] * (2 * bool(geometry)),
    )


@contextmanager
def _reporting_damage(name: str) -> Iterator[None]:
    """Turn the errors of Arrow and GDAL into a TableError that names the file."""
    try:
        yield
    except FAULTS as error:
        reason = " ".join(str(error).split())[:200]
        raise TableError(f"{name} is damaged: {reason or type(error).__name__}") from error


def _plain_type(kind: Any) -> Any:
    if isinstance(kind, pa.BaseExtensionType):
        return kind.storage_type
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def _decoded(array: Any, kind: Any) -> Any:
    array = array.storage if isinstance(array, pa.ExtensionArray) else array
    array = array if array.type == kind else array.cast(kind)
    array.validate(full=True)  # Text that is not UTF-8 would fail later, with no file to name.
    return array


def _is_text(kind: Any) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())


def _small_parts(name: str, batch: Any) -> Iterator[Any]:
    """Split a batch by the size of its text once decoded, which a dictionary encoding hides."""
    row_bytes = np.zeros(len(batch), np.int64)
    for array in batch.columns:
        if pa.types.is_dictionary(array.type) and _is_text(array.type.value_type):
            row_bytes += pc.binary_length(array.dictionary).take(array.indices).fill_null(0)
        elif _is_text(array.type):
            row_bytes += pc.binary_length(array).fill_null(0)
    if row_bytes.max(initial=0) > limits.MAX_ROW_CHARS:
        raise over_limit(name, "a row", limits.MAX_ROW_CHARS, "characters")
    _, starts = np.unique(row_bytes.cumsum() // _BLOCK_BYTES, return_index=True)
    for start, stop in zip(starts, [*starts[1:], len(batch)], strict=False):
        yield batch.slice(start, stop - start)


def _coordinates(nested: Any) -> Any:
    """Turn GeoArrow's lists of x and y into GeoJSON's coordinates."""
    if isinstance(nested, dict):
        return nested["x"], nested["y"]
    return list(map(_coordinates, nested)) if isinstance(nested, list) else nested


def _as_wkb(cell: Any, encoding: str) -> object:
    import shapely.geometry

    if encoding == "WKB" or not cell:
        return cell
    try:
        return shapely.geometry.shape({"type": encoding, "coordinates": _coordinates(cell)}).wkb
    except (ValueError, TypeError, LookupError, shapely.errors.ShapelyError):
        return b""  # The row then fails, as one whose geometry is not valid.


def _placed(block: Block, shapes: Any, encoding: str, to_degrees: ToDegrees | None) -> Block:
    wkbs = []
    if pa.types.is_struct(shapes.type):
        x, y = (pc.struct_field(shapes, axis).cast("double").to_numpy(False) for axis in "xy")
        lat, lon, problems = positions(x, y, to_degrees)
    else:
        wkbs = [_as_wkb(cell, encoding) for cell in shapes.to_pylist()]
        lat, lon, problems = wkb_positions(wkbs, to_degrees)
    added = [pa.array(axis, from_pandas=True) for axis in (lat, lon)]
    kept = {
        at: wkb for at, wkb in enumerate(wkbs) if type(wkb) is bytes and not is_plain_point(wkb)
    }
    return Block(block.numbers, [*block.columns, *added], problems, kept)


class Piece(NamedTuple):
    """One row group, which can be read apart from the others."""

    path: Path
    group: int
    first_number: int
    row_count: int
    keys: dict[str, str | None]  # From folders with names such as `year=2026`.


class Dataset(NamedTuple):
    schema: Any
    geometry: Geometry | None
    pieces: Sequence[Piece]


def parquet_files(path: Path) -> list[Path]:
    """List the parts, with part.2 before part.10. Names that start with _ or . are metadata."""
    if not path.is_dir():
        return [path]
    files = [
        file
        for file in path.rglob("*")
        if file.suffix.lower() in (".parquet", ".parq", ".pq")
        and not any(part.startswith(("_", ".")) for part in file.relative_to(path).parts)
        and file.is_file()
    ]
    return sorted(files, key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(20), str(file)))


@contextmanager
def _opened(path: Path, **options: Any) -> Iterator[Any]:
    # pyarrow gets an open file, because it would take some paths for URLs.
    with _reporting_damage(path.name), pa.OSFile(bytes(path)) as file:
        yield pyarrow.parquet.ParquetFile(
            file, buffer_size=_READ_BYTES, pre_buffer=False, **options
        )


def survey(path: Path) -> Dataset:
    """Read the files' footers, and check them against the limits."""
    schemas: list[Any] = []
    pieces, number, geometry = [], 1, None
    for file in parquet_files(path):
        folders = file.relative_to(path).parts[:-1]
        pairs = (map(unquote, folder.split("=", 1)) for folder in folders if "=" in folder)
        keys = {key: None if value == _NO_VALUE else value for key, value in pairs}
        with _opened(file) as parquet:
            schema = _own_columns(parquet.schema_arrow)
            own_geometry = _geometry(file.name, parquet)
            row_counts = _checked_row_counts(file, parquet.metadata)
        if schemas and own_geometry != geometry:
            raise TableError(
                f"{path.name}: {file.name} has another coordinate system than the rest"
            )
        geometry = own_geometry
        added = [pa.field(key, pa.string()) for key in keys if key not in schema.names]
        schemas.append(pa.schema([*schema, *added]))
        for group, row_count in enumerate(row_counts):
            pieces.append(Piece(file.absolute(), group, number, row_count, keys))
            number += row_count
    try:
        return Dataset(pa.unify_schemas(schemas, promote_options="permissive"), geometry, pieces)
    except FAULTS as error:
        raise TableError(f"{path.name} has columns that clash: {str(error)[:200]}") from error


def partitions(dataset: Dataset) -> Iterator[Dataset]:
    """Split a dataset by its files, and a long file by its row groups."""
    waiting: list[Piece] = []
    for piece in dataset.pieces:
        if waiting and (
            piece.path != waiting[0].path
            or piece.first_number - waiting[0].first_number >= _PARTITION_ROWS
        ):
            yield dataset._replace(pieces=waiting)
            waiting = []
        waiting.append(piece)
    yield dataset._replace(pieces=waiting)


def _own_columns(schema: Any) -> Any:
    return pa.schema(
        pa.field(
            each.name, each.type.value_type if pa.types.is_dictionary(each.type) else each.type
        )
        for each in schema
        if not re.fullmatch(r"__(index_level_\d+|null_dask_index)__", each.name)
    )


def _checked_row_counts(path: Path, metadata: Any) -> list[int]:
    groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    unpacked_bytes = 0
    for group in groups:
        for column in map(group.column, range(group.num_columns)):
            if column.file_path:
                raise TableError(f"{path.name} only lists other files; name their folder")
            if column.num_values > _MAX_VALUES_PER_ROW * max(group.num_rows, limits.BLOCK_ROWS):
                raise over_limit(path.name, "lists", _MAX_VALUES_PER_ROW, "values a row")
            unpacked_bytes += max(column.total_uncompressed_size, column.num_values)
    check_unpacked(path.name, path.stat().st_size, unpacked_bytes, limits.PADDED_FACTOR)
    return [group.num_rows for group in groups]


def _geometry(name: str, parquet: Any) -> Geometry | None:
    schema = parquet.schema_arrow
    if b"geo" not in (schema.metadata or {}):
        for column in map(parquet.schema.column, range(len(parquet.schema))):
            if column.path in schema.names and str(column.logical_type).startswith("Geo"):
                crs = json.loads(column.logical_type.to_json()).get("crs") or "EPSG:4326"
                return Geometry(column.path, crs.replace("srid:", "EPSG:"))
        return None
    try:
        geo = json.loads(schema.metadata[b"geo"])
        column, details = geo["primary_column"], geo["columns"][geo["primary_column"]]
        encoding, crs = details.get("encoding", "WKB"), details.get("crs", "EPSG:4326")
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise TableError(f"{name} has damaged GeoParquet metadata") from error
    if column not in schema.names:
        return None
    if not re.fullmatch(r"WKB|(multi)?(point|linestring|polygon)", str(encoding)):
        raise TableError(f"{name} holds its shapes in an unknown encoding; save them as WKB")
    crs = crs if crs is None or isinstance(crs, str) else json.dumps(crs)
    return Geometry(column, crs, encoding)


def read_dataset(request: Request, dataset: Dataset) -> Table:
    pieces = dataset.pieces
    batches = (batch for piece in pieces for batch in _batches(piece, dataset.schema))
    row_count = sum(piece.row_count for piece in pieces)
    source = Batches(dataset.schema, batches, row_count, pieces[0].first_number if pieces else 1)
    return arrow_table(request, source, dataset.geometry)


def _batches(piece: Piece, schema: Any) -> Iterator[Any]:
    batch_rows = max(min(limits.BLOCK_ROWS, limits.BLOCK_CELLS // len(schema)), 1)
    for batch in _stored_batches(piece, batch_rows):
        names = set(batch.schema.names)
        arrays = [
            batch.column(each.name)
            if each.name in names
            else pa.repeat(pa.scalar(piece.keys.get(each.name), each.type), len(batch))
            for each in schema
        ]
        yield pa.record_batch(arrays, names=schema.names)


def _stored_batches(piece: Piece, batch_rows: int) -> Iterator[Any]:
    """Read a row group, without copying a long text for each of the many rows that may share it.

    Text columns stay dictionary-encoded. Arrow cannot do that for the delta encodings, so those
    are read in batches that fit even if each text is as long as its whole stored column.
    """
    with _opened(piece.path) as parquet:
        footer = parquet.metadata
        texts = {each.name for each in parquet.schema_arrow if _is_text(each.type)}
    group, delta_bytes = footer.row_group(piece.group), 0
    for column in map(group.column, range(group.num_columns)):
        if column.path_in_schema in texts and _DELTA_ENCODINGS.intersection(column.encodings):
            texts.remove(column.path_in_schema)
            delta_bytes += column.total_uncompressed_size
    step = min(batch_rows, max(_MAX_DECODED_BYTES // max(delta_bytes, 1), 1))
    with _opened(piece.path, metadata=footer, read_dictionary=list(texts)) as parquet:
        batches = parquet.iter_batches(step, [piece.group], use_threads=False)
        yield from batches if step == batch_rows else _gathered(batches, batch_rows)


def _gathered(batches: Iterable[Any], batch_rows: int) -> Iterator[Any]:
    waiting, row_count, byte_count = [], 0, 0
    for batch in batches:
        waiting.append(batch)
        row_count += len(batch)
        byte_count += batch.get_total_buffer_size()
        if row_count >= batch_rows or byte_count >= _MAX_DECODED_BYTES // 8:
            yield pa.concat_batches(waiting)
            waiting, row_count, byte_count = [], 0, 0
    if waiting:
        yield pa.concat_batches(waiting)
