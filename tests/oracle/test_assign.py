"""`assign` fills the most needs and then takes the least time, one priority after another."""

import random
from itertools import product

import numpy as np
import pytest

from oracle import Call, FailedCall, Point, TooLargeError, Unit
from oracle.query.desk import assign as desk
from oracle.query.desk.matching import UNMET, match
from tests.app.conftest import problem
from tests.support.drawn import METRES_PER_DEGREE
from tests.support.methods import METHODS
from tests.support.random_maps import build_random, random_map


def score(costs, priority, chosen):
    """Per priority, the needs that are unmet and the cost of the rest."""
    rows = list(zip(costs, priority, chosen, strict=True))
    return [
        (
            sum(unit == UNMET for _, own, unit in rows if own == level),
            sum(row[unit] for row, own, unit in rows if own == level and unit != UNMET),
        )
        for level in sorted(set(priority))
    ]


def best_score(costs, priority):
    choices = [[UNMET, *np.flatnonzero(np.isfinite(row))] for row in costs]
    every = (
        each
        for each in product(*choices)
        if len({*each} - {UNMET}) == len(each) - each.count(UNMET)
    )
    return min(score(costs, priority, each) for each in every)


def test_the_matching_equals_brute_force_with_ties_and_priorities():
    rng = np.random.default_rng(1)
    for _ in range(300):
        shape = rng.integers(1, 6), rng.integers(0, 5)
        costs = rng.integers(0, rng.choice([3, 10**9]), shape).astype(float)
        costs[rng.random(shape) < 0.3] = np.inf
        priority = rng.integers(1, 4, shape[0])
        chosen = match(costs, priority).tolist()
        assert len({*chosen} - {UNMET}) == len(chosen) - chosen.count(UNMET)
        assert score(costs, priority, chosen) == best_score(costs, priority), (costs, priority)


@pytest.mark.parametrize("method", METHODS)
def test_calls_on_a_map_get_what_brute_force_gives(tmp_path, monkeypatch, method):
    monkeypatch.setattr(desk, "_FIRST_SPARE", 0)  # The shortlists must then be lengthened.
    rng, town = random.Random(3), random_map(3, side=7)
    built, contested = build_random(town, tmp_path, method), 0

    def anywhere():
        return dict(zip(("lat", "lon"), town.lat_lon(rng.randrange(len(town.places))), strict=True))

    for _ in range(25):
        units = [
            Unit(
                id=f"u{number}",
                labels=rng.sample(["engine", "medic"], rng.randrange(3)),
                delay_s=rng.choice([0, 60]),
                heading=rng.choice([None] * 9 + [90]),
                **anywhere(),
            )
            for number in range(rng.randrange(1, 8))
        ]
        needs = [None, {"engine": 2}, {"medic": 1}, {"Engine": 1, "medic": 1}]
        calls = [
            Call(
                id=f"c{number}",
                needs=rng.choice(needs),
                priority=rng.choice([1, 1, 2]),
                **anywhere(),
            )
            for number in range(rng.randrange(1, 4))
        ]
        options = rng.choice([{}, {"exact": True}, {"max_cost": 500}])
        points = [Point(lat=call.lat, lon=call.lon) for call in calls]
        ranked = built.nearest_many(points, facilities=units, direction="from", k=9, **options)
        found = built.assign(calls, units, **options)
        assert found == built.assign(calls, units, **options)

        costs, priority, chosen = [], [], []
        sent = [each.unit for card in found.calls for each in card.assigned]
        for call, answer, card in zip(calls, ranked, found.calls, strict=True):
            cost_of = {each.facility.id: round(1000 * each.duration_s) for each in answer.results}
            for need, count in (call.needs or {"any": 1}).items():
                fits = [need == "any" or need.lower() in unit.labels for unit in units]
                row = [
                    cost_of.get(unit.id, np.inf) if fit else np.inf
                    for unit, fit in zip(units, fits, strict=True)
                ]
                own = [each for each in card.assigned if each.need == need]
                assert [round(1000 * each.duration_s) for each in own] == [
                    cost_of[each.unit] for each in own
                ]
                assert card.unmet.get(need, 0) == count - len(own)
                costs, priority = costs + [row] * count, priority + [call.priority] * count
                chosen += [int(each.unit[1:]) for each in own] + [UNMET] * (count - len(own))
                idle = [cost for cost, unit in zip(row, units, strict=True) if unit.id not in sent]
                backups = [
                    round(1000 * each.duration_s) for each in card.backups if each.need == need
                ]
                assert backups == [cost for cost in sorted(idle)[:1] if cost < np.inf]
                contested += bool(own) and row[chosen[-count]] > min(row)
        assert len(set(sent)) == len(sent)
        assert score(costs, priority, chosen) == best_score(costs, priority), (calls, units)
    assert contested > 3


@pytest.fixture
def street(serve_map):
    hospitals = {"a": {"amenity": "hospital"}, "e": {"amenity": "hospital"}}
    town, client = serve_map("a-b-c-d-e", {"abcde": {}}, hospitals, metres_per_char=100)

    def at(letter, **more):
        return dict(zip(("lat", "lon"), town.positions[letter], strict=True)) | more

    return town, client, at


def test_a_bad_call_or_unit_costs_no_other_its_answer(street):
    _, client, at = street
    calls = [
        at("b", id="fire", needs={"engine": 2, "medic": 1}, then="hospital"),
        {"id": "lost", "lat": 50, "lon": 50},
        at("c", id="typo", then="hospitle"),
        at("c", id="fire"),
        at("c", id=7, needs={"engine": -1}),
        at("c", id="odd", colour="red"),
        "nonsense",
    ]
    at_sea = at("d", id="E2", labels="engine") | {"lat": 300 / METRES_PER_DEGREE}
    units = [
        at("a", id="E1", labels=["engine"], heading=-1),
        at_sea,
        {"id": "M1", "labels": ["medic"]},
    ]
    units += [at("b", id="M2", labels=[1]), at("b", id="M3", labels=["medic"]), None]
    reply = client.post(
        "/assign", json={"calls": calls, "units": units, "exclude": ["M3", "node/97"]}
    ).json()
    card, *failed = reply["calls"]
    assert [(each["unit"], each["need"]) for each in card["assigned"]] == [
        ("E1", "engine"),
        ("E2", "engine"),
    ]
    assert (card["unmet"], card["backups"]) == ({"medic": 1}, [])
    assert card["then"]["facility"]["id"] == "node/101"
    assert "'E2' is 300 m from a road" in card["note"]
    assert [(each["id"], each["error"]["code"]) for each in failed] == [
        ("lost", "off_road"),
        ("typo", "unknown_label"),
        *((name, "invalid_request") for name in ("fire", "7", "odd", "calls[6]")),
    ]
    assert [each["id"] for each in reply["skipped"]] == ["M1", "M2", "units[5]"]


def test_more_than_the_limits_is_refused_at_once(street):
    town, client, at = street
    many = {"calls": [at("b", id=number) for number in range(201)], "units": []}
    assert "200" in problem(client.post("/assign", json=many), 413, "too_large")
    with pytest.raises(TooLargeError, match="500"):
        town.oracle.assign([at("b", id=n, needs={"engine": 300}) for n in range(2)], [])
    assert town.oracle.assign([], []).calls == []
    assert isinstance(town.oracle.assign([{"id": "nowhere"}], []).calls[0], FailedCall)


def test_a_body_asks_what_a_query_string_does(street):
    _, client, at = street
    to = {f"to_{name}": value for name, value in at("d").items()}
    for path, asked in {
        "/route": at("b", label="hospital", steps=True),
        "/distance": at("b") | to,
        "/coverage": {"label": "hospital", "max_cost": 30, "bbox": "9,-1,11,1"},
        "/areas": {"label": "hospital", "max_cost": 30},
    }.items():
        assert client.post(path, json=asked).json() == client.get(path, params=asked).json()
    given = {
        "facilities": [at("a", id="one"), at("e", id="other")],
        "max_cost": 30,
        "bbox": [9, -1, 11, 1],
    }
    by_label = client.get("/coverage?label=hospital&max_cost=30").json()
    assert client.post("/coverage", json=given).json()["share"] == by_label["share"] < 1
    features = client.post("/areas", json=given | {"split": True}).json()["features"]
    assert [each["properties"]["facility"] for each in features] == [None, "one", "other"]
