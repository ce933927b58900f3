"""Several files as one map, several versions of an object, and positions kept on ways."""

import gzip
import json
import random

import osmium
import pytest
from typer.testing import CliRunner

import oracle
from app.cli import cli
from oracle.building.osm import extract
from oracle.building.osm.roads import streets
from oracle.building.osm.sources import opl, read
from oracle.building.osm.sources.formats import pbf_ids_ascend
from tests.maps.asking import about, ids
from tests.maps.sample_town import XML, elements, summary
from tests.maps.test_files import line_of


def written(path, lines, options=""):
    """Write objects given as OPL in the format that the file's name says."""
    source = osmium.io.FileBuffer("".join(f"{line}\n" for line in lines).encode(), "opl")
    with osmium.SimpleWriter(osmium.io.File(str(path), path.name.partition(".")[2] + options)) as w:
        osmium.apply(osmium.io.Reader(source), w)
    return path


@pytest.fixture
def whole(tmp_path):
    (tmp_path / "town.osm").write_text(XML, encoding="utf-8")
    return tmp_path / "town.osm"


OLD = [
    "n1 v1 x0 y0",
    "n2 v1 x0.001 y0",
    "n3 v1 x0.001 y0.001",
    "n4 v1 Tamenity=hospital x0.001 y0",
    "n5 v1 Tamenity=hospital x0 y0",
    "n6 v1 Tamenity=hospital x0 y0",
    "w1 v1 Thighway=residential Nn1,n2",
    "w2 v1 Thighway=residential Nn1,n3,n2",
]
CHANGES = ["n3 v2 x0 y0.001", "n5 v2 dD", "n6 v2 Tbuilding=yes x0 y0", "w1 v2 dD"]
HISTORY = sorted(OLD + CHANGES)
VERSIONS = {
    "history pbf": lambda folder: written(folder / "all.osh.pbf", HISTORY),
    "history xml": lambda folder: written(folder / "all.osh", HISTORY),
    "one after the other": lambda folder: written(folder / "all.osh.pbf", CHANGES + OLD),
    "two files": lambda folder: [
        written(folder / "new.osh.pbf", CHANGES),
        written(folder / "old.osm", OLD),
    ],
}


@pytest.mark.parametrize("form", VERSIONS)
def test_the_newest_version_counts(tmp_path, open_built, form):
    built = open_built(VERSIONS[form](tmp_path))
    assert ids(built) == ["node/4"]
    route = built.route(oracle.Point(node=1), to=oracle.Point(node=2))
    assert (route.nodes, route.distance_m) == ([1, 3, 2], about(111.2 + 157.25))


def test_the_newest_version_counts_in_an_overpass_reply(tmp_path, whole):
    listed = [each | {"version": 2} for each in elements()]
    gone = {"type": "node", "id": 7, "lat": 0, "lon": 10, "tags": {"amenity": "fuel"}}
    stale = [each | {"version": 1, "tags": {"access": "no"}} for each in [*listed, gone]]
    deletion = {"type": "node", "id": 7, "version": 3, "visible": False}
    reply = {"elements": [deletion, *listed, gone | {"version": 2}, *stale]}
    (tmp_path / "reply.json").write_text(json.dumps(reply))
    assert summary(tmp_path / "reply.json") == summary(whole)


@pytest.mark.parametrize("seed", range(4))
def test_overlapping_parts_in_any_formats_make_the_whole(tmp_path, whole, seed):
    rng = random.Random(seed)
    head, root, *objects, end = XML.splitlines()
    homes = [rng.sample(range(3), rng.randint(1, 2)) for _ in objects]

    def part(number, items):
        return [item for item, home in zip(items, homes, strict=True) if number in home]

    def xml(number):
        return "\n".join([head, root, *part(number, objects), end]).encode()

    (tmp_path / "a.gz").write_bytes(gzip.compress(xml(0)))
    with osmium.SimpleWriter(str(tmp_path / "b.pbf")) as writer:
        osmium.apply(osmium.io.Reader(osmium.io.FileBuffer(xml(1), "osm")), writer)
    (tmp_path / "c.json").write_text(json.dumps({"elements": part(2, elements())}))
    parts = [tmp_path / name for name in rng.sample(["a.gz", "b.pbf", "c.json"], 3)]
    assert summary(parts) == summary(whole)


def test_the_command_joins_its_maps(tmp_path):
    road = "Thighway=residential"
    west = written(tmp_path / "west.osm", ["n1 x0 y0", "n2 x0.001 y0", f"w1 {road} Nn1,n2"])
    east = written(tmp_path / "east.pbf", ["n2 x0.001 y0", "n3 x0.002 y0", f"w2 {road} Nn2,n3"])
    CliRunner().invoke(cli, ["build", str(west), str(east), "-o", str(tmp_path / "both")])
    built = oracle.Oracle.open(tmp_path / "both")
    assert built.info.source == "west.osm + east.pbf"
    assert built.route(oracle.Point(node=1), to=oracle.Point(node=3)).nodes == [1, 2, 3]


def test_new_objects_join_a_map_and_a_clash_of_their_ids_is_warned_of(tmp_path, open_built):
    names = [tmp_path / name for name in ("map.osm", "drawn.osm", "other.osm")]
    names[0].write_text(line_of([1, 2]))
    names[1].write_text(line_of([-1, 2, -2]))
    names[2].write_text(line_of([-1, 2, -3]))
    built = open_built(names[:2])
    assert built.route(oracle.Point(node=1), to=oracle.Point(node=-2)).nodes == [1, 2, -2]
    assert built.info.warnings == []
    assert "drawn.osm + other.osm each hold" in open_built(names).info.warnings[0]


@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize("name", ["placed.osm.pbf", "placed.osm"])
def test_positions_on_ways_keep_multipolygons(tmp_path, whole, name, copies):
    """As `osmium add-locations-to-ways` writes a file: its untagged nodes are gone."""
    output = osmium.io.File(str(tmp_path / name), f"{name[7:]},locations_on_ways=true")
    with osmium.SimpleWriter(output) as writer:
        for item in osmium.FileProcessor(str(whole)).with_locations():
            if len(item.tags) or not item.is_node():
                writer.add(item)
    assert summary([tmp_path / name] * copies) == summary(whole)


def test_a_large_maps_blocks_and_index_on_disk_change_nothing(whole, monkeypatch):
    expected = summary(whole)
    monkeypatch.setattr(read, "_INDEX_ON_DISK_FROM_BYTES", 0)
    monkeypatch.setattr(opl, "_BATCH_BYTES", 100)
    monkeypatch.setattr(extract, "BLOCK", 3)
    monkeypatch.setattr(streets, "BLOCK", 3)
    assert summary(whole) == expected


@pytest.mark.parametrize("options", ["", ",pbf_dense_nodes=false", ",pbf_compression=none"])
def test_repeats_are_seen_in_a_pbf(tmp_path, options):
    rng, verdicts = random.Random(1), set()
    for case in range(12):
        by_kind = {kind: sorted(rng.sample(range(1, 2**40), 20)) for kind in "nwr"}
        if is_repeated := rng.random() < 0.6:
            listed = by_kind[rng.choice("nwr")]
            listed.insert(rng.randrange(21), rng.choice(listed))
        lines = [f"{kind}{each} v1" for kind, listed in by_kind.items() for each in listed]
        assert pbf_ids_ascend(written(tmp_path / f"{case}.pbf", lines, options)) != is_repeated
        verdicts.add(is_repeated)
    assert verdicts == {True, False}
