"""Every format of map file, and files that are not usable maps."""

import bz2
import gzip
import json
import re

import osmium
import pytest

import oracle
from tests.maps.asking import about, ids
from tests.maps.sample_town import XML, elements, summary


def converted(folder, name):
    (folder / "plain.osm").write_text(XML, encoding="utf-8")
    with osmium.SimpleWriter(str(folder / name)) as writer:
        osmium.apply(str(folder / "plain.osm"), writer)
    return (folder / name).read_bytes()


def reversed_xml():
    head, root, *objects, end = XML.splitlines()
    return "\n".join([head, root, *objects[::-1], end])


def overpass_json(**extra):
    return json.dumps({"elements": elements()} | extra).encode()


FORMS = {
    "town.osm.pbf": lambda folder: converted(folder, "made.osm.pbf"),
    "town.osm.gz": lambda _: gzip.compress(XML.encode()),
    "town.osm.bz2": lambda _: bz2.compress(XML.encode()),
    "misnamed.osm.pbf": lambda _: XML.encode(),
    "marked.osm": lambda _: XML.encode("utf-8-sig"),
    "wide.osm": lambda _: XML.replace("UTF-8", "UTF-16").encode("utf-16"),
    "unsorted.osm": lambda _: reversed_xml().encode(),
    "reply.json": lambda _: overpass_json(),
    "reply.json.gz": lambda _: gzip.compress(overpass_json()),
    "unsorted.json": lambda _: json.dumps({"elements": elements()[::-1]}).encode("utf-16"),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_map(tmp_path, name):
    (tmp_path / "town.osm").write_text(XML, encoding="utf-8")
    (tmp_path / name).write_bytes(FORMS[name](tmp_path))
    assert summary(tmp_path / name) == summary(tmp_path / "town.osm")


def test_overpass_reply_with_geometry_in_place_of_nodes(tmp_path):
    listed = elements()
    at = {e["id"]: {"lat": e["lat"], "lon": e["lon"]} for e in listed if e["type"] == "node"}
    kept = [e for e in listed if e["type"] != "node" or e["tags"]]
    for way in (e for e in kept if e["type"] == "way"):
        way["geometry"] = [at[ref] for ref in way["nodes"]]
    (tmp_path / "geom.json").write_text(json.dumps({"elements": kept}))
    (tmp_path / "town.osm").write_text(XML, encoding="utf-8")
    assert summary(tmp_path / "geom.json") == summary(tmp_path / "town.osm")


def line_of(node_ids, extra=""):
    """A road over nodes that lie 111.2 m apart, with a hospital on the last."""
    hospital = '<tag k="amenity" v="hospital"/>'
    nodes = "".join(
        f'<node id="{each}" lat="0" lon="{place / 1000}">{hospital * (each == node_ids[-1])}</node>'
        for place, each in enumerate(node_ids)
    )
    refs = "".join(f'<nd ref="{each}"/>' for each in node_ids)
    way = f'<way id="{node_ids[0]}">{refs}<tag k="highway" v="residential"/></way>'
    return f'<osm version="0.6">{nodes}{way}{extra}</osm>'


@pytest.mark.parametrize(
    "node_ids", [[2**32 + 1, 1, 2**33 + 1], [-1, -3, -2], [5, -5, 7], [2**53 + 1, 3, 2**60 + 1]]
)
def test_ids_come_out_as_they_went_in(tmp_path, open_built, node_ids):
    (tmp_path / "ids.osm").write_text(line_of(node_ids))
    built = open_built(tmp_path / "ids.osm")
    route = built.route(oracle.Point(node=node_ids[0]), "hospital")
    assert (route.nodes, route.ways) == (node_ids, node_ids[:1])
    assert (route.facility.id, route.distance_m) == (f"node/{node_ids[-1]}", about(222.4))


@pytest.mark.parametrize("mark", ['action="delete"', "action='delete'", 'visible="false"'])
def test_deleted_objects_are_ignored(tmp_path, open_built, mark):
    deleted = (
        f'<node id="9" {mark} lat="0" lon="0"><tag k="amenity" v="hospital"/></node>'
        f'<way {mark} id="8"><nd ref="1"/><nd ref="3"/><tag k="highway" v="trunk"/></way>'
    )
    (tmp_path / "edited.osm").write_text(line_of([1, 2, 3], deleted))
    built = open_built(tmp_path / "edited.osm")
    assert ids(built) == ["node/3"]
    assert built.route(oracle.Point(node=1), "hospital").nodes == [1, 2, 3]


def half(data):
    return data[: len(data) // 2]


TIMED_OUT = "runtime error: Query timed out"
UNUSABLE = {
    "empty": (lambda _: b"", "is empty"),
    "cut pbf": (lambda folder: half(converted(folder, "made.osm.pbf")), "damaged or truncated"),
    "cut xml": (lambda _: half(XML.encode()), "damaged or truncated"),
    "cut gz": (lambda _: half(gzip.compress(XML.encode())), "damaged or truncated"),
    "cut bz2": (lambda _: half(bz2.compress(XML.encode())), "damaged or truncated"),
    "cut json": (lambda _: half(overpass_json()), "cut short"),
    "cut graphml": (lambda _: b"<graphml><graph><node id=", "damaged or truncated"),
    "no objects": (lambda _: b'<osm version="0.6"/>', "no roads"),
    "no elements": (lambda _: b'{"elements": []}', "no roads"),
    "paths only": (lambda _: line_of([1, 2]).replace("residential", "path").encode(), "no roads"),
    "no nodes": (lambda _: re.sub("<node.*</node>", "", XML).encode(), "lack their nodes"),
    "bad position": (lambda _: XML.replace('lat="', 'lat="x', 1).encode(), "damaged"),
    "timed out json": (lambda _: overpass_json(remark=TIMED_OUT), "incomplete"),
    "timed out xml": (
        lambda _: line_of([1, 2], f"<remark>{TIMED_OUT}</remark>").encode(),
        "incomplete",
    ),
    "bad element": (lambda _: b'{"elements": [{"type": "way"}]}', "not valid"),
    "web page": (lambda _: b"<!DOCTYPE html><html>Not found", "web page"),
    "geojson": (lambda _: b'{"features": []}', "list of facilities"),
    "noise": (lambda _: bytes(range(1, 256)), "not a map"),
}


@pytest.mark.parametrize("kind", UNUSABLE)
def test_unusable_map_gives_one_line_and_spares_the_output(tmp_path, kind):
    make, reason = UNUSABLE[kind]
    (tmp_path / "bad.osm").write_bytes(make(tmp_path))
    (tmp_path / "out").write_text("earlier")
    with pytest.raises(oracle.BuildError, match=rf"\A.*bad\.osm.*{reason}.*\Z"):
        oracle.build(tmp_path / "bad.osm", tmp_path / "out")
    assert (tmp_path / "out").read_text() == "earlier"


@pytest.mark.parametrize(("name", "reason"), [("absent.osm", "does not exist"), (".", "a folder")])
def test_path_that_is_no_file(tmp_path, name, reason):
    with pytest.raises(oracle.BuildError, match=reason):
        oracle.build(tmp_path / name, tmp_path / "out")
    assert list(tmp_path.iterdir()) == []
