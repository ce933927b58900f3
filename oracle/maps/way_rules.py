"""Sums up what a way's tags mean to a profile."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from oracle.graph.streets import FERRY, NO_FRONTAGE, RESTRICTED, ROAD_CLASSES
from oracle.maps.access import Access, directions, ferry_access, road_access
from oracle.maps.extract import Tags
from oracle.maps.profiles import Profile
from oracle.maps.speeds import parse_duration_s, road_speed_kmh

FERRY_KMH = 15.0  # Where no duration is tagged.

Rules = NDArray[np.void]
_RULE = np.dtype(
    [
        ("kmh", np.float64, (2,)),  # Along the way and against it; 0 where closed.
        ("duration_s", np.float64),  # Of a whole ferry crossing, or 0.
        ("road_class", np.uint8),
        ("flags", np.uint8),
        ("has_priority", np.bool_),  # Traffic on it flows through junctions unchecked.
    ]
)
_Rule = tuple[tuple[float, float], float, int, int, bool]
_DESCRIPTIVE = ("name", "alt_name", "old_", "ref", "addr:", "tiger:", "source", "note", "wiki")
_UNUSABLE: _Rule = ((0, 0), 0, 0, 0, False)
_CLASS_OF = {name: number for number, name in enumerate(ROAD_CLASSES)}
_CLASS_OF |= dict.fromkeys(("unclassified", "living_street", "road"), _CLASS_OF["residential"])
_CLASS_OF |= dict.fromkeys(("track", "busway"), _CLASS_OF["service"])


def rules_for(tag_sets: list[Tags], profile: Profile) -> Rules:
    """Return one record for each tag set."""
    # Most tag sets differ only in names and notes, so each rule is worked out once.
    matters = cache(lambda key: not key.startswith(_DESCRIPTIVE))
    numbers: dict[tuple[tuple[str, str], ...], int] = {}
    kinds = (tuple([tag for tag in tags.items() if matters(tag[0])]) for tags in tag_sets)
    kind_of = [numbers.setdefault(kind, len(numbers)) for kind in kinds]
    return np.array([_rule(dict(kind), profile) for kind in numbers], _RULE)[kind_of]


def _rule(tags: Tags, profile: Profile) -> _Rule:
    highway = tags.get("highway") or ("pier" if tags.get("man_made") == "pier" else None)
    if tags.get("route") in ("ferry", "shuttle_train") and highway != "construction":
        return _ferry_rule(tags, profile)
    if highway is None or not (access := road_access(tags, highway, profile)):
        return _UNUSABLE
    forward, backward = directions(tags, profile)
    kmh = (
        road_speed_kmh(tags, highway, profile, "forward") if forward else 0,
        road_speed_kmh(tags, highway, profile, "backward") if backward else 0,
    )
    road_class = _CLASS_OF.get(highway.removesuffix("_link"), _CLASS_OF["path"])
    is_motorway = road_class == _CLASS_OF["motorway"]
    # A passage through a building is at street level, unlike other tunnels.
    is_underground = tags.get("tunnel", "no") not in ("no", "building_passage")
    flags = _access_flag(access) | (NO_FRONTAGE if is_motorway or is_underground else 0)
    return kmh, 0, road_class, flags, is_motorway


def _ferry_rule(tags: Tags, profile: Profile) -> _Rule:
    access = ferry_access(tags, profile)
    if not access:
        return _UNUSABLE
    forward, backward = directions(tags, profile)
    duration_s = parse_duration_s(tags.get("duration", "")) or 0
    kmh = (FERRY_KMH * forward, FERRY_KMH * backward)
    return kmh, duration_s, _CLASS_OF["ferry"], FERRY | _access_flag(access), True


def _access_flag(access: Access) -> int:
    return RESTRICTED if access is Access.ENDS_ONLY else 0
