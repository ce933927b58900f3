"""`nearest batch`."""

import csv
import json
import tracemalloc

import pytest
from typer.testing import CliRunner

import oracle
from app.cli import cli
from oracle.tables import batch

FORMULA = '=HYPERLINK("x")'
POINTS = "Calls today\nref;Latitude;lng\n001;0;10,0\n002;north;10\n\n003;5;5\n004;0;10,0044966\n"


@pytest.fixture(scope="module")
def town(build_map):
    hospitals = {"g": {"amenity": "hospital", "name": FORMULA}, "h": {"amenity": "hospital"}}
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
        (POINTS, {"output": "out.xlsx"}, "must end in"),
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
    monkeypatch.setattr("oracle._limits.MAX_SEARCHED_RESULTS", 3)
    rows, _ = run("node\n" + "97\n" * 10, "--exact")
    assert [row["facility_id"] for row in rows] == ["node/103"] * 10


NOTE = "x" * 5000
FEATURE = {"properties": {"note": NOTE}, "geometry": {"type": "Point", "coordinates": [10, 0]}}
LONG_TABLES = {
    "csv": lambda rows: "note,lat,lon\n" + f"{NOTE},0,10\n" * rows,
    "geojson": lambda rows: json.dumps({"features": [FEATURE] * rows}),
}


@pytest.mark.parametrize("kind", LONG_TABLES)
def test_memory_does_not_grow_with_the_rows(town, tmp_path, monkeypatch, kind):
    monkeypatch.setattr(batch, "CHUNK_ROWS", 50)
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
