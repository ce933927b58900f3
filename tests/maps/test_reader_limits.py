"""Files that are too large, too deep or of another format, and the parsers under random input."""

import bz2
import copy
import gzip
import io
import json
import lzma
import math
import random
import tarfile
import tracemalloc
import zlib
from contextlib import suppress

import osmium
import pytest

import oracle
from oracle.building.facilities.sites import OwnData
from oracle.building.osm.roads.access import parse_size
from oracle.building.osm.roads.conditions import old_style_hours, settle
from oracle.building.osm.roads.profiles import CAR
from oracle.building.osm.roads.speed_tags import parse_duration_s, parse_maxspeed
from oracle.building.osm.sources import formats, opl
from oracle.building.osm.sources.overpass import read_elements
from oracle.building.pipeline import load_map
from oracle.store.schedules import is_readable
from tests.maps.sample_town import XML, elements
from tests.maps.test_files import converted

MEGABYTE = 1 << 20


def refusal(folder, content):
    (folder / "map").write_bytes(content)
    with pytest.raises(oracle.BuildError) as caught:
        load_map(folder / "map", CAR, OwnData())
    assert str(caught.value).isprintable()
    return str(caught.value)


@pytest.mark.parametrize("start", [b"", b'<osm version="0.6">', b'{"elements":', b"<graphml>"])
@pytest.mark.parametrize("packer", [gzip, bz2])
def test_500_mb_of_spaces_are_refused_in_little_memory(tmp_path, packer, start):
    # The memory of its libraries is not the reader's.
    import oracle.building.osm.sources.osmnx_graph  # noqa: F401

    content = packer.compress(start) + packer.compress(b" " * MEGABYTE) * 500
    tracemalloc.start()
    try:
        message = refusal(tmp_path, content)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert any(limit in message for limit in ("100 times", "16 MB", "64 kB"))
    assert peak < 100 * MEGABYTE


def test_a_pbf_that_unpacks_out_of_all_proportion(tmp_path):
    packed = zlib.compress(bytes(16 * MEGABYTE))

    def four_byte_number(value):
        return bytes(
            [value & 127 | 128, value >> 7 & 127 | 128, value >> 14 & 127 | 128, value >> 21]
        )

    blob = b"\x10%b\x1a%b%b" % (
        four_byte_number(16 * MEGABYTE),
        four_byte_number(len(packed)),
        packed,
    )
    header = b"\x0a\x07OSMData\x18" + four_byte_number(len(blob))
    content = converted(tmp_path, "town.pbf") + (len(header).to_bytes(4) + header + blob) * 30
    assert "100 times" in refusal(tmp_path, content)


@pytest.mark.parametrize("start", [b'{"elements": []}', b"<graphml/>"])
def test_formats_that_are_parsed_whole_have_a_size_limit(tmp_path, monkeypatch, start):
    monkeypatch.setattr(formats, "MAX_WHOLE_BYTES", 1000)
    assert "the limit for JSON and GraphML" in refusal(tmp_path, start + b" " * 1000)


def tar_archive():
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as archive:
        archive.addfile(tarfile.TarInfo("town.osm"))
    return buffer.getvalue()


NESTED_GRAPH = b'<graph><node id="1" yfiles.foldertype="group">'
REFUSED = {
    "1,024 levels": b'{"elements":' + b"[" * 100_000 + b"]" * 100_000 + b"}",
    "damaged": b'<osm version="0.6">' + b"<way>" * 100_000,
    "recursion": b"<graphml>" + NESTED_GRAPH * 3000 + b"</node></graph>" * 3000 + b"</graphml>",
    "XML entities": b'<!DOCTYPE a [<!ENTITY b "c">]><graphml>&b;</graphml>',
    "xz": lzma.compress(XML.encode()),
    "compressed twice": gzip.compress(gzip.compress(XML.encode())),
    "tar archive": gzip.compress(tar_archive()),
    "zip archive": b"PK\3\4",
    "o5m": b"\xff\xe0\x04o5m2",
    "OPL": b"n1 v1 x0 y0\n",
    "apply-changes": b'<?xml version="1.0"?>\n<osmChange version="0.6"/>',
    "Shapefile": b"\0\0\x27\x0a" + bytes(96),
    "GeoPackage": b"SQLite format 3\0",
    "Parquet": b"PAR1\x15\x04",
    "KML": b"<kml/>",
    "GPX": b"<gpx/>",
    "oracle file": b"NEAREST\0",
    "a table": b"name,lat,lon\nDepot,1,2\n",
}


@pytest.mark.parametrize("reason", REFUSED)
def test_a_refusal_names_its_reason(tmp_path, reason):
    assert reason in refusal(tmp_path, REFUSED[reason]).removeprefix(str(tmp_path))


def babble(rng, words, most=7):
    return "".join(rng.choices(words, k=rng.randint(0, most)))


NUMBERS = [*"0137.,;:- ", "12", "9" * 400, "1e9", "nan", "inf", "\u0663", "\u00b2", "\0", "\n"]


@pytest.mark.parametrize(
    ("parse", "words"),
    [
        (lambda text: parse_size(text, "height_m"), ["m", "ft", "'", '"', "in", "\u2033"]),
        (lambda text: parse_size(text, "weight_t"), ["t", "st", "kg", "lbs", "000"]),
        (parse_duration_s, ["h", "min", "s", "P", "T", "D", "M", "00"]),
        (parse_maxspeed, ["mph", "knots", "DE:", "GB-WLS:", "zone", "urban", "|", "none"]),
    ],
)
def test_any_text_is_a_positive_number_or_unreadable(parse, words):
    rng = random.Random(0)
    values = [parse(babble(rng, NUMBERS + words, 5)) for _ in range(5000)]
    read = [value for value in values if value is not None]
    assert len(read) > 100
    assert all(0 < value < math.inf for value in read)


def test_any_condition_gives_hours_that_can_be_judged():
    times = ["Mo", "Friday", "Jan", "2026", "2026-13-40", "2026-02-30", "07:00", "25:61", "PH"]
    times += ["22:00-06:00", "Sa-Su", "sunset", "24/7", "week 54", "[5]", "off", "-", " ", ","]
    words = [*times, *NUMBERS, *'()@"', " AND ", "weight>", "wet", "; yes @ "]
    rng, found = random.Random(0), []
    for _ in range(3000):
        text = "no @ " + babble(rng, rng.choice([times, words]), 5)
        found += [tag.hours for tag in settle({"access:conditional": text}, ["access"], CAR).timed]
        keys = rng.sample(["hour_on", "hour_off", "day_on", "day_off", "date_on", "time"], 2)
        found += filter(None, [old_style_hours({key: babble(rng, words, 2) for key in keys})])
    assert len(found) > 200
    assert all(map(is_readable, found))


def test_any_tags_and_roles_come_through_opl(tmp_path):
    rng = random.Random(0)
    letters = [*"nxy%,=@ 20\t\n\r\x1c\x85\xa0\u2028\u75c5\U0001f691", "%20%"]

    def text():
        return rng.choice(letters) + babble(rng, letters)

    objects = {number: ({text(): text(), text(): text()}, text()) for number in range(1, 300)}
    with osmium.SimpleWriter(osmium.io.File(str(tmp_path / "all"), opl.OPTIONS)) as writer:
        for number, (tags, role) in objects.items():
            members = [("w", -number, role)]
            writer.add_relation(osmium.osm.mutable.Relation(id=number, tags=tags, members=members))
    found = opl.Collector(set(), lambda _: True)
    with (tmp_path / "all").open("rb") as lines:
        found.add_nodes_and_relations(lines)
    assert {r.id: (r.tags, r.members[0].role) for r in found.relations} == objects
    for tags, _ in objects.values():
        assert opl.parse_tags(opl.format_tags(tags).encode()) == tags


ODD = [None, True, -1, 0, 2**63, 1e300, "", "way", "\ud800", [], [[]], [None], {}, {"lat": "x"}]


def damaged_elements(rng):
    listed = elements()
    for _ in range(rng.randint(1, 3)):
        holder = rng.choice(listed)
        holder = rng.choice([holder, *(each for each in holder.values() if isinstance(each, dict))])
        key = rng.choice([*holder, "geometry", "center", "version", "visible", "members"])
        holder[key] = copy.deepcopy(rng.choice(ODD))
    return listed


def test_any_overpass_element_is_read_or_refused():
    rng, read = random.Random(0), 0
    for _ in range(600):
        with suppress(oracle.BuildError):
            read += len(read_elements("reply", damaged_elements(rng)).way_id) > 0
    assert 100 < read < 550


@pytest.mark.parametrize("form", ["json", "joined json", "pbf", "xml"])
def test_any_damaged_file_is_read_or_refused(tmp_path, form):
    rng, refusals = random.Random(0), []
    (tmp_path / "town.osm").write_text(XML, encoding="utf-8")
    plain = osmium.io.File(str(tmp_path / "town.pbf"), "pbf,pbf_compression=none")
    with osmium.SimpleWriter(plain) as writer:
        osmium.apply(str(tmp_path / "town.osm"), writer)
    for _ in range(30):
        if "json" in form:
            content = json.dumps({"elements": damaged_elements(rng)}).encode()
        else:
            content = bytearray((tmp_path / f"town.{form.replace('xml', 'osm')}").read_bytes())
            content[rng.randrange(len(content))] = rng.choice(b"\0\x01\x7f\xff-9<")
        (tmp_path / "map").write_bytes(content)
        try:
            load_map([tmp_path / "map"] * (2 if "joined" in form else 1), CAR, OwnData())
        except oracle.BuildError as error:
            refusals.append(str(error))
    assert 0 < len(refusals) < 30
    assert [text for text in refusals if not text.isprintable()] == []
