"""Both sides of one sheet: local connections, then global ones, then the trees that those use."""

import numpy as np

from oracle._arrays import I32, I64, Bools, owners
from oracle._jit import kernel
from oracle.graph.expand import graph_from_arcs
from oracle.graph.model import Graph
from oracle.scaled.global_connections import connect_globally
from oracle.scaled.lists import COST, FAR, NEAR, PLACE, Lists, hold_labels
from oracle.scaled.local_connections import connect_locally
from oracle.scaled.model import HEADINGS, NONE, Connections, Labels, Side, Twigs
from oracle.scaled.scales import Scale
from oracle.scaled.sheets import Sheet


def _apex_arcs(sheet: Sheet, labels: Labels, alpha: int) -> Graph:
    place = sheet.place[labels.vertex]
    terminal = np.flatnonzero((place != NONE) & (labels.cost <= alpha))
    label, cost = owners(labels.first)[terminal], labels.cost[terminal]
    return graph_from_arcs(len(sheet.forest.vertex), place[terminal], label, cost, terminal)


def local_lists(
    graph: Graph, sheet: Sheet, labels: Labels, scale: Scale, side: int
) -> tuple[Lists, I64]:
    """Return what `connect_locally` does. `graph` is not transposed, whatever the side."""
    forest, arcs = sheet.forest, sheet.arcs
    ends = sheet.place[owners(graph.first_out)[arcs]], sheet.place[graph.head[arcs]]
    cost, leg = graph.cost[arcs], graph.leg[arcs]
    on_places = graph_from_arcs(len(forest.vertex), ends[side], ends[1 - side], cost, leg)
    apex_arcs = _apex_arcs(sheet, labels, scale.alpha)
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


def connect_sheet(
    graph: Graph, sheet: Sheet, labels: tuple[Labels, Labels], scale: Scale
) -> list[Side]:
    local = [local_lists(graph, sheet, labels[side], scale, side) for side in range(2)]
    overall = [
        connect_globally(sheet.forest, local[1 - side][0], local[side][0], heading, scale.overall)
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
        connections = Connections(first.astype(np.int32), place, cost, far, near)
        sides.append(Side(holdings, connections, pruned[side][0]))
    return sides
