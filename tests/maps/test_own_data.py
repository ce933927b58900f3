"""The user's own labels and facilities."""

import pytest

import oracle
from tests.maps.asking import about, costs, ids, node, tags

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
