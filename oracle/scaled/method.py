"""Build and load the scaled method."""

import numpy as np

from oracle._method import Arrays, BuildInput, Built, Report
from oracle.graph.model import Graph
from oracle.kernels.arrays import I32, check, check_indexes, check_offsets, owners, unpack
from oracle.scaled.index import ScaledIndex
from oracle.scaled.lists import list_counts
from oracle.scaled.model import (
    HEADINGS,
    NONE,
    RESIDUES,
    SIDE_NAMES,
    Forest,
    Holdings,
    Labels,
    PathConnections,
    ScaledOracle,
    Scales,
    Side,
    Twigs,
)

_CHUNK = 1 << 20


def build(problem: BuildInput, report: Report) -> Built:
    from oracle.scaled.construct import construct  # It needs scipy, which serving does without.

    return construct(problem, report)


def _check_forest(forest: Forest, vertex_count: int) -> None:
    places, pieces, paths = len(forest.vertex), len(forest.start), len(forest.first_place) - 1
    check(len(forest.stop) == pieces)
    check_offsets(forest.first_place, paths, places, len(forest.along), len(forest.home))
    check((np.diff(forest.first_place) > 0).all())
    check_offsets(forest.first_ancestor, pieces, len(forest.ancestor))
    check_offsets(forest.first_exit, pieces, len(forest.exit))
    check_indexes(forest.vertex, vertex_count)
    check_indexes(forest.home, pieces)
    check_indexes(forest.ancestor, pieces)
    check_indexes(forest.exit, paths)
    # A look-up finds a list by a place's offset in the piece of a path, so pieces must nest.
    place = np.arange(places)
    check(((forest.start[forest.home] <= place) & (place < forest.stop[forest.home])).all())
    _check_nested(forest, forest.first_ancestor, forest.ancestor)
    _check_nested(forest, forest.first_exit, forest.home[forest.first_place[forest.exit]])


def _check_nested(forest: Forest, first: I32, outer: I32) -> None:
    inner = owners(first)
    check((forest.start[outer] <= forest.start[inner]).all())
    check((forest.stop[outer] >= forest.stop[inner]).all())


def _check_labels(labels: Labels, vertex_count: int) -> None:
    check_offsets(labels.first, len(labels.first) - 1, *map(len, labels[1:]))
    check_indexes(labels.vertex, vertex_count)


def _check_side(side: Side, other: Side, forest: Forest, labels: Labels) -> None:
    holdings, connections, twigs = side
    check_offsets(holdings.first_label, len(forest.start), len(holdings.label))
    check_offsets(holdings.first_list, len(forest.first_place) - 1)
    check((np.diff(holdings.first_list) == list_counts(forest, holdings.first_label)).all())
    check_offsets(connections.first, int(holdings.first_list[-1]), *map(len, connections[1:]))
    check_indexes(connections.place, len(forest.vertex))
    check_indexes(connections.far, len(twigs.place))
    check_indexes(connections.near, len(other.twigs.place), least=NONE)
    check_indexes(twigs.place, len(forest.vertex), least=-len(labels.vertex))
    check(len(twigs.parent) == len(twigs.place))
    for start in range(0, len(twigs.parent), _CHUNK):  # Every climb must end.
        parent = twigs.parent[start : start + _CHUNK]
        check(parent.min() >= NONE and (parent < np.arange(start, start + len(parent))).all())


def load(
    arrays: Arrays, graphs: tuple[Graph, Graph], epsilon: float
) -> tuple[ScaledIndex, ScaledIndex]:
    vertex_count = len(graphs[0].first_out) - 1
    scales, forest = unpack(arrays, "scales", Scales), unpack(arrays, "forest", Forest)
    _check_forest(forest, vertex_count)
    check(len(scales.error) == len(scales.alpha))
    check(scales.place.shape == (RESIDUES * len(scales.alpha), vertex_count))
    check_indexes(scales.place, len(forest.vertex), least=NONE)
    sides = [
        Side(
            unpack(arrays, f"holdings.{name}", Holdings),
            unpack(arrays, f"connections.{name}", PathConnections),
            unpack(arrays, f"twigs.{name}", Twigs),
        )
        for name in SIDE_NAMES
    ]

    def index(direction: int) -> ScaledIndex:
        labels = unpack(arrays, f"labels.{SIDE_NAMES[direction]}", Labels)
        outward, inward = sides[1 - direction], sides[direction]
        _check_labels(labels, vertex_count)
        _check_side(inward, outward, forest, labels)
        oracle = ScaledOracle(scales, forest, outward, inward, labels, HEADINGS[direction])
        return ScaledIndex(graphs[direction], oracle, epsilon)

    return index(0), index(1)
