"""What a fleet's feed really sends: parked phones, and positions far from any road."""

import pytest

from oracle import Candidate, Point
from tests.support.drawn import METRES_PER_DEGREE

CALL = {"lat": 0.0, "lon": 10.0005}


@pytest.fixture
def street(serve_map):
    return serve_map("a---------b", {"ab": {}}, metres_per_char=100)


def dispatch(client, *vehicles, **options):
    body = {"points": [CALL], "facilities": vehicles, "direction": "from"} | options
    return client.post("/nearest", json=body).json()["answers"][0]


@pytest.mark.parametrize("heading", [-1, -1.0, -0.5, None])
def test_a_negative_or_null_heading_is_unknown(street, heading):
    town, client = street
    parked = {"id": "parked", "lat": 0.0, "lon": 10.002}
    assert dispatch(client, parked | {"heading": heading}) == dispatch(client, parked)
    point, fleet = Point(**CALL, heading=heading), [Candidate(**parked, heading=heading)]
    expected = town.oracle.nearest_many([Point(**CALL)], facilities=[Candidate(**parked)])
    assert town.oracle.nearest_many([point], facilities=fleet) == expected


def test_a_vehicle_far_from_its_road_is_named_when_it_is_a_result(street):
    at_sea = {"id": "at sea", "lat": 591 / METRES_PER_DEGREE, "lon": 10.001}
    on_road = {"id": "on road", "lat": 20 / METRES_PER_DEGREE, "lon": 10.005}
    answer = dispatch(street[1], at_sea, on_road, k=2)
    assert [each["snap_m"] for each in answer["results"]] == pytest.approx([591, 20], abs=0.1)
    assert "'at sea' is 591 m from a road" in answer["note"] and "on road" not in answer["note"]
    assert "note" not in dispatch(street[1], at_sea | {"delay_s": 600}, on_road)


def test_a_matrix_takes_each_points_id_and_delay(serve_map):
    _, client = serve_map("a---b---c", {"abc": {}})
    ends = [{"node": ord("a")}, {"node": ord("c")}]
    (plain,) = client.post("/matrix", json={"sources": ends[:1], "targets": ends}).json()[
        "durations_s"
    ]
    sources = [ends[0] | {"id": 7, "delay_s": 60}, ends[0] | {"id": "late", "delay_s": -1}]
    targets = [ends[0], ends[1] | {"id": "c", "delay_s": 0.5}]
    reply = client.post("/matrix", json={"sources": sources, "targets": targets}).json()
    assert reply["durations_s"] == [pytest.approx([60, plain[1] + 60.5]), [None, None]]
    assert [each.get("id") for each in (reply["sources"][0], *reply["targets"])] == ["7", None, "c"]
    assert "delay_s" in reply["sources"][1]["error"]["detail"]
