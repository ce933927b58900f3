"""From any map source to a RoadMap. A source's libraries are imported only when it is used."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from oracle._errors import BuildError
from oracle.graph.streets import Streets
from oracle.graph.timed import TimedRules, pack_timed_rules
from oracle.maps.custom_labels import CustomLabels, read_custom_labels
from oracle.maps.extract import Extract
from oracle.maps.implied import with_implied_roads
from oracle.maps.labels import FACILITY_KEYS, detail_names
from oracle.maps.lists import join_sites, list_sites
from oracle.maps.model import RoadMap, Site
from oracle.maps.outlines import Plane
from oracle.maps.profiles import sized_profile
from oracle.maps.signs import make_names
from oracle.maps.sites import find_features, make_sites
from oracle.maps.sources import read_sources
from oracle.maps.streets import CLIPPED, CutRoads, doubtful_ferries, make_streets
from oracle.maps.turns import TimedTurn, make_turn_rules
from oracle.tables.reader import open_table


@dataclass
class _Additions:
    """What the user adds to the map."""

    custom: CustomLabels
    sites: list[Site] = field(default_factory=list)
    map_frames: list[Any] = field(default_factory=list)  # GeoDataFrames of map objects.


def load_map(
    source: object,
    *,
    profile: str = "car",
    labels: str | os.PathLike[str] | None = None,
    facilities: Sequence[object] = (),
    height: float | None = None,
    width: float | None = None,
    length: float | None = None,
    weight: float | None = None,
) -> RoadMap:
    """Read a map file, a Download or an OSMnx graph as one profile sees it, or raise BuildError.

    A list of sources makes one map. Sizes are in metres and tonnes. `facilities` holds paths of
    the user's lists and GeoDataFrames.
    """
    rules = sized_profile(profile, height=height, width=width, length=length, weight=weight)
    left_out: Counter[str] = Counter()
    warnings: list[str] = []
    # The user's files come first, so that a slip in one shows before a long read.
    additions = _read_additions(labels, facilities, warnings)
    keys = FACILITY_KEYS | additions.custom.keys
    name, extract = read_sources(source, keys, warnings, is_vehicle=rules.is_vehicle)

    roads = with_implied_roads(extract, rules, left_out)
    cut = make_streets(roads, rules, left_out)
    if cut is None:
        cause = ": its ways lack their nodes" if CLIPPED in left_out else ""
        raise BuildError(f"{name} has no roads that the {profile} profile can use{cause}")
    streets = cut.streets
    warnings += doubtful_ferries(streets)
    turn_rules, timed_turns = make_turn_rules(roads, streets, rules, left_out)
    conditions, timed_rules = _numbered(cut, timed_turns)
    sites = _all_sites(extract, streets, additions, left_out, warnings)
    return RoadMap(
        source=name,
        streets=streets,
        turn_rules=turn_rules,
        sites=sites,
        u_turn_ms=round(rules.u_turn_s * 1000),
        left_out=left_out,
        warnings=warnings,
        leg_delay_ms=cut.leg_delay_ms,
        conditions=conditions,
        timed_rules=timed_rules,
        names=make_names(roads, cut.edge_way),
        vehicle={measure: size for measure, size in rules.vehicle._asdict().items() if size},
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


def _read_additions(
    labels: str | os.PathLike[str] | None, facilities: object, warnings: list[str]
) -> _Additions:
    additions = _Additions(CustomLabels() if labels is None else read_custom_labels(Path(labels)))
    for source in facilities if isinstance(facilities, list | tuple) else [facilities]:
        if isinstance(source, str | os.PathLike):
            with open_table(Path(source)) as table:
                additions.sites += list_sites(table, additions.custom)
        else:
            from oracle.maps import frames

            frame = frames.in_degrees(source)
            if frames.holds_map_features(frame) or frame.empty:
                additions.map_frames.append(frame)
                continue
            table = frames.frame_table(frame)
            additions.sites += list_sites(table, additions.custom)
        warnings += table.warnings
    return additions


def _all_sites(
    extract: Extract,
    streets: Streets,
    additions: _Additions,
    left_out: Counter[str],
    warnings: list[str],
) -> list[Site]:
    plane = Plane.around(extract.lon_e7)
    features = {feature.id: feature for feature in find_features(extract, plane, additions.custom)}
    for frame in additions.map_frames:
        from oracle.maps.frames import frame_features

        features.update((feature.id, feature) for feature in frame_features(frame, plane))
    mapped = make_sites(list(features.values()), streets, plane, additions.custom, left_out)
    sites = join_sites(mapped, additions.sites, warnings)

    taken = {label for site in sites for label in site.labels}
    warnings += [
        f"label {label!r} matches no facility"
        for label in additions.custom.conditions
        if label not in taken
    ]
    taken.update(additions.custom.conditions)
    return [
        replace(site, labels=tuple(dict.fromkeys((*site.labels, *names))))
        if (names := detail_names(site.labels, taken))
        else site
        for site in sites
    ]
