"""Turn rules as an automaton over legs. A *history* is the part of a rule that was just driven."""

from collections import defaultdict
from collections.abc import Iterable

from oracle.maps.model import TurnRule

History = tuple[int, ...]


class Turns:
    """Which leg may follow which history, and where turning round is charged."""

    def __init__(self, rules: Iterable[TurnRule]) -> None:
        self.histories: set[History] = set()
        self.charged_u_turns: set[int] = set()  # The legs that lead up to them.
        self._banned: defaultdict[History, set[int]] = defaultdict(set)
        self._only: defaultdict[History, set[int]] = defaultdict(set)
        for rule in rules:
            self.add(rule)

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
