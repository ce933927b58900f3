"""What the tags of each way, and of each node on a road, mean to a profile."""

from collections import Counter
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oracle.building.osm.extract import Extract, Tags
from oracle.building.osm.roads.access import (
    DIRECTIONS,
    Access,
    access_keys,
    directions,
    facing,
    ferry_access,
    governs_road,
    has_toll,
    has_unknown_access,
    has_unknown_limit,
    node_access,
    road_access,
)
from oracle.building.osm.roads.conditions import OLD_TIME_KEYS, Settled, settle_road
from oracle.building.osm.roads.profiles import PROFILES, Profile
from oracle.building.osm.roads.speed_tags import (
    parse_duration_s,
    parse_maxspeed,
    road_speed_kmh,
    speed_keys,
)
from oracle.graph.streets import (
    BACKWARD_DIFFERS,
    BRIDGE,
    FERRY,
    NO_FRONTAGE,
    RESTRICTED,
    ROAD_CLASSES,
    SLIP_ROAD,
    TIMED_CLOSURES,
    TIMED_LIMITS,
    TOLL,
    TUNNEL,
    UNJUDGED,
)
from oracle.kernels.arrays import I32, U8

FERRY_KMH = 15.0  # Where no duration is tagged.
OPENS_AT_TIMES = "ways and gates that open only at certain times, and are taken as shut"
_IGNORED_TIMES = "seasons, tides and opening hours of ways and gates, which are not applied"
_IGNORED_WAITS = "ferry intervals, for which no wait is added"
_ALWAYS = {"seasonal": "no", "tidal": "no", "opening_hours": "24/7"}
_UNKNOWN_ACCESS = "access values that cannot be read"
_UNKNOWN_SIZE = "size limits that cannot be read, or are on an axle or a lane"
_UNKNOWN_SPEED = "speed limits that vary or cannot be read"
UNKNOWN_DURATION = "ferry durations that cannot be read or shared out"

Rules = NDArray[np.void]
_RULE = np.dtype(
    [
        ("kmh", np.float64, (2,)),  # Along the way and against it; 0 where closed.
        ("duration_s", np.float64, (2,)),  # Of a whole ferry crossing, or 0.
        ("road_class", np.uint8),
        ("flags", np.uint8),
        ("has_priority", np.bool_),  # Traffic on it loses no time at junctions.
    ]
)
_Rule = tuple[Sequence[float], Sequence[float], int, int, bool]
_DESCRIPTIVE = ("name", "alt_name", "old_", "ref", "addr:", "tiger:", "source", "note", "wiki")
_UNUSABLE: _Rule = ((0, 0), (0, 0), 0, 0, False)
_CLASS_OF = {name: number for number, name in enumerate(ROAD_CLASSES)}
_CLASS_OF |= dict.fromkeys(("unclassified", "living_street", "road"), _CLASS_OF["residential"])
_CLASS_OF |= dict.fromkeys(("track", "busway"), _CLASS_OF["service"])
_FERRY = "route=ferry"  # In place of a `highway` value.

_MODES = tuple({mode: None for each in PROFILES.values() for mode in (*each.modes, "hgv")})
# A node with none of these keys can be passed by every profile.
NODE_KEYS = frozenset(
    {"barrier", *(key + end for key in access_keys(_MODES) for end in ("", ":conditional"))}
)


class TimedClosure(NamedTuple):
    hours: str
    closes: bool  # False is an exception to the closures before it.


class TimedLeg(NamedTuple):
    """How one direction of a way changes with the time."""

    closures: list[TimedClosure]
    limits: list[tuple[str, float]]  # hours, km/h


class WayRules(NamedTuple):
    rules: Rules  # per way
    kind: I32  # per way; ways of one kind have the same tags, but for names and notes
    timed: dict[int, list[TimedLeg]]  # by kind, along the way and against it


class _Passage(NamedTuple):
    """A way's access and speed in one direction."""

    access: Access
    kmh: float


_SHUT = _Passage(Access.NO, 0)


def rules_for(extract: Extract, profile: Profile, left_out: Counter[str]) -> WayRules:
    """Return each way's rule, and count the ways with tags that are not applied."""
    # Most tag sets differ only in names and notes, so each rule is worked out once.
    matters = cache(lambda key: not key.startswith(_DESCRIPTIVE) or key == "source:maxspeed")
    numbers: dict[tuple[tuple[str, str], ...], int] = {}
    kinds = (
        tuple([tag for tag in tags.items() if matters(tag[0])]) if _highway(tags) else ()
        for tags in extract.tag_sets
    )
    kind_of = np.array([numbers.setdefault(kind, len(numbers)) for kind in kinds], np.int32)
    way_kind = kind_of[extract.way_tag_set]
    way_counts = np.bincount(way_kind, minlength=len(numbers)).tolist()

    keys = _conditional_keys(profile)
    rules, timed = [], {}
    for kind, number in numbers.items():
        tags = dict(kind)
        settled = settle_road(tags, keys, profile)
        passages = _passages(settled.tags, profile)
        rules.append(_rule(settled.tags, passages, profile))
        reasons = _unapplied(settled, passages, profile)
        if settled.timed:
            timed[number] = _timed_legs(settled, passages, profile, reasons)
        if way_counts[number]:
            left_out.update(dict.fromkeys(sorted(reasons), way_counts[number]))
    return WayRules(np.array(rules, _RULE)[way_kind], way_kind, timed)


def _conditional_keys(profile: Profile) -> list[str]:
    oneway = ["oneway", *(f"oneway:{mode}" for mode in reversed(profile.modes))]
    limits = speed_keys(profile.modes) if profile.is_vehicle else []
    keys = ["hov"] * profile.is_motor + access_keys(profile.modes) + limits
    return oneway + [key + end for key in keys for end in ("", ":forward", ":backward")]


def _highway(tags: Tags) -> str | None:
    highway = tags.get("highway")
    if tags.get("route") in ("ferry", "shuttle_train") and highway != "construction":
        return _FERRY
    return highway or ("pier" if tags.get("man_made") == "pier" else None)


def _passages(tags: Tags, profile: Profile) -> list[_Passage]:
    """Return a way's access and speed forward, and backward."""
    highway = _highway(tags)
    if highway is None:
        return [_SHUT, _SHUT]
    if any(key.endswith("ward") for key in tags):
        both = [_passage(tags, highway, profile, direction) for direction in DIRECTIONS]
    else:
        both = [_passage(tags, highway, profile, "forward")] * 2
    allowed = directions(tags, profile)
    return [passage if is_open else _SHUT for passage, is_open in zip(both, allowed, strict=True)]


def _passage(tags: Tags, highway: str, profile: Profile, direction: str) -> _Passage:
    seen = facing(tags, direction)
    if highway == _FERRY:
        access = ferry_access(seen, profile)
        return _Passage(access, FERRY_KMH) if access else _SHUT
    if access := road_access(seen, highway, profile):
        return _Passage(access, road_speed_kmh(tags, highway, profile, direction))
    return _SHUT


def _rule(tags: Tags, passages: list[_Passage], profile: Profile) -> _Rule:
    highway = _highway(tags)
    if highway is None or passages == [_SHUT, _SHUT]:
        return _UNUSABLE
    kmh, flags = [passage.kmh for passage in passages], _access_flags(passages)
    driven = (each for each, passage in zip(DIRECTIONS, passages, strict=True) if passage.access)
    flags |= TOLL * any(has_toll(facing(tags, direction), profile) for direction in driven)
    if highway == _FERRY:
        texts = (facing(tags, direction).get("duration", "") for direction in DIRECTIONS)
        duration_s = [parse_duration_s(text) or 0 for text in texts]
        return kmh, duration_s, _CLASS_OF["ferry"], FERRY | flags, True
    road_class = _CLASS_OF.get(highway.removesuffix("_link"), _CLASS_OF["path"])
    is_motorway = road_class == _CLASS_OF["motorway"]
    # A passage through a building is at street level, unlike other tunnels.
    if tags.get("tunnel", "no") not in ("no", "building_passage"):
        flags |= TUNNEL | NO_FRONTAGE
    flags |= NO_FRONTAGE * is_motorway | SLIP_ROAD * (highway == "motorway_link")
    flags |= BRIDGE * (tags.get("bridge", "no") != "no")
    return kmh, (0, 0), road_class, flags, is_motorway


def _access_flags(passages: list[_Passage]) -> int:
    forward, backward = (passage.access for passage in passages)
    if Access.YES not in (forward, backward):
        return RESTRICTED
    if forward is Access.ENDS_ONLY:
        return RESTRICTED | BACKWARD_DIFFERS
    return BACKWARD_DIFFERS if backward is Access.ENDS_ONLY else 0


def _unapplied(settled: Settled, passages: list[_Passage], profile: Profile) -> set[str]:
    tags = settled.tags
    if passages == [_SHUT, _SHUT]:
        is_reversible = tags.get("oneway") == "reversible" and not settled.timed
        if is_reversible and _passages(tags | {"oneway": "no"}, profile) != passages:
            return {OPENS_AT_TIMES}
        return {UNJUDGED} if settled.has_unjudged else set()
    reasons = _unapplied_access(settled, profile)
    if _highway(tags) == _FERRY:
        if "duration" in tags and parse_duration_s(tags["duration"]) is None:
            reasons.add(UNKNOWN_DURATION)
        if "interval" in tags:
            reasons.add(_IGNORED_WAITS)
    elif profile.is_motor and "maxspeed" in tags and parse_maxspeed(tags["maxspeed"]) is None:
        reasons.add(_UNKNOWN_SPEED)
    return reasons


def _unapplied_access(settled: Settled, profile: Profile) -> set[str]:
    """Return the `left_out` reasons for the tags of an open way or gate that are not applied."""
    tags = settled.tags
    has_times = any(tags.get(key, always) != always for key, always in _ALWAYS.items())
    has_limits = any(key.startswith(("max", "barrier")) and key != "maxspeed" for key in tags)
    found = {
        UNJUDGED: settled.has_unjudged,
        _IGNORED_TIMES: has_times or not tags.keys().isdisjoint(OLD_TIME_KEYS),
        _UNKNOWN_ACCESS: has_unknown_access(tags, profile),
        _UNKNOWN_SIZE: has_limits and has_unknown_limit(tags, profile),
    }
    return {reason for reason, is_found in found.items() if is_found}


def _closures_of(
    usual: Access, timed: list[tuple[str, Access]], reasons: set[str]
) -> list[TimedClosure]:
    """Return the hours in which access is less than usual, and add to the `left_out` reasons."""
    closures: list[TimedClosure] = []
    for hours, access in timed:
        if access > usual:
            reasons.add(OPENS_AT_TIMES)
        if access < usual or closures:
            closures.append(TimedClosure(hours, access < usual))
            reasons.add(TIMED_CLOSURES)
    return closures


def _timed_legs(
    settled: Settled, usual: list[_Passage], profile: Profile, reasons: set[str]
) -> list[TimedLeg]:
    changed = [_passages(settled.tags | {tag.key: tag.value}, profile) for tag in settled.timed]
    legs = []
    for side, passage in enumerate(usual):
        accesses, limits = [], list[tuple[str, float]]()
        for tag, passages in zip(settled.timed, changed, strict=True):
            if tag.key.endswith(DIRECTIONS[1 - side]):
                continue
            if not tag.key.startswith("maxspeed"):
                accesses.append((tag.hours, passages[side].access))
            elif passage.access and (limits or passages[side].kmh != passage.kmh):
                limits.append((tag.hours, passages[side].kmh))
                reasons.add(TIMED_LIMITS)
        legs.append(TimedLeg(_closures_of(passage.access, accesses, reasons), limits))
    return legs


def node_rules(
    extract: Extract, road_nodes: I32, profile: Profile, left_out: Counter[str]
) -> tuple[U8, dict[int, list[TimedClosure]]]:
    """Return each node's Access, and the closures of those that shut at times."""
    is_on_road = np.zeros(len(extract.node_id), np.bool_)
    is_on_road[road_nodes] = True
    access = np.full(len(extract.node_id), Access.YES, np.uint8)
    timed_gates = {}
    keys = [*access_keys(profile.modes), "locked"]
    for node, tags in extract.node_tags.items():
        if NODE_KEYS.isdisjoint(tags) or not is_on_road[node]:
            continue
        settled = settle_road(tags, keys, profile)
        access[node] = usual = node_access(settled.tags, profile)
        reasons = _unapplied_access(settled, profile) if governs_road(tags) else set()
        timed = [
            (hours, node_access(settled.tags | {key: value}, profile))
            for key, value, hours in settled.timed
        ]
        if closures := _closures_of(usual, timed, reasons):
            timed_gates[node] = closures
        left_out.update(sorted(reasons))
    return access, timed_gates
