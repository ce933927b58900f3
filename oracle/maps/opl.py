"""Parses OPL, osmium's format of one object a line, as written with `OPTIONS`.

    n7 v1 dV Tbarrier=gate x14.5 y35.9
    w8 v1 dV Thighway=service,name=Quay%20%Road Nn7x14.5y35.9,n9xy
    r5 v1 dV Ttype=restriction Mw8@from,n7@via,w6@to

Going through this text is several times quicker than asking pyosmium for each tag and node.
"""

import re
from collections.abc import Callable, Container, Iterable, Iterator
from functools import lru_cache
from itertools import islice
from sys import intern

import numpy as np

from oracle.kernels.arrays import offsets
from oracle.maps.extract import Member, Nodes, Relation, Tags, Ways

OPTIONS = "opl,add_metadata=version,locations_on_ways=true"
_ESCAPE = re.compile(r"%([0-9a-f]+)%")
_UNSAFE = re.compile(r"[^0-9A-Za-z_:]")
_MAX_TEXT_BYTES = 1020  # osmium refuses more.
_SEPARATORS = bytes.maketrans(b"nxy,", b"    ")
_KINDS = {"n": "node", "w": "way", "r": "relation"}
_WAYS_PER_BATCH = 20_000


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


def parse_members(field: bytes) -> list[Member]:
    members = (text.partition("@") for text in field[1:].decode(errors="replace").split(","))
    return [Member(_KINDS[ref[0]], int(ref[1:]), role) for ref, _, role in members if ref]


class Collector:
    """Gathers the objects of several OPL texts, leaving out the deleted ones."""

    def __init__(self, deleted: Container[bytes], wants_relation: Callable[[Tags], bool]) -> None:
        self.positions: dict[int, tuple[float, float]] = {}
        self.node_tags: dict[int, Tags] = {}
        self.relations: list[Relation] = []
        self.way_ids: list[int] = []
        self.way_points: list[Nodes] = []  # In batches. A missing position is NaN.
        self._deleted = deleted  # Such as b"w8".
        self._wants_relation = wants_relation
        self._tag_sets: dict[bytes, int] = {}
        self._way_tag_set: list[int] = []
        self._ref_counts: list[int] = []

    def _records(self, lines: Iterable[bytes]) -> Iterator[list[bytes]]:
        for line in lines:
            record = line.split()
            if record[2] == b"dV" and record[0] not in self._deleted:
                yield record

    def add_nodes_and_relations(self, lines: Iterable[bytes]) -> None:
        for name, _, _, tag_field, *rest in self._records(lines):
            osm_id, tags = int(name[1:]), parse_tags(tag_field)
            if name.startswith(b"r"):
                if self._wants_relation(tags):
                    self.relations.append(Relation(osm_id, tags, parse_members(rest[0])))
            elif rest[0] != b"x":
                self.positions[osm_id] = float(rest[1][1:]), float(rest[0][1:])
                if tags:
                    self.node_tags[osm_id] = tags

    def add_ways(self, lines: Iterable[bytes]) -> None:
        records, numbers = self._records(lines), self._tag_sets
        while batch := list(islice(records, _WAYS_PER_BATCH)):
            self.way_ids += [int(record[0][1:]) for record in batch]
            self._way_tag_set += [numbers.setdefault(record[3], len(numbers)) for record in batch]
            self._ref_counts += [record[4].count(b"n") for record in batch]
            self.way_points.append(_parse_points(b"".join(record[4][1:] for record in batch)))

    def ways(self) -> Ways:
        return Ways(
            id=np.array(self.way_ids, np.int64),
            tag_set=np.array(self._way_tag_set, np.int32),
            first_ref=offsets(np.array(self._ref_counts, np.int64)),
            ref=np.concatenate([np.empty(0, np.int64), *(batch.id for batch in self.way_points)]),
            tag_sets=[parse_tags(field) for field in self._tag_sets],
        )


def _parse_points(text: bytes) -> Nodes:
    words = text.replace(b"xy", b"xNANyNAN").translate(_SEPARATORS).split()
    return Nodes(
        id=np.array(list(map(int, words[0::3])), np.int64),
        lat=np.array(list(map(float, words[2::3]))),
        lon=np.array(list(map(float, words[1::3]))),
    )
