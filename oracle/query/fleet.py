"""Facilities that come with a question, checked and placed on the roads."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import chain
from operator import attrgetter

import numpy as np

from oracle._errors import InvalidRequestError
from oracle._limits import MAX_DELAY_S
from oracle._values import Candidate, Facility
from oracle.graph.locate import Rule
from oracle.graph.places import delay_costs
from oracle.kernels.arrays import F64
from oracle.query import checks
from oracle.query.facility_sets import FacilitySet, set_of_places
from oracle.query.placing import Placer, Points
from oracle.store.layout import Stored

_RANGES = {"lat": (-90, 90), "lon": (-180, 180), "delay_s": (0, MAX_DELAY_S)}
_LOW, _HIGH = np.array(list(_RANGES.values())).T
_numbers_of = attrgetter(*_RANGES)


def _check_ids(candidates: Sequence[Candidate]) -> None:
    ids = [each.id if isinstance(each, Candidate) else None for each in candidates]
    if not all(issubclass(kind, str) for kind in set(map(type, ids))):
        raise InvalidRequestError("facilities must be Candidates, each with a text id")
    if len(set(ids)) < len(ids):
        repeated = next(each for each, count in Counter(ids).items() if count > 1)
        raise InvalidRequestError(f"facilities has the id {checks.shown(repeated)} twice")


def _numbers(candidates: Sequence[Candidate]) -> F64:
    """Return a row of `_RANGES` for each. Only what is not a float in range is looked at singly."""
    values = list(chain.from_iterable(map(_numbers_of, candidates)))
    floats = [value if type(value) is float else math.nan for value in values]
    table = np.array(floats).reshape(-1, len(_RANGES))
    for row, column in np.argwhere(~((table >= _LOW) & (table <= _HIGH))).tolist():
        name, candidate = list(_RANGES)[column], candidates[row]
        try:
            table[row, column] = checks.number(name, getattr(candidate, name), *_RANGES[name])
        except InvalidRequestError as error:
            raise InvalidRequestError(
                f"facilities, {checks.shown(candidate.id)}: {error}"
            ) from None
    return table


def set_of_fleet(
    stored: Stored,
    placer: Placer,
    candidates: Sequence[Candidate],
    direction: int,
    max_snap_m: float,
) -> FacilitySet:
    _check_ids(candidates)
    table = _numbers(candidates)
    points = Points(np.zeros(len(table), np.int64), table[:, :2].copy())

    def describe(index: int) -> Facility:
        return Facility(candidates[index].id, candidates[index].name, *table[index, :2].tolist())

    places = placer.locate(points, direction == 1, Rule.VEHICLE, max_snap_m).places
    for lost in map(describe, np.flatnonzero(np.diff(places.first) == 0).tolist()):
        what = f"the facility {checks.shown(lost.id)}"
        raise placer.why_lost((0, lost.lat, lost.lon), max_snap_m, what)
    delay = delay_costs(table[:, 2], stored.info.metric)
    return set_of_places(stored, places, delay, direction, describe)
