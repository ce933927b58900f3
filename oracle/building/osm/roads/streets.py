"""Cuts the usable ways into edges between junctions, and gives each its times and its name."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from oracle.building.osm.extract import (
    ABSENT,
    BLOCK,
    Extract,
    Tags,
)
from oracle.building.osm.roads.access import Access
from oracle.building.osm.roads.parts import connected_parts
from oracle.building.osm.roads.profiles import CAR, Profile
from oracle.building.osm.roads.rules import Rules, TimedClosure, WayRules, node_rules, rules_for
from oracle.building.osm.roads.signs import edge_names
from oracle.graph.streets import (
    BACKWARD_DIFFERS,
    BEHIND_A_LIMIT,
    CLOSED,
    FERRY,
    NO_CARS,
    RESTRICTED,
    Names,
    Streets,
    edge_lengths_cm,
)
from oracle.kernels.arrays import F64, I32, I64, U8, Bools, gather, offsets, owners

CLIPPED = "ways cut short where the map lacks their nodes"
_INT32_MAX = np.iinfo(np.int32).max
_SLOWEST_FERRY_KMH = 2
_LONG_CROSSING_H = 4
_NO_PART = -1

_STOPPING_BARRIERS = ("gate", "lift_gate", "swing_gate", "sliding_gate", "toll_booth")


class _Stretches(NamedTuple):
    """Unbroken stretches of ways, each of two nodes or more."""

    first: I32  # stretch count + 1 offsets into node
    node: I32  # an index into the extract's nodes
    way: I32  # per stretch


class LegTimes(NamedTuple):
    """The two parts of Streets.leg_ms, which add up to it."""

    moving_ms: I32  # per leg, at the map's own speed; or CLOSED
    delay_ms: I32  # per leg, at junctions, signals and gates; 0 where closed


class CutRoads(NamedTuple):
    """The streets, with their times, their names and their timed rules."""

    streets: Streets
    own_times: LegTimes
    names: Names
    closures: list[tuple[int, TimedClosure]]  # by leg
    limits: list[tuple[int, str, int]]  # leg, hours, moving time in ms


def make_streets(extract: Extract, profile: Profile, left_out: Counter[str]) -> CutRoads | None:
    """Return the roads that a profile may use, with edges in order of way id, or None."""
    ways = rules_for(extract, profile, left_out)
    runs, is_clipped = _unbroken_runs(extract, ways.rules["kmh"].sum(axis=1) > 0)
    if is_clipped.any():
        left_out[CLIPPED] = int(is_clipped.sum())
    if not len(runs.way):
        return None

    node_access, timed_gates = node_rules(extract, runs.node, profile, left_out)
    is_barrier = node_access != Access.YES
    is_barrier[list(timed_gates)] = True
    edges = _cut_at_junctions(runs, is_barrier)
    del runs
    point_offset_cm, length_m = _measured(extract, edges)
    leg_node = _leg_nodes(edges)
    leg_tail = _number_junctions(leg_node, is_blocked=node_access == Access.NO)

    rules = ways.rules[edges.way]
    road_class, flags = rules["road_class"].copy(), rules["flags"].copy()
    is_open = (rules["kmh"] > 0).ravel()
    seconds = _junction_delays_s(rules, leg_tail, profile)
    seconds += _node_delays_s(extract, edges.first, edges.node, profile)
    delay_ms = _whole(seconds, 1000) * is_open
    seconds += _moving_time_s(rules, length_m, edges.way, is_clipped)
    leg_ms = _whole(seconds, 1000)
    leg_ms[~is_open] = CLOSED
    del rules, seconds  # On a large map they take gigabytes.

    nodes, point_node = _renumbered(edges.node, len(extract.node_id))
    streets = Streets(
        node_id=extract.node_id[nodes],
        lat_e7=extract.lat_e7[nodes],
        lon_e7=extract.lon_e7[nodes],
        first_point=edges.first,
        point_node=point_node,
        point_offset_cm=point_offset_cm,
        leg_tail=leg_tail,
        leg_ms=leg_ms,
        way_id=extract.way_id[edges.way],
        road_class=road_class,
        flags=flags,
    )
    for _, edge in _gated_edges(streets, node_access[leg_node] == Access.ENDS_ONLY, length_m):
        streets.flags[edge] = int(streets.flags[edge]) & ~BACKWARD_DIFFERS | RESTRICTED
    closures = [
        (leg, closure)
        for gate, edge in _gated_edges(streets, np.isin(leg_node, list(timed_gates)), length_m)
        for leg in (2 * edge, 2 * edge + 1)
        for closure in timed_gates[int(leg_node[gate])]
        if is_open[leg]
    ]
    way_closures, limits = _timed_legs(ways, edges.way, length_m)
    times = LegTimes(leg_ms - delay_ms, delay_ms)
    marks = np.zeros(len(edges.way), np.uint8)
    if "emergency" in profile.modes:
        marks = _compared_with_cars(extract, edges, _edge_parts(leg_tail, is_open), length_m)
    names = edge_names(extract, edges.way, marks)
    return CutRoads(streets, times, names, closures + way_closures, limits)


def _leg_nodes(edges: _Stretches) -> I32:
    """Return the node that each leg leaves."""
    nodes: I32 = edges.node[np.column_stack([edges.first[:-1], edges.first[1:] - 1]).ravel()]
    return nodes


def _edge_parts(leg_tail: I32, is_open: Bools) -> I32:
    """Return each edge's strongly connected part, or _NO_PART if it leads from one to another."""
    legs = np.flatnonzero(is_open)
    part = connected_parts(int(leg_tail.max()) + 1, leg_tail[legs], leg_tail[legs ^ 1], "strong")
    tail, head = part[leg_tail[::2]], part[leg_tail[1::2]]
    return np.where(tail == head, tail, _NO_PART)


def _compared_with_cars(extract: Extract, edges: _Stretches, own_part: I32, length_m: F64) -> U8:
    """Return NO_CARS, BEHIND_A_LIMIT or 0 for each edge.

    Size limits can break a car's connected part into several. All but the longest are marked.
    """
    kmh = rules_for(extract, CAR, Counter()).rules["kmh"]
    runs, _ = _unbroken_runs(extract, kmh.sum(axis=1) > 0)
    if not len(runs.way):
        return np.full(len(edges.way), NO_CARS, np.uint8)
    is_blocked = node_rules(extract, runs.node, CAR, Counter())[0] == Access.NO
    cars = _cut_at_junctions(runs, is_blocked)
    leg_tail = _number_junctions(_leg_nodes(cars), is_blocked)
    part_of_point = _edge_parts(leg_tail, (kmh[cars.way] > 0).ravel())[owners(cars.first)]

    # The two profiles cut ways at different nodes, so edges are matched by their first segment.
    starts = np.delete(np.arange(len(cars.node)), cars.first[1:] - 1)
    keys, wanted = _segment_keys(cars, starts), _segment_keys(edges, edges.first[:-1])
    order = keys.argsort()
    match = order[keys.searchsorted(wanted, sorter=order).clip(max=len(keys) - 1)]
    marks = np.where(keys[match] == wanted, 0, NO_CARS).astype(np.uint8)
    car_part = part_of_point[starts[match]]

    shared = np.flatnonzero((marks == 0) & (car_part != _NO_PART))
    pairs, pair = np.unique([car_part[shared], own_part[shared]], axis=1, return_inverse=True)
    by_length = np.bincount(pair, length_m[shared] * (own_part[shared] != _NO_PART)).argsort()
    longest = np.zeros(int(leg_tail.max()) + 1, np.int32)
    longest[pairs[0, by_length]] = pairs[1, by_length]  # The last to be written is the longest.
    marks[shared[own_part[shared] != longest[car_part[shared]]]] = BEHIND_A_LIMIT
    return marks


def _segment_keys(edges: _Stretches, points: I32 | I64) -> I64:
    return (edges.node[points].astype(np.int64) << 32) + edges.node[points + 1]


def _whole(values: F64, per_unit: int) -> I32:
    scaled = values.ravel() * per_unit
    return np.minimum(np.rint(scaled, out=scaled), _INT32_MAX, out=scaled).astype(np.int32)


def _timed_legs(
    ways: WayRules, edge_way: I32, length_m: F64
) -> tuple[list[tuple[int, TimedClosure]], list[tuple[int, str, int]]]:
    closures, limits = [], []
    edge_kind = ways.kind[edge_way]
    for edge in np.flatnonzero(np.isin(edge_kind, list(ways.timed))).tolist():
        for leg, timed in enumerate(ways.timed[int(edge_kind[edge])], start=2 * edge):
            closures += [(leg, closure) for closure in timed.closures]
            limits += [
                (leg, hours, min(round(length_m[edge] * 3600 / kmh), _INT32_MAX))
                for hours, kmh in timed.limits
            ]
    return closures, limits


def doubtful_ferries(streets: Streets) -> list[str]:
    """Warn of durations that look like minutes written as hours, the longest first."""
    edges = np.flatnonzero(streets.flags & FERRY)
    way_id, way = np.unique(streets.way_id[edges], return_inverse=True)
    hours = np.bincount(way, streets.leg_ms.reshape(-1, 2)[edges].max(axis=1)) / 3.6e6
    km = np.bincount(way, edge_lengths_cm(streets)[edges]) / 1e5
    doubtful = np.flatnonzero(hours > np.maximum(km / _SLOWEST_FERRY_KMH, _LONG_CROSSING_H))
    return [
        f"the ferry way/{way_id[each]} takes {hours[each]:,.0f} hours for {km[each]:,.1f} km; "
        "check its duration tag, which is hours:minutes"
        for each in doubtful[np.argsort(-hours[doubtful], kind="stable")]
    ]


def _unbroken_runs(extract: Extract, is_usable: Bools) -> tuple[_Stretches, Bools]:
    """Return the stretches between absent nodes, and for each way whether it lacks any."""
    ways = np.flatnonzero(is_usable).astype(np.int32)
    first, refs = gather(extract.first_ref, ways)
    node, way = extract.ref_node[refs], ways[owners(first)]
    is_clipped = np.zeros(len(is_usable), np.bool_)
    is_clipped[way[node == ABSENT]] = True

    continues = np.zeros(len(node), np.bool_)
    continues[1:] = (way[1:] == way[:-1]) & (node[:-1] != ABSENT)
    keep = (node != ABSENT) & ~(continues & (node == np.roll(node, 1)))
    node, way, continues = node[keep], way[keep], continues[keep]
    keep = continues | np.roll(continues, -1)  # A node on its own is no road.
    node, way, continues = node[keep], way[keep], continues[keep]
    starts = np.flatnonzero(~continues)
    return _Stretches(np.append(starts, len(node)).astype(np.int32), node, way[starts]), is_clipped


def _cut_at_junctions(runs: _Stretches, is_barrier: Bools) -> _Stretches:
    is_junction = is_barrier | (np.bincount(runs.node, minlength=len(is_barrier)) > 1)
    is_cut = is_junction[runs.node]
    is_start, is_end = is_cut.copy(), is_cut.copy()
    is_start[runs.first[:-1]], is_start[runs.first[1:] - 1] = True, False
    is_end[runs.first[:-1]], is_end[runs.first[1:] - 1] = False, True
    starts, ends = np.flatnonzero(is_start), np.flatnonzero(is_end)
    first = offsets(ends - starts + 1)
    # A node where one edge ends and the next starts is a point of both.
    node = runs.node.repeat(1 + (is_start & is_end))
    return _Stretches(first, node, runs.way[owners(runs.first)[starts]])


def _measured(extract: Extract, edges: _Stretches) -> tuple[I32, F64]:
    """Return each point's centimetres from its edge's tail, and each edge's metres."""
    # Summing whole micrometres keeps an edge's length independent of the edges before it.
    step_um = np.zeros(len(edges.node), np.int64)
    for start in range(1, len(step_um), BLOCK):
        step_m = extract.steps_m(edges.node[start - 1 : start + BLOCK])
        step_um[start : start + BLOCK] = np.rint(step_m * 1e6)
    step_um[edges.first[:-1]] = 0
    total_um = np.cumsum(step_um, out=step_um)
    total_um -= total_um[edges.first[:-1]].repeat(np.diff(edges.first))
    offset_m = total_um / 1e6
    del step_um, total_um
    return _whole(offset_m, 100), offset_m[edges.first[1:] - 1]


def _renumbered(values: I32, limit: int) -> tuple[I64, I32]:
    """Return the distinct values, which lie below a limit, and each value's place among them."""
    is_used = np.zeros(limit, np.bool_)
    is_used[values] = True
    return np.flatnonzero(is_used), np.cumsum(is_used, dtype=np.int32)[values] - 1


def _number_junctions(leg_node: I32, is_blocked: Bools) -> I32:
    """Return each leg's tail junction. A barrier that blocks gets a separate one for each leg."""
    key, blocked = leg_node.copy(), np.flatnonzero(is_blocked[leg_node])
    key[blocked] = len(is_blocked) + np.arange(len(blocked))
    return _renumbered(key, len(is_blocked) + len(blocked))[1]


def _moving_time_s(rules: Rules, length_m: F64, edge_way: I32, is_clipped: Bools) -> F64:
    """Return the time along and against each edge."""
    kmh = rules["kmh"]
    seconds = np.zeros(kmh.shape)
    np.divide(length_m[:, None] * 3.6, kmh, out=seconds, where=kmh > 0)
    way_length_m = np.bincount(edge_way, weights=length_m)[edge_way]
    # The duration of a clipped ferry line covers an unknown length, so it cannot be shared out.
    is_whole = (way_length_m > 0) & ~is_clipped[edge_way]
    edge, direction = np.nonzero((rules["duration_s"] > 0) & is_whole[:, None])
    share = length_m[edge] / way_length_m[edge]
    seconds[edge, direction] = rules["duration_s"][edge, direction] * share
    return seconds


def _gated_edges(streets: Streets, leaves_gate: Bools, length_m: F64) -> Iterator[tuple[int, int]]:
    """Yield (a leg that leaves a gate, an edge to restrict so that no through traffic passes).

    Where three or more meet, the gate belongs to a side road and the through road stays public.
    """
    legs_at: dict[int, list[int]] = {}
    for leg in np.flatnonzero(leaves_gate).tolist():
        legs_at.setdefault(int(streets.leg_tail[leg]), []).append(leg)
    for legs in legs_at.values():
        edges = [leg // 2 for leg in legs]
        uses = Counter(streets.way_id[edges].tolist())
        by_importance = sorted(
            (
                streets.flags[edge] & (RESTRICTED | BACKWARD_DIFFERS) == RESTRICTED,
                streets.road_class[edge],
                -uses[streets.way_id[edge]],
                -length_m[edge],
                edge,
            )
            for edge in edges
        )
        for *_, edge in by_importance[2 if len(edges) > 2 else 1 :]:
            yield legs[0], edge


def _junction_delays_s(rules: Rules, leg_tail: I32, profile: Profile) -> F64:
    """Return each leg's delay at the junction that it reaches, by its road's rank there."""
    rank: U8 = np.repeat(rules["road_class"], 2)
    degree = np.bincount(leg_tail)
    best, worst = np.full(len(degree), 255, np.uint8), np.zeros(len(degree), np.uint8)
    np.minimum.at(best, leg_tail, rank)
    np.maximum.at(worst, leg_tail, rank)

    head, rank = leg_tail.reshape(-1, 2)[:, ::-1], rank.reshape(-1, 2)
    return np.select(
        [
            (degree[head] < 3) | rules["has_priority"][:, None],
            rank > best[head],
            rank < worst[head],
        ],
        [0.0, profile.minor_junction_s, profile.major_junction_s],
        profile.equal_junction_s,
    )


def _node_delays_s(extract: Extract, first_point: I32, point_node: I32, profile: Profile) -> F64:
    """Return each leg's delay at signals, stop signs and gates. The leg that arrives pays it."""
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
