"""One round of Fagin's threshold algorithm, which finds the cheapest trips through a stop.

The oracle ranks the entrances nearest to each end of the trip, and prices their other halves. An
entrance in neither ranking costs at least the last costs of both together, within the bound. So
once that sum is above the k-th best trip, no other entrance needs a price.

A search toward the end could not prune like this. A stop lets a trip turn round, or leave a private
road at its far end, so a trip with a stop can cost less than the direct one.
"""

from typing import NamedTuple

import numpy as np

from oracle.graph.locate import Places
from oracle.graph.model import Network, Seeds
from oracle.graph.places import direct_cost, offer_neighbours
from oracle.graph.rank import Indexed, PairPricer, between, rank
from oracle.kernels.arrays import I32, I64
from oracle.kernels.handles import Handle
from oracle.kernels.jit import allocating_helper, wide
from oracle.kernels.keys import COST_SHIFT, FACILITY_MASK, NO_COST, NO_KEY, key_of, offer


class Half(NamedTuple):
    """The entrances as the targets of one half of a trip. The second half is asked from its end."""

    indexed: Handle[Indexed]
    pricer: PairPricer
    seeds: Seeds  # per entrance
    delay: I32  # per entrance


class Halves(NamedTuple):
    network: Handle[Network]
    places: Places  # per entrance
    owner: I32  # per entrance, its stop
    first: Half
    second: Half


class TripEnd(NamedTuple):
    place: Places
    seeds: Seeds


class Progress(NamedTuple):
    """What the rounds of one question share."""

    excluded: I32  # entrances, ascending
    known: I64  # per half and entrance: its cost plus 1, or 0 if it has no price yet
    best: I64  # keys of whole trips and their stops
    via: I32  # per stop in `best`, its entrance


@allocating_helper
def _nearest(halves: Halves, side: int, end: TripEnd, progress: Progress, depth: int) -> I64:
    half = halves.second if side else halves.first
    sites, labels, ranker = half.indexed.value
    keys = np.full((1, depth), NO_KEY, np.int64)
    offer_neighbours(halves.network, end.place, side == 0, sites, labels, progress.excluded, keys)
    rank(ranker, end.seeds, progress.excluded, keys)
    for key in keys[0]:
        if key < NO_KEY:
            progress.known[side, key & FACILITY_MASK] = (key >> COST_SHIFT) + 1
    return keys[0]  # type: ignore[no-any-return]


@allocating_helper
def _price(halves: Halves, side: int, end: TripEnd, entrance: int) -> int:
    half, network, only = halves.second if side else halves.first, halves.network.value, wide(0)
    if side:
        on_edge = direct_cost(network, halves.places, entrance, end.place, only)
    else:
        on_edge = direct_cost(network, end.place, only, halves.places, entrance)
    by_graph = between(half.pricer, end.seeds, only, half.seeds, entrance)
    return min(on_edge, by_graph) + wide(half.delay[entrance])


def compare_stops(
    handle: Handle[Halves],
    ends: tuple[TripEnd, TripEnd],
    progress: Progress,
    depth: int,
    others: I64,
    max_cost: int,
) -> int:
    """Offer `progress.best` the `depth` entrances nearest to each end, and the `others`.

    Return the least that the oracle would give for a trip through any further entrance.
    """
    halves, known, best = handle.value, progress.known, progress.best
    keys = np.empty(2 * depth + len(others), np.int64)
    radius = np.empty(2, np.int64)
    for side in range(2):
        for index, key in enumerate(_nearest(halves, side, ends[side], progress, depth)):
            keys[2 * index + side] = key
            radius[side] = min(key >> COST_SHIFT, NO_COST)
    for index, entrance in enumerate(others):
        keys[2 * depth + index] = entrance
    for key in keys:
        if key >= NO_KEY:
            continue
        entrance, most = key & FACILITY_MASK, min(best[-1] >> COST_SHIFT, max_cost, NO_COST - 1)
        total = wide(0)
        for side in range(2):
            total += known[side, entrance] - 1 if known[side, entrance] else radius[side]
        for side in range(2):
            if total <= most and not known[side, entrance]:
                cost = _price(halves, side, ends[side], wide(entrance))
                known[side, entrance] = cost + 1
                total += cost - radius[side]
        if total <= most and offer(best, key_of(total, wide(halves.owner[entrance]))):
            progress.via[halves.owner[entrance]] = entrance
    return int(min(radius[0] + radius[1], NO_COST))
