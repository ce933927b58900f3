"""Programs written for OSRM, against a real server on loopback."""

import pytest
import routingpy
import vroom

from tests.support.servers import nearest_serve


@pytest.fixture(scope="module")
def server(town):
    with nearest_serve(town.path) as server:
        yield server


def lon_lats(town, letters):
    return [town.positions[letter][::-1] for letter in letters]


def test_routingpy_gets_directions_and_a_matrix(town, server, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    router, stops = routingpy.OSRM(server.url), lon_lats(town, "chb")
    route = router.directions(stops, steps=True, geometries="polyline6", radiuses=[50, 50, 50])
    matrix = router.matrix(stops, sources=[0, 1], destinations=[1, 2])

    assert route.distance == pytest.approx(3600, abs=1)
    assert route.geometry[-1] == pytest.approx(stops[-1], abs=1e-6)
    assert route.duration == int(matrix.durations[0][0] + matrix.durations[1][1])
    assert matrix.distances[0] == pytest.approx([1200, 2800], abs=1)


def solve(server, depot, jobs):
    problem = vroom.Input(
        servers={"car": f"127.0.0.1:{server.port}"}, router=vroom._vroom.ROUTER.OSRM
    )
    problem.set_geometry()
    for number in (1, 2):
        problem.add_vehicle(vroom.Vehicle(number, start=list(depot), end=list(depot), capacity=[3]))
    for number, place in enumerate(jobs):
        problem.add_job(vroom.Job(number, location=list(place), delivery=[1]))
    return problem.solve(exploration_level=1, nb_threads=1).to_dict()


def test_vroom_plans_a_fleet(town, server):
    depot, *jobs = lon_lats(town, "afcdx")
    plan = solve(server, depot, jobs)

    assert plan["unassigned"] == []
    # One vehicle goes round the block, and the other to x and back.
    assert plan["summary"]["distance"] == pytest.approx(3200 + 1600, abs=3)
    assert [bool(route["geometry"]) for route in plan["routes"]] == [True, True]


def test_vroom_names_the_job_that_is_off_the_map(town, server):
    with pytest.raises(Exception, match=r"Could not find route near location \[3\.0+,4\.0+\]"):
        solve(server, *lon_lats(town, "a"), [*lon_lats(town, "c"), (3.0, 4.0)])
