"""Tables out, in every format."""

import csv
import io
import json
import random

import numpy as np
import openpyxl
import pyarrow.parquet as pq
import pyogrio
import pytest

from oracle.tools.tables.output.columns import Coded, Column
from oracle.tools.tables.output.writer import write_table
from oracle.tools.tables.reader import open_table
from oracle.tools.tables.table import TableError

TEXTS = ["007", "=1+1", "+356 2123", "#N/A", "Straße", "a\x1b[2Jb", "_x0041_", "two\nlines"]
COLUMNS = [
    Column("fid", "cell"),
    Column("geom", "text"),
    Column("lat", "number"),
    Column("lon", "integer"),
]
SUFFIXES = ["geojson", "xlsx", "parquet", "gpkg"]


def write(path, chunk_count=2):
    count = len(TEXTS)
    lat = np.array([np.nan, *[1.5] * (count - 1)])
    with write_table(path, COLUMNS, has_points=True) as writer:
        for _ in range(chunk_count):
            coded = Coded(np.arange(count) - 1, TEXTS)
            writer.write([TEXTS, coded, lat, np.arange(count)], lat=lat, lon=lat + 1)
    return path


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_text_stays_text_and_numbers_stay_numbers(tmp_path, suffix):
    rows = [*zip(TEXTS, [None, *TEXTS], [None, *[1.5] * 7], range(8), strict=False)]
    with open_table(write(tmp_path / f"out.{suffix}")) as table:
        assert table.columns[:4] == [column.name for column in COLUMNS]
        assert [tuple(row.cells[:4]) for row in table.rows] == rows * 2
    assert [path.name for path in tmp_path.iterdir()] == [f"out.{suffix}"]


def test_other_programs_read_the_same(tmp_path):
    sheet = openpyxl.load_workbook(write(tmp_path / "out.xlsx")).active
    assert [(cell.value, cell.data_type) for cell in sheet["A"][1:6]] == [
        (t, "s") for t in TEXTS[:5]
    ]
    assert pq.read_table(write(tmp_path / "out.parquet"))["fid"].to_pylist() == TEXTS * 2
    layer = pyogrio.read_dataframe(write(tmp_path / "2026.gpkg"))
    assert (layer.crs, layer.geometry[0], layer.geometry[1].wkt) == (4326, None, "POINT (2.5 1.5)")
    assert json.loads(write(tmp_path / "out.geojson", 0).read_text())["features"] == []


@pytest.mark.parametrize("suffix", ["csv", *SUFFIXES])
def test_failure_part_way_leaves_the_earlier_file(tmp_path, suffix):
    path = write(tmp_path / f"out.{suffix}", chunk_count=0)
    before = path.read_bytes()
    with pytest.raises(KeyboardInterrupt), write_table(path, COLUMNS[:1]) as writer:
        writer.write([TEXTS])
        raise KeyboardInterrupt
    assert {each: each.read_bytes() for each in tmp_path.iterdir()} == {path: before}


def test_workbook_never_cuts_a_cell_short(tmp_path):
    with (
        pytest.raises(TableError, match="32,767 characters"),
        write_table(tmp_path / "out.xlsx", COLUMNS[:1]) as writer,
    ):
        writer.write([["x" * 40_000]])


def plainly_guarded(text, is_own):
    is_number = text.strip()[:1] in "+-" and not text.strip()[1:].strip('0123456789.,"\t\r\n \xa0')
    is_formula = text.lstrip().startswith(tuple("=+-@\uff1d")) or text.startswith(tuple("\t\r\n"))
    is_guarded = is_formula and not (is_own and is_number and text.strip())
    return "'" * is_guarded + text.replace("\x1b", "\\x1b").replace("\x9b", "\\x9b")


@pytest.mark.parametrize(("suffix", "separator"), [("csv", ","), ("tsv", "\t")])
def test_csv_equals_that_of_the_csv_module(tmp_path, suffix, separator):
    rng = random.Random(suffix)
    letters = [*'=+-@\uff1d\t\r\n,". \xa0\x1b\x9bé', *"a1" * 9]
    columns = [Column("own", "cell"), Column("name", "text"), Column("cost", "number")]
    expected = io.StringIO()
    plain = csv.writer(expected, delimiter=separator)
    plain.writerow(column.name for column in columns)
    with write_table(tmp_path / f"out.{suffix}", columns) as writer:
        for _ in range(2000):
            texts = ["".join(rng.choices(letters, k=rng.randint(0, 3))) for _ in range(2)]
            costs = [
                round(rng.uniform(-9, 9), rng.randint(0, 17)) * 10.0 ** rng.randint(-9, 20)
                for _ in texts
            ]
            writer.write([texts, texts, np.array(costs)])
            for text, cost in zip(texts, costs, strict=True):
                plain.writerow([plainly_guarded(text, True), plainly_guarded(text, False), cost])
    written = (tmp_path / f"out.{suffix}").read_bytes().decode()
    assert written.split("\r\n") == expected.getvalue().split("\r\n")
