"""Reads one or more map sources into one Extract.

osmium filters .osm.pbf and .osm files, so most objects never reach Python. Where sources overlap,
it keeps the newest version of each object. Other sources' libraries are imported only if used.
"""

import os
import shutil
import zlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import reduce
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import osmium
from osmium.filter import IdFilter, KeyFilter
from osmium.osm import NODE, RELATION, WAY

from oracle._errors import BuildError
from oracle._values import Download
from oracle.building.osm.extract import (
    Extract,
    Nodes,
    Tags,
    Ways,
    is_area_relation,
    is_ferry_route,
    is_road_area,
    is_street_relation,
    is_turn_restriction,
    make_extract,
)
from oracle.building.osm.houses import NUMBER_KEY
from oracle.building.osm.roads.rules import NODE_KEYS
from oracle.building.osm.sources import opl
from oracle.building.osm.sources.formats import (
    OsmFile,
    detect_format,
    for_osmium,
    inspect_file,
    open_unpacked,
    read_whole,
)
from oracle.building.osm.sources.overpass import parse_reply, read_elements
from oracle.graph.geo import E7
from oracle.graph.streets import NAMELESS_NODE
from oracle.kernels.arrays import I64, offsets

_ROAD_KEYS = ("highway", "route", "man_made", "railway", "public_transport")
_GEOCODED_KEYS = ("name", "name:en", "postal_code", "addr:interpolation")
# osmium's index of node positions takes 16 bytes for every node, so a large file's goes on disk.
_INDEX_ON_DISK_FROM_BYTES = 500 << 20
_MAX_FILTERED_ID = 2**36  # osmium's id filter is a bitmap over ids from 0.

# The format of merged sources. Only a history file can mark an object as deleted.
_JOINED_FORMAT = "pbf,history=true,add_metadata=version,locations_on_ways=true,pbf_compression=none"
_NAMELESS_PER_SOURCE = 2**40


def read_sources(
    source: object, keys: Collection[str], warnings: list[str], *, is_vehicle: bool
) -> tuple[str, Extract]:
    """Return a name for the map, and its roads, names, addresses and what has one of the keys."""
    sources = source if isinstance(source, list | tuple) else [source]
    if not sources:
        raise BuildError("the list of maps is empty; name at least one")
    names, files, replies, graphs = [], [], [], []
    for each in sources:
        name, opened = _open_source(each, keys)
        names.append(name)
        if isinstance(opened, OsmFile):
            files.append(opened)
        elif isinstance(opened, Extract):
            replies.append(opened)
        else:
            from oracle.building.osm.sources.osmnx_graph import cautions, read_graph

            name = str(each) if isinstance(each, str | os.PathLike) else "the source"
            graphs.append(read_graph(name, opened))
            warnings += [c for c in cautions(opened, is_vehicle=is_vehicle) if c not in warnings]

    if len(edited := [file.path.name for file in files if file.has_new_objects]) > 1:
        warnings.append(
            f"{_listed(edited)} each hold objects with negative ids, and equal ids were taken for "
            "one object; if the files were drawn apart, merge them in the editor"
        )
    if files or len(replies) > 1:
        with _reading(" or ".join(str(file.path) for file in files) or "a reply"):
            replies = [_read_with_osmium(files, replies, keys)]
    return _listed(names), reduce(_with_graph, replies + graphs)


def _listed(names: Sequence[str]) -> str:
    # A name that is not valid Unicode could not be stored.
    return " + ".join(dict.fromkeys(names)).encode(errors="replace").decode()


def _open_source(source: object, keys: Collection[str]) -> tuple[str, Any]:
    """Return a source's name, and an OsmFile, an Overpass reply's Extract or an OSMnx graph."""
    if isinstance(source, Download):
        from oracle.building.osm.sources.download import fetch

        return fetch(source, keys)
    if hasattr(source, "is_multigraph"):
        return "OSMnx graph", source
    if not isinstance(source, str | os.PathLike):
        kind = type(source).__name__
        raise BuildError(f"the map must be a path, a Download or an OSMnx graph, not a {kind}")
    path = Path(source)
    with _reading(str(source)):
        match detect_format(path):
            case "graphml":
                from oracle.building.osm.sources.osmnx_graph import load_graphml

                return path.name, load_graphml(path)
            case "json":
                return path.name, read_elements(str(path), parse_reply(str(path), read_whole(path)))
            case file_format:
                return path.name, inspect_file(path, file_format)


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except (
        OSError,
        EOFError,
        RuntimeError,
        ValueError,
        IndexError,
        OverflowError,
        zlib.error,
        osmium.InvalidLocationError,
    ) as error:
        if isinstance(error, OSError) and error.strerror:
            raise BuildError(f"cannot read {name}: {error.strerror}") from error
        # The error may quote the file, whose control characters must not reach a terminal.
        words = " ".join(str(error).split())[:300]
        cause = "".join(letter if letter.isprintable() else "?" for letter in words)
        raise BuildError(f"{name} is damaged or truncated: {cause}") from error


def _read_with_osmium(
    files: Sequence[OsmFile], replies: Sequence[Extract], keys: Collection[str]
) -> Extract:
    with TemporaryDirectory(prefix="nearest-") as folder:
        if replies or len(files) > 1 or not files[0].is_plain:
            source = _newest_objects(files, replies, Path(folder))
        else:
            source = for_osmium(files[0].path, files[0].format)
        found = _collect(source, files, keys, Path(folder))
    extract = make_extract(found.take_nodes(), found.node_tags, found.take_ways(), found.relations)
    return replace(extract, houses=found.houses)


def _collect(
    source: osmium.io.File, files: Sequence[OsmFile], facility_keys: Collection[str], scratch: Path
) -> opl.Collector:
    """Gather the roads, and whatever has one of the keys. `source` was made from `files`."""
    site_keys = {*facility_keys, *_GEOCODED_KEYS, NUMBER_KEY}
    way_keys = {*_ROAD_KEYS, *site_keys}
    node_keys = {"type", "entrance", *way_keys, *NODE_KEYS}

    def wants_relation(tags: Tags) -> bool:
        is_site = is_area_relation(tags) and not site_keys.isdisjoint(tags)
        is_road = is_turn_restriction(tags) or is_ferry_route(tags) or is_road_area(tags)
        return is_site or is_road or is_street_relation(tags)

    def scan(kinds: osmium.osm.osm_entity_bits, *handlers: Any) -> Iterator[bytes]:
        """Read the source once, and yield as OPL the objects that pass the handlers."""
        output = osmium.io.File(str(scratch / "pass.opl"), opl.OPTIONS)
        with (
            osmium.io.Reader(source, kinds) as reader,
            osmium.SimpleWriter(output, overwrite=True) as writer,
        ):
            osmium.apply(reader, *handlers, writer)
        with (scratch / "pass.opl").open("rb") as text:
            yield from text

    deleted = {name for file in files for name in file.deleted}
    other_keys = {*facility_keys, *node_keys - {NUMBER_KEY}}
    found = opl.Collector(deleted, wants_relation, other_keys)
    is_large = sum(file.path.stat().st_size for file in files) > _INDEX_ON_DISK_FROM_BYTES
    index = f"sparse_file_array,{scratch}/positions" if is_large else "flex_mem"
    locate = osmium.NodeLocationsForWays(osmium.index.create_map(index))
    locate.ignore_errors()
    # Nodes have a pass before the ways', so their order in the file does not matter.
    found.add_nodes_and_relations(scan(NODE | RELATION, locate, KeyFilter(*node_keys)))
    found.add_ways(scan(WAY, KeyFilter(*way_keys), locate), sets_houses_apart=True)

    member_ids = (
        member.ref
        for relation in found.relations
        for member in relation.members
        if member.kind == "way"
        and not (is_turn_restriction(relation.tags) or is_street_relation(relation.tags))
    )
    members = set(found.lacking_ways(np.fromiter(member_ids, np.int64)).tolist())

    def add_members(*handlers: Any) -> None:
        if members:
            can_filter = min(members) > 0 and max(members) < _MAX_FILTERED_ID
            lines = scan(WAY, *([IdFilter(members)] if can_filter else []), *handlers)
            found.add_ways(line for line in lines if int(line[1 : line.index(b" ")]) in members)

    add_members(locate)
    if found.has_negative_refs():
        # osmium's index holds no negative ids, which editors give to new nodes.
        found.add_nodes_and_relations(line for line in scan(NODE) if line.startswith(b"n-"))
    if any(file.has_positions_on_ways for file in files):
        # Looking nodes up overwrites the positions that ways carry themselves.
        found.add_ways(scan(WAY, KeyFilter(*way_keys)))
        add_members()
    return found


def _newest_objects(
    files: Sequence[OsmFile], replies: Sequence[Extract], scratch: Path
) -> osmium.io.File:
    """Merge the sources into one file with each object's newest version. The last wins a tie."""
    merged = osmium.MergeInputReader()
    # A reply may repeat an object without tags, as a member. Sort those first, so that they lose.
    lines = [line for number, reply in enumerate(replies) for line in _opl_lines(reply, number)]
    if lines:
        lines.sort(key=lambda line: " T " not in line)
        merged.add_buffer("".join(lines).encode(), "opl")
    for file in files:
        # MergeInputReader takes the format from a file's name, so give it a well-named copy.
        copy = scratch / f"part.{file.format.partition('.')[0]}"
        with open_unpacked(file.path) as unpacked, copy.open("wb") as output:
            shutil.copyfileobj(unpacked, output)
        merged.add_file(str(copy))
    joined = osmium.io.File(str(scratch / "joined"), _JOINED_FORMAT)
    with osmium.SimpleWriter(joined) as writer:
        merged.apply(writer, simplify=True)
    return osmium.io.File(str(scratch / "joined"), "pbf")


def _apart(ids: I64, source: int) -> I64:
    """Shift the made-up ids, from NAMELESS_NODE down, so that no two sources share one."""
    return np.where(ids <= NAMELESS_NODE, ids - source * _NAMELESS_PER_SOURCE, ids)


def _opl_lines(extract: Extract, source: int) -> Iterator[str]:
    versions = dict(extract.versions)

    def line(name: str, tags: dict[str, str], rest: str) -> str:
        return f"{name} v{versions.pop(name, 0)} {opl.format_tags(tags)} {rest}\n"

    node_id = _apart(extract.node_id, source)
    lat, lon = (extract.lat_e7 / E7).tolist(), (extract.lon_e7 / E7).tolist()
    for node, osm_id in enumerate(node_id.tolist()):
        position = f"x{lon[node]:.7f} y{lat[node]:.7f}"
        yield line(f"n{osm_id}", extract.node_tags.get(node, {}), position)
    ref_id = _apart(extract.ref_ids(), source)
    for way, osm_id in enumerate(_apart(extract.way_id, source).tolist()):
        refs = ref_id[extract.first_ref[way] : extract.first_ref[way + 1]].tolist()
        yield line(f"w{osm_id}", extract.way_tags(way), "N" + ",".join(f"n{ref}" for ref in refs))
    for relation in extract.relations:
        refs = _apart(np.array([member.ref for member in relation.members], np.int64), source)
        members = (
            f"{member.kind[0]}{ref}@{opl.escape(member.role)}"
            for member, ref in zip(relation.members, refs.tolist(), strict=True)
        )
        yield line(f"r{relation.id}", relation.tags, "M" + ",".join(members))
    yield from (f"{name} v{version} dD T \n" for name, version in versions.items())


def _with_graph(extract: Extract, graph: Extract) -> Extract:
    """Add an OSMnx graph's roads. It has no versions, so the extract wins any shared object."""
    lowest = min(int(extract.node_id.min(initial=0)), NAMELESS_NODE)
    source = (NAMELESS_NODE - lowest) // _NAMELESS_PER_SOURCE + 1
    graph_node_id = _apart(graph.node_id, source)
    nodes = Nodes(
        np.append(graph_node_id, extract.node_id),
        np.append(graph.lat_e7, extract.lat_e7),
        np.append(graph.lon_e7, extract.lon_e7),
    )
    node_tags = {
        int(ids[node]): tags
        for ids, each in ((graph_node_id, graph), (extract.node_id, extract))
        for node, tags in each.node_tags.items()
    }
    is_new = ~np.isin(graph.way_id, extract.way_id) | extract.ways_in_pieces
    ref_counts = np.diff(graph.first_ref)
    new_refs = _apart(graph.ref_ids(), source)[is_new.repeat(ref_counts)]
    ways = Ways(
        id=np.append(extract.way_id, graph.way_id[is_new]),
        tag_set=np.append(extract.way_tag_set, graph.way_tag_set[is_new] + len(extract.tag_sets)),
        first_ref=offsets(np.append(np.diff(extract.first_ref), ref_counts[is_new])),
        ref=np.append(extract.ref_ids(), new_refs),
        tag_sets=extract.tag_sets + graph.tag_sets,
    )
    joined = make_extract(nodes, node_tags, ways, extract.relations, ways_in_pieces=True)
    return replace(joined, houses=extract.houses)
