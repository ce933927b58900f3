"""`oracle.plan`, and what a plan keeps of its inputs. The street's letters lie 1 km apart."""

import json
import subprocess
import sys
from dataclasses import asdict

import geopandas as gpd
import pandas as pd
import pytest
import shapely

import oracle

CHOICE = {"label": "fire_station", "goal": "cover", "max_cost": 1010}
FLAGS = ["--label", "fire_station", "--goal", "cover", "--max-cost", 1010]


@pytest.fixture(scope="module")
def street(build_map):
    station = {"a": {"amenity": "fire_station"}}
    return build_map("a-b-c-d-e", {"abcde": {}}, station, metres_per_char=500, metric="distance")


@pytest.fixture
def tracts(street):
    squares = [shapely.Point(street.positions[at][::-1]).buffer(1e-3, 1) for at in "bde"]
    columns = {"GEOID": ["007", "008", "009"], "kind": list("xyz"), "weight": [5, 10, 30]}
    return gpd.GeoDataFrame(columns | {"cars": [1, 2, 2**60 + 1]}, geometry=squares, crs=4326)


@pytest.fixture
def plots():
    rows = {"id": ["lost", "c", "e"], "node": [1, ord("c"), ord("e")], "owner": ["A", "B", "C"]}
    return pd.DataFrame(rows)


def test_frames_give_the_figures_and_the_rows_of_the_command(
    nearest, street, tracts, plots, tmp_path
):
    files = tmp_path / "tracts.gpkg", tmp_path / "plots.parquet", tmp_path / "plan.gpkg"
    tracts.to_file(files[0])
    plots.to_parquet(files[1])
    words = [files[0], "--candidates", files[1], "-o", files[2], *FLAGS, "--json"]
    printed = json.loads(nearest("plan", street.path, *words)[1])
    with pytest.warns(UserWarning, match="candidate lost"):
        made = oracle.plan(street.path, tracts, candidates=plots, **CHOICE)
    assert (made.chosen, made.before.covered_weight, made.after.covered_weight) == (["e"], 5, 45)
    assert {key: asdict(made)[key] for key in printed} == printed
    written = gpd.read_file(files[2])
    assert list(written.columns) == list(made.table.columns)
    assert written.geom_equals(made.table).all()
    assert written.station.tolist()[2:] == made.table.station.tolist()[2:] == ["node/97", "e", "e"]
    assert made.table.cars[4] == 2**60 + 1


@pytest.mark.filterwarnings("ignore:candidate lost")
@pytest.mark.parametrize("suffix", ["gpkg", "geojson", "parquet"])
def test_the_output_keeps_the_inputs_columns_and_polygons(street, tracts, plots, tmp_path, suffix):
    output = tmp_path / f"plan.{suffix}"
    oracle.plan(street.oracle, tracts.to_crs(3857), output, candidates=plots, **CHOICE)
    rows = (gpd.read_parquet if suffix == "parquet" else gpd.read_file)(output)
    assert list(rows.columns[13:]) == ["GEOID", "kind_2", "cars", "node", "owner", "geometry"]
    assert rows.kind.tolist() == ["site", "station"] + ["demand"] * 3
    assert rows.geom_type.tolist() == ["Point"] * 2 + ["Polygon"] * 3
    assert (rows.owner[0], rows.GEOID[2:].tolist()) == ("C", ["007", "008", "009"])
    kept, given = rows.geometry[2:].normalize(), tracts.normalize()
    assert kept.geom_equals_exact(given, 1e-8, align=False).all()


def test_a_workbook_leaves_out_outlines_that_no_cell_can_hold(street, tracts, tmp_path):
    tracts.geometry = shapely.segmentize(tracts.geometry.to_numpy(), 2e-6)
    with pytest.warns(UserWarning, match="'geometry' has cells too long"):
        oracle.plan(
            street.path, tracts.drop(columns="cars").to_wkt(), tmp_path / "p.xlsx", **CHOICE
        )
    assert list(pd.read_excel(tmp_path / "p.xlsx").columns[13:]) == ["GEOID", "kind_2"]


def test_an_index_of_names_gives_the_ids(street, tracts):
    def table(frame, **more):
        return oracle.plan(street.path, frame, label="fire_station", add=0, **more).table[1:]

    assert table(tracts.set_axis(["p", "q", "r"])).id.tolist() == ["p", "q", "r"]
    assert table(tracts[::-1]).id.tolist() == ["1", "2", "3"]
    named = table(tracts.set_index("GEOID"), columns={"id": "GEOID"})
    assert named.id.tolist() == named.GEOID.tolist() == ["007", "008", "009"]


def test_columns_of_any_type_are_kept(street):
    odd = {
        "mixed": [1, "two"],
        "band": pd.cut([1, 9], 2),
        "zone": pd.Categorical(["n", "s"]),
        "empty": None,
        "seen": pd.to_datetime(["2026-01-01", None]),
        "shape": gpd.GeoSeries([shapely.Point(0, 0)] * 2),
    }
    frame = pd.DataFrame({"node": [98, 99], "weight": 1, **odd})
    rows = oracle.plan(street.path, frame, goal="worst").table[1:]
    assert (rows.mixed.tolist(), rows.zone.tolist()) == (["1", "two"], ["n", "s"])
    assert rows.seen[1] == pd.Timestamp("2026-01-01") and rows["shape"][1] == "POINT (0 0)"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"max_cost": None}, "`goal` cover needs `max_cost`"),
        ({"goal": "best"}, "give `goal` cover, average"),
        ({"add": 1.5}, "`add`"),
        ({"demand": [1, 2]}, "the demand must be a DataFrame, not a list"),
        ({"demand": pd.DataFrame({"lat": [], "lon": []})}, "lists no points"),
        ({"demand": pd.DataFrame({"up": [1]})}, "columns={'lon': NAME}"),
        ({"demand": pd.DataFrame({"lat": [0, None], "lon": 10})}, "row 2: lat is empty"),
        ({"demand": "missing.csv"}, "cannot read"),
        ({"output": "plan.doc"}, "must end in"),
        ({"colour": "red"}, "colour"),
    ],
)
def test_a_bad_call_is_explained_in_its_own_words(street, tracts, change, words):
    with pytest.raises(
        (oracle.OracleError, TypeError) if "colour" in change else oracle.OracleError
    ) as refusal:
        oracle.plan(street.path, **{"demand": tracts} | CHOICE | change)
    assert words in str(refusal.value)


def test_the_report_has_plain_headings(nearest, street, tracts, plots, tmp_path):
    tracts.to_parquet(demand := tmp_path / "tracts.parquet")
    plots.to_csv(sites := tmp_path / "plots.csv", index=False)
    words = [demand, "--candidates", sites, "-o", tmp_path / "plan.csv", *FLAGS]
    lines = [" ".join(line.split()) for line in nearest("plan", street.path, *words)[1].split("\n")]
    assert lines[:4] == [
        "How well the demand is served (45 in all)",
        "Today With the plan",
        "Share of demand within 1.01 km 11.1% 100.0%",
        "Demand within 1.01 km 5 45",
    ]
    assert "Demand served Covered by it alone Average distance saved Site" in lines


def test_importing_the_library_loads_no_planner():
    code = "import oracle, sys; print(*{'oracle.tools', 'pandas', 'shapely'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b""
