"""The user's own labels and facilities."""

from itertools import permutations

import pytest

import oracle
from oracle.building.attach import relist
from oracle.kernels.bundles import pack
from oracle.maps.lists import ListOptions
from oracle.store.layout import open_file
from tests.maps.asking import AREA, HOSPITAL, about, costs, ids, node, tags

NODES = {
    "c": tags("amenity=hospital emergency=yes"),
    "d": tags("healthcare=hospital"),
    "e": tags("amenity=clinic emergency=yes access=private"),
    "f": tags("man_made=water_tap"),
}
HEADER = "id,name,label,lat,lon,delay_s\n"


@pytest.fixture
def build(by_time, tmp_path):
    def build(labels=None, *lists, **options):
        if labels:
            options["labels"] = tmp_path / "labels.toml"
            options["labels"].write_text(labels, encoding="utf-8")
        paths = [tmp_path / f"list{number}.csv" for number in range(len(lists))]
        for path, text in zip(paths, lists, strict=True):
            path.write_text(text, encoding="utf-8")
        return by_time("a-cdef--b", {"ab": {"maxspeed": "36"}}, NODES, facilities=paths, **options)

    return build


@pytest.mark.parametrize(
    ("definition", "letters"),
    [
        ('{ all = ["hospital", "emergency=yes"] }', "c"),
        ('{ any = ["amenity=clinic", "Healthcare=Hospital"] }', "de"),
        ('{ all = [{ any = ["hospital", "clinic"] }, "emergency=*"] }', "ce"),
        ('{ all = "emergency=yes", none = "access=private" }', "c"),
        ('"man_made=water_tap"', "f"),
    ],
)
def test_label_from_tags(build, definition, letters):
    town = build(f"[labels]\nMine = {definition}")
    assert ids(town.oracle, "mine") == [*map(node, letters)]


def test_own_label_replaces_a_built_in_one(build):
    town = build('[hospital]\nall = ["hospital", "emergency=yes"]')
    assert ids(town.oracle, "hospital") == [node("c")]


def test_label_that_matches_nothing_is_reported(build):
    assert build('x = "shop=yachts"').oracle.info.warnings == ["label 'x' matches no facility"]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("x = {", "not valid TOML"),
        ("# nothing", "defines no labels"),
        ('x = { every = ["a=b"] }', "label 'x': unknown key 'every'"),
        ("x = { all = [] }", "is empty"),
        ('x = { none = ["a=b"] }', "match everything"),
        ('x = "a=b and c=d"', "not one key=value"),
        ("x = 3", "expected a tag"),
    ],
)
def test_wrong_labels_file(build, text, reason):
    with pytest.raises(oracle.BuildError, match=reason):
        build(text)


@pytest.mark.parametrize("direction", ["to", "from"])
def test_delay_is_added_on_a_time_build(build, direction):
    town = build(None, f"{HEADER}near,,depot,0,10,60\nfar,,depot,0,10.0017986,\n")
    found = costs(town, town.node("a"), "depot", direction=direction)
    assert list(found.items()) == [("far", about(20)), ("near", about(60))]


def test_delay_is_not_a_distance(build):
    town = build(None, f"{HEADER}near,,depot,0,10,60\n", metric="distance")
    assert costs(town, town.node("a"), "depot") == {"near": 0}
    assert "delay_s" in town.oracle.info.warnings[0]


def test_other_columns_become_tags_that_labels_can_use(build):
    rows = "id,label,lat,lon,Ladder\n007,station;amenity=fire_station,0,10,yes\n8,station,0,10,no"
    town = build('ladder = { all = ["station", "ladder=yes"] }', rows)
    assert ids(town.oracle, "ladder") == ids(town.oracle, "fire_station") == ["007"]
    assert town.oracle.facility("8").tags == {"ladder": "no"}


def test_listed_facility_replaces_the_maps_of_the_same_id(build):
    town = build(None, f"{HEADER}{node('c')},Moved,hospital,0,10,\n")
    assert [each.name for each in town.oracle.facilities("hospital")] == [None, "Moved"]


def test_row_far_from_the_roads_is_named(build):
    town = build(None, f"{HEADER}a,,depot,0,10,\nb,,depot,10,0,\n")
    assert town.oracle.info.warnings[0].startswith("list0.csv row 3: b is more than 1,000 m")


@pytest.mark.parametrize(
    ("rows", "reason"),
    [
        ("a,,depot,,10,", "row 2: lat is empty"),
        ("a,,depot,0,10,\n\nb,,depot,north,10,", "row 4: lat 'north' is not a number"),
        ("a,,depot,120,10,", "row 2: .*swapped"),
        ("a,,,0,10,", "row 2: label is empty"),
        ("a,,depot,0,10,-5", "row 2: delay_s '-5' is not between"),
        ('a,,depot,0,10,"1,200"', "row 2: delay_s '1,200' is ambiguous"),
        ("a,,depot,0,5,10,2,60", "row 2: it has more cells than the header"),
        ('a,"North,depot,0,10,\nb,,depot,0,10,', "row 2: a quotation mark is never closed$"),
        ("a,,depot,0,10,\na,,depot,0,10,", "row 3: id 'a' is also that of list0.csv row 2"),
        ("", "lists no facilities"),
    ],
)
def test_wrong_row_is_named_with_its_cause(build, rows, reason):
    with pytest.raises(oracle.BuildError, match=f"list0.csv {reason}"):
        build(None, HEADER + rows)


@pytest.mark.parametrize(
    ("written", "spellings"),
    [
        ("Fire Station", ["fire_station", "amenity=fire_station"]),
        ("petrol-station", ["fuel", "gas_station", "amenity=fuel"]),
        ("amenity=doctors", ["doctor", "doctors"]),
        ("Charging Station", ["charging_station", "amenity=charging_station"]),
        ("brand=Smith, Jones", ["smith, jones"]),
        ("depot, boat", ["depot", "boat"]),
    ],
)
def test_listed_row_gets_every_spelling_of_its_label(build, written, spellings):
    town = build(None, f'{HEADER}mine,,"{written}",0,10,')
    for label in spellings:
        assert ids(town.oracle, label) == ["mine"]


def test_listed_row_joins_the_maps_kinds_and_brands_and_hides_none(by_time, tmp_path):
    (tmp_path / "list.csv").write_text(f"{HEADER}mine,,Pet Grooming;Pizza;hospital,0,10,")
    nodes = {"c": tags("shop=pet_grooming cuisine=pizza amenity=hospital")}
    town = by_time("a-c-b", {"ab": {}}, nodes, facilities=tmp_path / "list.csv")
    for label in (
        "pet_grooming",
        "shop=pet_grooming",
        "pizza",
        "cuisine=pizza",
        "amenity=hospital",
    ):
        assert ids(town.oracle, label) == [node("c"), "mine"]


def test_row_keeps_a_label_that_a_rule_defines_unless_the_rule_narrows_it(build):
    rules = 'tap = "man_made=water_tap"\nhospital = { all = ["hospital", "emergency=yes"] }'
    town = build(rules, f"{HEADER}mine,,tap;hospital,0,10,")
    assert ids(town.oracle, "tap") == [node("f"), "mine"]
    assert ids(town.oracle, "hospital") == [node("c")]


def test_list_without_labels_is_refused_once_with_its_remedy(build):
    with pytest.raises(oracle.BuildError, match=r"^list0.csv has no label [^|]*--facility-label"):
        build(None, "id,lat,lon\na,0,10\nb,0,10\n")


def test_facility_label_is_for_rows_that_have_none(build):
    lists = "id,lat,lon\na,0,10", f"{HEADER}b,,,0,10,\nc,,boat,0,10,"
    town = build(None, *lists, facility_label="Fire Station")
    assert ids(town.oracle, "amenity=fire_station") == ["a", "b"]


def test_list_with_lat_and_lon_swapped_is_refused(build):
    with pytest.raises(oracle.BuildError, match=r"list1.csv: lat and lon look swapped"):
        build(None, f"{HEADER}a,,depot,0,10,", f"{HEADER}b,,depot,10,0,\nc,,depot,10.001,0,")


@pytest.mark.parametrize(
    ("header", "cell", "delay_s"),
    [
        ("Delays (minutes)", "2", 120),
        ("delay_min", "1.5", 90),
        ("delay_min", "45 s", 45),
        ("delay_s", "2 min", 120),
    ],
)
def test_delay_is_read_in_its_unit(build, header, cell, delay_s):
    town = build(None, f"id,label,lat,lon,{header}\na,depot,0,10,{cell}")
    assert town.oracle.facility("a").delay_s == delay_s


def test_hours_column_is_the_tag_and_unreadable_hours_are_reported(build):
    town = build(None, "id,label,lat,lon,Opening Hours\na,depot,0,10,24/7\nb,depot,0,10,9 to 5")
    assert town.oracle.facility("a").tags == {"opening_hours": "24/7"}
    (warning,) = town.oracle.info.warnings
    assert warning.startswith("list0.csv row 3: the opening hours cannot be read")


SITE = """
    a-----------b
      1---2   f
      | m |
      4---e
"""


@pytest.fixture
def build_site(by_distance, tmp_path):
    """A hospital of two objects, a branded shop, a rule, and a list."""
    (tmp_path / "labels.toml").write_text('ladder = "ladder=yes"\nnothing = "a=b"')
    nodes = {"m": HOSPITAL, "e": {"entrance": "yes"}, "f": tags("shop=bakery brand=Buns")}

    def build(name, rows):
        lists = [tmp_path / f"{name}.csv"] if rows else []
        for path in lists:
            path.write_text(f"id,label,lat,lon,ladder\n{rows}")
        ways = {"ab": {}, "12e41": AREA | HOSPITAL}
        town = by_distance(SITE, ways, nodes, facilities=lists, labels=tmp_path / "labels.toml")
        return town, lists

    return build


def test_row_with_an_alias_replaces_the_site_and_takes_its_ids(build_site):
    town, _ = build_site("moved", f"{node('m')},hospital,0,10,")
    assert ids(town.oracle, "hospital") == [town.oracle.facility(town.way("12e41")).id]
    assert costs(town, town.node("a")) == {node("m"): 0}


def test_new_lists_give_what_a_fresh_build_does(build_site):
    rows = ["", "way/1002,depot,0,10,yes\nfar,depot,5,5,", "x,Buns;bakery,0,10.001,no"]
    built = [build_site(f"list{number}", text) for number, text in enumerate(rows)]
    for (old, _), (fresh, lists) in permutations(built, 2):
        stored, expected = open_file(old.path), open_file(fresh.path)
        attached, left_out, warnings = relist(
            stored.catalogue, stored.network, stored.info, lists, ListOptions()
        )
        assert (left_out, warnings) == (expected.info.left_out, expected.info.warnings)
        arrays = pack("facilities", attached.records) | pack("facilities.to", attached.sites[0])
        for name, array in (arrays | pack("facilities.from", attached.sites[1])).items():
            assert array.tolist() == expected.arrays[name].tolist(), name
