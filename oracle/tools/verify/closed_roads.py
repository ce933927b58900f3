"""Where a trip that starts or ends on a closed road can go without leaving it."""

from collections.abc import Iterator
from heapq import heappop, heappush

from oracle.graph.model import Graph


def along_closed_legs(
    graph: Graph, closed: set[int], vertex: int, cost: int, leg: int
) -> Iterator[tuple[int, int, int]]:
    """Yield each vertex that closed legs lead on to, with its cost and the last of those legs."""
    queue, seen = [(cost, vertex, leg)], set[int]()
    while queue:
        cost, vertex, came = heappop(queue)
        if vertex in seen:
            continue
        seen.add(vertex)
        yield vertex, cost, came
        for arc in range(graph.first_out.item(vertex), graph.first_out.item(vertex + 1)):
            leg = graph.leg.item(arc)
            if leg in closed and leg != came ^ 1:
                heappush(queue, (cost + graph.cost.item(arc), graph.head.item(arc), leg))
