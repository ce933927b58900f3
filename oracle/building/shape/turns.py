"""Turn rules as an automaton over legs. A *history* is the part of a rule that was just driven."""

from collections import defaultdict
from collections.abc import Iterable

from oracle.building.road_map import TurnRule

History = tuple[int, ...]


class Turns:
    """Which leg may follow which history, and where turning round is charged.

    A timed rule has its histories, but forbids nothing until the file is weighed for a time.
    """

    def __init__(self, rules: Iterable[TurnRule], timed: Iterable[TurnRule]) -> None:
        self.histories: set[History] = set()
        self.charged_u_turns: set[int] = set()  # The legs that lead up to them.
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
        """Return the numbers of the timed rules that forbid a leg while they bind."""
        return [
            number
            for start in range(len(history))
            for number, rule in self._timed.get(history[start:], ())
            if (leg == rule.legs[len(history) - start]) != rule.only
        ]
