"""Both sides of a set of layered graphs: local connections, global ones, and their trees."""

import numpy as np

from oracle.graph.model import Graph, graph_from_arcs
from oracle.kernels.arrays import I32, I64, Bools, owners
from oracle.kernels.jit import kernel
from oracle.scaled.global_connections import connect_globally
from oracle.scaled.layered_graphs import LayeredGraphs
from oracle.scaled.lists import COST, FAR, NEAR, PLACE, Lists, hold_labels
from oracle.scaled.local_connections import connect_locally
from oracle.scaled.model import HEADINGS, NONE, Labels, PathConnections, Side, Twigs
from oracle.scaled.scales import Scale


def _apex_arcs(layered: LayeredGraphs, labels: Labels, alpha: int) -> Graph:
    place = layered.place[labels.vertex]
    terminal = np.flatnonzero((place != NONE) & (labels.cost <= alpha))
    label, cost = owners(labels.first)[terminal], labels.cost[terminal]
    return graph_from_arcs(len(layered.forest.vertex), place[terminal], label, cost, terminal)


def local_lists(
    graph: Graph, layered: LayeredGraphs, labels: Labels, scale: Scale, side: int
) -> tuple[Lists, I64]:
    """Return what `connect_locally` does. `graph` is not transposed, whatever the side."""
    forest, arcs = layered.forest, layered.arcs
    ends = layered.place[owners(graph.first_out)[arcs]], layered.place[graph.head[arcs]]
    cost, leg = graph.cost[arcs], graph.leg[arcs]
    on_places = graph_from_arcs(len(forest.vertex), ends[side], ends[1 - side], cost, leg)
    apex_arcs = _apex_arcs(layered, labels, scale.alpha)
    holdings = hold_labels(forest, apex_arcs)
    return connect_locally(forest, holdings, on_places, apex_arcs, HEADINGS[side], scale.local)


@kernel
def _mark_ancestors(twigs: I64, used: Bools) -> None:
    for twig in range(len(twigs) - 1, -1, -1):
        if used[twig] and twigs[twig, 1] != NONE:
            used[twigs[twig, 1]] = True


def _prune(twigs: I64, far: I64, near: I64) -> tuple[Twigs, I32]:
    """Keep the branches that end in the given twigs. Also return new numbers, and NONE for NONE."""
    used = np.zeros(len(twigs) + 1, np.bool_)
    used[far] = used[near] = True
    _mark_ancestors(twigs, used)
    number = np.cumsum(used, dtype=np.int32) - 1
    number[NONE] = NONE
    place, parent = twigs[used[:-1]].T
    return Twigs(place.astype(np.int32), number[parent]), number


def connect_layered(
    graph: Graph, layered: LayeredGraphs, labels: tuple[Labels, Labels], scale: Scale
) -> list[Side]:
    local = [local_lists(graph, layered, labels[side], scale, side) for side in range(2)]
    overall = [
        connect_globally(layered.forest, local[1 - side][0], local[side][0], heading, scale.overall)
        for side, heading in enumerate(HEADINGS)
    ]
    pruned = [
        _prune(local[side][1], overall[side].rows[:, FAR], overall[1 - side].rows[:, NEAR])
        for side in range(2)
    ]
    sides = []
    for side, (holdings, first, rows) in enumerate(overall):
        place, cost = rows[:, PLACE].astype(np.int32), rows[:, COST].astype(np.int32)
        far, near = pruned[side][1][rows[:, FAR]], pruned[1 - side][1][rows[:, NEAR]]
        connections = PathConnections(first.astype(np.int32), place, cost, far, near)
        sides.append(Side(holdings, connections, pruned[side][0]))
    return sides
