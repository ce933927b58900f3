"""How labels are spelled, and the user's rules for them."""

import random
from string import ascii_lowercase
from types import SimpleNamespace

import numpy as np
import pytest

import oracle
from oracle.building.facilities.custom_labels import CustomLabels, read_custom_labels
from oracle.graph.locate import Places
from oracle.graph.places import make_sites
from oracle.query.targets.labels import KnownLabels, Suggester, mended_labels
from tests.formats.town import FOLDER
from tests.maps.asking import ids, node


@pytest.fixture(scope="module")
def town(by_distance):
    nodes = {
        "c": {"amenity": "fast_food", "brand": "Nora\u2019s"},
        "d": {"amenity": "fast_food", "brand": "Nora's"},
        "e": {"amenity": "fire_station"},
        "f": {"amenity": "Fire Station"},
        "g": {"shop": "bakery", "brand": "Bun-Fight"},
        "h": {"shop": "kiosk", "brand": "K\u0130M", "brand:en": "Who"},
    }
    return by_distance("a-cdefgh-b", {"ab": {}}, nodes)


@pytest.mark.parametrize(
    ("spellings", "name", "letters"),
    [
        (["Nora's", "nora\u2019s", "NORA`S", "nora\u00b4s", "nora\u02bcs"], "nora's", "cd"),
        (["brand=Nora\u2019s"], "brand=nora's", "cd"),
        (
            ["Fire Station", "fire-station", " fire_station ", "fire - station"],
            "fire_station",
            "ef",
        ),
        (["Amenity = Fire Station"], "amenity=fire_station", "ef"),
        (["bun fight", "bun_fight"], "bun-fight", "g"),
        (["KIM", "kim", "K\u0130M"], "ki\u0307m", "h"),
        (["Who"], "who", "h"),
    ],
)
def test_one_label_however_it_is_spelled(town, spellings, name, letters):
    for spelling in spellings:
        assert ids(town.oracle, spelling) == [*map(node, letters)]
        assert town.oracle.nearest(town.node("a"), spelling).label == name
        assert town.oracle.labels(spelling)[0] == oracle.LabelCount(name, len(letters))
    assert all(name in each.labels for each in town.oracle.facilities(name))


def test_misspelt_label_gets_the_likest_first(town):
    with pytest.raises(oracle.UnknownLabelError) as caught:
        town.oracle.facilities("fire staton")
    assert caught.value.suggestions == ("fire_station", "amenity=fire_station")


def test_spellings_that_a_released_file_keeps_apart_are_one_label():
    nowhere = Places(np.zeros(4, np.int32), np.empty(0, np.int32), np.empty(0))
    sets = [np.array(members, np.int32) for members in ([2, 3], [0, 1, 2])]
    sites = make_sites(nowhere, np.zeros(3, np.int32), sets)
    labels = KnownLabels({"fire station": 0, "fire_station": 1}, sites)
    assert labels.find("Fire Station") == ("fire_station", (0, 1), 4, None)
    assert labels.search("fire") == [oracle.LabelCount("fire_station", 4)]


def test_slip_is_found_among_thousands_of_labels():
    rng = random.Random(3)
    words = ["".join(rng.choices(ascii_lowercase, k=rng.randint(6, 14))) for _ in range(5000)]
    texts = [prefix + word for word in words for prefix in ("", "brand=")]
    suggester = Suggester(texts)
    for text in rng.sample(texts, 200):
        place = rng.randrange(len(text))
        assert text in suggester.like(text[:place] + rng.choice(["", "_"]) + text[place + 1 :])
    assert suggester.like("") == suggester.like("\ud800\0" * 500) == []


def test_listed_rows_of_a_released_file_get_every_spelling():
    names = "node/1", "way/2", "pump", "ward"
    members = {
        **dict.fromkeys(["amenity=fuel", "fuel"], (0,)),
        "gas_station": (),  # As the user's label file narrowed it.
        "petrol station": (0, 2),
        "healthcare=hospital": (1,),
        "hospital": (1, 3),
    }
    nowhere = Places(np.zeros(5, np.int32), np.empty(0, np.int32), np.empty(0))
    sets = [np.array(each, np.int32) for each in members.values()]
    catalogue = SimpleNamespace(
        label_sets={label: number for number, label in enumerate(members)},
        facility=lambda index: SimpleNamespace(id=names[index]),
    )
    stored = SimpleNamespace(
        info=SimpleNamespace(format_version=1),
        sites=[make_sites(nowhere, np.zeros(4, np.int32), sets)],
        catalogue=catalogue,
    )
    assert {label: each.tolist() for label, each in mended_labels(stored).items()} == {
        "amenity=fuel": [0, 2],
        "fuel": [0, 2],
        "amenity=hospital": [3],
        "healthcare=hospital": [1, 3],
    }


def test_released_file_has_an_emergency_room():
    opened = oracle.Oracle.open(FOLDER / "1-compact.oracle")
    answer = opened.nearest(oracle.Point(node=ord("b")), "Emergency Room", k=2)
    assert [match.facility.name for match in answer.results] == ["South"]


def plainly(definitions, tags, labels):
    """Try every rule in turn."""

    def holds(term):
        if isinstance(term, str):
            key, _, value = term.partition("=")
            return term in labels or (key in tags and value in (tags[key], "*"))
        found = {word: [*map(holds, terms)] for word, terms in term.items()}
        is_any = any(found.get("any", [True]))
        return all(found.get("all", ())) and is_any and not any(found.get("none", ()))

    for name, definition in definitions.items():
        labels = [label for label in labels if label != name] + [name] * holds(definition)
    return labels


@pytest.mark.parametrize("seed", range(20))
def test_rules_agree_with_trying_each_in_turn(seed):
    rng = random.Random(seed)
    names = [f"n{number}" for number in range(12)]
    terms = names + [f"{key}={value}" for key in "abcd" for value in "xy*"]

    def condition(depth):
        if not depth or rng.random() < 0.3:
            return rng.choice(terms)
        words = rng.sample(["all", "any", "none"], rng.randint(1, 2))
        return {word: [condition(depth - 1) for _ in range(rng.randint(1, 3))] for word in words}

    definitions = {name: condition(3) for name in rng.sample(names, 10)}
    definitions = {
        name: each for name, each in definitions.items() if not plainly({"x": each}, {}, [])
    }
    custom, matched = CustomLabels(definitions), 0
    for _ in range(100):
        tags = {key: rng.choice("xyz") for key in rng.sample("abcd", rng.randint(0, 4))}
        labels = rng.sample(names, rng.randint(0, 3))
        expected = plainly(definitions, tags, labels)
        assert custom.apply(tags, labels) == expected, (definitions, tags, labels)
        matched += expected != labels
    assert matched > 20


def nested(depth):
    return "a = " + "{ all = [" * depth + '"b=c"' + "] }" * depth


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (nested(33), "more than 32 deep"),
        (nested(5000), "more than 32 deep"),
        ("a" + ".all" * 40 + ' = "b=c"', "more than 32 deep"),
        ("a" + ".all" * 100_000 + ' = "b=c"', "more than 32 deep"),
        ("#" * 1_000_001, "over 1,000,000 bytes"),
        ("".join(f'a{number} = "b=c"\n' for number in range(10_001)), "the limit is 10,000"),
        ("a = " + "9" * 5000, "not valid TOML"),
    ],
    ids=lambda text: text[:20],
)
def test_label_file_has_limits(tmp_path, text, reason):
    (tmp_path / "labels.toml").write_text(text)
    with pytest.raises(oracle.BuildError, match=reason):
        read_custom_labels(tmp_path / "labels.toml")


def test_label_file_within_its_limits(tmp_path):
    (tmp_path / "labels.toml").write_text(f'{nested(32)}\nb = "name={"[." * 99}" # {"{" * 99}')
    assert read_custom_labels(tmp_path / "labels.toml").apply({"b": "C"}, []) == ["a"]
