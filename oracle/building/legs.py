"""The streets as plain lists, for the few junctions that are handled one by one."""

import numpy as np

from oracle.graph.streets import CLOSED, Streets, edge_lengths_cm
from oracle.kernels.arrays import I32, Bools, offsets


class LegLists:
    """Open legs by junction, with their costs in the metric's unit."""

    def __init__(self, streets: Streets, leg_cost: I32, restricted: Bools, u_turn_cost: int):
        legs = np.flatnonzero(leg_cost != CLOSED)
        tails = streets.leg_tail[legs]
        junction_count = int(streets.leg_tail.max()) + 1
        self.u_turn_cost = u_turn_cost
        self.cost: list[int] = leg_cost.tolist()
        self.length_cm: list[int] = edge_lengths_cm(streets).tolist()
        self.restricted: list[bool] = restricted.tolist()
        self.tail: list[int] = streets.leg_tail.tolist()
        self._first: list[int] = offsets(np.bincount(tails, minlength=junction_count)).tolist()
        self._legs: list[int] = legs[np.argsort(tails, kind="stable")].tolist()

    def head(self, leg: int) -> int:
        return self.tail[leg ^ 1]

    def there_and_back(self, leg: int) -> int:
        return self.cost[leg] + self.cost[leg ^ 1]

    def exits(self, junction: int) -> list[int]:
        return self._legs[self._first[junction] : self._first[junction + 1]]

    def public_exits(self, junction: int) -> list[int]:
        return [leg for leg in self.exits(junction) if not self.restricted[leg >> 1]]
