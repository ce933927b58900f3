"""Local and global connections, to vertices and to apices, on both sides."""

from functools import cache

import numpy as np
import pytest

from oracle.kernels.arrays import owners
from oracle.scaled.construct import connect_layered, local_lists
from oracle.scaled.lists import COST, PLACE, apex_list, vertex_list
from oracle.scaled.lookup import leafmost_holder
from oracle.scaled.model import HEADINGS, NONE
from tests.scaled.cases import ancestors_of, check_cover, paths_of

both_sides = pytest.mark.parametrize("side", [0, 1])


def _labels_in(case, job, piece, side):
    forest, labels = job.layered.forest, case.labels[side]
    inside = np.isin(labels.vertex, forest.vertex[forest.start[piece] : forest.stop[piece]])
    return np.unique(owners(labels.first)[inside & (labels.cost <= job.scale.alpha)]).tolist()


def _check_lists(case, job, side, lists, distances_for, error):
    """Check each list, given a piece's distances. Return how many have a connection."""
    forest, (holdings, first, place, cost) = job.layered.forest, lists
    for path, piece, places in paths_of(forest):
        distance, line = distances_for(piece), places[:: HEADINGS[side]]
        to_vertex = (distance.T if side else distance)[forest.vertex[line]]
        to_label = case.label_distances(distance, side)[forest.vertex[line]]
        truths = {
            vertex_list(forest, holdings, path, end): to_vertex[:, forest.vertex[end]]
            for end in range(forest.start[piece], forest.stop[piece])
        } | {
            apex_list(forest, holdings, path, label): to_label[:, label]
            for label in _labels_in(case, job, piece, side)
        }
        along = abs(forest.along[line] - forest.along[line[0]])

        assert list(truths) == list(range(*holdings.first_list[path : path + 2]))
        for index, truth in truths.items():
            own = slice(first[index], first[index + 1])
            check_cover(truth, along, abs(place[own] - line[0]), cost[own], job.scale.alpha, error)
    return np.count_nonzero(np.diff(first))


@both_sides
def test_local_connections_cover_each_path_within_its_piece(case, side):
    checked = 0
    for job in case.jobs[side::4]:

        @cache
        def inside(piece, layered=job.layered):
            ends = layered.place[[case.tail, case.graphs[0].head]]
            within = (ends >= layered.forest.start[piece]) & (ends < layered.forest.stop[piece])
            return case.distances(layered.arcs & within.all(axis=0))

        local = local_lists(case.graphs[0], job.layered, case.labels[side], job.scale, side)[0]
        lists = local.holdings, local.first, local.rows[:, PLACE], local.rows[:, COST]
        checked += _check_lists(case, job, side, lists, inside, 2 * job.scale.unit)
    assert checked > 500


@both_sides
def test_global_connections_cover_each_path_in_the_whole_layered_graph(case, side):
    checked = detours = 0
    for job in case.jobs[side::3]:
        whole = case.distances(job.layered.arcs)
        holdings, found, _ = connect_layered(case.graphs[0], job.layered, case.labels, job.scale)[
            side
        ]
        lists, error = (holdings, *found[:3]), job.scale.error // 2
        checked += _check_lists(case, job, side, lists, lambda _, whole=whole: whole, error)
        detours += np.count_nonzero(found.near != NONE)

        assert np.diff(found.first).max() <= 3 + 64 / case.epsilon
    assert checked > 500 and detours > 50


def test_the_leafmost_ancestor_with_a_label_is_found(case):
    for job in case.jobs[::3]:
        forest = job.layered.forest
        holdings = local_lists(case.graphs[0], job.layered, case.labels[0], job.scale, 0)[
            0
        ].holdings
        held = [_labels_in(case, job, piece, 0) for piece in range(len(forest.start))]
        for piece in range(len(held)):
            for label in range(len(case.terminals[0])):
                holders = [each for each in ancestors_of(forest, piece) if label in held[each]]

                assert leafmost_holder(forest, holdings, piece, label) == max(holders, default=NONE)
