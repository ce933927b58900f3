"""`nearest matrix`."""

import csv

import pandas as pd
import pytest

from oracle import Point
from oracle.tools.batch import matrix as matrix_table
from oracle.tools.tables.fields import Fields
from oracle.tools.tables.reader import open_table
from tests.tables.test_cluster import cluster

__all__ = ["cluster"]


def rows_of(path):
    with path.open(newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["source", "target", "cost"]
    return [(source, target, cost and round(float(cost))) for source, target, cost in rows]


@pytest.fixture
def tables(tmp_path, town):
    (lat, lon), homes, shops = town.positions["b"], tmp_path / "homes.csv", tmp_path / "shops.csv"
    homes.write_text(f"id,lat,lon\nhome,{lat},{lon}\nfar,40,40\n=odd,north,1\n")
    shops.write_text("node\n" + "".join(f"{node}\n" for node in (ord("d"), 1, ord("e"))))
    return homes, shops


def test_every_pair_gets_a_row_and_each_bad_point_a_warning(nearest, town, tables, tmp_path):
    code, output, errors = nearest("matrix", town.path, *tables, "-o", tmp_path / "out.csv")
    rows = rows_of(tmp_path / "out.csv")
    assert code == 0 and "9 rows" in output and "metres" in output
    assert rows[:3] == [("home", "1", 400), ("home", "2", ""), ("home", "3", 600)]
    assert rows[3:] == [(source, target, "") for source in ("far", "'=odd") for target in "123"]
    assert all(name in errors for name in ("source far", "source =odd", "target 2"))


def test_max_cost_leaves_rows_out_and_labels_stand_for_tables(nearest, town, tmp_path):
    out = tmp_path / "out.csv"
    nearest("matrix", town.path, "label:fuel", "label:hospital", "-o", out, "--max-cost", 700)
    assert rows_of(out) == [(f"node/{ord('f')}", f"node/{ord('d')}", 600)]


@pytest.mark.parametrize("suffix", [".tsv", ".geojson", ".xlsx", ".parquet", ".gpkg"])
def test_every_format_is_written(nearest, town, tables, tmp_path, suffix):
    out = tmp_path / f"out{suffix}"
    assert nearest("matrix", town.path, *tables, "-o", out, "--details")[0] == 0
    with open_table(out, None, Fields(("source target cost duration_s",))) as table:
        costs = [table.text(row, "cost") for row in table.rows]
    assert [cost and round(float(cost)) for cost in costs] == [400, "", 600] + [""] * 6


def test_an_input_is_never_replaced(nearest, town, tables):
    code, _, errors = nearest("matrix", town.path, *tables, "-o", tables[1])
    assert code == 1 and "would replace" in errors


@pytest.fixture
def many(random_oracle, tmp_path, monkeypatch):
    """Give an oracle and a table of nodes that takes several jobs, each of several writes."""
    monkeypatch.setattr(matrix_table, "_CELLS_PER_JOB", (1000, 4000))
    monkeypatch.setattr(matrix_table, "_ROWS_PER_WRITE", 777)
    (tmp_path / "nodes.csv").write_text("node\n" + "".join(f"{node}\n" for node in range(100)))
    return random_oracle(2, "compact", 0.05)[1], tmp_path / "nodes.csv"


def test_blocks_add_up_to_the_whole_matrix(many, tmp_path):
    (built, nodes), out, shares = many, tmp_path / "out.parquet", []
    matrix_table.run_matrix(built, nodes, nodes, out, progress=lambda _, at: shares.append(at))
    frame, points = pd.read_parquet(out), [Point(node=node) for node in range(100)]
    assert (frame.cost.fillna(float("inf")) == built.matrix(points, points).ravel()).all()
    assert frame.source[::100].tolist() == frame.target[:100].tolist()
    assert len(shares) >= 3 and shares == sorted(set(shares))
    assert shares[0] <= 0.4 and shares[-1] == 1


@pytest.mark.slow
@pytest.mark.parametrize(("suffix", "read"), [(".csv", pd.read_csv), (".parquet", pd.read_parquet)])
def test_a_cluster_writes_the_same(many, cluster, tmp_path, suffix, read):
    (built, nodes), here, there = many, tmp_path / f"here{suffix}", tmp_path / f"there{suffix}"
    for out, address in ((here, None), (there, cluster.scheduler_address)):
        matrix_table.run_matrix(built, nodes, nodes, out, scheduler=address, max_cost=5)
    assert len(read(here)) > 100 and read(here).equals(read(there))


def test_pairs_over_the_limit_are_not_called_out_of_reach(nearest, town, tmp_path):
    words = "label:fuel", "label:hospital", "-o", tmp_path / "out.csv", "--max-cost", 700
    assert "with no route within 700 metres, left out" in nearest("matrix", town.path, *words)[1]
