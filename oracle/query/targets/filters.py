"""Which of some facilities meet the terms of `where`."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from oracle import _stopping
from oracle._errors import InvalidRequestError, UnknownLabelError
from oracle._terms import Check, has_value, parse_term
from oracle.graph.closures import is_among
from oracle.kernels.arrays import I32, Bools
from oracle.query import checks
from oracle.store.columns import Columns


def read_term(text: str) -> tuple[Check, ...]:
    try:
        return parse_term(text)
    except ValueError as error:
        raise InvalidRequestError(f"where={checks.shown(text)}: {error}") from None


def meeting(
    columns: Columns, labelled: Callable[[str], I32], members: I32, terms: Sequence[str]
) -> tuple[Bools, str | None]:
    """Mark the members that meet all the terms. If none does, also return a note that says why.

    `labelled` gives the facilities of a label.
    """
    parsed = list(map(read_term, terms))
    keys = {check.key for term in parsed for check in term if check.operator}
    tags = columns.tags(members, keys)

    def has_label(label: str) -> Bools:
        try:
            return is_among(members, labelled(label))
        except UnknownLabelError:
            return np.zeros(len(members), np.bool_)

    def holds(check: Check) -> Bools:
        _stopping.check()
        if not check.operator:
            return has_label(check.key)
        codes, values = tags[check.key]
        is_met = np.array([*(has_value(check, each) for each in values), False])[codes]
        # A row of a user's list has the label `amenity=hospital` without that tag.
        for value in check.values if check.operator in ("=", "!=") else ():
            is_met |= has_label(f"{check.key}={value}")
        return np.asarray(~is_met if check.operator == "!=" else is_met)

    by_term = [reduce(np.logical_or, map(holds, term)) for term in parsed]
    if (is_kept := reduce(np.logical_and, by_term)).any():
        return is_kept, None
    unmet = [term for term, is_met in zip(terms, by_term, strict=True) if not is_met.any()]
    named = " and ".join(f"where={checks.shown(term)}" for term in unmet[:1] or terms)
    return is_kept, f"no such facility meets {named}"
