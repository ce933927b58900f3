"""Keep drivers from dodging a turn rule with a U-turn just past the junction.

Between plain vertices a U-turn is free. It pays only as a spur, out and back on two-way roads,
that is cheaper than the legal way round. So U-turns are banned on those spurs alone, which adds
few vertices. A U-turn is allowed, and takes its time, at a dead end. Where no legal way round is
found, it is also allowed at a junction some way off.
"""

import math
from collections.abc import Iterator
from heapq import heappop, heappush

from oracle.building.legs import LegLists
from oracle.building.turns import History, Turns
from oracle.graph.streets import CLOSED
from oracle.maps.model import TurnRule

_SPUR_CM = 40_000
_MAX_DETOUR_STEPS = 400


def _onward(roads: LegLists, leg: int) -> list[int]:
    return [other for other in roads.public_exits(roads.head(leg)) if other != leg ^ 1]


def _legal_detour(roads: LegLists, turns: Turns, driven: History, denied: set[int]) -> float:
    """Return what it costs to get onto the dearest of the denied legs, with no free U-turn."""
    queue = [(0, driven[-1], driven)]
    seen: set[tuple[int, History]] = set()
    denied = set(denied)
    while queue and len(seen) < _MAX_DETOUR_STEPS:
        cost, leg, history = heappop(queue)
        if (leg, history) in seen:
            continue
        seen.add((leg, history))
        onward = _onward(roads, leg)
        if not onward and roads.cost[leg ^ 1] != CLOSED:
            onward, cost = [leg ^ 1], cost + roads.u_turn_cost
        for other in onward:
            following = turns.after(history, other)
            if following is not None:
                denied.discard(other)
                if not denied:
                    return cost
                heappush(queue, (cost + roads.cost[other], other, following))
    return math.inf


def _two_way(roads: LegLists, legs: list[int]) -> list[int]:
    return [leg for leg in legs if roads.cost[leg ^ 1] != CLOSED]


def _spur_ends(roads: LegLists, exits: list[int], detour: float) -> Iterator[tuple[int, bool]]:
    """Yield each leg after which a U-turn would beat the detour, and whether to allow it."""
    queue = sorted((roads.there_and_back(leg), roads.length_cm[leg >> 1], leg) for leg in exits)
    seen = set()
    while queue and queue[0][0] <= detour:
        cost, length_cm, leg = heappop(queue)
        if leg in seen:
            continue
        seen.add(leg)
        onward = _onward(roads, leg)
        is_last_resort = detour == math.inf and length_cm > _SPUR_CM and len(onward) > 1
        allowed = not onward or is_last_resort
        yield leg, allowed
        for other in [] if allowed else _two_way(roads, onward):
            further_cm = length_cm + roads.length_cm[other >> 1]
            if other ^ 1 not in seen:
                heappush(queue, (cost + roads.there_and_back(other), further_cm, other))


def _denied_legs(roads: LegLists, rule: TurnRule, length: int) -> set[int]:
    """Return the legs that a driver gains by shaking off the rule after its first legs."""
    if not rule.only:
        return {rule.legs[-1]} - {rule.legs[-2] ^ 1}
    return {
        leg
        for index in range(length, len(rule.legs))
        for leg in _onward(roads, rule.legs[index - 1])
        if leg != rule.legs[index]
    }


def ban_u_turn_spurs(roads: LegLists, turns: Turns, rules: list[TurnRule]) -> None:
    ends: set[tuple[int, bool]] = set()
    for rule in rules:
        for length in range(1, len(rule.legs)):
            driven = rule.legs[:length]
            exits = _two_way(roads, _onward(roads, driven[-1]))
            exits = [leg for leg in exits if turns.after(driven, leg) is not None]
            denied = _denied_legs(roads, rule, length)
            if exits and denied:
                ends.update(_spur_ends(roads, exits, _legal_detour(roads, turns, driven, denied)))
    for leg, allowed in ends:
        if allowed:
            turns.charge_u_turn(leg)
        else:
            turns.add(TurnRule((leg, leg ^ 1)))
