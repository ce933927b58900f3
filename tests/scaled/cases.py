"""Seeded problems for the scaled method, with their true distances."""

import random
from functools import cache, cached_property
from itertools import pairwise

import numpy as np

from oracle._method import BuildInput
from oracle.building.shape.shape import assemble
from oracle.building.speeds.weighing import SpeedSources, weights_of
from oracle.graph.model import Terminals
from oracle.kernels.arrays import frozen, owners
from oracle.scaled import method
from oracle.scaled.construct import labels_of, plan
from oracle.scaled.layers import choose_scales, longest_distance
from tests.support.random_maps import RandomMap, Road, random_map, road_map_of

LABEL_SHARES = (0.0, 0.02, 0.1, 0.4)


def plane_map(seed, side):
    """A grid with some diagonals, whose two directions cost anything from 1 to 10^6 each."""
    rng, town = random.Random(seed), RandomMap(seed)
    for junction in range(side * side):
        town.places.append(tuple(100_000 * at for at in divmod(junction, side)))
        has_east, has_north = (junction + 1) % side > 0, junction + side < side * side
        has_diagonal = has_east and has_north and rng.random() < 0.5
        for step, exists in ((1, has_east), (side, has_north), (side + 1, has_diagonal)):
            paces = [round(10 ** rng.uniform(0, 6)) for _ in range(2)]
            if rng.random() < 0.3:
                paces[rng.randrange(2)] = None
            if exists:
                town.roads.append(Road([junction, junction + step], [1], paces))
    return town


def all_distances(count, tail, head, cost):
    """Floyd and Warshall's algorithm, which has nothing in common with the product's searches."""
    distance = np.full((count, count), np.inf)
    np.minimum.at(distance, (tail, head), cost)
    np.fill_diagonal(distance, 0)
    for via in range(count):
        distance = np.minimum(distance, distance[:, via, None] + distance[via])
    return distance


def _terminals(rng, count, share):
    vertex = np.sort(rng.choice(count, round(share * count)))
    cost = rng.choice([0, 0, 7, 3000, 200_000], len(vertex))
    return Terminals(*np.array([vertex, cost, rng.permutation(len(vertex))], np.int32))


class Case:
    def __init__(self, town, epsilon):
        shape = assemble(road_map_of(town), "time", "car", 6)
        network = weights_of(shape, "car", "time", SpeedSources()).network
        self.graphs, self.epsilon = network.graphs, epsilon
        self.count, self.tail = len(network.junctions.is_stop), owners(self.graphs[0].first_out)
        rng = np.random.default_rng(town.seed)
        self.terminals = [[_terminals(rng, self.count, s) for s in LABEL_SHARES] for _ in range(2)]
        self.labels = tuple(map(labels_of, self.terminals))
        first_vertex = network.junctions.first_vertex
        self.problem = BuildInput(
            self.graphs, self.terminals, epsilon, first_vertex, shape.drawing, shape.pieces
        )
        self.scales = choose_scales(longest_distance(self.graphs[0]), epsilon)
        self.distance = self.distances(slice(None))

    def distances(self, arcs):
        """Return the distances between all vertices, over the chosen arcs alone."""
        graph = self.graphs[0]
        return all_distances(self.count, self.tail[arcs], graph.head[arcs], graph.cost[arcs])

    def label_distances(self, distance, direction):
        """Return the distances from each vertex to each label. `distance` is not transposed."""
        distance = distance.T if direction else distance
        columns = [
            (distance[:, each.vertex] + each.cost).min(axis=1, initial=np.inf)
            for each in self.terminals[direction]
        ]
        return np.stack(columns, axis=1)

    def length(self, vertices, direction=0):
        """Return the length of a walk. It fails at a step that is no arc."""
        graph, total = self.graphs[direction], 0
        for tail, head in pairwise(vertices):
            arcs = slice(graph.first_out[tail], graph.first_out[tail + 1])
            total += int(graph.cost[arcs][graph.head[arcs] == head].min())
        return total

    @cached_property
    def jobs(self):
        return list(plan(self.problem, self.scales))

    @cached_property
    def arrays(self):
        arrays = method.build(self.problem, lambda share: None).arrays
        frozen(tuple(arrays.values()))
        return arrays

    @cached_property
    def indexes(self):
        return method.load(self.arrays, self.graphs, self.epsilon)


@cache
def make_case(kind, seed, epsilon=0.5, side=9):
    """`plane` is as in the paper. `rough` has bridges, islands, costs of 0 and junction copies."""
    if kind == "plane":
        return Case(plane_map(seed, side), epsilon)
    return Case(random_map(seed, side + 1, rule_count=12, private_share=0.1), epsilon)


def paths_of(forest):
    """Yield each path's number, piece and places."""
    for path in range(len(forest.first_place) - 1):
        places = np.arange(forest.first_place[path], forest.first_place[path + 1])
        yield path, int(forest.home[places[0]]), places


def ancestors_of(forest, piece):
    return forest.ancestor[forest.first_ancestor[piece] : forest.first_ancestor[piece + 1]].tolist()


def check_cover(truth, along, roots, costs, reach, error):
    """Hold one list of connections to the definition. `truth` has a distance per position."""
    assert (np.diff(roots) > 0).all()
    assert (costs >= truth[roots]).all()
    for position in np.flatnonzero(truth <= reach):
        onward = (along[roots] - along[position] + costs)[roots >= position]
        assert onward.min() <= truth[position] + error
