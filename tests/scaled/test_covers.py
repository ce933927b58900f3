"""Thorup's divide and conquer along one path."""

import numpy as np
import pytest

from oracle.graph.model import graph_from_arcs
from oracle.kernels.jit import kernel
from oracle.scaled.covers import ARC, KEY, NODE, PARENT, ROOT, Line, Tolerance, cover
from oracle.scaled.model import NONE
from tests.scaled.cases import all_distances, check_cover


@kernel
def _cover(graph, line, tolerance):
    return cover(graph, line, tolerance)


def _graph_with_path(seed, length=40, count=90):
    """The first nodes form a path. Other arcs are random, but never a short cut along it."""
    rng = np.random.default_rng(seed)
    steps = rng.choice([0, 1, 10, 30, 60], length - 1)
    along = np.concatenate([[0], np.cumsum(steps)])
    height = np.concatenate([along, rng.integers(0, along[-1], count - length)])
    tail, head = rng.integers(0, count, (2, 6 * count))
    rise = height[head] - height[tail]
    cost = np.maximum(rise, 0) + np.maximum(height[tail] // 4 + rng.integers(-99, 99, len(tail)), 0)
    path = np.arange(length)
    arcs = [np.concatenate(each) for each in ((path[:-1], tail), (path[1:], head), (steps, cost))]
    graph = graph_from_arcs(count, *arcs, np.zeros(len(arcs[0])))
    return graph, Line(path, along), all_distances(count, *arcs)


@pytest.mark.parametrize(("gap", "thinning"), [(0, 0), (40, 0), (0, 40), (20, 60)])
@pytest.mark.parametrize("reach", [150, 2000])
@pytest.mark.parametrize("seed", [pytest.param(1, marks=pytest.mark.kernels), 2, 3, 4])
def test_few_connections_cover_the_path(seed, reach, gap, thinning):
    graph, line, distance = _graph_with_path(seed)
    trees, first, chosen = _cover(graph, line, Tolerance(reach, gap, thinning))

    assert np.diff(first).max() >= 2
    assert np.diff(first).max() <= 1 + (line.along[-1] + reach + gap) // (thinning + 1)
    for node in range(len(distance)):
        rows = trees[chosen[first[node] : first[node + 1]]]
        roots, costs = rows[:, ROOT], rows[:, KEY] - line.along[rows[:, ROOT]]
        assert (rows[:, NODE] == node).all()
        check_cover(distance[line.node, node], line.along, roots, costs, reach, gap + thinning)


def test_each_row_of_the_trees_extends_its_parent_by_an_arc():
    graph, line, _ = _graph_with_path(5)
    trees = _cover(graph, line, Tolerance(2000, 10, 10)).trees
    roots, others = trees[trees[:, PARENT] == NONE], trees[trees[:, PARENT] != NONE]
    parents, arcs = trees[others[:, PARENT]], others[:, ARC]

    assert (roots[:, NODE] == line.node[roots[:, ROOT]]).all()
    assert (roots[:, KEY] == line.along[roots[:, ROOT]]).all()
    assert (graph.first_out.searchsorted(arcs, "right") - 1 == parents[:, NODE]).all()
    assert (graph.head[arcs] == others[:, NODE]).all()
    assert (parents[:, KEY] + graph.cost[arcs] == others[:, KEY]).all()
    assert (parents[:, ROOT] == others[:, ROOT]).all()


def test_a_covered_node_is_left_out_of_later_searches():
    """Each of 256 vertices of a path has an arc to one more node, which is 1 worse each time."""
    path, far = np.arange(256), np.full(256, 256)
    tail, head = np.concatenate([path[:-1], path]), np.concatenate([path[1:], far])
    graph = graph_from_arcs(257, tail, head, np.ones(511), np.zeros(511))

    def searches(gap):
        trees = _cover(graph, Line(path, path), Tolerance(256, gap, 0)).trees
        return np.count_nonzero(trees[:, NODE] == 256)

    assert searches(gap=0) == 256
    assert searches(gap=64) == 5  # The ends, the middle and the two quarters.
