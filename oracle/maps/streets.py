"""Cuts the usable ways into edges between junctions, and times them."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from oracle.graph.geo import metres_between
from oracle.graph.streets import CLOSED, RESTRICTED, Streets
from oracle.kernels.arrays import F64, I32, Bools, gather, offsets, owners
from oracle.maps.access import Access, barrier_access
from oracle.maps.delays import junction_delays_s, node_delays_s
from oracle.maps.extract import ABSENT, Extract
from oracle.maps.profiles import Profile
from oracle.maps.way_rules import Rules, rules_for

_INT32_MAX = np.iinfo(np.int32).max


class _Stretches(NamedTuple):
    """Unbroken stretches of ways, each of two nodes or more."""

    first: I32  # line count + 1 offsets into node
    node: I32  # an index into the extract's nodes
    way: I32  # per line


def make_streets(extract: Extract, profile: Profile, left_out: Counter[str]) -> Streets | None:
    """Return the roads that a profile may use, with edges in order of way id, or None."""
    way_rules = rules_for(extract.tag_sets, profile)[extract.way_tag_set]
    runs, is_clipped = _unbroken_runs(extract, way_rules["kmh"].sum(axis=1) > 0)
    if is_clipped.any():
        left_out["ways cut short where the map lacks their nodes"] = int(is_clipped.sum())
    if not len(runs.way):
        return None

    node_access = _node_access(extract, profile)
    edges = _cut_at_junctions(runs, is_barrier=node_access != Access.YES)
    rules = way_rules[edges.way]
    offset_m = _offsets_m(extract, edges)
    length_m = offset_m[edges.first[1:] - 1]
    leg_node = np.column_stack([edges.node[edges.first[:-1]], edges.node[edges.first[1:] - 1]])
    leg_tail = _number_junctions(leg_node.ravel(), is_blocked=node_access == Access.NO)

    seconds = _moving_time_s(rules, length_m, edges.way, is_clipped)
    seconds += junction_delays_s(rules, leg_tail, profile)
    seconds += node_delays_s(extract, edges.first, edges.node, profile)
    leg_ms = np.where(rules["kmh"] > 0, np.minimum(np.rint(seconds * 1000), _INT32_MAX), CLOSED)

    nodes, point_node = np.unique(edges.node, return_inverse=True)
    streets = Streets(
        node_id=extract.node_id[nodes],
        lat_e7=extract.lat_e7[nodes],
        lon_e7=extract.lon_e7[nodes],
        first_point=edges.first,
        point_node=point_node.astype(np.int32),
        point_offset_cm=np.minimum(np.rint(offset_m * 100), _INT32_MAX).astype(np.int32),
        leg_tail=leg_tail,
        leg_ms=leg_ms.astype(np.int32).ravel(),
        way_id=extract.way_id[edges.way],
        road_class=rules["road_class"].copy(),
        flags=rules["flags"].copy(),
    )
    _restrict_behind_gates(streets, node_access[leg_node.ravel()] == Access.ENDS_ONLY, length_m)
    return streets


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


def _node_access(extract: Extract, profile: Profile) -> I32:
    access = np.full(len(extract.node_id), Access.YES, np.int32)
    for node, tags in extract.node_tags.items():
        if "barrier" in tags:
            access[node] = barrier_access(tags, profile)
    return access


def _cut_at_junctions(runs: _Stretches, is_barrier: Bools) -> _Stretches:
    is_junction = is_barrier | (np.bincount(runs.node, minlength=len(is_barrier)) > 1)
    is_cut = is_junction[runs.node]
    is_start, is_end = is_cut.copy(), is_cut.copy()
    is_start[runs.first[:-1]], is_start[runs.first[1:] - 1] = True, False
    is_end[runs.first[:-1]], is_end[runs.first[1:] - 1] = False, True
    starts, ends = np.flatnonzero(is_start), np.flatnonzero(is_end)
    first = offsets(ends - starts + 1)
    positions = (starts - first[:-1])[owners(first)] + np.arange(first[-1])
    return _Stretches(first, runs.node[positions], runs.way[owners(runs.first)[starts]])


def _offsets_m(extract: Extract, edges: _Stretches) -> F64:
    """Return the distance of each point from its edge's tail."""
    lat, lon = (e7[edges.node].astype(np.float64) for e7 in (extract.lat_e7, extract.lon_e7))
    step_m = np.append(0, metres_between(lat[:-1], lon[:-1], lat[1:], lon[1:]))
    step_m[edges.first[:-1]] = 0
    # Summing whole micrometres keeps an edge's length independent of the edges before it.
    total_um = np.cumsum(np.rint(step_m * 1e6).astype(np.int64))
    offset_m: F64 = (total_um - total_um[edges.first[:-1]][owners(edges.first)]) / 1e6
    return offset_m


def _number_junctions(leg_node: I32, is_blocked: Bools) -> I32:
    key = np.where(is_blocked[leg_node], len(is_blocked) + np.arange(len(leg_node)), leg_node)
    return np.unique(key, return_inverse=True)[1].astype(np.int32)


def _moving_time_s(rules: Rules, length_m: F64, edge_way: I32, is_clipped: Bools) -> F64:
    """Return the time along and against each edge."""
    kmh = rules["kmh"]
    seconds: F64 = length_m[:, None] * 3.6 / np.where(kmh > 0, kmh, 1)
    way_length_m = np.bincount(edge_way, weights=length_m)[edge_way]
    # The duration of a clipped ferry line covers an unknown length, so it cannot be shared out.
    timed = np.flatnonzero((rules["duration_s"] > 0) & (way_length_m > 0) & ~is_clipped[edge_way])
    seconds[timed] = (rules["duration_s"][timed] * length_m[timed] / way_length_m[timed])[:, None]
    return seconds


def _restrict_behind_gates(streets: Streets, leaves_gate: Bools, length_m: F64) -> None:
    """Stop through traffic at each private gate by restricting edges that end at it.

    Where three or more meet, the gate belongs to a side road and the through road stays public.
    """
    edges_at: dict[int, list[int]] = {}
    for leg in np.flatnonzero(leaves_gate).tolist():
        edges_at.setdefault(int(streets.leg_tail[leg]), []).append(leg // 2)
    for edges in edges_at.values():
        uses = Counter(streets.way_id[edges].tolist())
        by_importance = sorted(
            (
                streets.flags[edge] & RESTRICTED,
                streets.road_class[edge],
                -uses[streets.way_id[edge]],
                -length_m[edge],
                edge,
            )
            for edge in edges
        )
        for *_, edge in by_importance[2 if len(edges) > 2 else 1 :]:
            streets.flags[edge] |= RESTRICTED
