"""`where` keeps the facilities that meet some terms, and `offset` pages the results."""

import json
import random

import pytest

import oracle
from oracle import InvalidRequestError, NoRouteError, Oracle, Point, _stopping
from oracle.query.targets import finder
from tests.support.methods import METHODS
from tests.support.random_maps import build_random, random_map

CHARGER = {"amenity": "charging_station"}
NODES = {
    "b": CHARGER | {"socket:ccs": "0", "output": "3,7 kW", "name": "Café Zoë", "note": '],{"x":"1'},
    "c": CHARGER | {"socket:ccs": "1;4", "output": "22000 W", "wheelchair": "limited"},
    "d": CHARGER | {"socket:ccs": "2", "output": "50 kW", "wheelchair": "Yes", "level": "0"},
    "e": CHARGER | {"socket:ccs": "yes", "wheelchair": "no", "name": "O\u2019Neill-Street"},
    "f": {"amenity": "pharmacy", "wheelchair": "yes", "x": "2"},
}
CASES = [
    ("wheelchair=yes", "df"),
    ("Wheelchair = YES|limited", "cdf"),
    ("wheelchair=*", "cdf"),
    ("wheelchair!=no", "bcdf"),
    ("wheelchair!=no|limited", "bdf"),
    ("socket:ccs=*", "cde"),
    ("socket:ccs>=2", "cd"),
    ("socket:ccs>2", "c"),
    ("socket:ccs<1", "b"),
    ("socket:ccs=4", "c"),
    ("level=*", "d"),
    ("output>=22", "cd"),
    ("output=22", "c"),
    ("output<=3700 W", "b"),
    ("name~cafe zoe", "b"),
    ("name~o'neill street", "e"),
    ("x=*", "f"),
    ("pharmacy", "f"),
    ("pharmacy|socket:ccs>3", "cf"),
    ("socket:ccs=2|pharmacy", "df"),
]


@pytest.fixture(scope="module")
def street(build_map, tmp_path_factory):
    """Each case is also a label of the file, named after its place in the list."""
    labels = tmp_path_factory.mktemp("labels") / "labels.toml"
    any_kind = '{ any = ["charging_station", "pharmacy"] }'
    rules = (
        f"case{number} = {{ all = [{any_kind}, {json.dumps(term)}] }}\n"
        for number, (term, _) in enumerate(CASES)
    )
    labels.write_text("".join(rules))
    return build_map("abcdef", {"abcdef": {}}, NODES, metres_per_char=100, labels=labels)


def letters(facilities):
    return "".join(sorted(chr(int(each.id.removeprefix("node/"))) for each in facilities))


@pytest.mark.parametrize(("number", "case"), list(enumerate(CASES)))
def test_a_term_means_the_same_in_a_question_and_in_a_label_file(street, number, case):
    term, expected = case
    answer = street.oracle.nearest(street.node("a"), where=term, k=9)
    assert letters(match.facility for match in answer.results) == expected
    assert letters(street.oracle.facilities(where=[term])) == expected
    assert letters(street.oracle.facilities(f"case{number}")) == expected


@pytest.mark.parametrize(
    ("term", "said"),
    [
        ("capacity=>2", "=> at character 9"),
        ("capacity>=two", "needs a number at character 11"),
        ("=yes", "key is missing before = at character 1"),
        ("wheelchair=", "value is missing at character 12"),
        ("a||b", "missing at character 3"),
        ("a=1,b=2", "second = is at character 6"),
    ],
)
def test_a_bad_term_is_refused_with_the_place_of_the_mistake(street, term, said):
    with pytest.raises(InvalidRequestError, match=said):
        street.oracle.nearest(street.node("a"), "pharmacy", where=term)


def test_a_term_that_nothing_meets_is_named(street):
    here, terms = street.node("a"), ["wheelchair=*", "colour=red"]
    answer = street.oracle.nearest(here, "charging_station", where=terms)
    assert (answer.results, answer.note) == ([], "no such facility meets where='colour=red'")
    together = street.oracle.nearest(here, where=["pharmacy", "level=0"]).note
    assert together == "no such facility meets where='pharmacy' and where='level=0'"
    with pytest.raises(NoRouteError, match="colour=red"):
        street.oracle.route(here, where=terms)
    assert "colour=red" in street.oracle.explained_matrix([here], where=terms).note


def test_only_the_first_use_of_a_filter_needs_a_thread(street):
    def ask():
        return street.oracle.nearest(street.node("a"), "pharmacy", where=["x>1"])

    with pytest.raises(_stopping.StoppedError):
        _stopping.Stopper(cpu_s=0).run(ask)
    assert ask() == _stopping.Stopper(cpu_s=0).run(ask)


def test_facilities_in_a_box_over_http(serve_map):
    town, client = serve_map("abcdef", {"abcdef": {}}, NODES, metres_per_char=100)
    box = f"{town.positions['c'][1] - 1e-5},-1,{town.positions['e'][1] + 1e-5},1"
    page = client.get(
        "/facilities", params={"bbox": box, "where": "wheelchair=*", "limit": 1}
    ).json()
    assert (page["total"], len(page["features"])) == (2, 1)
    for _ in range(2):
        answer = client.get("/nearest?node=97&where=wheelchair=yes&where=pharmacy").json()
        assert answer["results"][0]["facility"]["id"] == "node/102"
    assert "label" in client.get("/nearest?node=97").json()["detail"]


@pytest.fixture(scope="module", params=METHODS)
def shops(request, tmp_path_factory):
    rng, town, folder = random.Random(6), random_map(2, side=7), tmp_path_factory.mktemp("shops")
    build_random(town, folder, request.param)
    (path,) = folder.glob("*.oracle")
    seats = {f"s{number}": rng.randrange(6) for number in range(70)}
    rows = [
        "{},shop,{},{},{},{},{}".format(
            name,
            *town.lat_lon(rng.randrange(len(town.places))),
            count,
            rng.choice(["", "08:00-12:10", "08:00-18:00"]),
            rng.choice([0, 0, 40]),
        )
        for name, count in seats.items()
    ]
    header = "id,label,lat,lon,seats,opening_hours,delay_s"
    (folder / "shops.csv").write_text("\n".join([header, *rows]))
    (folder / "model.toml").write_text("start_s = 20\nspread.90 = 2")
    oracle.update(path, facilities=folder / "shops.csv", model=folder / "model.toml")
    return Oracle.open(path), town, seats


def some_options(rng, town, seats):
    choices = {
        "direction": "from",
        "open_at": rng.choice(["2026-03-02T12:20", "2026-03-02T20:00"]),
        "exclude": rng.sample(sorted(seats), 5),
        "avoid": f"way/{rng.randrange(len(town.roads))}",
        "exact": True,
        "details": True,
        "percentile": 90,
        "max_cost": 900,
    }
    options = {name: value for name, value in choices.items() if rng.random() < 0.3}
    return Point(node=rng.randrange(len(town.places))), options | {"skip_unusable": True}


def test_where_is_the_same_as_excluding_the_others(shops, monkeypatch):
    monkeypatch.setattr(finder, "_FACILITIES_KEPT", 500)  # The kept sets are dropped often.
    (opened, town, seats), rng, answered = shops, random.Random(1), 0
    for _ in range(60):
        (point, options), least = some_options(rng, town, seats), rng.randrange(1, 6)
        others = [name for name, count in seats.items() if count < least]
        excluding = options | {"exclude": others + options.get("exclude", [])}
        found = opened.nearest(point, "shop", k=3, where=f"seats>={least}", **options).results
        assert found == opened.nearest(point, "shop", k=3, **excluding).results, (point, options)
        answered += bool(found)
    assert answered > 30
    assert len(opened._finder._narrowed) < 10


def test_pages_have_no_repeats_and_no_gaps(shops):
    (opened, town, seats), rng, answered = shops, random.Random(2), 0
    for _ in range(25):
        (point, options), k = some_options(rng, town, seats), rng.choice([1, 2, 5])
        whole = opened.nearest(point, "shop", k=4 * k, **options).results
        pages = [opened.nearest(point, "shop", k=k, offset=n * k, **options) for n in range(4)]
        assert [match for page in pages for match in page.results] == whole, (point, options)
        answered += len(whole) == 4 * k
    assert answered > 10
    assert "offset" in opened.nearest(Point(node=20), "shop", offset=70).note
