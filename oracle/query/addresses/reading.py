"""Lists the ways in which a text can be read as an address.

A text is a *body*, perhaps with localities before and after it. The body is a name, a name with a
house number on either side, or two names that make a corner. Only the index can tell where one
part ends, so each cut is tried, the longest body first.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from oracle._address_words import NUMBER_SIGNS, is_street_type, is_unspaced, number_key, tokens_of, word_set
from oracle.query.addresses.atlas import Atlas
from oracle.query.addresses.names import NO_TYPE, OTHER_WORDS, SLIP, Effort, Matches, NameFinder
from oracle.store.addresses import LOCALITY

_JOINTS = word_set("& / and at und et y e ecke esquina con x и")
_FLATS = word_set("apt apartment flat unit suite ste room rm floor fl top whg wohnung app кв #")
_NUMBER_ENDINGS = word_set("bis ter quater 1/2 hs rood zwart")
_BUILDINGS = word_set("к корпус корп с строение стр k")  # noqa: RUF001
_BLOCKS = word_set("block blk")
_CORNER_OF = re.compile(
    r"^\s*(?:the\s+)?(?:corner|intersection|junction|cnr)\s+of\s+|^\s*ecke\s+", re.I
)
_ORDINAL = re.compile(r"\d+(?:st|nd|rd|th)")
_MAX_NAME_WORDS = 24
_MAX_LOCALITY_WORDS = 4
_MAX_SKIPPED = 5
_MAX_LOOK_UPS = (120, 30, 6, 6)  # for each effort; they bound the time that a hostile text takes
_SKIPPING = 3.25  # A cost: more than a slip, since "Main Sr" is not "Main" and a word to skip.
_SKIPPING_A_PART = 2.5  # After a comma, the words cannot belong to the body.
_SKIPPING_A_CODE = 0.75


class Context(NamedTuple):
    """What stands round the body."""

    cost: float = 0.0
    localities: tuple[frozenset[int], ...] = ()  # The place lies in one of each set.
    skipped: tuple[str, ...] = ()  # Words that the map does not know, after the body.
    preamble: tuple[str, ...] = ()  # And before it, such as the name of a firm.


class Reading(NamedTuple):
    cost: float  # with that of the context
    context: Context
    names: Matches
    cross_names: Matches | None = None  # for a corner
    number: str = ""  # as `number_key` gives it
    is_block: bool = False
    is_number_first: bool = True


def is_code(word: str) -> bool:
    """Tell whether a word may be part of a postcode, or stand for a state or a country."""
    return word[0].isdigit() or (len(word) <= 2 and word.isascii())


def _words_of(text: str) -> tuple[list[str], set[int]]:
    """Return the words without any flat's number, and the places of those that follow a comma."""
    tokens = tokens_of(_CORNER_OF.sub("", text))
    words: list[str] = []
    breaks, place = set(), 0
    while place < len(tokens):
        token, place = tokens[place], place + 1
        following = tokens[place] if place < len(tokens) else "??"
        if token == ",":
            breaks.add(len(words))
        elif token in _FLATS and (following[0].isdigit() or len(following) == 1 or token == "#"):
            others = (*words, *tokens[place + 1 :])
            if any(other[0].isdigit() for other in others):
                place += following != ","
                place += following == "#"
                breaks.add(len(words))
            elif token != "#":
                words.append(token)
        elif token == "floor" and words and _ORDINAL.fullmatch(words[-1]):
            words.pop()
        elif not (token in NUMBER_SIGNS and following[0].isdigit()):
            words.append(token)
    return words, breaks


class Reader:
    """Reads one text."""

    def __init__(self, atlas: Atlas, finder: NameFinder, text: str) -> None:
        self._atlas, self._finder = atlas, finder
        self._words, self._breaks = _words_of(text)
        self._matches: dict[tuple[int, int, int], Matches] = {}
        self._look_ups_left = list(_MAX_LOOK_UPS)
        is_by_character = not text.isascii() and is_unspaced(text)
        self._locality_words = _MAX_LOCALITY_WORDS * (2 if is_by_character else 1)

    def readings(self, effort: Effort) -> Iterator[Reading]:
        """Yield the readings that the effort allows. Some may have come with a lesser one."""
        count = len(self._words)
        for start, before in self._starts() if count else ():
            for stop, after in self._stops(start, Effort.EXACT):
                if effort != Effort.COMPLETIONS or not after.skipped:
                    yield from self._bodies(start, stop, _both(before, after), effort)
            if effort in (Effort.SLIPS, Effort.COMPLETIONS):  # The town's name may be the odd one.
                for stop, after in self._stops(start, effort):
                    if stop < count and after.cost:
                        yield from self._bodies(start, stop, _both(before, after), Effort.EXACT)

    def _names(self, start: int, stop: int, effort: Effort) -> Matches:
        if not 0 < stop - start <= _MAX_NAME_WORDS:
            return {}
        if (found := self._matches.get((start, stop, effort))) is None:
            found = self._names(start, stop, Effort(effort - 1)) if effort else {}
            is_typed_on = stop == len(self._words) or effort != Effort.COMPLETIONS
            if self._look_ups_left[effort] and is_typed_on:
                self._look_ups_left[effort] -= 1
                more = self._finder.find(self._words[start:stop], effort)
                found = (
                    more | {n: min(cost, more.get(n, cost)) for n, cost in found.items()}
                    if found
                    else more
                )
            self._matches[start, stop, effort] = found
        return found

    def _locality(
        self, start: int, stop: int, effort: Effort
    ) -> tuple[float, frozenset[int]] | None:
        features = self._atlas.features
        least, found = SLIP, []
        for name, cost in self._names(start, stop, effort).items():
            if cost > least or 0 < cost <= OTHER_WORDS:
                continue
            for feature in self._atlas.features_of(name):
                if features.kind[feature] != LOCALITY:
                    break
                if not cost and least:
                    least, found = 0.0, []
                found.append(features.locality[feature])
        return (least, frozenset(found)) if found else None

    def _starts(self) -> Iterator[tuple[int, Context]]:
        """Yield where the body may start, and what stands before it."""
        start, context, count = 0, Context(), len(self._words)
        yield start, context
        for _ in range(4):
            for stop in range(min(start + self._locality_words, count - 1), start, -1):
                if named := self._locality(start, stop, Effort.EXACT):
                    start, context = stop, Context(0.25, (*context.localities, named[1]))
                    yield start, context
                    break
        first = min(self._breaks - {0}, default=count)
        if not start and first < count and not any(map(is_street_type, self._words[:first])):
            yield first, Context(_SKIPPING, preamble=tuple(self._words[:first]))

    def _stops(self, start: int, effort: Effort) -> Iterator[tuple[int, Context]]:
        """Yield where the body may stop, and the best reading of what follows it."""
        words, count = self._words, len(self._words)
        after = {count: Context()}
        # Few names hold a comma, so what follows one is first taken for a locality.
        ends_with_part = max(self._breaks, default=0) > start and not words[-1][0].isdigit()
        if not ends_with_part:
            yield count, after[count]
        for stop in range(count - 1, start, -1):
            options = []
            for end in range(stop + 1, min(stop + self._locality_words, count) + 1):
                if end in after and (named := self._locality(stop, end, effort)):
                    options.append(_both(Context(named[0], (named[1],)), after[end]))
                if end in self._breaks:
                    break
            may_stop = bool(options)
            word, rest = words[stop], after.get(stop + 1)
            is_foreign = word in ("&", "/", "at") or (len(word) > 2 and is_street_type(word))
            if rest and len(rest.skipped) < _MAX_SKIPPED and not is_foreign:
                is_free = not all(map(is_code, rest.skipped))  # One word pays for all.
                cost = 0.01 if is_free else _SKIPPING_A_CODE if is_code(word) else _SKIPPING_A_PART
                options.append(_both(Context(cost, skipped=(word,)), rest))
                may_stop = may_stop or self._may_end_body(stop)
            if options:
                best = after[stop] = min(options, key=lambda option: option.cost)
                if best.skipped[:1] == (word,) and stop not in self._breaks and not is_code(word):
                    best = best._replace(cost=best.cost + _SKIPPING - _SKIPPING_A_PART)
                if may_stop:
                    yield stop, best
            elif min(after) - stop >= self._locality_words:
                break
        if ends_with_part:
            yield count, after[count]

    def _may_end_body(self, stop: int) -> bool:
        last, following = self._words[stop - 1 : stop + 1]
        if stop in self._breaks or (following.isdigit() and len(following) > 3):
            return True
        is_complete = last[0].isdigit() or is_street_type(last)
        return (
            is_complete and stop > 1 and not is_street_type(following) and following not in _JOINTS
        )

    def _bodies(self, start: int, stop: int, context: Context, effort: Effort) -> Iterator[Reading]:
        words, cost = self._words, context.cost
        joints = [at for at in range(start + 1, stop - 1) if words[at] in _JOINTS]
        # "Route 66" is a name before it is a house, but slips are looked for in its parts first.
        is_whole_first = effort == Effort.EXACT
        if is_whole_first and not context.preamble and (names := self._names(start, stop, effort)):
            yield Reading(cost, context, names)
        for joint in joints[:3]:
            if (names := self._names(start, joint, effort)) and (
                cross := self._names(joint + 1, stop, effort)
            ):
                yield Reading(cost, context, names, cross)
        if words[start][0].isdigit() and not _ORDINAL.fullmatch(words[start]):
            for end in range(start + 1, min(start + 4, stop)):
                if self._is_number(start, end):
                    is_block, first = words[end] in _BLOCKS, end
                    while is_block and first < stop and words[first] in (*_BLOCKS, "of"):
                        first += 1
                    if names := self._names(first, stop, effort):
                        number = number_key(words[start:end])
                        doubt = 0.1 * (end > start + 1)
                        if words[end - 1] in ("n", "s", "e", "w"):
                            # "12 S Main St" is hardly number 12s, and never on North Main Street.
                            doubt += OTHER_WORDS
                            names = {name: c for name, c in names.items() if c <= NO_TYPE}
                        yield Reading(cost + doubt, context, names, None, number, is_block)
        for first in range(stop - 1, max(stop - 6, start), -1):
            if self._is_number(first, stop) and (names := self._names(start, first, effort)):
                doubt = 0.5 * (len(words[first]) > 3 and words[first].isdigit())  # A postcode?
                number = number_key(words[first:stop])
                yield Reading(cost + doubt, context, names, None, number, False, False)
        if not (is_whole_first or context.preamble) and (names := self._names(start, stop, effort)):
            yield Reading(cost, context, names)

    def _is_number(self, start: int, stop: int) -> bool:
        """Tell whether words are such as "12", "12 a", "12 bis", "12 - 14" or "12 корпус 2"."""
        if not self._words[start][0].isdigit() or _ORDINAL.fullmatch(self._words[start]):
            return False
        for at in range(start + 1, stop):
            word, before = self._words[at], self._words[at - 1]
            if word in _BUILDINGS and at + 1 < stop:
                fits = True
            elif word in _NUMBER_ENDINGS or (len(word) == 1 and word.isalpha()):
                fits = before[0].isdigit() and not is_unspaced(word)
            elif word[0].isdigit():
                is_second = at == start + 1 and len(word) < 4 and at not in self._breaks
                fits = (
                    is_second or before in _BUILDINGS or before == "/"
                ) and not _ORDINAL.fullmatch(word)
            else:
                fits = word == "/" and at + 1 < stop
            if not fits:
                return False
        return True


def _both(one: Context, other: Context) -> Context:
    if not (one.cost or one.localities):
        return other
    return Context(
        one.cost + other.cost,
        one.localities + other.localities,
        one.skipped + other.skipped,
        one.preamble,
    )
