"""Adds the roads that no way's own tags describe: ferry routes, squares and platforms.

Also joins roads at the antimeridian. The extract is copied, as facilities need the original.
"""

from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from oracle.building.osm.extract import (
    ABSENT,
    Extract,
    Relation,
    Tags,
    find,
    is_ferry_route,
    is_platform,
    is_road_area,
)
from oracle.building.osm.roads.access import ferry_access
from oracle.building.osm.roads.profiles import Profile
from oracle.building.osm.roads.rules import UNKNOWN_DURATION
from oracle.building.osm.roads.speed_tags import parse_duration_s
from oracle.graph.geo import E7
from oracle.kernels.arrays import gather, offsets, owners

_LINE_ROLES = ("", "forward", "backward", "route", "main")
_LEVEL_CROSSINGS = ("level_crossing", "crossing")


def with_implied_roads(extract: Extract, profile: Profile, left_out: Counter[str]) -> Extract:
    ferries = _ferry_members(extract, profile, left_out)
    areas = {} if profile.is_motor else _joined_to_roads(extract, _walkable_outlines(extract))
    extract = _without_level_crossings(_retagged(extract, areas | ferries), list(ferries))
    return _joined_at_180(extract)


def _is_road(tags: Tags) -> bool:
    return tags.get("highway", "bus_stop") != "bus_stop" or tags.get("man_made") == "pier"


def _retagged(extract: Extract, way_tags: dict[int, Tags]) -> Extract:
    way_tag_set = extract.way_tag_set.copy()
    way_tag_set[list(way_tags)] = len(extract.tag_sets) + np.arange(len(way_tags))
    tag_sets = [*extract.tag_sets, *way_tags.values()]
    return replace(extract, way_tag_set=way_tag_set, tag_sets=tag_sets)


def _ferry_members(extract: Extract, profile: Profile, left_out: Counter[str]) -> dict[int, Tags]:
    """Give each way of a ferry route that route's tags. Of several, use the profile's best."""
    offers: dict[int, list[Tags]] = {}
    for relation in extract.relations:
        if relation.tags.get("type") == "route" and is_ferry_route(relation.tags):
            for way, tags in _route_tags(extract, relation, left_out).items():
                offers.setdefault(way, []).append(tags)

    def drawback(tags: Tags) -> tuple[int, float]:
        return -ferry_access(tags, profile), parse_duration_s(tags.get("duration", "")) or np.inf

    return {way: min(offered, key=drawback) for way, offered in offers.items()}


def _route_tags(extract: Extract, route: Relation, left_out: Counter[str]) -> dict[int, Tags]:
    """Return each member's tags, with its share of the route's duration."""
    lines = (m.ref for m in route.members if m.kind == "way" and m.role in _LINE_ROLES)
    members = [find(extract.way_id, way_id) for way_id in dict.fromkeys(lines)]
    own_tags = {way: extract.way_tags(way) for way in members if way != ABSENT}
    length_m = {
        way: _length_m(extract, way)
        for way, tags in own_tags.items()
        if is_ferry_route(tags) or not (_is_road(tags) or is_platform(tags))
    }
    total_m = np.nan if ABSENT in members else sum(length_m.values())
    duration_s = parse_duration_s(route.tags.get("duration", ""))
    pace_s_per_m = duration_s / total_m if duration_s and total_m > 0 else None
    shared = {key: value for key, value in route.tags.items() if not key.startswith("duration")}
    shared["route"] = "ferry" if route.tags["route"] == "ferry" else "shuttle_train"

    way_tags = {}
    for way, metres in length_m.items():
        own = own_tags[way]
        # A track's own access and size limits are about trains.
        tags = shared | (own if is_ferry_route(own) or "railway" not in own else {})
        tags["route"] = shared["route"]
        if pace_s_per_m:
            tags.setdefault("duration", f"{pace_s_per_m * metres:.3f} s")
        way_tags[way] = tags
    if "duration" in route.tags and any("duration" not in tags for tags in way_tags.values()):
        left_out[UNKNOWN_DURATION] += 1
    return way_tags


def _length_m(extract: Extract, way: int) -> float:
    """Return NaN for a way that lacks nodes, because the map was clipped."""
    nodes = extract.way_nodes(way)
    return np.nan if ABSENT in nodes else float(extract.steps_m(nodes).sum())


def _without_level_crossings(extract: Extract, lines: list[int]) -> Extract:
    """Take level crossings out of car trains' lines, since nobody can board there."""
    dropped = [
        ref
        for way in lines
        for ref in range(extract.first_ref[way] + 1, extract.first_ref[way + 1] - 1)
        if extract.node_tags.get(int(extract.ref_node[ref]), {}).get("railway") in _LEVEL_CROSSINGS
    ]
    if not dropped:
        return extract
    first_ref = offsets(
        np.bincount(np.delete(owners(extract.first_ref), dropped), minlength=len(extract.way_id))
    )
    return replace(extract, first_ref=first_ref, ref_node=np.delete(extract.ref_node, dropped))


def _walkable_outlines(extract: Extract) -> dict[int, Tags]:
    """Return the platforms, and the ways round squares that are mapped as relations."""

    def as_road(tags: Tags) -> Tags:
        return tags if _is_road(tags) else tags | {"highway": "platform"}

    is_bare = extract.ways_where(lambda tags: is_platform(tags) and not _is_road(tags))
    way_tags = {way: as_road(extract.way_tags(way)) for way in np.flatnonzero(is_bare).tolist()}
    for relation in extract.relations:
        if is_road_area(relation.tags):
            for way in extract.member_ways(relation):
                if not _is_road(extract.way_tags(way)):
                    way_tags.setdefault(way, as_road(relation.tags) | {"oneway": "no"})
    return way_tags


def _joined_to_roads(extract: Extract, outlines: dict[int, Tags]) -> dict[int, Tags]:
    """Drop the outlines that no road leads to, which would only trap the points near them."""
    if not outlines:
        return outlines
    road_nodes = extract.ref_node[extract.ways_where(_is_road)[owners(extract.first_ref)]]
    first, refs = gather(extract.first_ref, np.array(list(outlines)))
    outline, node = owners(first), extract.ref_node[refs]
    is_known = node != ABSENT
    nodes, place = np.unique(node[is_known], return_inverse=True)
    size = len(outlines) + len(nodes)
    links = (np.ones(len(place)), (outline[is_known], len(outlines) + place))
    _, part = connected_components(coo_array(links, shape=(size, size)), directed=False)
    is_joined = np.isin(part[: len(outlines)], part[len(outlines) :][np.isin(nodes, road_nodes)])
    return {way: outlines[way] for way, joined in zip(outlines, is_joined, strict=True) if joined}


def _joined_at_180(extract: Extract) -> Extract:
    """Extend each way that ends at longitude -180 to a road's node at the same spot on +180."""
    if not (extract.lon_e7 == -180 * E7).any():
        return extract
    is_road = extract.ways_where(lambda tags: _is_road(tags) or is_ferry_route(tags))
    way = owners(extract.first_ref)
    refs = np.flatnonzero(is_road[way] & (extract.ref_node != ABSENT))
    lon_e7 = extract.lon_e7[extract.ref_node[refs]]
    twin_at = {int(extract.lat_e7[n]): n for n in extract.ref_node[refs[lon_e7 == 180 * E7]]}
    places, twins, longer = [], [], []
    for ref in refs[lon_e7 == -180 * E7].tolist():
        twin = twin_at.get(int(extract.lat_e7[extract.ref_node[ref]]))
        start, end = extract.first_ref[way[ref] : way[ref] + 2]
        if twin is not None and ref in (start, end - 1):
            places.append(start if ref == start else end)
            twins.append(twin)
            longer.append(way[ref])
    if not twins:
        return extract
    counts = np.diff(extract.first_ref) + np.bincount(longer, minlength=len(extract.way_id))
    ref_node = np.insert(extract.ref_node, places, twins)
    return replace(extract, first_ref=offsets(counts), ref_node=ref_node)
