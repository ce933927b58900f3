"""Opening hours, from the map and from the user's lists."""

import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from opening_hours import OpeningHours

from oracle._values import FacilityDetails
from oracle.query.hours import Timetable
from oracle.store.catalogue import Catalogue, make_records

MALTA, AUCKLAND, MALE = (35.9, 14.5), (-36.85, 174.76), (4.17, 73.51)
ZONE = ZoneInfo("Europe/Malta")


def timetable(rows, members=None):
    sites = [
        FacilityDetails(str(number), None, *place, [], {"opening_hours": text} if text else {}, 0)
        for number, (text, place) in enumerate(rows)
    ]
    catalogue = Catalogue(make_records(sites, {}, {}, b""))
    return Timetable(catalogue, range(len(rows)) if members is None else members)


@pytest.mark.parametrize(
    ("text", "place", "moment", "is_open"),
    [
        ("Mo-Fr 08:00-18:00", MALTA, "2026-03-02T17:59:59+01:00", True),
        ("Mo-Fr 08:00-18:00", MALTA, "2026-03-02T17:00+00:00", False),
        ("Mo-Fr 08:00-18:00", AUCKLAND, "2026-03-01T20:00+00:00", True),
        ("Fr 20:00-04:00", MALTA, "2026-03-07T03:00+01:00", True),
        ("Fr 20:00-04:00", MALTA, "2026-03-06T03:00+01:00", False),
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
    assert timetable([(text, place)]).at(datetime.fromisoformat(moment)).is_open(0) is is_open


def test_agrees_with_asking_the_library_for_each_facility():
    rng = random.Random(5)
    days = ["Mo-Fr", "Sa,Su", "Mo-Su", "We", "Oct Su"]
    texts = [
        f"{rng.choice(days)} {rng.randrange(24):02}:15-{rng.randrange(24):02}:30{ending}"
        for ending in ("", "; PH off") * 15
    ]
    rows = [(rng.choice([*texts, *[None] * 10]), MALTA) for _ in range(300)]
    members = sorted(rng.sample(range(300), 120))
    table = timetable(rows, members)
    parsed = {text: OpeningHours(text, timezone=ZONE, country="MT") for text in texts}
    seen_open = 0
    for _ in range(200):
        moment = datetime(2026, 1, 1, tzinfo=UTC) + timedelta(seconds=rng.randrange(365 * 86_400))
        local = moment.astimezone(ZONE)
        state = {i: rows[i][0] and parsed[rows[i][0]].is_open(local) for i in members}
        found = table.at(moment)
        for array, wanted in ((found.open, True), (found.shut, False), (found.unknown, None)):
            assert array.tolist() == [i for i in members if state[i] is wanted], moment
        assert found.not_known_open.tolist() == [i for i in members if not state[i]]
        seen_open += len(found.open)
    assert seen_open > 1000


def test_moments_with_one_outcome_share_it():
    table = timetable([("08:00-18:00", MALTA)])
    morning, noon, night = (table.at(datetime(2026, 3, 2, h, tzinfo=ZONE)) for h in (9, 12, 23))
    assert morning is noon is not night
