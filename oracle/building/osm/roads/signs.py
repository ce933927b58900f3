"""Gives each edge its sign: its name, number and signposts, and the side that traffic keeps to."""

from importlib.resources import files

import numpy as np

from oracle._times import map_zone
from oracle.building.osm.extract import (
    ABSENT,
    MAX_TAG_CHARS,
    Extract,
    Tags,
    is_ferry_route,
    values_of,
)
from oracle.graph.geo import E7
from oracle.graph.streets import (
    FERRY_LINE,
    KEEPS_LEFT,
    LINK,
    ROUNDABOUT,
    Names,
    Sign,
    pack_names,
)
from oracle.kernels.arrays import I32, U8, gather, owners

# The ISO 3166 codes of the countries that drive on the left, a line for each part of the world.
_LEFT_HAND_COUNTRIES = """
    CY GB GG IE IM JE MT
    BW KE LS MU MW MZ NA SC SH SZ TZ UG ZA ZM ZW
    BD BN BT HK ID IN JP LK MO MV MY NP PK SG TH TL
    AU CC CK CX FJ KI NF NR NU NZ PG PN SB TK TO TV WS
    AG AI BB BM BS DM FK GD GY JM KN KY LC MS SR TC TT VC VG VI
"""


def edge_names(extract: Extract, edge_way: I32, edge_flags: U8) -> Names:
    """`edge_flags` has the bits of a sign's flags that its way's tags do not tell."""
    keys = (extract.way_tag_set[edge_way].astype(np.int64) << 8) + edge_flags
    used, edge_key = np.unique(keys, return_inverse=True)
    is_left = _keeps_left(extract)
    numbers: dict[Sign, int] = {}
    signs = (_sign(extract.tag_sets[key >> 8], is_left, key & 255) for key in used.tolist())
    sign_of = np.array([numbers.setdefault(sign, len(numbers)) for sign in signs], np.int32)
    return pack_names(sign_of[edge_key], list(numbers))


def _sign(tags: Tags, is_left: bool, flags: int) -> Sign:
    is_link = tags.get("highway", "").endswith("_link")
    flags |= (
        ROUNDABOUT * (tags.get("junction") in ("roundabout", "circular"))
        | LINK * is_link
        | FERRY_LINE * is_ferry_route(tags)
        | KEEPS_LEFT * {"left": True, "right": False}.get(tags.get("driving_side", ""), is_left)
    )
    destination = ""
    if is_link or "oneway" in tags:
        parts = _listed(tags, "destination:ref"), _listed(tags, "destination")
        destination = ": ".join(filter(None, parts)) if tags.get("oneway") != "no" else ""
    return Sign(tags.get("name", "")[:MAX_TAG_CHARS], _listed(tags, "ref"), destination, flags)


def _listed(tags: Tags, key: str) -> str:
    return ", ".join(values_of(tags[key][:MAX_TAG_CHARS])) if key in tags else ""


def _keeps_left(extract: Extract) -> bool:
    """Go by the way that most roundabouts turn or, if they do not tell, by the map's country."""
    if lead := _clockwise_lead(extract):
        return lead > 0
    return _country(extract) in _LEFT_HAND_COUNTRIES.split()


def _clockwise_lead(extract: Extract) -> int:
    """Return how many more roundabouts turn clockwise than anticlockwise."""
    is_ring = extract.ways_where(
        lambda tags: tags.get("junction") == "roundabout" and tags.get("oneway", "yes") == "yes"
    )
    first, refs = gather(extract.first_ref, np.flatnonzero(is_ring))
    node, way = extract.ref_node[refs], owners(first)
    node, way = node[node != ABSENT], way[node != ABSENT]
    north = np.diff(extract.lat_e7[node] / E7)
    east = (np.diff(extract.lon_e7[node] / E7) + 180) % 360 - 180
    leftward = (east[:-1] * north[1:] - north[:-1] * east[1:]) * (way[:-2] == way[2:])
    return -int(np.sign(np.bincount(way[:-2], leftward)).sum())


def _country(extract: Extract) -> str | None:
    """Return the country of the map's time zone, from the time zone database's own table."""
    zone = str(map_zone(extract.lat_e7, extract.lon_e7))
    table = files("tzdata").joinpath("zoneinfo/zone.tab").read_text(encoding="utf-8")
    rows = (line.split("\t") for line in table.splitlines() if not line.startswith("#"))
    return next((row[0] for row in rows if row[2:3] == [zone]), None)
