"""Build and load the compact method."""

import numpy as np

from oracle._machine import in_parallel, release_memory
from oracle._method import Arrays, BuildInput, Built, Report
from oracle.compact.apices import NO_ARRIVALS, build_apices
from oracle.compact.covers import connect
from oracle.compact.eliminate import Fronts, boundaries_of, eliminate, too_far, turned
from oracle.compact.index import CompactIndex, Loaded, room_for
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
from oracle.graph.model import Graph
from oracle.kernels.arrays import check, check_indexes, check_offsets, frozen, pack, unpack
from oracle.planar.pieces import LEAF, Pieces, depth_of

_DIRECTIONS = ("to", "from")
_ELIMINATING, _CONNECTING = 0.2, 0.7  # Shares of the work. The rest is the apices.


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
