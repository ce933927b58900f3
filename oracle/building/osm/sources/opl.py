"""Parses OPL, osmium's text format of one object a line, as written with `OPTIONS`.

    n7 v1 dV Tbarrier=gate x14.5 y35.9
    w8 v1 dV Thighway=service,name=Quay%20%Road Nn7x14.5y35.9,n9xy
    r5 v1 dV Ttype=restriction Mw8@from,n7@via,w6@to

Going through this text is several times quicker than asking pyosmium for each tag and node.
"""

import re
from array import array
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import lru_cache
from sys import intern

import numpy as np

from oracle.building.osm.extract import Member, Nodes, Relation, Tags, Ways
from oracle.building.osm.houses import NUMBER_KEY, HouseRows
from oracle.graph.geo import E7
from oracle.kernels.arrays import F64, I64, offsets

OPTIONS = "opl,add_metadata=version,locations_on_ways=true"
_ESCAPE = re.compile(r"%([0-9a-f]+)%")
_UNSAFE = re.compile(r"[^0-9A-Za-z_:]")
_MAX_TEXT_BYTES = 1020  # osmium refuses more.
_SEPARATORS = bytes.maketrans(b"nxy", b"\n  ")
_POINT = np.dtype([("id", np.int64), ("lon", np.float64), ("lat", np.float64)])
_KINDS = {"n": "node", "w": "way", "r": "relation"}
_NUMBER_TAG = f"{NUMBER_KEY}=".encode()
_POSITION = re.compile(rb"x([-\d.]+) ?y([-\d.]+)")
_BATCH_BYTES = 1 << 20
_SHARED_TAG_SETS = 1 << 12  # Most signals, gates and crossings are tagged alike.


def _unescape(text: str) -> str:
    return _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text) if "%" in text else text


@lru_cache(maxsize=1 << 14)
def _parse_tag(pair: bytes) -> tuple[str, str]:
    key, _, value = pair.decode(errors="replace").partition("=")
    return intern(_unescape(key)), _unescape(value)


def parse_tags(field: bytes) -> Tags:
    return {key: value for key, value in map(_parse_tag, field[1:].split(b",")) if value}


def escape(text: str) -> str:
    valid = text.encode(errors="replace")[:_MAX_TEXT_BYTES].decode(errors="ignore")
    return _UNSAFE.sub(lambda match: f"%{ord(match[0]):x}%", valid.replace("\0", ""))


def format_tags(tags: Tags) -> str:
    return "T" + ",".join(f"{escape(key)}={escape(value)}" for key, value in tags.items())


def _role(text: str) -> str:
    return intern(_unescape(text))


def _parse_members(field: bytes) -> list[Member]:
    members = (text.partition("@") for text in field[1:].decode(errors="replace").split(","))
    return [Member(_KINDS[ref[0]], int(ref[1:]), _role(role)) for ref, _, role in members if ref]


class Collector:
    """Gathers the objects of several OPL texts in arrays, leaving out the deleted ones.

    An object with a house number and none of `other_keys` is kept only as a row of `houses`.
    """

    def __init__(
        self,
        deleted: Collection[bytes],
        wants_relation: Callable[[Tags], bool],
        other_keys: Collection[str] = (),
    ) -> None:
        self.houses, self._other_keys = HouseRows(), frozenset(other_keys)
        self.node_tags: dict[int, Tags] = {}
        self.relations: list[Relation] = []
        self._deleted = deleted  # Such as b"w8".
        self._wants_relation = wants_relation
        self._shared_tags = lru_cache(maxsize=_SHARED_TAG_SETS)(parse_tags)
        self._nodes: list[Nodes] = []  # in batches
        self._points: list[Nodes] = []  # The positions that came with ways.
        self._tag_sets: dict[bytes, int] = {}
        self._way_id, self._ref = array("q"), array("q")
        self._way_tag_set, self._ref_count = array("i"), array("i")

    def _batches(self, lines: Iterable[bytes]) -> Iterator[list[list[bytes]]]:
        """Yield lists of objects, each split into its fields."""
        batch, size = [], 0
        for line in lines:
            record = line.split()
            if record[2] == b"dV" and record[0] not in self._deleted:
                batch.append(record)
                size += len(line)
                if size > _BATCH_BYTES:
                    yield batch
                    batch, size = [], 0
        yield batch

    def _took_as_house(self, record: list[bytes]) -> bool:
        if _NUMBER_TAG not in record[3]:
            return False
        tags, points = parse_tags(record[3]), b" ".join(record[4:])
        if NUMBER_KEY not in tags or not self._other_keys.isdisjoint(tags):
            return False
        positions = _POSITION.findall(points)
        if not positions or len(positions) < points.count(b"x"):
            return False  # Its nodes may yet be found.
        lons, lats = zip(*((float(x), float(y)) for x, y in dict.fromkeys(positions)), strict=True)
        if max(lons) - min(lons) > 180 or max(map(abs, lats)) > 90 or max(map(abs, lons)) > 180:
            return False
        lat_e7, lon_e7 = (round(E7 * sum(axis) / len(axis)) for axis in (lats, lons))
        self.houses.add(_KINDS[chr(record[0][0])], int(record[0][1:]), lat_e7, lon_e7, tags)
        return True

    def add_nodes_and_relations(self, lines: Iterable[bytes]) -> None:
        for batch in self._batches(lines):
            points: list[bytes] = []
            for record in batch:
                name, _, _, tag_field, *rest = record
                if name.startswith(b"n") and name[1:2] != b"-" and self._took_as_house(record):
                    continue
                osm_id, tags = int(name[1:]), self._shared_tags(tag_field)
                if not name.startswith(b"r"):
                    points += name, *rest
                    if tags:
                        self.node_tags[osm_id] = tags
                elif self._wants_relation(tags):
                    self.relations.append(Relation(osm_id, tags, _parse_members(rest[0])))
            self._nodes.append(Nodes.from_degrees(*_parse_points(b"".join(points))))

    def add_ways(self, lines: Iterable[bytes], *, sets_houses_apart: bool = False) -> None:
        numbers = self._tag_sets
        for batch in self._batches(lines):
            if sets_houses_apart:
                batch = [record for record in batch if not self._took_as_house(record)]
            self._way_id.extend([int(record[0][1:]) for record in batch])
            self._way_tag_set.extend([numbers.setdefault(each[3], len(numbers)) for each in batch])
            self._ref_count.extend([record[4].count(b"n") for record in batch])
            ref, lat, lon = _parse_points(b"".join([record[4][1:] for record in batch]))
            self._ref.frombytes(ref.tobytes())
            self._points.append(Nodes.from_degrees(ref, lat, lon).distinct())

    def lacking_ways(self, way_ids: I64) -> I64:
        return np.setdiff1d(way_ids, np.frombuffer(self._way_id, np.int64))

    def has_negative_refs(self) -> bool:
        return bool(np.frombuffer(self._ref, np.int64).min(initial=0) < 0)

    def take_nodes(self) -> Nodes:
        """Return the nodes gathered so far, and free their batches."""
        nodes = Nodes(*map(np.concatenate, zip(*self._points, *self._nodes, strict=True)))
        self._points, self._nodes = [], []
        deleted = [int(name[1:]) for name in self._deleted if name.startswith(b"n")]
        return nodes.take(~np.isin(nodes.id, deleted)) if deleted else nodes

    def take_ways(self) -> Ways:
        """Return the ways gathered. Each tag set's text is dropped as soon as it is parsed."""
        tag_sets = [parse_tags(self._tag_sets.popitem()[0]) for _ in range(len(self._tag_sets))]
        return Ways(
            id=np.frombuffer(self._way_id, np.int64),
            tag_set=np.frombuffer(self._way_tag_set, np.int32),
            first_ref=offsets(np.frombuffer(self._ref_count, np.int32)),
            ref=np.frombuffer(self._ref, np.int64),
            tag_sets=tag_sets[::-1],
        )


def _parse_points(text: bytes) -> tuple[I64, F64, F64]:
    """Return the ids, latitudes and longitudes of "n7x14.5y35.9,n9xy". An absent one is NaN."""
    rows = text.replace(b"xy", b"xNANyNAN").translate(_SEPARATORS, b",").splitlines()[1:]
    points = np.loadtxt(rows, _POINT, ndmin=1) if rows else np.empty(0, _POINT)
    return points["id"], points["lat"], points["lon"]
