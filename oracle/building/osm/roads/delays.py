"""Time lost at junctions, signals and gates, in seconds along and against each edge.

A delay is charged to the leg that arrives at its cause.
"""

import numpy as np

from oracle.building.osm.extract import Extract, Tags
from oracle.building.osm.roads.profiles import Profile
from oracle.building.osm.roads.rules import Rules
from oracle.kernels.arrays import F64, I32, U8

_STOPPING_BARRIERS = ("gate", "lift_gate", "swing_gate", "sliding_gate", "toll_booth")


def junction_delays_s(rules: Rules, leg_tail: I32, profile: Profile) -> F64:
    """Charge for each junction by how the road ranks among those that meet there."""
    rank: U8 = np.repeat(rules["road_class"], 2)
    degree = np.bincount(leg_tail)
    best, worst = np.full(len(degree), 255, np.uint8), np.zeros(len(degree), np.uint8)
    np.minimum.at(best, leg_tail, rank)
    np.maximum.at(worst, leg_tail, rank)

    head, rank = leg_tail.reshape(-1, 2)[:, ::-1], rank.reshape(-1, 2)
    delay_s: F64 = np.select(
        [
            (degree[head] < 3) | rules["has_priority"][:, None],
            rank > best[head],
            rank < worst[head],
        ],
        [0.0, profile.minor_junction_s, profile.major_junction_s],
        profile.equal_junction_s,
    )
    return delay_s


def node_delays_s(extract: Extract, first_point: I32, point_node: I32, profile: Profile) -> F64:
    """Charge for the signals, stop signs and gates on each edge."""
    at_node = np.zeros((len(extract.node_id), 2), np.float32)
    for node, tags in extract.node_tags.items():
        if delay_s := _node_delay_s(tags, profile):
            facing = tags.get("traffic_signals:direction") or tags.get("direction")
            at_node[node] = delay_s * (facing != "backward"), delay_s * (facing != "forward")
    at_point = at_node[point_node]
    at_point[first_point[:-1], 0] = 0
    at_point[first_point[1:] - 1, 1] = 0
    return np.add.reduceat(at_point, first_point[:-1]).astype(np.float64)


def _node_delay_s(tags: Tags, profile: Profile) -> float:
    if tags.get("highway") == "traffic_signals":
        return profile.signal_s
    if tags.get("highway") == "stop" or tags.get("barrier") in _STOPPING_BARRIERS:
        return profile.stop_s
    return 0
