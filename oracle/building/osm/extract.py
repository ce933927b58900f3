"""OpenStreetMap objects in the one form that every source is turned into."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from oracle.building.osm.houses import HouseRows
from oracle.graph.geo import E7, metres_between
from oracle.kernels.arrays import F64, I32, I64, Bools, gather, offsets

Tags = dict[str, str]
ABSENT = -1
MAX_TAG_CHARS = 255  # OpenStreetMap's own limit on a tag's value.
BLOCK = 1 << 18  # Long arrays are worked on in such blocks, which keeps temporaries small.


class Member(NamedTuple):
    kind: str  # "node", "way" or "relation"
    ref: int
    role: str


class Relation(NamedTuple):
    id: int
    tags: Tags
    members: list[Member]


class Way(NamedTuple):
    id: int
    tags: Tags
    refs: list[int]


class Nodes(NamedTuple):
    """Nodes as columns. Ids may repeat and come in any order."""

    id: I64
    lat_e7: I32
    lon_e7: I32

    @classmethod
    def from_degrees(cls, node_id: I64, lat: F64, lon: F64) -> "Nodes":
        """Leave out those whose position is NaN or not on Earth."""
        on_earth = (np.abs(lat) <= 90) & (np.abs(lon) <= 180)
        lat_e7, lon_e7 = (np.rint(each[on_earth] * E7).astype(np.int32) for each in (lat, lon))
        return cls(node_id[on_earth], lat_e7, lon_e7)

    def take(self, chosen: Bools | I64) -> "Nodes":
        return Nodes(self.id[chosen], self.lat_e7[chosen], self.lon_e7[chosen])

    def distinct(self) -> "Nodes":
        """Sort by id. Of nodes with the same id, keep the last."""
        order = np.argsort(self.id, kind="stable")
        return self.take(order[_is_last(self.id[order])])


class Ways(NamedTuple):
    """Ways in any order. Those with equal tags may share a tag set."""

    id: I64
    tag_set: I32
    first_ref: I32
    ref: I64
    tag_sets: list[Tags]


@dataclass(frozen=True)
class Extract:
    """A map's nodes, ways and relations, sorted by id so that the source's order has no effect."""

    node_id: I64  # per node with a position, strictly ascending
    lat_e7: I32
    lon_e7: I32
    node_tags: dict[int, Tags]  # by index into the nodes, ascending; equal ones may be one object
    way_id: I64  # ascending; it repeats only in OSMnx graphs, which hold ways in pieces
    way_tag_set: I32  # per way, an index into tag_sets
    tag_sets: list[Tags]
    first_ref: I32  # way count + 1 offsets into ref_node
    ref_node: I32  # an index into the nodes, or ABSENT where the map was clipped
    relations: list[Relation]
    absent_id: I64  # the id of each ABSENT in ref_node, in order
    ways_in_pieces: bool  # Whether way ids may repeat, as in an OSMnx graph.
    # Objects' versions by names such as "w8", if an Overpass reply gave them; deleted ones too.
    versions: dict[str, int] = field(default_factory=dict)
    # Objects that matter only for their house numbers, if the reader has set them apart.
    houses: HouseRows = field(default_factory=HouseRows)

    def ref_ids(self) -> I64:
        """Return the OSM id of each entry of ref_node."""
        ids = np.append(self.node_id, 0)[self.ref_node]
        ids[self.ref_node == ABSENT] = self.absent_id
        return ids

    def way_nodes(self, way: int) -> I32:
        return self.ref_node[self.first_ref[way] : self.first_ref[way + 1]]

    def way_tags(self, way: int) -> Tags:
        return self.tag_sets[int(self.way_tag_set[way])]

    def ways_where(self, matches: Callable[[Tags], bool]) -> Bools:
        return np.array([*map(matches, self.tag_sets)], np.bool_)[self.way_tag_set]

    def member_ways(self, relation: Relation) -> list[int]:
        ways = (find(self.way_id, each.ref) for each in relation.members if each.kind == "way")
        return [way for way in ways if way != ABSENT]

    def steps_m(self, nodes: I32) -> F64:
        """Return the distance from each of the nodes to the next."""
        lat, lon = (e7[nodes].astype(np.float64) for e7 in (self.lat_e7, self.lon_e7))
        return np.asarray(metres_between(lat[:-1], lon[:-1], lat[1:], lon[1:]))


def find(ids: I64, wanted: int) -> int:
    """Return the index of an id among ascending ids, or ABSENT."""
    index = int(ids.searchsorted(wanted))
    return index if index < len(ids) and ids[index] == wanted else ABSENT


def find_all(ids: I64, wanted: I64) -> I32:
    """Return the index of each wanted id among ascending ids, or ABSENT."""
    found = np.full(len(wanted), ABSENT, np.int32)
    for start in range(0, len(wanted) if len(ids) else 0, BLOCK):
        block = wanted[start : start + BLOCK]
        index = np.minimum(ids.searchsorted(block), len(ids) - 1)
        found[start : start + BLOCK] = np.where(ids[index] == block, index, ABSENT)
    return found


def pack_nodes(positions: Mapping[int, tuple[float, float]]) -> Nodes:
    """Turn {id: (lat, lon)} into arrays."""
    lat, lon = np.array(list(positions.values()), np.float64).reshape(-1, 2).T
    return Nodes.from_degrees(np.array(list(positions), np.int64), lat, lon)


def pack_ways(ways: Iterable[Way]) -> Ways:
    listed = list(ways)
    numbers: dict[tuple[tuple[str, str], ...], int] = {}
    tag_set = [numbers.setdefault(tuple(way.tags.items()), len(numbers)) for way in listed]
    return Ways(
        id=np.array([way.id for way in listed], np.int64),
        tag_set=np.array(tag_set, np.int32),
        first_ref=offsets(np.array([len(way.refs) for way in listed], np.int64)),
        ref=np.array([ref for way in listed for ref in way.refs], np.int64),
        tag_sets=[dict(items) for items in numbers],
    )


def make_extract(
    nodes: Nodes,
    node_tags: Mapping[int, Tags],
    ways: Ways,
    relations: Iterable[Relation] = (),
    *,
    ways_in_pieces: bool = False,
) -> Extract:
    """Sort objects, and resolve the ways' node ids. Of objects with the same id, keep the last."""
    node_id, lat_e7, lon_e7 = nodes.distinct()
    order = np.argsort(ways.id, kind="stable")
    if not ways_in_pieces:
        order = order[_is_last(ways.id[order])]
    first_ref, old_ref = gather(ways.first_ref, order)

    tagged_id = sorted(node_tags)
    tagged = find_all(node_id, np.array(tagged_id, np.int64)).tolist()
    relation_by_id = {relation.id: relation for relation in relations}
    ref_node = find_all(node_id, ways.ref)[old_ref]
    return Extract(
        node_id=node_id,
        lat_e7=lat_e7,
        lon_e7=lon_e7,
        node_tags={
            node: node_tags[osm_id]
            for node, osm_id in zip(tagged, tagged_id, strict=True)
            if node != ABSENT
        },
        way_id=ways.id[order],
        way_tag_set=ways.tag_set[order],
        tag_sets=ways.tag_sets,
        first_ref=first_ref,
        ref_node=ref_node,
        relations=[relation_by_id[key] for key in sorted(relation_by_id)],
        absent_id=ways.ref[old_ref[ref_node == ABSENT]],
        ways_in_pieces=ways_in_pieces,
    )


def _is_last(ids: I64) -> Bools:
    is_last = np.ones(len(ids), np.bool_)
    is_last[:-1] = ids[1:] != ids[:-1]
    return is_last


def values_of(text: str) -> list[str]:
    """Split a tag's value at semicolons."""
    return [value for part in text.split(";") if (value := part.strip())]


def is_area_relation(tags: Tags) -> bool:
    return tags.get("type") in ("multipolygon", "site", "building", "boundary")


def is_street_relation(tags: Tags) -> bool:
    """Tell whether a relation gives houses their street."""
    return tags.get("type") in ("associatedStreet", "street")


def is_turn_restriction(tags: Tags) -> bool:
    return tags.get("type", "").startswith("restriction")


def is_ferry_route(tags: Tags) -> bool:
    """A train that carries cars counts as a ferry."""
    if tags.get("route") == "train":
        return "car_shuttle" in values_of(tags.get("service", ""))
    return tags.get("route") in ("ferry", "shuttle_train")


def is_platform(tags: Tags) -> bool:
    return "platform" in (tags.get("railway"), tags.get("public_transport"))


def is_road_area(tags: Tags) -> bool:
    """Tell whether a relation is a square, a platform or a pier."""
    is_road = "highway" in tags or is_platform(tags) or tags.get("man_made") == "pier"
    return is_road and tags.get("type") == "multipolygon"
