"""Opening hours, from the map and from the user's lists."""

import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from opening_hours import OpeningHours

import oracle
from oracle.building.facilities.sites import Site
from oracle.query.targets import finder
from oracle.query.targets.hours import OPEN, SHUT, UNKNOWN, Timetable
from oracle.store.catalogue import Catalogue, make_records
from tests.support.methods import METHODS
from tests.support.random_maps import build_random, random_map

MALTA, AUCKLAND, MALE = (35.9, 14.5), (-36.85, 174.76), (4.17, 73.51)
ZONE = ZoneInfo("Europe/Malta")


def timetable(rows, members=None):
    sites = [
        Site(str(number), None, *place, (), {"opening_hours": text} if text else {})
        for number, (text, place) in enumerate(rows)
    ]
    catalogue = Catalogue(make_records(sites, {}, {}, b""))
    table = Timetable(catalogue, np.array(members or range(len(rows)), np.int32))
    meaning = {OPEN: True, SHUT: False, UNKNOWN: None}
    return lambda moment: [meaning[each] for each in table.by_facility(table.at(moment).now)]


@pytest.mark.parametrize(
    ("text", "place", "moment", "is_open"),
    [
        ("Mo-Fr 08:00-18:00", MALTA, "2026-03-02T17:59:59+01:00", True),
        ("Mo-Fr 08:00-18:00", MALTA, "2026-03-02T17:00+00:00", False),
        ("Mo-Fr 08:00-18:00", AUCKLAND, "2026-03-01T20:00+00:00", True),
        ("Fr 20:00-04:00", MALTA, "2026-03-07T03:00+01:00", True),
        ("Fr 20:00-04:00", MALTA, "2026-03-06T03:00+01:00", False),
        # The night on which the clocks go back has 02:15 twice.
        ("Sa 20:00-02:30", MALTA, "2026-10-25T02:45+02:00", False),
        ("Sa 20:00-02:30", MALTA, "2026-10-25T02:15+01:00", True),
        ("Mo-Th 18:00-02:00; Fr 18:00-03:00", MALTA, "2026-03-06T01:00+01:00", False),
        ("Mo-Th 18:00-02:00, Fr 18:00-03:00", MALTA, "2026-03-06T01:00+01:00", True),
        # Freedom Day is Malta's alone, and no holidays are known for the Maldives.
        ("24/7; PH off", MALTA, "2026-03-31T12:00+02:00", False),
        ("24/7; PH off", AUCKLAND, "2026-03-31T12:00+13:00", True),
        ("24/7; PH off", MALE, "2026-03-31T12:00+05:00", True),
        ("sunrise-sunset", MALTA, "2026-06-21T20:00+02:00", True),
        ("sunrise-sunset", MALTA, "2026-12-21T17:15+01:00", False),
        ("Mo\u2013Fr 08:00\u201318:00;", MALTA, "2026-03-02T12:00+01:00", True),
        ("Su off", MALTA, "2026-03-01T12:00+01:00", False),
        ("Su off", MALTA, "2026-03-02T12:00+01:00", None),
        ('"by appointment"', MALTA, "2026-03-02T12:00+01:00", None),
        ('24/7 open "ring the bell"', MALTA, "2026-03-02T12:00+01:00", True),
        ("whenever we like", MALTA, "2026-03-02T12:00+01:00", None),
        ("24/7; " * 400, MALTA, "2026-03-02T12:00+01:00", None),
        (None, MALTA, "2026-03-02T12:00+01:00", None),
    ],
    ids=lambda value: str(value)[:24],
)
def test_state_at_a_moment(text, place, moment, is_open):
    assert timetable([(text, place)])(datetime.fromisoformat(moment)) == [is_open]


def random_hours(rng):
    days = rng.choice(["Mo-Fr", "Sa,Su", "Mo-Su", "We", "PH", "Oct Su", "Sa[1]", "PH -1 day"])
    start, end = (f"{rng.randrange(24):02}:{rng.choice([0, 30, 7, 45]):02}" for _ in range(2))
    return f"{days} {start}-{end}{rng.choice(['', '; PH off'])}"


def random_moment(rng):
    return datetime(2026, 1, 1, tzinfo=UTC) + timedelta(seconds=rng.randrange(365 * 86_400))


def test_agrees_with_asking_the_library_for_each_facility():
    rng = random.Random(5)
    zones = {MALTA: (ZONE, "MT"), AUCKLAND: (ZoneInfo("Pacific/Auckland"), "NZ")}
    texts = [random_hours(rng) for _ in range(40)] + [None] * 10
    rows = [(rng.choice(texts), rng.choice([*zones])) for _ in range(200)]
    members = sorted(rng.sample(range(200), 120))
    states_at = timetable(rows, members)
    chosen = [rows[member] for member in members]
    parsed = [text and OpeningHours(text, *zones[place]) for text, place in chosen]
    seen_open = 0
    for moment in [datetime(1900, 1, 1, tzinfo=UTC), *(random_moment(rng) for _ in range(500))]:
        expected = [hours and hours.is_open(moment.astimezone(ZoneInfo("UTC"))) for hours in parsed]
        assert states_at(moment) == expected, moment
        seen_open += expected.count(True)
    assert seen_open > 2000


@pytest.mark.parametrize("method", METHODS)
def test_open_at_is_the_same_as_excluding_what_is_shut(tmp_path, monkeypatch, method):
    monkeypatch.setattr(finder, "_FACILITIES_KEPT", 1000)  # The kept sets are dropped often.
    rng, town = random.Random(2), random_map(2, side=7)
    build_random(town, tmp_path, method)
    (path,) = tmp_path.glob("*.oracle")
    texts = {f"s{number}": random_hours(rng) if number % 20 else "" for number in range(60)}
    rows = [
        '{},shop,{},{},"{}"'.format(name, *town.lat_lon(rng.randrange(len(town.places))), text)
        for name, text in texts.items()
    ]
    (tmp_path / "shops.csv").write_text("\n".join(["id,label,lat,lon,opening_hours", *rows]))
    oracle.update(path, facilities=tmp_path / "shops.csv")
    opened, answered = oracle.Oracle.open(path), 0
    states_at = timetable([(texts[s.id], (s.lat, s.lon)) for s in opened.facilities("shop")])
    for _ in range(150):
        moment, point = random_moment(rng), oracle.Point(node=rng.randrange(len(town.places)))
        state, unknown = (
            dict(zip(texts, states_at(moment), strict=True)),
            rng.choice(["keep", "skip"]),
        )
        wanted = (True, None) if unknown == "keep" else (True,)
        busy = rng.sample(sorted(texts), rng.choice([0, 5]))
        left_out = busy + [name for name in texts if state[name] not in wanted]
        asked = {"direction": rng.choice(["to", "from"]), "k": rng.choice([1, 3])}
        truth = opened.nearest(point, "shop", exclude=left_out, exact=True, **asked).results
        asked |= {"exclude": busy, "open_at": moment, "unknown_hours": unknown}
        for epsilon in (0, 0.05):
            results = opened.nearest(point, "shop", exact=not epsilon, **asked).results
            for match, best in zip(results, truth, strict=True):
                assert match.facility.id not in left_out
                assert match.open is state[match.facility.id]
                assert best.duration_s <= match.duration_s <= best.duration_s * (1 + epsilon) + 1e-9
        assert opened.nearest_many([point], "shop", **asked)[0].results == results
        if asked.pop("k") == 1 and results:
            assert opened.route(point, "shop", **asked).duration_s <= results[0].duration_s
        answered += bool(results)
    assert answered > 75
