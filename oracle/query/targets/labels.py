"""Finds the labels of a file, however a caller spells them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from oracle._errors import UnknownLabelError
from oracle._spelling import label_key, loose_key
from oracle._values import LabelCount
from oracle.graph.places import Sites
from oracle.kernels.arrays import I32
from oracle.query.checks import shown
from oracle.query.targets.suggestions import Suggester

_MOST_CHARACTERS = 400  # No tag is longer, and normalizing takes time.


class Label(NamedTuple):
    name: str  # As the file spells it.
    sets: tuple[int, ...]  # Several only in a format 1 file, which keeps each spelling apart.
    size: int  # How many facilities have it.
    members: I32 | None = None  # In place of the sets, where those of a format 1 file fall short.


class KnownLabels:
    """Made once for a file, from its sets by label and the sites of either direction."""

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
