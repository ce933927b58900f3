"""Makes a table of Arrow's record batches, for the formats whose columns have types."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from oracle.tools.tables import limits
from oracle.tools.tables.fields import Request
from oracle.tools.tables.shapes import positions, wkb_positions
from oracle.tools.tables.table import Block, Table, TableError, ToDegrees, over_limit

FAULTS = (pa.ArrowException, OSError, ValueError, RuntimeError)  # pyogrio's are RuntimeErrors.
_BLOCK_BYTES = 16 << 20


class Geometry(NamedTuple):
    column: str  # Holds WKB, or points as structs of x and y.
    crs: str | None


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
        with reporting_damage(name):
            for part in (part for batch in source.batches for part in _small_parts(name, batch)):
                arrays = [_decoded(*pair) for pair in zip(part.columns, types, strict=True)]
                first = source.first_number + rows_read
                rows_read += len(part)
                block = Block(range(first, first + len(part)), [arrays[i] for i in kept], {})
                if shape_index is not None:
                    block = _placed(block, arrays[shape_index], to_degrees)
                yield block

    return Table(
        name=name,
        columns=columns,
        roles=roles,
        blocks=blocks(),
        share_read=lambda: min(rows_read / max(source.row_count, 1), 1),
        row_word="feature" if geometry else "row",
        has_geometry=geometry is not None,
        types=[types[index] for index in kept] + [pa.float64()] * (2 * bool(geometry)),
    )


@contextmanager
def reporting_damage(name: str) -> Iterator[None]:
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


def is_text(kind: Any) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())


def _small_parts(name: str, batch: Any) -> Iterator[Any]:
    """Split a batch by the size of its text once decoded, which a dictionary encoding hides."""
    row_bytes = np.zeros(len(batch), np.int64)
    for array in batch.columns:
        if pa.types.is_dictionary(array.type) and is_text(array.type.value_type):
            row_bytes += pc.binary_length(array.dictionary).take(array.indices).fill_null(0)
        elif is_text(array.type):
            row_bytes += pc.binary_length(array).fill_null(0)
    if row_bytes.max(initial=0) > limits.MAX_ROW_CHARS:
        raise over_limit(name, "a row", limits.MAX_ROW_CHARS, "characters")
    _, starts = np.unique(row_bytes.cumsum() // _BLOCK_BYTES, return_index=True)
    for start, stop in zip(starts, [*starts[1:], len(batch)], strict=False):
        yield batch.slice(start, stop - start)


def _placed(block: Block, shapes: Any, to_degrees: ToDegrees | None) -> Block:
    if pa.types.is_struct(shapes.type):
        x, y = (pc.struct_field(shapes, axis).cast("double").to_numpy(False) for axis in "xy")
        lat, lon, problems = positions(x, y, to_degrees)
    else:
        lat, lon, problems = wkb_positions(shapes.to_pylist(), to_degrees)
    added = [pa.array(axis, from_pandas=True) for axis in (lat, lon)]
    return Block(block.numbers, [*block.columns, *added], problems)
