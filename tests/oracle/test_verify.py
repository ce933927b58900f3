"""`verify` passes sound files, and fails when the code or the file is wrong."""

import os
import subprocess
import sys
from dataclasses import replace

import pytest

import oracle
from oracle.store import container
from tests.support.needs import ROOT
from tests.support.random_maps import build_random, file_name, random_map

# Over 2 km of joined roads, so that none is doubtful and no point may move.
DRAWING = """
    a---p--q--b-----c
    |         |     |
    d----r----e--s--f
"""
WAYS = {"apqb": {}, "bc": {}, "ad": {}, "be": {}, "cf": {"oneway": "yes"}, "dresf": {}}
NODES = {letter: {"amenity": "clinic"} for letter in "pqrs"}

# Kernels can be patched only where they are not compiled.
FAULTS = {
    "nothing": "",
    "snapping misses a road": """
        real = snap.project
        snap.project = lambda streets, segment, *rest: (
            (1e30, 0.0) if segment < 3 else real(streets, segment, *rest)
        )
    """,
    "snapping slides along the road": """
        real = snap.position_on
        snap.position_on = lambda streets, segment, share: real(streets, segment, 0.99 * share)
    """,
    "the same-road trip is missed": """
        places.direct_trip = trips.direct_trip = lambda *_: (-1, 2**33)
    """,
    "the same-road trip is too cheap": """
        real = places.direct_trip
        places.direct_trip = trips.direct_trip = lambda *given: (
            real(*given) if real(*given)[0] < 0 else (real(*given)[0], real(*given)[1] // 2)
        )
    """,
    "only rankings miss the same-road trip": "rank.offer_neighbours = lambda *_: None",
    "places join the graph at the wrong cost": "places.cost_so_far = lambda *_: 0",
}
UNCOMPILED = """
import sys, textwrap, oracle
from oracle.graph import places, rank, snap
from oracle.query import trips
exec(textwrap.dedent(sys.argv[2]))
print(*oracle.Oracle.open(sys.argv[1]).verify(samples=8).failures, sep="\\n", end="")
"""


@pytest.fixture(scope="module")
def town(build_map):
    return build_map(DRAWING, WAYS, NODES, metres_per_char=100)


def failures_with(fault, town):
    return subprocess.run(
        [sys.executable, "-c", UNCOMPILED, town.path, FAULTS[fault]],
        cwd=ROOT,
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
        check=True,
    ).stdout


def test_unbroken_code_passes_uncompiled(town):
    assert failures_with("nothing", town) == ""


@pytest.mark.parametrize("fault", [fault for fault in FAULTS if fault.startswith("snapping")])
@pytest.mark.slow
def test_broken_snapping_fails(town, fault):
    assert "not put on its nearest road" in failures_with(fault, town)


@pytest.mark.parametrize("fault", [fault for fault in FAULTS if "same-road" in fault])
@pytest.mark.slow
def test_a_broken_same_road_trip_fails(town, fault):
    assert "breaks the bound" in failures_with(fault, town)


@pytest.mark.slow
def test_a_broken_join_to_the_graph_fails(town):
    assert "breaks the bound" in failures_with("places join the graph at the wrong cost", town)


@pytest.mark.parametrize(
    "name", ["graph.to.cost", "graph.from.cost", "graph.leg_cost", "streets.leg_ms"]
)
def test_a_wrong_stored_cost_fails(town, tmp_path, name):
    contents = container.read(town.path)
    wrong = contents.arrays[name] + 500 * (contents.arrays[name] > 0).astype("int32")
    container.write(tmp_path / "wrong.oracle", contents.meta, contents.arrays | {name: wrong})

    assert oracle.Oracle.open(tmp_path / "wrong.oracle").verify(samples=10).failures


@pytest.mark.parametrize(
    "spoil",
    [
        lambda route: {"nodes": route.nodes[1:]},
        lambda route: {"ways": [*route.ways, 1]},
        lambda route: {"geometry": oracle.LineString(route.geometry.coordinates[::-1])},
        lambda route: {"distance_m": route.distance_m + 0.01},
    ],
    ids=["nodes", "ways", "geometry", "distance"],
)
def test_a_route_that_is_told_wrongly_fails(town, spoil):
    class Spoiled(oracle.Oracle):
        def route(self, *given, **options):
            route = super().route(*given, **options)
            return replace(route, **spoil(route))

    failures = Spoiled(town.path).verify(samples=3).failures

    assert failures and all("cannot be driven" in failure for failure in failures)


@pytest.mark.parametrize("option", ["avoid", "heading", "exclude", "open_at"])
def test_an_option_that_is_ignored_fails(build_map, option):
    nodes = NODES | {letter: NODES[letter] | {"opening_hours": "08:00-09:00"} for letter in "pr"}
    town = build_map(DRAWING, WAYS, nodes, metres_per_char=100)

    class Heedless(oracle.Oracle):
        def nearest(self, point, *given, **options):
            options.pop(option, None)
            point = replace(point, heading=None) if option == "heading" else point
            return super().nearest(point, *given, **options)

    assert town.oracle.verify(samples=5).failures == []
    failures = Heedless(town.path).verify(samples=5).failures
    assert failures and all(option in failure for failure in failures)


@pytest.mark.parametrize("metric", ["time", "distance"])
@pytest.mark.parametrize("origin", [(0.0, 10.0), (70.0, 179.995)])
@pytest.mark.slow
def test_coincident_roads_barriers_and_islands_raise_no_alarm(build_map, metric, origin):
    drawing = """
        a--b--c--d--e
        |  x-y      |
        f-----------g
    """
    ways = {"abcde": {}, "bc": {"maxspeed": "10"}, "ed": {"oneway": "yes"}, "afge": {}, "xy": {}}
    nodes = {"c": {"barrier": "bollard"}, "b": {"amenity": "fuel"}, "g": {"amenity": "clinic"}}
    built = build_map(drawing, ways, nodes, metres_per_char=40, origin=origin, metric=metric)

    found = built.oracle.verify(samples=25)

    assert found.failures == [] and found.routes_checked > 100


@pytest.mark.parametrize("metric", ["time", "distance"])
def test_turn_rules_and_roads_closed_both_ways_raise_no_alarm(tmp_path, metric):
    town = random_map(5, rule_count=25, private_share=0.15)
    for road in town.roads[::9]:
        road.paces = (None, None)

    found = build_random(town, tmp_path, metric=metric).verify(samples=25)

    assert found.failures == [] and found.routes_checked > 100


@pytest.mark.parametrize("seed", [5, 6])
@pytest.mark.slow
def test_closures_in_the_file_raise_no_alarm_unless_they_are_passed_through(tmp_path, seed):
    town = random_map(seed, rule_count=25, private_share=0.1)
    unclosed = build_random(town, tmp_path)
    feed, ways = tmp_path / "feed.csv", range(0, len(town.roads), 4)
    sides = ["", "", "forward"]
    feed.write_text("way,speed_kmh,direction\n" + "".join(f"{w},0,{sides[w % 3]}\n" for w in ways))
    oracle.update(tmp_path / file_name(town, "compact", 0.05), tmp_path / "closed", speeds=[feed])

    class Heedless(oracle.Oracle):
        nearest, distance, route = unclosed.nearest, unclosed.distance, unclosed.route

    found = oracle.Oracle.open(tmp_path / "closed").verify(samples=40)
    assert found.failures == [] and found.routes_checked > 100
    assert Heedless(tmp_path / "closed").verify(samples=5).failures
