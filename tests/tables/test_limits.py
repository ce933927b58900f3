"""Made-up and damaged files end in one line, within a cap on memory and processor time."""

import csv
import io
import json
import random
import struct
import subprocess
import sys

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely

from oracle.tools.tables.reader import open_table
from oracle.tools.tables.shapes import shape_from_wkb
from oracle.tools.tables.table import TableError
from tests.tables.samples import (
    DEPOTS,
    KML,
    frame,
    geojson,
    members_of,
    read_back,
    saved,
    workbook,
    workbook_of_xml,
    zipped,
)

CAPPED_READER = """
import os, resource, sys
# By default these set aside much that they never use, and the cap counts it.
os.environ.update(ARROW_DEFAULT_MEMORY_POOL="system", OPENBLAS_NUM_THREADS="1")
resource.setrlimit(resource.RLIMIT_DATA, (1_200 << 20,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (40, 40))
from oracle import BuildError
from oracle.tools.tables.points import read_points
for path in sys.argv[1:]:
    try:
        print(len(read_points(path, None).ids), "points")
    except BuildError as error:
        print(error)
"""
HUGE = 33_000_000
DEEP_WKB = struct.pack("<BII", 1, 7, 1) * 100_000 + shapely.Point(1, 2).wkb


def parquet(**columns):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file, compression="zstd")
    return file.getvalue()


def text_cell(text):
    return f'<row><c t="inlineStr"><is><t>{text}</t></is></c></row>'


def repeated(value, count):
    return pa.DictionaryArray.from_arrays(pa.repeat(pa.scalar(0, "int8"), count), [value])


def delta_encoded(value, count):
    """Each row stores only how its text differs from that of the row before."""
    file, note = io.BytesIO(), pa.chunked_array([pa.array([value])] * count)
    table = pa.table({"lat": [1] * count, "lon": [2] * count, "note": note})
    options = {"use_dictionary": False, "column_encoding": {"note": "DELTA_BYTE_ARRAY"}}
    pq.write_table(table, file, data_page_size=1 << 30, **options)
    return file.getvalue()


CASES = {
    "long line": (lambda: "lat,lon\n" + "x" * HUGE, "a line over the limit of 32,000,000"),
    "long first line": (lambda: "x" * 2_000_000, "a first line over the limit"),
    "many columns": (lambda: "lat,lon" + "," * 20_000, "limit of 16,384 columns"),
    "long digits": (lambda: "lat,lon\n" + "1" * 1_000_000 + "x,2", "is not a number"),
    "open quotes": (lambda: "lat,lon\n" + 'x","y\n' * 20_000, "too many quotation marks"),
    "deep wkt": (lambda: "wkt\n" + "GEOMETRYCOLLECTION(" * 100_000, "limit of 64 levels"),
    "deep wkb": (lambda: parquet(geometry=[DEEP_WKB]), "limit of 64 levels"),
    "deep json": (lambda: '{"features":' + "[" * 1_000_000, "limit of 64 levels"),
    "long json": (lambda: '{"features":["' + "x" * 2 * HUGE, "a feature over the limit"),
    "deep kml": (lambda: "<kml>" + "<a>" * 1_000_000, "limit of 64 levels"),
    "long kml": (lambda: "<kml><Placemark>" + "x" * HUGE, "a row over the limit"),
    "long tag": (lambda: '<kml><a b="' + "x" * HUGE, "an XML tag over the limit"),
    "huge cell": (lambda: workbook_of_xml(text_cell("x" * HUGE)), "an unpacked size over"),
    "many cells": (lambda: workbook_of_xml(f"<row>{'<c/>' * 5_000_000}</row>"), "XML elements"),
    "huge member": (lambda: zipped({"doc.kml": " " * HUGE}), "an unpacked size over"),
    "huge value": (lambda: parquet(lat=["x" * HUGE], lon=[1]), "a row over the limit"),
    "many rows": (
        lambda: parquet(lat=repeated("1", 21_000_000), lon=repeated("2", 21_000_000)),
        "limit of 20,000,000 rows",
    ),
    "one text many times": (
        lambda: parquet(lat=[1] * 1500, lon=[2] * 1500, note=repeated("x" * 1_000_000, 1500)),
        "1500 points",
    ),
    "one text as the start of many": (lambda: delta_encoded("x" * 1_000_000, 700), "700 points"),
}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="sets Linux's resource limits")
def test_file_over_a_limit_is_refused_in_one_line(tmp_path):
    paths = [saved(tmp_path, make(), name) for name, (make, _) in CASES.items()]
    command = [sys.executable, "-c", CAPPED_READER, *paths]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    for line, (_, reason) in zip(done.stdout.splitlines(), CASES.values(), strict=True):
        assert reason in line
        assert len(line) < 200


def test_two_stray_quotes_do_not_swallow_the_rows_between(tmp_path):
    content = 'lat,lon,note\n1,2,"open\n' + "1,2,plain\n" * 20_000 + '1,2,a 5"\n'
    rows, _ = read_back(saved(tmp_path, content))
    assert (len(rows), rows[0]) == (20_002, "a quotation mark is never closed")


@pytest.mark.parametrize("seed", range(20))
def test_csv_reads_back_however_it_is_cut_into_blocks(tmp_path, monkeypatch, seed):
    rng = random.Random(seed)
    monkeypatch.setattr("oracle.tools.tables.limits.BLOCK_CHARS", rng.randint(1, 200))
    monkeypatch.setattr("oracle.tools.tables.limits.BLOCK_ROWS", rng.randint(1, 9))
    parts = ["a", "é", ",", '"', "\n", "\r\n", "\n```", "\u2028", ";", "b ", *"cdefghijklmnop"]
    parts += ["plain"] * 200 * (seed % 2)
    rows = [["1", "2", "".join(rng.choices(parts, k=rng.randint(0, 3)))] for _ in range(150)]
    text = io.StringIO()
    csv.writer(text).writerows([["lat", "lon", "note"], *rows])
    with open_table(saved(tmp_path, text.getvalue())) as table:
        assert list(table.rows) == [(number, row, None) for number, row in enumerate(rows, 2)]


def mutated(rng, content):
    splinters = [
        b'"',
        b"<",
        b">",
        b"{",
        b"[",
        b"]",
        b"-",
        b"\0",
        b"\xff",
        b"\n",
        b",",
        b"1e999",
        b"NaN",
        b"null",
    ]
    data = bytearray(content.encode() if isinstance(content, str) else content)
    for _ in range(rng.randint(1, 3)):
        at, source = rng.randrange(len(data)), rng.randrange(len(data))
        new = rng.choice(
            [
                rng.choice(splinters),
                rng.randbytes(1),
                b"%d" % rng.randrange(99),
                data[source : source + 9],
            ]
        )
        data[at : at + rng.choice([0, 1, len(new), 6])] = new
    return bytes(data)


def mutated_member(rng, members):
    name = rng.choice([name for name in members if "theme" not in name and "docProps" not in name])
    return zipped(members | {name: mutated(rng, members[name])})


def sound_files(folder):
    square = shapely.box(1, 2, 3, 4)
    frame("EPSG:32633").to_file(folder / "a.shp")
    frame("EPSG:32633").to_parquet(folder / "b")
    frame().to_file(folder / "c.gpkg", spatial_index=False)
    book = workbook([["id", "name", "lat", "lon"], *DEPOTS])
    return {
        "csv": 'id;name;lat;lon\n1;"a;b";35°30\'N;14,5\n2;é;1;2\n',
        "wkt": f'id,wkt\n1,"{square.wkt}"\n2,{square.wkb_hex}\n',
        "geojson": geojson(json.loads(shapely.to_geojson(square)), crs={"name": "EPSG:4258"}),
        "kml": KML,
        "zip": book,
        "xlsx": members_of(book),
        "shapefile": {path.name: path.read_bytes() for path in folder.glob("a.*")},
        "parquet": (folder / "b").read_bytes(),
        "geopackage": (folder / "c.gpkg").read_bytes(),
    }


@pytest.mark.parametrize("rounds", [40, pytest.param(300, marks=pytest.mark.slow)])
def test_damaged_file_is_read_or_refused_in_one_line(tmp_path, rounds):
    rng = random.Random(rounds)
    for kind, sound in sound_files(tmp_path).items():
        read_count = 0
        for _ in range(rounds):
            content = (mutated_member if isinstance(sound, dict) else mutated)(rng, sound)
            try:
                read_count += bool(read_back(saved(tmp_path, content)))
            except TableError as error:
                assert "\n" not in str(error), (kind, content)
        assert read_count, kind


@pytest.mark.parametrize("flavor", ["iso", "extended"])
@pytest.mark.parametrize("byte_order", [0, 1])
def test_depth_check_finds_its_way_through_any_wkb(flavor, byte_order):
    parts = [
        shapely.Point(1, 2),
        shapely.box(0, 0, 9, 9) - shapely.box(1, 1, 2, 2),
        shapely.LineString([(0, 0), (1, 1)]),
    ]
    shape = shapely.set_srid(shapely.force_3d(shapely.GeometryCollection(parts)), 4326)
    options = {"flavor": flavor, "byte_order": byte_order, "include_srid": flavor != "iso"}
    for _ in range(62):
        shape = shapely.GeometryCollection([*parts, shape])
    assert shape_from_wkb(shapely.to_wkb(shape, **options)).geom_type == "GeometryCollection"
    with pytest.raises(ValueError, match="limit of 64 levels"):
        shape_from_wkb(shapely.to_wkb(shapely.GeometryCollection([*parts, shape]), **options))
