"""Catchment polygons, on drawn maps and against the costs of single points."""

import random
from itertools import combinations, pairwise

import pytest
import shapely
from shapely.geometry import shape

from oracle import InvalidRequestError, Point, TooLargeError
from oracle.query.areas import catchments, mesh
from tests.app.conftest import problem

# Each character is 50 m. The only bridge is at the east end. Numbers mark land without a road.
RIVER = """
    1



    h-------a-------b-------c-------d
    2                               |
    ~3~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~|
    s-------t-------u-------v-------w
     4
"""
HOSPITAL = {"amenity": "hospital", "name": "North"}


def river_town(build_map, nodes=None, **options):
    ways = {"habcd": {}, "dw": {}, "stuvw": {}}
    nodes = {"h": HOSPITAL} | (nodes or {})
    return build_map(RIVER, ways, nodes, metres_per_char=50, metric="distance", **options)


@pytest.fixture(scope="module")
def river(build_map):
    return river_town(build_map)


def shapes_of(found):
    shapes = [shape(feature["geometry"]) for feature in found.features]
    assert all(each.is_valid for each in shapes)
    assert all(part.exterior.is_ccw for each in shapes for part in each.geoms)
    return shapes


def inside(town, area):
    held = (at for at, (lat, lon) in town.positions.items() if area.covers(shapely.Point(lon, lat)))
    return "".join(sorted(held))


def test_land_across_a_river_is_outside_until_the_bridge_is_crossed(river):
    near, far, all_over = shapes_of(river.oracle.areas("hospital", [1000, 2300, 9000]))
    assert inside(river, near) == "2abh"
    assert inside(river, far) == "2abcdhvw"
    assert inside(river, all_over) == "234abcdhstuvw"


def test_an_area_ends_where_the_cost_runs_out_in_mid_road(river):
    (area,) = shapes_of(river.oracle.areas("hospital", 610))
    (lat, west), (_, east) = river.positions["h"], river.positions["a"]
    held = [area.covers(shapely.Point(west + (east - west) * m / 400, lat)) for m in (609, 613)]
    assert held == [True, False]


def test_bands_nest_and_come_in_the_order_given(river):
    found = river.oracle.areas("hospital", [2000, 0, 500, 501])
    assert [each["properties"]["max_cost"] for each in found.features] == [2000, 0, 500, 501]
    large, none, small, next_up = shapes_of(found)
    assert large.contains(next_up) and next_up.contains(small) and small.contains(none)


@pytest.fixture(scope="module")
def grid(build_map):
    """Blocks of 500 m, whose regular points could be triangulated in many ways."""
    rows = "abcd", "efgh", "ijkl", "mnop"
    ways = {"".join(way): {"maxspeed": "36"} for way in (*rows, *zip(*rows, strict=True))}
    nodes = {"m": HOSPITAL, "d": HOSPITAL}
    return build_map("\n".join(rows), ways, nodes, metres_per_char=500, origin=(48.5, 9.0))


def test_a_band_is_the_same_alone_and_with_others(grid, river):
    for town, costs in (grid, [33, 100, 101, 400]), (river, [610, 1000, 2300, 9000]):
        together = shapes_of(town.oracle.areas("hospital", costs))
        alone = [shapes_of(town.oracle.areas("hospital", cost))[0] for cost in costs]
        assert [a.equals(b) for a, b in zip(alone, together, strict=True)] == [True] * 4
        split = shapes_of(town.oracle.areas("hospital", costs, split=True))
        assert all(a.equals(b) for a, b in zip(alone, split, strict=False))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_small_tiles_give_the_areas_of_one_triangulation(random_oracle, monkeypatch, seed):
    built, found = random_oracle(seed, "compact", 0.0)[1], []
    for cells in (16, 10_000):
        monkeypatch.setattr(mesh, "_TILE_CELLS", cells)
        found.append(shapes_of(built.areas("some", [1, 6], split=True)))
    assert all((a ^ b).area <= 1e-9 * b.area for a, b in zip(*found, strict=True))
    (alone,) = shapes_of(built.areas("some", 6))
    assert (alone ^ found[0][1]).area < 2e-3 * alone.area


@pytest.mark.parametrize(
    ("limit", "most", "spared"),
    [("_MAX_PARTS", 5, "mesh.triangulate"), ("_MAX_CORNERS", 900, "shapes.draw")],
)
def test_too_much_drawing_is_refused_before_it_starts(grid, monkeypatch, limit, most, spared):
    monkeypatch.setattr(catchments, limit, most)
    assert len(grid.oracle.areas("hospital", [10, 20], split=True).features) == 6
    monkeypatch.setattr(f"oracle.query.areas.{spared}", None)
    with pytest.raises(TooLargeError, match="fewer values of max_cost"):
        grid.oracle.areas("hospital", [100, 200, 400], split=True)


def test_a_reached_road_stays_inside_under_an_unreached_bridge(build_map):
    drawing = "\n".join(["     x", *[""] * 6, "h----------a", *[""] * 7, "     y"])
    ways = {"ha": {}, "xy": {"bridge": "yes", "layer": "1"}}
    town = build_map(drawing, ways, {"h": HOSPITAL}, metres_per_char=7)
    (area,) = shapes_of(town.oracle.areas("hospital", 600))
    assert area.covers(shapely.LineString([town.positions[at][::-1] for at in "ha"]))
    assert inside(town, area) == "ah"


def test_split_shares_the_band_out_among_the_facilities(build_map):
    town = river_town(build_map, {"u": {"amenity": "hospital", "name": "South"}})
    found = town.oracle.areas("hospital", 9000, split=True)
    assert [each["properties"]["name"] for each in found.features] == [None, "North", "South"]
    whole, north, south = shapes_of(found)
    assert (inside(town, north), inside(town, south)) == ("2abch", "34dstuvw")
    assert (north & south).area < 1e-4 * whole.area
    assert (north | south).symmetric_difference(whole).area < 1e-3 * whole.area


def test_an_area_is_cut_at_the_antimeridian(build_map):
    town = river_town(build_map, origin=(-16.8, 179.995))
    (area,) = shapes_of(town.oracle.areas("hospital", 1000))
    assert inside(town, area) == "2abh" and len(area.geoms) == 2
    assert (area.bounds[0], area.bounds[2]) == (-180, 180)


@pytest.mark.parametrize("direction", ["to", "from"])
@pytest.mark.parametrize("seed", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_random_maps_give_valid_nested_areas_that_hold_what_is_reached(
    random_oracle, seed, direction
):
    town, built = random_oracle(seed, "compact", 0.0)
    rng, costs, places = random.Random(seed), [1, 2.5, 6], []
    for road in town.roads:
        (lat, lon), (to_lat, to_lon) = map(town.lat_lon, road.nodes[:2])
        share = rng.uniform(0.1, 0.9)
        places.append((lon + share * (to_lon - lon), lat + share * (to_lat - lat)))
    # Where one road lies on top of another, the land cannot tell them apart.
    lines = [shapely.LineString([town.lat_lon(at)[::-1] for at in r.nodes]) for r in town.roads]
    places = [at for at in places if shapely.dwithin(lines, shapely.Point(at), 2e-4).sum() == 1]
    points = [Point(lat=lat, lon=lon) for lon, lat in places]
    answers = built.nearest_many(points, "some", direction=direction)
    found = built.areas("some", costs, direction=direction, split=True)
    shapes, by_facility = shapes_of(found), {}
    for limit, area in zip(costs, shapes, strict=False):
        judged = [
            (answer.results[0].duration_s, area.covers(shapely.Point(place)))
            for place, answer in zip(places, answers, strict=True)
            if answer.results and answer.point.snap_m < 0.1
        ]
        reached = [held for cost, held in judged if cost < limit - 0.05]
        beyond = [held for cost, held in judged if cost > limit + 0.3]
        assert len(reached) > 3 and all(reached)
        assert len(beyond) > 3 and not any(beyond)
    for feature, area in zip(found.features, shapes, strict=True):
        by_facility.setdefault(feature["properties"]["facility"], []).append(area)
    assert all(b.contains(a) for each in by_facility.values() for a, b in pairwise(each))
    largest = [each[-1] for facility, each in by_facility.items() if facility]
    assert sum((a & b).area for a, b in combinations(largest, 2)) < 1e-3 * shapes[2].area


def test_the_endpoint_takes_direction_exclude_and_avoid(client, town):
    def held(**more):
        reply = client.get("/areas", params={"label": "hospital", "max_cost": 250} | more).json()
        assert reply["type"] == "FeatureCollection"
        return inside(town, shape(reply["features"][0]["geometry"]))

    middle = f"node/{ord('d')}"
    assert held() == "acdeg"
    assert held(direction="from") == "abcdeg"
    assert held(exclude=middle) == "ade"
    assert held(max_cost=450) == "abcdeg"
    assert "b" not in held(max_cost=450, avoid=town.way("bc"), exclude=middle)
    assert held(label="fuel", exclude=f"node/{ord('f')}") == ""


def test_bad_costs_are_refused(client, town):
    for costs in ([], [-1], ["far"]):
        reply = client.get("/areas", params={"label": "fuel", "max_cost": costs})
        assert "max_cost" in problem(reply, 422, "invalid_request")
        with pytest.raises(InvalidRequestError, match="max_cost"):
            town.oracle.areas("fuel", costs)
    problem(client.get("/areas", params={"label": "fuel", "max_cost": [1] * 11}), 413, "too_large")
