"""A kernel reads through a handle what it would read from the bundle itself."""

import gc
import weakref
from typing import NamedTuple

import numpy as np
import pytest

from oracle.kernels.arrays import read_only
from oracle.kernels.handles import Handle
from oracle.kernels.jit import kernel

pytestmark = pytest.mark.kernels


class Sample(NamedTuple):
    table: np.ndarray
    numbers: tuple
    empty: np.ndarray


@kernel
def read(handle):
    table, (flag, whole, fraction), empty = handle.value
    return table.shape, table[1, 2], flag, whole, fraction, len(empty)


def test_a_handle_keeps_every_value_whatever_the_layout_of_an_array():
    table = np.arange(48).reshape(6, 8)
    for each in (table, read_only(table), table.T, table[::2, 1::2], table.astype(np.uint16)):
        for numbers in ((True, -(2**63), 0.05), (False, 7, -1e300)):
            handle = Handle(Sample(each, numbers, np.empty(0)))
            assert read(handle) == (each.shape, each[1, 2], *numbers, 0)


def test_a_handle_holds_its_arrays_for_as_long_as_it_lives():
    handle = Handle(Sample(np.full((2, 3), 5), (True, 1, 1.0), np.empty(0)))
    table = weakref.ref(handle.value.table)
    gc.collect()
    assert read(handle)[1] == 5
    del handle
    assert table() is None
