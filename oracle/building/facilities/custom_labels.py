"""Labels that the user defines in a TOML file. docs/facilities.md has the format.

A rule asks about *facts*: loose keys of labels, of tags, and of the checks in `oracle._terms`.
A loose key is a spelling as `loose_key` normalises it. No rule may hold without any fact, so each
is indexed by its *triggers*, facts of which it needs one, and tried only if a facility has one.
"""

import heapq
import re
import tomllib
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from oracle._errors import BuildError
from oracle._spelling import label_key, loose_key
from oracle._terms import Check, has_value, parse_term
from oracle.building.osm.extract import Tags, values_of

MAX_FILE_BYTES = 1_000_000
MAX_RULES = 10_000
MAX_DEPTH = 32

_WORDS = ("all", "any", "none")
_EXAMPLE = 'such as { all = ["amenity=hospital", "emergency=yes"] }'
_TOO_DEEP = f"nests more than {MAX_DEPTH} deep, which is the limit"
_TYPESET = re.compile("[\xa0\u2018-\u201f\u202f]")
_TEXT_OR_COMMENT = re.compile(r""""(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|#.*""")


class _Group(NamedTuple):
    word: str  # One of _WORDS.
    terms: tuple["_Group | str", ...]


def _holds(term: _Group | str, facts: Collection[str]) -> bool:
    if isinstance(term, str):
        return term in facts
    results = (_holds(each, facts) for each in term.terms)
    return all(results) if term.word == "all" else any(results) == (term.word == "any")


def _facts_in(term: _Group | str) -> Iterator[str]:
    if isinstance(term, str):
        yield term
    else:
        for each in term.terms:
            yield from _facts_in(each)


def _triggers(term: _Group | str, mentions: Counter[str]) -> set[str]:
    """Return a few facts of which the term needs at least one. It must be false with no facts."""
    if isinstance(term, str):
        return {term}
    if term.word == "none":
        return set(_facts_in(term))
    choices = [_triggers(each, mentions) for each in term.terms if not _holds(each, ())]
    if term.word == "any":
        return set().union(*choices)
    return min(choices, key=lambda facts: sum(mentions[fact] for fact in facts))


def _fact_of(check: Check) -> str:
    return loose_key(check.key + check.operator + "".join(check.values))


def _is_plain(check: Check) -> bool:
    """Tell whether a check holds just where a tag has its value, so that it needs no trying."""
    return check.operator == "=" and check.values[0][0] not in "*123456789"


@lru_cache(maxsize=1 << 16)
def _tag_facts(key: str, text: str, checks: frozenset[Check]) -> tuple[str, ...]:
    plain = (loose_key(f"{label_key(key)}={value}") for value in values_of(label_key(text)))
    return *plain, *(_fact_of(check) for check in checks if has_value(check, text))


_loose = lru_cache(maxsize=1 << 16)(loose_key)


class CustomLabels:
    """The user's rules, in the order of their file. A wrong one raises ValueError."""

    def __init__(self, definitions: Mapping[str, object] | None = None) -> None:
        self.definitions = dict(definitions or {})
        self.names: dict[str, str] = {}  # Each rule's label, by its loose key.
        self._conditions: list[_Group | str] = []
        checks: dict[str, set[Check]] = {}
        for name, definition in self.definitions.items():
            try:
                self._add(label_key(name), _parse(definition, checks, 1))
            except ValueError as error:
                raise ValueError(f"label {name[:80]!r}: {error}") from error
        self._checks = {key: frozenset(each) for key, each in checks.items()}
        self.keys = frozenset(checks)  # The tag keys that the rules look at.
        self._rule_keys = list(self.names)
        self._mentions = Counter(fact for each in self._conditions for fact in _facts_in(each))
        self._triggered: dict[str, list[int]] = {}
        self._narrowing = set()  # The labels whose rule's condition mentions that same label.
        for rule, (key, condition) in enumerate(zip(self.names, self._conditions, strict=True)):
            for fact in {key, *_triggers(condition, self._mentions)}:
                self._triggered.setdefault(fact, []).append(rule)
            if key in _facts_in(condition):
                self._narrowing.add(key)
        self._matches = lru_cache(maxsize=1 << 14)(self._match)

    def _add(self, name: str, condition: _Group | str) -> None:
        if not name or loose_key(name) in self.names:
            raise ValueError("its name is empty or is used twice")
        if _holds(condition, ()):
            raise ValueError("it would match everything; require a tag with `all` or `any`")
        self.names[loose_key(name)] = name
        self._conditions.append(condition)

    def apply(self, tags: Tags, labels: list[str], written: Collection[str] = ()) -> list[str]:
        """Return `labels` plus the user's that match. A rule replaces a built-in label of its name.

        The labels `written` in a list's row stay, unless their rule narrows that same label.
        """
        if not self.names:
            return labels
        asked = self.keys.intersection(tags)
        facts = (fact for key in asked for fact in _tag_facts(key, tags[key], self._checks[key]))
        keys = [*map(_loose, labels)]
        matches = self._matches(
            frozenset(fact for fact in facts if fact in self._mentions),
            frozenset(key for key in keys if key in self._mentions),
            frozenset(self.names.keys() & map(_loose, written)) - self._narrowing,
        )
        built_in = [label for label, key in zip(labels, keys, strict=True) if key not in self.names]
        return [*built_in, *matches]

    def _match(
        self, of_tags: frozenset[str], of_labels: frozenset[str], certain: frozenset[str]
    ) -> list[str]:
        facts = {*of_tags, *of_labels, *certain}
        queue = sorted({rule for fact in facts for rule in self._triggered.get(fact, ())})
        matches, last = [], -1
        while queue:
            if (rule := heapq.heappop(queue)) <= last:
                continue
            key, last = self._rule_keys[rule], rule
            if key in certain or _holds(self._conditions[rule], facts):
                matches.append(self.names[key])
                facts.add(key)
                for later in self._triggered[key]:
                    heapq.heappush(queue, later)
            elif key not in of_tags:
                facts.discard(key)
        return matches


def read_custom_labels(path: Path) -> CustomLabels:
    text = re.sub(r"\r\n?", "\n", _read_text(path))
    if _depth(text) > 2 * MAX_DEPTH + 2:  # A level is a table and a list.
        raise BuildError(f"{path} {_TOO_DEEP}")
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        is_typeset = _TYPESET.search(_TEXT_OR_COMMENT.sub("", text))
        advice = "; retype its curly quotes and no-break spaces as plain ones" if is_typeset else ""
        raise BuildError(f"{path} is not valid TOML: {str(error)[:200]}{advice}") from error
    definitions = document["labels"] if document.keys() == {"labels"} else document
    if not isinstance(definitions, dict) or not definitions:
        raise BuildError(f"{path} defines no labels; give each a condition {_EXAMPLE}")
    if len(definitions) > MAX_RULES:
        raise BuildError(f"{path} defines {len(definitions):,} labels; the limit is {MAX_RULES:,}")
    try:
        return CustomLabels(definitions)
    except ValueError as error:
        raise BuildError(f"{path}: {error}") from error


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
        if len(data) > MAX_FILE_BYTES:
            raise BuildError(f"{path} is over {MAX_FILE_BYTES:,} bytes, the limit for a label file")
        return data.decode("utf-16" if data.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
    except OSError as error:
        raise BuildError(f"cannot read {path}: {error.strerror}") from error
    except UnicodeDecodeError as error:
        raise BuildError(f"{path} is not UTF-8 text; save it as UTF-8") from error


def _depth(text: str) -> int:
    """Return the depth of brackets and dotted keys, on which tomllib recurses or is quadratic."""
    deepest = brackets = dots = 0
    for mark in re.findall(r"[][{}.,=\n]", _TEXT_OR_COMMENT.sub("", text)):
        brackets = max(brackets + (mark in "[{") - (mark in "]}"), 0)
        dots = dots + 1 if mark == "." else 0
        deepest = max(deepest, brackets + dots)
    return deepest


def _parse(definition: object, checks: dict[str, set[Check]], depth: int) -> _Group | str:
    if isinstance(definition, str):
        return _parse_term(definition, checks)
    if not isinstance(definition, dict) or not definition:
        raise ValueError(f"expected a tag in quotes or a table {_EXAMPLE}, not {definition!r:.80}")
    if depth > MAX_DEPTH:
        raise ValueError(f"it {_TOO_DEEP}")
    groups = []
    for word, terms in definition.items():
        if word not in _WORDS:
            raise ValueError(f"unknown key {word!r:.80}; use all, any or none, {_EXAMPLE}")
        if terms == []:
            raise ValueError(f"`{word}` is empty")
        listed = terms if isinstance(terms, list) else [terms]
        groups.append(_Group(word, tuple(_parse(term, checks, depth + 1) for term in listed)))
    return groups[0] if len(groups) == 1 else _Group("all", tuple(groups))


def _parse_term(text: str, checks: dict[str, set[Check]]) -> _Group | str:
    try:
        parsed = parse_term(text)
    except ValueError as error:
        raise ValueError(
            f"{text!r:.80} is not one key=value or label, as {error}; join some with all/any/none"
        ) from None
    terms: list[_Group | str] = []
    for check in parsed:
        each = [Check(check.key, check.operator.lstrip("!"), (value,)) for value in check.values]
        facts = tuple(map(_fact_of, each or [check]))
        terms += [_Group("none", facts)] if check.operator == "!=" else facts
        typed = re.search(rf"(?i){re.escape(check.key)}(?=\s*[!<>=~])", text)  # in its own case
        for key in {check.key, typed[0] if typed else check.key} if each else ():
            checks.setdefault(key, set()).update(one for one in each if not _is_plain(one))
    return terms[0] if len(terms) == 1 else _Group("any", tuple(terms))
