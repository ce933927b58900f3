"""Makes one map of several. osmium picks the newest version of each object."""

import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import osmium

from oracle.building.osm.extract import Extract, Nodes, Ways, assemble
from oracle.building.osm.sources import opl
from oracle.building.osm.sources.formats import open_unpacked
from oracle.graph.geo import E7
from oracle.graph.streets import NAMELESS_NODE
from oracle.kernels.arrays import I64, offsets

# With history, the file can say that an object is deleted.
_JOINED_FORMAT = "pbf,history=true,add_metadata=version,locations_on_ways=true,pbf_compression=none"
_NAMELESS_PER_SOURCE = 2**40


def newest_objects(
    files: Sequence[tuple[Path, str]], replies: Sequence[Extract], scratch: Path
) -> osmium.io.File:
    """Write one sorted file with each object once. Of equal versions the last counts."""
    merged = osmium.MergeInputReader()
    # A reply often holds an object bare, as a mere member, which must not replace a tagged one.
    lines = [line for number, reply in enumerate(replies) for line in _opl_lines(reply, number)]
    if lines:
        lines.sort(key=lambda line: " T " not in line)
        merged.add_buffer("".join(lines).encode(), "opl")
    for path, file_format in files:
        # This reader goes by a file's name, which may mislead.
        copy = scratch / f"part.{file_format.partition('.')[0]}"
        with open_unpacked(path) as unpacked, copy.open("wb") as output:
            shutil.copyfileobj(unpacked, output)
        merged.add_file(str(copy))
    joined = osmium.io.File(str(scratch / "joined"), _JOINED_FORMAT)
    with osmium.SimpleWriter(joined) as writer:
        merged.apply(writer, simplify=True)
    return osmium.io.File(str(scratch / "joined"), "pbf")


def _apart(ids: I64, source: int) -> I64:
    """Give each source a range of its own for the objects that it names itself."""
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
        tags = extract.tag_sets[extract.way_tag_set[way]]
        yield line(f"w{osm_id}", tags, "N" + ",".join(f"n{ref}" for ref in refs))
    for relation in extract.relations:
        refs = _apart(np.array([member.ref for member in relation.members], np.int64), source)
        members = (
            f"{member.kind[0]}{ref}@{opl.escape(member.role)}"
            for member, ref in zip(relation.members, refs.tolist(), strict=True)
        )
        yield line(f"r{relation.id}", relation.tags, "M" + ",".join(members))
    yield from (f"{name} v{version} dD T \n" for name, version in versions.items())


def with_graph(extract: Extract, graph: Extract) -> Extract:
    """Add an OSMnx graph's roads. It has no versions, so it yields wherever both hold an object."""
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
    return assemble(nodes, node_tags, ways, extract.relations, ways_in_pieces=True)
