"""Facilities that come with a question, checked and placed on the roads."""

from collections.abc import Sequence
from itertools import chain
from operator import attrgetter

import numpy as np

from oracle._arrays import F64
from oracle._errors import InvalidRequestError
from oracle._values import Candidate, Facility
from oracle.graph.locate import Rule
from oracle.maps.model import MAX_DELAY_S
from oracle.query import checks
from oracle.query.engine import Engine, Points
from oracle.query.goals import Goal, placed_goal

_RANGES = {"lat": (-90, 90), "lon": (-180, 180), "delay_s": (0, MAX_DELAY_S)}
_LOW, _HIGH = np.array(list(_RANGES.values())).T
_numbers_of = attrgetter(*_RANGES)


def _plain_table(candidates: Sequence[Candidate]) -> F64 | None:
    """Check all at once. Return None if one is wrong, or merely unusual."""
    if set(map(type, candidates)) != {Candidate}:
        return None
    ids = [each.id for each in candidates]
    numbers = list(chain.from_iterable(map(_numbers_of, candidates)))
    if set(map(type, ids)) != {str} or set(map(type, numbers)) != {float}:
        return None
    table = np.array(numbers).reshape(-1, len(_RANGES))
    return (
        table if len(set(ids)) == len(ids) and ((table >= _LOW) & (table <= _HIGH)).all() else None
    )


def _checked_table(candidates: Sequence[Candidate]) -> F64:
    """Check one by one, and name the first that is wrong."""
    rows, ids = [], set()
    for each in candidates:
        if not isinstance(each, Candidate) or not isinstance(each.id, str):
            raise InvalidRequestError("facilities must be Candidates, each with a text id")
        if each.id in ids:
            raise InvalidRequestError(f"facilities has the id {checks.shown(each.id)} twice")
        ids.add(each.id)
        try:
            rows.append(
                [checks.number(name, getattr(each, name), *_RANGES[name]) for name in _RANGES]
            )
        except InvalidRequestError as error:
            raise InvalidRequestError(f"facilities, {checks.shown(each.id)}: {error}") from None
    return np.array(rows, np.float64).reshape(-1, len(_RANGES))


def fleet_goal(
    engine: Engine, candidates: Sequence[Candidate], direction: int, max_snap_m: float
) -> Goal:
    table = _plain_table(candidates)
    if table is None:
        table = _checked_table(candidates)
    points = Points(np.zeros(len(table), np.int64), table[:, :2].copy())

    def describe(index: int) -> Facility:
        return Facility(candidates[index].id, candidates[index].name, *table[index, :2].tolist())

    places = engine.locate(points, direction == 1, Rule.VEHICLE, max_snap_m).places
    for lost in map(describe, np.flatnonzero(np.diff(places.first) == 0).tolist()):
        what = f"the facility {checks.shown(lost.id)}"
        raise engine.why_lost((0, lost.lat, lost.lon), max_snap_m, what)
    delay_ms = np.rint(1000 * table[:, 2]).astype(np.int32)
    delay = delay_ms if engine.stored.info.metric == "time" else np.zeros_like(delay_ms)
    return placed_goal(engine.stored, places, delay, direction, describe)
