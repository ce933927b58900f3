"""Feeds, models, timed rules and facilities, on drawn maps. A character is 25 m."""

import json
from dataclasses import replace

import pytest
from typer.testing import CliRunner

import oracle
from app.cli import cli
from oracle._build import _update_job
from oracle.building.updating import update_file
from tests.formats.town import FOLDER
from tests.maps.asking import HOSPITAL, ONE_WAY, about, costs, path, seconds
from tests.maps.test_turns import CROSS, STREETS, rule
from tests.speeds.test_seeded import answering_arrays

# All at 10 m/s. The straight road from a to d takes 30 s, and the way round 40 s.
DRAWING = """
    a---b---c---d
    |           |
    p-----------q
"""
AT_36 = {"maxspeed": "36"}
WAYS = {"abcd": AT_36, "ap": AT_36, "pq": AT_36 | ONE_WAY | {"highway": "primary"}, "qd": AT_36}
LISBON = (38.7, -9.1)
A, B, C, D, P, Q = b"abcdpq"
WAY_HEADER = "way,speed_kmh,direction"


@pytest.fixture(scope="module")
def town(build_map):
    return build_map(DRAWING, WAYS, {"d": HOSPITAL}, origin=LISBON, epsilon=0)


def test_an_osrm_row_changes_one_segment_in_one_direction(town, write, updated):
    new = updated(town, speeds=write("feed.csv", f"{B},{C},24,1.5,a remark"))
    assert (seconds(new, "a", "d"), seconds(new, "d", "a")) == (about(35), about(30))
    assert costs(new, new.node("a")) == {"node/100": about(35)}
    assert (new.oracle.info.speeds.rows_applied, new.oracle.info.speeds.feeds) == (1, ["feed.csv"])


def test_speed_0_closes_a_road_until_its_row_is_gone(town, write, updated):
    closed = updated(town, speeds=write("feed.csv", WAY_HEADER, "way/1001,0,forward"))
    assert (path(closed, "a", "d"), path(closed, "d", "a")) == ("apqd", "dcba")
    assert path(closed, "a", "c") == "abc"
    reopened = updated(closed, speeds=write("feed.csv", WAY_HEADER))
    assert path(reopened, "a", "d") == "abcd"


def test_the_last_row_and_the_last_feed_count(town, write, updated):
    feeds = write("1.csv", WAY_HEADER, "1001,0,"), write("2.csv", WAY_HEADER, "1001,9,", "1001,72,")
    assert seconds(updated(town, speeds=feeds), "a", "d") == about(15)


def test_every_row_is_accounted_for(town, write, updated):
    rows = [
        f"{A},{B},9999",
        "1,2,30",
        f"{A},{D},30",
        f"{Q},{P},30",
        f"{B},{C},-5",
        "junk",
        "1,2,nan",
    ]
    new = updated(town, speeds=write("feed.csv", *rows))
    speeds = new.oracle.info.speeds
    assert (speeds.rows_applied, speeds.rows_capped, speeds.rows_skipped) == (1, 1, 6)
    assert speeds.skipped == {
        "unreadable": 2,
        "not on a usable road of this map": 2,
        "against a one-way road": 1,
        "with a speed below 0": 1,
    }
    assert any("row 6" in warning for warning in speeds.warnings)
    assert seconds(new, "a", "d") == about(20 + 100 / (160 / 3.6))


def test_a_table_may_be_in_miles_and_name_its_columns(town, write, updated):
    feed = write("feed.csv", "Road;Speed (mph)", "1001;44,74")
    assert seconds(updated(town, speeds=feed, columns={"way": "Road"}), "a", "d") == about(15)


@pytest.mark.parametrize(
    ("name", "lines", "reason"),
    [
        ("speeds", ["1,2,30"], "no row of bad fits this map: 1 not on a usable road"),
        ("speeds", [WAY_HEADER, "1001,fast,"], "row 2: the speed 'fast'"),
        ("speeds", [*[f"{B},{C},24"] * 9, f"{A},{B},3\0\0\0"], "NUL bytes"),
        ("speeds", ["<html>Bad gateway</html>"], "web page"),
        ("model", [], "empty"),
        ("model", ["factor = 0"], "from 0.1 to 20"),
        ("model", ["factor = nan"], "from 0.1 to 20"),
        ("model", ["factr = 2"], "unknown key 'factr'"),
        ("model", ["[road_class]", "street = 2"], "unknown key 'street'"),
        ("model", ["[hours]", "mon = [1, 2]"], "or 24"),
        ("model", ["[[areas]]", "bbox = [1, 5, 2, 4]", "factor = 2"], "area 1 needs bbox"),
        ("model", ["factor = "], "line 1"),
        ("facilities", ["lat,lon,label", "x,y,z"], "row 2"),
    ],
)
def test_a_bad_input_is_named_and_the_file_stays(town, write, name, lines, reason):
    before = town.path.read_bytes()
    with pytest.raises(oracle.BuildError, match=reason):
        oracle.update(town.path, **{name: write("bad", *lines)})
    assert town.path.read_bytes() == before


def test_other_slips_are_named(town, write, tmp_path):
    feed = write("feed.csv", f"{B},{C},24")
    for options, reason in (
        ({"at": "noon"}, "at must be `now`"),
        ({"speeds": tmp_path / "absent"}, "cannot read"),
        ({"speeds": [7]}, "path of a file"),
        ({"speeds": feed, "output": feed}, "replace the input"),
    ):
        with pytest.raises(oracle.BuildError, match=reason):
            oracle.update(town.path, **options)
    with pytest.raises(oracle.BuildError, match="build it again"):
        oracle.update(FOLDER / "1-compact.oracle", tmp_path / "new")


def test_a_rebuild_during_an_update_is_not_overwritten(town, tmp_path):
    file, source = tmp_path / "town.oracle", town.path.with_suffix(".osm")
    oracle.build(source, file)

    def rebuild(stage, share):
        if stage == "Writing the file":
            oracle.build(source, file, epsilon=0.2)

    with pytest.raises(oracle.BuildError, match="replaced during"):
        oracle.update(file, progress=rebuild)
    assert oracle.Oracle.open(file).info.epsilon == 0.2


def test_a_models_factors_multiply(town, write, updated):
    (north, west), (south, east) = town.positions["a"], town.positions["q"]
    box = [west - 0.01, (north + 3 * south) / 4, east + 0.01, north + 0.01]
    model = write(
        "model.toml",
        "factor = 2",
        f"areas = [{{ name = 'north', bbox = {box}, factor = 1.25 }}]",
        "road_class.primary = 0.75",
        "hours.weekend = 0.5",
        f"hours.mon = {[1] * 8 + [1.2] + [1] * 15}",
    )
    for at, hour_factor in (
        ("2026-07-06T08:30", 1.2),
        ("2026-07-06T07:30Z", 1.2),  # Lisbon is an hour ahead in summer.
        ("2026-07-07T08:30", 1),
        ("2026-07-05T08:30", 0.5),
        (None, (120.2 + 24) / 168),
    ):
        new = updated(town, model=model, at=at)
        assert seconds(new, "d", "a") == about(30 * 2 * 1.25 * hour_factor)
        assert seconds(new, "p", "q") == about(30 * 2 * 0.75 * hour_factor)


def test_a_feed_overrides_the_model_and_a_distance_file_gets_the_times(build_map, write, updated):
    town = build_map(DRAWING, WAYS, metric="distance", epsilon=0)
    new = updated(town, model=write("m", "factor = 3"), speeds=write("f", f"{A},{B},72"))
    route = new.oracle.route(new.node("a"), to=new.node("d"))
    assert (route.distance_m, route.duration_s) == (about(300), about(5 + 60))


def test_timed_closures_and_limits_apply_only_at_their_times(build_map, write, updated):
    timed = {
        "abcd": AT_36 | {"motor_vehicle:conditional": "no @ (Mo-Fr 07:00-09:00)"},
        "pq": AT_36 | {"maxspeed:conditional": "30 @ (22:00-06:00); 10 @ wet"},
    }
    town = build_map(DRAWING, WAYS | timed, origin=LISBON, epsilon=0)
    rush = updated(town, at="2026-07-06T08:00")
    assert (path(town, "a", "d"), path(rush, "a", "d")) == ("abcd", "apqd")
    speeds = rush.oracle.info.speeds
    assert speeds.at == "2026-07-06T08:00:00+01:00"
    assert (speeds.conditions_applied, speeds.conditions_not_judged) == (1, 1)
    assert len(rush.oracle.info.left_out) < len(town.oracle.info.left_out)

    night = updated(rush, at="2026-07-06T23:00")
    assert (path(night, "a", "d"), seconds(night, "p", "q")) == ("abcd", about(36))
    # A lower limit does not speed up what the model has slowed.
    slow = updated(night, at="2026-07-06T23:00", model=write("m", "factor = 3"))
    assert seconds(slow, "p", "q") == about(90)
    assert updated(slow).oracle.info.left_out == town.oracle.info.left_out


@pytest.mark.parametrize(
    ("tags", "usual", "in_the_morning"),
    [
        ({"restriction:conditional": "no_left_turn @ (07:00-09:00)"}, "sxw", "sxpnqw"),
        ({"restriction:conditional": "only_straight_on @ (07:00-09:00)"}, "sxw", "sxpnqw"),
        (
            {"restriction": "no_left_turn", "restriction:conditional": "none @ (07:00-09:00)"},
            "sxpnqw",
            "sxw",
        ),
    ],
)
def test_a_timed_turn_restriction_comes_and_goes(build_map, updated, tags, usual, in_the_morning):
    members = rule("", "sx", "x", "xp" if "only" in str(tags) else "xw")[1]
    town = build_map(
        CROSS, STREETS, relations=[({"type": "restriction"} | tags, members)], epsilon=0
    )
    morning = updated(town, at="2026-07-06T08:00")
    assert (path(town, "s", "w"), path(morning, "s", "w")) == (usual, in_the_morning)
    assert morning.oracle.verify(samples=5).failures == []
    assert answering_arrays(updated(morning, at="2026-07-06T12:00").path) == answering_arrays(
        town.path
    )


def test_a_build_with_speeds_equals_an_update(build_map, town, write, updated):
    options = {
        "model": write("m", "factor = 1.5"),
        "speeds": [write("f", f"{A},{B},0", f"{P},{Q},50")],
        "at": "2026-07-06T08:00",
    }
    built = build_map(DRAWING, WAYS, {"d": HOSPITAL}, origin=LISBON, epsilon=0, **options)
    assert answering_arrays(built.path) == answering_arrays(updated(town, **options).path)
    assert answering_arrays(updated(built).path) == answering_arrays(town.path)


def test_new_facilities_answer_as_a_fresh_build_does(build_map, town, write, updated):
    def row(name, letter, label):
        return "{},{},{},{}".format(name, *town.positions[letter], label)

    def build(*lists):
        return build_map(DRAWING, WAYS, {"d": HOSPITAL}, origin=LISBON, epsilon=0, facilities=lists)

    old = write("old.csv", "id,lat,lon,label", row("s1", "a", "base"), row("node/100", "b", "base"))
    new = write("new.csv", "id,lat,lon,label", row("s1", "q", "base"), row("s2", "c", "hospital"))
    first, fresh = build(old), build(new)
    assert costs(updated(first), first.node("a"), "base") == costs(first, first.node("a"), "base")

    moved = updated(first, facilities=new)
    assert moved.oracle.facilities() == fresh.oracle.facilities()
    for label in ("base", "hospital"):
        assert costs(moved, moved.node("a"), label) == costs(fresh, fresh.node("a"), label)
    for field in ("counts", "warnings", "left_out"):
        assert getattr(moved.oracle.info, field) == getattr(fresh.oracle.info, field)
    assert updated(moved, facilities=[]).oracle.facilities() == town.oracle.facilities()


def test_the_command_says_what_it_applied_and_skipped(town, write, tmp_path):
    feed, output = write("feed.csv", f"{B},{C},24", "1,2,30"), str(tmp_path / "new.oracle")
    done = CliRunner().invoke(cli, ["update", str(town.path), "-o", output, "--speeds", str(feed)])
    assert done.exit_code == 0
    assert "1 applied, 1 skipped" in done.output and "nodes 1 to 2" in done.output
    speeds = json.loads(CliRunner().invoke(cli, ["info", output, "--json"]).output)["speeds"]
    assert (speeds["rows_applied"], speeds["rows_skipped"], speeds["at"]) == (1, 1, None)


def test_new_facilities_keep_the_speeds_or_say_that_they_go(build_map, town, write, tmp_path):
    speeds = {
        "model": write("learnt.toml", "factor = 1.5"),
        "speeds": write("feed.csv", f"{A},{B},0", f"{P},{Q},50"),
        "at": "2026-07-06T08:00",
    }
    bases = write("bases.csv", "lat,lon,label", "{},{},base".format(*town.positions["q"]))
    slow, kept, both = (tmp_path / name for name in ("slow", "kept", "both"))
    before = oracle.update(town.path, slow, **speeds).speeds
    [warning] = oracle.update(slow, kept, facilities=bases).speeds.warnings
    assert "learnt.toml, feed.csv" in warning and "--keep-speeds" in warning

    job = _update_job(slow, kept, facilities=bases)._replace(keep_speeds=True)
    after = update_file(job, job.read_sources(), lambda stage, share: None).speeds
    assert replace(after, updated_at="") == replace(before, updated_at="")
    assert not oracle.update(slow, both, facilities=bases, **speeds).speeds.warnings
    assert answering_arrays(kept) == answering_arrays(both)
    for wrong in (job._replace(at="now"), job._replace(lists=None)):
        with pytest.raises(oracle.BuildError, match="--keep-speeds"):
            wrong.read_sources()
