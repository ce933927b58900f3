"""A file of every format that was ever released opens, whole."""

import pytest

import oracle
from oracle import Oracle, Point
from oracle.store.container import FORMAT_VERSION
from tests.formats.town import FOLDER, WAYS
from tests.support.drawn import way_ids
from tests.support.methods import METHODS

KEPT = [(version, method) for version in range(1, FORMAT_VERSION + 1) for method in METHODS]
KEPT += [(version, "compact-listed") for version in range(2, FORMAT_VERSION + 1)]


def node(letter):
    return Point(node=ord(letter))


@pytest.mark.parametrize(("version", "method"), KEPT)
def test_a_kept_file_gives_the_answers_of_its_map(version, method):
    town = Oracle.open(FOLDER / f"{version}-{method}.oracle")

    def metres(answer):
        return {match.facility.name: match.distance_m for match in answer.results}

    def near(true_m):
        return pytest.approx(1.025 * true_m, abs=0.025 * true_m + 0.1)

    assert (town.info.format_version, town.info.method) == (version, method.removesuffix("-listed"))
    assert town.info.counts["levels"] > 1
    assert town.verify(samples=10).failures == []
    # The top street is one-way, so the way back from b goes round the block.
    assert metres(town.nearest(node("b"), "hospital", k=2)) == {
        "Nörth": near(300),
        "South": near(1200),
    }
    assert metres(town.dispatch(node("b"), "hospital")) == {"Nörth": near(100)}
    closed = f"way/{way_ids(WAYS)['abcdefg']}"
    assert town.route(node("b"), "hospital", direction="from", avoid=closed).nodes == list(b"ahib")
    assert town.route(node("Q"), to=node("Y")).nodes == list(b"QRY")
    assert town.nearest(Point(lat=-0.0001, lon=10.0004), "fuel").point.lat == 0
    assert town.facility(f"node/{ord('3')}").tags["emergency"] == "yes"
    assert town.coverage("fuel", 100).covered_length_m == pytest.approx(400, rel=0.05)


@pytest.mark.parametrize(("version", "method"), [each for each in KEPT if each[0] >= 2])
def test_a_kept_file_has_its_names_and_hours_and_can_be_updated(version, method, tmp_path):
    path = FOLDER / f"{version}-{method}.oracle"
    town = Oracle.open(path)
    assert town.route(node("a"), to=node("d"), steps=True).steps[0].name == "Top Street"
    at_night = town.nearest(node("b"), "hospital", open_at="2026-03-02T23:00")
    assert at_night.results[0].facility.name == "South"

    depots = tmp_path / "depots.csv"
    depots.write_text("id,label,lat,lon\ndepot,hospital,0,10.0018\n")
    oracle.update(path, tmp_path / "new.oracle", at="2026-03-02T08:00", facilities=depots)
    updated = Oracle.open(tmp_path / "new.oracle")
    assert updated.nearest(node("b"), "hospital").results[0].facility.id == "depot"
    assert town.route(node("i"), to=node("h")).nodes == list(b"ih")
    assert updated.route(node("i"), to=node("h")).nodes == list(b"ipoh")
    assert updated.verify(samples=5).failures == []
