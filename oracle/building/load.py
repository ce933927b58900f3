"""From any map source to a RoadMap."""

import os
from collections import Counter
from collections.abc import Callable, Sequence

from oracle._errors import BuildError
from oracle.building.facilities.labels import FACILITY_KEYS
from oracle.building.facilities.lists import ListOptions, read_own_data
from oracle.building.facilities.mapped import map_sites
from oracle.building.osm.roads.implied import with_implied_roads
from oracle.building.osm.roads.profiles import sized_profile
from oracle.building.osm.roads.restrictions import TimedTurn, make_turn_rules
from oracle.building.osm.roads.signs import make_names
from oracle.building.osm.roads.streets import CLIPPED, CutRoads, doubtful_ferries, make_streets
from oracle.building.osm.sources.read import read_sources
from oracle.building.road_map import RoadMap
from oracle.graph.timed import TimedRules, pack_timed_rules

_SHARE_READ, _SHARE_CUT = 0.4, 0.6  # of the work; the rest finds the facilities


def load_map(
    source: object,
    *,
    profile: str = "car",
    labels: str | os.PathLike[str] | None = None,
    facilities: Sequence[object] = (),
    list_options: ListOptions | None = None,
    height: float | None = None,
    width: float | None = None,
    length: float | None = None,
    weight: float | None = None,
    report: Callable[[float], None] = lambda share: None,
) -> RoadMap:
    """Read a map file, a Download or an OSMnx graph as one profile sees it, or raise BuildError.

    A list of sources makes one map. Sizes are in metres and tonnes. `facilities` holds paths of
    the user's lists and GeoDataFrames.
    """
    traveller = sized_profile(profile, height=height, width=width, length=length, weight=weight)
    # The user's files come first, so that a slip in one shows before a long read.
    own = read_own_data(labels, facilities, list_options or ListOptions())
    left_out: Counter[str] = Counter()
    warnings: list[str] = []
    keys = FACILITY_KEYS | own.custom.keys
    name, extract = read_sources(source, keys, warnings, is_vehicle=traveller.is_vehicle)
    report(_SHARE_READ)

    roads = with_implied_roads(extract, traveller, left_out)
    cut = make_streets(roads, traveller, left_out)
    if cut is None:
        cause = ": its ways lack their nodes" if CLIPPED in left_out else ""
        raise BuildError(f"{name} has no roads that the {profile} profile can use{cause}")
    turn_rules, timed_turns = make_turn_rules(roads, cut.streets, traveller, left_out)
    conditions, timed_rules = _numbered(cut, timed_turns)
    report(_SHARE_CUT)
    return RoadMap(
        source=name,
        streets=cut.streets,
        leg_delay_ms=cut.leg_delay_ms,
        names=make_names(roads, cut.edge_way),
        turn_rules=turn_rules,
        u_turn_ms=round(traveller.u_turn_s * 1000),
        conditions=conditions,
        timed_rules=timed_rules,
        vehicle={measure: size for measure, size in traveller.vehicle._asdict().items() if size},
        sites=map_sites(extract, cut.streets, traveller, own, left_out),
        own=own,
        left_out=left_out,
        warnings=warnings + doubtful_ferries(cut.streets),
    )


def _numbered(cut: CutRoads, turns: list[TimedTurn]) -> tuple[tuple[str, ...], TimedRules]:
    """Return each distinct expression once, and the timed rules that refer to them."""
    numbers: dict[str, int] = {}

    def number(hours: str) -> int:
        return numbers.setdefault(hours, len(numbers))

    timed_rules = pack_timed_rules(
        [(leg, number(hours), closes) for leg, (hours, closes) in cut.closures],
        [(leg, number(hours), moving_ms) for leg, hours, moving_ms in cut.limits],
        [(rule.legs, rule.only, number(hours), binds) for rule, hours, binds in turns],
    )
    return tuple(numbers), timed_rules
