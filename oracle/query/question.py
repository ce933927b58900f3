"""A question's options, as they apply to one file."""

import time
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from datetime import UTC, datetime
from functools import lru_cache, partial
from typing import Any, cast

import numpy as np

from oracle import _limits as limits
from oracle._errors import InvalidRequestError, UnknownFacilityError
from oracle._timing import TripTimes
from oracle._values import Skipped
from oracle.kernels.arrays import I32
from oracle.kernels.keys import COST_SHIFT, NO_COST
from oracle.query import checks, timing
from oracle.query.closures import NO_CLOSURE, ClosureReader
from oracle.query.engine import NOTHING, Engine
from oracle.query.options import NEEDING_LABEL, SEARCHING, Texts, is_now, read_options
from oracle.query.targets.finder import Finder
from oracle.query.targets.sets import Targets

_QUESTIONS_KEPT = 256
_IMMUTABLE = frozenset((bool, int, float, str, datetime, type(None)))


def cost_limit(engine: Engine, max_cost: float | None) -> int:
    """Turn seconds or metres into the greatest cost that is within them."""
    # The nudge lets a cost that a reply gave, such as 0.29, serve as its own limit.
    return NO_COST if max_cost is None else int(min(max_cost * engine.per_unit + 1e-6, NO_COST))


class Question:
    """It never changes, so one serves any number of points and threads."""

    def __init__(
        self,
        engine: Engine,
        finder: Finder,
        closures: ClosureReader,
        times: TripTimes,
        group: type,
        /,
        **given: Any,
    ) -> None:
        self.engine, self.finder = engine, finder
        self.options = options = read_options(group, given)
        self.direction = int(options["direction"] == "from")
        at = None if options["at"] is None else finder.moment("at", options["at"])
        self.clock = timing.clock_for(engine.stored, times, at, options["percentile"])
        speeds = engine.stored.info.speeds
        self.note = None if at is None else timing.note_on(at, speeds)  # for every answer
        # The clock that costs go by. On a file for distance, it changes only the other unit.
        self.cost_clock = self.clock if engine.by_time else None
        self.reply_limit = cost_limit(engine, options["max_cost"])  # in ms or cm
        self._limit_costs(self.most_cost(self.reply_limit))
        self._terms = tuple(options["where"])
        self.is_searched = any(map(options.get, SEARCHING))
        self.is_traced = self.is_searched or options["details"]  # Each result needs its trip.
        self.skipped: list[Skipped] | None = [] if options["skip_unusable"] else None
        self.excluded = self._indexes(options["exclude"]) if options["exclude"] else NOTHING
        self.closure = NO_CLOSURE
        if options["avoid"] or options["avoid_areas"]:
            closed = cast("tuple[Sequence[Any], ...]", (options["avoid"], options["avoid_areas"]))
            self.closure = closures.read(closed[0], closed[1], self.skipped)

    def most_cost(self, limit: int, delay: int = 0) -> int:
        """Turn a limit on a reply's time or length into one on the oracle's cost."""
        return timing.most_cost(self.cost_clock, limit, delay) if self.cost_clock else limit

    def _limit_costs(self, max_cost: int) -> None:
        self.max_cost = max_cost
        self.key_limit = min(max_cost + 1, NO_COST) << COST_SHIFT  # The least key above that.

    def widened(self, k: int, delays: I32 = NOTHING) -> "Question":
        """Ask for the `k` least costs, among those that some delay leaves within the limit."""
        wider = copy(self)
        wider.options = self.options | {"k": k, "offset": 0}
        if self.reply_limit < NO_COST and len(delays):
            wider._limit_costs(
                max(self.most_cost(self.reply_limit, each) for each in delays.tolist())
            )
        return wider

    def timed(self, duration_s: float, delay: int = 0) -> float:
        """Return the time to give for a trip's seconds on the file's roads, with a delay in ms."""
        if self.clock is None:
            return duration_s
        return (delay + self.clock.time_ms(round(1000 * duration_s) - delay)) / 1000

    def warnings(self) -> list[str]:
        """Return what a table's reader should know of all its answers."""
        skipped = [f"skipped {each.id}: {each.detail}" for each in self.skipped or ()]
        return [*skipped, self.note] if self.note else skipped

    def _indexes(self, ids: Iterable[str]) -> I32:
        found = set()
        for each in dict.fromkeys(ids):
            try:
                found.add(self.finder.index_of(each))
            except UnknownFacilityError as error:
                checks.skip_or_raise(self.skipped, each, error)
        return np.array(sorted(found), np.int32)

    def targets(self, label: Texts | None, direction: int | None = None) -> Targets:
        """Return the facilities that have a label, narrowed by the options."""
        direction = self.direction if direction is None else direction
        if self._terms:
            labelled = self.finder.labelled(label, direction) if label is not None else None
            targets = self.finder.narrowed(labelled, self._terms, direction)
        else:
            targets = self.finder.labelled(() if label is None else label, direction)
        if (open_at := self.options["open_at"]) is not None:
            keep_unknown = self.options["unknown_hours"] == "keep"
            targets = self.finder.open_at(targets, open_at, keep_unknown)
        return targets.excluding(self.excluded) if len(self.excluded) else targets

    def require_no_label_options(self) -> None:
        for name in (*NEEDING_LABEL, "where"):
            if self.options.get(name) not in (None, ()):
                raise InvalidRequestError(f"{name} goes only with label")


def _is_few_texts(value: object) -> bool:
    is_few = isinstance(value, list | tuple) and len(value) <= limits.MAX_TERMS
    return is_few and all(type(each) is str for each in cast("Sequence[object]", value))


@lru_cache(1)
def _start_of(minute: int) -> datetime:
    return datetime.fromtimestamp(60 * minute, UTC)


class Questions:
    """Makes the questions of one file. Most callers repeat their options, so it keeps some."""

    def __init__(self, engine: Engine, finder: Finder, times: TripTimes) -> None:
        self._new = partial(Question, engine, finder, ClosureReader(engine.network), times)
        self._kept = lru_cache(_QUESTIONS_KEPT, typed=True)(self._new)

    def read(self, group: type, given: Mapping[str, Any]) -> Question:
        if not given:
            return self._kept(group)
        if "at" in given and is_now(given["at"]):
            given = {**given, "at": _start_of(int(time.time() // 60))}
        if _IMMUTABLE.issuperset(map(type, given.values())) and "avoid" not in given:
            return self._kept(group, **given)
        # A list may change after the call, and a closure can be large.
        fixed = {name: tuple(each) if _is_few_texts(each) else each for name, each in given.items()}
        kinds = (str if _is_few_texts(each) else type(each) for each in given.values())
        may_keep = _IMMUTABLE.issuperset(kinds) and "avoid" not in given
        return (self._kept if may_keep else self._new)(group, **fixed)
