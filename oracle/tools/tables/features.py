"""Makes a table of GeoJSON or KML features, whose columns are known only after the last one."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import IO, Any

import numpy as np

from oracle.tools.tables import limits
from oracle.tools.tables.fields import Request
from oracle.tools.tables.shapes import point_inside, positions
from oracle.tools.tables.table import Block, Table, ToDegrees, over_limit

_SPOOLED_AT_ONCE = 64
_TYPES = {
    frozenset({bool}): "bool",
    frozenset({int}): "int64",
    frozenset({float}): "double",
    frozenset({int, float}): "double",
}
_EXACT_INTEGERS = range(-(2**53), 2**53)  # Those that a float holds exactly.

# x and y as the file has them, and the WKB of a shape that is no point; or why there are none.
Position = tuple[object, object] | tuple[object, object, bytes] | str
Record = tuple[dict[str, object], Position]  # A feature's properties and its position.


def position_inside(read_shape: Callable[[], Any]) -> Position:
    try:
        x, y = point_inside(shape := read_shape())
    except ValueError as error:
        return str(error)
    return round(x, 7), round(y, 7), shape.wkb


def records_table(
    request: Request,
    records: Iterable[Record],
    spool: IO[bytes],
    declared_crs: Callable[[], str | None] = lambda: None,
) -> Table:
    """Parse the records once, keeping them in `spool` until their rows are asked for."""
    types: dict[str, set[type]] = {}  # By column.
    position_types, count, unread = set[type](), 0, iter(records)
    spool.seek(0)
    while some := list(islice(unread, _SPOOLED_AT_ONCE)):
        for properties, position in some:
            if not isinstance(position, str):
                position_types.update(map(_type_of, position[:2]))
            for key, value in properties.items():
                types.setdefault(key, set()).add(_type_of(value))
        if len(types) > limits.MAX_COLUMNS:
            raise over_limit(request.name, "properties", limits.MAX_COLUMNS, "columns")
        pickle.dump(some, spool)
        count += len(some)
    keys = list(types)
    columns, roles = request.beside_geometry(keys)
    to_degrees = request.to_degrees(declared_crs())
    rows_read = 0

    def blocks() -> Iterator[Block]:
        nonlocal rows_read
        spool.seek(0)
        most_rows = min(limits.BLOCK_ROWS, limits.BLOCK_CELLS // len(columns))
        while rows_read < count:
            some = _unspooled(spool, min(most_rows, count - rows_read))
            block = _block(some, keys, rows_read + 1)
            rows_read += len(some)
            yield _in_degrees(block, to_degrees) if to_degrees else block

    kinds = [_TYPES.get(frozenset(seen - {type(None)})) for seen in types.values()]
    return Table(
        name=request.name,
        columns=columns,
        roles=roles,
        blocks=blocks(),
        share_read=lambda: rows_read / (count or 1),
        row_word="feature",
        has_geometry=True,
        shapes_to_degrees=to_degrees,
        types=kinds + ["double" if position_types <= {int, float} or to_degrees else None] * 2,
    )


def _unspooled(spool: IO[bytes], wanted_count: int) -> list[Record]:
    """Read the next `wanted_count` records, or fewer if their text already fills a block."""
    records: list[Record] = []
    stop = spool.tell() + limits.BLOCK_CHARS
    while len(records) < wanted_count and spool.tell() < stop:
        records += pickle.load(spool)
    return records


def _block(records: list[Record], keys: list[str], first_number: int) -> Block:
    properties, places = zip(*records, strict=True)
    problems = {index: place for index, place in enumerate(places) if isinstance(place, str)}
    found: list[tuple[Any, ...]] = [
        (None, None) if isinstance(each, str) else each for each in places
    ]
    x, y = zip(*(each[:2] for each in found), strict=True)
    shapes = {index: each[2] for index, each in enumerate(found) if len(each) == 3}
    columns = [[each.get(key) for each in properties] for key in keys]
    numbers = range(first_number, first_number + len(records))
    return Block(numbers, [*columns, y, x], problems, shapes)


def _type_of(value: object) -> type:
    return str if type(value) is int and value not in _EXACT_INTEGERS else type(value)


def _in_degrees(block: Block, to_degrees: ToDegrees) -> Block:
    *columns, ys, xs = block.columns
    x, y = (np.array([_number(each) for each in axis]) for axis in (xs, ys))
    lat, lon, problems = positions(x, y, to_degrees)
    placed = [np.where(np.isnan(axis), np.array(None), axis).tolist() for axis in (lat, lon)]
    return Block(block.numbers, [*columns, *placed], problems | block.problems, block.shapes)


def _number(cell: object) -> float:
    try:
        return float(cell)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return np.nan
