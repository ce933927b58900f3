"""The formats of GIS programs, and workbooks as other programs save them."""

import datetime
import sqlite3
import struct
from contextlib import closing

import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio.raw
import pytest
import shapely

from oracle.tools.tables.reader import open_table
from oracle.tools.tables.table import TableError, TableOptions
from tests.maps.stand_in import stand_in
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

UTM = "EPSG:32633"


def save(folder, suffix, crs=UTM):
    path = folder / f"depots.{suffix}"
    if suffix == "parquet":
        frame(crs).to_parquet(path)
    elif suffix == "zip":
        parts = save(folder, "shp", crs).parent.glob("depots.*")
        path.write_bytes(
            zipped({f"../../out/{part.name.upper()}": part.read_bytes() for part in parts})
        )
    else:
        frame(crs).to_file(path)
    return path


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:4258", UTM, "EPSG:3035"])
@pytest.mark.parametrize("suffix", ["shp", "zip", "gpkg", "parquet", "geojson"])
def test_layer_is_read_in_the_system_that_it_declares(tmp_path, suffix, crs):
    path = save(tmp_path, suffix, crs)
    before = set(tmp_path.rglob("*"))
    assert read_back(path) == (DEPOTS, [])
    assert set(tmp_path.rglob("*")) == before


@pytest.mark.parametrize(
    "content", [KML, KML.encode("utf-16"), zipped({"doc.kml": KML})], ids="abc"
)
def test_kml_is_read_from_all_its_folders(tmp_path, content):
    assert read_back(saved(tmp_path, content)) == (DEPOTS, [])


def test_crs_serves_only_a_file_that_declares_none(tmp_path):
    path = save(tmp_path, "shp")
    rows, warnings = read_back(path, TableOptions(crs="EPSG:3857"))
    assert rows == DEPOTS
    assert "--crs is not used" in warnings[0]
    path.with_suffix(".prj").unlink()
    assert "--crs" in read_back(path)[0][0]
    assert read_back(path, TableOptions(crs=UTM)) == (DEPOTS, [])


def test_shapefile_without_a_code_page(tmp_path):
    path = save(tmp_path, "shp")
    path.with_suffix(".cpg").unlink()
    assert read_back(path) == (DEPOTS, [])
    frame()[1:].to_file(path, encoding="cp1252")
    path.with_suffix(".cpg").unlink()
    rows, warnings = read_back(path)
    assert rows == DEPOTS[1:]
    assert "cp1252" in warnings[0]
    path.with_suffix(".shx").unlink()
    with pytest.raises(TableError, match=r"lacks its \.shx"):
        read_back(path)


def test_second_layer_is_not_dropped_silently(tmp_path):
    path = save(tmp_path, "gpkg")
    frame()[:1].to_file(path, layer="more")
    rows, warnings = read_back(path)
    assert rows == DEPOTS
    assert "save 'more' as its own file" in warnings[0]


def test_curved_shape_and_missing_shape(tmp_path):
    circle = struct.pack("<BIIBII6d", 1, 10, 1, 1, 8, 3, 14.4, 35.9, 14.6, 35.9, 14.4, 35.9)
    shapes = pa.table({"name": ["round", "nowhere"], "geom": [circle, None]})
    path = tmp_path / "curved.gpkg"
    pyogrio.write_arrow(
        shapes, path, geometry_name="geom", geometry_type="Unknown", crs="EPSG:4326"
    )
    assert read_back(path)[0] == [("", "round", 35.9, 14.5), "it has no geometry"]


def test_folder_of_parquet_is_one_table(tmp_path):
    for number, (id, name, lat, lon) in zip((2, 10), DEPOTS, strict=True):
        folder = tmp_path / f"part={number}" / f"name={name}"
        folder.mkdir(parents=True)
        pq.write_table(pa.table({"id": [id], "lat": [lat], "lon": [lon]}), folder / "0.parquet")
    saved(tmp_path, "", "_SUCCESS")
    assert read_back(tmp_path) == (DEPOTS, [])


@pytest.mark.parametrize("encoding", ["PLAIN", "DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
def test_parquet_text_in_any_encoding(tmp_path, monkeypatch, encoding):
    monkeypatch.setattr("oracle.tools.tables.arrow._MAX_DECODED_BYTES", 5000)
    table = pa.table(list(zip(*DEPOTS * 50, strict=True)), names=["id", "name", "lat", "lon"])
    options = {"use_dictionary": ["id"], "column_encoding": {"name": encoding}}
    pq.write_table(table, tmp_path / "texts", **options)
    assert read_back(tmp_path / "texts") == (DEPOTS * 50, [])


def test_geoparquet_of_native_points(tmp_path):
    points = frame().set_geometry(shapely.centroid(frame().geometry.to_numpy()), crs=4326)
    points.to_crs(UTM).to_parquet(tmp_path / "points", geometry_encoding="geoarrow")
    assert read_back(tmp_path / "points") == (DEPOTS, [])


def test_strict_workbook(tmp_path):
    usual = members_of(workbook([["id", "name", "lat", "lon"], *DEPOTS]))
    strict = {
        name: text.replace(
            "schemas.openxmlformats.org/spreadsheetml/2006", "purl.oclc.org/ooxml/spreadsheetml"
        ).replace(
            "schemas.openxmlformats.org/officeDocument/2006", "purl.oclc.org/ooxml/officeDocument"
        )
        for name, text in usual.items()
    }
    assert read_back(saved(tmp_path, zipped(strict))) == (DEPOTS, [])


def test_formula_without_a_saved_value_is_reported(tmp_path):
    rows = [["lat", "lon", "note"], ["=1+1", "=2+2"], [1, 2, "=3+3"]]
    (unsaved, placed), (warning,) = read_back(saved(tmp_path, workbook(rows)))
    assert "formula has no saved value" in unsaved
    assert placed == ("", "", 1, 2)
    assert "row 3: a formula has no saved value" in warning


def test_workbook_cells_keep_their_types(tmp_path):
    cells = [1, 2.5, True, datetime.datetime(2026, 3, 1, 22, 30), datetime.timedelta(hours=30), "x"]
    with open_table(saved(tmp_path, workbook([["lat", "lon"], cells]))) as table:
        assert repr(next(table.rows).cells) == repr(cells)


def test_workbook_with_shared_texts_and_a_stray_format(tmp_path):
    row = (
        '<row><c><f>1</f><v>1</v></c><c><v>2</v></c><c t="s"><v>0</v></c><c r="XFD2" s="0"/></row>'
    )
    members = members_of(workbook_of_xml(row))
    link = '<Relationship Id="s" Type="x/sharedStrings" Target="texts.xml"/></Relationships>'
    links = "xl/_rels/workbook.xml.rels"
    members[links] = members[links].replace("</Relationships>", link)
    members["xl/texts.xml"] = (
        "<sst><si><r><t>a_x000D_</t></r><r><t>b</t></r><rPh><t>c</t></rPh></si></sst>"
    )
    with open_table(saved(tmp_path, zipped(members))) as table:
        assert [row.cells for row in table.rows] == [[1, 2, "a\rb"]]


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (zipped({"mimetype": "", "content.xml": ""}), "OpenDocument"),
        (zipped({"_rels/.rels": "", "xl/workbook.bin": ""}), "XLSB"),
        (zipped({"a.csv": "lat,lon"}), "zip archive"),
        (b"fgb\x03fgb\x01", "FlatGeobuf"),
        (b"\x89PNG\r\n", "an image"),
        (b"\x03\x7e\x01\x02" + bytes(28), "dBase"),
        ('<?xml version="1.0"?>\n<!-- x -->\n<gpx></gpx>', "GPX"),
        ("<!DOCTYPE html><html>", "a web page"),
        ('{"type":"Topology","arcs":[]}', "TopoJSON"),
        (bytes(range(1, 256)) * 9, "binary file of an unknown kind"),
    ],
    ids=lambda value: value if len(value) < 20 and isinstance(value, str) else "",
)
def test_other_format_is_refused_by_its_name(tmp_path, content, kind):
    with pytest.raises(TableError, match=kind):
        read_back(saved(tmp_path, content))


@pytest.fixture
def server(monkeypatch):
    """A server of our own for files to point to. Nothing may call it."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with stand_in([], []) as running:
        yield running
    assert running.requests == 0


def vrt(source):
    layer = f'<OGRVRTLayer name="depots"><SrcDataSource>{source}</SrcDataSource></OGRVRTLayer>'
    return f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>"


def test_file_that_points_elsewhere_is_refused(tmp_path, server):
    other = save(tmp_path, "gpkg")
    point = {"type": "Point", "coordinates": [1, 2]}
    for target in (other, f"{server.url}/depots.gpkg"):
        entity = f'<!DOCTYPE kml [<!ENTITY x SYSTEM "{target}">]><kml>&x;</kml>'
        grid = f"+proj=longlat +ellps=GRS80 +nadgrids={target}"
        for content, reason in [
            (vrt(target), "VRT"),
            (zipped({"a.shp": vrt(target), "a.shx": ""}), "not a Shapefile"),
            (
                f"<kml><NetworkLink><Link><href>{target}</href></Link></NetworkLink></kml>",
                "links to",
            ),
            (entity, "entities"),
            (geojson(point, crs={"type": "link", "properties": {"href": str(target)}}), "a link"),
            (geojson(point, crs={"properties": {"name": grid}}), "needs another file"),
        ]:
            with pytest.raises(TableError, match=reason):
                read_back(saved(tmp_path, content, "pointer.shp"))


def test_pointers_within_a_good_file_are_left_alone(tmp_path, server):
    style = f"<styleUrl>{server.url}/a.kml#b</styleUrl><!-- {vrt(server.url)} --><Point>"
    assert read_back(saved(tmp_path, KML.replace("<Point>", style))) == (DEPOTS, [])
    members = members_of(workbook([["id", "name", "lat", "lon"], *DEPOTS]))
    links = "xl/_rels/workbook.xml.rels"
    members[links] = members[links].replace("/xl/worksheets/sheet1.xml", f"{server.url}/a.xml")
    assert read_back(saved(tmp_path, zipped(members))) == (DEPOTS, [])


ENDLESS = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT i AS fid FROM n"


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        (f"DROP TABLE depots; CREATE VIEW depots AS {ENDLESS}", "views and rasters are not read"),
        (f"DROP TABLE gpkg_contents; CREATE VIEW gpkg_contents AS {ENDLESS}", "not a GeoPackage"),
        (
            "ALTER TABLE depots ADD COLUMN big AS (zeroblob(999999999))",
            "works out its column 'big'",
        ),
    ],
)
def test_sql_in_a_geopackage_is_never_run(tmp_path, script, reason):
    path = save(tmp_path, "gpkg")
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)
    with pytest.raises(TableError, match=reason):
        read_back(path)
