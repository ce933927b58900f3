"""Known factors are learnt back from noisy, made-up trips."""

import math
import random
import tomllib
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from typer.testing import CliRunner

import oracle
from app.cli import cli
from oracle import Oracle, Point
from oracle.building.speeds.calibration.log import read_log
from oracle.tools.tables.table import TableOptions
from scripts.cross_validate import cross_validate
from tests.formats.town import DRAWING, ROWS
from tests.support.needs import need, shared_map

HEADER = "start,from_lat,from_lon,to_lat,to_lon,duration_s"
MONDAY = datetime(2026, 7, 6)
COLUMNS = ["".join(column) for column in zip(*ROWS, strict=True)]
SQUARE_DEGREES = 0.0094  # 700 m, at this latitude
RUSH_HOURS = (7, 8, 16, 17)


@pytest.fixture(scope="module")
def town(build_map):
    ways = {way: {"maxspeed": "40"} for way in ROWS + COLUMNS}
    # Main roads stay worth taking when slowed. A log cannot show how slow a shunned road is.
    ways |= {way: {"maxspeed": "70", "highway": "primary"} for way in ROWS[1::3]}
    return build_map(DRAWING, ways, metres_per_char=600, origin=(48.2, 16.3))


@pytest.fixture(scope="module")
def truth(town, tmp_path_factory):
    """The town with every road 1.6 times slower, main roads more so, and the east more so."""
    folder = tmp_path_factory.mktemp("truth")
    # Its edge is one of the fit's squares, or else the truth would be no model that it can give.
    east = [round(town.positions["e"][1] / SQUARE_DEGREES) * SQUARE_DEGREES, 48, 17, 49]
    (folder / "true.toml").write_text(
        f"factor = 1.6\nroad_class.primary = 1.3\nareas = [{{ bbox = {east}, factor = 1.4 }}]"
    )
    oracle.update(town.path, folder / "true.oracle", model=folder / "true.toml")
    return Oracle.open(folder / "true.oracle")


def made_up(town, truth, count, seed=1, noise=0.15, stalled_times=4):
    rng, rows = random.Random(seed), []
    for _ in range(count):
        start = MONDAY + timedelta(seconds=rng.randrange(7 * 86400))
        ends = [town.positions[letter] for letter in rng.sample(sorted(town.positions), 2)]
        true_s = truth.distance(*(Point(lat=lat, lon=lon) for lat, lon in ends)).duration_s
        true_s *= 1.5 if start.hour in RUSH_HOURS and start.weekday() < 5 else 1
        stalled = rng.choice([1] * 30 + [stalled_times])
        rows.append(
            (start, *ends[0], *ends[1], round(true_s * stalled * math.exp(rng.gauss(0, noise))))
        )
    return rows


def lines(rows):
    return [",".join(map(str, row)) for row in rows]


@pytest.mark.parametrize("seed", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_known_factors_are_recovered(town, truth, write, updated, tmp_path, seed):
    log, model = write("log.csv", HEADER, *lines(made_up(town, truth, 1500, seed))), tmp_path / "m"
    report = oracle.calibrate(town.path, log, model)

    classes = tomllib.loads(model.read_text())["road_class"]
    assert classes["primary"] / classes["residential"] == pytest.approx(1.3, rel=0.07)
    for at, factor in (("2026-07-07T08:10", 1.5), ("2026-07-07T12:10", 1), ("2026-07-11T08:10", 1)):
        learnt = updated(town, model=model, at=at).oracle
        for road in (COLUMNS[1], COLUMNS[5], ROWS[4]):
            ends = town.node(road[0]), town.node(road[-1])
            true_s = factor * truth.distance(*ends).duration_s
            assert learnt.distance(*ends).duration_s == pytest.approx(true_s, rel=0.12)
    # The noise alone has a median error of 10%.
    assert (
        report.before["all"].median_error > 0.4 and 0.08 < report.after["all"].median_error < 0.14
    )
    assert report.after["all"].over_by_a_half < 0.08 and report.before["all"].over_by_a_half > 0.8
    assert report.after["day"].trips + report.after["night"].trips == pytest.approx(300, abs=5)


def test_a_few_trips_give_little_more_than_one_factor(town, truth, write, tmp_path):
    log = write("log.csv", HEADER, *lines(made_up(town, truth, 25, noise=0.3)))
    report = oracle.calibrate(town.path, log, tmp_path / "model.toml")
    model = tomllib.loads((tmp_path / "model.toml").read_text())
    others = [*model["road_class"].values(), *(area["factor"] for area in model["areas"])]
    assert np.abs(np.log(others + model["hours"]["mon"])).mean() < 0.06
    assert 1.6 < model["factor"] < 2.6
    assert "only 25 trips" in report.warnings[0]


def test_too_few_trips_are_refused(town, truth, write, tmp_path):
    log = write("log.csv", HEADER, *lines(made_up(town, truth, 5)), "never,1,2,3,4,5")
    with pytest.raises(oracle.BuildError, match=r"too few usable trips: 5 of 6.*1 unreadable"):
        oracle.calibrate(town.path, log, tmp_path / "model.toml")
    assert list(tmp_path.iterdir()) == [log]


def test_the_model_ignores_the_files_present_speeds_and_how_times_are_written(
    town, truth, write, updated, tmp_path
):
    rows = made_up(town, truth, 60)
    oracle.calibrate(town.path, write("a.csv", HEADER, *lines(rows)), tmp_path / "a.toml")
    # Vienna is two hours ahead in summer.
    ended = [
        (f"{start - timedelta(hours=2):%FT%TZ}", *ends, start + timedelta(seconds=duration_s))
        for start, *ends, duration_s in rows
    ]
    log = write("b.csv", "start,from_lat,from_lon,to_lat,to_lon,Arrived", *lines(ended))
    slowed = updated(town, model=tmp_path / "a.toml", speeds=write("f", "way,speed_kmh", "1002,0"))
    oracle.calibrate(slowed.path, log, tmp_path / "b.toml", columns={"end": "Arrived"})
    assert (tmp_path / "a.toml").read_text() == (tmp_path / "b.toml").read_text()


@pytest.mark.parametrize(
    ("form", "duration"),
    [
        ("%d/%m/%Y %H:%M", "330"),
        ("%m/%d/%y %I:%M:%S %p", "00:05:30"),
        ("%d.%m.%Y %H:%M", "5.5 min"),
        ("%d %b %Y %H:%M", "330 s"),
        ("%B %d %Y %I:%M%p", "330"),
        ("%Y/%m/%d %H:%M:%S", "330"),
    ],
)
def test_a_log_may_write_its_times_in_many_ways(write, form, duration):
    zone = ZoneInfo("Europe/Vienna")
    starts = [datetime(2026, 7, day, hour, 5, tzinfo=zone) for day, hour in ((6, 0), (13, 12))]
    rows = (f"{start:{form}},48.2,16.3,48.21,16.3,{duration}" for start in starts)
    log = read_log(write("log.csv", HEADER, *rows), TableOptions(), zone, 160)
    assert [(trip.start, trip.duration_s) for trip in log.trips] == [(at, 330) for at in starts]


def test_dates_whose_order_nothing_shows_are_refused(town, write, tmp_path):
    log = write("log.csv", HEADER, "06/07/2026 08:00,48.2,16.3,48.21,16.3,330")
    with pytest.raises(oracle.BuildError, match="day or its month first"):
        oracle.calibrate(town.path, log, tmp_path / "model.toml")


def test_the_command_counts_what_it_drops_and_draws_a_chart(town, truth, write, tmp_path):
    rows, (a, b) = (
        made_up(town, truth, 40, stalled_times=1),
        (town.positions[letter] for letter in "a3"),
    )
    dirty = [(*a, *b, 20), (*a, *a, 300), (*a, *b, 70), (*a, *b, 80_000), (*a, 48.9, 16.3, 9000)]
    rows += [rows[0], *((MONDAY, *row) for row in dirty), ("soon", *a, *b, 300)]
    log, chart = write("log.csv", HEADER, *lines(rows)), tmp_path / "chart.png"
    arguments = ["calibrate", town.path, log, "-o", tmp_path / "model.toml", "--chart", chart]
    done = CliRunner().invoke(cli, list(map(str, arguments)))

    assert "Used 40 of 47 trips" in done.output
    for reason in (
        "repeating",
        "under a",
        "ending within",
        "quicker",
        "over 10",
        "with an end",
        "unre",
    ):
        assert f"1  {reason}" in done.output
    assert "night" in done.output and "over by a half" in done.output
    assert chart.read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_portos_taxi_trips_are_predicted_within_19_percent(tmp_path):
    source = shared_map("porto.osm.pbf")
    trips = source.parent.parent / "trips" / "porto-taxis.csv"
    need(trips.is_file(), "the log ../shared/trips/porto-taxis.csv is absent")
    oracle.build(source, tmp_path / "porto.oracle")
    measured_s, before_s, after_s = cross_validate(tmp_path / "porto.oracle", trips, folds=5).T
    assert len(measured_s) > 1500
    assert (
        np.median(abs(after_s / measured_s - 1)) <= 0.19 < np.median(abs(before_s / measured_s - 1))
    )
