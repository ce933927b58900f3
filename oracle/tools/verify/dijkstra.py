"""Plain Dijkstra, with no guide and no early stop."""

import numpy as np

from oracle.graph.model import Graph
from oracle.kernels.arrays import I64
from oracle.kernels.heap import new_heap, pop, push
from oracle.kernels.jit import kernel
from oracle.kernels.keys import NO_COST


@kernel
def dijkstra(graph: Graph, starts: I64, start_costs: I64) -> I64:
    """Return the cost from the starting vertices to every vertex, or NO_COST."""
    cost = np.full(len(graph.first_out) - 1, NO_COST, np.int64)
    heap, size = new_heap(len(cost)), 0
    for index, vertex in enumerate(starts):
        if start_costs[index] < cost[vertex]:
            cost[vertex] = start_costs[index]
            size = push(heap, size, int(vertex), cost[vertex])
    while size > 0:
        tail, size = pop(heap, size)
        for arc in range(graph.first_out[tail], graph.first_out[tail + 1]):
            head = graph.head[arc]
            if cost[tail] + graph.cost[arc] < cost[head]:
                cost[head] = cost[tail] + graph.cost[arc]
                size = push(heap, size, int(head), cost[head])
    return cost
