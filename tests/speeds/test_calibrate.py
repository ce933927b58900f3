"""Known factors are learnt back from noisy, made-up trips."""

import errno
import math
import os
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
from oracle._timing import TripTimes
from oracle.building.shape.shape import open_with_shape
from oracle.building.speeds.calibration.log import read_log
from oracle.building.speeds.calibration.report import thirds
from oracle.building.speeds.calibration.spread import fit_spread
from oracle.building.speeds.model import SpeedModel, model_text, read_model
from oracle.tools.tables.table import TableOptions
from scripts.cross_validate import Counted, cross_validate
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
@pytest.mark.slow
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
    assert report.after["day"].trips + report.after["night"].trips == report.trips_used > 1450
    assert report.start_s < 15 and report.constant["all"].median_error > 0.25
    for kept in report.percentiles_kept.values():
        assert kept[90] == pytest.approx(0.9, abs=0.03)


def test_short_runs_give_the_start_and_the_spread(build_map, write, tmp_path):
    ways = {way: {"maxspeed": "40"} for way in ROWS + COLUMNS}
    blocks = build_map(DRAWING, ways, metres_per_char=40, origin=(48.2, 16.3))
    rng, rows = random.Random(1), []
    for _ in range(600):
        ends = [blocks.positions[letter] for letter in rng.sample(sorted(blocks.positions), 2)]
        own_s = blocks.oracle.distance(*(Point(lat=lat, lon=lon) for lat, lon in ends)).duration_s
        # The noise does not grow with the trip, so it is a larger share of a short one.
        true_s = 40 + 1.5 * own_s + rng.gauss(0, 8)
        rows.append((MONDAY + timedelta(seconds=rng.randrange(86400)), *ends[0], *ends[1], true_s))
    report = oracle.calibrate(blocks.path, write("log.csv", HEADER, *lines(rows)), tmp_path / "m")

    model = read_model(tmp_path / "m")
    assert report.trips_used == 600 and report.model == "one overall factor, a start-up time"
    assert model.start_s == report.start_s == pytest.approx(40, abs=3)
    assert model.factor == pytest.approx(1.5, rel=0.05)
    clock = TripTimes.from_meta(model.trip_times(None)).clock(None, 90)
    # Nine in ten of a normal distribution lie below 1.28 standard deviations: 10 s.
    for travel_s in (40, 100):
        assert clock.time_ms(1000 * travel_s) / 1000 == pytest.approx(travel_s + 50, abs=4)


@pytest.mark.parametrize("seed", range(30))
def test_any_learnt_spread_is_a_valid_model(write, seed):
    rng = np.random.default_rng(seed)
    count = rng.choice([16, 250, 2000])
    predicted_s = np.exp(rng.normal(rng.choice([0, 5]), rng.choice([0, 0.1, 1]), count))
    measured_s = rng.choice([predicted_s, np.full(count, 200)]) * np.exp(
        rng.normal(0, rng.choice([0, 0.3, 3]), count)
    )
    spread = fit_spread(predicted_s, measured_s)
    assert read_model(write("m", model_text(SpeedModel(spread=spread), ""))).spread == spread


def test_a_few_trips_give_little_more_than_one_factor(town, truth, write, tmp_path):
    log = write("log.csv", HEADER, *lines(made_up(town, truth, 25, noise=0.3)))
    report = oracle.calibrate(town.path, log, tmp_path / "model.toml")
    model = tomllib.loads((tmp_path / "model.toml").read_text())
    others = [*model["road_class"].values(), *(area["factor"] for area in model["areas"])]
    assert np.abs(np.log(others + model["hours"]["mon"])).mean() < 0.06
    assert 1.6 < model["factor"] < 2.6
    assert "only 25 trips" in report.warnings[0]


def test_a_log_of_which_most_rows_are_dropped_is_refused(town, truth, write, tmp_path):
    rows = made_up(town, truth, 70)
    rows[30:] = [(*row[:-1], 5) for row in rows[30:]]
    with pytest.raises(oracle.BuildError, match=r"most rows .* 40 under 15 seconds"):
        oracle.calibrate(town.path, write("log.csv", HEADER, *lines(rows)), tmp_path / "m")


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


def durations_log(write, header, cells, place="48.2;16.3;48.21;16.3", end="2026-07-06 08:20"):
    rows = (f"2026-07-06 08:00;{end};{place};{cell}" for cell in cells)
    path = write("log.csv", f"start;end;from_lat;from_lon;to_lat;to_lon;{header}", *rows)
    return read_log(path, TableOptions(), ZoneInfo("Europe/Vienna"), 160)


@pytest.mark.parametrize(
    ("header", "cell", "end", "warning"),
    [
        ("duration", "20", "2026-07-06 08:20", "read as minutes"),
        ("duration", "1200000", "2026-07-06 08:20", "read as milliseconds"),
        ("duration", "1200", "2026-07-06 08:20", None),
        ("duration", "1200", "", "names no unit"),
        ("duration_min", "20", "", None),
        ("duration_s", "1200", "2026-07-06 08:15", None),
        ("duration_s", "1200", "2026-07-06 09:00", "3 times the column"),
    ],
)
def test_a_bare_duration_is_checked_against_start_and_end(write, header, cell, end, warning):
    log = durations_log(write, header, [cell], end=end)
    assert [trip.duration_s for trip in log.trips] == [1200]
    assert [warning in each for each in log.warnings] == [True] * bool(warning)


def test_a_unit_that_start_and_end_contradict_is_refused(write):
    with pytest.raises(oracle.BuildError, match="in minutes, but its name says otherwise"):
        durations_log(write, "duration_s", ["20"])


@pytest.mark.parametrize(
    ("place", "cells"),
    [
        ("48,2;16,3;48,21;16,3", ["1.218", "406,500", "1.218,5"]),
        ("48.2;16.3;48.21;16.3", ["1,218", "406.500", "1,218.5"]),
    ],
)
def test_the_coordinates_show_which_mark_parts_the_thousands(write, place, cells):
    log = durations_log(write, "duration_s", cells, place)
    assert [trip.duration_s for trip in log.trips] == [1218, 406.5, 1218.5]


def test_an_area_off_the_map_is_named(town, write):
    streets = open_with_shape(town.path, "a test").network.streets
    on_the_map = "[[areas]]\nbbox = [16, 48, 17, 49]\nfactor = 2"
    swapped = "[[areas]]\nname = 'Old town'\nbbox = [48, 16, 49, 17]\nfactor = 2"
    assert read_model(write("m", on_the_map)).warnings(streets) == []
    (warning,) = read_model(write("m", on_the_map, swapped)).warnings(streets)
    assert "area 'Old town' [48.0, 16.0, 49.0, 17.0]" in warning and "area 1" not in warning


def test_a_full_disk_leaves_no_half_chart(town, truth, write, tmp_path, monkeypatch):
    log, fsync = write("log.csv", HEADER, *lines(made_up(town, truth, 25))), os.fsync

    def fail_on_the_chart(descriptor):
        if any(tmp_path.glob("*chart*")):
            raise OSError(errno.ENOSPC, "No space left on device")
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", fail_on_the_chart)
    with pytest.raises(oracle.BuildError, match=r"chart\.svg: No space"):
        oracle.calibrate(town.path, log, tmp_path / "model.toml", chart=tmp_path / "chart.svg")
    assert {path.name for path in tmp_path.iterdir()} == {"log.csv", "model.toml"}


def test_dates_whose_order_nothing_shows_are_refused(town, write, tmp_path):
    log = write("log.csv", HEADER, "06/07/2026 08:00,48.2,16.3,48.21,16.3,330")
    with pytest.raises(oracle.BuildError, match="day or its month first"):
        oracle.calibrate(town.path, log, tmp_path / "model.toml")


def test_a_slow_trip_that_ends_near_its_start_is_a_round_trip(build_map, write, tmp_path):
    street = build_map("abcdefgh", {"abcdefgh": {"maxspeed": "36"}}, metres_per_char=100)
    a, rows = street.positions["a"], []
    for minute in range(28):
        hundreds = minute % 7 + 1
        end = street.positions["abcdefgh"[hundreds]]
        rows.append((MONDAY + timedelta(minutes=minute), *a, *end, 30 + 10 * hundreds))
    # Both took four times the usual. Only the one of 200 m is dropped.
    rows += [(MONDAY, *a, *street.positions["c"], 200), (MONDAY, *a, *street.positions["f"], 320)]
    report = oracle.calibrate(street.path, write("log.csv", HEADER, *lines(rows)), tmp_path / "m")
    assert report.dropped_examples == {"round trips, ending within 300 m of their start": "row 30"}
    assert report.trips_used == 29


def test_the_command_counts_what_it_drops_and_draws_a_chart(town, truth, write, tmp_path):
    rows, (a, b) = (
        made_up(town, truth, 40, stalled_times=1),
        (town.positions[letter] for letter in "a3"),
    )
    dirty = [(*a, *b, 10), (*a, *a, 300), (*a, *b, 70), (*a, *b, 80_000), (*a, 48.9, 16.3, 9000)]
    rows += [rows[0], *((MONDAY, *row) for row in dirty), ("soon", *a, *b, 300)]
    log, chart = write("log.csv", HEADER, *lines(rows)), tmp_path / "chart.png"
    arguments = ["calibrate", town.path, log, "-o", tmp_path / "model.toml", "--chart", chart]
    done = CliRunner().invoke(cli, list(map(str, arguments)))

    assert "Used 40 of 47 trips" in done.output
    for reason in (
        "repeating",
        "under 15",
        "with too short",
        "quicker",
        "over 10",
        "with an end",
        "unre",
    ):
        assert f"1  {reason}" in done.output
    assert "night" in done.output and "over by a half" in done.output
    assert "One constant" in done.output and "middling" in done.output and "90th" in done.output
    assert chart.read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("city", "log", "profile", "counted", "most_error"),
    [
        ("porto", "porto-taxis", "car", Counted(), 0.175),
        ("san-francisco", "san-francisco-engines", "emergency", Counted(30, 1200, 0, 0, 1e9), 0.22),
    ],
)
def test_real_trips_are_predicted(tmp_path, city, log, profile, counted, most_error):
    source = shared_map(f"{city}.osm.pbf")
    trips = source.parent.parent / "trips" / f"{log}.csv"
    need(trips.is_file(), f"the log ../shared/trips/{log}.csv is absent")
    oracle.build(source, tmp_path / "city.oracle", profile=profile)
    times = cross_validate(tmp_path / "city.oracle", trips, counted)
    assert len(times.measured) > 800
    assert np.median(abs(times.learnt / times.measured - 1)) <= most_error
    for third in thirds(times.learnt).values():
        assert 0.86 <= np.mean(times.measured[third] <= times.percentile_90[third]) <= 0.94
