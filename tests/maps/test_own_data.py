"""The user's own labels and facilities."""

import random

import pytest

import oracle
from oracle.store import container
from tests.maps.asking import AREA, HOSPITAL, about, costs, ids, node, tags
from tests.support.methods import METHODS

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
        ("x = \u201ca=b\u201d", "not valid TOML.*curly quotes"),
        ('x = "a=b"\ry = 3', "label 'y': expected a tag"),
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


def test_only_the_first_of_many_lost_rows_are_named(build):
    info = build(None, HEADER + ",,depot,5,5,\n" * 130).oracle.info
    assert len(info.warnings) == 101
    assert info.warnings[-1].startswith("30 more listed rows are more than 1,000 m")


def test_lists_in_other_columns_and_coordinates_with_hours(build):
    # In web Mercator, 10 degrees east is 1,113,194.9 m.
    text = "Code,Was,A,B,Zeiten\n7,kiosk,1113194.9,0,Mo 22:00-02:00"
    columns = {"id": "Code", "label": "Was", "lon": "A", "lat": "B", "opening_hours": "Zeiten"}
    town = build(None, text, columns=columns, crs="EPSG:3857")
    assert costs(town, town.node("b"), "kiosk", open_at="2026-03-03T01:00") == {"7": about(20)}
    assert costs(town, town.node("b"), "kiosk", open_at="2026-03-03T02:00") == {}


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
        ("delay_min", "5 s", 5),
        ("delay_s", "2 min", 120),
    ],
)
def test_delay_is_read_in_its_unit(build, header, cell, delay_s):
    town = build(None, f"id,label,lat,lon,{header}\na,depot,0,10,{cell}")
    assert town.oracle.facility("a").delay_s == delay_s


def test_hours_column_is_the_tag_and_unreadable_hours_are_reported(build):
    town = build(
        None, "id,label,lat,lon,Opening Hours\na,depot,0,10,24/7\nb,depot,0,10,ring the bell"
    )
    assert town.oracle.facility("a").tags == {"opening_hours": "24/7"}
    (warning,) = town.oracle.info.warnings
    assert warning.startswith("list0.csv row 3: the opening hours cannot be read")


SITE = """
    a-----------b--c
    | 1---2   f |  |
    | | m |     |  |  g
    | 4---e     |  |
    p-----------q--r
"""
SITE_WAYS = {"abc": {}, "apqr": {}, "bq": {"oneway": "yes"}, "cr": {}, "12e41": AREA | HOSPITAL}
SITE_NODES = {
    "m": HOSPITAL,
    "e": {"entrance": "yes"},
    "f": tags("shop=bakery brand=Buns"),
    "g": tags("amenity=fire_station"),
}


def test_row_with_an_alias_replaces_the_site_and_takes_its_ids(by_distance, tmp_path):
    (tmp_path / "list.csv").write_text(f"id,label,lat,lon\n{node('m')},hospital,0,10")
    town = by_distance(SITE, SITE_WAYS, SITE_NODES, facilities=tmp_path / "list.csv")
    assert ids(town.oracle, "hospital") == [town.oracle.facility(town.way("12e41")).id]
    assert costs(town, town.node("a")) == {node("m"): 0}


def random_list(rng):
    """Stations that open, move and close; some replace the map's, and some are off the map."""
    names = rng.sample(
        ["s1", "s2", "s3", "s4", "way/1005", node("m"), node("g")], rng.randint(1, 6)
    )
    rows = [
        f"{name},{rng.choice(['Fire Station', 'hospital', 'Buns;bakery', 'depot'])},"
        f"{rng.uniform(-0.001, 0) + (rng.random() < 0.1):.6f},{rng.uniform(10, 10.004):.6f},"
        f"{rng.choice(['', 30])},{rng.choice(['yes', 'no'])},{rng.choice(['', '24/7', 'often'])}"
        for name in names
    ]
    return "\n".join(["id,label,lat,lon,delay_s,ladder,opening_hours", *rows])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("metric", ["time", "distance"])
def test_updated_lists_give_the_file_of_a_fresh_build(build_map, tmp_path, metric, method):
    rng, rules, stations = random.Random(metric + method), tmp_path / "a.toml", tmp_path / "a.csv"
    rules.write_text('ladder = "ladder=yes"\nnothing = "a=b"')
    options = {"labels": rules, "metric": metric, "method": method}
    path = build_map(SITE, SITE_WAYS, SITE_NODES, **options).path
    for turn in range(8):
        stations.write_text(random_list(rng))
        lists = [stations] if turn % 4 < 3 else []
        info = oracle.update(path, facilities=lists)
        fresh = build_map(SITE, SITE_WAYS, SITE_NODES, facilities=lists, **options)
        for field in ("counts", "left_out", "warnings"):
            assert getattr(info, field) == getattr(fresh.oracle.info, field), stations.read_text()
        updated, expected = (container.read(each).arrays for each in (path, fresh.path))
        assert updated.keys() == expected.keys()
        assert [n for n in expected if updated[n].tobytes() != expected[n].tobytes()] == []
