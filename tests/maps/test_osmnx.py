"""OSMnx graphs, in memory and as GraphML, and GeoDataFrames of facilities."""

import networkx
import osmnx
import pytest
import shapely

import oracle
from tests.maps.asking import AREA, HOSPITAL, ONE_WAY, about, ids
from tests.support.drawn import osm_xml, positions

DRAWING = """
    a---b---c---z
    |       | 1-2
    e-------d 4-3
    f
"""
WAYS = {"ab": ONE_WAY, "bc": ONE_WAY, "cz": {}, "cdea": {}, "ef": {}, "12341": AREA | HOSPITAL}


@pytest.fixture
def town_file(tmp_path):
    (tmp_path / "town.osm").write_text(osm_xml(DRAWING, WAYS, {"f": {"amenity": "fuel"}}))
    (tmp_path / "roads.osm").write_text(osm_xml(DRAWING, dict(list(WAYS.items())[:-1])))
    return tmp_path / "town.osm"


@pytest.fixture
def graph(town_file):
    return osmnx.graph_from_xml(town_file.with_name("roads.osm"))


def saved(graph, folder, **options):
    osmnx.save_graphml(graph, folder / "town.graphml", **options)
    return folder / "town.graphml"


def saved_as_of_old(graph, folder):
    graph.graph["crs"] = "{'init': 'epsg:4326'}"
    for *_, data in graph.edges(data=True):
        del data["reversed"]
    return saved(graph, folder)


FORMS = {
    "in memory": lambda graph, _: graph,
    "projected": lambda graph, _: osmnx.project_graph(graph),
    "undirected": lambda graph, _: osmnx.convert.to_undirected(graph),
    "saved": saved,
    "saved projected": lambda graph, folder: saved(osmnx.project_graph(graph), folder),
    "saved by an old version": saved_as_of_old,
}


@pytest.mark.parametrize("form", FORMS)
def test_graph_keeps_shapes_and_one_way_streets(graph, tmp_path, open_built, form):
    built = open_built(FORMS[form](graph, tmp_path), metric="distance")
    start, end = (oracle.Point(node=ord(letter)) for letter in "fz")
    assert built.distance(start, end).distance_m == about(375)
    way_back = built.route(end, to=start)
    assert way_back.distance_m == about(375)
    assert way_back.nodes == [*map(ord, "zcef")]  # The graph no longer names the bend at d.
    assert len(way_back.geometry.coordinates) == 5
    assert "no turn restrictions" in built.info.warnings[0]


@pytest.mark.parametrize(
    "change", [lambda f: f, lambda f: f.reset_index(), osmnx.projection.project_gdf]
)
def test_graph_with_osmnx_features_equals_the_file(town_file, graph, open_built, change):
    features = change(osmnx.features_from_xml(town_file, tags={"amenity": True}))
    built = open_built(graph, facilities=features, metric="distance")
    from_file = open_built(town_file, metric="distance")
    assert ids(built) == ids(from_file) == ["node/102", "way/1006"]
    for each in (built, from_file):
        answer = each.nearest(oracle.Point(node=ord("f")), "hospital")
        assert answer.results[0].distance_m == about(350)


RING = """
    a---b
    |   |
    d---c
"""


def ring_graph(folder, side, **options):
    (folder / "ring.osm").write_text(osm_xml(RING, {"ab": side, "bcda": {}}))
    return osmnx.graph_from_xml(folder / "ring.osm", simplify=False, **options)


def both_ways_m(built):
    a, b = (oracle.Point(node=ord(letter)) for letter in "ab")
    return [round(built.distance(*ends).distance_m) for ends in ((a, b), (b, a))]


@pytest.mark.parametrize("all_oneway", [False, True])
@pytest.mark.parametrize(
    ("side", "expected"),
    [
        ({}, [100, 100]),
        (ONE_WAY, [100, 200]),
        ({"highway": "motorway"}, [100, 200]),
        ({"junction": "roundabout"}, [100, 200]),
        ({"oneway": "-1"}, [200, 100]),
    ],
)
def test_directions_are_the_maps(tmp_path, open_built, monkeypatch, all_oneway, side, expected):
    monkeypatch.setattr(osmnx.settings, "all_oneway", all_oneway)
    graph = ring_graph(tmp_path, side)
    for source in (graph, saved(graph, tmp_path)):
        assert both_ways_m(open_built(source, metric="distance")) == expected


def test_a_walking_graph_is_two_way_and_drivers_are_warned(tmp_path, open_built):
    graph = ring_graph(tmp_path, ONE_WAY, bidirectional=True)
    on_foot, by_car = (open_built(graph, metric="distance", profile=p) for p in ("foot", "car"))
    assert both_ways_m(on_foot) == [100, 100]
    assert [len(built.info.warnings) for built in (on_foot, by_car)] == [1, 2]
    assert "against the traffic" in by_car.info.warnings[1]


def test_access_keys_count_once_they_are_kept_as_the_warning_says(
    tmp_path, open_built, monkeypatch
):
    closed = {"motor_vehicle": "no"}
    built = open_built(ring_graph(tmp_path, closed), metric="distance")
    assert both_ways_m(built) == [100, 100]
    assert all(word in built.info.warnings[0] for word in ("motor_vehicle", "useful_tags_way"))
    monkeypatch.setattr(
        osmnx.settings, "useful_tags_way", [*osmnx.settings.useful_tags_way, *closed]
    )
    assert both_ways_m(open_built(ring_graph(tmp_path, closed), metric="distance")) == [200, 200]


def test_a_graph_joins_a_map_file(tmp_path, open_built):
    (tmp_path / "more.osm").write_text(osm_xml(RING, {"ab": ONE_WAY}, {"b": HOSPITAL}))
    built = open_built([ring_graph(tmp_path, {}), tmp_path / "more.osm"], metric="distance")
    assert (ids(built), both_ways_m(built)) == (["node/98"], [100, 200])


def test_frame_of_the_users_own(graph, open_built):
    lat, lon = positions(DRAWING)["z"]
    columns = {"id": ["north"], "label": ["depot"], "delay_s": [30], "crew": [4]}
    frame = osmnx.convert.gpd.GeoDataFrame(columns, geometry=[shapely.Point(lon, lat)], crs=4326)
    depot = open_built(graph, facilities=frame).facility("north")
    assert (depot.labels, depot.delay_s, depot.tags) == (["depot"], 30, {"crew": "4"})


def test_other_objects_are_refused(graph, open_built):
    with pytest.raises(oracle.BuildError, match="not an OSMnx graph"):
        open_built(networkx.path_graph(3))
    with pytest.raises(oracle.BuildError, match="paths or GeoDataFrames"):
        open_built(graph, facilities=[{"lat": 0}])
