"""Turns restriction relations into chains of legs."""

import math
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

from oracle.building.osm.extract import (
    ABSENT,
    Extract,
    Relation,
    Tags,
    find,
    is_turn_restriction,
    values_of,
)
from oracle.building.osm.roads.conditions import OLD_TIME_KEYS, TimedTag, old_style_hours, settle
from oracle.building.osm.roads.profiles import Profile
from oracle.graph.streets import CLOSED, TIMED_TURNS, UNJUDGED, Streets

_MISSING = "turn restrictions with a member missing"
_MALFORMED = "turn restrictions whose members do not join up in one way"
_MAX_STEPS = 10_000  # Bounds the walk over via ways that form a mesh.
_TURN_DEGREES = {"straight_on": 0, "right_turn": 90, "u_turn": 180, "left_turn": 270}

Chain = tuple[int, ...]


class _UnusableError(Exception):
    """Its argument is the reason under which the restriction is counted."""


class TurnRule(NamedTuple):
    """A chain of two or more consecutive legs that is forbidden as a whole.

    With `only` it is mandatory instead: whoever drives the first leg must follow the rest.
    """

    legs: tuple[int, ...]
    only: bool = False


class TimedTurn(NamedTuple):
    rule: TurnRule
    hours: str
    binds: bool


def make_turn_rules(
    extract: Extract, streets: Streets, profile: Profile, left_out: Counter[str]
) -> tuple[list[TurnRule], list[TimedTurn]]:
    """Return the rules in force when no time is given, and the timed changes to them."""
    standing: list[TurnRule] = []
    unchanging: set[TurnRule] = set()
    timed: list[TimedTurn] = []
    for relation in extract.relations:
        if not is_turn_restriction(relation.tags):
            continue
        kind, timed_kinds = _kinds(relation.tags, profile, left_out)
        rules_of = partial(_rules, extract, streets, relation)
        try:
            rules = rules_of(kind)
            changes = _changes(rules, [(rules_of(each), hours) for each, hours in timed_kinds])
        except _UnusableError as error:
            left_out[error.args[0]] += 1
            continue
        standing += rules
        if changes:
            left_out[TIMED_TURNS] += 1
            timed += changes
        else:
            unchanging.update(rules)
    # One relation cannot lift what another demands at all times.
    changing = [turn for turn in timed if turn.rule not in unchanging]
    return list(dict.fromkeys(standing)), changing


def _kinds(
    tags: Tags, profile: Profile, left_out: Counter[str]
) -> tuple[str, list[tuple[str, str]]]:
    """Return the restriction for this profile, such as "no_left_turn", and its timed values."""
    if set(values_of(tags.get("except", "").replace(",", ";"))).intersection(profile.modes):
        return "", []
    keys = [f"restriction:{mode}" for mode in profile.modes]
    kind_of_relation = tags["type"].removesuffix(":conditional")
    if kind_of_relation in keys or (kind_of_relation == "restriction" and profile.is_vehicle):
        keys.append("restriction")
    plain, timed, has_unjudged = settle(tags, reversed(keys), profile)
    if not tags.keys().isdisjoint(OLD_TIME_KEYS):
        hours = old_style_hours(tags)
        values = {key: plain.pop(key) for key in reversed(keys) if key in plain}
        has_unjudged |= bool(values) and hours is None
        timed[:0] = [TimedTag(key, value, hours) for key, value in values.items() if hours]
    if has_unjudged:
        left_out[UNJUDGED] += 1

    def kind(holding: Tags) -> str:
        return next((holding[key] for key in keys if key in holding), "")

    return kind(plain), [(kind(plain | {key: value}), hours) for key, value, hours in timed]


def _changes(standing: list[TurnRule], timed: list[tuple[list[TurnRule], str]]) -> list[TimedTurn]:
    """During its hours, each timed value replaces all that the relation said before it."""
    changes: list[TimedTurn] = []
    earlier = dict.fromkeys(standing)
    for rules, hours in timed:
        if changes or rules != standing:
            earlier |= dict.fromkeys(rules)
            changes += [TimedTurn(rule, hours, rule in rules) for rule in earlier]
    return changes


def _rules(extract: Extract, streets: Streets, relation: Relation, kind: str) -> list[TurnRule]:
    """Return the rules that a relation makes with one value, such as "no_left_turn"."""
    if not kind.startswith(("no_", "only_")) or kind.endswith("_on_red"):
        return []

    def members(role: str, member_kind: str) -> list[int]:
        return [m.ref for m in relation.members if (m.role, m.kind) == (role, member_kind)]

    from_ways, to_ways = members("from", "way"), members("to", "way")
    via_nodes, via_ways = members("via", "node"), members("via", "way")
    found = [find(extract.way_id, way) for way in from_ways + to_ways + via_ways]
    found += [find(extract.node_id, node) for node in via_nodes]
    if ABSENT in found or not (from_ways and to_ways and (via_nodes or via_ways)):
        raise _UnusableError(_MISSING)
    if len(via_nodes) > 1 and not via_ways:
        raise _UnusableError(_MALFORMED)

    # A turn over a way that this profile may not use needs no rule.
    turns = [
        list(_through_ways(streets, from_way, via_ways, to_way))
        if via_ways
        else _through_node(streets, from_way, via_nodes[0], to_way)
        for from_way, to_way in product(from_ways, to_ways)
        if all(_legs(streets, way) for way in (from_way, to_way, *via_ways))
    ]
    # Editors leave both halves of a split way in a relation, so one pair that joins is enough.
    chains = [chain for joined in turns for chain in _meant(streets, joined, kind)]
    has_two_exits = kind.startswith("only_") and len({c[0] for c in chains}) < len(set(chains))
    if (turns and not any(turns)) or has_two_exits:
        raise _UnusableError(_MALFORMED)
    return [TurnRule(chain, only=kind.startswith("only_")) for chain in chains]


def _legs(streets: Streets, way_id: int) -> range:
    ids = streets.way_id
    return range(2 * ids.searchsorted(way_id), 2 * ids.searchsorted(way_id, "right"))


def _nodes(streets: Streets, leg: int) -> list[int]:
    first, end = streets.first_point[leg // 2 : leg // 2 + 2]
    nodes: list[int] = streets.point_node[first:end].tolist()
    return nodes[::-1] if leg % 2 else nodes


def _through_node(streets: Streets, from_way: int, node_id: int, to_way: int) -> list[Chain]:
    def leaving(way_id: int) -> list[int]:
        legs = _legs(streets, way_id)
        return [leg for leg in legs if streets.node_id[_nodes(streets, leg)[0]] == node_id]

    return [
        (back ^ 1, out)
        for back, out in product(leaving(from_way), leaving(to_way))
        if streets.leg_tail[back] == streets.leg_tail[out]
    ]


def _through_ways(
    streets: Streets, from_way: int, via_ways: list[int], to_way: int
) -> Iterator[Chain]:
    """Yield each walk from the first way to the last that uses every via way and no edge twice."""
    tail = streets.leg_tail
    via_legs = [leg for way in dict.fromkeys(via_ways) for leg in _legs(streets, way)]
    walks: list[Chain] = [(leg,) for leg in _legs(streets, from_way)]
    for _ in range(_MAX_STEPS):
        if not walks:
            return
        walk = walks.pop()
        here = tail[walk[-1] ^ 1]
        if {streets.way_id[leg // 2] for leg in walk[1:]} == set(via_ways):
            yield from ((*walk, leg) for leg in _legs(streets, to_way) if tail[leg] == here)
        used = {leg // 2 for leg in walk}
        walks += [(*walk, leg) for leg in via_legs if tail[leg] == here and leg // 2 not in used]
    raise _UnusableError(_MALFORMED)


def _meant(streets: Streets, joined: list[Chain], kind: str) -> list[Chain]:
    """Choose among chains by the named turn's angle. A way through the junction gives several."""
    chains = [chain for chain in joined if CLOSED not in streets.leg_ms[list(chain)]]
    degrees = _TURN_DEGREES.get(kind.partition("_")[2])
    if len(joined) == 1 or not chains or (degrees is None and kind.startswith("no_")):
        return chains

    def misfit(chain: Chain) -> float:
        turn = _bearing(streets, chain[-1]) - _bearing(streets, chain[0] ^ 1) - 180
        return abs((turn - (degrees or 0) + 180) % 360 - 180)

    best_from: dict[int, Chain] = {}
    for chain in sorted(chains, key=misfit):
        best_from.setdefault(chain[0], chain)
    best, *others = best_from.values()
    if misfit(best) > (90 if others else 135):
        raise _UnusableError(_MALFORMED)
    return [best, *(chain for chain in others if misfit(chain) < 45)]


def _bearing(streets: Streets, leg: int) -> float:
    """Return the compass direction in which a leg sets off."""
    nodes = _nodes(streets, leg)[:2]
    lat, next_lat = (streets.lat_e7[nodes] / 1e7).tolist()
    lon, next_lon = (streets.lon_e7[nodes] / 1e7).tolist()
    east = ((next_lon - lon + 180) % 360 - 180) * math.cos(math.radians(lat))
    return math.degrees(math.atan2(east, next_lat - lat))
