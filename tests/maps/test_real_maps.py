"""Real extracts: published route lengths, the bound, and routes checked against the raw file."""

import csv
import random
from contextlib import suppress
from functools import cache

import pytest

import oracle
from tests.maps.raw_map import RawMap
from tests.support.needs import shared_map

slow = pytest.mark.slow
SMALL = ["beatty.osm", "west-oakland.osm.bz2", "osaka.overpass.json"]
SMALL += ["arizona.graphml", "cordoba.graphml", "monaco-2012.osm.gz", "moscow.osm.gz"]
LARGE = ["north-bayreuth.osm.gz"] + [
    f"{name}.osm.pbf"
    for name in ("malta", "porto", "heidelberg", "harrisburg", "liechtenstein", "maldives")
]


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    @cache
    def build(name, **options):
        path = tmp_path_factory.mktemp("real") / "map.oracle"
        oracle.build(shared_map(name), path, **options)
        return oracle.Oracle.open(path)

    return build


def published_lengths(opened, name, weighting):
    """Return (our length, the published length) for each car row."""
    lengths = []
    for row in csv.DictReader(shared_map("published_routes.csv").read_text().splitlines()):
        if (row["file"], row["profile"], row["weighting"]) == (name, "car", weighting):
            start, end = (
                oracle.Point(lat=float(row[f"{side}_lat"]), lon=float(row[f"{side}_lon"]))
                for side in ("from", "to")
            )
            lengths.append((opened.route(start, to=end).distance_m, float(row["expected_m"])))
    return lengths


def test_published_shortest_routes(built):
    name = "monaco-2012.osm.gz"
    lengths = published_lengths(built(name, metric="distance", epsilon=0), name, "near_shortest")
    ours, published = zip(*lengths, strict=True)
    assert len(ours) == 10
    assert ours == pytest.approx(published, rel=0.005, abs=1)  # They are given in whole metres.


@pytest.mark.parametrize("epsilon", [0, 0.05])
@pytest.mark.parametrize(
    ("name", "rows"), [("moscow.osm.gz", 5), pytest.param("north-bayreuth.osm.gz", 3, marks=slow)]
)
def test_published_fastest_routes(built, name, rows, epsilon):
    lengths = published_lengths(built(name, epsilon=epsilon), name, "fastest")
    ours, published = zip(*lengths, strict=True)
    assert len(ours) == rows
    assert ours == pytest.approx(published, rel=0.02, abs=5)


def assert_verifies(opened):
    verification = opened.verify(samples=20)
    assert verification.failures == []
    assert min(verification.answers_checked, verification.routes_checked) > 0


@pytest.mark.parametrize("name", SMALL + [pytest.param(name, marks=slow) for name in LARGE])
@pytest.mark.slow
def test_every_map_verifies(built, name):
    assert_verifies(built(name))


@slow
@pytest.mark.parametrize("profile", ["car", "foot", "bike", "emergency"])
def test_monaco_verifies_in_every_profile(built, profile):
    assert_verifies(built("monaco.osm.pbf", profile=profile))


@pytest.mark.parametrize(
    "name",
    ["moscow.osm.gz"]
    + [pytest.param(f"{name}.osm.pbf", marks=slow) for name in ("heidelberg", "porto", "malta")],
)
def test_routes_are_chains_of_legal_steps(built, name):
    raw, opened, rng = RawMap(shared_map(name)), built(name), random.Random(0)
    nodes = sorted({tail for tail, _ in raw.ways_of_step})
    trips = [rng.sample(nodes, 2) for _ in range(400)]
    # The trips most tempted to break a rule start just before it and end just past it.
    for via, rules in raw.rules.items():
        exits = [head for tail, head in raw.ways_of_step if tail == via]
        trips += [(before, after) for before, _, _ in rules for after in exits]
    routes = []
    for start, end in trips:
        with suppress(oracle.NoRouteError, oracle.UnknownNodeError):
            routes.append(opened.route(oracle.Point(node=start), to=oracle.Point(node=end)))
    assert len(routes) > 80
    assert any(node in raw.rules for route in routes for node in route.nodes[1:-1])
    assert [fault for route in routes for fault in raw.faults(route)] == []
