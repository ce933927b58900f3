"""Pieces, separator paths, frames and ancestors."""

import math
from itertools import product

import numpy as np
import pytest

from oracle.scaled.decompose import HOLES, LEAF_VERTICES, MAX_HOLES
from oracle.scaled.layered_graphs import DartFinder, cut_layered
from oracle.scaled.layers import find_layers
from oracle.scaled.lookup import common_ancestor
from oracle.scaled.model import NONE
from tests.scaled.cases import ancestors_of, make_case, paths_of

large_plane = pytest.mark.parametrize("seed", [1, pytest.param(2, marks=pytest.mark.slow)])


def _neighbours(case, layered):
    """Return the layered graphs' arcs as pairs of places, each both ways round."""
    ends = layered.place[[case.tail[layered.arcs], case.graphs[0].head[layered.arcs]]]
    return np.concatenate([ends, ends[::-1]], axis=1)


def test_separators_are_directed_shortest_paths_of_at_most_alpha(case):
    longest = 0
    for job in case.jobs:
        forest = job.layered.forest
        assert sorted(forest.vertex) == np.flatnonzero(job.layered.place != NONE).tolist()
        for _, piece, places in paths_of(forest):
            vertices, along = forest.vertex[places], forest.along[places]
            longest = max(longest, len(places))

            assert (forest.home[places] == piece).all()
            assert (along == case.distance[vertices[0], vertices]).all()
            assert case.length(vertices) == along[-1] <= job.scale.alpha
    assert longest >= 5


def test_an_arc_leaves_a_piece_only_into_its_frame(case):
    for job in case.jobs:
        forest, (near, far) = job.layered.forest, _neighbours(case, job.layered)
        path_at = {place: path for path, _, places in paths_of(forest) for place in places}
        for piece, (start, stop) in enumerate(zip(forest.start, forest.stop, strict=True)):
            beside = far[(start <= near) & (near < stop) & ((far < start) | (far >= stop))]
            own = np.flatnonzero(forest.home == piece)
            exits = forest.exit[forest.first_exit[piece] : forest.first_exit[piece + 1]]

            assert set(forest.home[beside]) <= set(ancestors_of(forest, piece))
            assert set(exits) == {path_at[place] for place in (*beside, *own)}


@large_plane
def test_on_a_plane_map_a_separator_has_six_paths_at_most(seed):
    counts = []
    for job in make_case("plane", seed, side=20).jobs:
        forest = job.layered.forest
        counts.append(np.bincount(forest.home[forest.first_place[:-1]]).max())

    assert LEAF_VERTICES < max(counts) <= 6


@large_plane
def test_the_tree_is_shallow_and_pieces_have_few_holes(seed):
    case, most_holes = make_case("plane", seed, side=20), 0
    finder = DartFinder(case.graphs[0], case.problem.drawing, case.problem.first_vertex)
    for job in case.jobs:
        pieces = cut_layered(finder, find_layers(case.graphs, job.scale.alpha), job.layered.arcs)[1]
        most_holes = max(most_holes, pieces[:, HOLES].max())
        forest = job.layered.forest
        size = forest.stop - forest.start
        for piece in range(len(size)):
            # At least every other cut balances vertices, and leaves 3/4 of them at most.
            for higher in ancestors_of(forest, piece)[:-2]:
                assert size[piece] <= math.ceil(0.75 * size[higher])

    assert most_holes == MAX_HOLES


def test_the_lowest_common_ancestor_is_found(case):
    for job in case.jobs[::3]:
        forest = job.layered.forest
        for piece, other in product(range(len(forest.start)), repeat=2):
            shared = set(ancestors_of(forest, piece)) & set(ancestors_of(forest, other))

            assert common_ancestor(forest, piece, other) == max(shared, default=NONE)
