"""What every map source ends in."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from oracle.building.facilities.sites import OwnData, Site
from oracle.building.osm.roads.restrictions import TurnRule
from oracle.graph.names import Names, no_names
from oracle.graph.streets import Streets
from oracle.graph.timed import TimedRules, pack_timed_rules
from oracle.kernels.arrays import I32


class LegTimes(NamedTuple):
    """The two parts of Streets.leg_ms, which add up to it."""

    moving_ms: I32  # per leg, at the map's own speed; or CLOSED
    delay_ms: I32  # per leg, at junctions, signals and gates; 0 where closed


@dataclass(frozen=True)
class RoadMap:
    """A map as one profile sees it."""

    source: str  # A file's name without its folders, a place or a box.
    streets: Streets
    turn_rules: list[TurnRule]
    sites: list[Site]  # In a stable order, which breaks ties between equal costs.
    u_turn_ms: int = 0  # What it takes to turn round at a dead end.
    own: OwnData | None = None  # The user's label rules and lists.
    names: Names | None = None
    leg_delay_ms: I32 | None = None  # The part of each leg's time that is spent waiting.
    conditions: tuple[str, ...] = ()  # Opening-hours expressions, which timed_rules refers to.
    timed_rules: TimedRules = field(default_factory=pack_timed_rules)
    vehicle: dict[str, float] = field(default_factory=dict)  # Its size, as in "height_m".
    left_out: Counter[str] = field(default_factory=Counter)  # By reason, in plain words.
    warnings: list[str] = field(default_factory=list)

    def leg_times(self) -> LegTimes:
        leg_ms = self.streets.leg_ms
        delay_ms = np.zeros_like(leg_ms) if self.leg_delay_ms is None else self.leg_delay_ms
        return LegTimes(leg_ms - delay_ms, delay_ms)

    def edge_names(self) -> Names:
        return no_names(len(self.streets.way_id)) if self.names is None else self.names
