"""Reads .osm.pbf and .osm files. osmium filters them, so most objects never reach Python."""

import re
from collections.abc import Collection, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import osmium
from osmium.filter import IdFilter, KeyFilter
from osmium.osm import NODE, RELATION, WAY

from oracle._errors import BuildError
from oracle.maps import opl
from oracle.maps.extract import (
    Extract,
    Nodes,
    Tags,
    assemble,
    is_area_relation,
    is_turn_restriction,
    pack_nodes,
)
from oracle.maps.formats import open_unpacked

ROAD_KEYS = ("highway", "route", "barrier", "entrance", "man_made")
_MAX_FILTERED_ID = 2**36  # osmium's id filter is a bitmap over ids from 0.
_DELETION = re.compile(rb"""action\s*=\s*["']delete|visible\s*=\s*["']false""")
_OBJECT = re.compile(rb"""<(n|w|r)(?:ode|ay|elation)\b[^<]*?\sid\s*=\s*["'](-?\d+)""")
_OVERPASS_FAILURE = re.compile(rb"<remark>\s*(runtime error[^<]*)")


def read_osm_file(path: Path, file_format: str, facility_keys: Collection[str]) -> Extract:
    """Read the roads, and whatever has one of the keys."""

    def wants_relation(tags: Tags) -> bool:
        is_site = is_area_relation(tags) and not tags.keys().isdisjoint(facility_keys)
        return is_site or is_turn_restriction(tags)

    deleted = set() if file_format == "pbf" else _scan_xml(path)
    found = opl.Collector(deleted, wants_relation)
    with TemporaryDirectory(prefix="nearest-") as folder:
        # The path is absolute because osmium gives "-" and URLs a meaning of their own.
        file = _Passes(osmium.io.File(str(path.absolute()), file_format), Path(folder))
        _collect(file, found, [*ROAD_KEYS, *facility_keys])

    batches = [*found.way_points, pack_nodes(found.positions)]
    nodes = Nodes(*(np.concatenate(arrays) for arrays in zip(*batches, strict=True)))
    deleted_nodes = [int(name[1:]) for name in deleted if name.startswith(b"n")]
    nodes.lat[np.isin(nodes.id, deleted_nodes)] = np.nan
    return assemble(nodes, found.node_tags, found.ways(), found.relations)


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


def _collect(file: _Passes, found: opl.Collector, keys: list[str]) -> None:
    locate = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
    locate.ignore_errors()
    # Nodes have a pass before the ways', so their order in the file does not matter.
    found.add_nodes_and_relations(file.lines(NODE | RELATION, locate, KeyFilter("type", *keys)))
    found.add_ways(file.lines(WAY, KeyFilter(*keys), locate))

    outlines = {
        member.ref
        for relation in found.relations
        for member in relation.members
        if member.kind == "way" and is_area_relation(relation.tags)
    }.difference(found.way_ids)
    if outlines:
        can_filter = min(outlines) > 0 and max(outlines) < _MAX_FILTERED_ID
        lines = file.lines(WAY, *([IdFilter(outlines)] if can_filter else []), locate)
        found.add_ways(line for line in lines if int(line[1 : line.index(b" ")]) in outlines)

    if any((batch.id < 0).any() for batch in found.way_points):
        # osmium's index holds no negative ids, which editors give to new nodes.
        found.add_nodes_and_relations(line for line in file.lines(NODE) if line.startswith(b"n-"))
    elif 2 * sum(np.isnan(batch.lat).sum() for batch in found.way_points) > sum(
        len(batch.id) for batch in found.way_points
    ):
        # Most nodes are absent, so the ways may carry their own positions.
        found.add_ways(file.lines(WAY, KeyFilter(*keys)))


def _scan_xml(path: Path) -> set[bytes]:
    """Return the objects marked deleted, as OPL names. osmium overlooks JOSM's way of marking."""
    deleted = set()
    for text in _whole_elements(path):
        if failure := _OVERPASS_FAILURE.search(text):
            remark = " ".join(failure[1].decode(errors="replace").split())
            raise BuildError(f"{path} is an incomplete Overpass reply: {remark}")
        if b"delete" in text or b"false" in text:
            for mark in _DELETION.finditer(text):
                if found := _OBJECT.match(text, text.rfind(b"<", 0, mark.start())):
                    deleted.add(found[1] + found[2])
    return deleted


def _whole_elements(path: Path) -> Iterator[bytes]:
    """Yield an XML file in blocks that begin at a "<"."""
    rest = b""
    with open_unpacked(path) as file:
        while block := file.read(1 << 22):
            text = rest + block.replace(b"\0", b"")  # Dropping zeros lets UTF-16 match too.
            cut = max(text.rfind(b"<"), 0)
            yield text[:cut]
            rest = text[cut:]
    yield rest
