"""From places to places, by the argument of lookup.py.

A source's costs to the separators of its ancestors are one dense row. A target's connections are
a short list into that row. A block of sources shares each pass over a list, one *lane* for each,
so the processor adds and compares many at a time.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oracle.compact.lookup import descend, search_leaf, terminals_between
from oracle.compact.model import ABSENT, FAR, TABLE, Apices, CompactOracle, Connections
from oracle.compact.model import table_strides as strides
from oracle.graph.model import Seeds
from oracle.kernels.arrays import F64, I32, I64
from oracle.kernels.jit import allocating_helper, helper, kernel, wide
from oracle.kernels.keys import NO_COST
from oracle.planar.pieces import LEAF, Pieces, own_count, slot_stop

_LANES = 64
_BEYOND = 2**31  # Out of reach, in a lane. A cost below it can be added within 32 bits.

_Lanes = NDArray[np.uint32]


class PlaceLists(NamedTuple):
    """Connections of places, merged over their seeds and anchors."""

    first: I64  # place count + 1 entries
    column: I32  # a separator vertex, numbered as the keys of the targets' apices
    cost: I64
    piece: I32
    base: I32  # the column of that piece's first vertex


@helper
def _piece_of(pieces: Pieces, vertex: int) -> int:
    piece = wide(0)
    while vertex >= pieces.first[piece + 1]:
        right = wide(pieces.right[piece])
        piece = right if vertex >= pieces.first[right] else piece + 1
    return piece


@helper
def _gather_anchors(connections: Connections, seeds: Seeds, place: int, found: I64) -> int:
    """Write a place's distinct anchors and their least costs as two rows. Return how many."""
    count = 0
    for seed in range(seeds.first[place], seeds.first[place + 1]):
        vertex = seeds.vertex[seed]
        for rank in range(connections.anchor.shape[1]):
            anchor, index = connections.anchor[vertex, rank], 0
            if anchor == ABSENT:
                break
            while index < count and found[0, index] != anchor:
                index += 1
            if index == count:
                found[0, index], found[1, index] = anchor, NO_COST
                count += 1
            cost = wide(seeds.cost[seed]) + connections.anchor_cost[vertex, rank]
            found[1, index] = min(found[1, index], cost)
    return count


@helper
def _stop_of_piece(connections: Connections, entry: int, last: int, slots: int) -> int:
    while entry < last and connections.slot[entry] < slots:
        entry += 1
    return entry


@kernel
def _merge(
    oracle: CompactOracle, connections: Connections, apices: Apices, seeds: Seeds, lists: PlaceLists
) -> None:
    """List each place's connections to the pieces that hold a target."""
    found = np.empty((2, len(seeds.vertex) * connections.anchor.shape[1]), np.int64)
    latest, count = np.full(len(apices.key), -1, np.int64), 0
    for place in range(len(seeds.first) - 1):
        for index in range(_gather_anchors(connections, seeds, place, found)):
            anchor, piece, link = found[0, index], wide(0), wide(apices.root[0])
            entry, last = wide(connections.first[anchor]), wide(connections.first[anchor + 1])
            while link >= 0:
                base, slots = apices.node[link, TABLE], slot_stop(oracle.pieces, piece)
                while entry < last and connections.slot[entry] < slots:
                    column = base + connections.slot[entry] - oracle.pieces.first_slot[piece]
                    if latest[column] < lists.first[place]:
                        latest[column], lists.cost[count] = count, _BEYOND - 1
                        lists.column[count], lists.piece[count] = column, piece
                        lists.base[count] = base
                        count += 1
                    cost = found[1, index] + connections.cost[entry]
                    lists.cost[latest[column]] = min(lists.cost[latest[column]], cost)
                    entry += 1
                piece, link = descend(oracle, apices, anchor, piece, link)
        lists.first[place + 1] = count


def lists_of(
    oracle: CompactOracle, connections: Connections, apices: Apices, seeds: Seeds
) -> PlaceLists:
    anchors = connections.anchor[seeds.vertex]
    anchors = anchors[anchors != ABSENT]
    room = int((connections.first[anchors + 1] - connections.first[anchors]).sum())
    column, piece, base = np.empty((3, room), np.int32)
    first, cost = np.zeros(len(seeds.first), np.int64), np.empty(room, np.int64)
    lists = PlaceLists(first, column, cost, piece, base)
    _merge(oracle, connections, apices, seeds, lists)
    return lists


class _Block(NamedTuple):
    """The rows of some sources, side by side."""

    cost: _Lanes  # per column and lane
    start: I64  # per column: the start of the latest block that has a source below it


@helper
def _fill_lane(
    oracle: CompactOracle, lists: PlaceLists, source: int, block: _Block, at: int
) -> None:
    lane = at % _LANES
    for entry in range(lists.first[source], lists.first[source + 1]):
        piece, base, so_far = lists.piece[entry], lists.base[entry], lists.cost[entry]
        size, (row, step) = own_count(oracle.pieces, piece), strides(oracle, piece)
        if block.start[base] != at - lane:
            for column in range(base, base + size):
                block.start[column] = at - lane
                for each in range(_LANES):
                    block.cost[column, each] = _BEYOND
        table = oracle.tables.first[piece] + (lists.column[entry] - base) * row
        for index in range(size):
            onward = oracle.tables.cost[table + index * step]
            cost = so_far + onward if onward < FAR else _BEYOND
            block.cost[base + index, lane] = min(wide(block.cost[base + index, lane]), cost)


@helper
def _price_target(lists: PlaceLists, target: int, block: _Block, start: int, least: _Lanes) -> None:
    for lane in range(len(least)):
        least[lane] = _BEYOND
    for entry in range(lists.first[target], lists.first[target + 1]):
        if block.start[lists.column[entry]] == start:
            lanes, rest = block.cost[lists.column[entry]], np.uint32(lists.cost[entry])
            for lane in range(len(least)):
                least[lane] = min(least[lane], np.uint32(lanes[lane] + rest))


@kernel
def through_separators(
    oracle: CompactOracle,
    sources: PlaceLists,
    targets: PlaceLists,
    order: I64,
    columns: int,
    costs: F64,
) -> None:
    """Fill `costs`. In a good `order`, the sources of a block have the same ancestors."""
    block = _Block(np.empty((columns, _LANES), np.uint32), np.full(columns, -1, np.int64))
    least = np.empty(_LANES, np.uint32)
    for start in range(0, len(order), _LANES):
        count = min(_LANES, len(order) - start)
        for at in range(start, start + count):
            _fill_lane(oracle, sources, order[at], block, at)
        for target in range(costs.shape[1]):
            _price_target(targets, target, block, start, least[:count])
            for lane in range(count):
                cost = least[lane]
                costs[order[start + lane], target] = cost if cost < _BEYOND else np.inf


@kernel
def within_leaves(
    oracle: CompactOracle, apices: Apices, sources: Seeds, scratch: I64, costs: F64
) -> None:
    """Lower `costs` by the paths that touch no separator."""
    pieces = oracle.pieces
    for source in range(len(costs)):
        for seed in range(sources.first[source], sources.first[source + 1]):
            vertex = wide(sources.vertex[seed])
            leaf = _piece_of(pieces, vertex)
            start = pieces.first[leaf]
            first, stop = terminals_between(apices, 0, start, pieces.first[leaf + 1])
            if pieces.right[leaf] != LEAF or first == stop:
                continue
            search_leaf(oracle, leaf, vertex, wide(NO_COST), scratch)
            for terminal in range(first, stop):
                cost, target = (
                    scratch[0, apices.vertex[terminal] - start],
                    apices.facility[terminal],
                )
                if cost < NO_COST:
                    cost += wide(sources.cost[seed]) + apices.cost[terminal]
                    costs[source, target] = min(costs[source, target], cost)


@helper
def _between_anchors(oracle: CompactOracle, into: Connections, start: int, end: int) -> int:
    """Return the least cost by way of the separator of a common ancestor."""
    pieces, out, least, piece = oracle.pieces, oracle.out, wide(NO_COST), wide(0)
    leaving, arriving = wide(out.first[start]), wide(into.first[end])
    while pieces.right[piece] != LEAF:
        base, slots = wide(pieces.first_slot[piece]), slot_stop(pieces, piece)
        row, step = strides(oracle, piece)
        stop = _stop_of_piece(into, arriving, wide(into.first[end + 1]), slots)
        while leaving < out.first[start + 1] and out.slot[leaving] < slots:
            table = oracle.tables.first[piece] + (out.slot[leaving] - base) * row
            for entry in range(arriving, stop):
                across = oracle.tables.cost[table + (into.slot[entry] - base) * step]
                if across < FAR:
                    least = min(least, wide(out.cost[leaving]) + across + into.cost[entry])
            leaving += 1
        arriving, right = stop, wide(pieces.right[piece])
        low, high = min(start, end), max(start, end)
        if low < pieces.first[piece + 1] or low < pieces.first[right] <= high:
            break
        piece = right if low >= pieces.first[right] else piece + 1
    return least


@allocating_helper
def between(
    oracle: CompactOracle,
    into: Connections,
    leaf_size: int,
    sources: tuple[Seeds, int],
    targets: tuple[Seeds, int],
) -> int:
    """Price one pair, with no row. Each end is some seeds, and the index of its place in them."""
    (source, one), (target, other) = sources, targets
    pieces, least = oracle.pieces, wide(NO_COST)
    starts = np.empty((2, len(source.vertex) * oracle.out.anchor.shape[1]), np.int64)
    ends = np.empty((2, len(target.vertex) * into.anchor.shape[1]), np.int64)
    end_count = _gather_anchors(into, target, other, ends)
    for start in range(_gather_anchors(oracle.out, source, one, starts)):
        for end in range(end_count):
            cost = _between_anchors(oracle, into, starts[0, start], ends[0, end])
            least = min(least, starts[1, start] + cost + ends[1, end])
    scratch = np.empty((2, leaf_size), np.int64)
    for seed in range(source.first[one], source.first[one + 1]):
        vertex, is_searched = wide(source.vertex[seed]), False
        leaf = _piece_of(pieces, vertex)
        for end in range(target.first[other], target.first[other + 1]):
            index = target.vertex[end] - pieces.first[leaf]
            if pieces.right[leaf] == LEAF and 0 <= index < own_count(pieces, leaf):
                if not is_searched:
                    search_leaf(oracle, leaf, vertex, least, scratch)
                    is_searched = True
                least = min(least, scratch[0, index] + source.cost[seed] + target.cost[end])
    return least
