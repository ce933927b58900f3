"""Gathers the names of the roads, and the side that traffic keeps to."""

import numpy as np

from oracle.building.osm.extract import ABSENT, Extract, Tags, is_ferry_route, values_of
from oracle.graph.geo import E7
from oracle.graph.names import FERRY_LINE, KEEPS_LEFT, LINK, ROUNDABOUT, Names, Sign, pack_names
from oracle.kernels.arrays import I32, gather, owners

_MAX_CHARACTERS = 255  # OpenStreetMap's own limit on a value.


def make_names(extract: Extract, edge_way: I32) -> Names:
    used, edge_tag_set = np.unique(extract.way_tag_set[edge_way], return_inverse=True)
    keeps_left = _keeps_left(extract)
    numbers: dict[Sign, int] = {}
    signs = (_sign(extract.tag_sets[tag_set], keeps_left) for tag_set in used.tolist())
    sign_of = np.array([numbers.setdefault(sign, len(numbers)) for sign in signs], np.int32)
    return pack_names(sign_of[edge_tag_set], list(numbers))


def _sign(tags: Tags, keeps_left: bool) -> Sign:
    is_link = tags.get("highway", "").endswith("_link")
    flags = (
        ROUNDABOUT * (tags.get("junction") in ("roundabout", "circular"))
        | LINK * is_link
        | FERRY_LINE * is_ferry_route(tags)
        | KEEPS_LEFT * {"left": True, "right": False}.get(tags.get("driving_side", ""), keeps_left)
    )
    destination = ""
    if is_link or "oneway" in tags:
        parts = _listed(tags, "destination:ref"), _listed(tags, "destination")
        destination = ": ".join(filter(None, parts)) if tags.get("oneway") != "no" else ""
    return Sign(tags.get("name", "")[:_MAX_CHARACTERS], _listed(tags, "ref"), destination, flags)


def _listed(tags: Tags, key: str) -> str:
    return ", ".join(values_of(tags[key][:_MAX_CHARACTERS])) if key in tags else ""


def _keeps_left(extract: Extract) -> bool:
    """Traffic keeps left where most roundabouts turn clockwise."""
    is_ring = [
        tags.get("junction") == "roundabout" and tags.get("oneway", "yes") == "yes"
        for tags in extract.tag_sets
    ]
    ways = np.flatnonzero(np.array(is_ring, np.bool_)[extract.way_tag_set])
    first, refs = gather(extract.first_ref, ways)
    node, way = extract.ref_node[refs], owners(first)
    node, way = node[node != ABSENT], way[node != ABSENT]
    north = np.diff(extract.lat_e7[node] / E7)
    east = (np.diff(extract.lon_e7[node] / E7) + 180) % 360 - 180
    leftward = (east[:-1] * north[1:] - north[:-1] * east[1:]) * (way[:-2] == way[2:])
    return bool(np.sign(np.bincount(way[:-2], leftward)).sum() < 0)
