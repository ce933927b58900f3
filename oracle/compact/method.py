"""The compact method, as `oracle._method` asks for it: its answers, its build and its loading."""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from oracle._machine import in_parallel, release_memory
from oracle._method import Arrays, BuildInput, Built, Report
from oracle.compact.apices import NO_ARRIVALS, build_apices
from oracle.compact.covers import connect
from oracle.compact.eliminate import Fronts, boundaries_of, eliminate, too_far, turned
from oracle.compact.lookup import CompactGuide, fetch_ahead, offer_nearest
from oracle.compact.matrix import between, lists_of, through_separators, within_leaves
from oracle.compact.model import (
    ABSENT,
    FAR,
    HELD_BY_LEAF,
    TABLE,
    Apices,
    Boundaries,
    CompactOracle,
    Connections,
    Tables,
)
from oracle.compact.ranking import RankingState, new_ancestor_costs, offer_ranked
from oracle.graph.model import Graph, Path, Seeds, Terminals
from oracle.graph.places import terminals_of
from oracle.graph.rank import price_pair, rank_points
from oracle.graph.search import BY_VERTEX, ByArc, Search, Trail, guided_search, walk_back
from oracle.kernels.arrays import (
    F64,
    I32,
    I64,
    check,
    check_indexes,
    check_offsets,
    frozen,
    pack,
    unpack,
)
from oracle.kernels.handles import Handle
from oracle.kernels.jit import allocating_helper, kernel, kernel_in, wide
from oracle.kernels.keys import COST_SHIFT, FACILITY_MASK, NO_KEY
from oracle.planar.pieces import LEAF, Pieces, depth_of

_TERMINALS_PER_SOURCE = 16  # With more, pricing the apices takes longer than they save.
_ONLY_LABEL = np.zeros(1, np.int32)
_DIRECTIONS = ("to", "from")
_ELIMINATING, _CONNECTING = 0.2, 0.7  # Shares of the work. The rest is the apices.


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


class CompactPricer(NamedTuple):
    loaded: Handle[Loaded]

    def between(self, sources: Seeds, source: int, targets: Seeds, target: int) -> int:
        return _between(self.loaded, sources, source, targets, target)


class CompactTargets(NamedTuple):
    loaded: Handle[Loaded]
    apices: Handle[Apices]
    labels: I32
    is_priced: bool  # Otherwise every key of the apices is 0, which only `_ranked` can work with.

    def rank(self, sources: Seeds, excluded: I32, best: I64) -> None:
        if self.is_priced and best.shape[1] == 1 and not len(excluded):
            _nearest(self.loaded, self.apices, self.labels, sources, best)
        else:
            _ranked(self.loaded, self.apices, self.labels, sources, excluded, best)

    def search(self, search: Search, trail: Handle[Trail]) -> int:
        return _search(self.loaded, self.apices, self.labels, search, trail)


@allocating_helper
def _between(loaded: Handle[Loaded], sources: Seeds, one: int, targets: Seeds, other: int) -> int:
    oracle, into, _, _, room = loaded.value
    return between(oracle, into, room.width, (sources, one), (targets, other))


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
    loaded: Handle[Loaded],
    apices: Handle[Apices],
    labels: I32,
    search: Search,
    trail: Handle[Trail],
) -> int:
    oracle, _, _, epsilon, room = loaded.value
    scratch = np.empty((2, room.width), np.int64)
    guide = CompactGuide(oracle, apices.value, labels, np.empty(1, np.int64), scratch)
    return guided_search(oracle.graph, guide, epsilon, search, trail.value)


@kernel
def _trace(
    handle: Handle[tuple[Handle[Loaded], Handle[Apices], Handle[ByArc]]],
    first: I32,
    vertex: I32,
    cost: I32,
    promised: int,
    trail: Handle[Trail],
) -> tuple[int, I32]:
    """Search toward the one facility of some apices. Plain arrays are the quickest to pass."""
    loaded, apices, by_vertex = handle.value
    own, best = apices.value, np.full(1, NO_KEY)
    terminals = Terminals(own.vertex.copy(), own.cost.copy(), own.facility.copy())
    source, nobody = Seeds(first, vertex, cost), vertex[:0]
    search = Search(source, terminals, nobody, best, promised, promised, NO_KEY, by_vertex)
    _search(loaded, apices, np.zeros(1, np.int32), search, trail)
    if best[0] >> COST_SHIFT > promised:
        raise AssertionError("the oracle promised a path that the graph lacks")
    return walk_back(loaded.value.oracle.graph, trail.value, terminals, best[0] & FACILITY_MASK)


def _apices_of(loaded: Loaded, terminals: Terminals, **form: bool) -> Handle[Apices]:
    return Handle(build_apices(loaded.oracle, loaded.into, [terminals], loaded.room.depth, **form))


def _guide_to(loaded: Handle[Loaded], columns: tuple[bytes, ...]) -> Handle[Any]:
    """Return what `_trace` needs, given the bytes of one facility's terminals."""
    terminals = Terminals(*(np.frombuffer(column, np.int32) for column in columns))
    return Handle((loaded, _apices_of(loaded.value, terminals, listed=True), BY_VERTEX))


class CompactIndex:
    rank_points = staticmethod(kernel_in(__name__, rank_points))
    price_pair = staticmethod(kernel_in(__name__, price_pair))

    def __init__(self, loaded: Loaded, apices: Apices) -> None:
        self.loaded, self._apices, self.pricer = loaded, apices, CompactPricer(Handle(loaded))
        # Most routes lead to a few facilities, so the apices that guide them are kept.
        self._guide_to = lru_cache(512)(partial(_guide_to, self.pricer.loaded))

    def labelled(self, labels: Sequence[int]) -> CompactTargets:
        chosen = np.array(labels, np.int32)
        return CompactTargets(self.pricer.loaded, Handle(self._apices), chosen, True)

    def placed(self, terminals: Terminals, source_count: int | None = None) -> CompactTargets:
        pays = source_count is None or len(terminals.vertex) <= _TERMINALS_PER_SOURCE * source_count
        apices = _apices_of(self.loaded, terminals, priced=pays)
        return CompactTargets(self.pricer.loaded, apices, _ONLY_LABEL, pays)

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

    def trace(
        self, source: Seeds, terminals: Terminals, promised: int, trail: Handle[Trail]
    ) -> Path:
        # A guide to this facility alone cannot be drawn toward the label's other facilities.
        guide = self._guide_to(tuple([column.tobytes() for column in terminals]))
        return Path(*_trace(guide, *source, promised, trail))


def build(problem: BuildInput, report: Report) -> Built:
    pieces, graphs = frozen(problem.pieces), problem.graphs
    if graphs[0].cost.max(initial=0) > FAR // 2:
        raise too_far()
    boundaries = boundaries_of(pieces, graphs)
    fronts = eliminate(pieces, boundaries, graphs)
    report(_ELIMINATING)

    def connected(direction: int, fronts: Fronts) -> Connections:
        def advance(share: float) -> None:
            report(_ELIMINATING + _CONNECTING * (1 - direction + share) / 2)

        release_memory()
        return frozen(connect(graphs[direction], fronts, direction, problem.epsilon, advance))

    back = connected(1, fronts)
    fronts = turned(fronts)
    connections = connected(0, fronts), back
    tables = frozen(Tables(fronts.first_cell, fronts.table))
    del fronts

    def apices_of(direction: int) -> Apices:
        oracle = CompactOracle(
            graphs[direction], pieces, tables, connections[direction], direction == 1
        )
        into, labels = connections[1 - direction], problem.labels[direction]
        return build_apices(oracle, into, labels, depth_of(pieces), listed=True)

    apices = list(in_parallel(apices_of, range(2)))

    arrays = pack("pieces", pieces) | pack("tables", tables) | pack("pieces.boundaries", boundaries)
    for direction, name in enumerate(_DIRECTIONS):
        arrays |= pack(f"connections.{name}", connections[direction])
        arrays |= pack(f"apices.{name}", apices[direction])
    return Built(arrays, sum(len(each.slot) for each in connections))


def _check_pieces(pieces: Pieces, tables: Tables, vertex_count: int) -> None:
    count = len(pieces.right)
    check_offsets(pieces.first, count, vertex_count)
    check_indexes(pieces.right, count)
    check_offsets(tables.first, count, len(tables.cost))
    sizes = np.diff(pieces.first)
    parents = np.flatnonzero(pieces.right != LEAF)
    children = np.concatenate([parents + 1, pieces.right[parents]])
    check(len(pieces.first_slot) == count and (pieces.right[parents] > parents + 1).all())
    check((pieces.first_slot[children] == np.tile((pieces.first_slot + sizes)[parents], 2)).all())
    check((np.diff(tables.first)[parents] == sizes[parents] ** 2).all())


def _check_connections(connections: Connections, vertex_count: int, slot_count: int) -> None:
    check(connections.anchor.ndim == 2 and len(connections.anchor) == vertex_count)
    check(connections.anchor_cost.shape == connections.anchor.shape)
    check_indexes(connections.anchor, vertex_count, least=ABSENT)
    check_offsets(connections.first, vertex_count, len(connections.slot), len(connections.cost))
    check_indexes(connections.slot, slot_count)


def _check_apices(apices: Apices, vertex_count: int, slot_count: int) -> None:
    check(apices.node.shape[1:] == (3,))
    for links in (apices.root, apices.node[:, 1:]):
        check_indexes(links, len(apices.node), least=HELD_BY_LEAF)
    first, via, key = apices.arrivals
    check_offsets(first, len(first) - 1, len(via), len(key))
    check_indexes(via, slot_count)
    check_indexes(apices.node[:, TABLE], len(apices.key) + 1, least=1 - len(first))
    lengths = map(len, (apices.vertex, apices.cost, apices.facility))
    check_offsets(apices.first_terminal, len(apices.root), *lengths)
    check_indexes(apices.vertex, vertex_count)


def load(
    arrays: Arrays, graphs: tuple[Graph, Graph], epsilon: float
) -> tuple[CompactIndex, CompactIndex]:
    vertex_count = len(graphs[0].first_out) - 1
    pieces, tables = unpack(arrays, "pieces", Pieces), unpack(arrays, "tables", Tables)
    _check_pieces(pieces, tables, vertex_count)
    boundaries = unpack(arrays, "pieces.boundaries", Boundaries)
    check_offsets(boundaries.first, len(pieces.right), len(boundaries.vertex))
    check_indexes(boundaries.vertex, vertex_count)
    room = room_for(pieces)
    connections = [unpack(arrays, f"connections.{name}", Connections) for name in _DIRECTIONS]

    def index(direction: int) -> CompactIndex:
        prefix = f"apices.{_DIRECTIONS[direction]}"
        if_absent = pack(f"{prefix}.arrivals", NO_ARRIVALS)  # As in format 1.
        apices = unpack({**if_absent, **arrays}, prefix, Apices)
        _check_connections(connections[direction], vertex_count, room.slot_count)
        _check_apices(apices, vertex_count, room.slot_count)
        oracle = CompactOracle(
            graphs[direction], pieces, tables, connections[direction], direction == 1
        )
        return CompactIndex(
            Loaded(oracle, connections[1 - direction], boundaries, epsilon, room), apices
        )

    return index(0), index(1)
