"""Ranks facilities by the whole trip through each of them.

    time = the facility's delay + clock(travel to the stop + travel from it)

So the delay and the model's `start_s` each count once. The oracle's cheapest trips are the
candidates. Where a search or the clock can change their order, ever more of them are compared,
until no other can be among the best.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from oracle import _limits as limits
from oracle._values import Distance, Point
from oracle.graph.locate import FACING
from oracle.graph.model import NO_LEG
from oracle.kernels.keys import NO_COST
from oracle.query import checks
from oracle.query.along.pricing import StopPricer, Through
from oracle.query.along.values import Stopover, Stopovers
from oracle.query.engine import NOTHING
from oracle.query.options import AlongOptions, Texts
from oracle.query.question import Question, Questions, cost_limit
from oracle.query.results import Results, joined
from oracle.query.routes import Pair, distance, pair_of
from oracle.query.search import needs_search
from oracle.query.targets.sets import Targets, all_of

_GROWTH = 4
_COMPARED = "the number of stops to compare, with exact, avoid, heading or differing delays,"


def _reply_cost(question: Question, cost: int, delay: int) -> int:
    """Turn a cost that includes a delay into the milliseconds or centimetres of a reply."""
    clock = question.cost_clock
    return delay + clock.time_ms(max(cost - delay, 0)) if clock else cost


def _best(
    question: Question, exact: Question | None, pricer: StopPricer, targets: Targets, limit: int
) -> list[Through]:
    """Return the trips with the least reply costs within a limit. With `exact`, search for them."""
    offered, wanted = targets.offered, question.options["offset"] + question.options["k"]
    delays = offered.delays.tolist() if question.cost_clock else [0]
    stretch = 1 + question.engine.epsilon if exact else 1
    most = max(question.most_cost(limit, delay) for delay in delays)
    max_cost = min(int(most * stretch) + 1, NO_COST) if exact else most
    if not exact and len(delays) == 1:
        return pricer.cheapest(wanted, max_cost)

    def ranked(trip: Through) -> tuple[int, int]:
        delay = offered.sites.delay.item(offered.members.item(trip.stop))
        return _reply_cost(question, trip.cost, delay), trip.stop

    count, trips, searched = wanted, list[Through](), set[int]()
    unbounded = pricer.beyond_the_oracle().tolist() if exact else []
    while True:
        count = min(_GROWTH * count, len(offered.members) + 1)
        candidates = pricer.cheapest(count, max_cost)
        stops = {*unbounded, *(each.stop for each in candidates)}
        checks.at_most(_COMPARED, len(stops), limits.MAX_SEARCHED_RESULTS)
        if exact:
            trips += pricer.searched(exact, np.array(sorted(stops - searched), np.int64))
            searched |= stops
        within = (each for each in (trips if exact else candidates) if ranked(each)[0] <= limit)
        best = sorted(within, key=ranked)[:wanted]
        if len(candidates) < count:
            return best
        least = int(candidates[-1].cost / stretch)
        least_unseen = min(_reply_cost(question, least, delay) for delay in delays)
        if least_unseen > (ranked(best[-1])[0] if len(best) == wanted else limit):
            return best


def _detour(whole: float | None, direct: float | None) -> float | None:
    return None if whole is None or direct is None else max(round(whole - direct, 3), 0.0)


def _stopover(results: Results, trip: Through, direct: Distance) -> Stopover:
    question, targets, engine = results.question, results.targets, results.question.engine
    index = targets.offered.members.item(trip.stop)
    own = trip.cost / engine.per_unit, trip.cost_to_stop / engine.per_unit
    other = (round(sum(trip.others), 3), trip.others[0]) if trip.others else (None, None)
    seconds, (whole_m, to_stop_m) = (own, other) if engine.by_time else (other, own)
    delay = results.delay(index)
    whole_s, to_stop_s = (None if each is None else question.timed(each, delay) for each in seconds)
    detours = _detour(whole_s, direct.duration_s), _detour(whole_m, direct.distance_m)
    facility, is_open = results.facility(index), targets.is_open(index)
    return Stopover(facility, whole_s, whole_m, to_stop_s, to_stop_m, *detours, is_open)


def _why_none(question: Question, targets: Targets) -> str | None:
    if targets.note:
        return None  # That note names the term of `where` that nothing meets.
    if not targets.count:
        return "every facility is excluded, left out by where or shut at that time"
    given = [name for name in ("max_detour", "max_cost") if question.options.get(name) is not None]
    if given:
        return f"no stop is within {' and '.join(given)}"
    return "no legal route leads to a facility and on from there to the second point"


def along(
    questions: Questions, point: Point, to: Point, label: Texts | None, given: Mapping[str, Any]
) -> Stopovers:
    question = questions.read(AlongOptions, given)
    engine, options, targets = question.engine, question.options, question.targets(label)

    def changed(**changes: Any) -> Question:
        return questions.read(AlongOptions, {name: options.get(name) for name in given} | changes)

    # `max_cost` limits the trip with its stop. It must not cut short the searches for its parts.
    unlimited = question if options["max_cost"] is None else changed(max_cost=None)
    pair = pair_of(unlimited, point, to)
    direct, exact = distance(pair), None
    if needs_search(question, pair.where.item(0, FACING), pair.where.item(1, FACING) > NO_LEG):
        exact = unlimited if question.is_searched else changed(max_cost=None, exact=True)
    direct_cost = round(
        engine.per_unit * ((direct.duration_s if engine.by_time else direct.distance_m) or 0)
    )
    limit = min(question.reply_limit, direct_cost + cost_limit(engine, options["max_detour"]))
    trips: list[Through] = []
    if len(targets.offered.members):
        pricer = StopPricer(pair, targets)
        trips = _best(question, exact, pricer, targets, limit)
    note = None if trips else _why_none(question, targets)
    if trips and not (trips := trips[options["offset"] :]):
        note = "there are no more results after offset"
    if options["details"] and not exact:
        trips = [pricer.traced(trip) for trip in trips]
    results = Results(question, targets, pair.points, pair.where, NOTHING.astype(np.int64))
    return Stopovers(
        direct.point,
        direct.to_point,
        targets.offered.name,
        0.0 if exact else engine.epsilon,
        direct.duration_s,
        direct.distance_m,
        [_stopover(results, trip, direct) for trip in trips],
        joined(note, targets.note, direct.note),
        results.skipped(),
    )


def warm_up_along(pair: Pair) -> None:
    """Compile the kernel, with the second point of a pair as the one stop."""
    StopPricer(pair, all_of(pair.results().targets.offered)).cheapest(1, NO_COST)
