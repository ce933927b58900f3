"""What the geocoder finds on drawn maps, where a character is 25 m."""

import copy
import pickle

import pytest

from oracle import InvalidRequestError, TooLargeError
from oracle._addresses import AmbiguousAddressError, UnknownAddressError
from tests.addresses.conftest import house, metres

MAIN = "North Main Street"


@pytest.fixture(scope="module")
def town(geocode_map):
    return geocode_map(
        """
                g           T
          p     |   q    v
        a-------b-------c-------d
          r     |       |   s
                |u      |
                h       i   m
                |       |
                j       k
        """,
        ways={
            "abcd": {"name": MAIN, "name:de": "Müllerstraße", "ref": "B 27"},
            "gbh": {"name": "5th Avenue"},
            "hj": {"name": "St Mary's Road"},
            "ci": {"name": "улица Гоголя", "name:ja": "御堂筋"},
            "ik": {"name": "Rue de la Paix", "highway": "pedestrian"},
        },
        nodes={
            "p": house(101, MAIN),
            "q": house(111, MAIN, postcode="12345"),
            "v": house("115-119", MAIN),
            "r": house("100;102", MAIN),
            "s": house("120A", MAIN),
            "u": house(108, MAIN),
            "m": {"name": "Old Mill", "historic": "ruins"},
            "T": {"name": "Easton", "place": "town"},
        },
    )


@pytest.mark.parametrize(
    ("text", "kind", "letter"),
    [
        ("101 North Main Street", "house", "p"),
        ("n. main st 101", "house", "p"),
        ("101 N Main St Apt 4, Easton 12345, USA", "house", "p"),
        ("Flat 2, 101 N Main St", "house", "p"),
        ("4/101 N Main St", "house", "p"),
        ("Easton, Muellerstr. 101", "house", "p"),
        ("Mullerstrasse Nr. 101", "house", "p"),
        ("102 N Main St", "house", "r"),
        ("117 N Main St", "house", "v"),
        ("120 a N Main St", "house", "s"),
        ("N Main St & 5th Ave", "corner", "b"),
        ("05TH AV/N MAIN ST", "corner", "b"),
        ("Fifth Avenue at North Main", "corner", "b"),
        ("corner of B27 and 5 ave", "corner", "b"),
        ("Saint Marys Rd @ 5th Ave, Easton", "corner", "h"),
        ("Гоголя ул. & r. de la Paix", "corner", "i"),
        ("御堂筋 & B 27", "corner", "c"),
        ("old mill", "place", "m"),
        ("Easton", "locality", "T"),
    ],
)
def test_an_address_is_found_as_people_write_it(town, text, kind, letter):
    at, geocoder = town
    found = geocoder.resolve(text).address
    assert found.kind == kind
    assert metres(found, at[letter]) < 0.1


@pytest.mark.parametrize(
    "text",
    ["101 N Mian St", "101 North Main Stret", "101 N Main Sr", "Müllesrtr 101", "101 Main St"],
)
def test_a_slip_is_mended_and_noted(town, text):
    at, geocoder = town
    found = geocoder.resolve(text)
    assert metres(found.address, at["p"]) < 0.1
    assert "was taken to mean" in found.note


@pytest.mark.parametrize(
    "text",
    [
        "6th Avenue",
        "101 S Main St",
        "101 N Main Ave",
        "N Main St & Nowhere Rd",
        "N Main St & St Mary's Rd",
        "101 N Main St, Paris",
        "Easton Street",
        "",
        " , & /",
    ],
)
def test_what_is_not_there_is_refused(town, text):
    with pytest.raises(UnknownAddressError):
        town[1].resolve(text)


def test_a_refusal_suggests_what_is_spelled_alike(town):
    with pytest.raises(UnknownAddressError) as refusal:
        town[1].resolve("101 N Main Ave")
    assert refusal.value.suggestions[0] == "101 North Main Street, Easton"


def test_a_house_is_reached_from_its_own_street_though_another_is_nearer(town):
    at, geocoder = town
    assert metres(geocoder.resolve("108 N Main St"), (at["b"][0], at["u"][1])) < 0.1


def test_a_missing_number_lies_between_those_of_its_own_side(town):
    at, geocoder = town
    found = geocoder.resolve("105 N Main St")
    lon = at["p"][1] + 0.4 * (at["q"][1] - at["p"][1])
    assert found.address.kind == "interpolated"
    assert metres(found.address, (at["p"][0], lon)) < 0.1
    assert metres(found, (at["a"][0], lon)) < 0.1


def test_a_block_is_the_middle_of_its_houses(town):
    at, geocoder = town
    found = geocoder.resolve("100 block of N Main St").address
    assert found.kind == "block"
    assert metres(found, (at["a"][0], at["q"][1])) < 0.1


def test_a_number_that_cannot_be_placed_gives_its_street_and_a_note(town):
    at, geocoder = town
    found = geocoder.resolve("900 N Main St")
    assert found.address.kind == "street"
    assert "900" in found.note
    assert all(metres(found.address, at[end]) <= found.address.radius_m for end in "ad")


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("north ma", "North Main Street, Easton"),
        ("101 mai", "101 North Main Street, Easton"),
        ("5th ave & st mar", "5th Avenue & St Mary's Road, Easton"),
        ("御堂", "御堂筋, Easton"),
        ("mill", "Old Mill, Easton"),
    ],
)
def test_search_completes_what_is_being_typed(town, text, first):
    assert town[1].search(text)[0].text == first


def test_reverse_gives_the_nearest_address_and_corner(town):
    at, geocoder = town
    assert [each.text for each in geocoder.reverse(*at["u"])] == [
        "108 North Main Street, Easton",
        "North Main Street & 5th Avenue, Easton",
    ]
    assert geocoder.reverse(*at["k"])[0].kind == "street"
    assert geocoder.reverse(50, 50) == []


def test_bad_arguments_are_refused(town):
    geocoder = town[1]
    with pytest.raises(TooLargeError):
        geocoder.search("a" * 201)
    for call in (
        lambda: geocoder.resolve(5),
        lambda: geocoder.search("a", limit=0),
        lambda: geocoder.search("a", near=(91, 0)),
        lambda: geocoder.reverse(float("nan"), 0),
    ):
        with pytest.raises(InvalidRequestError):
            call()


@pytest.fixture(scope="module")
def two_towns(geocode_map):
    high = {"name": "High Street"}
    return geocode_map(
        """
        pW q              rE
        a--b--------------c--d
        e                 s
        """,
        ways={"ab": high, "bc": {}, "cd": high, "ae": {"name": "Mill Lane"}},
        nodes={
            "W": {"place": "village", "name": "Weston"},
            "E": {"place": "village", "name": "Easton"},
            "p": house(1, "High Street", postcode="AB1 2CD"),
            "q": house(3, "High Street"),
            "r": house(1, "High Street"),
            "s": house(2, "High Street"),
        },
        metres_per_char=200,
    )


def test_a_name_that_occurs_twice_is_refused_with_both(two_towns):
    with pytest.raises(AmbiguousAddressError) as refusal:
        two_towns[1].resolve("1 High St")
    for error in (pickle.loads(pickle.dumps(refusal.value)), copy.copy(refusal.value)):
        texts = sorted(each.text for each in error.candidates)
        assert texts == ["1 High Street, Easton", "1 High Street, Weston"]


def test_a_town_a_postcode_or_a_position_settles_it(two_towns):
    at, geocoder = two_towns
    assert metres(geocoder.resolve("1 High St, Easton").address, at["r"]) < 0.1
    assert metres(geocoder.resolve("1 High St Eastno").address, at["r"]) < 0.1
    assert metres(geocoder.resolve("1 High St ab12cd").address, at["p"]) < 0.1
    assert metres(geocoder.resolve("1 High St", near=at["d"]).address, at["r"]) < 0.1
    assert geocoder.search("high", near=at["a"])[0].text == "High Street, Weston"


def test_a_number_that_only_one_of_two_numbered_streets_has_is_noted(two_towns):
    found = two_towns[1].resolve("3 High St")
    assert found.address.text == "3 High Street, Weston"
    assert "another town" in found.note


def test_a_street_of_another_town_is_not_taken(two_towns):
    assert two_towns[1].resolve("3 High St, Easton").address.text == "High Street, Easton"
    with pytest.raises(UnknownAddressError):
        two_towns[1].resolve("Mill Lane, Easton")


def test_a_divided_road_has_one_corner_and_a_crescent_two(geocode_map):
    wide = {"name": "Wide Road", "oneway": "yes"}
    at, geocoder = geocode_map(
        """
            g   i-------j
        a---b---k-------l-c
        d---e-------------f
            h
        """,
        ways={"abklc": wide, "fed": wide, "gbeh": {"name": "Cross St"}, "kijl": {"name": "Bow St"}},
    )
    corner = geocoder.resolve("Wide Rd & Cross St").address
    assert max(metres(corner, at[junction]) for junction in "be") <= corner.radius_m
    with pytest.raises(AmbiguousAddressError) as refusal:
        geocoder.resolve("Wide Rd & Bow St")
    assert len(refusal.value.candidates) == 2


def test_streets_that_meet_at_a_roundabout_make_a_corner(geocode_map):
    at, geocoder = geocode_map(
        """
             c
        a---b d---e
             f
        """,
        ways={"ab": {"name": "Ash Rd"}, "bcdfb": {"junction": "roundabout"}, "de": {"name": "Elm Rd"}},
    )
    assert metres(geocoder.resolve("Ash Rd & Elm Rd"), at["b"]) < 0.1


def test_interpolation_follows_a_bend_also_across_longitude_180(geocode_map):
    at, geocoder = geocode_map(
        """
         p
        a---------b
                  |
                  |
                  |q
                  c
        """,
        ways={"ab": {"name": "Bent Lane"}, "bc": {"name": "Bent Lane"}},
        nodes={"p": house(1, "Bent Lane"), "q": house(25, "Bent Lane")},
        origin=(0.0, 179.999),
    )
    # The two are 12 characters apart along the lane, so 21 is one past the bend.
    found = geocoder.resolve("21 Bent Ln")
    assert metres(found, (at["b"][0] + (at["c"][0] - at["b"][0]) / 4, at["b"][1])) < 0.1
    assert geocoder.reverse(*at["q"])[0].text == "25 Bent Lane"


def test_hyphenated_numbers_are_not_ranges(geocode_map):
    at, geocoder = geocode_map(
        "p m q\na---b",
        ways={"ab": {"name": "212th Street"}},
        nodes={"p": house("90-01", "212 Street"), "q": house("90-09", "212 Street")},
    )
    assert metres(geocoder.resolve("9009 212th St").address, at["q"]) < 0.1
    assert metres(geocoder.resolve("90-05 212 St").address, at["m"]) < 0.1
