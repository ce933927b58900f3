"""`nearest plan`, on a street whose letters lie 1 km apart."""

import json
import shutil
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import oracle
from oracle import Point

DRAWING = """
    a-b-c-d-e-f-g
                |
                p

    x-y
"""
WAYS = {"abcdefg": {}, "gp": {"access": "private"}, "xy": {}}
STATIONS = {at: {"amenity": "fire_station", "name": f"[red]{at}\u009b"} for at in "ac"}
A, C = (f"node/{ord(at)}" for at in "ac")
WEIGHTS = {"a": 5, "d": 10, "e": 30, "f": 1, "p": 2, "x": 7}
LIMIT = 1010


@pytest.fixture(scope="module")
def street(build_map):
    return build_map(DRAWING, WAYS, STATIONS, metres_per_char=500, metric="distance")


@pytest.fixture
def plan(nearest, street, tmp_path):
    rows = [(at, *street.positions[at], weight) for at, weight in WEIGHTS.items()]
    demand = pd.DataFrame([*rows, ("far", 40, 40, 3)], columns=["id", "lat", "lon", "weight"])
    demand.to_csv(tmp_path / "demand.csv", index=False)
    (tmp_path / "plots.csv").write_text("id,node\nd,100\ne,101\nf,102\ng,103\nnowhere,1\n")

    def run(options, demand="demand.csv", output="plan.csv", label="fire_station"):
        words = [tmp_path / word if "." in word else word for word in options.split()]
        words += ["-o", tmp_path / output, *["--label", label] * bool(label)]
        return nearest("plan", street.path, tmp_path / demand, *words)

    return run


def figures(result):
    code, output, errors = result
    assert code == 0, errors
    return json.loads(output)


@pytest.mark.parametrize(
    ("options", "chosen", "figure", "before", "after"),
    [
        ("--goal average", ["e"], "average_cost", 83_000 / 48, 17_000 / 48),
        ("--goal worst --add 3", ["d", "e", "g"], "worst_cost", 5000, 1000),
        (f"--goal cover --max-cost {LIMIT}", ["e"], "covered_weight", 15, 46),
        (f"--goal fewest --max-cost {LIMIT}", ["e", "g"], "covered_weight", 15, 48),
    ],
)
def test_each_goal_picks_its_sites(plan, options, chosen, figure, before, after):
    found = figures(plan(f"{options} --candidates plots.csv --json"))
    assert found["gap"] == 0 and found["chosen"] == chosen
    both = found["before"][figure], found["after"][figure]
    assert both == pytest.approx((before, after), rel=1e-3)
    assert [each["id"] for each in found["unreached"]] == ["x", "far"]
    assert found["after"]["unreached_weight"] == 10


def test_the_output_has_the_sites_and_every_demand_points_station(plan, tmp_path):
    code, output, errors = plan("--goal average --candidates plots.csv")
    rows = pd.read_csv(tmp_path / "plan.csv", keep_default_na=False)
    assert code == 0 and "With the plan" in output and "Proved best" in output
    assert "candidate nowhere" in errors and "no station reaches 2" in errors
    assert rows.kind.tolist() == ["site"] + ["station"] * 2 + ["demand"] * 7
    assert rows.weight[:3].sum() == 48 and rows.weight[1] == 5
    assert rows.station_before[3:].tolist() == [A, C, C, C, C, "", ""]
    assert rows.station[5:].tolist() == ["e", "e", "e", "", ""]
    assert "no road joins" in rows.note[8] and "from a usable road" in rows.note[9]


def test_adding_none_tells_what_each_closure_would_lose(plan):
    found = figures(plan(f"--add 0 --max-cost {LIMIT} --json"))
    assert found["chosen"] == [] and found["before"] == found["after"]
    assert {each["id"]: each["lost_weight"] for each in found["stations"]} == {A: 5, C: 10}
    assert [each["added_cost"] for each in found["stations"]] == pytest.approx([2000] * 2, abs=1)
    closed = figures(plan(f"--add 0 --max-cost {LIMIT} --exclude {C} --json"))
    assert closed["before"]["covered_weight"] == 5
    output = plan(f"--add 0 --max-cost {LIMIT}")[1]
    assert output.index("[red]c\\x9b") < output.index("[red]a\\x9b")


def test_sites_are_proposed_on_public_roads_only(plan, street, tmp_path):
    (tmp_path / "yard.csv").write_text(f"node\n{ord('p')}\n")
    (site,) = figures(plan("--goal worst --json", demand="yard.csv"))["sites"]
    assert (site["lat"], site["lon"]) == pytest.approx(street.positions["g"], abs=1e-6)


def test_a_polygon_counts_as_a_point_inside_it(plan, street, tmp_path):
    (lat, lon), step = street.positions["f"], 1e-5
    ring = [[lon + x * step, lat + y * step] for x, y in [(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]]
    area = {"type": "Polygon", "coordinates": [ring]}
    tract = {"type": "Feature", "geometry": area, "properties": {"people": 900}}
    (tmp_path / "t.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": [tract]})
    )
    options = "--goal average --candidates plots.csv --column weight=people --json"
    found = figures(plan(options, demand="t.geojson", output="plan.geojson"))
    assert found["chosen"] == ["f"] and found["after"]["covered_weight"] == 900


@pytest.mark.parametrize(
    ("options", "output", "label"),
    [
        (f"--goal cover --max-cost {LIMIT} --add 2 --chart map.svg", "plan.gpkg", "fire_station"),
        ("--goal average --chart map.svg", "plan.xlsx", None),
        ("--add 0 --chart map.svg", "plan.parquet", "fire_station"),
    ],
)
def test_a_chart_is_drawn_beside_any_output(plan, tmp_path, options, output, label):
    assert plan(options, output=output, label=label)[0] == 0
    picture = (tmp_path / "map.svg").read_text()
    assert ("New site" in picture) == ("goal" in options) and ("Today" in picture) == bool(label)
    assert "Not reached" in picture and "OpenStreetMap" in picture
    assert (tmp_path / output).stat().st_size > 1000


@pytest.mark.parametrize(
    ("options", "demand", "words"),
    [
        ("--goal cover", None, "needs --max-cost"),
        ("--add 2", None, "give --goal"),
        ("--goal worst --add -1", None, "--add"),
        ("--goal worst --add 5 --candidates plots.csv", None, "among 4 candidates"),
        ("--goal fewest --max-cost 9 --add 2", None, "leave out --add"),
        ("--goal worst --chart map.doc", None, ".png"),
        ("--goal worst --chart no/map.png", None, "folder"),
        ("--goal worst", "node,weight\n97,\n98,1\n", "no usable weight"),
        ("--goal worst", "node,weight\n97,-1\n", "negative"),
        ("--goal worst", "node,weight\n97,0\n", "every weight"),
        ("--goal worst", "lat,lon\n40,40\n", "no demand is on this map"),
    ],
)
def test_a_bad_request_is_explained_and_writes_nothing(plan, tmp_path, options, demand, words):
    if demand:
        (tmp_path / "demand.csv").write_text(demand)
    code, _, errors = plan(options)
    assert code == 1 and words in errors and not (tmp_path / "plan.csv").exists()


@pytest.mark.parametrize("direction", ["to", "from"])
def test_on_roads_the_choice_is_that_of_brute_force_at_the_files_speeds(
    nearest, random_oracle, tmp_path, direction
):
    town, file = random_oracle(2, "compact", 0.0)[0], tmp_path / "map.oracle"
    shutil.copy(random_oracle.path(2, "compact", 0.0), file)
    (tmp_path / "jam.csv").write_text("way,speed_kmh\n" + "".join(f"{w},1\n" for w in range(50)))
    oracle.update(file, speeds=[tmp_path / "jam.csv"])
    built = oracle.Oracle.open(file)
    nodes = np.random.default_rng(2).permutation(len(town.places)).tolist()
    demand, sites = ([Point(node=node) for node in some] for some in (nodes[:50], nodes[50:60]))
    for name, points in (("demand", demand), ("sites", sites)):
        (tmp_path / f"{name}.csv").write_text("node\n" + "".join(f"{p.node}\n" for p in points))
    now = built.matrix(demand, "rare", direction=direction).min(axis=1)
    costs = built.matrix(demand, sites, direction=direction)
    choices = (np.minimum(now, costs[:, some].min(axis=1)) for some in combinations(range(10), 2))
    best = min((np.isinf(each).sum(), each[np.isfinite(each)].mean()) for each in choices)

    options = f"--label rare --goal average --add 2 --json --direction {direction}".split()
    files = (
        tmp_path / "demand.csv",
        "--candidates",
        tmp_path / "sites.csv",
        "-o",
        tmp_path / "p.csv",
    )
    after = figures(nearest("plan", file, *files, *options))["after"]
    assert (after["unreached_weight"], after["average_cost"]) == pytest.approx(best)


def test_the_chart_names_its_profile_and_a_full_disk_leaves_none(plan, tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", full_disk)
        code, _, errors = plan("--add 0 --chart map.svg")
    assert code == 1 and "No space" in errors and not list(tmp_path.glob("*map.svg*"))
    plan("--add 0 --chart map.svg")
    assert "Profile: car" in (tmp_path / "map.svg").read_text()
