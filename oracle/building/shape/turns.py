"""Turn rules as an automaton over legs, and the rule for U-turns.

The automaton's state is a *history*: the first legs of a turn rule, which have just been driven.

A driver may turn round at a dead end or a fork, and pays the profile's U-turn cost. The exceptions
are the first fork after a turn rule and any fork close to that rule. What is close depends on the
length of the legal detour, which a U-turn should not cut short.

An ordinary vertex does not know how it was reached, so a U-turn there is free. Such a U-turn gains
something only on a *spur*: a drive out and back on two-way roads, to evade a turn rule. So U-turns
are banned or charged on spurs alone, which adds few vertices. Each spur is followed beyond its
first turning place until the way there and back costs more than a U-turn, even at the top speed.
Turning further out then never beats turning at that place, whatever the speeds and closures.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from heapq import heappop, heappush
from itertools import pairwise

import numpy as np

from oracle._values import ProfileName
from oracle.building.osm.roads.restrictions import TurnRule
from oracle.graph.streets import CLOSED, Streets, edge_lengths_cm, restricted_legs
from oracle.kernels.arrays import I32, I64, Bools, offsets

# No model or feed makes a road quicker than this, which bounds how far a spur is followed.
TOP_KMH: dict[ProfileName, int] = {"car": 160, "emergency": 160, "bike": 45, "foot": 20}

History = tuple[int, ...]

_LEAST_CLOSE_CM, _MOST_CLOSE_CM = 5_000, 60_000  # Bounds on what counts as close to a turn rule.
_CLOSE_SHARE = 0.6  # of the legal detour; over half, so that turning any further out is longer
_LONGEST_WAY_ROUND_CM = 150_000  # A longer legal detour counts as none.
_NO_TURNING_PLACE_YET = -1

_Spur = tuple[int, bool]  # A leg, and whether the spur may go on over private roads.


def least_ms(streets: Streets, delay_ms: I32, profile: ProfileName) -> I64:
    """Return each leg's time at the top speed, with its delays."""
    length_cm = edge_lengths_cm(streets).astype(np.int64)
    return np.asarray((36 * length_cm // TOP_KMH[profile]).repeat(2) + delay_ms)


class LegView:
    """The open legs by junction, for Python loops: memoryviews give plain ints and copy nothing."""

    def __init__(self, streets: Streets) -> None:
        is_open = streets.leg_ms != CLOSED
        legs = np.flatnonzero(is_open).astype(np.int32)
        tails = streets.leg_tail[legs]
        self.junction_count = int(streets.leg_tail.max()) + 1
        self.is_open = is_open.data
        self.is_private = restricted_legs(streets).data
        self.length_cm = edge_lengths_cm(streets).data  # per edge
        self.tail = streets.leg_tail.data
        self._first = offsets(np.bincount(tails, minlength=self.junction_count)).data
        self._legs = legs[np.argsort(tails, kind="stable")].data

    def head(self, leg: int) -> int:
        return self.tail[leg ^ 1]

    def exits(self, junction: int) -> list[int]:
        return self._legs[self._first[junction] : self._first[junction + 1]].tolist()

    def onward(self, leg: int) -> list[int]:
        return [other for other in self.exits(self.head(leg)) if other != leg ^ 1]

    def ends_dead(self, leg: int) -> bool:
        return all(self.is_private[other] for other in self.onward(leg))

    def ends_at_fork(self, leg: int) -> bool:
        return len(self.onward(leg)) > 1


class Turns:
    """Which leg may follow which history, and where turning round is charged.

    A timed rule adds its histories, but bans nothing until the file is weighed for a given time.
    """

    def __init__(self, rules: Iterable[TurnRule], timed: Iterable[TurnRule]) -> None:
        self.histories: set[History] = set()
        self.charged_u_turns: set[int] = set()  # The legs after which a U-turn has a cost.
        self._banned: defaultdict[History, set[int]] = defaultdict(set)
        self._only: defaultdict[History, set[int]] = defaultdict(set)
        self._timed: defaultdict[History, list[tuple[int, TurnRule]]] = defaultdict(list)
        for rule in rules:
            self.add(rule)
        for number, rule in enumerate(timed):
            for length in range(1, len(rule.legs)):
                self.histories.add(rule.legs[:length])
                if rule.only or length == len(rule.legs) - 1:
                    self._timed[rule.legs[:length]].append((number, rule))

    def add(self, rule: TurnRule) -> None:
        for length in range(1, len(rule.legs)):
            self.histories.add(rule.legs[:length])
            if rule.only:
                # Rules that demand different exits contradict each other; then any will do.
                self._only[rule.legs[:length]].add(rule.legs[length])
        if not rule.only:
            self._banned[rule.legs[:-1]].add(rule.legs[-1])

    def charge_u_turn(self, leg: int) -> None:
        self.histories.add((leg,))
        self.charged_u_turns.add(leg)

    def after(self, history: History, leg: int) -> History | None:
        """Return the history after driving a leg, or None if a rule forbids that."""
        for start in range(len(history)):
            recent = history[start:]
            if leg in self._banned.get(recent, ()) or leg not in self._only.get(recent, (leg,)):
                return None
        driven = (*history, leg)
        for start in range(len(driven)):
            if driven[start:] in self.histories:
                return driven[start:]
        return ()

    def timed_against(self, history: History, leg: int) -> list[int]:
        """Return the numbers of the timed rules that ban a leg while they are in force."""
        return [
            number
            for start in range(len(history))
            for number, rule in self._timed.get(history[start:], ())
            if (leg == rule.legs[len(history) - start]) != rule.only
        ]


def _denied(roads: LegView, rule: TurnRule, length: int) -> list[int]:
    """Return the legs that a rule still denies a driver who has driven `length` of its legs."""
    if not rule.only:
        is_about_turning = rule.legs[length:] == (rule.legs[length - 1] ^ 1,)
        return [] if is_about_turning else [rule.legs[-1]]
    pairs = pairwise(rule.legs[length - 1 :])
    return [other for leg, demanded in pairs for other in roads.onward(leg) if other != demanded]


def _way_round_cm(roads: LegView, turns: Turns, driven: History, denied: list[int]) -> int:
    """Return the longest of the legal detours to the denied legs' heads, or 0 if there is none."""
    goals, longest_cm = {roads.head(leg) for leg in denied}, 0
    queue = [(0, driven[-1], driven)]
    seen: set[tuple[int, History]] = set()
    while queue and goals:
        length_cm, leg, history = heappop(queue)
        if (leg, history) in seen:
            continue
        if seen and roads.head(leg) in goals:
            goals.remove(roads.head(leg))
            longest_cm = length_cm
        seen.add((leg, history))
        for other in roads.onward(leg):
            further_cm = length_cm + roads.length_cm[other >> 1]
            following = turns.after(history, other)
            is_barred = roads.is_private[other] or turns.timed_against(history, other)
            if following is not None and not is_barred and further_cm <= _LONGEST_WAY_ROUND_CM:
                heappush(queue, (further_cm, other, following))
    return longest_cm


def _spurs(
    roads: LegView, turns: Turns, rules: Iterable[TurnRule], restricted: Bools
) -> Iterator[tuple[_Spur, int]]:
    """Yield each spur's first leg, and the distance along it that counts as close to the rule."""
    for rule in rules:
        for length in range(1, len(rule.legs)):
            driven, denied = rule.legs[:length], _denied(roads, rule, length)
            # Whoever enters a private road from a public one stays off public roads from then on.
            is_private = bool(restricted[[*driven, *denied]].any())
            exits = roads.onward(driven[-1])
            if length > 1 and roads.ends_dead(driven[-1]):
                exits.append(driven[-1] ^ 1)
            exits = [leg for leg in exits if roads.is_open[leg ^ 1]] if denied else []
            if exits := [leg for leg in exits if turns.after(driven, leg) is not None]:
                close_cm = int(_CLOSE_SHARE * _way_round_cm(roads, turns, driven, denied))
                close_cm = min(max(close_cm, _LEAST_CLOSE_CM), _MOST_CLOSE_CM)
                yield from (((leg, is_private), close_cm) for leg in exits)


def _follow(
    roads: LegView, starts: Iterable[tuple[int, _Spur]], advance: Callable[[int, int], int | None]
) -> set[int]:
    """Return the spurs' legs, by Dijkstra. `advance(key, leg)` is the next key, or None to stop."""
    queue = sorted(starts)
    seen: set[_Spur] = set()
    found = set()
    while queue:
        measure, spur = heappop(queue)
        leg, is_private = spur
        if spur in seen or not (roads.is_open[leg] and roads.is_open[leg ^ 1]):
            continue
        seen.add(spur)
        is_usable = is_private or not (roads.is_private[leg] or roads.is_private[leg ^ 1])
        if is_usable and (further := advance(measure, leg)) is not None:
            found.add(leg)
            for other in roads.onward(leg):
                heappush(queue, (further, (other, is_private)))
    return found


def _too_close(roads: LegView, spurs: set[tuple[_Spur, int]]) -> set[int]:
    def count_forks(forks: int, leg: int) -> int | None:
        return None if forks else int(roads.ends_at_fork(leg))

    def add_length(beyond_cm: int, leg: int) -> int | None:
        beyond_cm += roads.length_cm[leg >> 1]
        return beyond_cm if beyond_cm <= 0 else None

    to_a_fork = _follow(roads, ((0, spur) for spur, _ in spurs), count_forks)
    return to_a_fork | _follow(roads, ((-close_cm, spur) for spur, close_cm in spurs), add_length)


def _doubtful(rules: Iterable[TurnRule]) -> set[int]:
    """Return the legs after which one of the map's own turn rules may ban a U-turn."""
    return {
        leg
        for rule in rules
        for leg, following in pairwise(rule.legs)
        if rule.only or following == leg ^ 1
    }


def rule_u_turns(
    roads: LegView,
    turns: Turns,
    rules: Sequence[TurnRule],
    restricted: Bools,
    least_cost: I64,
    price: int,
) -> None:
    """Ban or charge the U-turn after each leg of a spur. `least_cost` is per leg."""
    spurs = set(_spurs(roads, turns, rules, restricted))
    too_close, doubtful = _too_close(roads, spurs), _doubtful(rules)

    def may_turn(leg: int) -> bool:
        return roads.ends_dead(leg) or (roads.ends_at_fork(leg) and leg not in too_close)

    def add_detour(cost: int, leg: int) -> int | None:
        if cost == _NO_TURNING_PLACE_YET:
            return 0 if may_turn(leg) and leg not in doubtful else cost
        cost += least_cost.item(leg) + least_cost.item(leg ^ 1)
        return cost if cost <= price else None

    starts = ((_NO_TURNING_PLACE_YET, spur) for spur, _ in spurs)
    for leg in _follow(roads, starts, add_detour) | too_close:
        if may_turn(leg):
            turns.charge_u_turn(leg)
        else:
            turns.add(TurnRule((leg, leg ^ 1)))
