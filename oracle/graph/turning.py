"""What it costs to turn round.

Between plain vertices the graph lets a trip turn for free, and the build sees to it that this never
pays. A heading or a request's own closure can make it pay, so those questions price it here.
"""

from typing import NamedTuple

import numpy as np

from oracle.graph.model import Graph
from oracle.graph.network import Network
from oracle.graph.streets import RESTRICTED
from oracle.kernels.arrays import I32, U8, frozen, read_only
from oracle.kernels.heap import contains
from oracle.kernels.jit import helper, wide
from oracle.kernels.keys import NO_COST


class Turning(NamedTuple):
    graph: Graph  # as driven, with its closed legs
    first_vertex: I32
    leg_cost: I32
    leg_tail: I32
    flags: U8
    closed_legs: I32
    price: int  # in the metric's unit
    anywhere: bool  # Someone on foot needs no junction.


def turning_of(network: Network, closed_legs: I32, price: int, anywhere: bool) -> Turning:
    streets, junctions = network.streets, network.junctions
    return Turning(
        network.whole_graphs[0],
        junctions.first_vertex,
        junctions.leg_cost,
        streets.leg_tail,
        streets.flags,
        read_only(closed_legs),
        price,
        anywhere,
    )


_NONE = read_only(np.empty(0, np.int32))
UNUSED_TURNING = frozen(
    Turning(Graph(*[_NONE] * 4), _NONE, _NONE, _NONE, np.empty(0, np.uint8), _NONE, 0, False)
)


@helper
def u_turn_cost(turning: Turning, vertex: int, back: int) -> int:
    """Return what turning onto the leg `back` adds to its arc, or NO_COST in mid-road.

    That is where one road goes on, and it is public and open.
    """
    graph = turning.graph
    for arc in range(graph.first_out[vertex], graph.first_out[vertex + 1]):
        if graph.leg[arc] == back and graph.cost[arc] > turning.leg_cost[back]:
            return wide(0)  # The build has priced this one.
    plain, onward, public = turning.first_vertex[turning.leg_tail[back]], 0, 0
    for leg in graph.leg[graph.first_out[plain] : graph.first_out[plain + 1]]:
        if leg != back:
            onward += 1
            public += not (
                turning.flags[leg >> 1] & RESTRICTED or contains(turning.closed_legs, leg)
            )
    return wide(turning.price if onward > 1 or not public or turning.anywhere else NO_COST)
