"""Columns, units, times and encodings that could be misread without a word."""

import sqlite3
from contextlib import closing

import geopandas
import pyarrow as pa
import pytest
import shapely

from oracle.building.speeds.feeds import read_feed
from oracle.tools.tables.fields import DEMAND, POINTS
from oracle.tools.tables.output.columns import Column
from oracle.tools.tables.output.writer import write_table
from oracle.tools.tables.points import read_point_columns, read_points
from oracle.tools.tables.reader import open_table
from oracle.tools.tables.table import BuildError, TableOptions, cell_text
from tests.tables.samples import DEPOTS, frame, read_back, saved

CANDIDATES = POINTS._replace(optional="id name delay_s")


def feed(tmp_path, content, *columns):
    return read_feed(saved(tmp_path, content), TableOptions.parse(columns, None))


@pytest.mark.parametrize(
    ("header", "cell", "kmh"),
    [
        ("speed (m/s)", "10", 36),
        ("speed_mps", "10", 36),
        ("Speed [metres per second]", "10", 36),
        ("Speed (mi/h)", "10", 16.09344),
        ("speed_mph", "10", 16.09344),
        ("Speed (knots)", "10", 18.52),
        ("speed (ft/s)", "10", 10.9728),
        ("Speed (km/h)", "10", 10),
        ("speedKmh", "10", 10),
        ("speed,unit", "10,m/s", 36),
        ("kph", "10 mph", 16.09344),
    ],
)
def test_a_speeds_unit_is_converted(tmp_path, header, cell, kmh):
    read = feed(tmp_path, f"way,{header}\n1,{cell}\n")
    assert (read.kmh.tolist(), read.warnings) == ([pytest.approx(kmh)], [])


def test_an_unknown_unit_is_refused_or_named(tmp_path):
    for header in ("speed (min/km)", "speed (%)", "speed (cm/s)"):
        with pytest.raises(BuildError, match="is unknown"):
            feed(tmp_path, f"way,{header}\n1,10\n")
    assert "taken to be in km/h" in feed(tmp_path, "way,speed (avg)\n1,10\n").warnings[0]
    with pytest.raises(BuildError, match="must be in degrees"):
        read_points(saved(tmp_path, "lat,lon,heading (rad)\n1,2,3"), None)


def test_a_direction_is_read_or_named(tmp_path):
    assert feed(tmp_path, "way,speed,dir\n7,10,backward\n").roads.tolist() == [[7, 2]]
    assert "'travel_dir'" in feed(tmp_path, "way,speed,travel_dir\n7,10,backward\n").warnings[0]


@pytest.mark.parametrize("start", ["", "3,4,50\n", "from_node,to_node,speed\n"])
def test_a_decimal_comma_closes_no_road_in_silence(tmp_path, start):
    assert "decimal comma" in feed(tmp_path, f"{start}1,2,0,8\n").warnings[0]
    assert not feed(tmp_path, "1,2,0,0\n3,4,0\n5,6,30,8\n7,8,0,8.3\n").warnings


def test_named_nodes_beat_a_guessed_way_or_position(tmp_path):
    both = "osm_way_id,osm_start_node_id,osm_end_node_id,speed\n7,1,2,18\n"
    assert "--column from_node=osm_start_node_id" in feed(tmp_path, both).warnings[0]
    named = feed(tmp_path, both, "from_node=osm_start_node_id", "to_node=osm_end_node_id")
    assert (named.by_way, named.roads.tolist(), named.warnings) == (False, [[1, 2]], [])

    path, options = saved(tmp_path, "x,y,osm\n1,2,97\n3,4,"), TableOptions.parse(["node=osm"], None)
    with open_table(path, options, POINTS) as table:
        blocks = [read_point_columns(table, block) for block in table.blocks]
    assert [(*each.node, each.lat[0] == 4) for each in blocks] == [(97, False), (0, True)]


@pytest.mark.parametrize(
    ("header", "columns", "weights", "warning"),
    [
        ("jobs,Population", [], [7], "column 'Population', and the numbers in 'jobs' are not"),
        ("jobs,POP2021", [], [], "weighs 1, and the numbers in 'jobs', 'POP2021' are not"),
        ("weight,population", [], [5], None),
        ("jobs,population", ["weight=jobs"], [5], None),
        ("jobs,population", ["weight="], [], None),
    ],
)
def test_a_weight_is_used_or_named(tmp_path, header, columns, weights, warning):
    path = saved(tmp_path, f"lat,lon,{header}\n1,2,5,7")
    table = read_points(path, None, TableOptions.parse(columns, None), DEMAND)
    assert list(table.numbers.get("weight", [])) == weights
    assert [warning in each for each in table.warnings] == [True] * bool(warning)


def test_a_thousands_mark_is_named_where_no_coordinate_shows_the_decimal_mark(tmp_path):
    [warning] = read_points(
        saved(tmp_path, "node;weight\n1;1.250\n2;40"), None, None, DEMAND
    ).warnings
    assert "'1.250' is read as a decimal" in warning
    assert not read_points(
        saved(tmp_path, "node,weight\n1,1.250\n2,0.5"), None, None, DEMAND
    ).warnings


def test_a_candidates_delay_has_its_unit_and_a_capacity_is_named(tmp_path):
    path = saved(tmp_path, "lat,lon,Delay (min),capacity\n1,2,3,40")
    table = read_points(path, None, None, CANDIDATES)
    assert table.numbers["delay_s"].tolist() == [180] and "'capacity'" in table.warnings[0]


@pytest.mark.parametrize("is_multi", [False, True])
def test_geoarrow_polygons_count_as_their_centres(tmp_path, is_multi):
    shapes = frame("EPSG:32633")
    if is_multi:
        shapes.geometry = [shapely.MultiPolygon([each]) for each in shapes.geometry]
    shapes.to_parquet(tmp_path / "depots.parquet", geometry_encoding="geoarrow")
    assert read_back(tmp_path / "depots.parquet") == (DEPOTS, [])


@pytest.mark.parametrize(
    ("page", "encoding", "name"),
    [
        ("ANSI 1252", "cp1252", "Süd"),
        ("System", "cp1252", "Süd"),
        ("System", "utf-8", "Süd"),
        ("ANSI 1251", "cp1251", "Юг"),
        ("88592", "iso-8859-2", "Łąka"),
        ("65001", "utf-8", "Юг"),
    ],
)
def test_spellings_of_a_shapefiles_code_page(tmp_path, page, encoding, name):
    frame()[:1].assign(name=name).to_file(tmp_path / "depots.shp", encoding=encoding)
    (tmp_path / "depots.cpg").write_text(page)
    assert read_back(tmp_path / "depots.shp")[0][0][1] == name


@pytest.mark.parametrize(
    "zones", [("", ""), ("+02:00", "+02:00"), ("+01:00", "+02:00"), ("Z", "Z")]
)
def test_a_geopackages_times_keep_their_zone_or_lack_of_one(tmp_path, zones):
    path, copy = tmp_path / "trips.gpkg", tmp_path / "copy.gpkg"
    shapes = frame().assign(start=geopandas.pd.Timestamp("2026-01-01"))
    shapes.to_file(path, SPATIAL_INDEX="NO")
    given = [f"2026-07-06T08:00:00.000{zone}" for zone in zones]
    with closing(sqlite3.connect(path)) as database, database:
        database.executemany(
            "UPDATE trips SET start = ? WHERE fid = ?", zip(given, (1, 2), strict=True)
        )
    expected = [f"08:00:00{zone}".replace("Z", "+00:00") for zone in zones]

    with open_table(path) as table:
        times, kind = next(table.blocks).columns[2], table.types[2]
    assert [cell_text(each)[11:].replace(".000", "") for each in times.to_pylist()] == expected
    assert pa.types.is_timestamp(kind) == (zones[0] == zones[1])
    with write_table(copy, [Column("start", "cell", kind)]) as writer:
        writer.write([times])
    with closing(sqlite3.connect(copy)) as database:
        written = [row[0] for row in database.execute("SELECT start FROM copy")]
        assert ("DATETIME" in str(database.execute("PRAGMA table_info(copy)").fetchall())) == (
            zones[0] == zones[1]
        )
    assert [each.replace(".000", "") for each in written] == [
        each.replace(".000", "") for each in given
    ]
