"""The integer programs that HiGHS solves. Each has a variable for each site, then any others."""

import ctypes
import math
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from oracle.kernels.arrays import F64, I64, Bools
from oracle.tools.planning.bounds import Narrowed
from oracle.tools.planning.swaps import Sums, swap

_OPTIMAL, _INFEASIBLE = 0, 2
_STDOUT = 1
_SCALE = 1e6  # What is left to gain is scaled to this, far above the solver's tolerances.
_MAX_GROUPS = 1000
# Beyond these numbers of entries, the solver's presolve, or the solver itself, overruns its time.
_MAX_PRESOLVED = 50_000
_MAX_ENTRIES = 1_500_000


class Solved(NamedTuple):
    chosen: I64 | None  # None if nothing was found.
    lower: float  # on the objective; infinite if there is no solution


@contextmanager
def _silenced() -> Iterator[None]:
    """HiGHS writes stray lines to the process's own output, where they would spoil `--json`."""
    sys.stdout.flush()
    kept, nowhere = os.dup(_STDOUT), os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, _STDOUT)
    try:
        yield
    finally:
        with suppress(OSError, TypeError):  # Windows has no such library.
            ctypes.CDLL(None).fflush(None)
        os.dup2(kept, _STDOUT)
        os.close(kept)
        os.close(nowhere)


def _solve(
    objective: F64, rows: Any, least: F64, site_count: int, count: int | None, deadline: float
) -> Solved:
    """Minimise, with `rows` at least `least`, and exactly `count` sites if that is given."""
    seconds = deadline - time.monotonic()
    if seconds <= 0 or rows.nnz > _MAX_ENTRIES:
        return Solved(None, -math.inf)
    is_site = np.arange(len(objective)) < site_count
    constraints = [LinearConstraint(rows, lb=least)]
    if count is not None:
        constraints.append(LinearConstraint(1.0 * is_site[None], count, count))
    with _silenced():
        result = milp(
            objective,
            constraints=constraints,
            integrality=is_site,
            bounds=Bounds(0, np.where(is_site, 1, np.inf)),
            options={
                "time_limit": seconds,
                "mip_rel_gap": 0,
                "presolve": rows.nnz < _MAX_PRESOLVED,
            },
        )
    if result.x is None:
        return Solved(None, math.inf if result.status == _INFEASIBLE else -math.inf)
    lower = result.fun if result.status == _OPTIMAL else result.mip_dual_bound
    return Solved(np.flatnonzero(result.x[:site_count] > 0.5), float(lower))


def fewest_covering(covers: Bools, deadline: float) -> Solved:
    """Cover every row with the fewest columns."""
    points, sites = covers.shape
    rows = sparse.csr_array(covers).astype(np.float64)
    return _solve(np.ones(sites), rows, np.ones(points), sites, None, deadline)


def _finished(sums: Sums, start: Narrowed, found: I64 | None, lower: float) -> Narrowed:
    is_better = found is not None and sums.total(found) < sums.total(start.chosen)
    chosen = found if found is not None and is_better else start.chosen
    return start._replace(chosen=chosen, lower=min(max(start.lower, lower), sums.total(chosen)))


def least_uncovered(sums: Sums, start: Narrowed, deadline: float) -> Narrowed:
    """Finish a choice among costs that are each 0 or the point's weight."""
    covers = sums.only(start.sites).cost == 0
    packed = np.packbits(covers, axis=1)
    _, first, pattern = np.unique(packed, axis=0, return_index=True, return_inverse=True)
    weight, unit = np.bincount(pattern.ravel(), sums.base), sums.total(start.chosen) / _SCALE
    rows = sparse.hstack([sparse.csr_array(covers[first]), sparse.eye_array(len(first))], "csr")
    objective = np.append(np.zeros(len(start.sites)), weight / unit)
    least, count = np.ones(len(first)), len(start.chosen)
    found, lower = _solve(objective, rows, least, len(start.sites), count, deadline)
    return _finished(sums, start, None if found is None else start.sites[found], lower * unit)


def least_sum(sums: Sums, start: Narrowed, deadline: float) -> Narrowed:
    """Finish a choice among any costs, by Benders' cuts.

    Any prices bound each point's cost from below, as in bounds.py, and a choice's own costs do so
    exactly for that choice. The solver proposes a choice, which adds its cuts, until the bound
    meets the best known. Neighbouring points share their cuts, to keep the program small.
    """
    left, count = sums.only(start.sites), len(start.chosen)
    floor, points = left.cost.min(axis=1), np.arange(len(left.base))
    group_count = min(len(points), _MAX_GROUPS)
    order = np.lexsort((left.cost.argmin(axis=1), sums.cost[:, start.chosen].argmin(axis=1)))
    group = sparse.csr_array((np.ones(len(points)), (points * group_count // len(points), order)))
    unit = (sums.total(start.chosen) - floor.sum()) / _SCALE
    if unit <= 0:
        return _finished(sums, start, None, math.inf)
    objective = np.append(np.zeros(len(start.sites)), np.ones(group_count))
    rows, least, proposed = [], [], set()
    earlier: list[F64] = []
    prices = [start.price, sums.least(start.chosen)]
    while start.lower < sums.total(start.chosen) - 1e-4 * unit:
        for price in prices:
            saving = sparse.csr_array(group @ np.maximum(price[:, None] - left.cost, 0) / unit)
            # Most groups keep their costs from one choice to the next, and need no second cut.
            is_new = np.ones(group_count, np.bool_)
            for each in earlier:
                is_new &= group @ (price != each) > 0
            rows.append(sparse.hstack([saving, sparse.eye_array(group_count)], "csr")[is_new])
            least.append((group @ (price - floor) / unit)[is_new])
            earlier.append(price)
        program = objective, sparse.vstack(rows, "csr"), np.concatenate(least)
        found, lower = _solve(*program, len(start.sites), count, deadline)
        if found is None or len(found) != count:
            break
        better = swap(left, found, deadline)
        start = _finished(sums, start, start.sites[better], floor.sum() + lower * unit)
        if found.tobytes() in proposed:
            break
        proposed.add(found.tobytes())
        prices = [left.least(found)]
    return start
