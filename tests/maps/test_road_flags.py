"""Tolls, estimated widths, and access that differs by direction."""

import pytest

from oracle.graph.streets import TOLL, restricted_legs
from tests.maps.asking import path, tags


@pytest.mark.parametrize(
    ("options", "free", "paid"),
    [
        (
            {},
            ["toll=no", "toll:hgv=yes", "toll=yes toll:motorcar=no", "vehicle:forward=private"],
            ["toll=yes", "toll:motor_vehicle=yes", "toll:backward=yes"],
        ),
        ({"weight": 7.5}, ["toll:N3=yes", "toll=yes toll:hgv=no"], ["toll:hgv=yes", "toll:N2=yes"]),
        ({"profile": "emergency"}, ["toll=yes toll:emergency=no"], ["toll=yes"]),
        ({"profile": "bike"}, ["toll:motorcar=yes", "toll=yes toll:bicycle=no"], ["toll=yes"]),
    ],
)
def test_a_toll_counts_for_those_who_pay_it(by_distance, options, free, paid):
    letters = "abcdefgh"
    ways = {letters[at : at + 2]: tags(text) for at, text in enumerate(free + paid)}
    streets = by_distance("-".join(letters), ways, **options).oracle._stored.network.streets
    assert (streets.flags & TOLL != 0).tolist() == [False] * len(free) + [True] * len(paid)


def test_each_direction_has_its_own_access(by_distance):
    texts = "toll=yes", "access=private", "access:forward=private", "access:backward=private"
    ways = dict(zip(("ab", "bc", "cd", "de"), map(tags, texts), strict=True))
    streets = by_distance("a-b-c-d-e", ways).oracle._stored.network.streets
    assert restricted_legs(streets).reshape(-1, 2).tolist() == [[0, 0], [1, 1], [1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("profile", "text", "is_open"),
    [
        ("car", "est_width=1", False),
        ("car", "est_width=3", True),
        ("car", "est_width=1 width=3", True),
        ("bike", "est_width=0.5", True),
    ],
)
def test_an_estimated_width_stands_in_for_a_measured_one(by_distance, profile, text, is_open):
    town = by_distance("a-b-c-d", {"ab": {}, "bc": tags(text), "cd": {}}, profile=profile)
    assert path(town, "a", "d") == ("abcd" if is_open else None)
