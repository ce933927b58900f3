"""Makes a table of a pandas or GeoPandas frame."""

from collections.abc import Container
from typing import Any

import numpy as np
import pandas
import pyarrow as pa

from oracle.tools.tables.fields import Request
from oracle.tools.tables.shapes import point_inside, positions
from oracle.tools.tables.table import Block, Table, TableError


def check_frame(frame: Any, name: str) -> None:
    if not isinstance(frame, pandas.DataFrame):
        raise TableError(f"{name} must be a DataFrame, not a {type(frame).__name__}")
    if frame.columns.nlevels > 1:
        raise TableError(f"{name}'s columns must have one level; flatten them first")


def with_index_as_columns(frame: Any) -> Any:
    """Make columns of an index that names the rows. An index without a name becomes `id`.

    An unnamed index of integers only numbers the rows, and is left out.
    """
    index, taken = frame.index, {str(name).casefold() for name in frame.columns}
    if index.names == [None] and not pandas.api.types.is_integer_dtype(index):
        frame = frame.rename_axis("id")
    levels = [
        level
        for level, name in enumerate(frame.index.names)
        if name is not None and str(name).casefold() not in taken
    ]
    return frame.reset_index(levels) if levels else frame


def read_frame(request: Request, frame: Any, only_roles: Container[str] | None = None) -> Table:
    """Return a table of one block. With `only_roles`, the other columns are left empty."""
    geometry = getattr(frame, "active_geometry_name", None)
    places = [at for at, name in enumerate(frame.columns) if geometry is None or name != geometry]
    names = [str(frame.columns[at]) for at in places]
    if geometry is None:
        roles = request.find_roles(names)
    else:
        names, roles = request.beside_geometry(names)
    wanted = {column for role, column in roles.items() if role in (only_roles or ())}
    columns = [
        _cells(frame.iloc[:, at]) if only_roles is None or column in wanted else ()
        for column, at in enumerate(places)
    ]
    table = Table(request.name, names, roles, iter(()), lambda: 1.0, warnings=request.warnings)
    block = Block(range(1, len(frame) + 1), columns, {})
    if geometry is not None:
        table.has_geometry = True
        table.shapes_to_degrees = request.to_degrees(frame.crs and frame.crs.to_wkt())
        block = _placed(block, frame.geometry.to_numpy(), table)
    table.blocks = iter([block])
    table.types = [getattr(column, "type", None) for column in block.columns]
    return table


def _cells(series: Any) -> Any:
    try:
        array = pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError, UnicodeError):  # Cells of several types.
        array = None
    if array is None or isinstance(array.type, pa.BaseExtensionType):
        return series.astype(object).where(series.notna(), None).tolist()
    array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    return array.dictionary_decode() if pa.types.is_dictionary(array.type) else array


def _placed(block: Block, shapes: Any, table: Table) -> Block:
    import shapely

    is_there = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    is_point = is_there & (shapely.get_type_id(shapes) == shapely.GeometryType.POINT)
    xy = np.full((len(shapes), 2), np.nan)
    xy[is_point] = shapely.get_coordinates(shapes[is_point])
    problems, wkbs = {}, {}
    for index in np.flatnonzero(is_there & ~is_point).tolist():
        try:
            xy[index], wkbs[index] = point_inside(shapes[index]), shapes[index].wkb
        except ValueError as error:
            problems[index] = str(error)
    lat, lon, unplaced = positions(xy[:, 0], xy[:, 1], table.shapes_to_degrees)
    columns = [*block.columns, pa.array(lat), pa.array(lon)]
    return Block(block.numbers, columns, unplaced | problems, wkbs)
