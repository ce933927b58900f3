"""Sums up what the tags of a road's nodes mean to a profile."""

from collections import Counter

import numpy as np

from oracle.building.osm.extract import Extract
from oracle.building.osm.roads.access import Access, access_keys, governs_road, node_access
from oracle.building.osm.roads.conditions import settle_road
from oracle.building.osm.roads.profiles import PROFILES, Profile
from oracle.building.osm.roads.rules import TimedClosure, closures_of, unapplied_access
from oracle.kernels.arrays import I32, U8

_MODES = tuple({mode: None for each in PROFILES.values() for mode in (*each.modes, "hgv")})
# A node with none of these stops nobody.
NODE_KEYS = frozenset(
    {"barrier", *(key + end for key in access_keys(_MODES) for end in ("", ":conditional"))}
)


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
        reasons = unapplied_access(settled, profile) if governs_road(tags) else set()
        timed = [
            (hours, node_access(settled.tags | {key: value}, profile))
            for key, value, hours in settled.timed
        ]
        if closures := closures_of(usual, timed, reasons):
            timed_gates[node] = closures
        left_out.update(sorted(reasons))
    return access, timed_gates
