"""The cells of a matrix whose two ends lie on one edge, so that the trip passes no vertex."""

from oracle.graph.direct import direct_trip, is_direct
from oracle.graph.locate import Places
from oracle.graph.model import NO_LEG
from oracle.graph.streets import Streets
from oracle.kernels.arrays import F64, I32, owners
from oracle.kernels.handles import Handle
from oracle.kernels.heap import lower_bound
from oracle.kernels.jit import kernel, wide


@kernel
def _lower(
    handle: Handle[Streets], leg_cost: I32, sources: Places, spots: tuple[I32, F64, I32], costs: F64
) -> None:
    streets, (edges, positions, targets) = handle.value, spots
    for source in range(len(costs)):
        for spot in range(sources.first[source], sources.first[source + 1]):
            edge, here = wide(sources.edge[spot]), sources.position[spot]
            index = lower_bound(edges, 0, len(edges), edge)
            while index < len(edges) and edges[index] == edge:
                if is_direct(streets, edge, here, positions[index]):
                    leg, cost = direct_trip(streets, leg_cost, edge, here, positions[index])
                    if leg != NO_LEG:
                        costs[source, targets[index]] = min(costs[source, targets[index]], cost)
                index += 1


def lower_along_edges(
    streets: Handle[Streets], leg_cost: I32, sources: Places, targets: Places, costs: F64
) -> None:
    order = targets.edge.argsort()
    spots = targets.edge[order], targets.position[order], owners(targets.first)[order]
    _lower(streets, leg_cost, sources, spots, costs)
