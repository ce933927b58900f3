"""Why an answer is empty."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from oracle.graph.closures import is_among
from oracle.graph.locate import Places
from oracle.kernels.keys import NO_COST, NO_KEY
from oracle.query.engine import Engine, key_limit
from oracle.query.facility_sets import FacilitySet
from oracle.query.terms import NOTHING, Terms

_TOO_FAR = "nothing is within max_cost"
_CUT_OFF = (
    "the point's road is cut off from the rest of the map, or from every such facility, by "
    "one-way roads, barriers, closures or the edge of the map"
)


def _left_out(wanted: FacilitySet, terms: Terms) -> str:
    words = ["excluded"] * bool(len(terms.excluded)) + ["skipped"] * bool(terms.skipped)
    return " or ".join(words + ["shut at that time"] * (wanted.at_any_time is not None))


def why_empty(engine: Engine, places: Places, wanted: FacilitySet, terms: Terms) -> NDArray[Any]:
    """Return a note for each of some places that got no result."""
    whole, count = wanted.at_any_time or wanted, len(places.first) - 1
    if not len(whole.members):
        return np.full(count, "there are no facilities to choose from", object)
    if is_among(terms.excluded, wanted.members).sum() == len(wanted.members):
        return np.full(count, f"every facility is {_left_out(wanted, terms)}", object)
    offered = engine.rank(places, wanted, 1, terms.excluded)[:, 0]
    is_narrowed = len(terms.excluded) or whole is not wanted
    any_at_all = engine.rank(places, whole, 1, NOTHING)[:, 0] if is_narrowed else offered
    obstacle = "the closed roads in avoid" if len(terms.closure.legs) else "the heading"
    blocked = f"the point is cut off from every facility by {obstacle}"
    notes = [
        _CUT_OFF,
        f"every facility in reach is {_left_out(wanted, terms)}",
        _TOO_FAR,
        blocked if terms.max_cost == NO_COST else f"{_TOO_FAR}, given {obstacle}",
    ]
    tests = any_at_all < NO_KEY, offered < NO_KEY, offered < key_limit(terms.max_cost)
    return np.asarray(np.array(notes, object)[np.sum(tests, axis=0)])


def joined(*notes: str | None) -> str | None:
    return "; ".join(filter(None, notes)) or None
