"""`Oracle.nearest_frame`, and the columns behind it, against one question at a time."""

import random
import tracemalloc

import geopandas
import numpy as np
import pandas
import pytest
import shapely

import oracle
from oracle.tools.tables.cells import read_point
from oracle.tools.tables.points import read_point_columns
from oracle.tools.tables.table import Block, Row, Table


@pytest.fixture(scope="module")
def town(build_map):
    drawing = """
        a---g---b---h       x---y
        |       |
        c---i---d
    """
    hospitals = {letter: {"amenity": "hospital", "name": letter} for letter in "ghi"}
    return build_map(drawing, {"agbh": {}, "acidb": {"oneway": "yes"}, "xy": {}}, hospitals).oracle


def scattered(count, seed=0):
    rng = np.random.default_rng(seed)
    columns = {"lat": rng.uniform(-0.002, 0.002, count), "lon": rng.uniform(10, 10.008, count)}
    return pandas.DataFrame(columns, index=[f"call {number}" for number in range(count)])


@pytest.mark.parametrize("has_headings", [False, True])
@pytest.mark.parametrize(
    "options",
    [{}, {"k": 3, "max_cost": 30}, {"k": 2, "exact": True, "direction": "from"}, {"details": True}],
)
def test_frame_equals_one_question_at_a_time(town, monkeypatch, options, has_headings):
    monkeypatch.setattr("oracle._limits.MAX_RESULTS", 70)
    frame, expected, options = scattered(150), [], options | {"max_snap_m": 100}
    if has_headings:
        frame["heading"] = [None if number % 3 else number * 2.0 for number in range(150)]
    for name, cells in frame.iterrows():
        try:
            answer = town.nearest(oracle.Point(**cells.dropna()), "hospital", **options)
        except oracle.OffRoadError as error:
            expected.append([name, None, None, None, str(error)])
            continue
        snap_m = answer.point.snap_m
        rows = [[name, each.facility.id, each.duration_s, snap_m, None] for each in answer.results]
        expected += rows or [[name, None, None, snap_m, "no facility in reach"]]
    result = town.nearest_frame(frame, "hospital", **options)
    found = result[["facility_id", "duration_s", "snap_m", "error"]].reset_index().astype(object)
    assert found.where(found.notna(), None).to_numpy().tolist() == expected
    assert {(row[4] or "")[:2] for row in expected} == {"", "no", "th"}
    assert "facility_id" not in frame


def test_frame_of_nodes_texts_or_shapes(town):
    nodes = pandas.DataFrame({"node": pandas.array([104, None], "Int64"), "error": ["mine", ""]})
    result = town.nearest_frame(nodes, "hospital")
    assert (result["facility_name"][0], result["error_2"][1]) == ("h", "node is empty")
    texts = pandas.DataFrame({"Latitude": ["0,0", 0, "north"], "lng": ["10°E", "10", None]})
    assert town.nearest_frame(texts, "hospital")["facility_name"].fillna("").tolist() == [
        "g",
        "g",
        "",
    ]
    shapes = [shapely.Point(10, 0), shapely.Point(10.0027, 0).buffer(1e-4), None]
    result = town.nearest_frame(
        geopandas.GeoDataFrame(geometry=shapes, crs=4326).to_crs(32632), "hospital"
    )
    assert result["facility_name"].fillna(result["error"]).tolist() == [
        "g",
        "h",
        "it has no geometry",
    ]
    assert result.crs == 32632


def test_empty_frame_has_the_same_columns(town):
    full, empty = (town.nearest_frame(scattered(count), "hospital", k=2) for count in (3, 0))
    assert (len(empty), empty.dtypes.to_dict()) == (0, full.dtypes.to_dict())


@pytest.mark.parametrize("frame", [[(0, 10)], pandas.DataFrame({"a": [1]})])
def test_frame_without_points_is_refused(town, frame):
    with pytest.raises(oracle.InvalidRequestError, match=r"^the frame [^-]+$"):
        town.nearest_frame(frame, "hospital")


def test_answers_hold_no_python_object_per_row(town):
    frame = scattered(20_000).reset_index(drop=True)
    town.nearest_frame(frame[:9], "hospital")
    tracemalloc.start()
    try:
        result = town.nearest_frame(frame, "hospital")
        assert len(tracemalloc.take_snapshot().traces) < len(frame) / 10
    finally:
        tracemalloc.stop()
    assert not any(dtype == np.dtype(object) for dtype in result.dtypes)


@pytest.mark.parametrize("columns", [["lat", "lon"], ["node"], ["lat", "lon", "node"]])
def test_columns_are_read_as_their_rows_would_be(columns):
    rng = random.Random(len(columns))
    table = Table("", columns, {role: index for index, role in enumerate(columns)}, iter(()), None)
    odd = [None, True, 1.5, 91, 10**400, "", "nan", "1_0", "\u0663", "9" * 17, "node/7", "1E1"]

    def cell():
        text = "".join(rng.choices("0123456789" * 2 + ".,+-e ", k=rng.randint(1, 3)))
        return rng.choice(odd) if rng.random() < 0.1 else text

    for _ in range(1500):
        rows = [[cell() for _ in columns] for _ in range(2)]
        points = read_point_columns(table, Block([1, 2], list(zip(*rows, strict=True)), {}))
        for index, cells in enumerate(rows):
            try:
                expected = read_point(table, Row(1, cells))
            except ValueError as error:
                expected = str(error)
            point = oracle.Point(lat=points.lat[index], lon=points.lon[index])
            point = oracle.Point(node=points.node[index]) if np.isnan(point.lat) else point
            assert points.problems.get(index, point) == expected, cells
