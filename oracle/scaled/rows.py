"""Tables of integers: growing, sorting and grouping them."""

import numpy as np

from oracle.kernels.arrays import I32, I64, Ints, offsets
from oracle.kernels.jit import allocating_helper, helper


@allocating_helper
def with_room(rows: I64, used: int, more: int) -> I64:
    """Return the table, or a larger copy of its used rows, so that `more` rows fit after them."""
    if used + more <= len(rows):
        return rows
    larger = np.empty((2 * used + more, rows.shape[1]), np.int64)
    for row in range(used):
        for column in range(rows.shape[1]):
            larger[row, column] = rows[row, column]
    return larger


@helper
def put(rows: I64, used: int, values: tuple[int, ...]) -> int:
    """Append a row of 64-bit integers, for which there is room. Return the new number of rows."""
    for column in range(len(values)):
        rows[used, column] = values[column]
    return used + 1


@allocating_helper
def counting(count: int) -> I64:
    """Return np.arange(count), which is slow to compile."""
    numbers = np.empty(count, np.int64)
    for number in range(count):
        numbers[number] = number
    return numbers


@allocating_helper
def sorted_by(table: I64, rows: I64, column: int, count: int) -> tuple[I64, I64]:
    """Sort rows stably by a column of values below `count`. Return the offsets and the rows."""
    first, ordered = np.zeros(count + 2, np.int64), np.empty(len(rows), np.int64)
    for row in rows:
        first[table[row, column] + 2] += 1
    for value in range(count):
        first[value + 2] += first[value + 1]
    for row in rows:
        ordered[first[table[row, column] + 1]] = row
        first[table[row, column] + 1] += 1
    return first[: count + 1], ordered


def grouped(group: Ints, value: Ints, count: int) -> tuple[I32, I32]:
    """Return the offsets of `count` groups, and each group's distinct values in ascending order."""
    keys = np.unique((group.astype(np.int64) << 32) + value)
    return offsets(np.bincount(keys >> 32, minlength=count)), (keys & 0xFFFFFFFF).astype(np.int32)
