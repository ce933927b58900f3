"""Labels that the user defines in a TOML file. docs/building.md has the format."""

import tomllib
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path

from oracle._errors import BuildError
from oracle._spelling import label_key
from oracle.maps.extract import Tags, values_of

Condition = Callable[[Tags, Collection[str]], bool]

_COMBINERS: dict[str, Callable[[Iterable[bool]], bool]] = {
    "all": all,
    "any": any,
    "none": lambda results: not any(results),
}
_EXAMPLE = 'such as { all = ["amenity=hospital", "emergency=yes"] }'


@dataclass(frozen=True)
class CustomLabels:
    """Conditions by label, and the tag keys that they look at."""

    conditions: dict[str, Condition] = field(default_factory=dict)
    keys: frozenset[str] = frozenset()

    def apply(self, tags: Tags, labels: list[str]) -> list[str]:
        """Return the labels with the user's added. Those replace built-in ones of the same name."""
        for name, condition in self.conditions.items():
            is_match = condition(tags, labels)
            labels = [label for label in labels if label != name] + [name] * is_match
        return labels


def read_custom_labels(path: Path) -> CustomLabels:
    try:
        data = path.read_bytes()
        is_utf16 = data.startswith((b"\xff\xfe", b"\xfe\xff"))
        document = tomllib.loads(data.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except OSError as error:
        raise BuildError(f"cannot read {path}: {error.strerror}") from error
    except UnicodeDecodeError as error:
        raise BuildError(f"{path} is not UTF-8 text; save it as UTF-8") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise BuildError(f"{path} is not valid TOML: {error}") from error
    definitions = document["labels"] if document.keys() == {"labels"} else document
    if not isinstance(definitions, dict) or not definitions:
        raise BuildError(f"{path} defines no labels; give each a condition {_EXAMPLE}")

    conditions: dict[str, Condition] = {}
    keys: set[str] = set()
    for name, definition in definitions.items():
        try:
            condition = _parse(definition, keys)
            if not label_key(name) or label_key(name) in conditions:
                raise ValueError("its name is empty or is used twice")
            if condition({}, ()):
                raise ValueError("it would match everything; require a tag with `all` or `any`")
        except ValueError as error:
            raise BuildError(f"{path}: label {name!r}: {error}") from error
        conditions[label_key(name)] = condition
    return CustomLabels(conditions, frozenset(keys))


def _parse(definition: object, keys: set[str]) -> Condition:
    if isinstance(definition, str):
        return _parse_term(definition, keys)
    if not isinstance(definition, dict) or not definition:
        raise ValueError(f"expected a tag in quotes or a table {_EXAMPLE}, not {definition!r}")
    groups = []
    for word, terms in definition.items():
        if word not in _COMBINERS:
            raise ValueError(f"unknown key {word!r}; use all, any or none, {_EXAMPLE}")
        if terms == []:
            raise ValueError(f"`{word}` is empty")
        parts = [_parse(term, keys) for term in (terms if isinstance(terms, list) else [terms])]
        groups.append((_COMBINERS[word], parts))
    return lambda tags, labels: all(
        combine(part(tags, labels) for part in parts) for combine, parts in groups
    )


def _parse_term(text: str, keys: set[str]) -> Condition:
    term = label_key(text)
    key, is_tag, value = term.partition("=")
    if not key or (is_tag and not value) or "=" in value or key.endswith("!"):
        raise ValueError(f"{text!r} is not one key=value or label; join several with all/any/none")
    if not is_tag:
        return lambda _, labels: term in labels
    exact_key = text.partition("=")[0].strip()
    keys.update((key, exact_key))

    def matches(tags: Tags, labels: Collection[str]) -> bool:
        values = values_of(label_key(tags.get(exact_key) or tags.get(key, "")))
        return term in labels or (
            bool(values) and values != ["no"] if value == "*" else value in values
        )

    return matches
