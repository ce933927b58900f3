"""The compact method's answers, as `oracle._method` asks for them."""

from collections.abc import Sequence
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from oracle._method import Targets
from oracle.compact.ancestors import new_ancestor_costs
from oracle.compact.apices import build_apices
from oracle.compact.lookup import CompactGuide, fetch_ahead, offer_nearest
from oracle.compact.matrix import between, lists_of, through_separators, within_leaves
from oracle.compact.model import Apices, Boundaries, CompactOracle, Connections
from oracle.compact.ranking import RankingState, offer_ranked
from oracle.graph.model import Path, Seeds, Terminals
from oracle.graph.places import terminals_of
from oracle.graph.search import Search, Trail, guided_search, path_found
from oracle.kernels.arrays import F64, I32, I64
from oracle.kernels.handles import Handle
from oracle.kernels.jit import kernel, wide
from oracle.kernels.keys import COST_SHIFT, FACILITY_MASK, NO_KEY
from oracle.planar.pieces import LEAF, Pieces, depth_of

_NOBODY = np.empty(0, np.int32)
_TERMINALS_PER_SOURCE = 16  # With more, pricing the apices takes longer than they save.
_ONLY_LABEL = np.zeros(1, np.int32)


class Room(NamedTuple):
    """How much scratch space a look-up can need."""

    width: int  # for the vertices of a leaf, or for the ancestors of one
    slot_count: int
    depth: int


def room_for(pieces: Pieces) -> Room:
    leaf_size = np.diff(pieces.first)[pieces.right == LEAF].max()
    depth = depth_of(pieces)
    return Room(max(int(leaf_size), depth), int(pieces.first_slot.max()), depth)


class Loaded(NamedTuple):
    """All that one direction has, whatever the label."""

    oracle: CompactOracle
    into: Connections
    boundaries: Boundaries
    epsilon: float
    room: Room


@kernel
def _nearest(
    loaded: Handle[Loaded], apices: Handle[Apices], labels: I32, sources: Seeds, best: I64
) -> None:
    scratch = np.empty((2, loaded.value.room.width), np.int64)
    oracle, keys = loaded.value.oracle, apices.value
    for source in range(len(best)):
        for seed in range(sources.first[source], sources.first[source + 1]):
            fetch_ahead(oracle.out, sources.vertex, seed, sources.first[len(best)])
            vertex, cost = wide(sources.vertex[seed]), wide(sources.cost[seed])
            for label in labels:
                offer_nearest(oracle, keys, label, vertex, cost, best[source], scratch)


@kernel
def _ranked(
    loaded: Handle[Loaded],
    apices: Handle[Apices],
    labels: I32,
    sources: Seeds,
    excluded: I32,
    best: I64,
) -> None:
    oracle, into, boundaries, epsilon, room = loaded.value
    ancestors, waiting = (
        new_ancestor_costs(room.slot_count, room.depth),
        np.empty((room.depth + 1, 4), np.int64),
    )
    scratch = np.empty((2, room.width), np.int64)
    ranking = RankingState(
        oracle, into, boundaries, epsilon, apices.value, excluded, ancestors, waiting, scratch
    )
    for source in range(len(best)):
        start, stop = sources.first[source], sources.first[source + 1]
        seeds = sources.vertex[start:stop], sources.cost[start:stop]
        for label in labels:
            offer_ranked(ranking, label, seeds, best[source])


@kernel
def _search(
    loaded: Handle[Loaded], apices: Handle[Apices], labels: I32, search: Search, trail: Trail
) -> int:
    oracle, _, _, epsilon, room = loaded.value
    scratch = np.empty((2, room.width), np.int64)
    guide = CompactGuide(oracle, apices.value, labels, np.empty(1, np.int64), scratch)
    return guided_search(oracle.graph, guide, epsilon, search, trail)


def _apices_of(loaded: Loaded, terminals: Terminals, **form: bool) -> Handle[Apices]:
    return Handle(build_apices(loaded.oracle, loaded.into, [terminals], loaded.room.depth, **form))


def _apices_of_bytes(loaded: Loaded, columns: tuple[bytes, ...]) -> Handle[Apices]:
    terminals = Terminals(*(np.frombuffer(column, np.int32) for column in columns))
    return _apices_of(loaded, terminals, listed=True)


class CompactIndex:
    def __init__(self, loaded: Loaded, apices: Apices) -> None:
        self.loaded, self._apices = loaded, apices
        # Most routes lead to a few facilities, so the apices that guide them are kept.
        self._apices_of_one = lru_cache(512)(partial(_apices_of_bytes, loaded))

    @cached_property
    def handle(self) -> Handle[Loaded]:
        return Handle(self.loaded)

    def labelled(self, labels: Sequence[int]) -> "CompactTargets":
        return CompactTargets(self, Handle(self._apices), np.array(labels, np.int32))

    def placed(self, terminals: Terminals, lasting: bool = False) -> Targets:
        targets = PlacedTargets(self, terminals)
        return targets.with_prices() if lasting else targets

    def matrix(self, sources: Seeds, targets: Seeds) -> F64:
        oracle, into, _, _, room = self.loaded
        columns = np.arange(len(targets.first) - 1, dtype=np.int32)
        terminals = terminals_of(targets, columns, np.zeros_like(columns))
        apices = build_apices(oracle, into, [terminals], room.depth, priced=False)
        leaving = lists_of(oracle, oracle.out, apices, sources)
        arriving = lists_of(oracle, into, apices, targets)
        order = np.append(sources.vertex, 0)[sources.first[:-1]].argsort()
        costs = np.empty((len(order), len(columns)))
        through_separators(oracle, leaving, arriving, order, len(apices.key), costs)
        within_leaves(oracle, apices, sources, np.empty((2, room.width), np.int64), costs)
        return costs

    @cached_property
    def _both_ways(self) -> Handle[tuple[CompactOracle, Connections, int]]:
        return Handle((self.loaded.oracle, self.loaded.into, self.loaded.room.width))

    def between(self, source: Seeds, target: Seeds) -> int:
        return between(self._both_ways, source, target)

    def trace(self, source: Seeds, terminals: Terminals, promised: int, trail: Trail) -> Path:
        # A guide to this facility alone cannot be drawn toward the label's other facilities.
        best = np.array([NO_KEY])
        apices = self._apices_of_one(tuple([column.tobytes() for column in terminals]))
        search = Search(source, terminals, _NOBODY, best, promised, promised, NO_KEY)
        _search(self.handle, apices, _ONLY_LABEL, search, trail)
        key = best.item()
        if key >> COST_SHIFT > promised:
            raise AssertionError("the oracle promised a path that the graph lacks")
        return path_found(self.loaded.oracle.graph, trail, terminals, key & FACILITY_MASK)


class CompactTargets(NamedTuple):
    owner: CompactIndex
    apices: Handle[Apices]
    labels: I32

    def rank(self, sources: Seeds, excluded: I32, best: I64) -> None:
        if best.shape[1] == 1 and not len(excluded):
            _nearest(self.owner.handle, self.apices, self.labels, sources, best)
        else:
            _ranked(self.owner.handle, self.apices, self.labels, sources, excluded, best)

    def search(self, search: Search, trail: Trail) -> int:
        return _search(self.owner.handle, self.apices, self.labels, search, trail)

    def trace(self, source: Seeds, terminals: Terminals, promised: int, trail: Trail) -> Path:
        return self.owner.trace(source, terminals, promised, trail)


class PlacedTargets:
    """Facilities that came with a question. Their apices are priced only if that pays."""

    def __init__(self, owner: CompactIndex, terminals: Terminals) -> None:
        self._owner, self._terminals = owner, terminals
        self._priced: CompactTargets | None = None
        self.trace = owner.trace

    def with_prices(self) -> CompactTargets:
        if self._priced is None:
            apices = _apices_of(self._owner.loaded, self._terminals)
            self._priced = CompactTargets(self._owner, apices, _ONLY_LABEL)
        return self._priced

    def rank(self, sources: Seeds, excluded: I32, best: I64) -> None:
        if len(self._terminals.vertex) <= _TERMINALS_PER_SOURCE * len(best):
            self.with_prices().rank(sources, excluded, best)
        else:
            floors = _apices_of(self._owner.loaded, self._terminals, priced=False)
            _ranked(self._owner.handle, floors, _ONLY_LABEL, sources, excluded, best)

    def search(self, search: Search, trail: Trail) -> int:
        return self.with_prices().search(search, trail)
