"""`nearest batch` writes each row with the line or polygon that it came with."""

import geopandas as gpd
import pandas as pd
import pyogrio
import pytest
import shapely

from oracle.tools.batch.nearest import run_batch
from oracle.tools.tables import limits
from oracle.tools.tables.table import TableOptions


@pytest.fixture(scope="module")
def street(build_map):
    return build_map("a---b---c", {"abc": {}}, {at: {"amenity": "clinic"} for at in "ac"})


@pytest.fixture
def zones(street):
    """One has a hole, one has two parts, and one is far from any road."""
    a, b, c = (shapely.Point(street.positions[at][::-1]) for at in "abc")
    shapes = [
        a.buffer(2e-4, 2) - a.buffer(1e-4, 1),
        b.buffer(1e-4, 1) | c.buffer(2e-4, 1),
        shapely.box(11, 1, 11.1, 1.1),
    ]
    return gpd.GeoDataFrame({"code": ["007", "008", "009"]}, geometry=shapes, crs=4326)


def answered(street, source, suffix, **options):
    output = source.with_name(f"answers.{suffix}")
    run_batch(street.oracle, source, output, ["clinic"], **options)
    return (gpd.read_parquet if suffix == "parquet" else gpd.read_file)(output)


def are_same(rows, zones):
    return rows.normalize().geom_equals_exact(zones.normalize(), 1e-8, align=False).all()


@pytest.mark.parametrize(
    ("source", "suffix"),
    [
        ("gpkg", "geojson"),
        ("shp", "gpkg"),
        ("geojson", "parquet"),
        ("parquet", "gpkg"),
        ("kml", "geojson"),
        ("csv", "gpkg"),
    ],
)
def test_each_result_has_its_rows_polygon(street, zones, tmp_path, monkeypatch, source, suffix):
    monkeypatch.setattr(limits, "BLOCK_ROWS", 2)
    path, projected = tmp_path / f"zones.{source}", zones.to_crs(32632)
    if source == "csv":
        projected.to_wkt().to_csv(path, index=False)
    elif source == "parquet":
        projected.to_parquet(path, geometry_encoding="geoarrow")
    else:
        projected.to_file(path, driver="KML" if source == "kml" else None)
    if source in ("gpkg", "parquet"):  # These files hold every polygon as a MultiPolygon.
        zones.geometry = [shapely.multipolygons(shapely.get_parts(each)) for each in zones.geometry]
    options = TableOptions(crs="EPSG:32632" if source == "csv" else None)
    rows = answered(street, path, suffix, k=2, table_options=options)
    assert rows.code.tolist() == ["007", "007", "008", "008", "009"]
    assert rows.error.notna().tolist() == [False] * 4 + [True]
    assert rows.crs == 4326
    assert are_same(rows, zones.take([0, 0, 1, 1, 2]))


def test_a_layer_declares_its_one_kind_of_shape_without_heights(street, zones, tmp_path):
    zones.geometry = zones.force_3d(5)
    zones[::2].to_file(path := tmp_path / "zones.gpkg")
    assert not answered(street, path, "gpkg").has_z.any()
    assert pyogrio.read_info(tmp_path / "answers.gpkg")["geometry_type"] == "Polygon"


def test_points_lines_and_rows_without_a_shape_may_mix(street, zones, tmp_path):
    line = shapely.LineString([street.positions[at][::-1] for at in "ab"])
    zones.geometry = [None, line, line.centroid]
    zones.to_parquet(path := tmp_path / "mixed.parquet")
    for suffix in ("gpkg", "geojson", "parquet"):
        rows = answered(street, path, suffix)
        assert rows.geometry[0] is None and are_same(rows[1:], zones[1:])


def test_a_table_without_shapes_stays_plain_parquet(street, tmp_path):
    (path := tmp_path / "calls.csv").write_text("node\n98\n")
    run_batch(street.oracle, path, tmp_path / "answers.parquet", ["clinic"])
    assert pd.read_parquet(tmp_path / "answers.parquet").columns[-1] == "error"
