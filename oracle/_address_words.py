"""How names and house numbers are spelled for matching, alike in the build and in the geocoder.

A name has two keys. Its *full key* is all its words joined, with abbreviations spelt out. Its
*core* leaves out articles and the *generic* words: street types, and qualifiers such as "north".
So "N. Main St" has the full key "northmainstreet", the core "main", and two generic words.

Files hold these keys, so a change to the word lists needs files to be built again.
"""

import re
import unicodedata
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

from anyascii import anyascii

_APOSTROPHES = "'`\u00b4\u2018\u2019\u02bb\u02bc"
# Thai and Lao, Burmese, Khmer, kana and Han. Each character of these scripts is a word.
_UNSPACED = re.compile(
    "[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\U00020000-\U0003ffff]"
)
_OPTIONAL_MARKS = re.compile("[\u0300-\u036f\u0591-\u05c7\u064b-\u065f]")
_HAN_BLOCK = re.compile("[一二三四五六七八九](?=丁目)")
_HAN_NUMBER = re.compile(r"(?<=\d)(?:番地?(?=\d)|(番地?|号(?!線)))")
_TOKEN = re.compile(
    r"\d+[a-z]?(?:[-/]\d+[a-z]?)+(?![a-z\d])|\d+(?:-[яйе]\b|[a-z]*)|[,&/#]|[^\s\d,&/#-]+"
)
_SPANISH_STREET = re.compile(r"(^|, ?)c/")


class _Folding(dict[int, str]):
    """A table for `str.translate`, filled as characters are met."""

    def __missing__(self, code: int) -> str:
        letter = chr(code)
        category = unicodedata.category(letter)
        if letter in _APOSTROPHES or category == "Cf":
            plain = ""
        elif category == "Nd":
            plain = str(unicodedata.digit(letter))
        elif category == "Pd" or letter == "\u2212":
            plain = "-"
        elif category[0] not in "LM":
            plain = dict(zip(",;()\n、،&@+/\\#", ",,,,,,,&&&//#", strict=True)).get(letter, " ")
        elif _UNSPACED.match(letter):
            plain = f" {letter} "
        elif unicodedata.name(letter, "").startswith("LATIN"):
            plain = anyascii(letter).lower()
        else:
            plain = _OPTIONAL_MARKS.sub("", unicodedata.normalize("NFD", letter))
        if code < 0x10000:
            self[code] = plain
        return plain


_FOLDING = _Folding()


def _folded(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.replace("\u00b4", "'"))
        text = _HAN_BLOCK.sub(lambda digit: str("一二三四五六七八九".index(digit[0]) + 1), text)
        text = _HAN_NUMBER.sub(lambda mark: " " if mark[1] else "-", text)
    return text.casefold().translate(_FOLDING)


def word_set(words: str) -> frozenset[str]:
    return frozenset(map(_folded, words.split()))


def _spellings(groups: str) -> dict[str, str]:
    """Read groups such as "street st, road rd", and map each word to the first of its group."""
    listed = [[*map(_folded, group.split())] for group in groups.split(",")]
    return {word: words[0] for words in listed for word in words}


_TYPES = _spellings(
    """street st str strasse straat strada, avenue ave av avn avenida avda avinguda, road rd,
    boulevard blvd bl bd blv boul bulevar bulevardul, drive dr drv, lane ln, court ct, way wy,
    place pl platz plaza plz pza plein plac placa, terrace ter terr tce, highway hwy hy,
    parkway pkwy pky, circle cir, crescent cres, square sq, close, trail trl, expressway expy expwy,
    freeway fwy, turnpike tpke, alley aly, gardens gdns, grove grv, route rte rt,
    rue r rua, chemin ch chem, impasse imp, quai, allee aleja, cours, passage, calle cl carrer,
    paseo pso, carretera ctra, camino, travessa tv trav, praca pc, largo lgo, estrada estr,
    via, viale vle, piazza pzza, corso cso, vicolo, weg, gasse, laan, gracht, ulica ul ulice,
    namesti nam, utca, gatan gata gade, vagen vag vej veien vei, katu, tie, kuja, triq, sqaq, vjal,
    pjazza, misrah, caddesi cad cd, sokak sok sk, οδος, λεωφορος λεωφ, улица ул вулиця вул,
    проспект просп пр, переулок пер, площадь пл, бульвар бул, набережная наб, шоссе ш, проезд"""
)
_QUALIFIERS = _spellings(
    """north n nor nth nord, south s sou sth sud, east e, west w, northeast ne, northwest nw, southeast se,
    southwest sw, upper upr, lower lwr, большая большой б бол, малая малый м мал"""  # noqa: RUF001
)
QUALIFIERS = frozenset(_QUALIFIERS.values())
_GENERIC = _TYPES | _QUALIFIERS
_ARTICLES = word_set(
    """the of de del della delle dei degli di du des la le les el los las da do dos das der die
    dem den van von il ta tal tat tas tad tar tan tax taz it is id ir in ix iz ic l"""
)
_COMMON = _ARTICLES.union(_GENERIC)
_ORDINALS = """first second third fourth fifth sixth seventh eighth ninth tenth eleventh twelfth
    thirteenth fourteenth fifteenth sixteenth seventeenth eighteenth nineteenth"""
_TENS = {
    stem + ending: 10 * tens
    for tens, stem in enumerate(("twent", "thirt", "fort", "fift", "sixt", "sevent", "eight"), 2)
    for ending in ("y", "ieth")
} | {"ninety": 90, "ninetieth": 90}
_UNITS = {word: number for number, word in enumerate(_ORDINALS.split(), 1)}
_SHORT = _spellings(
    """saint sankt sint, sainte ste, santa sta, santo sto, mount mt, fort ft, doctor doktor docteur,
    professor prof, general gen gral, junior jr, heights hts, center centre ctr, park pk, point pt,
    faubourg fbg, hospital hosp, station stn, bahnhof bhf, hauptbahnhof hbf, and & /"""
) | {word: str(number) for word, number in (_TENS | _UNITS).items() if not word.endswith("y")}
_TITLES = {"st": "saint", "dr": "doctor"}  # What these mean before a proper word.
_ORDINAL = re.compile(
    r"0*(\d+)(?:st|nd|rd|th|ts|dn|dr|ht|[tho]|er|re|e|eme|-.)?"  # Also with a slip.
)
# Street types that German, Dutch, the Nordic languages and Finnish join to the name.
_JOINED_TYPES = (
    "strasse", "str", "straat", "weg", "gasse", "platz", "plein", "allee", "laan", "gracht",
    "gatan", "gade", "vagen", "vej", "veien", "katu", "kuja", "tie",
)  # fmt: skip
_COMPOUND = re.compile(f"(.{{3,}}?|..(?=str))(?!(?<!n)tie)({'|'.join(_JOINED_TYPES)})")
NUMBER_SIGNS = word_set("no nr num number д дом #")
_NUMBER_FIRST = word_set(
    """street avenue road boulevard drive lane court way place terrace highway parkway circle
    crescent square close trail expressway freeway turnpike alley gardens grove route rue chemin
    impasse quai cours triq sqaq vjal"""
)
_NUMBER_LAST = re.compile("stra[ßs]|str\\.|straat|platz|plein|plaza|aven[ia]d|^rua ", re.IGNORECASE)
_NUMBER_PARTS = re.compile(r"(\d{1,6})(?!\d)(?:-(\d{1,6})(?!\d))?")
_LEADING_ZEROS = re.compile(r"(?<!\d)0+(?=\d)")
_BUILDING_WORDS = _spellings("к корпус корп, с строение стр")  # noqa: RUF001
PER_NUMBER = 1000  # A house's order is its number times this, plus what follows a hyphen.


class Spelling(NamedTuple):
    full: str
    core: str
    generic: frozenset[str]
    proper: list[str]  # The words of the core.


def tokens_of(text: str) -> list[str]:
    """Split text into lower-case words without accents, numbers, and the signs , & / and #."""
    plain = _folded(text)
    return _TOKEN.findall(_SPANISH_STREET.sub(r"\1calle ", plain) if "c/" in plain else plain)


def is_street_type(token: str) -> bool:
    return token in _TYPES or (token.endswith(_JOINED_TYPES) and bool(_COMPOUND.fullmatch(token)))


def is_unspaced(text: str) -> bool:
    return _UNSPACED.search(text) is not None


@cache
def abbreviations_of(generic: str) -> list[str]:
    return [word for word, meaning in _GENERIC.items() if meaning == generic and len(word) > 1]


def _spelt_out(tokens: Sequence[str]) -> list[str]:
    words: list[str] = []
    for place, token in enumerate(tokens, 1):
        if token in _GENERIC:
            is_title = token in _TITLES and place < len(tokens) and tokens[place] not in _GENERIC
            words.append(_TITLES[token] if is_title else token)
        elif token in _SHORT:
            if token in _UNITS and words and words[-1] in _TENS:
                words[-1] = str(_TENS[words[-1]] + _UNITS[token])
            else:
                words.append(_SHORT[token])
        elif token[0].isdigit():
            number = ordinal[1] if (ordinal := _ORDINAL.fullmatch(token)) else token
            # "12 5th Street" is not "125th Street".
            words.append("-" + number if words and words[-1][-1].isdigit() else number)
        elif token.endswith(_JOINED_TYPES) and (compound := _COMPOUND.fullmatch(token)):
            stem, kind = _SHORT.get(compound[1], compound[1]), compound[2]
            words += [stem + _GENERIC[kind]] if stem in _ARTICLES else [stem, kind]
        elif token in NUMBER_SIGNS and place < len(tokens) and tokens[place][0].isdigit():
            continue
        elif token not in ",#":
            words.append(token)
    return words


def spelling_of(tokens: Sequence[str]) -> Spelling:
    words = _spelt_out(tokens)
    proper = [word for word in words if word not in _COMMON]
    if not proper and words:
        # In "North Street", "E Street" and "The Avenue" a generic word is the name.
        named = [word for word in words if word not in _TYPES or len(word) == 1]
        word = next((each for each in named if each not in _ARTICLES), words[-1])
        proper = [word if len(word) == 1 else _GENERIC.get(word, word)]
        full = "".join([proper[0] if each == word else _GENERIC.get(each, each) for each in words])
        words.remove(word)
    else:
        full = "".join(map(_GENERIC.get, words, words))
    generic = frozenset(filter(None, map(_GENERIC.get, words)))
    return Spelling(full, "".join(proper), generic, proper)


@lru_cache(maxsize=4096)
def puts_number_first(street: str) -> bool:
    """Tell "12 Main Street" and "12 Rue Neuve" from "Hauptstraße 12" and "Via Roma 12"."""
    generic = spelling_of(tokens_of(street)).generic
    return not generic.isdisjoint(_NUMBER_FIRST) and not _NUMBER_LAST.search(street)


def number_key(tokens: Sequence[str]) -> str:
    """Return what all spellings of a house number share: "12 A" and "012a" give "12a"."""
    if len(tokens) == 1 and tokens[0].isdigit():
        return tokens[0].lstrip("0") or "0"
    key = ""
    for token in tokens:
        joint = "-" if key[-1:].isdigit() and token[0].isdigit() else ""
        key += joint + _BUILDING_WORDS.get(token, token)
    return _LEADING_ZEROS.sub("", key)


def number_order(key: str) -> int:
    """Return a house number's place in its street's order, or -1 if it holds no number."""
    if not (parts := _NUMBER_PARTS.search(key)):
        return -1
    return int(parts[1]) * PER_NUMBER + min(int(parts[2] or 0), PER_NUMBER - 1)
