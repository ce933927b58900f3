"""The U-turn rule, against a search over legs that applies it at every junction."""

import math
import random
from collections import defaultdict
from itertools import pairwise

import pytest

import oracle
from tests.maps.asking import ONE_WAY, path, seconds
from tests.maps.test_turns import rule
from tests.oracle.test_rules import answer, breaks_a_rule, junctions_of, least_by_junction
from tests.support.random_maps import build_random, file_name, random_map
from tests.support.reference import dijkstra

SEEDS = [1, 2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 17))]


class Legs:
    def __init__(self, town):
        self.town, self.open, self.exits = town, set(town.open_legs()), defaultdict(list)
        for leg in sorted(self.open):
            self.exits[town.leg_nodes(leg)[0]].append(leg)
        self._left_cm = {}
        for leg, close_cm in self._spurs():
            self._mark(leg, close_cm, True)
        self.too_close = {leg for leg, _ in self._left_cm}

    def head(self, leg):
        return self.town.leg_nodes(leg)[-1]

    def length_cm(self, leg):
        return sum(self.town.roads[leg >> 1].lengths_cm)

    def onward(self, leg):
        return [other for other in self.exits[self.head(leg)] if other != leg ^ 1]

    def _way_round_cm(self, driven, denied):
        def steps(recent):
            for leg in self.onward(recent[-1]):
                if not breaks_a_rule(self.town.rules, (*recent, leg)):
                    yield (*recent, leg)[-3:], self.length_cm(leg)

        reached = dijkstra(list(steps(driven)), steps)
        lengths = [
            min([cm for at, cm in reached.items() if self.head(at[-1]) == goal], default=math.inf)
            for goal in map(self.head, denied)
        ]
        return max([cm for cm in lengths if cm <= 150_000], default=0)

    def _spurs(self):
        """Yield the legs by which a driver can leave a rule that still has something to forbid."""
        for legs, only in self.town.rules:
            for count in range(1, len(legs)):
                pairs = list(pairwise(legs[count - 1 :]))
                others = [other for leg, to in pairs for other in self.onward(leg) if other != to]
                if denied := others if only else [legs[-1]]:
                    close_cm = int(0.6 * self._way_round_cm(legs[:count], denied))
                    for leg in self.onward(legs[count - 1]):
                        if not breaks_a_rule(self.town.rules, (*legs[:count], leg)):
                            yield leg, min(max(close_cm, 5_000), 60_000)

    def _mark(self, leg, left_cm, is_before_a_fork):
        left_cm -= self.length_cm(leg)
        is_new = left_cm > self._left_cm.get((leg, is_before_a_fork), -(10**6))
        if leg ^ 1 in self.open and is_new and (is_before_a_fork or left_cm >= 0):
            self._left_cm[leg, is_before_a_fork] = left_cm
            for other in self.onward(leg):
                self._mark(other, left_cm, is_before_a_fork and len(self.onward(leg)) < 2)

    def may_turn(self, leg):
        count = len(self.onward(leg))
        return count == 0 or (count > 1 and leg not in self.too_close)

    def costs(self, start, leg_cost, price):
        def steps(state):
            at, recent = state
            for leg in filter(leg_cost.__contains__, self.exits[at]):
                turns = recent[-1:] == (leg ^ 1,)
                is_banned = breaks_a_rule(self.town.rules, (*recent, leg))
                if not is_banned and (not turns or self.may_turn(leg ^ 1)):
                    yield (self.head(leg), (*recent, leg)[-3:]), leg_cost[leg] + turns * price

        return least_by_junction(dijkstra([((start, ()), 0)], steps))


@pytest.mark.parametrize("metric", ["time", "distance"])
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.slow
def test_a_free_u_turn_never_pays_whatever_the_speeds_and_closures(tmp_path, write, seed, metric):
    town, rng = random_map(seed, side=9, rule_count=25), random.Random(seed)
    town.u_turn_ms = 20_000
    for road in town.roads:
        road.lengths_cm = [1500 + 20 * cm for cm in road.lengths_cm]
        road.paces = [pace if pace is None else pace + 1 for pace in road.paces]
    legs, file = Legs(town), tmp_path / file_name(town, "compact", 0, metric)
    counts = build_random(town, tmp_path, "compact", 0, metric).info.counts

    kmh = {leg: rng.choice([160, 160, 160, 160, 90, 30, 4, 2]) for leg in sorted(legs.open)}
    closed = rng.sample(sorted(legs.open), 8)
    kmh |= dict.fromkeys(closed, 0)
    rows = (f"{leg >> 1},{kmh[leg]},{'backward' if leg & 1 else 'forward'}" for leg in kmh)
    info = oracle.update(file, speeds=write("speeds.csv", "way,speed_kmh,direction", *rows))
    assert info.counts["vertices"] == counts["vertices"]

    by_time, built, found = metric == "time", oracle.Oracle.open(file), 0
    leg_cost = {
        leg: round(36 * legs.length_cm(leg) / speed) if by_time else legs.length_cm(leg)
        for leg, speed in kmh.items()
        if speed
    }
    # A trip may start or end on a closed road, which is another test's subject.
    ends = sorted(set(junctions_of(town)) - {at for leg in closed for at in town.leg_nodes(leg)})
    for start in rng.sample(ends, 14):
        truth = legs.costs(start, leg_cost, town.u_turn_ms * by_time)
        for end in ends:
            assert answer(built, start, end, "to", metric) == truth[end], (start, end)
            found += truth[end] < math.inf
    assert found > 100


def test_with_the_way_round_closed_a_driver_turns_at_the_second_fork(build_map, write, updated):
    drawing = """
        q---n
        |   |
        w---x-m-e-f---g-h
            |   | |   |
            s   1 2   3
    """
    ways = ("sx", "xw", "xn", "nqw", "xm", "me", "ef", "fg", "gh", "e1", "f2", "g3")
    ways = {way: {"maxspeed": "36"} for way in ways} | {"sx": ONE_WAY, "xn": ONE_WAY}
    ban = rule("restriction=no_left_turn", "sx", "x", "xw")
    town = build_map(drawing, ways, relations=[ban], epsilon=0)
    assert path(town, "s", "w") == "sxnqw"

    closed = [f"{town.way_ids[way]},0" for way in ("nqw", "e1")]
    town = updated(town, speeds=write("closed.csv", "way,speed_kmh", *closed))

    # The way round had 200 m, so f, the second fork, is far enough at 150 m.
    assert path(town, "s", "w") == "sxmefemxw"
    there_and_back = seconds(town, "s", "f") + seconds(town, "f", "w")
    assert seconds(town, "s", "w") == pytest.approx(there_and_back + 20)


def test_a_rule_on_private_roads_is_not_dodged_either(build_map):
    drawing = """
        w---x-m---e
            |
            s---p
    """
    ways = {way: {"access": "private"} for way in ("sx", "xw", "xm", "me")} | {"sp": {}}
    ban = rule("restriction=no_left_turn", "sx", "x", "xw")
    town = build_map(drawing, ways, relations=[ban], epsilon=0)
    turn = path(town, "p", "w")
    assert turn in ("psxmxw", "psxmemxw")  # Any end of a private road counts as a dead end.
    far = turn[len(turn) // 2]
    assert seconds(town, "p", "w") == pytest.approx(
        seconds(town, "p", far) + seconds(town, far, "w") + 20
    )
