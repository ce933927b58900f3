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
