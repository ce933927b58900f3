"""What the build puts into the index, and the fast searches against plain ones."""

import json
import random
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from rapidfuzz.distance import OSA

import oracle
from oracle.query.addresses import Geocoder
from oracle.query.addresses.atlas import metres_apart, nearest_row, position_of
from oracle.store.addresses import NONE, ROW_E7, Corners, row_order, slip_hashes
from oracle.store.layout import open_file
from tests.addresses.conftest import house, metres
from tests.support.drawn import positions

DRAWING = """
    p m q   wx   r
            zy
    a------------b
       s   t
"""
WAYS = {
    "ab": {"name": "Oak Street"},
    "pq": {"highway": None, "addr:interpolation": "odd", "addr:street": "Oak Street"},
    "wxyzw": {"highway": None, "building": "yes", "addr:housenumber": "21"},
}
NODES = {
    "p": {"addr:housenumber": "1"},
    "q": {"addr:housenumber": "9"},
    "r": {"addr:housenumber": "7", "addr:place": "Hilltop"},
    "s": house(4, "Oak Street"),
    "t": {"addr:housenumber": "99"},
}
RELATIONS = [({"type": "associatedStreet"}, [("street", "ab"), ("house", "wxyzw")])]
AT = positions(DRAWING)


@pytest.fixture(scope="module")
def town(build_map):
    return build_map(DRAWING, WAYS, NODES, RELATIONS)


def index_of(path):
    arrays = open_file(path).arrays
    return {name: each.tobytes() for name, each in arrays.items() if "addresses." in name}


def test_every_way_of_tagging_a_house_is_read(town):
    geocoder = Geocoder(open_file(town.path))
    middle = np.mean([AT[letter] for letter in "wxyz"], axis=0)
    for text, kind, position in (
        ("1 Oak St", "house", AT["p"]),
        ("5 Oak St", "interpolated", AT["m"]),
        ("21 Oak St", "house", middle),
        ("Hilltop 7", "house", AT["r"]),
    ):
        found = geocoder.resolve(text).address
        assert (found.kind, metres(found, position)) == (kind, pytest.approx(0, abs=0.1))


def test_the_index_is_the_same_when_built_again_or_updated(town, build_map, tmp_path):
    oracle.update(town.path, tmp_path / "updated.oracle", facilities=[])
    again = build_map(DRAWING, WAYS, NODES, RELATIONS).path
    assert index_of(town.path)
    assert index_of(town.path) == index_of(again) == index_of(tmp_path / "updated.oracle")


def test_an_overpass_reply_gives_its_houses(tmp_path):
    tags = {"s": NODES["s"]}
    elements = [
        {"type": "node", "id": ord(n), "lat": AT[n][0], "lon": AT[n][1], "tags": tags.get(n)}
        for n in "abs"
    ]
    road = {"highway": "residential", "name": "Oak Street"}
    elements.append({"type": "way", "id": 1, "nodes": [ord("a"), ord("b")], "tags": road})
    (tmp_path / "reply.json").write_text(json.dumps({"elements": elements}))
    oracle.build(tmp_path / "reply.json", tmp_path / "reply.oracle")
    found = Geocoder(open_file(tmp_path / "reply.oracle")).resolve("4 Oak St")
    assert metres(found.address, AT["s"]) < 0.1


def test_own_points_win_over_the_maps(build_map, tmp_path):
    table, (lat, lon) = tmp_path / "points.csv", AT["t"]
    table.write_text(f"number,street,lat,lon,town\n4,OAK ST,{lat},{lon},Acorn\n,OAK ST,0,10,\n")
    built = build_map(DRAWING, WAYS, NODES, RELATIONS, addresses=table)
    found = Geocoder(open_file(built.path)).resolve("4 Oak Street, Acorn")
    assert metres(found.address, AT["t"]) < 0.1
    assert any("without a number" in each for each in open_file(built.path).info.warnings)


def test_a_point_without_a_position_stops_the_build(build_map, tmp_path):
    (tmp_path / "points.csv").write_text("number,street,lat,lon\n4,Oak St,north,10\n")
    with pytest.raises(oracle.BuildError, match="row 2"):
        build_map(DRAWING, WAYS, addresses=[tmp_path / "points.csv"])


def test_a_map_without_names_finds_nothing(geocode_map):
    at, geocoder = geocode_map("a--b", {"ab": {}})
    geocoder.warm_up()
    assert geocoder.search("1 Oak St") == geocoder.reverse(*at["a"]) == []


def test_an_older_file_is_refused_with_advice():
    old = min((Path(__file__).parent.parent / "formats").rglob("*.oracle"))
    geocoder = Geocoder(open_file(old))
    for call in (geocoder.warm_up, lambda: geocoder.resolve("a"), lambda: geocoder.reverse(0, 0)):
        with pytest.raises(oracle.InvalidRequestError, match="build it again"):
            call()


def test_any_text_gets_an_answer_or_a_refusal(town):
    geocoder, dice, answered = Geocoder(open_file(town.path)), random.Random(1), 0
    words = ["oak", "st", "Oak St", "4", "5", "0", "9" * 30, "1/2", "4-9", "block", "of", "a", "#"]
    words += ["&", ",", "/", "-", "apt", "no", "hilltop", "\ud800", "\0", "²", "٣", "東", "\u0301"]
    for _ in range(1500):
        text = " ".join(dice.choices(words, k=dice.randint(1, 6)))
        geocoder.search(text)
        with suppress(oracle.QueryError):
            answered += geocoder.resolve(text).address.radius_m > 0
    assert answered > 30


def test_a_key_shares_a_hash_with_all_that_one_slip_makes_of_it():
    for length in range(4, 20):
        key = "abcdefghijklmnopqrst"[:length]
        for at in range(length + 1):
            head, tail = key[:at], key[at:]
            for slip in (tail[1:], "z" + tail, "z" + tail[1:], tail[1::-1] + tail[2:]):
                assert OSA.distance(head + slip, key) <= 1
                assert set(slip_hashes(key, length)) & set(slip_hashes(head + slip, length))


def test_the_nearest_row_is_that_of_a_scan():
    dice, found = np.random.default_rng(1), 0
    lat, lon = dice.integers(-5 * ROW_E7, 5 * ROW_E7, (2, 300))
    lon = (lon + 3_600_000_000) % 3_600_000_000 - 1_800_000_000  # Either side of longitude 180.
    order = row_order(lat[:200], lon[:200])
    table = Corners(lat[order].tolist(), lon[order].tolist(), None, None, None)
    for at in zip(lat[200:].tolist(), lon[200:].tolist(), strict=True):
        gap_m, row = min((metres_apart(at, position_of(table, row)), row) for row in range(200))
        assert nearest_row(table, at, 200) == (row if gap_m < 200 else NONE)
        found += gap_m < 200
    assert 30 < found < 100
