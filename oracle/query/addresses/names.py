"""Finds the names that some words may mean, each with a cost for how far it is from them."""

import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from enum import IntEnum

from rapidfuzz import process
from rapidfuzz.distance import OSA

from oracle._address_words import QUALIFIERS, Spelling, abbreviations_of, is_unspaced, spelling_of
from oracle.query.addresses.atlas import Atlas, text_in
from oracle.store.addresses import (
    CORE,
    FULL,
    LEAST_SLIP_CHARS,
    hash_shift,
    slip_hashes,
    whole_hash,
)

# Costs.
NO_TYPE = 1.0  # "Main" for Main Street.
OTHER_WORDS = 2.0  # "Main Street" for North Main Street, or the reverse.
SLIP = 3.0
EXTRA_TYPE = 3.5  # "Broadway Street" for Broadway.
LOOSE = 6.0  # "Main Avenue" for Main Street, or the start of a name. Only a corner can confirm it.

_KEYS_COMPLETED = 150
_KEYS_COMPARED = 60
_LEAST_LIKENESS = 0.7
_LEAST_SLIP_CORE = 2
_DIGITS = re.compile(r"\d+")

Matches = dict[int, float]  # The cost of each name.


class Effort(IntEnum):
    EXACT = 0
    SLIPS = 1
    COMPLETIONS = 2
    LIKENESSES = 3


class NameFinder:
    def __init__(self, atlas: Atlas) -> None:
        self._atlas, self._keys = atlas, atlas.keys
        self._shift = hash_shift(len(atlas.keys.hash))
        self._numbers = range(len(atlas.keys.first_entry) - 1)

    def find(self, words: Sequence[str], effort: Effort) -> Matches:
        """Return the matches that this effort finds, without those of lesser efforts."""
        spelling = spelling_of(words)
        found: Matches = {}
        if not spelling.core:
            return found
        if effort == Effort.EXACT:
            self._add_exact(found, spelling)
        elif effort == Effort.SLIPS:
            self._add_slips(found, spelling)
            if not found:
                self._add_slips_in_types(found, words)
        elif effort == Effort.COMPLETIONS:
            self._add_completions(found, spelling, words)
        else:
            self._add_likenesses(found, spelling)
        return found

    def _key(self, number: int) -> str:
        return text_in(self._keys.texts, number)

    def _hashed(self, long_hash: int) -> Sequence[int]:
        hashes, wanted = self._keys.hash, long_hash >> self._shift
        start = stop = bisect_left(hashes, wanted)
        while stop < len(hashes) and hashes[stop] == wanted:
            stop += 1
        return self._keys.hashed_key[start:stop]  # type: ignore[return-value]

    def _entries(self, key: int) -> range:
        return range(self._keys.first_entry[key], self._keys.first_entry[key + 1])

    def _generic(self, name: int) -> set[str]:
        return set(self._atlas.text(self._atlas.names.generic[name]).split())

    def _generic_cost(self, typed: frozenset[str], name: int) -> float:
        own = self._generic(name)
        if own == typed:
            return 0.0
        missing, extra = own - typed, typed - own
        if missing and extra:
            return LOOSE
        if extra:
            return OTHER_WORDS if extra <= QUALIFIERS else EXTRA_TYPE
        return NO_TYPE if missing.isdisjoint(QUALIFIERS) else OTHER_WORDS

    def _add(self, found: Matches, key: int, text: str, spelling: Spelling, cost: float) -> None:
        """Add the names of a key that stands for `text`, which is one of the spelling's keys."""
        for entry in self._entries(key):
            name, role = self._keys.name[entry], self._keys.role[entry]
            if role & FULL and text == spelling.full:
                total = cost
            elif found.get(name) == cost:
                continue
            elif text == spelling.core:
                total = (
                    cost + self._generic_cost(spelling.generic, name) + LOOSE * (not role & CORE)
                )
            else:
                continue
            if total < found.get(name, 2 * LOOSE):
                found[name] = total

    def _add_exact(self, found: Matches, spelling: Spelling) -> None:
        for text in spelling[: 1 + (spelling.core != spelling.full)]:
            for key in self._hashed(whole_hash(text)):  # type: ignore[arg-type]
                if self._key(key) == text:
                    self._add(found, key, text, spelling, 0.0)
                    break

    def _add_slips(self, found: Matches, spelling: Spelling) -> None:
        if len(spelling.core) < _LEAST_SLIP_CORE:
            return
        # Another digit, initial or Han character makes another name, and not a slip.
        cost = LOOSE if is_unspaced(spelling.core) else SLIP
        initials = [word for word in spelling.proper if len(word) == 1 and cost == SLIP]
        for text in dict.fromkeys((spelling.core, spelling.full)):
            if SLIP in found.values():
                break  # Many full keys share their hashes, as they end alike in "street".
            lengths = range(max(len(text) - 1, LEAST_SLIP_CHARS), len(text) + 2)
            hashes = [each for length in lengths for each in slip_hashes(text, length)]
            first, utf8 = self._keys.texts
            numbers = sorted(set().union(*map(self._hashed, hashes)))
            keys = [utf8[first[each] : first[each + 1]].tobytes().decode() for each in numbers]
            for key, slips, at in process.extract(
                text, keys, scorer=OSA.distance, score_cutoff=1, limit=None
            ):
                if (
                    slips
                    and _DIGITS.findall(key) == _DIGITS.findall(text)
                    and all(key.count(letter) >= text.count(letter) for letter in initials)
                ):
                    self._add(found, numbers[at], text, spelling, cost)

    def _add_slips_in_types(self, found: Matches, words: Sequence[str]) -> None:
        """Find "Main Aev", whose keys are far from those of Main Avenue."""
        for rest, typed in _possible_types(words):
            if (spelling := spelling_of(rest)).core:
                exact: Matches = {}
                self._add_exact(exact, spelling)
                for name, cost in exact.items():
                    lacking = self._generic(name) - spelling.generic if cost < SLIP else ()
                    forms = (form for word in lacking for form in abbreviations_of(word))
                    if any(OSA.distance(form, typed) == 1 for form in forms):
                        found[name] = SLIP

    def _add_all(self, found: Matches, key: int, cost: float) -> None:
        for entry in self._entries(key):
            total = cost + (not self._keys.role[entry] & (FULL | CORE))
            name = self._keys.name[entry]
            found[name] = min(total, found.get(name, total))

    def _add_completions(self, found: Matches, spelling: Spelling, words: Sequence[str]) -> None:
        # The last word is taken as typed too: "Main S" may go on as "Street", and not as "South".
        before = spelling_of([*words[:-1], "?"])
        starts = before.full[:-1] + words[-1], spelling.full, before.core[:-1] + words[-1]
        for rank, start in enumerate(dict.fromkeys(starts)):
            first = bisect_left(self._numbers, start, key=self._key)
            for number in self._numbers[first : first + _KEYS_COMPLETED]:
                if not (key := self._key(number)).startswith(start):
                    break
                self._add_all(found, number, SLIP - 0.5 + 0.2 * rank - 0.04 * len(start) / len(key))

    def _add_likenesses(self, found: Matches, spelling: Spelling) -> None:
        for text in dict.fromkeys((spelling.full, spelling.core)):
            middle = bisect_left(self._numbers, text, key=self._key)
            for number in self._numbers[max(middle - _KEYS_COMPARED, 0) : middle + _KEYS_COMPARED]:
                likeness = OSA.normalized_similarity(self._key(number), text)
                if likeness >= _LEAST_LIKENESS:
                    self._add_all(found, number, 2 * LOOSE - likeness)


def _possible_types(words: Sequence[str]) -> Iterator[tuple[Sequence[str], str]]:
    """Yield the rest of a name, and a few letters at its start or end."""
    *before, last = words
    if before and len(words[0]) <= 5:
        yield words[1:], words[0]
    if before and len(last) <= 5:
        yield before, last
