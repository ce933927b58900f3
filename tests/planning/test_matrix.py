"""Matrices against plain Dijkstra, and against one question at a time."""

import math
import random

import numpy as np
import pytest

import oracle
from oracle import InvalidRequestError, NoRouteError, OffRoadError, Oracle, Point
from tests.app.conftest import problem
from tests.support.methods import METHODS, SETTINGS
from tests.support.needs import ROOT
from tests.support.random_maps import build_random, file_name, random_map
from tests.support.reference import Reference

SEEDS = [pytest.param(1, marks=pytest.mark.kernels), 2]
SEEDS += [pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 9)]
INF = math.inf


def at_nodes(nodes):
    return [Point(node=node) for node in nodes]


def one_by_one(built, sources, targets, **options):
    def cost(source, target):
        try:
            found = built.distance(source, target, **options)
        except NoRouteError:
            return INF
        return found.duration_s if built.info.metric == "time" else found.distance_m

    return np.array([[cost(source, target) for target in targets] for source in sources])


def check_bound(costs_s, truth_ms, epsilon):
    costs_ms, truth_ms = np.rint(1000 * costs_s), np.array(truth_ms)
    assert np.isfinite(truth_ms).mean() > 0.2
    assert (truth_ms <= costs_ms).all() and (costs_ms <= (1 + epsilon) * truth_ms).all()


@pytest.mark.parametrize("direction", ["to", "from"])
@pytest.mark.parametrize(("method", "epsilon"), SETTINGS)
@pytest.mark.parametrize("seed", SEEDS)
def test_every_cell_is_within_the_bound(random_oracle, seed, method, epsilon, direction):
    town, built = random_oracle(seed, method, epsilon)
    rng, nodes, reference = random.Random(seed), range(len(town.places)), Reference(town, direction)
    targets = rng.choices(nodes, k=30) + max((road.nodes for road in town.roads), key=len)
    sources = rng.sample(nodes, 70) + targets[-6:]  # More than one block, and some on one road.
    costs = built.matrix(at_nodes(sources), at_nodes(targets), direction=direction)
    truth = [[row[target] for target in targets] for row in map(reference.costs, sources)]
    check_bound(costs, truth, epsilon)


@pytest.mark.parametrize("direction", ["to", "from"])
@pytest.mark.parametrize("method", METHODS)
def test_a_label_gives_a_column_for_each_facility_with_its_delay(random_oracle, method, direction):
    town, built = random_oracle(2, method, 0.05)
    nodes, reference, some = range(60), Reference(town, direction), town.labelled(["some"])
    found = built.explained_matrix(
        at_nodes(nodes), label="some", direction=direction, exclude="some-0"
    )
    ids = [facility.id for facility in found.targets]
    assert set(ids) == set(some) - {"some-0"}
    rows = (reference.facility_costs(node, some) for node in nodes)
    check_bound(found.durations_s, [[row.get(id, INF) for id in ids] for row in rows], 0.05)


@pytest.mark.parametrize("method", METHODS)
def test_the_bound_holds_with_roads_that_an_update_closed(tmp_path, method):
    town, rng = random_map(3, side=8), random.Random(3)
    build_random(town, tmp_path, method)
    closed, file = rng.sample(range(len(town.roads)), 8), tmp_path / file_name(town, method, 0.05)
    (tmp_path / "shut.csv").write_text("way,speed_kmh\n" + "".join(f"{w},0\n" for w in closed))
    oracle.update(file, speeds=[tmp_path / "shut.csv"])
    built, reference = Oracle.open(file), Reference(town, closed=closed)
    nodes = [town.roads[way].nodes[1] for way in closed] + rng.sample(range(len(town.places)), 15)
    ends = {index: ([node], 0) for index, node in enumerate(nodes)}
    rows = (reference.facility_costs(node, ends) for node in nodes)
    costs = built.matrix(at_nodes(nodes), at_nodes(nodes))
    check_bound(costs, [[row.get(end, INF) for end in ends] for row in rows], 0.05)
    assert (costs == one_by_one(built, at_nodes(nodes), at_nodes(nodes))).all()


@pytest.mark.parametrize("method", METHODS)
def test_with_turn_rules_cells_agree_with_distance_and_with_a_search(tmp_path, method):
    town, rng = random_map(4, side=8, rule_count=25, private_share=0.1), random.Random(4)
    town.u_turn_ms = 2000
    built = build_random(town, tmp_path, method)
    places = [town.lat_lon(node) for node in rng.sample(range(len(town.places)), 14)]
    points = [Point(lat=lat + rng.random() / 500, lon=lon) for lat, lon in places + places[:4]]
    costs, exact = built.matrix(points, points), one_by_one(built, points, points, exact=True)
    assert (costs == one_by_one(built, points, points)).all()
    check_bound(costs, np.rint(1000 * exact), 0.05)
    back = one_by_one(built, points, points, direction="from")
    check_bound(
        back, np.rint(1000 * one_by_one(built, points, points, direction="from", exact=True)), 0.05
    )

    few = points[:6] + [Point(lat=lat, lon=lon, heading=90) for lat, lon in places[:2]]
    for options in ({}, {"exact": True}, {"avoid": ["way/3", "way/40"]}, {"details": True}):
        expected = one_by_one(built, few, few, **options)
        assert (built.matrix(few, few, **options) == expected).all(), options


@pytest.mark.parametrize("method", METHODS)
def test_a_released_file_gives_matrices(method):
    built = Oracle.open(ROOT / "tests" / "formats" / f"1-{method}.oracle")
    lines = [road["geometry"]["coordinates"] for road in built.roads().features]
    points = [Point(lat=line[0][1], lon=line[0][0]) for line in lines[:10]]
    exact = one_by_one(built, points, points, exact=True)
    check_bound(built.matrix(points, points), np.rint(1000 * exact), built.info.epsilon)


def test_a_bad_point_spoils_only_its_own_row_or_column(town):
    far, b, d = Point(lat=40, lon=40), town.at("b"), town.node("d")
    found = town.oracle.explained_matrix([b, far, Point(lat=99, lon=0)], [Point(node=1), d, b])
    assert found.distances_m.round().tolist() == [[INF, 400, 0], [INF] * 3, [INF] * 3]
    assert isinstance(found.sources[1], OffRoadError) and found.targets[0].code == "unknown_node"
    assert town.oracle.matrix([far], [far]).tolist() == [[INF]]
    assert town.oracle.matrix([], [b]).shape == (0, 1)
    assert town.oracle.matrix([b], []).shape == (1, 0)
    with pytest.raises(InvalidRequestError, match="Point"):
        town.oracle.matrix([(0.0, 10.0)], [b])


def nodes_of(letters):
    return [{"node": ord(letter)} for letter in letters]


def rounded(rows):
    return [[cell and round(cell) for cell in row] for row in rows]


def test_the_endpoint_has_null_for_what_is_out_of_reach_or_bad(client):
    body = {"sources": [*nodes_of("b"), {"lat": "north"}], "targets": nodes_of("dax")}
    reply = client.post("/matrix", json=body).json()
    assert rounded(reply["distances_m"]) == [[400, None, None], [None] * 3]
    assert reply["sources"][1]["error"]["code"] == "invalid_request"
    assert reply["epsilon"] == 0.05 and "durations_s" not in reply
    empty = client.post("/matrix", json=body | {"targets": []}).json()
    assert empty["distances_m"] == [[], []]


def test_the_endpoint_takes_a_label_and_the_usual_options(client, town):
    def ask(**options):
        body = {"sources": nodes_of("b"), "label": "hospital"}
        return client.post("/matrix", json=body | options).json()

    assert [target["name"] for target in ask()["targets"]] == ["West", "Middle", "East"]
    assert rounded(ask()["distances_m"]) == [[None, 400, 600]]
    assert rounded(ask(direction="from", max_cost=500)["distances_m"]) == [[200, 400, None]]
    assert rounded(ask(avoid=town.way("bc"))["distances_m"])[0][0] is None
    both, route = ask(details=True), town.oracle.route(town.node("b"), "hospital")
    assert both["durations_s"][0][1] == route.duration_s


def test_the_endpoint_refuses_what_is_unclear_or_too_large(client):
    b = nodes_of("b")
    for more in ({}, {"targets": b, "label": "fuel"}, {"targets": b, "exclude": "node/97"}):
        problem(client.post("/matrix", json={"sources": b} | more), 422, "invalid_request")
    large = client.post("/matrix", json={"sources": b * 2001, "targets": b * 2000})
    assert "nearest matrix" in problem(large, 413, "too_large")
