"""The legs one at a time, for the few junctions near turn rules and private roads."""

import numpy as np

from oracle._values import ProfileName
from oracle.graph.streets import CLOSED, Streets, edge_lengths_cm, restricted_legs
from oracle.kernels.arrays import I32, I64, offsets

# No model or feed makes a road quicker than this. The U-turn rule relies on it.
TOP_KMH: dict[ProfileName, int] = {"car": 160, "emergency": 160, "bike": 45, "foot": 20}


def least_ms(streets: Streets, delay_ms: I32, profile: ProfileName) -> I64:
    """Return each leg's time at the top speed, with its delays."""
    length_cm = edge_lengths_cm(streets).astype(np.int64)
    return np.asarray((36 * length_cm // TOP_KMH[profile]).repeat(2) + delay_ms)


class LegView:
    """Open legs by junction. Memory views give plain ints, and copy nothing."""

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
