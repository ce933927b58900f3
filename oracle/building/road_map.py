"""The RoadMap: a map's streets, turn rules and facilities, whatever its source."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from oracle._method import Arrays
from oracle.building.facilities.sites import OwnData, Site
from oracle.building.osm.roads.restrictions import TurnRule
from oracle.building.osm.roads.streets import LegTimes
from oracle.graph.streets import Names, Streets, TimedRules, pack_timed_rules


@dataclass(frozen=True)
class RoadMap:
    """A map as one profile sees it."""

    source: str  # A file's name without its folders, a place or a box.
    streets: Streets
    own_times: LegTimes
    names: Names
    turn_rules: list[TurnRule]
    sites: list[Site]  # In a stable order, which breaks ties between equal costs.
    u_turn_ms: int = 0  # The time that a U-turn takes.
    own: OwnData = field(default_factory=OwnData)  # The user's label rules and lists.
    conditions: tuple[str, ...] = ()  # Opening-hours expressions, which timed_rules refers to.
    timed_rules: TimedRules = field(default_factory=pack_timed_rules)
    timed_turns: Sequence[TurnRule] = ()  # The rule of each turn row of timed_rules.
    vehicle: dict[str, float] = field(default_factory=dict)  # Its size, as in "height_m".
    addresses: Arrays = field(default_factory=dict)  # The geocoder's index, as a file holds it.
    left_out: Counter[str] = field(default_factory=Counter)  # What was not used, by reason.
    warnings: list[str] = field(default_factory=list)
