"""Which column gives which field, and whole tables of points."""

import math

import pyproj
import pytest
import shapely

from oracle import FacilityDetails
from oracle.tools.tables.cells import parse_number, read_lat_lon, unit_s
from oracle.tools.tables.fields import DEMAND, TRIPS, WAY_SPEEDS
from oracle.tools.tables.points import read_points
from oracle.tools.tables.reader import open_table
from oracle.tools.tables.table import TableError, TableOptions
from tests.tables.samples import read_back, saved

X, Y = pyproj.Transformer.from_crs(4326, 25832, always_xy=True).transform(9.5, 48.25)
PLACED = [("", "", 48.25, 9.5)]


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        (f"a,b,lat,lon\n{X},{Y},1,2", ["lat=B", " LON = a"]),
        (f"Rechtswert;Hochwert\n{X};{Y}".replace(".", ","), []),
        (f"where\nPOINT ({X} {Y})", ["lat=where", "lon=where"]),
        (f'coordinates\n"{X}, {Y}"', []),
    ],
)
def test_column_and_crs_settle_the_position(tmp_path, content, columns):
    options = TableOptions.parse(columns, "EPSG:25832")
    assert read_back(saved(tmp_path, content), options) == (PLACED, [])


def test_flags_for_several_tables_spare_one_that_needs_none(tmp_path):
    options = TableOptions.parse(["lat=N", "way=W"], "EPSG:25832", table_count=2)
    rows, warnings = read_back(saved(tmp_path, "lat,lon\n48.25,9.5"), options)
    assert (rows, warnings) == (PLACED, ["table has no column 'N' to give lat"])


@pytest.mark.parametrize(
    ("header", "columns", "crs", "reason"),
    [
        ("lat,lon", ["lat"], None, "takes FIELD=NAME"),
        ("lat,lon", ["lat="], None, "needs a column's name"),
        ("lat,lon", ["height=lat"], None, "the fields are lat, lon, id"),
        ("lat,lon", ["lat=north"], None, "no column 'north'"),
        ("a,b", ["lat=a", "lon=c"], None, "it has no 'c'"),
        ("lat,lon", [], "EPSG:1", "--crs: 'EPSG:1' is not a known"),
        ("home_lat,home_lon,work_lat,work_lon", [], None, "both give lat.*--column lat=NAME"),
        ("latency,long_name", [], None, "no header with lat and lon.*--column"),
    ],
)
def test_what_cannot_be_settled_says_why(tmp_path, header, columns, crs, reason):
    with pytest.raises(TableError, match=reason):
        read_back(saved(tmp_path, f"{header}\n1,2"), TableOptions.parse(columns, crs))


def test_trips_have_two_positions(tmp_path):
    header = "Start,pickup_latitude,pickup_longitude,lat_to,lon_to,Duration (min)"
    with open_table(saved(tmp_path, f"{header}\nnow,1,2,3,4,5"), fields=TRIPS) as table:
        row = next(table.rows)
        assert [read_lat_lon(table, row, end) for end in ("from_", "to_")] == [(1, 2), (3, 4)]
        assert unit_s(table.header("duration_s")) == 60


def test_speeds_need_no_header(tmp_path):
    with open_table(saved(tmp_path, "1,2,30,x\n3,4,0\n"), fields=WAY_SPEEDS) as table:
        assert [(row.number, table.text(row, "speed_kmh")) for row in table.rows] == [
            (1, "30"),
            (2, "0"),
        ]


@pytest.mark.parametrize("start", ["97,98,NaN", "97,98,", "Traffic,,\n", "sep=,"])
def test_odd_first_row_does_not_hide_speeds_without_a_header(tmp_path, start):
    with open_table(saved(tmp_path, f"{start}\n1,2,30\n3,4,0\n"), fields=WAY_SPEEDS) as table:
        assert [table.text(row, "speed_kmh") for row in table.rows][1:] == ["30", "0"]


def test_unknown_header_is_not_taken_for_none(tmp_path):
    with pytest.raises(TableError, match="no header"):
        read_back(saved(tmp_path, "road,pace,count\n1,2,30\n3,4,0\n"), fields=WAY_SPEEDS)


def test_node_ids_may_have_thousands_separators(tmp_path):
    ids = ["265,043,219", "265.043.219", "265\xa0043\xa0219", "265043219.000"]
    points = read_points(saved(tmp_path, "\n".join(f"x;{each}" for each in ["node", *ids])), None)
    assert points.node.tolist() == [265_043_219] * 4


@pytest.mark.parametrize(
    ("text", "number"),
    [("1,5", 1.5), ("1.250", 1.25), ("1 250", 1250), ("1,250.5", 1250.5), ("1.250,5", 1250.5)],
)
def test_spellings_of_a_number(text, number):
    assert parse_number(text, "weight") == number


@pytest.mark.parametrize("text", ["", "1,250", "nan", "1e999", "many"])
def test_what_is_no_number(text):
    with pytest.raises(ValueError, match=r"^weight "):
        parse_number(text, "weight")


def test_points_come_as_arrays(tmp_path):
    points = read_points(
        saved(tmp_path, "lat,lon,node,weight\n1,2,,5\n,,97,\n"), None, fields=DEMAND
    )
    assert points.lat.tolist() == pytest.approx([1, math.nan], abs=0, nan_ok=True)
    assert points.lon.tolist() == pytest.approx([2, math.nan], abs=0, nan_ok=True)
    assert points.node.tolist() == [0, 97]
    assert points.ids == ["1", "2"]
    assert points.numbers["weight"].tolist() == pytest.approx([5, math.nan], nan_ok=True)
    with pytest.raises(TableError, match=r"row 2: weight -1 is negative \| row 3: lat 'x'"):
        read_points(saved(tmp_path, "lat,lon,weight\n1,2,-1\nx,2,1\n"), None, fields=DEMAND)


def test_label_stands_for_the_facilities_that_have_it():
    def facilities(label, limit):
        return [FacilityDetails("node/1", None, 1.0, 2.0, [label], {}, 0.0)] * (label == "school")

    points = read_points("label:school", facilities)
    assert (points.ids, *points.lat, *points.lon, points.is_label) == (["node/1"], 1, 2, True)


def test_long_polygon_counts_as_a_point_inside_it(tmp_path):
    centre = shapely.Point(10, 50)
    ring = centre.buffer(1, quad_segs=1000).difference(centre.buffer(0.5))
    assert len(ring.wkt) > 131_072
    points = read_points(saved(tmp_path, f'id,WKT\n1,"{ring.wkt}"\n'), None)
    assert shapely.contains_xy(ring, points.lon[0], points.lat[0])
