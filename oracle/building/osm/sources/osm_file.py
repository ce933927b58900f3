"""Reads .osm.pbf and .osm files. osmium filters them, so most objects never reach Python."""

import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import osmium
from osmium.filter import IdFilter, KeyFilter
from osmium.osm import NODE, NOTHING, RELATION, WAY

from oracle._errors import BuildError
from oracle.building.osm.extract import (
    Extract,
    Tags,
    assemble,
    is_area_relation,
    is_ferry_route,
    is_road_area,
    is_turn_restriction,
)
from oracle.building.osm.roads.node_rules import NODE_KEYS
from oracle.building.osm.sources import opl
from oracle.building.osm.sources.formats import check_unpacked_size, open_unpacked
from oracle.building.osm.sources.joining import newest_objects
from oracle.building.osm.sources.repeats import IdOrder, pbf_ids_ascend, pbf_unpacked_bytes

_ROAD_KEYS = ("highway", "route", "man_made", "railway", "public_transport")
# The index of positions takes 16 bytes for every node of a file, be it of a road or a house.
_INDEX_ON_DISK_FROM_BYTES = 500 << 20
_MAX_FILTERED_ID = 2**36  # osmium's id filter is a bitmap over ids from 0.
_DELETION = re.compile(rb"""action\s*=\s*["']delete""")
_INVISIBLE = re.compile(rb"""visible\s*=\s*["']false""")
_MAX_XML_TEXT_BYTES = 16 << 20
_PLACED_REF = re.compile(rb"<nd\s[^<]*?lat\s*=")
_OBJECT = re.compile(rb"""<(n|w|r)(?:ode|ay|elation)\b[^<]*?\sid\s*=\s*["'](-?\d+)""")
_OVERPASS_FAILURE = re.compile(rb"<remark>\s*(runtime error[^<]*)")


class OsmFile(NamedTuple):
    path: Path
    format: str  # osmium's name for it
    is_plain: bool  # It holds each object once, and none is a deleted version.
    has_positions_on_ways: bool
    deleted: set[bytes]  # What an editor has marked for deletion, as OPL names.
    has_new_objects: bool = False  # An editor numbers those from -1 down, in each file afresh.


def _for_osmium(path: Path, file_format: str) -> osmium.io.File:
    # The path is absolute because osmium gives "-" and URLs a meaning of their own.
    return osmium.io.File(str(path.absolute()), file_format)


def inspect_file(path: Path, file_format: str) -> OsmFile:
    if file_format == "pbf":
        check_unpacked_size(path, path.stat().st_size, pbf_unpacked_bytes(path), is_pbf=True)
        with osmium.io.Reader(_for_osmium(path, "pbf"), NOTHING) as reader:
            features = [reader.header().get(f"pbf_optional_feature_{n}") for n in range(8)]
        return OsmFile(path, "pbf", pbf_ids_ascend(path), "LocationsOnWays" in features, set())
    return _scan_xml(path, file_format)


def read_osm_files(
    files: Sequence[OsmFile], replies: Sequence[Extract], facility_keys: Collection[str]
) -> Extract:
    """Read the roads, and whatever has one of the keys, from files and Overpass replies."""

    def wants_relation(tags: Tags) -> bool:
        is_site = is_area_relation(tags) and not tags.keys().isdisjoint(facility_keys)
        return is_site or is_turn_restriction(tags) or is_ferry_route(tags) or is_road_area(tags)

    found = opl.Collector({name for file in files for name in file.deleted}, wants_relation)
    with TemporaryDirectory(prefix="nearest-") as folder:
        if replies or len(files) > 1 or not files[0].is_plain:
            source = newest_objects([file[:2] for file in files], replies, Path(folder))
        else:
            source = _for_osmium(files[0].path, files[0].format)
        is_large = sum(file.path.stat().st_size for file in files) > _INDEX_ON_DISK_FROM_BYTES
        _collect(
            _Passes(source, Path(folder)),
            found,
            facility_keys,
            index=f"sparse_file_array,{folder}/positions" if is_large else "flex_mem",
            positions_on_ways=any(file.has_positions_on_ways for file in files),
        )
    return assemble(found.take_nodes(), found.node_tags, found.take_ways(), found.relations)


class _Passes:
    """Runs through a file as often as asked."""

    def __init__(self, file: osmium.io.File, scratch: Path) -> None:
        self._file = file
        self._text = scratch / "pass.opl"

    def lines(self, kinds: osmium.osm.osm_entity_bits, *handlers: Any) -> Iterator[bytes]:
        """Yield the objects that pass the handlers, as OPL."""
        output = osmium.io.File(str(self._text), opl.OPTIONS)
        with (
            osmium.io.Reader(self._file, kinds) as reader,
            osmium.SimpleWriter(output, overwrite=True) as writer,
        ):
            osmium.apply(reader, *handlers, writer)
        with self._text.open("rb") as text:
            yield from text


def _collect(
    file: _Passes,
    found: opl.Collector,
    facility_keys: Collection[str],
    *,
    index: str,
    positions_on_ways: bool,
) -> None:
    locate = osmium.NodeLocationsForWays(osmium.index.create_map(index))
    locate.ignore_errors()
    way_keys = {*_ROAD_KEYS, *facility_keys}
    # Nodes have a pass before the ways', so their order in the file does not matter.
    node_keys = KeyFilter(*{"type", "entrance", *way_keys, *NODE_KEYS})
    found.add_nodes_and_relations(file.lines(NODE | RELATION, locate, node_keys))
    found.add_ways(file.lines(WAY, KeyFilter(*way_keys), locate))

    member_ids = (
        member.ref
        for relation in found.relations
        for member in relation.members
        if member.kind == "way" and not is_turn_restriction(relation.tags)
    )
    members = set(found.lacking_ways(np.fromiter(member_ids, np.int64)).tolist())

    def add_members(*handlers: Any) -> None:
        if members:
            can_filter = min(members) > 0 and max(members) < _MAX_FILTERED_ID
            lines = file.lines(WAY, *([IdFilter(members)] if can_filter else []), *handlers)
            found.add_ways(line for line in lines if int(line[1 : line.index(b" ")]) in members)

    add_members(locate)
    if found.has_negative_refs():
        # osmium's index holds no negative ids, which editors give to new nodes.
        found.add_nodes_and_relations(line for line in file.lines(NODE) if line.startswith(b"n-"))
    if positions_on_ways:
        # Looking nodes up overwrites the positions that ways carry themselves.
        found.add_ways(file.lines(WAY, KeyFilter(*way_keys)))
        add_members()


def _scan_xml(path: Path, file_format: str) -> OsmFile:
    """Look for what osmium overlooks, such as JOSM's way of marking deletions."""
    order, deleted = IdOrder(), set()
    has_invisible = has_positions = has_new = False
    for text in _whole_elements(path):
        if failure := _OVERPASS_FAILURE.search(text):
            remark = " ".join(failure[1].decode(errors="replace").split())
            raise BuildError(f"{path} is an incomplete Overpass reply: {remark}")
        order.follow_xml(text)
        has_invisible |= b"false" in text and bool(_INVISIBLE.search(text))
        has_positions = has_positions or bool(_PLACED_REF.search(text))
        has_new = has_new or b'id="-' in text or b"id='-" in text
        if b"delete" in text:
            for mark in _DELETION.finditer(text):
                if found := _OBJECT.match(text, text.rfind(b"<", 0, mark.start())):
                    deleted.add(found[1] + found[2])
    is_plain = order.ascends and not has_invisible
    return OsmFile(path, file_format, is_plain, has_positions, deleted, has_new)


def _whole_elements(path: Path) -> Iterator[bytes]:
    """Yield an XML file in blocks that begin at a "<"."""
    rest = b""
    with open_unpacked(path) as file:
        while block := file.read(1 << 22):
            text = rest + block.replace(b"\0", b"")  # Dropping zeros lets UTF-16 match too.
            cut = max(text.rfind(b"<"), 0)
            yield text[:cut]
            rest = text[cut:]
            if len(rest) > _MAX_XML_TEXT_BYTES:
                raise BuildError(f"{path} is not a map: it has over 16 MB without an XML element")
    yield rest
