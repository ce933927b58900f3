"""What an output copies from its input: the table's own columns, and its lines and polygons."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oracle.tools.tables.cells import is_shape
from oracle.tools.tables.output.columns import Column
from oracle.tools.tables.shapes import shape_from_text
from oracle.tools.tables.table import Block, Table, ToDegrees, cells_of, texts_of


class Originals(NamedTuple):
    """Some rows of a table, as it has them."""

    columns: list[Column]
    values: list[Any]  # Per column, as in a Block.
    shapes: dict[int, bytes]  # By row, as `shapes_in_degrees` returns them.

    def take(self, rows: NDArray[np.int64]) -> "Originals":
        values = [taken(column, rows) for column in self.values]
        return Originals(self.columns, values, shapes_taken(self.shapes, rows))


def own_columns(table: Table) -> list[Column]:
    types = table.types or [None] * len(table.columns)
    return [Column(name, "cell", kind) for name, kind in zip(table.columns, types, strict=True)]


def taken(column: Any, rows: NDArray[np.int64]) -> Any:
    if isinstance(column, list | tuple):
        return list(map(column.__getitem__, rows.tolist()))
    return column.take(rows)


def shapes_taken(shapes: dict[int, bytes], rows: NDArray[np.int64]) -> dict[int, bytes]:
    if not shapes:
        return {}
    return {new: shapes[old] for new, old in enumerate(rows.tolist()) if old in shapes}


def shapes_in_degrees(table: Table, block: Block) -> dict[int, bytes]:
    """Return the shapes of a block that are not points, by row, as flat WKB in WGS 84."""
    column = table.roles.get("lat")
    is_text = not table.has_geometry and column is not None and column == table.roles.get("lon")
    if not (block.shapes or is_text):
        return {}
    import shapely

    if is_text and column is not None:
        found, to_degrees = _shapes_in_cells(block.columns[column]), table.to_degrees
    else:
        wkbs = (block.shapes or {}).items()
        found = {row: shapely.from_wkb(wkb) for row, wkb in wkbs if row not in block.problems}
        to_degrees = table.shapes_to_degrees
    return {
        row: shapely.to_wkb(flat)
        for row, shape in found.items()
        if shape is not None and not shape.is_empty and shape.geom_type != "Point"
        if (flat := _flat_in_degrees(shape, to_degrees)) is not None
    }


def _shapes_in_cells(column: Any) -> dict[int, Any]:
    found = {}
    for row, text in enumerate(texts_of(cells_of(column))):
        if is_shape(text) and not text.startswith("POINT"):
            with suppress(ValueError):  # The row fails when its position is read.
                found[row] = shape_from_text(text)
    return found


def _flat_in_degrees(shape: Any, to_degrees: ToDegrees | None) -> Any:
    """Return None for a shape that reaches beyond the Earth's latitudes, or its own system."""
    import shapely

    shape = shapely.force_2d(shape)
    xy = shapely.get_coordinates(shape)
    if to_degrees:
        xy = np.column_stack(to_degrees(*xy.T))
    return shapely.set_coordinates(shape, xy) if (np.abs(xy) <= (360, 90)).all() else None


def whole_table(table: Table, blocks: Sequence[Block]) -> Originals:
    """Join all of a table's blocks. Columns that say just what a field does are left out.

    Those are the columns named `id`, `name`, `weight`, `lat` and `lon`, which an output has anyway.
    """
    same = ["id", "name", "weight", *("lat", "lon") * (table.to_degrees is None)]
    left_out = {table.roles[role] for role in same if table.header(role).casefold() == role}
    if table.has_geometry:
        left_out |= {len(table.columns) - 2, len(table.columns) - 1}
    kept = [at for at in range(len(table.columns)) if at not in left_out]
    shapes, start = {}, 0
    for block in blocks:
        shapes.update({start + row: wkb for row, wkb in shapes_in_degrees(table, block).items()})
        start += len(block.numbers)
    columns = own_columns(table)
    values = [_joined([block.columns[at] for block in blocks]) for at in kept]
    return Originals([columns[at] for at in kept], values, shapes)


def _joined(parts: list[Any]) -> Any:
    if any(isinstance(part, list | tuple) for part in parts):
        return list(chain.from_iterable(map(cells_of, parts)))
    import pyarrow as pa

    return pa.concat_arrays(parts)
