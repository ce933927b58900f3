"""Compares the names of two facilities, which mappers spell in many ways."""

import re
import unicodedata
from collections.abc import Set
from functools import lru_cache

from rapidfuzz import fuzz
from rapidfuzz.distance import Indel

Words = frozenset[str]

_LEAST_LIKENESS = 80  # Of 100: "Schule" and "Schulen" pass, "East" and "West" do not.
_MOST_EDITS = 2  # "Ostschule" and "Westschule" are alike enough, but this parts them.
_MOST_WORDS = 30
_NUMBER = re.compile(r".*\d.*|[ivx]+")
_UNACCENTED = str.maketrans("ħłøđı", "hlodi", "'\u2019")

_DOOR_WORDS = "entrance entry gate eingang einfahrt zufahrt entree entrada ingresso ingang"
_PART_WORDS = """emergency casualty reception wing ward block building annex annexe pavilion unit
    department dept section outpatients maternity gym canteen library notaufnahme gebaude haus bau
    trakt turnhalle sporthalle mensa abteilung urgences batiment pavillon urgencias edificio
    pabellon bloco padiglione"""
# What institutions call themselves.
_TITLE_WORDS = """hospital infirmary hopital hospitalier ospedale sptar krankenhaus klinikum spital
    ziekenhuis szpital fire feuerwehr feuerwache pompiers bomberos bombeiros brandweer police
    polizei policia polizia pulizija politie ambulance rettungswache university universitat
    universite universidad universidade universita"""
_DOORS, _TITLES = frozenset(_DOOR_WORDS.split()), frozenset(_TITLE_WORDS.split())
_PARTS = _DOORS.union(_PART_WORDS.split())


@lru_cache(maxsize=1 << 14)
def words_in(name: str) -> Words:
    """Return a name's words, without case, accents or punctuation."""
    letters = unicodedata.normalize("NFKD", name.casefold().translate(_UNACCENTED))
    plain = "".join(letter for letter in letters if not "\u0300" <= letter <= "\u036f")
    return frozenset(re.findall(r"[^\s!-/:-@\[-`{-~\u2010-\u201f]+", plain)[:_MOST_WORDS])


def _is_same_word(word: str, other: str) -> bool:
    if _NUMBER.fullmatch(word) or _NUMBER.fullmatch(other):
        return word == other
    return Indel.distance(word, other) <= _MOST_EDITS and fuzz.ratio(word, other) >= _LEAST_LIKENESS


def lies_within(words: Set[str], others: Set[str]) -> bool:
    return all(any(_is_same_word(word, other) for other in others) for word in words - others)


def are_same(words: Words, others: Words) -> bool:
    return lies_within(words, others) and lies_within(others, words)


def are_alike(words: Words, others: Words) -> bool:
    """Tell whether one name is the other with more words. No name at all is like any."""
    return lies_within(words, others) or lies_within(others, words)


def names_a_door(words: Words) -> bool:
    return not _DOORS.isdisjoint(words)


def names_a_part(words: Words) -> bool:
    return not _PARTS.isdisjoint(words)


def names_an_institution(words: Words) -> bool:
    return not _TITLES.isdisjoint(words)
