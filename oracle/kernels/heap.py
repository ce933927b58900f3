"""A binary heap of small integers whose keys can be lowered, and a search in sorted arrays."""

from typing import NamedTuple

import numpy as np

from oracle.kernels.arrays import I32, I64
from oracle.kernels.jit import allocating_helper, helper

NOT_QUEUED = -1


class Heap(NamedTuple):
    """Holds each item at most once. The caller keeps the size."""

    key: I64  # per position
    item: I32  # per position
    position: I32  # per item, or NOT_QUEUED


@allocating_helper
def new_heap(item_count: int) -> Heap:
    return Heap(
        np.empty(item_count, np.int64),
        np.empty(item_count, np.int32),
        np.full(item_count, NOT_QUEUED, np.int32),
    )


@helper
def _put(heap: Heap, position: int, item: int, key: int) -> None:
    heap.key[position] = key
    heap.item[position] = item
    heap.position[item] = position


@helper
def push(heap: Heap, size: int, item: int, key: int) -> int:
    """Add an item, or lower its key if it is queued. Return the new size."""
    position = heap.position[item]
    if position == NOT_QUEUED:
        position = size
        size += 1
    while position > 0 and heap.key[(position - 1) >> 1] > key:
        parent = (position - 1) >> 1
        _put(heap, position, heap.item[parent], heap.key[parent])
        position = parent
    _put(heap, position, item, key)
    return size


@helper
def pop(heap: Heap, size: int) -> tuple[int, int]:
    """Remove the item with the least key. Return it and the new size."""
    top = heap.item[0]
    size -= 1
    item, key = heap.item[size], heap.key[size]
    position = 0
    while 2 * position + 1 < size:
        child = 2 * position + 1
        if child + 1 < size and heap.key[child + 1] < heap.key[child]:
            child += 1
        if heap.key[child] >= key:
            break
        _put(heap, position, heap.item[child], heap.key[child])
        position = child
    _put(heap, position, item, key)
    heap.position[top] = NOT_QUEUED
    return int(top), size


@helper
def lower_bound(values: I32, start: int, stop: int, value: int) -> int:
    """Return the first index in [start, stop) whose value is at least `value`, else stop."""
    while start < stop:
        middle = (start + stop) >> 1
        if values[middle] < value:
            start = middle + 1
        else:
            stop = middle
    return start


@helper
def contains(values: I32, value: int) -> bool:
    index = lower_bound(values, 0, len(values), value)
    return index < len(values) and values[index] == value
