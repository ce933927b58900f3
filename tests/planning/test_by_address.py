"""Batches, matrices and plans for tables that have addresses in place of positions."""

import geopandas as gpd
import pandas as pd
import pytest

import oracle
from tests.addresses.conftest import house

# A character is 25 m. The two Mill Lanes are over 2 km apart.
DRAWING = f"""
      p   q
    a-------b{"-" * 90}c
    |       {" " * 90}|
    |r      {" " * 90}|s
    d       {" " * 90}e
"""
WAYS = {"abc": {"name": "High Street"}, "ad": {"name": "Mill Lane"}, "ce": {"name": "Mill Lane"}}
NODES = {
    "a": {"amenity": "clinic"},
    "p": house(1, "High Street"),
    "q": house(9, "High Street"),
    "r": house(2, "Mill Lane", city="Weston"),
    "s": house(2, "Mill Lane", city="Easton"),
}
CALLS = pd.DataFrame(
    {
        "id": ["unknown", "one", "twice", "nine", "rough", "empty"],
        "address": [
            "4 Zebra Road",
            "1 High St",
            "2 Mill Lane",
            "9 high street",
            "900 High St",
            None,
        ],
    }
)
IS_FOUND = [False, True, False, True, True, False]


@pytest.fixture(scope="module")
def town(build_map):
    return build_map(DRAWING, WAYS, NODES, metric="distance", epsilon=0)


@pytest.fixture
def run(nearest, town, tmp_path):
    """Run a command on frames. Returns its exit code, the rows that it wrote, and its remarks."""

    def run(command, *words, suffix="csv"):
        words, output = list(words), tmp_path / f"out.{suffix}"
        for at, frame in enumerate(words):
            if isinstance(frame, pd.DataFrame):
                words[at] = tmp_path / f"{at}.{'parquet' if suffix == 'parquet' else 'csv'}"
                (frame.to_parquet if suffix == "parquet" else frame.to_csv)(words[at], index=False)
        code, _, errors = nearest(command, town.path, *words, "-o", output)
        read = {"csv": pd.read_csv, "parquet": pd.read_parquet, "xlsx": pd.read_excel}
        return code, None if code else read.get(suffix, gpd.read_file)(output), errors

    return run


@pytest.mark.parametrize("suffix", ["csv", "parquet", "gpkg", "geojson", "xlsx", "frame"])
def test_a_batch_tells_each_rows_match_or_why_it_has_none(run, town, suffix):
    if suffix == "frame":
        rows = town.oracle.nearest_frame(CALLS, "clinic")
    else:
        rows = run("batch", CALLS, "--label", "clinic", suffix=suffix)[1]
    assert rows["match"].notna().tolist() == rows.error.isna().tolist() == IS_FOUND
    assert rows.match_kind[IS_FOUND].tolist() == ["house", "house", "street"]
    assert rows.distance_m[[1, 3]].tolist() == pytest.approx([50, 150], abs=0.5)
    assert (rows.match_lat[1], rows.match_lon[1]) == pytest.approx(town.positions["p"], abs=1e-6)
    assert "Zebra" in rows.error[0] and rows.error[5] == "address is empty"
    assert "Weston" in rows.error[2] and "Easton" in rows.error[2] and "900" in rows.note[4]
    if suffix in ("gpkg", "geojson"):
        assert rows.geometry.notna().tolist() == IS_FOUND


@pytest.mark.parametrize("rows", [[], [0, 5]], ids=["empty", "all bad"])
@pytest.mark.parametrize("suffix", ["csv", "parquet", "gpkg"])
def test_a_table_without_a_match_still_has_the_columns(run, town, suffix, rows):
    calls = CALLS.take(rows)
    framed = town.oracle.nearest_frame(calls, "clinic")
    for found in (framed, run("batch", calls, "--label", "clinic", suffix=suffix)[1]):
        assert found["match"].isna().tolist() == [True] * len(rows)
    found = run("matrix", calls, "label:clinic", suffix=suffix)[1]
    assert found.source_match.isna().tolist() == [True] * len(rows)


def test_matches_stay_with_their_rows_across_parts(town, monkeypatch):
    whole = town.oracle.nearest_frame(CALLS, "clinic")
    monkeypatch.setattr("oracle._limits.MAX_RESULTS", 2)
    pd.testing.assert_frame_equal(town.oracle.nearest_frame(CALLS, "clinic"), whole)


def test_a_frames_location_column_may_hold_addresses(town):
    with pytest.warns(UserWarning, match="read as the address"):
        rows = town.oracle.nearest_frame(pd.DataFrame({"location": ["1 High St"]}), "clinic")
    assert rows.match_kind.tolist() == ["house"]


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_matrix_tells_the_matches_of_both_sides(run, suffix, monkeypatch):
    monkeypatch.setattr("oracle.tools.batch.matrix._sources_per_job", lambda *_: 2)
    _, rows, remarks = run("matrix", CALLS, CALLS, suffix=suffix)
    assert rows.source_match[::6].notna().tolist() == IS_FOUND
    assert rows.target_match[:6].notna().tolist() == IS_FOUND
    pair = rows.set_index(["source", "target"]).loc["one", "nine"]
    assert pair.cost == pytest.approx(100, abs=0.5) and rows.cost.count() == 9
    assert (pair.source_match[0], pair.target_match[0], pair.target_kind) == ("1", "9", "house")
    assert all(each in remarks for each in ("source unknown", "target twice", "source rough"))
    rows = run("matrix", "label:clinic", CALLS, "--max-cost", 60, suffix=suffix)[1]
    assert list(rows.columns[3:]) == ["target_match", "target_kind"]
    assert rows.target.tolist() == ["one"]


@pytest.mark.parametrize("suffix", ["csv", "parquet", "gpkg"])
def test_a_plan_names_the_addresses_that_it_could_not_use(run, suffix, tmp_path):
    words = [
        "--candidates",
        CALLS.take([0, 2, 3]),
        "--goal",
        "worst",
        "--chart",
        tmp_path / "map.svg",
    ]
    _, rows, remarks = run("plan", CALLS[:5], *words, suffix=suffix)
    assert (rows.id[0], rows.address_2[0]) == ("nine", "9 high street")
    assert rows["match"][1:].notna().tolist() == rows.cost[1:].notna().tolist() == IS_FOUND[:5]
    assert rows.cost[2] == pytest.approx(100, abs=0.5) and rows.address[2] == "1 High St"
    assert rows.note[1].count("Zebra") == 1 and "900" in rows.note[5]
    assert all(each in remarks for each in ("candidate twice", "reaches 2", "first is rough"))


@pytest.mark.parametrize(
    ("rows", "words"),
    [([], "lists no points"), ([0, 2], "no demand is on this map"), ([1, 5], "address is empty")],
)
def test_a_plan_refuses_demand_that_it_cannot_place(town, rows, words):
    with pytest.raises(oracle.OracleError, match=words):
        oracle.plan(town.path, CALLS.take(rows), goal="average")


def test_a_plan_proposes_sites_for_a_frame_of_addresses(town):
    with pytest.warns(UserWarning, match="no station reaches 2"):
        made = oracle.plan(town.path, CALLS[:4], goal="worst")
    assert [each.id for each in made.unreached] == ["unknown", "twice"]
    assert made.after.worst_cost == pytest.approx(150, abs=0.5)  # From either end of a to b.
