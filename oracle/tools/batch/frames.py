"""Answers a pandas frame."""

import re
import warnings
from typing import Any

import numpy as np
import pandas
import pyarrow as pa

from oracle._errors import InvalidRequestError
from oracle.tools.batch.nearest import Asker, named_apart
from oracle.tools.tables.fields import POINTS, Request
from oracle.tools.tables.output.arrow import arrow_array
from oracle.tools.tables.output.columns import Column, Values
from oracle.tools.tables.points import PLACING_ROLES, read_point_columns
from oracle.tools.tables.table import Block, Table, TableError

_FLAG_ADVICE = re.compile(r"[;,] [\w ]+ --column \w+=NAME")
_DTYPES = {"text": "str", "number": "float64", "integer": "Int64", "boolean": "boolean"}


def answer_frame(asker: Asker, frame: Any) -> Any:
    if not isinstance(frame, pandas.DataFrame):
        raise InvalidRequestError(f"the frame must be a DataFrame, not a {type(frame).__name__}")
    if frame.columns.nlevels > 1:
        raise InvalidRequestError("the frame's columns must have one level; flatten them first")
    names = [str(name) for name in frame.columns]
    try:
        table, block = _as_table(frame, names)
    except TableError as error:
        raise InvalidRequestError(_FLAG_ADVICE.sub("", str(error))) from None
    for warning in table.warnings + asker.warnings:
        warnings.warn(_FLAG_ADVICE.sub("", warning), stacklevel=3)
    parts = list(asker.answers(read_point_columns(table, block)))
    result = frame.take(np.concatenate([part.source for part in parts]))
    added = asker.columns("heading" in table.roles, table.is_by_address)
    for index, column in enumerate(named_apart(names, added)):
        result[column.name] = _joined(column, [part.columns[index] for part in parts])
    return result


def _as_table(frame: Any, names: list[str]) -> tuple[Table, Block]:
    request, own_count = Request("the frame", POINTS), len(names)
    shapes = getattr(frame, "active_geometry_name", None) is not None
    if shapes:
        names, roles = request.beside_geometry(names)
    else:
        roles = request.find_roles(names)
    columns: list[Any] = [()] * len(names)
    for role in roles.keys() & PLACING_ROLES:
        if roles[role] < own_count:
            columns[roles[role]] = _cells(frame.iloc[:, roles[role]])
    problems: dict[int, str] = {}
    if shapes:
        columns[-2], columns[-1], problems = _positions(frame.geometry, request)
    table = Table(request.name, names, roles, iter(()), lambda: 1.0, warnings=request.warnings)
    return table, Block(range(len(frame)), columns, problems)


def _cells(series: Any) -> Any:
    try:
        array = pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # Cells of several types.
        return series.astype(object).where(series.notna(), None).tolist()
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def _positions(geometry: Any, request: Request) -> tuple[Any, Any, dict[int, str]]:
    import shapely

    from oracle.tools.tables.shapes import point_inside, positions

    shapes = geometry.to_numpy()
    is_there = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    is_point = is_there & (shapely.get_type_id(shapes) == shapely.GeometryType.POINT)
    xy = np.full((len(shapes), 2), np.nan)
    xy[is_point] = shapely.get_coordinates(shapes[is_point])
    problems = {}
    for index in np.flatnonzero(is_there & ~is_point).tolist():
        try:
            xy[index] = point_inside(shapes[index])
        except ValueError as error:
            problems[index] = str(error)
    to_degrees = request.to_degrees(geometry.crs and geometry.crs.to_wkt())
    lat, lon, unplaced = positions(xy[:, 0], xy[:, 1], to_degrees)
    return pa.array(lat), pa.array(lon), unplaced | problems


def _joined(column: Column, parts: list[Values]) -> Any:
    joined = pa.chunked_array([arrow_array(values, column) for values in parts])
    return joined.to_pandas().astype(_DTYPES[column.kind]).array
