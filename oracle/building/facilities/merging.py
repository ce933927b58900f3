"""Merges the map objects that stand for one facility, such as a hospital's grounds and buildings.

Objects are compared only if they share a kind. First each area absorbs what lies inside it, from
the smallest area up. Then near neighbours with the same name are merged.
"""

import re
import unicodedata
from collections.abc import Iterator, Set
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import combinations
from typing import Any

import numpy as np
import shapely
from rapidfuzz import fuzz
from rapidfuzz.distance import Indel

from oracle.building.facilities import outlines
from oracle.building.facilities.labels import DETAIL_KEYS, FACILITY_KEYS, kind_labels
from oracle.building.osm.extract import Tags, values_of

_LEAST_SHARE_INSIDE = 1 / 3  # Outlines traced from different photographs fit badly.
_NEXT_DOOR_M = 15.0
_SAME_CAMPUS_M = 100.0

# The grounds of these hold one institution, whose buildings have names of their own.
_CAMPUSES = frozenset(
    ("hospital", "fire_station", "ambulance_station", "police", "university", "prison", "airport")
)
_SPREAD_OUT = _CAMPUSES | {"school", "college", "kindergarten"}
_SELDOM_NEXT_DOOR = _SPREAD_OUT | {"pharmacy", "supermarket", "post_office"}
# Only businesses merge with neighbours: two bus stops of one name, across a road, stay two.
_PREMISES_KEYS = ("shop", "healthcare", "office", "craft")
_PREMISES = _SELDOM_NEXT_DOOR.union(
    ("clinic", "doctor", "dentist", "veterinary", "bank", "library", "townhall", "museum"),
    ("restaurant", "cafe", "fast_food", "bar", "pub", "hotel", "hostel", "place_of_worship"),
)
_NAME_KEY = re.compile(r"((alt|short|official|int|loc)_)?name(:[a-z]{2,3})?")
_OWN_KEYS = ("access", "building", "entrance", "layer", "level")  # Never copied to the whole.

Words = frozenset[str]

_LEAST_LIKENESS = 80  # Of 100: "Schule" and "Schulen" pass, "East" and "West" do not.
_MOST_EDITS = 2  # Keeps "Ostschule" and "Westschule" apart, which pass the likeness test.
_MOST_WORDS = 30
_NUMBER = re.compile(r".*\d.*|[ivx]+")
_UNACCENTED = str.maketrans("ħłøđı", "hlodi", "'\u2019")

_DOOR_WORDS = "entrance entry gate eingang einfahrt zufahrt entree entrada ingresso ingang"
_PART_WORDS = """emergency casualty reception wing ward block building annex annexe pavilion unit
    department dept section outpatients maternity gym canteen library notaufnahme gebaude haus bau
    trakt turnhalle sporthalle mensa abteilung urgences batiment pavillon urgencias edificio
    pabellon bloco padiglione"""
# Words that mark a name as that of a whole institution, and not of one of its buildings.
_TITLE_WORDS = """hospital infirmary hopital hospitalier ospedale sptar krankenhaus klinikum spital
    ziekenhuis szpital fire feuerwehr feuerwache pompiers bomberos bombeiros brandweer police
    polizei policia polizia pulizija politie ambulance rettungswache university universitat
    universite universidad universidade universita"""
_EMERGENCY_WORDS = """emergency casualty notaufnahme notfallambulanz notfallzentrum urgences
    urgencias urgencia emergencias emergenza soccorso spoedeisende"""
_EMERGENCY_INITIALS = re.compile(r"\b(A ?& ?E|ER)\b")
_DOORS, _TITLES = frozenset(_DOOR_WORDS.split()), frozenset(_TITLE_WORDS.split())
_PARTS = _DOORS.union(_PART_WORDS.split())


@dataclass(slots=True, eq=False)
class Feature:
    """A tagged shape that may be a facility."""

    id: str
    tags: Tags
    shape: Any
    outline_ids: tuple[str, ...] = ()  # A relation's member ways.
    entrances: list[tuple[float, float]] = field(default_factory=list)
    inner: list["Feature"] = field(default_factory=list)  # Merged into it, from inside its area.
    beside: list["Feature"] = field(default_factory=list)  # Merged into it, from next door.
    doors: list["Feature"] = field(default_factory=list)  # The entrance nodes of its area.

    def kinds(self) -> frozenset[str]:
        return frozenset(kind_labels(self.tags))

    def parts(self) -> Iterator["Feature"]:
        for part in (*self.inner, *self.beside):
            yield part
            yield from part.parts()


def shapes_of(features: list[Feature]) -> outlines.Shapes:
    return np.fromiter((feature.shape for feature in features), object, len(features))


def merge_doubles(features: list[Feature], label_keys: Set[str]) -> list[Feature]:
    """Return one feature per facility, in order. It inherits `label_keys` from its parts."""
    lent_keys = FACILITY_KEYS.union(DETAIL_KEYS, label_keys)
    bounds = shapely.bounds(shapes_of(features)).reshape(-1, 4)
    # Rank by bounding box, so that a relation with holes is no smaller than its outer way.
    extents = np.prod(bounds[:, 2:] - bounds[:, :2], axis=1).tolist()
    order = sorted(
        range(len(features)),
        key=lambda i: (extents[i], bool(features[i].outline_ids), "name" in features[i].tags, -i),
    )
    ranked = [features[index] for index in order]  # A feature joins only one that comes later.
    joined: set[Feature] = set()
    for whole, inside in _contents(ranked):
        for part in _parts_among(whole, [each for each in inside if each not in joined]):
            _lend_tags(whole, part, lent_keys)
            whole.inner.append(part)
            joined.add(part)
    _join_neighbours([each for each in ranked if each not in joined], joined, lent_keys)
    return [feature for feature in features if feature not in joined]


def _contents(ranked: list[Feature]) -> Iterator[tuple[Feature, list[Feature]]]:
    """Yield each feature that has some of its own kind inside, and those, the largest first."""
    shapes = shapes_of(ranked)
    sizes = shapely.area(shapes)
    areas = np.flatnonzero(sizes > 0)
    around, inside = shapely.STRtree(shapes).query(shapes[areas], predicate="intersects")
    kinds = [feature.kinds() for feature in ranked]
    rank_of = {feature.id: rank for rank, feature in enumerate(ranked)}
    found: dict[int, set[int]] = {}
    for whole, part in zip(areas[around].tolist(), inside.tolist(), strict=True):
        if part < whole and not kinds[whole].isdisjoint(kinds[part]):
            shared = sizes[part] and shapes[whole].intersection(shapes[part]).area
            if shared >= _LEAST_SHARE_INSIDE * sizes[part]:
                found.setdefault(whole, set()).add(part)
    for whole, feature in enumerate(ranked):
        for part in (rank_of.get(way, whole) for way in feature.outline_ids):
            if part < whole and not kinds[whole].isdisjoint(kinds[part]):
                found.setdefault(whole, set()).add(part)
    for whole in sorted(found):
        yield ranked[whole], [ranked[part] for part in sorted(found[whole], reverse=True)]


def _full_name(feature: Feature) -> Words:
    return _words_in(feature.tags.get("name") or feature.tags.get("brand", ""))


def _name(feature: Feature) -> Words:
    """Return the words that tell a feature from others of its kind, so not "school" or "hotel"."""
    return _full_name(feature) - _kind_words(feature)


def _kind_words(feature: Feature) -> Words:
    return _words_in(" ".join(label for label in kind_labels(feature.tags) if "=" not in label))


def _all_names(feature: Feature) -> set[Words]:
    texts = (text for key, text in feature.tags.items() if _NAME_KEY.fullmatch(key))
    return {_words_in(text) - _kind_words(feature) for text in texts} - {frozenset()}


def _are_namesakes(one: Feature, other: Feature) -> bool:
    """Tell whether two have the same name, in any language or by way of Wikidata."""
    item = one.tags.get("wikidata")
    return (
        (_lies_within(_name(one), _name(other)) and _lies_within(_name(other), _name(one)))
        or (item is not None and item == other.tags.get("wikidata"))
        or not _all_names(one).isdisjoint(_all_names(other))
    )


def _differ_in(one: Feature, other: Feature, *keys: str) -> bool:
    return any(
        not _are_alike(_words_in(one.tags.get(key, "")), _words_in(other.tags.get(key, "")))
        for key in keys
    )


def is_named_as_door(feature: Feature) -> bool:
    return not _DOORS.isdisjoint(_words_in(feature.tags.get("name", "")))


def is_named_as_emergency_room(feature: Feature) -> bool:
    name = feature.tags.get("name", "")
    words = _words_in(name)
    is_named = not words.isdisjoint(_EMERGENCY_WORDS.split()) or _EMERGENCY_INITIALS.search(name)
    return bool(is_named) and "exit" not in words


def _is_annex(feature: Feature) -> bool:
    return "entrance" in feature.tags or not _PARTS.isdisjoint(_name(feature))


def _parts_among(whole: Feature, inside: list[Feature]) -> Iterator[Feature]:
    """Yield the features to merge into `whole`, lazily, as each merge may give `whole` a name."""
    # "St Mary's Infants" and "St Mary's Juniors" are each like "St Mary's", but they are two.
    named = {_name(part) for part in inside if _name(part) and not _is_annex(part)}
    claims = [name for name in named if _are_alike(name, _name(whole))]
    is_shared = not all(_are_alike(*pair) for pair in combinations(claims, 2))
    for part in sorted(inside, key=_is_annex):
        if _belongs(part, whole, is_shared):
            yield part


def _belongs(part: Feature, whole: Feature, is_shared: bool) -> bool:
    name, whole_name = _name(part), _name(whole)
    kinds = part.kinds() & whole.kinds()
    # Public chargers in a private yard are another facility, as are private ones in a public one.
    access = part.tags.get("access")
    if access and access != whole.tags.get("access", "yes") and _SPREAD_OUT.isdisjoint(kinds):
        return "access" not in whole.tags and access not in ("private", "no") and not name
    if not name or not whole_name or _are_namesakes(part, whole):
        return True
    if _CAMPUSES.isdisjoint(kinds):
        is_annex = _is_annex(part) and not _SPREAD_OUT.isdisjoint(kinds)
        return is_annex or (_are_alike(name, whole_name) and not is_shared)
    if _is_annex(part) or _are_alike(name, whole_name):
        return True
    if _differ_in(part, whole, "operator"):
        return False
    # A node with another name is a second facility, unless just one name says e.g. "hospital".
    is_untitled = [_TITLES.isdisjoint(_full_name(each)) for each in (part, whole)]
    return not part.id.startswith("node/") or is_untitled[0] != is_untitled[1]


def _lend_tags(whole: Feature, part: Feature, lent_keys: Set[str]) -> None:
    """Copy to `whole` the part's tags that give labels, and the rest if their names match."""
    is_twin = _are_alike(_name(part), _name(whole)) and not _is_annex(part)
    is_twin = is_twin or _are_namesakes(part, whole)
    merged = dict(whole.tags)
    for key, value in part.tags.items():
        if key in FACILITY_KEYS or key in DETAIL_KEYS:
            values = dict.fromkeys(values_of(f"{merged.get(key, '')};{value}"))
            merged[key] = ";".join(each for each in values if each != "no") or "no"
        elif key not in _OWN_KEYS and (is_twin or key in lent_keys or key == "name"):
            merged.setdefault(key, value)
    whole.tags = merged


def _join_neighbours(ranked: list[Feature], joined: set[Feature], lent_keys: Set[str]) -> None:
    premises = [feature for feature in ranked if _reach_m(feature)]
    kinds = [feature.kinds() for feature in premises]
    reach_m = np.array([*map(_reach_m, premises)])
    leader = list(range(len(premises)))

    def leader_of(rank: int) -> int:
        while leader[rank] != rank:
            rank = leader[rank]
        return rank

    for one, other, gap_m in outlines.near_pairs(shapes_of(premises), reach_m):
        if kinds[one].isdisjoint(kinds[other]):
            continue
        lesser, greater = sorted((leader_of(one), leader_of(other)))
        part, whole = premises[lesser], premises[greater]
        if lesser != greater and _are_twins(part, whole, gap_m):
            _lend_tags(whole, part, lent_keys)
            whole.beside.append(part)
            joined.add(part)
            leader[lesser] = greater


def _reach_m(feature: Feature) -> float:
    kinds = feature.kinds()
    if not _SPREAD_OUT.isdisjoint(kinds):
        return _SAME_CAMPUS_M
    is_premises = not (_PREMISES.isdisjoint(kinds) and set(_PREMISES_KEYS).isdisjoint(feature.tags))
    return _NEXT_DOOR_M if is_premises else 0.0


def _are_twins(part: Feature, whole: Feature, gap_m: float) -> bool:
    if _differ_in(part, whole, "operator", "brand", "ref", "addr:housenumber", "access"):
        return False
    kinds = part.kinds() & whole.kinds()
    name, whole_name = _name(part), _name(whole)
    is_next_door = gap_m <= _NEXT_DOOR_M
    if name and whole_name:
        is_near = is_next_door or not _SPREAD_OUT.isdisjoint(kinds)
        if _are_namesakes(part, whole):
            return is_near
        # Next door, "Lincoln" and "Lincoln High" are two schools, but not two pharmacies.
        is_plain = is_next_door and _SPREAD_OUT.isdisjoint(kinds)
        is_annex = is_near and not _PARTS.isdisjoint(name ^ whole_name)
        return _are_alike(name, whole_name) and (is_plain or is_annex)
    if not is_next_door or _SELDOM_NEXT_DOOR.isdisjoint(kinds):
        return False
    # Two grounds that touch are two facilities, and so are two nodes without names.
    if name or whole_name:
        nameless = whole if name else part
        return nameless.shape.area == 0 or "building" in nameless.tags
    return "building" in whole.tags or (whole.shape.area > 0 and "building" in part.tags)


@lru_cache(maxsize=1 << 14)
def _words_in(name: str) -> Words:
    return frozenset(words_of_name(name))


@lru_cache(maxsize=1 << 14)
def words_of_name(name: str) -> tuple[str, ...]:
    """Return a name's words, without case, accents or punctuation."""
    letters = unicodedata.normalize("NFKD", name.casefold().translate(_UNACCENTED))
    plain = "".join(letter for letter in letters if not "\u0300" <= letter <= "\u036f")
    return tuple(re.findall(r"[^\s!-/:-@\[-`{-~\u2010-\u201f]+", plain)[:_MOST_WORDS])


def _is_same_word(word: str, other: str) -> bool:
    if _NUMBER.fullmatch(word) or _NUMBER.fullmatch(other):
        return word == other
    return Indel.distance(word, other) <= _MOST_EDITS and fuzz.ratio(word, other) >= _LEAST_LIKENESS


def _lies_within(words: Set[str], others: Set[str]) -> bool:
    return all(any(_is_same_word(word, other) for other in others) for word in words - others)


def _are_alike(words: Words, others: Words) -> bool:
    """Tell whether one name's words are all in the other. An empty name is like every name."""
    return _lies_within(words, others) or _lies_within(others, words)
