"""Scales and alpha-layered graphs."""

import numpy as np
import pytest

from oracle import BuildError
from oracle.scaled.layers import (
    MAX_ALPHA,
    choose_scales,
    find_layers,
    layered_arcs,
    longest_distance,
)
from oracle.scaled.model import NONE
from tests.scaled.cases import make_case


def test_the_plane_maps_are_strongly_asymmetric():
    case = make_case("plane", 1)
    both_ways = np.isfinite(case.distance + case.distance.T) & (case.distance > 0)

    assert case.problem.drawing.corner_count == case.problem.drawing.junction_count
    assert case.graphs[0].cost.min() == 1 and case.graphs[0].cost.max() > 900_000
    assert (case.distance[both_ways] / case.distance.T[both_ways]).max() > 1000


def test_the_rough_maps_have_crossings_copies_and_free_arcs():
    case = make_case("rough", 1, 0.2)
    drawing = case.problem.drawing

    assert drawing.corner_count > drawing.junction_count + 5
    assert case.count > drawing.junction_count + 10
    assert case.graphs[0].cost.min() == 0


@pytest.mark.parametrize("epsilon", [1e-12, 0.01, 0.1, 0.5])
@pytest.mark.parametrize("longest", [0, 1, 1024, 1025, MAX_ALPHA])
def test_scales_double_from_an_exact_one_and_share_out_epsilon(longest, epsilon):
    scales = choose_scales(longest, epsilon)

    assert scales[0].error == 0
    assert longest <= scales[-1].alpha < max(2 * longest, 2)
    for index, scale in enumerate(scales):
        local, overall = (each.gap + each.thinning for each in (scale.local, scale.overall))
        assert scale.alpha == scales[0].alpha << index
        assert 2 * (2 * local + overall) <= scale.error <= epsilon * scale.alpha / 2
        assert scale.overall.reach >= scale.alpha + 2 * local


def test_a_map_too_long_for_32_bits_is_refused():
    with pytest.raises(BuildError, match="compact"):
        choose_scales(MAX_ALPHA + 1, 0.1)


def test_no_distance_is_above_the_last_scale(case):
    assert case.distance[np.isfinite(case.distance)].max() <= longest_distance(case.graphs[0])


def test_every_path_up_to_alpha_lies_in_one_of_three_layered_graphs(case):
    for scale in case.scales:
        layers = find_layers(case.graphs, scale.alpha)
        all_layered = [
            layered_arcs(case.graphs[0], layers, scale.alpha, third) for third in range(3)
        ]
        layered = np.min([case.distances(arcs) for arcs in all_layered], axis=0)
        short = case.distance <= scale.alpha

        assert (layered[short] == case.distance[short]).all()
        for arcs in all_layered:
            spans = layers.layer[case.tail[arcs]] - layers.layer[case.graphs[0].head[arcs]]
            assert (abs(spans) <= 2).all()


def test_a_branch_is_one_short_directed_shortest_path_per_layer(case):
    for scale in case.scales:
        layers = find_layers(case.graphs, scale.alpha)
        for vertex, layer in enumerate(layers.layer.tolist()):
            branch = [vertex]
            while layers.layer[branch[-1]] == layer and layers.parent[branch[-1]] != NONE:
                branch.append(layers.parent[branch[-1]])
            path = branch if layer % 2 else branch[::-1]

            assert layers.layer[branch[-1]] < layer or layer == 0
            assert case.length(path) == case.distance[path[0], path[-1]] <= scale.alpha
