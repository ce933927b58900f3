"""A model's start-up time, hours and spread turn a travel time into a trip's time."""

import json
import math
import random
from datetime import datetime

import numpy as np
import pytest

from oracle import BuildError, InvalidRequestError
from oracle._timing import TripTimes
from oracle.building.speeds.model import model_text, read_model

MONDAY, SUNDAY = datetime(2026, 7, 6, 8), datetime(2026, 7, 12, 8)
BY_LENGTH = "spread.predicted_s = [100, 300]", "spread.90 = [2, 1.5]", "spread.10 = 0.5"


@pytest.fixture
def times_of(write):
    def read(*lines, weighed_at=None):
        meta = read_model(write("model.toml", *lines)).trip_times(weighed_at)
        return TripTimes.from_meta(json.loads(json.dumps(meta)))

    return read


def test_a_model_without_the_new_keys_changes_no_time(times_of):
    assert TripTimes.from_meta(None).clock(MONDAY, None) is None
    assert times_of("factor = 2", "hours.all = 1.1").clock(MONDAY, None) is None
    assert times_of("hours.mon = 2", weighed_at=MONDAY).clock(None, None) is None


def test_the_start_is_paid_once_and_only_the_travel_takes_the_hour(times_of):
    times = times_of("start_s = 60", "hours.mon = 2", "hours.sun = 0.5", weighed_at=MONDAY)
    assert times.clock(None, None).time_ms(100_000) == 160_000
    assert times.clock(SUNDAY, None).time_ms(100_000) == 85_000
    assert [times.clock(None, None).time_ms(each) for each in (0, 1)] == [0, 60_001]
    limits_ms = (-1, 0, 59_000, 240_000)
    assert list(map(times.clock(None, None).most_travel_ms, limits_ms)) == [-1, 0, 0, 180_000]


def test_the_spread_goes_by_the_predicted_time(times_of):
    clock = times_of("start_s = 20", *BY_LENGTH).clock(None, 90)
    # Predicted 50 s x 2; half way from 200 s to 450 s; predicted 1,000 s x 1.5.
    assert list(map(clock.time_ms, (30_000, 180_000, 980_000))) == [100_000, 325_000, 1_500_000]


@pytest.mark.parametrize(
    ("percentile", "factor"),
    # The 75th, 90th and 99th lie 0.6745, 1.2816 and 2.3263 standard deviations above the median.
    [(50, 1), (90, 2), (10, 0.5), (75, 2 ** (0.6745 / 1.2816)), (99, 2 ** (2.3263 / 1.2816))],
)
@pytest.mark.parametrize("given", ["spread.90 = 2", "spread.10 = 0.5"])
def test_one_percentile_gives_the_others(times_of, given, percentile, factor):
    clock = times_of(given).clock(None, percentile)
    assert clock.time_ms(100_000) == pytest.approx(100_000 * factor, rel=1e-4)


def test_a_percentile_needs_a_spread(times_of):
    with pytest.raises(InvalidRequestError, match="nearest calibrate"):
        times_of("start_s = 60").clock(None, 90)
    with pytest.raises(InvalidRequestError, match="from 1 to 99"):
        times_of(*BY_LENGTH).clock(None, 0.9)


@pytest.mark.parametrize("seed", range(20))
def test_clocks_rise_and_agree_with_the_formula_and_their_inverse(times_of, seed):
    rng = random.Random(seed)
    predicted_s = sorted(rng.sample(range(1, 6), rng.randint(1, 4)))
    # Some times stay level from one predicted time to the next.
    times_s = np.maximum.accumulate([each * rng.uniform(1, 3) for each in predicted_s])
    factors = times_s / predicted_s + 1e-9 * np.arange(len(predicted_s))
    start_s, hour = rng.choice([0, 1, 2.5, 9]), rng.choice([0.3, 1, 1.7])
    times = times_of(
        f"start_s = {start_s}\nhours.sun = {hour}",
        f"spread.predicted_s = {predicted_s}\nspread.80 = {factors.tolist()}",
        weighed_at=MONDAY,
    )
    travel_ms, lower_ms = np.arange(20_000.0), 0
    for percentile in (1, 30, 50, 80, 97.5, 99):
        clock = times.clock(SUNDAY, percentile)
        found_ms = clock.times_ms(travel_ms)
        assert (np.diff(found_ms) >= 0).all() and (found_ms >= lower_ms).all()
        assert found_ms[::7].tolist() == list(map(clock.time_ms, range(0, 20_000, 7)))
        for limit_ms in (rng.randrange(int(found_ms[-1])) for _ in range(200)):
            assert clock.most_travel_ms(limit_ms) == (found_ms <= limit_ms).sum() - 1
        assert clock.times_ms(np.array([math.inf])) == math.inf
        assert clock.most_travel_ms(10**30) > 10**15
        lower_ms = found_ms
    plain_s = start_s + hour * travel_ms[1:] / 1000
    plain_s = np.interp(plain_s, [0, *predicted_s, 100], [0, *times_s, 100 * factors[-1]])
    # A level stretch is tilted by a thousandth, and each time is rounded.
    found_ms = times.clock(SUNDAY, 80).times_ms(travel_ms[1:])
    assert np.allclose(found_ms, 1000 * plain_s, rtol=0.001, atol=0.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start_s = -1", "start_s, in seconds, must be a number from 0 to 3600"),
        ("start_s = '1 min'", "start_s"),
        ("start_s = nan", "start_s"),
        ("spread = 1.5", "spread.90 = 1.5"),
        ("spread.50 = 1.1", "other than 50"),
        ("spread.p90 = 1.5", "'p90'"),
        ("spread.100 = 1.5", "from 1 to 99"),
        ("spread.97.5 = 2", "whole percentiles"),
        ("[spread]\n90 = 2\nstart_s = 60", r"above \[spread\]"),
        ("spread.90 = 150", "from 0.1 to 20"),
        ("spread.90 = 0.9", "spread.90 must not be below spread.50"),
        ("spread.90 = 1.5\nspread.80 = 1.6", "spread.90 must not be below spread.80"),
        ("spread.90 = [2, 1.5]", "one for each of spread.predicted_s"),
        ("spread.90 = 2\nspread.predicted_s = [300, 100]", "greater than the one before"),
        ("spread.90 = [4, 1]\nspread.predicted_s = [100, 300]", "300 s less time than one of 100"),
    ],
)
def test_a_wrong_start_or_spread_is_refused(write, text, message):
    with pytest.raises(BuildError, match=message):
        read_model(write("model.toml", text))


def test_a_written_model_is_read_back(write):
    model = read_model(write("model.toml", "start_s = 42.5", *BY_LENGTH))
    again = read_model(write("again.toml", model_text(model, "A remark")))
    assert again.trip_times(None) == model.trip_times(None)
