"""Plain Dijkstra over a random map's nodes. It shares no code with the product."""

import math
from collections import Counter, defaultdict
from heapq import heappop, heappush
from itertools import pairwise


def dijkstra(starts, steps):
    """Return {state: cost}. `steps(state)` yields (next state, cost)."""
    queue = sorted((cost, state) for state, cost in starts)
    settled = {}
    while queue:
        cost, state = heappop(queue)
        if state not in settled:
            settled[state] = cost
            for following, more in steps(state):
                heappush(queue, (cost + more, following))
    return settled


def segments(town, closed=()):
    """Yield (tail, head, milliseconds, centimetres) for each segment that may be driven."""
    for way, road in enumerate(town.roads):
        for ends, cm in zip(pairwise(road.nodes), road.lengths_cm, strict=True):
            for pace, (tail, head) in zip(road.paces, (ends, ends[::-1]), strict=True):
                if pace is not None and way not in closed:
                    yield tail, head, pace * cm, cm


class Reference:
    """True costs in one direction, in milliseconds or centimetres.

    A trip may start or end on a `closed` way, and never passes through one.
    """

    def __init__(self, town, direction="to", metric="time", closed=()):
        self.by_time = metric == "time"
        self.junctions = {road.nodes[end] for road in town.roads for end in (0, -1)}
        self.closed_ways_at = Counter(node for way in closed for node in set(town.roads[way].nodes))
        others = set(range(len(town.roads))) - set(closed)
        # Each is a pair: the steps from the point's side, and those from the facility's.
        self.open = self._steps(segments(town, closed), direction)
        self.closed = self._steps(segments(town, others), direction)

    def _steps(self, some, direction):
        steps = defaultdict(list), defaultdict(list)
        for tail, head, ms, cm in some:
            steps[0][tail].append((head, ms if self.by_time else cm))
            steps[1][head].append((tail, ms if self.by_time else cm))
        return steps if direction == "to" else steps[::-1]

    def _along_closed(self, node, side):
        """Return the costs from an end of the trip to the nodes where it may join open roads."""
        opened, closed = self.open[side], self.closed[side]

        def junctions(steps):
            return len(self.junctions.intersection(dijkstra([(node, 0)], steps)))

        is_on_closed = closed[node] and (
            not opened[node]
            or (
                self.closed_ways_at[node] > 1
                and 2 * junctions(opened.__getitem__)
                < junctions(lambda at: opened[at] + closed[at])
            )
        )
        return dijkstra([(node, 0)], closed.__getitem__) if is_on_closed else {node: 0}

    def costs(self, node):
        starts = self._along_closed(node, 0).items()
        return defaultdict(lambda: math.inf, dijkstra(starts, self.open[0].__getitem__))

    def facility_costs(self, node, facilities):
        """Return {id: cost} of those in reach, given {id: (nodes, delay in ms)}."""
        reach = self.costs(node)
        costs = {
            name: delay_ms * self.by_time
            + min(
                reach[at] + rest
                for door in doors
                for at, rest in self._along_closed(door, 1).items()
            )
            for name, (doors, delay_ms) in facilities.items()
        }
        return {name: cost for name, cost in costs.items() if cost < math.inf}


def cost_of(reply, metric="time"):
    return round(reply.duration_s * 1000 if metric == "time" else reply.distance_m * 100)


def check_ranking(matches, truth, epsilon, k=1, max_cost=math.inf, metric="time"):
    """Hold a list of results to the promise, given {id: true cost}."""
    costs = [cost_of(match, metric) for match in matches]
    ids = [match.facility.id for match in matches]
    best = sorted(truth.values())[:k]
    assert costs == sorted(costs)
    assert len(set(ids)) == len(ids)
    assert sum((1 + epsilon) * cost <= max_cost for cost in best) <= len(costs) <= len(best)
    for name, cost, least in zip(ids, costs, best, strict=False):
        assert truth[name] <= cost <= min((1 + epsilon) * least, max_cost)


def driven_cost(town, nodes, metric="time", closed=()):
    """Return the least that passing these nodes in order can cost. It fails at an illegal step."""
    cheapest = {}
    for tail, head, ms, cm in segments(town, closed):
        cost = ms if metric == "time" else cm
        cheapest[tail, head] = min(cost, cheapest.get((tail, head), cost))
    return sum(cheapest[step] for step in pairwise(nodes))
