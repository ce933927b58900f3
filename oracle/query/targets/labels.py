"""Finds the labels of a file however a caller spells them, and suggests others for a typo."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from rapidfuzz import fuzz, process

from oracle._errors import UnknownLabelError
from oracle._spelling import EMERGENCY_ROOM, SHORT_NAMES, label_key, loose_key
from oracle._values import LabelCount
from oracle.graph.places import Sites
from oracle.kernels.arrays import I32, I64, gather
from oracle.query.checks import shown
from oracle.store.layout import Stored

_SUGGESTIONS = 5
_LEAST_SIMILARITY = 70  # On rapidfuzz's scale of 0 to 100.
_COMPARED_CHARACTERS = 64  # rapidfuzz is quickest on texts that fit the bits of one machine word.
_ALWAYS_COMPARED = 600
_ALSO_COMPARED = 60  # Of the others, those that share the most trigrams with the wrong text.
_MOST_POSTINGS = 2000
_CHARACTER_BITS = 21

_MOST_CHARACTERS = 400  # No tag is longer, and normalizing takes time.

_MAP_ID = re.compile(r"(node|way|relation)/-?\d+")
_NOBODY = np.empty(0, np.int32)


def _trigrams(texts: list[str]) -> tuple[I64, I64]:
    """Return each run of three characters as a number, and the text that it is in."""
    joined = "".join(f"\0\0{text}" for text in texts) + "\0\0"
    code = np.frombuffer(joined.encode("utf-32-le", "replace"), np.uint32).astype(np.int64)
    trigram = (code[:-2] << _CHARACTER_BITS | code[1:-1]) << _CHARACTER_BITS | code[2:]
    return trigram, np.repeat(np.arange(len(texts)), [len(text) + 2 for text in texts])


class Suggester:
    """Fuzzy matching in near-constant time: only the first texts are always compared, and the rest
    are found through an index of trigrams. So give the most common texts first."""

    def __init__(self, texts: list[str]) -> None:
        self._common, self._rare = texts[:_ALWAYS_COMPARED], texts[_ALWAYS_COMPARED:]
        trigram, text = _trigrams(self._rare)
        order = trigram.argsort()
        self._trigram, first = np.unique(trigram[order], return_index=True)
        self._first: I32 = np.append(first, len(order)).astype(np.int32)
        self._text = text[order].astype(np.int32)

    def _rare_candidates(self, wrong: str) -> list[str]:
        if not self._rare:
            return []
        trigram = _trigrams([wrong])[0]
        place = self._trigram.searchsorted(trigram).clip(max=len(self._trigram) - 1)
        place = place[self._trigram[place] == trigram]
        # The rarest trigrams are the most selective, and have the shortest posting lists.
        sizes = self._first[place + 1] - self._first[place]
        order = sizes.argsort()
        place = place[order[sizes[order].cumsum() <= _MOST_POSTINGS]]
        texts, shared = np.unique(self._text[gather(self._first, place)[1]], return_counts=True)
        best = texts[np.argsort(-shared, kind="stable")[:_ALSO_COMPARED]]
        return [self._rare[text] for text in sorted(best.tolist())]

    def like(self, wrong: str) -> list[str]:
        """Return a few texts, the most similar first."""
        wrong = wrong[:_COMPARED_CHARACTERS]
        matches = process.extract(
            wrong,
            self._common + self._rare_candidates(wrong),
            scorer=fuzz.ratio,
            limit=_SUGGESTIONS,
            score_cutoff=_LEAST_SIMILARITY,
        )
        return [match for match, _, _ in matches]


class Label(NamedTuple):
    name: str  # As the file spells it.
    sets: tuple[int, ...]  # Several only in a format 1 file, which keeps each spelling apart.
    size: int  # How many facilities have it.
    members: I32 | None = None  # Replaces `sets` for a label from `mended_labels`.


class KnownLabels:
    """A file's labels. `label_sets` has each one's number among the facility sets of `sites`."""

    def __init__(
        self, label_sets: Mapping[str, int], sites: Sites, mended: Mapping[str, I32] | None = None
    ) -> None:
        first, member = sites.first_member, sites.member
        sizes: list[int] = np.diff(first).tolist()
        self._by_key: dict[str, Label] = {}
        # The spelling that most facilities have names the label.
        for name, number in sorted(label_sets.items(), key=lambda item: -sizes[item[1]]):
            key = loose_key(name)
            label = Label(name, (number,), sizes[number])
            if earlier := self._by_key.get(key):
                sets = tuple(sorted({*earlier.sets, number}))
                members = np.concatenate([member[first[each] : first[each + 1]] for each in sets])
                label = Label(earlier.name, sets, len(np.unique(members)))
            self._by_key[key] = label
        self._keys = sorted(self._by_key, key=self._rank)
        self._suggester = Suggester(self._keys)
        for key, members in (mended or {}).items():
            name = self._by_key[key].name if key in self._by_key else key
            self._by_key[key] = Label(name, (), len(members), members)

    def _rank(self, key: str) -> tuple[int, int, str]:
        label = self._by_key[key]
        return -label.size, len(label.name), label.name

    def find(self, text: str) -> Label:
        """Return a label, or raise UnknownLabelError with those that are spelled alike."""
        if label := self._by_key.get(text):
            return label
        key = loose_key(label_key(text[:_MOST_CHARACTERS]))
        if label := self._by_key.get(key):
            return label
        close = [self._by_key[match].name for match in self._suggester.like(key)]
        advice = "see the list of labels"
        if close:
            advice = f"did you mean {', '.join(map(shown, close))}?"
        raise UnknownLabelError(
            f"no facility on this map has the label {shown(text)}; {advice}", close
        )

    def search(self, text: str) -> list[LabelCount]:
        """List the labels that contain a text: those that start with it first, then by count."""
        wanted = loose_key(label_key(text))
        keys = [key for key in self._keys if wanted in key]
        keys.sort(key=lambda key: (key != wanted, not key.startswith(wanted)))
        return [LabelCount(label.name, label.size) for label in map(self._by_key.__getitem__, keys)]


def mended_labels(stored: Stored) -> dict[str, I32]:
    """Return the facilities of each label that today's build gives to more than format 1 did."""
    if stored.info.format_version > 1:
        return {}
    sites, catalogue = stored.sites[0], stored.catalogue
    sets: dict[str, list[I32]] = {}
    for label, number in catalogue.label_sets.items():
        members = sites.member[sites.first_member[number] : sites.first_member[number + 1]]
        sets.setdefault(loose_key(label), []).append(members)
    mended: dict[str, I32] = {}

    def having(label: str) -> I32:
        return np.unique(np.concatenate([mended.get(label, _NOBODY), *sets.get(label, ())]))

    # In format 1, a row of a user's list got only the label written there, and no synonyms.
    for name, tags in SHORT_NAMES.items():
        synonyms = [other for other, theirs in SHORT_NAMES.items() if theirs == tags]
        for label in (*tags, *synonyms):
            lacking = np.setdiff1d(having(name), having(label)).tolist()
            rows = [each for each in lacking if not _MAP_ID.fullmatch(catalogue.facility(each).id)]
            # If two synonyms differ on the map's own facilities, the user redefined one. Keep that.
            if rows and (label in tags or rows == lacking):
                mended[label] = np.union1d(having(label), rows).astype(np.int32)
    rooms = np.intersect1d(having("hospital"), having("emergency=yes"))
    if len(rooms) and EMERGENCY_ROOM not in sets:
        mended[EMERGENCY_ROOM] = rooms
    return mended
