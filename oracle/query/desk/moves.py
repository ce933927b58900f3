"""Chooses the moves that cover the most weight; among equals the fewest, and then the shortest.

The steps are those of `nearest plan`: greedy adding and swapping find a choice, a Lagrangian bound
rules out moves, and HiGHS finishes with an integer program. Here, though, a unit uncovers the place
that it leaves, and a second unit in reach may count too.
"""

import time
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linear_sum_assignment, milp

from oracle import _stopping
from oracle.kernels.arrays import F64, I64, Bools, offsets, owners

EQUAL = 1e-9  # Two covers are equal if they differ by less than this share of all the weight.
# A point whose units are all busy less often than this gains nothing by another. Smaller gains
# would not be worth a move, and HiGHS cannot tell them from zero.
_NEVER = 1e-6
_POSTS_TRIED = 8  # by each greedy step
_MAX_STEPS = 300
_PATIENCE = 12  # Subgradient steps without a better bound, after which the step size is halved.
_SMALLEST_STEP = 0.02
_MOMENTUM = 0.7
_SCALE = 1e6  # All the weight is scaled to this, so that EQUAL is far above HiGHS's tolerances.
_MAX_ENTRIES = 1_500_000  # With more nonzeros, HiGHS overruns its time limit.
_OPTIMAL = 0

Pairs = list[tuple[int, int]]  # Moves, as (unit, post).


class Deployment(NamedTuple):
    """The problem: who reaches which demand point in time, and what each move costs."""

    by_unit: Bools  # per point and unit, from where the unit is now
    by_post: Bools  # per point and post
    weight: F64  # per point
    move_cost: F64  # per unit and post: a whole number, or infinite if the move is not allowed
    max_moves: int
    busy_share: float

    def covered_weight(self, moves: Pairs) -> float:
        count = self.by_unit.sum(axis=1)
        for unit, post in moves:
            count = count - self.by_unit[:, unit] + self.by_post[:, post]
        return float((self.weight * (1 - self.busy_share**count)).sum())


class Chosen(NamedTuple):
    moves: Pairs
    gap: float  # The share by which the covered weight may fall short of the best; 0 if proved.
    is_shortest: bool  # It is proved that no fewer or shorter moves cover as much.


class _Model:
    """What the allowed moves can change. Points that they all affect alike are merged."""

    def __init__(self, problem: Deployment, is_allowed: Bools) -> None:
        self.is_allowed, self.most, self.busy = is_allowed, problem.max_moves, problem.busy_share
        leaving = problem.by_unit & is_allowed.any(axis=1)
        arriving = problem.by_post & is_allowed.any(axis=0)
        now = problem.by_unit.sum(axis=1)
        low = now - np.minimum(leaving.sum(axis=1), self.most)
        high = now + self.most * arriving.any(axis=1)
        # worth[n] is the share of a point's weight that one more unit adds to n in reach.
        self.worth = (1 - self.busy) * self.busy ** np.arange(high.max(initial=0) + 2.0)
        high = np.minimum(high, (self.worth > _NEVER * self.worth[0]).sum())
        points = np.flatnonzero((low < high) & (problem.weight > 0))
        bits = np.packbits(np.hstack([leaving[points], arriving[points]]), axis=1)
        rows = np.hstack([bits, now[points, None].astype(np.uint16).view(np.uint8)])
        keys = np.ascontiguousarray(rows).view(f"V{rows.shape[1]}").ravel()
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        kept = points[first]
        self.weight = np.bincount(group, problem.weight[points], len(kept))
        self.now, self.low, self.high = now[kept], low[kept], high[kept]
        self.leaving, self.arriving = leaving[kept].T.copy(), arriving[kept].T.copy()
        self.units = sparse.csr_array(self.leaving).astype(np.float64)
        self.posts = sparse.csr_array(self.arriving).astype(np.float64)
        self._missed = self.busy ** np.arange(len(self.worth) + 0.0)

    def counts(self, moves: Pairs) -> I64:
        count: I64 = self.now.copy()
        for unit, post in moves:
            count += self.arriving[post]
            count -= self.leaving[unit]
        return count

    def gain_at(self, count: I64) -> float:
        before, after = (self._missed[np.minimum(each, self.high)] for each in (self.now, count))
        return float((self.weight * (before - after)).sum())

    def gain(self, moves: Pairs) -> float:
        return self.gain_at(self.counts(moves))

    def margins(self, count: I64) -> tuple[F64, F64]:
        """Return what each point gains by one more unit, and what it loses by one fewer."""
        return (
            self.weight * self.worth[count] * (count < self.high),
            self.weight * self.worth[np.maximum(count - 1, 0)] * (count <= self.high),
        )

    def scores(self, gained: F64, lost: F64) -> F64:
        both = (self.posts @ gained)[None] - (self.units @ lost)[:, None]
        return np.where(self.is_allowed, both, -np.inf)


def _useful(problem: Deployment) -> Bools:
    """Mark the moves that reach something new, and that no spare unit nearer the post can make."""
    cost, most = problem.move_cost, problem.max_moves
    model = _Model(problem, np.isfinite(cost))
    shared = (model.units @ model.posts.T).toarray()
    is_useful = model.is_allowed & (shared < model.arriving.sum(axis=1))
    spare = np.sort(cost[~model.leaving.any(axis=1)], axis=0)
    return np.asarray(is_useful & (cost <= spare[most - 1]) if len(spare) >= most else is_useful)


def _with_one_more(model: _Model, cost: F64, moves: Pairs) -> Pairs:
    """Add the best move to one of the most promising posts, unless it gains nothing."""
    _stopping.check()
    gained, lost = model.margins(model.counts(moves))
    scores = model.scores(gained, lost)
    scores[[unit for unit, _ in moves]] = -np.inf
    posts = np.argsort(-scores.max(axis=0), kind="stable")[:_POSTS_TRIED]
    # A point that the unit reaches both before and after its move neither gains nor loses.
    scores = scores[:, posts] + model.units @ (model.arriving[posts] * (lost - gained)).T
    if (best := scores.max()) <= EQUAL:
        return moves
    unit, at = divmod(
        int(np.where(scores >= best - EQUAL / 10, cost[:, posts], np.inf).argmin()), len(posts)
    )
    added = [*moves, (unit, int(posts[at]))]
    return added if model.gain(added) > model.gain(moves) + EQUAL else moves


def _improved(model: _Model, cost: F64, deadline: float) -> Pairs:
    """Add moves greedily, and then replace one after another for as long as that gains."""
    moves: Pairs = []
    while len(moves) < model.most and (more := _with_one_more(model, cost, moves)) is not moves:
        moves = more
    unchanged = 0
    while unchanged < len(moves) and time.monotonic() < deadline:
        other = _with_one_more(model, cost, moves[1:])
        is_better = model.gain(other) > model.gain(moves) + EQUAL
        moves, unchanged = (other, 0) if is_better else ([*moves[1:], moves[0]], unchanged + 1)
    return moves


def _narrowed(model: _Model, moves: Pairs, deadline: float) -> tuple[Bools, float]:
    """Return the moves that a choice as good as `moves` may have, and a bound on any gain.

    With a price on each unit in reach of each point, the points and the units choose apart, and
    their profits add up to a bound. A move is dropped if forcing it in lowers the bound too far.
    """
    known, (gained, lost) = model.gain(moves), model.margins(model.counts(moves))
    price, ceiling = (gained + lost) / 2, model.weight * model.worth[model.low]
    scale = np.maximum(lost, ceiling * 1e-3 * (model.busy == 0))
    is_kept, heading = model.is_allowed.copy(), np.zeros(len(price))
    upper, step, waited = np.inf, 1.0, 0
    for _ in range(_MAX_STEPS):
        _stopping.check()
        wanted = np.clip((-model.worth).searchsorted(-price / model.weight), model.low, model.high)
        scores = np.where(is_kept, model.scores(price, price), -np.inf)
        profit = np.maximum(scores.max(axis=1), 0)
        top = np.argsort(-profit, kind="stable")[: model.most]
        bound = model.gain_at(wanted) - (price * (wanted - model.now)).sum() + profit[top].sum()
        relaxed = [(unit, int(scores[unit].argmax())) for unit in top.tolist() if profit[unit] > 0]
        is_kept &= bound - np.maximum(profit, profit[top[-1]])[:, None] + scores > known - 2 * EQUAL
        upper, waited = (bound, 0) if bound < upper else (upper, waited + 1)
        if waited >= _PATIENCE:
            step, waited = step / 2, 0
        slope = 1.0 * (wanted - model.counts(relaxed))
        slope[(price <= 0) & (slope < 0) | (price >= ceiling) & (slope > 0)] = 0
        heading = slope + _MOMENTUM * heading
        length = (scale * heading**2).sum()
        is_done = upper <= known + EQUAL or step < _SMALLEST_STEP or not length
        if is_done or time.monotonic() > deadline:
            break
        price = np.clip(price + step * (bound - known) / length * scale * heading, 0, ceiling)
    return is_kept, float(upper)


def _paired(cost: F64, units: I64, posts: I64) -> Pairs:
    """Send the units to the posts by the least cost in all."""
    rows, columns = linear_sum_assignment(cost[np.ix_(units, posts)])
    return list(zip(units[rows].tolist(), posts[columns].tolist(), strict=True))


def _ones(row: Any, row_count: int) -> Any:
    """Return a matrix with one 1 in each column, in the given row."""
    columns = np.arange(len(row))
    return sparse.csr_array((np.ones(len(row)), (row, columns)), (row_count, len(row)))


def _solved(
    model: _Model, cost: F64, deadline: float, equal_to: Pairs | None = None
) -> tuple[Pairs | None, float, bool]:
    """Find the greatest gain, or else the fewest and shortest moves that gain as much as some.

    Return the moves if any were found, a bound on the gain, and whether HiGHS finished. The
    variables are: whether each unit leaves, how many come to each post, each move, and for each
    point its *levels*, which tell whether it has a first unit in reach, a second, and so on.
    """
    _stopping.check()
    units, posts = (np.flatnonzero(model.is_allowed.any(axis=axis)) for axis in (1, 0))
    unit, post = np.nonzero(model.is_allowed[np.ix_(units, posts)])
    first = offsets(model.high - model.low)
    point, whole = owners(first), len(units) + len(posts)
    level = model.low[point] + np.arange(len(point)) - first[point]
    leaves, comes = sparse.eye_array(len(units)), sparse.eye_array(len(posts))
    blocks = [
        [model.units[units].T, -model.posts[posts].T, None, _ones(point, len(model.now))],
        [-leaves, None, _ones(unit, len(units)), None],
        [None, -comes, _ones(post, len(posts)), None],
    ]
    rows = sparse.block_array(blocks, format="csr")
    if (seconds := deadline - time.monotonic()) <= 0 or rows.nnz > _MAX_ENTRIES:
        return None, np.inf, False
    column, least_gain = np.arange(rows.shape[1]), model.gain_at(model.low)
    gain = np.append(np.zeros(whole + len(unit)), _SCALE * model.weight[point] * model.worth[level])
    most = model.most if equal_to is None else len(equal_to)
    lower = np.append(np.full(len(model.now), -np.inf), np.zeros(whole))
    constraints = [
        LinearConstraint(rows, lower, np.append(model.now - model.low, np.zeros(whole))),
        LinearConstraint(1.0 * (column < len(units))[None], 0, most),
    ]
    objective = -gain
    if equal_to is not None:
        enough = _SCALE * (model.gain(equal_to) - EQUAL / 2 - least_gain)
        constraints.append(LinearConstraint(gain[None], enough))
        objective = np.zeros(len(column))
        objective[: len(units)] = sum(cost[move] for move in equal_to) + 1
        objective[whole : whole + len(unit)] = cost[units[unit], posts[post]]
    is_post = (column >= len(units)) & (column < whole)
    result = milp(
        objective,
        constraints=constraints,
        integrality=column < whole,
        bounds=Bounds(0, np.where(is_post, most if model.busy else 1, 1)),
        options={"time_limit": seconds, "mip_rel_gap": 0, "presolve": False},
    )
    if result.x is None:
        return None, np.inf, False
    taken = np.rint(result.x[:whole]).astype(np.int64)
    moves = _paired(cost, units.repeat(taken[: len(units)]), posts.repeat(taken[len(units) :]))
    return moves, least_gain - result.mip_dual_bound / _SCALE, result.status == _OPTIMAL


def _tidied(model: _Model, cost: F64, moves: Pairs) -> Pairs:
    """Drop each move that gains nothing, and pair the rest anew, until none can be dropped."""
    while moves:
        moves = _paired(cost, *np.array(sorted(moves)).T)
        fewer = max((moves[:at] + moves[at + 1 :] for at in range(len(moves))), key=model.gain)
        if model.gain(fewer) < model.gain(moves) - EQUAL:
            break
        moves = fewer
    return moves


def choose_moves(problem: Deployment, seconds: float) -> Chosen:
    """Only `seconds` can make two runs differ, and a choice that it cut short is not proved."""
    deadline, cost, total = time.monotonic() + seconds, problem.move_cost, problem.weight.sum()
    most = min(problem.max_moves, len(cost))
    if not (most and total and np.isfinite(cost).any()):
        return Chosen([], 0.0, True)
    problem = problem._replace(weight=problem.weight / total, max_moves=most)
    if not (is_useful := _useful(problem)).any():
        return Chosen([], 0.0, True)
    everything = _Model(problem, np.isfinite(cost))
    model = _Model(problem, is_useful)
    moves = _improved(model, cost, deadline)
    is_kept, upper = _narrowed(model, moves, deadline)
    is_in_time = time.monotonic() < deadline
    model = _Model(problem, is_kept)
    is_proved = upper <= everything.gain(moves) + EQUAL or not is_kept.any()
    if not is_proved:
        found, bound, is_proved = _solved(model, cost, deadline)
        moves, upper = max(moves, found or [], key=everything.gain), min(upper, bound)
    moves = _tidied(everything, cost, moves)
    if not is_proved:
        room = max(upper - everything.gain(moves), EQUAL)
        return Chosen(moves, min(room / (problem.covered_weight(moves) + room), 1.0), False)
    if not moves:
        return Chosen([], 0.0, True)
    # Pairing anew may have brought in moves that the model had no need of.
    for move in moves:
        is_kept[move] = True
    found, _, is_shortest = _solved(_Model(problem, is_kept), cost, deadline, moves)
    if found is None or everything.gain(found) < everything.gain(moves) - EQUAL:
        return Chosen(moves, 0.0, False)

    def effort(choice: Pairs) -> tuple[int, float]:
        return len(choice), sum(cost[move] for move in choice)

    best = min(_tidied(everything, cost, found), moves, key=effort)
    return Chosen(best, 0.0, is_shortest and is_in_time)
