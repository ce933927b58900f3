"""What every format's writer is given."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from oracle.tools.tables.table import cells_of


class Column(NamedTuple):
    """The kind "cell" is for a column copied from the user's table, with values of any type."""

    name: str
    kind: Literal["text", "number", "integer", "boolean", "cell"]
    arrow_type: Any = None  # Of a `cell` column whose source has types; see `Table.types`.


class Coded(NamedTuple):
    """A dictionary-encoded column, so that each value is formatted once. Code -1 is empty."""

    codes: NDArray[np.integer[Any]]
    values: Sequence[Any] | NDArray[Any]


# None is empty, and so is NaN in an array. A `cell` column may be an Arrow array too.
Values = Sequence[Any] | NDArray[Any] | Coded


class Chunk(NamedTuple):
    columns: Sequence[Values]
    lat: NDArray[np.float64] | None  # NaN where a row has no position.
    lon: NDArray[np.float64] | None
    shapes: dict[int, bytes] | None = None  # By row: WKB in WGS 84, which replaces its point.


class Sink(Protocol):
    def write(self, chunk: Chunk) -> None: ...

    def finish(self) -> None: ...


def spread(codes: NDArray[np.integer[Any]], values: list[Any], empty: object) -> list[Any]:
    choices = np.fromiter([*values, empty], object, len(values) + 1)
    spread_out: list[Any] = choices[codes].tolist()
    return spread_out


def as_list(values: Values) -> Sequence[Any]:
    """Return Python's own values, with None for each empty one."""
    if isinstance(values, Coded):
        return spread(values.codes, list(as_list(values.values)), None)
    if not isinstance(values, np.ndarray):
        return cells_of(values)
    cells = values.astype(object)
    if values.dtype.kind == "f":
        cells[~np.isfinite(values)] = None
    listed: list[Any] = cells.tolist()
    return listed


def whole_text(text: str) -> str:
    """Replace half of a surrogate pair, which JSON can hold and UTF-8 cannot."""
    return text if text.isascii() else text.encode(errors="replace").decode()


def distinct(names: Sequence[str]) -> list[str]:
    """Give a number to each name that an earlier one has, as in `id_2`."""
    taken: dict[str, str] = {}
    last_number: dict[str, int] = {}
    for name in names:
        free, number = name, last_number.get(name, 1)
        while free.casefold() in taken:
            number += 1
            free = f"{name}_{number}"
        taken[free.casefold()], last_number[name] = free, number
    return list(taken.values())


def keys_of(columns: Sequence[Column]) -> list[str]:
    """Name the columns for a format in which each needs a name of its own."""
    return distinct([whole_text(column.name).replace("\0", "") or "column" for column in columns])
