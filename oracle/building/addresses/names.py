"""Numbers the map's names and texts, and makes the table of keys that leads to the names."""

import re
from array import array
from collections.abc import Iterable

import numpy as np

from oracle._address_words import spelling_of, tokens_of
from oracle.building.osm.extract import MAX_TAG_CHARS, Tags, values_of
from oracle.kernels.arrays import I32, offsets
from oracle.store.addresses import (
    CORE,
    FULL,
    LEAST_SLIP_CHARS,
    NONE,
    TAIL,
    Keys,
    Texts,
    hash_shift,
    slip_hashes,
    whole_hash,
)

_NAME_KEY = re.compile(
    r"(?:(?:alt|old|official|short|loc|int|nat|reg)_)?name(?:_\d)?"
    r"(?::(?:left|right|[a-z]{2,3}(?:[-_]\w+)?))?"
)
_BILINGUAL = re.compile(" [-/] ")
_MAX_TAILS = 3
_MAX_POSTCODE_CHARS = 7
_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "ø": "oe", "å": "aa"})
_SPELT_UMLAUT = re.compile("(?<=[aou])e")


def names_in(tags: Tags) -> list[str]:
    """Return an object's names in all languages, its main name first."""
    keys = [key for key in tags if "name" in key and key != "name" and _NAME_KEY.fullmatch(key)]
    if not keys and ";" not in (name := tags.get("name", "")):
        return [name[:MAX_TAG_CHARS]] if name else []
    keys = ["name"] * ("name" in tags) + sorted(keys)
    names = [name for key in keys for name in values_of(tags[key][:MAX_TAG_CHARS])]
    return list(dict.fromkeys(names))


def street_names_in(tags: Tags) -> list[str]:
    """Also return each half of a name such as "Rue Haute - Hoogstraat"."""
    names = names_in(tags)
    return names + [
        half for name in filter(_BILINGUAL.search, names) for half in _BILINGUAL.split(name)
    ]


def _packed(texts: Iterable[str]) -> Texts:
    encoded = [text.encode(errors="replace") for text in texts]
    first_byte = offsets(np.fromiter(map(len, encoded), np.int64, len(encoded)))
    return Texts(first_byte, np.frombuffer(b"".join(encoded), np.uint8))


class Lexicon:
    """Gives each text and each name a number, in the order in which they are met."""

    def __init__(self) -> None:
        self.core = array("i")  # per name, the number of its core's key
        self.generic = array("i")  # per name, a text
        self._texts: dict[str, int] = {}
        self._keys: dict[str, int] = {}
        self._name_of_text: dict[str, int] = {}
        self._names: dict[tuple[int, int], int] = {}
        self._entries = array("i")  # key, name, role; key, name, role; ...

    def text(self, text: str) -> int:
        return self._texts.setdefault(" ".join(text[:MAX_TAG_CHARS].split()), len(self._texts))

    def name(self, text: str) -> int:
        """Return the name that a text spells, or NONE if it has no letter or digit."""
        if text not in self._name_of_text:
            self._name_of_text[text] = self._new_spelling(text[:MAX_TAG_CHARS])
        return self._name_of_text[text]

    def _key(self, key: str) -> int:
        return self._keys.setdefault(key, len(self._keys))

    def _new_spelling(self, text: str) -> int:
        full, core, generic, proper = spelling_of(tokens := tokens_of(text))
        if not core:
            return NONE
        # "Müller", "Mueller" and "Muller" are one name.
        plain = _SPELT_UMLAUT.sub("", core)
        parts = self._key(plain), self.text(" ".join(sorted(generic)))
        name = self._names.setdefault(parts, len(self._names))
        if name == len(self.core):
            self.core.append(parts[0])
            self.generic.append(parts[1])
        keys = {(core, full), (plain, full.replace(core, plain))}
        if not text.isascii() and (spelt := text.lower().translate(_UMLAUTS)) != text.lower():
            keys.add(spelling_of(tokens_of(spelt))[1::-1])
        # As written, for a slip in "platz" or half of it typed; or a postcode without its space.
        written = "".join(tokens)
        if written.isalpha() or (written[0].isalpha() and len(written) <= _MAX_POSTCODE_CHARS):
            keys.add((core, written))
        if tokens[-1].endswith("strasse"):  # A slip may hide the ending of "Hauptstr."
            keys.add((core, full.removesuffix("eet")))
        for own_core, own_full in sorted(keys):
            self._entries.extend((self._key(own_core), name, CORE, self._key(own_full), name, FULL))
        for start in range(1, len(proper))[-_MAX_TAILS:]:
            if len(proper[start]) > 2 or not proper[start].isascii():
                self._entries.extend((self._key("".join(proper[start:])), name, TAIL))
        return name

    def texts(self) -> Texts:
        return _packed(self._texts)

    def keys(self) -> Keys:
        ordered = sorted(self._keys)
        rank = np.empty(len(ordered), np.int64)
        rank[[self._keys[key] for key in ordered]] = np.arange(len(ordered))
        key, name, role = np.array(self._entries, np.int32).reshape(-1, 3).T
        pairs, entry = np.unique(rank[key] << 32 | name, return_inverse=True)
        roles = np.zeros(len(pairs), np.uint8)
        np.bitwise_or.at(roles, entry, role.astype(np.uint8))
        may_slip = np.bincount(pairs[roles != TAIL] >> 32, minlength=len(ordered)) > 0
        return Keys(
            _packed(ordered),
            offsets(np.bincount(pairs >> 32, minlength=len(ordered))),
            (pairs & 0xFFFFFFFF).astype(np.int32),
            roles,
            *_hash_table(ordered, may_slip.tolist()),
        )


def _hash_table(keys: list[str], may_slip: list[bool]) -> tuple[I32, I32]:
    hashes, hashed = array("I", map(whole_hash, keys)), array("i", range(len(keys)))
    for number, key in enumerate(keys):
        if may_slip[number] and len(key) >= LEAST_SLIP_CHARS:
            hashes.extend(slip_hashes(key, len(key)))
            hashed.extend((number, number, number))
    short = (np.array(hashes, np.uint32) >> hash_shift(len(hashes))).astype(np.int32)
    order = np.argsort(short, kind="stable")
    return short[order], np.array(hashed, np.int32)[order]
