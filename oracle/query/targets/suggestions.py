"""Finds the texts that are spelled like a wrong one, in a time that their number hardly changes."""

import numpy as np
from rapidfuzz import fuzz, process

from oracle.kernels.arrays import I32, I64, gather

_SUGGESTIONS = 5
_LEAST_LIKENESS = 70  # Of 100.
_COMPARED_CHARACTERS = 64  # One machine word, in which the comparison is quickest.
_ALWAYS_COMPARED = 600
_ALSO_COMPARED = 60  # Of the others, those that share the most trigrams with the wrong text.
_MOST_POSTINGS = 2000
_CHARACTER_BITS = 21


def _trigrams(texts: list[str]) -> tuple[I64, I64]:
    """Return each run of three characters as a number, and the text that it is in."""
    joined = "".join(f"\0\0{text}" for text in texts) + "\0\0"
    code = np.frombuffer(joined.encode("utf-32-le", "replace"), np.uint32).astype(np.int64)
    trigram = (code[:-2] << _CHARACTER_BITS | code[1:-1]) << _CHARACTER_BITS | code[2:]
    return trigram, np.repeat(np.arange(len(texts)), [len(text) + 2 for text in texts])


class Suggester:
    def __init__(self, texts: list[str]) -> None:
        """The likeliest texts come first."""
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
        # The rarest trigrams say the most, and have the shortest lists.
        sizes = self._first[place + 1] - self._first[place]
        order = sizes.argsort()
        place = place[order[sizes[order].cumsum() <= _MOST_POSTINGS]]
        texts, shared = np.unique(self._text[gather(self._first, place)[1]], return_counts=True)
        best = texts[np.argsort(-shared, kind="stable")[:_ALSO_COMPARED]]
        return [self._rare[text] for text in sorted(best.tolist())]

    def like(self, wrong: str) -> list[str]:
        """Return a few texts, the likest first."""
        wrong = wrong[:_COMPARED_CHARACTERS]
        matches = process.extract(
            wrong,
            self._common + self._rare_candidates(wrong),
            scorer=fuzz.ratio,
            limit=_SUGGESTIONS,
            score_cutoff=_LEAST_LIKENESS,
        )
        return [match for match, _, _ in matches]
