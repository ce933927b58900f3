"""Hours, headings, closed areas, details and skipping, over GET and POST."""

import math
import os
import random
import shutil
import time

import orjson
import pytest
from prometheus_client.parser import text_string_to_metric_families

import oracle
from app.api.bodies import BatchBody, _record
from oracle import Point, QueryError
from tests.app.conftest import problem
from tests.support.servers import app_client
from tests.support.towns import DRAWING, NODES

MONDAY_NIGHT = "2026-03-02T23:00"


@pytest.fixture(scope="module")
def town(build_map):
    ways = {"ab": {"oneway": "yes"}, "bc": {"name": "High Street"}, "cde": {"ref": "A 1"}}
    hours = {"opening_hours": "Mo-Fr 08:00-18:00", "phone": "+1 555"}
    nodes = NODES | {"d": NODES["d"] | hours}
    return build_map(DRAWING, ways | {"bfgd": {}, "xy": {}}, nodes, metres_per_char=100)


@pytest.fixture(scope="module")
def client(town):
    with app_client(town.path, cache_s=3600, log_level="warning") as client:
        yield client


def circle(town, letter):
    return "area/{},{},50".format(*town.positions[letter])


def test_get_post_and_python_agree_on_every_mix_of_options(town, client):
    choices = {
        "k": [1, 3],
        "direction": ["to", "from"],
        "open_at": [MONDAY_NIGHT, "2026-03-02T12:00+01:00", "soon"],
        "unknown_hours": ["keep", "skip"],
        "details": [True, False],
        "skip_unusable": [True, False],
        "exclude": [["node/101"], ["node/7"]],
        "avoid": [[circle(town, "c")], ["way/77"], ["area/1,2"]],
    }
    rng, answered = random.Random(5), 0
    for _ in range(150):
        options = {name: rng.choice(one) for name, one in choices.items() if rng.random() < 0.5}
        lat, lon = town.positions[rng.choice("bcfg")]
        point = {"lat": lat, "lon": lon + 0.0002} | rng.choice([{}, {"heading": 270}])
        got = client.get("/nearest", params=point | options | {"label": "hospital"})
        posted = client.post("/nearest", json=options | {"points": [point], "label": "hospital"})
        try:
            expected = town.oracle.nearest(Point(**point), "hospital", **options)
        except QueryError as error:
            assert got.json()["detail"] == posted.json()["detail"] == str(error), options
        else:
            assert (
                [got.json()] == posted.json()["answers"] == [orjson.loads(orjson.dumps(expected))]
            )
            answered += 1
    assert answered > 50


def test_a_polygon_closes_what_a_circle_does(town, client):
    lat, lon = town.positions["c"]
    ring = [[lon + x / 4000, lat + y / 4000] for x, y in [(-1, -1), (1, -1), (0, 1), (-1, -1)]]
    closures = [{}, {"avoid": circle(town, "c")}]
    closures += [{"avoid_areas": [{"type": "Polygon", "coordinates": [ring]}]}]
    body = {"points": [{"node": ord("b")}], "label": "hospital", "details": True}
    answers = (client.post("/nearest", json=body | each).json()["answers"] for each in closures)
    assert [round(one["results"][0]["distance_m"]) for (one,) in answers] == [400, 800, 800]
    bad = client.post("/nearest", json=body | {"avoid_areas": [{"type": "Point"}]})
    assert "avoid_areas" in problem(bad, 422, "invalid_request")


def test_coverage_takes_closures_and_hours(town, client):
    def share(**options):
        asked = {"label": "hospital", "max_cost": 80} | options
        return client.get("/coverage", params=asked).json()["share"]

    assert share() > max(share(avoid=circle(town, "c")), share(open_at=MONDAY_NIGHT)) > 0


@pytest.mark.parametrize("path", ["/nearest", "/dispatch", "/route", "/coverage"])
def test_a_reply_for_now_is_not_cached_past_its_minute(client, path):
    def max_age(open_at):
        where = {"max_cost": 50} if path == "/coverage" else {"node": ord("b")}
        reply = client.get(path, params=where | {"label": "hospital", "open_at": open_at})
        assert reply.status_code == 200
        return int(reply.headers["cache-control"].partition("max-age=")[2].split(",")[0] or 0)

    assert max_age(MONDAY_NIGHT) == 3600
    assert max_age("now") <= 60 and max_age(" Now") <= 60


def test_a_fleet_is_read_as_its_model_reads_each_vehicle():
    odd = [None, True, 7, -1, 1e9, 10**400, math.nan, math.inf, "", "7", "x" * 1001, [], {}]
    rng, fleet = random.Random(1), [*odd]
    for number in range(900):
        vehicle = {"id": str(number), "lat": rng.uniform(-90, 90), "lon": rng.randint(-180, 180)}
        for name in rng.sample([*vehicle, "name", "delay_s", "heading", "colour"], number % 3):
            vehicle[name] = rng.choice(odd)
        fleet.append(dict(list(vehicle.items())[number % 17 == 0 :]))
    read = BatchBody.read({"points": [], "facilities": fleet})["facilities"]
    assert list(map(repr, read)) == [repr(_record(*each)) for each in enumerate(fleet)]


def test_the_age_of_the_speeds_is_in_the_metrics(town, client, tmp_path):
    def ages(client):
        families = text_string_to_metric_families(client.get("/metrics").text)
        return {
            one.name: one.value for each in families for one in each.samples if "_age_" in one.name
        }

    assert ages(client).keys() == {"nearest_speeds_age_seconds"}
    feed, path = tmp_path / "feed.csv", shutil.copyfile(town.path, tmp_path / "live.oracle")
    feed.write_text("98,99,10\n")
    os.utime(feed, (time.time() - 7200,) * 2)
    oracle.update(path, speeds=[feed])
    with app_client(path) as live:
        assert live.get("/info").json()["speeds"]["rows_applied"] == 1
        found = ages(live)
    assert found["nearest_feed_age_seconds"] - found["nearest_speeds_age_seconds"] >= 7199
