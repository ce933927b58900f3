"""Gives units to needs: for each priority in turn, the most needs filled, then the least cost.

One weighted sum cannot order several priorities, as a float would lose the lesser ones. So each is
solved alone. Its dual prices then show every pair that some best solution uses, and the lesser
priorities choose among those alone.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from oracle import _stopping
from oracle.kernels.arrays import F64, I64, Bools

UNMET = -1


def _is_in_a_best_solution(costs: F64, column: I64) -> Bools:
    """Mark the pairs whose reduced cost is zero, given a best assignment of rows to columns."""
    extra = costs - costs[np.arange(len(column)), column][:, None]
    price, changed = np.zeros(len(column)), np.arange(len(column))
    while len(changed):  # Bellman and Ford's shortest paths, from the rows whose column fell.
        _stopping.check()
        offered = (price[column[changed], None] + extra[changed]).min(axis=0)
        changed = np.flatnonzero((offered < price)[column])
        price = np.minimum(price, offered)
    return np.asarray(price[column, None] + extra == price)


def match(costs: F64, priority: I64) -> I64:
    """Return each row's column, or UNMET. Costs are whole numbers, or infinite where barred."""
    need_count, unit_count = costs.shape
    # The matrix is made square: a column for leaving each need unmet, and a row for each idle unit.
    is_allowed = np.ones((need_count + unit_count,) * 2, np.bool_)
    is_allowed[:need_count] = np.hstack([np.isfinite(costs), np.eye(need_count, dtype=np.bool_)])
    finite, column = np.where(np.isfinite(costs), costs, 0), np.arange(need_count)
    levels = np.unique(priority).tolist()
    for level in levels:
        rows, square = np.flatnonzero(priority == level), np.zeros(is_allowed.shape)
        square[rows, :unit_count] = finite[rows]
        square[rows, unit_count:] = finite[rows].max(axis=1, initial=0).sum() + 1
        square[~is_allowed] = np.inf
        column = linear_sum_assignment(square)[1]
        if level != levels[-1]:
            is_allowed = _is_in_a_best_solution(square, column)
    return np.where(column[:need_count] < unit_count, column[:need_count], UNMET)
