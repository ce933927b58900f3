"""Opening hours, from the map and from the user's lists."""

import random
import subprocess
import sys
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest
from opening_hours import OpeningHours

import oracle
from oracle.building.facilities.labels import living_tags
from oracle.building.facilities.sites import Site
from oracle.query.targets import finder
from oracle.query.targets.hours import OPEN, SHUT, UNKNOWN, Timetable
from oracle.store.catalogue import Catalogue, make_records
from oracle.store.schedules import is_readable, schedule_of
from tests.support.methods import METHODS
from tests.support.random_maps import build_random, random_map

MALTA, AUCKLAND, MALE = (35.9, 14.5), (-36.85, 174.76), (4.17, 73.51)
LONDON, MUNICH, PERTH = (51.5, -0.12), (48.14, 11.58), (-31.95, 115.86)
PARIS, AT_SEA = (48.86, 2.35), (0.0, -30.0)


def timetable(rows, members=None, tags=None):
    sites = [
        Site(str(number), None, *place, (), {"opening_hours": text, **(tags or {})} if text else {})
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
        # Freedom Day is Malta's alone.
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


def day_of(text, day):
    """Return a day of March 2026 in Malta, as in "shut 09:00 open". The 2nd is a Monday."""
    changes = schedule_of(text, lat=MALTA[0], lon=MALTA[1]).changes_on(date(2026, 3, day))
    words = {SHUT: "shut", UNKNOWN: "unknown", OPEN: "open"}
    told = " ".join(f"{at // 60:02}:{at % 60:02} {words[state]}" for at, state in changes)
    return told.removeprefix("00:00 ")


@pytest.mark.parametrize(
    ("text", "day", "expected"),
    [
        ("Su,PH off", 1, "shut"),
        ("Su,PH off", 19, "shut"),  # St Joseph's Day, a Thursday.
        ("Su,PH off", 2, "unknown"),
        ("Su,Mar 03 off", 1, "shut"),
        ("closed on Sundays", 1, "shut"),
        ("12:00-13:00 off", 2, "unknown 12:00 shut 13:00 unknown"),
        ("Mo, We, Fr 09:00-12:00", 2, "shut 09:00 open 12:00 shut"),
        ("Su-Th 17:00-23:00; Fr-Sa 17:00-03:00", 1, "open 03:00 shut 17:00 open 23:00 shut"),
        ("Mo-Su 20:00-02:00; Sa off", 1, "unknown 02:00 shut 20:00 open"),
        ("08:00-19:00; PH Su closed", 1, "shut 08:00 open 19:00 shut"),
        ("08:00-19:00; PH Su closed", 19, "shut 08:00 open 19:00 shut"),
        ("08:00-19:00; PH Th closed", 19, "shut"),
        ("08:00-19:00; Su PH closed", 1, "shut 08:00 unknown 19:00 shut"),
        ("24/7; PH -1 day off", 18, "shut"),
        (
            "08:00-18:00; SH 10:00-12:00",
            2,
            "shut 08:00 unknown 10:00 open 12:00 unknown 18:00 shut",
        ),
        ("Sa 19:00+", 1, "unknown 05:00 shut"),
        ("Su 10:00-18:00+", 1, "shut 10:00 open 18:00 unknown"),
        ("Mo 08:00-12:00; 14:00-18:00", 2, "shut 08:00 open 12:00 shut 14:00 open 18:00 shut"),
        ("Mo 08:00-12:00; 14:00-18:00", 1, "shut 14:00 unknown 18:00 shut"),
        ("Mo 8:00-12:00; Mo 14:00-24:00", 2, "shut 08:00 unknown 12:00 shut 14:00 open"),
        ("Mo-Fr 8:00-18:00; Mo 14:00-24:00", 2, "shut 14:00 open"),
        ('Mo 08:00-18:00 || "ring"', 2, "unknown 08:00 open 18:00 unknown"),
        ("Feb-Apr 24/7", 2, "open"),
        ("Jun-Sep 24/7", 2, "shut"),
        ("24/7; Mar 1,2 off", 2, "shut"),
        ("Mo[2] 00:00-24:00", 2, "shut"),
        ("Mo[2] 00:00-24:00", 9, "open"),
        ("9-5", 2, "unknown 05:00 shut 09:00 open 17:00 unknown"),
        ("8-10pm", 2, "shut 08:00 unknown 20:00 open 22:00 shut"),
        ("noon to midnight", 2, "shut 12:00 open"),
    ],
)
def test_a_days_hours(text, day, expected):
    assert day_of(text, day) == expected


@pytest.mark.parametrize(
    "text",
    [
        "9am-7pm",
        "9-7pm daily",
        "Mon to Fri, 9:00 A.M. - 7:00 P.M.",
        "Mo-Fr: 0900-1900",
        "Mo.-Do. 9.00 bis 19.00 Uhr; So geschlossen",
        "lun-ven 9h-19h",
        "月-金 9:00~19:00",
        "Mo 9-19 Sa 9-12",
        "1 March-31 Oct 09:00-19:00",
    ],
)
def test_common_spellings_are_read(text):
    assert day_of(text, 2) == "shut 09:00 open 19:00 shut"


# "Do" is Thursday in German and Sunday in Spanish.
@pytest.mark.parametrize(
    "text", ["Sa-Do 10:00-18:00", "01.05-15.10", "Mo-Fr 08:00", "Mo 9-17, closed Su, Tu 9-12", ";"]
)
def test_what_may_be_misread_is_unreadable(text):
    assert not is_readable(text)


@pytest.mark.parametrize(
    ("place", "state", "day", "is_open"),
    [
        (LONDON, None, "2026-12-25", False),
        (LONDON, None, "2027-01-01", False),
        (LONDON, None, "2027-01-05", True),
        (LONDON, None, "2027-03-29", None),  # Scotland works on Easter Monday.
        (LONDON, "England", "2027-03-29", False),
        (LONDON, None, "2500-01-05", None),
        (MUNICH, None, "2027-01-06", None),
        (MUNICH, "Bayern", "2027-01-06", False),
        (MUNICH, "DE-HH", "2027-01-06", True),
        (MUNICH, "Narnia", "2027-01-06", None),
        (PERTH, None, "2027-03-01", False),  # Labour Day in Western Australia.
        (PARIS, None, "2027-03-26", None),  # Good Friday is kept in Alsace and Moselle.
        (MALE, None, "2027-07-26", False),
        (MALE, None, "2040-10-07", None),  # Eid al-Fitr, give or take a day.
        (AT_SEA, None, "2027-01-05", None),
    ],
)
def test_a_holiday_is_sure_only_if_the_whole_place_keeps_it(place, state, day, is_open):
    rows = [("Mo-Su 08:00-18:00; PH off", place), ("24/7; PH 10:00-14:00", place)]
    states_at = timetable(rows, tags=state and {"addr:state": state})
    zone = schedule_of("24/7", lat=place[0], lon=place[1]).zone
    noon = datetime.fromisoformat(f"{day}T12:00").replace(tzinfo=zone)
    assert states_at(noon) == [is_open, True]
    assert states_at(noon.replace(hour=20))[0] is False


@pytest.mark.parametrize(
    "text", ["Su,PH off", "Sa, Su closed", "Mo off, Tu off", "Dec 24,25 off", "Mo-Su off; SH 9-17"]
)
def test_days_off_do_not_remove_a_facility(text):
    assert "shop" in living_tags({"shop": "bakery", "opening_hours": text}, date(2026, 3, 1))


def test_the_calendar_is_imported_only_for_hours_that_name_a_holiday():
    program = """if True:
        import sys
        from oracle.store.schedules import schedule_of
        for text in ("Mo-Fr 08:00-18:00", "PH off"):
            schedule_of(text, lat=35.9, lon=14.5)
            print("holidays" in sys.modules)"""
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert printed.split() == ["False", "True"]


def test_any_text_is_read_or_unknown():
    words = ["Mo", "Su", "PH", "SH", "Jan", "easter", "week", "2026", "5", "31", "9am", "08:00"]
    words += ["25:00", "sunset", "24/7", "off", "[1]", "day"]
    words += ["10:00-02:00", "Sa-Su", '"x"', "||", "\u0663", *"-,;:+/.(   "]
    rng, read = random.Random(3), 0
    for _ in range(2000):
        text = "".join(rng.choices(words, k=rng.randint(1, 5)))
        assert day_of(text, 2) == "unknown" or is_readable(text)
        read += is_readable(text)
    assert read > 100


def random_hours(rng):
    days = rng.choice(["Mo-Fr", "Sa,Su", "Mo-Su", "We", "PH", "Oct Su", "Sa[1]", "PH -1 day"])
    start, end = (f"{rng.randrange(24):02}:{rng.choice([0, 30, 7, 45]):02}" for _ in range(2))
    return f"{days} {start}-{end}{rng.choice(['', '; PH off'])}"


def random_moment(rng):
    return datetime(2026, 1, 1, tzinfo=UTC) + timedelta(seconds=rng.randrange(365 * 86_400))


def test_plain_hours_agree_with_the_library():
    rng = random.Random(4)
    for _ in range(100):
        text = random_hours(rng).removesuffix("; PH off")
        if "PH" not in text:
            ours = schedule_of(text, lat=MALTA[0], lon=MALTA[1])
            theirs = OpeningHours(text)
            for moment in (random_moment(rng).astimezone(ours.zone) for _ in range(50)):
                is_open = theirs.is_open(moment.replace(tzinfo=None))
                assert (ours.state_at(moment) == OPEN) == is_open, (text, moment)


def test_shared_tables_agree_with_asking_each_schedule():
    rng = random.Random(5)
    texts = [random_hours(rng) for _ in range(40)] + [None] * 10
    rows = [(rng.choice(texts), rng.choice([MALTA, AUCKLAND])) for _ in range(200)]
    members = sorted(rng.sample(range(200), 120))
    states_at = timetable(rows, members)
    chosen = [rows[member] for member in members]
    schedules = [schedule_of(text or "", lat=lat, lon=lon) for text, (lat, lon) in chosen]
    meaning, seen_open = {OPEN: True, SHUT: False, UNKNOWN: None}, 0
    for moment in [datetime(1900, 1, 1, tzinfo=UTC), *(random_moment(rng) for _ in range(500))]:
        expected = [meaning[each.state_at(moment)] for each in schedules]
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
