"""Rules that hold whatever the other options are, on a drawn town and on real maps."""

import csv
import json
import random
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import pytest
from typer.testing import CliRunner

import oracle
from app.cli import cli
from oracle import NoRouteError, Oracle, Point
from tests.support.drawn import osm_xml
from tests.support.needs import shared_map
from tests.support.servers import app_client

HOURS = ["", "24/7", "Mo-Fr 08:00-17:00", "20:00-04:00"]
TIMES = ["2026-03-02T10:00", "2026-03-07T23:30"]
DEPOT_COUNT = 12
MAPS = ["drawn", "moscow.osm.gz"] + [
    pytest.param(f"{name}.osm.pbf", marks=pytest.mark.slow)
    for name in ("monaco", "liechtenstein", "malta")
]


class Built(NamedTuple):
    source: Path
    path: Path
    oracle: Oracle
    roads: list
    depots: list


def drawn_town(path, rng):
    """A grid of one-way, private and missing streets, with banned turns."""
    letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVW"
    grid = [letters[start : start + 7] for start in range(0, 49, 7)]
    kinds = [{}] * 5 + [{"oneway": "yes"}, {"oneway": "-1"}, {"access": "private"}]
    ways = {
        "".join(line[at : at + 2]): rng.choice(kinds) | {"maxspeed": rng.choice(["20", "50"])}
        for line in (*grid, *zip(*grid, strict=True))
        for at in range(6)
        if rng.random() < 0.85
    }
    turns = [(one, other) for one in ways for other in ways if one[1] == other[0]]
    bans = [
        (
            {"type": "restriction", "restriction": "no_straight_on"},
            [("from", one), ("via", one[1]), ("to", other)],
        )
        for one, other in rng.sample(turns, 12)
    ]
    drawing = "\n".join(grid)
    path.write_text(osm_xml(drawing, ways, relations=bans, metres_per_char=150), encoding="utf-8")
    return path


def beside_a_road(rng, roads):
    """Return a way's id, and a point within 20 m of it."""
    road = rng.choice(roads)
    line, share = road["geometry"]["coordinates"], rng.random()
    at = rng.randrange(len(line) - 1)
    lon, lat = (
        round(start + share * (end - start) + rng.uniform(-1e-4, 1e-4), 6)
        for start, end in zip(line[at], line[at + 1], strict=True)
    )
    return road["properties"]["way"], {"lat": lat, "lon": lon}


def write_rows(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return path


def with_depots(source, path, depots):
    oracle.build(source, path, facilities=[write_rows(path.with_suffix(".csv"), depots)])
    return Oracle.open(path)


@pytest.fixture(scope="module", params=MAPS)
def built(request, tmp_path_factory):
    rng, folder = random.Random(request.param), tmp_path_factory.mktemp("across")
    is_drawn = request.param == "drawn"
    source = drawn_town(folder / "town.osm", rng) if is_drawn else shared_map(request.param)
    oracle.build(source, folder / "bare.oracle")
    roads = Oracle.open(folder / "bare.oracle").roads(limit=50_000).features
    depots = [
        {"id": f"depot-{number}", "label": "depot", **beside_a_road(rng, roads)[1]}
        | {"delay_s": rng.choice([0, 0, 45]), "opening_hours": rng.choice(HOURS)}
        for number in range(DEPOT_COUNT)
    ]
    path = folder / "map.oracle"
    return Built(source, path, with_depots(source, path, depots), roads, depots)


def some_options(rng, built, way, place):
    """Return a mix of options. A closure is often at the point itself, as a crash is."""
    near = f"area/{place['lat'] + rng.uniform(-2e-3, 2e-3):.6f},{place['lon']},150"
    others = [beside_a_road(rng, built.roads)[0] for _ in range(3)]
    offered = {
        "direction": "from",
        "exact": True,
        "details": True,
        "exclude": [depot["id"] for depot in rng.sample(built.depots, 3)],
        "avoid": rng.choice([[way], [near], others, [way, near, *others]]),
        "open_at": rng.choice(TIMES),
    }
    options = {name: value for name, value in offered.items() if rng.random() < 0.3}
    if "open_at" in options:
        options["unknown_hours"] = rng.choice(["keep", "skip"])
    return options


def questions(built, count):
    rng = random.Random(count)
    for _ in range(count):
        way, place = beside_a_road(rng, built.roads)
        heading = rng.randrange(360) if rng.random() < 0.25 else None
        yield Point(**place, heading=heading), some_options(rng, built, way, place)


def costs(answer):
    return [match.duration_s for match in answer.results]


def test_each_of_k_is_within_the_bound_and_the_first_is_the_answer_for_one(built):
    answered = 0
    for point, options in questions(built, 200):
        one, five = (built.oracle.nearest(point, "depot", k=k, **options) for k in (1, 5))
        true = built.oracle.nearest(point, "depot", k=5, **options | {"exact": True})
        assert one.point == five.point == true.point, (point, options)
        assert (len(one.results), len(five.results)) == (min(1, len(costs(true))), len(costs(true)))
        assert len({match.facility.id for match in five.results}) == len(five.results)
        for answer in (one, five):
            for cost, least in zip(costs(answer), costs(true), strict=False):
                assert least <= cost <= (1 + answer.epsilon) * least + 1e-9, (point, options)
        assert one.results or one.note
        answered += bool(one.results)
    assert answered > 100


def test_max_cost_only_removes_results(built):
    shortened = 0
    for point, options in questions(built, 150):
        whole = built.oracle.nearest(point, "depot", k=5, **options)
        for limit in (0, *costs(whole)[1:2]):
            cut = built.oracle.nearest(point, "depot", k=5, max_cost=limit, **options)
            assert cut.point == whole.point
            assert cut.results == [each for each in whole.results if each.duration_s <= limit]
            shortened += 0 < len(cut.results) < len(whole.results)
    assert shortened > 50


def test_exclude_equals_a_build_without_those_facilities(built, tmp_path):
    busy = [depot["id"] for depot in built.depots[:4]]
    without = with_depots(built.source, tmp_path / "without.oracle", built.depots[4:])
    compared = 0
    for point, options in questions(built, 151):
        options |= {"k": 3, "exact": True, "exclude": []}
        ours = built.oracle.nearest(point, "depot", **options | {"exclude": busy})
        theirs = without.nearest(point, "depot", **options)
        # A point stays on a cut-off road that only a busy facility serves.
        assert ours.results == theirs.results or (not ours.results and ours.point != theirs.point)
        compared += bool(ours.results)
    assert compared > 70


def test_the_route_is_to_the_answer_and_passes_through_no_closed_way(built):
    routed = 0
    for point, options in questions(built, 152):
        answer = built.oracle.nearest(point, "depot", **options)
        if not answer.results:
            with pytest.raises(NoRouteError):
                built.oracle.route(point, "depot", **options)
            continue
        route, (match,) = built.oracle.route(point, "depot", **options), answer.results
        assert (route.facility, route.point) == (match.facility, answer.point)
        assert match.duration_s / (1 + answer.epsilon) - 1e-9 <= route.duration_s
        assert route.duration_s <= match.duration_s
        closed = [f"way/{way}" in options.get("avoid", ()) for way in route.ways]
        if not any(each.startswith("area") for each in options.get("avoid", ())):
            assert not any([is_closed for is_closed, _ in groupby(closed)][1:-1]), (point, options)
        routed += 1
    assert routed > 70


def test_get_post_python_and_batch_agree(built, tmp_path):
    rng, compared = random.Random(4), 0
    with app_client(built.path) as client:
        for _, options in questions(built, 12):
            options["k"] = rng.choice([1, 3])
            places = [beside_a_road(rng, built.roads)[1] for _ in range(8)]
            answers = [built.oracle.nearest(Point(**each), "depot", **options) for each in places]
            expected = [
                [(match.facility.id, match.duration_s) for match in answer.results]
                for answer in answers
            ]
            options["label"] = "depot"
            got = [client.get("/nearest", params=each | options).json() for each in places]
            assert client.post("/nearest", json={"points": places} | options).json() == {
                "answers": got
            }
            assert expected == [
                [(match["facility"]["id"], match["duration_s"]) for match in reply["results"]]
                for reply in got
            ]
            assert batch_results(built.path, places, options, tmp_path) == expected, options
            compared += sum(map(bool, expected))
    assert compared > 50


def batch_results(path, places, options, folder):
    rows = [{"number": number} | place for number, place in enumerate(places)]
    words = ["batch", path, write_rows(folder / "in.csv", rows), "-o", folder / "out.csv"]
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        for each in value if isinstance(value, list) else [value]:
            words += [flag] if each is True else [flag, each]
    result = CliRunner().invoke(cli, list(map(str, words)))
    assert result.exit_code == 0, result.output
    results = [[] for _ in places]
    for row in csv.DictReader((folder / "out.csv").read_text(encoding="utf-8").splitlines()):
        if row["facility_id"]:
            results[int(row["number"])].append((row["facility_id"], json.loads(row["duration_s"])))
    return results


def opened(name, folder):
    oracle.build(shared_map(name), folder / "map.oracle")
    return Oracle.open(folder / "map.oracle")


@pytest.mark.slow
def test_a_second_station_does_not_displace_the_first_in_monaco(tmp_path):
    monaco, point = opened("monaco.osm.pbf", tmp_path), Point(lat=43.75441, lon=7.397681)
    asked = [{}, {"k": 2}, {"k": 2, "max_cost": 60}]
    (first,) = {monaco.nearest(point, "fuel", **options).results[0] for options in asked}
    assert first.duration_s < 10


@pytest.mark.slow
def test_a_crash_on_a_closed_road_is_reached_on_malta(tmp_path):
    malta, rng = opened("malta.osm.pbf", tmp_path), random.Random(0)
    crash = Point(lat=35.908627, lon=14.475862)
    assert malta.dispatch(crash, "fire_station", avoid="way/138396313").results
    roads = malta.roads(limit=50_000).features
    for road in rng.sample(roads, 200):
        (lon, lat), (to_lon, to_lat) = road["geometry"]["coordinates"][:2]
        crash = Point(lat=(lat + to_lat) / 2, lon=(lon + to_lon) / 2)
        closed = malta.dispatch(crash, "fire_station", avoid=road["properties"]["way"])
        assert bool(closed.results) == bool(malta.dispatch(crash, "fire_station").results), crash
