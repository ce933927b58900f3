"""The compact method's answers, as `oracle._method` asks for them."""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from oracle._arrays import I32, I64
from oracle._jit import helper, kernel, wide
from oracle._keys import COST_SHIFT, FACILITY_MASK, NO_KEY
from oracle.compact.apices import build_apices
from oracle.compact.lookup import Guide, fetch_ahead, offer_nearest
from oracle.compact.model import Apices, Boundaries, Connections, Oracle
from oracle.compact.ranking import Ranking, offer_ranked
from oracle.compact.rings import new_rings
from oracle.graph.model import Path, Seeds, Terminals
from oracle.graph.search import Search, Trail, guided_search, path_found
from oracle.planar.pieces import LEAF, Pieces, depth_of

_NO_EDGES = np.empty(0, np.int32)
_ONLY_LABEL = np.zeros(1, np.int32)


class Room(NamedTuple):
    """How much scratch space a look-up can need."""

    leaf_size: int
    slot_count: int
    depth: int


def room_for(pieces: Pieces) -> Room:
    leaf_size = np.diff(pieces.first)[pieces.right == LEAF].max()
    return Room(int(leaf_size), int(pieces.first_slot.max()), depth_of(pieces))


@kernel
def _nearest(
    oracle: Oracle, apices: Apices, labels: I32, sources: Seeds, best: I64, leaf_size: int
) -> None:
    scratch = np.empty((2, leaf_size), np.int64)
    _nearest_of_each(oracle, apices, labels, sources, best, scratch)


@helper
def _nearest_of_each(
    oracle: Oracle, apices: Apices, labels: I32, sources: Seeds, best: I64, scratch: I64
) -> None:
    for source in range(len(best)):
        for seed in range(sources.first[source], sources.first[source + 1]):
            fetch_ahead(oracle.out, sources.vertex, seed, sources.first[len(best)])
            vertex, cost = wide(sources.vertex[seed]), wide(sources.cost[seed])
            for label in labels:
                offer_nearest(oracle, apices, label, vertex, cost, best[source], scratch)


@kernel
def _ranked(
    oracle: Oracle,
    into: Connections,
    boundaries: Boundaries,
    epsilon: float,
    apices: Apices,
    labels: I32,
    sources: Seeds,
    excluded: I32,
    best: I64,
    room: Room,
) -> None:
    rings, waiting = new_rings(room.slot_count, room.depth), np.empty((room.depth + 1, 4), np.int64)
    scratch = np.empty((2, room.leaf_size), np.int64)
    ranking = Ranking(oracle, into, boundaries, epsilon, apices, excluded, rings, waiting, scratch)
    for source in range(len(best)):
        for seed in range(sources.first[source], sources.first[source + 1]):
            vertex, cost = wide(sources.vertex[seed]), wide(sources.cost[seed])
            for label in labels:
                offer_ranked(ranking, label, vertex, cost, best[source])


@kernel
def _search(
    oracle: Oracle,
    apices: Apices,
    labels: I32,
    epsilon: float,
    search: Search,
    trail: Trail,
    leaf_size: int,
) -> int:
    scratch = np.empty((2, leaf_size), np.int64)
    guide = Guide(oracle, apices, labels, np.empty(1, np.int64), scratch)
    return guided_search(oracle.graph, guide, epsilon, search, trail)


def _apices_of_one(
    oracle: Oracle, into: Connections, depth: int, columns: tuple[bytes, ...]
) -> Apices:
    terminals = Terminals(*(np.frombuffer(column, np.int32) for column in columns))
    return build_apices(oracle, into, [terminals], depth)


class CompactIndex:
    def __init__(
        self,
        oracle: Oracle,
        into: Connections,
        boundaries: Boundaries,
        apices: Apices,
        epsilon: float,
        room: Room,
    ) -> None:
        self.oracle, self.into, self.apices = oracle, into, apices
        self.boundaries, self.epsilon, self.room = boundaries, epsilon, room
        # Most routes lead to a few facilities, so the apices that guide them are kept.
        self.apices_of_one = lru_cache(512)(partial(_apices_of_one, oracle, into, room.depth))

    def labelled(self, labels: Sequence[int]) -> "CompactTargets":
        return CompactTargets(self, self.apices, np.array(labels, np.int32))

    def placed(self, terminals: Terminals) -> "CompactTargets":
        apices = build_apices(self.oracle, self.into, [terminals], self.room.depth)
        return CompactTargets(self, apices, _ONLY_LABEL)


class CompactTargets(NamedTuple):
    owner: CompactIndex
    apices: Apices
    labels: I32

    def rank(self, sources: Seeds, excluded: I32, best: I64) -> None:
        owner, apices, labels = self.owner, self.apices, self.labels
        if best.shape[1] == 1 and not len(excluded):
            _nearest(owner.oracle, apices, labels, sources, best, owner.room.leaf_size)
        else:
            index = owner.oracle, owner.into, owner.boundaries, owner.epsilon
            _ranked(*index, apices, labels, sources, excluded, best, owner.room)

    def search(self, search: Search, trail: Trail) -> int:
        oracle, epsilon, room = self.owner.oracle, self.owner.epsilon, self.owner.room
        return _search(oracle, self.apices, self.labels, epsilon, search, trail, room.leaf_size)

    def trace(self, source: Seeds, terminals: Terminals, promised: int, trail: Trail) -> Path:
        # A guide to this facility alone cannot be drawn toward the label's other facilities.
        apices = self.owner.apices_of_one(tuple(column.tobytes() for column in terminals))
        alone, best = CompactTargets(self.owner, apices, _ONLY_LABEL), np.array([NO_KEY])
        alone.search(Search(source, terminals, _NO_EDGES, best, promised, promised, NO_KEY), trail)
        if best[0] >> COST_SHIFT > promised:
            raise AssertionError("the oracle promised a path that the graph lacks")
        return path_found(self.owner.oracle.graph, trail, terminals, int(best[0]) & FACILITY_MASK)
