"""The nearest facility of many vertices at once, with roads closed or not."""

import numpy as np

from oracle import _limits as limits
from oracle.graph.closures import is_among, spread_keys, vertices_beside
from oracle.graph.model import Seeds
from oracle.graph.places import terminals_of
from oracle.graph.search import CROSSING, KIND
from oracle.graph.turning import Turning
from oracle.kernels.arrays import I32, I64
from oracle.kernels.keys import COST_SHIFT, NO_KEY
from oracle.query import checks
from oracle.query.facility_sets import FacilitySet
from oracle.query.searching import restricted_access, turning_under
from oracle.query.terms import NOTHING, Terms


def _by_oracle(wanted: FacilitySet, excluded: I32, vertices: I32) -> I64:
    distinct, index = np.unique(vertices, return_inverse=True)
    best = np.full((len(distinct), 1), NO_KEY, np.int64)
    first = np.arange(len(distinct) + 1, dtype=np.int32)
    wanted.targets.rank(Seeds(first, distinct, np.zeros_like(distinct)), excluded, best)
    return np.asarray(best[index, 0])


def _by_search(wanted: FacilitySet, terms: Terms, turning: Turning) -> I64:
    """Return every vertex's key, by one search back from all the facilities."""
    network = wanted.stored.network
    count = len(network.junctions.is_stop)
    what = "the number of vertices that a coverage with closed roads searches"
    checks.at_most(what, count, limits.MAX_SEARCH_STEPS, "close them with `nearest update`")
    places, departing = wanted.approaches.places, wanted.direction == 1
    access, rows = restricted_access(network, places, departing, terms.closure, turning)
    vertex, cost, facility = terminals_of(access.seeds, wanted.members, wanted.sites.delay)
    kind = rows[access.seeds.vertex.argsort(kind="stable"), KIND]
    used = (kind != CROSSING) & ~is_among(facility, terms.excluded)
    keys = np.full(count, NO_KEY, np.int64)
    np.minimum.at(keys, vertex[used], ((cost.astype(np.int64) << COST_SHIFT) + facility)[used])
    spread_keys(network.whole_graphs[not departing], turning.closed_legs, NOTHING, keys)
    return keys


def keys_beyond(wanted: FacilitySet, terms: Terms, legs: I64, vertices: I32) -> I64:
    """Return the key of each vertex, for a trip that ends on the leg that lies beyond it."""
    network, turning = wanted.stored.network, turning_under(wanted.stored, terms.closure)
    closed, on_closed = turning.closed_legs, is_among(legs, turning.closed_legs)
    beside = vertices_beside(network, closed) if on_closed.any() else NOTHING
    asked = np.concatenate([vertices, beside])
    if len(terms.closure.legs):
        keys = _by_search(wanted, terms, turning)[asked]
    else:
        keys = _by_oracle(wanted, terms.excluded, asked)
    keys, onward = keys[: len(vertices)], keys[len(vertices) :].copy()
    if len(beside):
        spread_keys(network.whole_graphs[wanted.direction == 0], closed, beside, onward)
        keys[on_closed] = onward[beside.searchsorted(vertices[on_closed])]
    return np.asarray(keys)
