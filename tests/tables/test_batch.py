"""`nearest batch`."""

import csv
import datetime
import json
import random
import tracemalloc
from pathlib import Path

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely
from typer.testing import CliRunner

import oracle
from app.cli import cli
from oracle.tools.batch import nearest as batch
from oracle.tools.tables.reader import open_table
from oracle.tools.tables.table import cell_text
from tests.tables.samples import geojson, saved

FORMULA = '=HYPERLINK("x")'
POINTS = "Calls today\nref;Latitude;lng\n001;0;10,0\n002;north;10\n\n003;5;5\n004;0;10,0044966\n"


@pytest.fixture(scope="module")
def town(build_map):
    hospitals = {
        "g": {"amenity": "hospital", "name": FORMULA, "opening_hours": "08:00-18:00"},
        "h": {"amenity": "hospital"},
    }
    ways = {"agh": {"maxspeed": "36"}, "xy": {}}
    return build_map("a---g---h         x---y", ways, hospitals, epsilon=0)


@pytest.fixture
def run(town, tmp_path):
    def run(points, *options, output="out.csv", label="hospital"):
        (tmp_path / "in.csv").write_text(points, encoding="utf-8")
        files = [str(town.path), str(tmp_path / "in.csv"), "-o", str(tmp_path / output)]
        arguments = ["batch", *files, "--label", label, *options]
        result = CliRunner().invoke(cli, arguments, catch_exceptions=False)
        with (tmp_path / output).open(encoding="utf-8-sig", newline="") as file:
            rows = json.load(file) if output.endswith("json") else list(csv.DictReader(file))
        return rows, result.output

    return run


def test_every_row_comes_back_in_order_with_an_answer_or_a_reason(run):
    rows, printed = run(POINTS)
    assert [row["ref"] for row in rows] == ["001", "002", "003", "004"]
    assert [row["facility_id"] for row in rows] == ["node/103", "", "", ""]
    assert float(rows[0]["duration_s"]) == pytest.approx(10, abs=0.01)
    reasons = ["", "lat 'north' is not a number", "from a usable road", "no facility in reach"]
    assert all(reason in row["error"] for reason, row in zip(reasons, rows, strict=True))
    assert "1 answered, 1 with nothing in reach, 2 failed" in printed
    assert "row 4: lat 'north'" in printed


def test_blocks_that_are_answered_side_by_side_keep_their_order(run, town, monkeypatch):
    monkeypatch.setattr("oracle.tools.tables.limits.BLOCK_ROWS", 7)
    rng = random.Random(0)
    lons = [round(rng.uniform(10, 10.0017), 6) for _ in range(300)]
    rows, _ = run("lat,lon\n" + "".join(f"0,{lon}\n" for lon in lons), "-k", "2")
    assert [(float(row["lon"]), row["facility_id"], float(row["duration_s"])) for row in rows] == [
        (lon, match.facility.id, match.duration_s)
        for lon in lons
        for match in town.oracle.nearest(oracle.Point(lat=0, lon=lon), "hospital", k=2).results
    ]


def test_text_is_never_a_formula_but_numbers_stay_numbers(run):
    rows, _ = run("lat,lon,@note\n-0.0001,10,=1+1\n")
    assert (rows[0]["facility_name"], rows[0]["'@note"]) == (f"'{FORMULA}", "'=1+1")
    assert rows[0]["lat"] == "-0.0001"


def test_geojson_keeps_names_exactly(run):
    first, unplaced, *_ = run(POINTS, output="out.geojson")[0]["features"]
    assert first["geometry"] == {"type": "Point", "coordinates": [10, 0]}
    assert first["properties"]["facility_name"] == FORMULA
    assert (unplaced["geometry"], unplaced["properties"]["ref"]) == (None, "002")


def test_points_by_node_with_options(run):
    rows, _ = run("node\n97\n1\n", "-k", "2", "--exact", "--direction", "from")
    assert [(row["rank"], row["facility_id"]) for row in rows[:2]] == [
        ("1", "node/103"),
        ("2", "node/104"),
    ]
    assert float(rows[1]["distance_m"]) == pytest.approx(200, abs=0.1)
    assert (rows[2]["node"], bool(rows[2]["error"])) == ("1", True)
    assert run("node\n97\n", "--exclude", "node/103")[0][0]["facility_id"] == "node/104"


def test_columns_of_the_input_are_not_overwritten(run):
    (row,), _ = run("lat,lon,facility_id\n0,10,mine\n")
    assert (row["facility_id"], row["facility_id_2"]) == ("mine", "node/103")


@pytest.mark.parametrize(
    ("points", "options", "reason"),
    [
        (POINTS, {"label": "hospitle"}, "hospital"),
        ("a,b\n1,2\n", {}, "no header with lat and lon"),
        (POINTS, {"output": "in.csv"}, "would replace"),
        (POINTS, {"output": "out.shp"}, "must end in"),
        (POINTS, {"output": "absent/out.csv"}, "cannot write"),
    ],
)
def test_failure_leaves_the_files_as_they_were(run, tmp_path, points, options, reason):
    (tmp_path / "out.csv").write_text("earlier")
    with pytest.raises(oracle.OracleError, match=reason):
        run(points, **options)
    files = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert files == {"in.csv": points, "out.csv": "earlier"}


def test_chunk_over_a_work_limit_is_split(run, monkeypatch):
    rank = batch.rank

    def limited(question, targets, points, **rest):
        if len(points.rows) > 3 or 104 in points.rows["node"]:
            raise oracle.TooLargeError("too much")
        return rank(question, targets, points, **rest)

    monkeypatch.setattr(batch, "rank", limited)
    rows, _ = run("node\n104\n" + "97\n" * 10, "--exact")
    assert [row["facility_id"] or row["error"] for row in rows] == ["too much"] + ["node/103"] * 10


def test_hours_details_and_unknown_ids(run):
    options = "--details", "--exclude", "node/1", "--skip-unusable", "--open-at"
    (noon,), printed = run("node\n97\n", *options, "2026-03-02T12:00")
    assert (noon["facility_id"], noon["open"]) == ("node/103", "true")
    assert json.loads(noon["facility_tags"])["opening_hours"] == "08:00-18:00"
    assert float(noon["distance_m"]) == pytest.approx(100, abs=0.1)
    assert "Warning: skipped node/1" in printed
    (night,), _ = run("node\n97\n", *options, "2026-03-02T23:00")
    assert (night["facility_id"], night["open"]) == ("node/104", "")
    (shut,), printed = run("node\n97\n", "--open-at", "2026-03-02T23:00", "--unknown-hours", "skip")
    assert (shut["error"], shut["note"]) == (
        "no facility in reach",
        "every facility is shut at that time",
    )
    assert "row 2: every facility is shut" in printed


def test_heading_and_closed_area(run):
    between = "0,10.00112"  # A quarter of the way from g to h.
    rows, _ = run(f"lat,lon,heading\n{between},\n{between},90°\n{between},361\n")
    assert [row["facility_id"] for row in rows] == ["node/103", "node/104", "node/103"]
    assert "heading '361'" in rows[2]["note"]
    rows, _ = run("node\n97\n", "--exclude", "node/103", "--avoid", "area/0,10.0009,20")
    assert rows[0]["distance_m"] == rows[0]["facility_id"] == ""


def test_column_that_is_no_heading_can_be_switched_off(run):
    points = "lat,lon,heading\n0,10,Chest pain\n"
    assert run(points)[0][0]["facility_id"] == "node/103"
    (row,), _ = run(points, "--column", "heading=")
    assert (row["heading"], row["facility_id"], "note" in row) == ("Chest pain", "node/103", False)


def test_polygons_of_a_file_close_roads(run, tmp_path):
    flood = shapely.box(10.0012, -0.001, 10.0014, 0.001).__geo_interface__  # Between g and h.
    path = str(saved(tmp_path, geojson(flood), "flood.geojson"))
    rows, _ = run("node\n97\n", "-k", "2", "--avoid-areas", path)
    assert [row["facility_id"] for row in rows] == ["node/103"]
    for content, reason in [
        (geojson(flood, crs={"name": "EPSG:3857"}), "not in WGS 84"),
        (geojson({"type": "Point", "coordinates": [10, 0]}), "GeoJSON polygons"),
        ('{"features": []}', "no polygons"),
        ("lat,lon", "not GeoJSON"),
    ]:
        saved(tmp_path, content, "flood.geojson")
        with pytest.raises(oracle.OracleError, match=reason):
            run("node\n97\n", "--avoid-areas", path)


def test_workbook_keeps_what_excel_would_garble(town, tmp_path):
    points = saved(
        tmp_path, "Nr;Straße;Tel;Hoch;Rechts\n007;Mühlenweg;+356 21;0;1113194,9\n".encode("cp1252")
    )
    flags = "--column", "lat=Hoch", "--column", "lon=Rechts", "--crs", "EPSG:3857"
    files = str(town.path), str(points), "-o", str(tmp_path / "out.xlsx")
    assert CliRunner().invoke(cli, ["batch", *files, "--label", "hospital", *flags]).exit_code == 0
    row = openpyxl.load_workbook(tmp_path / "out.xlsx").active[2]
    assert [cell.value for cell in row[:7]] == [
        "007",
        "Mühlenweg",
        "+356 21",
        "0",
        "1113194,9",
        "node/103",
        FORMULA,
    ]
    assert (row[6].data_type, row[9].value) == ("s", pytest.approx(10, abs=0.01))


@pytest.mark.parametrize("suffix", ["parquet", "gpkg", "xlsx", "geojson", "tsv"])
def test_typed_columns_pass_through(town, tmp_path, suffix):
    own = {"count": [1, None], "day": [datetime.date(2026, 3, 1), None], "list": [[1], []]}
    table = pa.table(own | {"lat": [0.0, None], "lon": pa.array([10, 10], "int8")})
    pq.write_table(table, tmp_path / "in")
    output = tmp_path / f"out.{suffix}"
    summary = batch.run_batch(town.oracle, tmp_path / "in", output, ["hospital"], k=2)
    assert (summary.answered, summary.first_failure) == (1, "row 2: lat is empty")
    with open_table(output) as written:
        first = [cell_text(cell)[:10] for cell in next(written.rows).cells]
    assert first[:3] + first[5:7] == ["1", "2026-03-01", "[1]", "1", "node/103"]
    if suffix == "parquet":
        assert pq.read_table(output, columns=table.column_names).equals(table.take([0, 0, 1]))


def test_label_stands_for_a_table(town, tmp_path):
    output = tmp_path / "out.csv"
    batch.run_batch(town.oracle, Path("label:hospital"), output, ["hospital"], exclude=["node/103"])
    rows = [
        (row["id"], row["facility_id"]) for row in csv.DictReader(output.read_text().splitlines())
    ]
    assert rows == [("node/103", "node/104"), ("node/104", "node/104")]


NOTE = "x" * 5000
FEATURE = {"properties": {"note": NOTE}, "geometry": {"type": "Point", "coordinates": [10, 0]}}
LONG_TABLES = {
    "csv": lambda rows: "note,lat,lon\n" + f"{NOTE},0,10\n" * rows,
    "geojson": lambda rows: json.dumps({"features": [FEATURE] * rows}),
}


@pytest.mark.parametrize("kind", LONG_TABLES)
def test_memory_does_not_grow_with_the_rows(town, tmp_path, kind):
    points, output = tmp_path / "in", tmp_path / f"out.{kind}"

    def peak_bytes(rows):
        points.write_text(LONG_TABLES[kind](rows))
        tracemalloc.start()
        try:
            assert batch.run_batch(town.oracle, points, output, ["hospital"]).answered == rows
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_bytes(500) * 1.5 > peak_bytes(2000)
