"""Which units go to which calls.

Each need of a call gets a *shortlist* of its nearest units, and the units are matched to the needs.
A shortlist that still holds an idle unit is long enough: any unit beyond it would do worse than
that one. The other shortlists are lengthened, and the matching is repeated.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from oracle import _limits as limits
from oracle._errors import InvalidRequestError, QueryError
from oracle._values import Answer, Match, Skipped
from oracle.query import checks
from oracle.query.desk.records import id_of, listed, need_key, record_of, unit_records
from oracle.query.desk.values import ANY_UNIT, Call, FailedCall, RunCard, RunCards, Sent
from oracle.query.points import Points, points_of
from oracle.query.question import Question
from oracle.query.results import far_from_road, joined, rank
from oracle.query.targets.fleet import fleet_of
from oracle.query.targets.sets import Targets

_FIRST_SPARE = 8  # How many more units than a need asks for are on its first shortlist.
_LEAST_URGENT = 100


@dataclass
class _Need:
    call: int
    label: str
    count: int
    priority: int
    shortlist: list[Match] = field(default_factory=list)
    is_complete: bool = False  # No other unit can fill it.
    sent: set[str] = field(default_factory=set)


def _read_call(item: Any, index: int) -> Call:
    place = f"calls[{index}]"
    call = Call(**record_of(item, Call, place))
    checks.whole(f"{place}.priority", call.priority, 1, _LEAST_URGENT)
    if not isinstance(needs := call.needs or {}, Mapping) or not all(map(_is_label, needs)):
        raise InvalidRequestError(f'{place}.needs must map labels to counts, as in {{"engine": 2}}')
    for label, count in needs.items():
        checks.whole(f"{place}.needs, {checks.shown(label)},", count, 0, limits.MAX_NEEDS)
    return call


def _is_label(text: object) -> bool:
    return isinstance(text, str) and bool(text.strip())


def _read_calls(calls: Sequence[Any], question: Question) -> list[Call | QueryError]:
    read: list[Call | QueryError] = []
    ids = set()
    for index, item in enumerate(calls):
        try:
            call = _read_call(item, index)
            if call.id in ids:
                raise InvalidRequestError(f"calls has the id {checks.shown(call.id)} twice")
            if call.then is not None:
                question.finder.labelled(call.then)
            ids.add(call.id)
            read.append(call)
        except QueryError as error:
            read.append(error.with_traceback(None))
    return read


class _Desk:
    def __init__(
        self, question: Question, fleet: Targets, units: Sequence[Any], points: Points
    ) -> None:
        self._question, self._fleet, self._points = question, fleet, points
        self._with_label: dict[str, list[int]] = defaultdict(list)
        keys: dict[str, str] = {}
        for index, unit in enumerate(units):
            for label in unit["labels"]:
                self._with_label[keys.get(label) or keys.setdefault(label, need_key(label))].append(
                    index
                )
        self._ranked = 0
        self.is_exact = True

    def _cost(self, match: Match) -> int:
        own = match.duration_s if self._question.engine.by_time else match.distance_m
        return round(cast(float, own) * self._question.engine.per_unit)

    def _lengthen(self, needs: list[_Need], spare: int) -> None:
        """Make new shortlists for some needs, with one ranking for all the calls of a label."""
        by_label = defaultdict(list)
        for need in needs:
            by_label[need_key(need.label)].append(need)
        for label, alike in by_label.items():
            units = self._fleet
            if label != ANY_UNIT or label in self._with_label:
                units = units.only(np.array(self._with_label.get(label, ()), np.int32))
            k = max(min(max(need.count for need in alike) + spare, units.count), 1)
            self._ranked += k * len(alike)
            advice = "send fewer calls, or set a max_cost"
            checks.at_most(
                "the number of trips to compare", self._ranked, limits.MAX_RANKED, advice
            )
            points = self._points.take(np.array([need.call for need in alike]))
            answers = rank(self._question.widened(k), units, points, finish=True).answers()
            for need, answer in zip(alike, cast("list[Answer]", answers), strict=True):
                need.shortlist = answer.results
                need.is_complete = len(answer.results) < k or k >= units.count
                self.is_exact &= not answer.epsilon

    def fill(self, needs: list[_Need], backup_count: int) -> set[str]:
        """Choose the units for each need, and return all that are sent."""
        from oracle.query.desk.matching import UNMET, match  # It needs SciPy.

        short, spare, busy = needs, _FIRST_SPARE + backup_count, set[str]()
        while short:
            self._lengthen(short, spare)
            ids = list(dict.fromkeys(each.facility.id for need in needs for each in need.shortlist))
            column_of, costs = (
                {name: at for at, name in enumerate(ids)},
                np.full((len(needs), len(ids)), np.inf),
            )
            for row, need in enumerate(needs):
                need.sent, columns = set(), [column_of[each.facility.id] for each in need.shortlist]
                costs[row, columns] = list(map(self._cost, need.shortlist))
            rows = np.arange(len(needs)).repeat([need.count for need in needs])
            chosen = match(costs[rows], np.array([need.priority for need in needs])[rows])
            for row, column in zip(rows[chosen != UNMET], chosen[chosen != UNMET], strict=True):
                needs[row].sent.add(ids[column])
            busy, spare = set().union(*(need.sent for need in needs)), 4 * spare
            short = [
                need
                for need in needs
                if not need.is_complete and len(_idle(need, busy)) < backup_count
            ]
        return busy


def _idle(need: _Need, busy: set[str]) -> list[Match]:
    return [each for each in need.shortlist if each.facility.id not in busy]


def _as_sent(pairs: Iterable[tuple[Match, str]]) -> list[Sent]:
    return [
        Sent(each.facility.id, need, each.duration_s, each.distance_m, each.snap_m or 0.0)
        for each, need in pairs
    ]


def _run_card(
    call: Call,
    placed: Answer,
    needs: list[_Need],
    backups: list[tuple[Match, str]],
    onward: Answer | None,
) -> RunCard:
    sent = [
        (each, need.label)
        for need in needs
        for each in need.shortlist
        if each.facility.id in need.sent
    ]
    unmet = {
        need.label: need.count - len(need.sent) for need in needs if len(need.sent) < need.count
    }
    then = onward.results[0] if onward and onward.results else None
    no_then = f"for then, {onward.note}" if onward and not then else None
    note = joined(placed.note, far_from_road([each for each, _ in sent + backups]), no_then)
    return RunCard(call.id, placed.point, _as_sent(sent), unmet, _as_sent(backups), then, note)


def assign(
    question: Question,
    onward: Question,
    calls: Iterable[Any],
    units: Iterable[Any],
    exclude: Sequence[str],
) -> RunCards:
    """`question` is for the units' trips, and `onward` for the trips on from the calls."""
    given, records = listed("calls", calls, limits.MAX_CALLS), unit_records(units, limits.MAX_UNITS)
    read, skipped = _read_calls(given, question), list[Skipped]()
    points = points_of(question.engine, read)
    fleet = fleet_of(question, records, exclude, len(read), skipped)
    placed = rank(question.widened(1), fleet, points).placed()
    needs = [
        _Need(index, label, count, call.priority)
        for index, call in enumerate(read)
        if isinstance(call, Call) and isinstance(placed[index], Answer)
        for label, count in (call.needs or {ANY_UNIT: 1}).items()
        if count
    ]
    checks.at_most(
        "the number of units needed", sum(need.count for need in needs), limits.MAX_NEEDS
    )
    desk, backup_count = _Desk(question, fleet, records, points), question.options["k"]
    busy, cards = desk.fill(needs, backup_count), list[RunCard | FailedCall]()
    for index, (call, answer) in enumerate(zip(read, placed, strict=True)):
        if isinstance(answer, QueryError):
            cards.append(FailedCall(id_of(given[index], f"calls[{index}]"), answer))
            continue
        assert isinstance(call, Call)
        own = [need for need in needs if need.call == index]
        backups = [(each, need.label) for need in own for each in _idle(need, busy)[:backup_count]]
        then = None
        if call.then is not None:
            found = rank(
                onward, onward.targets(call.then), points.take(np.array([index])), finish=True
            )
            then = cast(Answer, found.answers()[0])
        cards.append(_run_card(call, answer, own, backups, then))
    epsilon = 0.0 if desk.is_exact else question.engine.epsilon
    return RunCards(cards, epsilon, [*(onward.skipped or ()), *skipped])
