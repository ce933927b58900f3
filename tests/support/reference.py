"""Plain Dijkstra over a random map's nodes. It shares no code with the product."""

import math
from collections import defaultdict
from functools import cache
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

    A trip may start or end on a `closed` way. Beyond that it takes only the way out of a closure:
    to the longest open roads, or to the nearest. The map must have under 1,000 roads.
    """

    def __init__(self, town, direction="to", metric="time", closed=()):
        self.by_time, self.town, self.closed = metric == "time", town, set(closed)
        self.step = 1 if direction == "to" else -1
        # Each is a pair: the steps from the point's side, and those from the facility's.
        self.open = self._steps(segments(town, closed), direction)
        self.exits = defaultdict(list), defaultdict(list)  # by node: (leg, last node, cost)
        for leg in town.open_legs() if closed else ():
            road, nodes = town.roads[leg >> 1], town.leg_nodes(leg)
            lengths = road.lengths_cm[:: -1 if leg & 1 else 1]
            costs = [cm * (road.paces[leg & 1] if self.by_time else 1) for cm in lengths]
            for side, step in enumerate((self.step, -self.step)):
                for index, node in enumerate(nodes[::step][:-1]):
                    rest = sum(costs[::step][index:])
                    self.exits[side][node].append((leg, nodes[::step][-1], rest))
        self.junctions = {road.nodes[end] for road in town.roads for end in (0, -1)}
        self._size, self._way_out = cache(self._size), cache(self._way_out)

    def _steps(self, some, direction):
        steps = defaultdict(list), defaultdict(list)
        for tail, head, ms, cm in some:
            steps[0][tail].append((head, ms if self.by_time else cm))
            steps[1][head].append((tail, ms if self.by_time else cm))
        return steps if direction == "to" else steps[::-1]

    def _legs(self, node, side, *, closed):
        return [each for each in self.exits[side][node] if (each[0] >> 1 in self.closed) == closed]

    def _size(self, node, side):
        """Return the length of the open roads that a junction leads to, up to half of them all."""
        roads = self.town.roads
        reach = dijkstra([(node, 0)], self.open[side].__getitem__)
        ways = {leg >> 1 for at in reach for leg, _, _ in self._legs(at, side, closed=False)}
        every = {leg >> 1 for leg in self.town.open_legs()} - self.closed
        half = sum(sum(roads[way].lengths_cm) for way in every) // 2 + 1
        return min(sum(sum(roads[way].lengths_cm) + 1 for way in ways), half)

    def _way_out(self, node, side, enough):
        """Return the best (-size, cost) among the junctions that closed ways lead to."""

        def steps(at):
            return [(head, cost + 1) for _, head, cost in self._legs(at, side, closed=True)]

        ends = dijkstra([(node, 0)], steps).items()
        return min((-min(self._size(at, side), enough), cost) for at, cost in ends)

    def _follow(self, came, node, cost, side, enough):
        while (way := self._way_out(node, side, enough))[1]:
            leg, node, more = min(
                (leg, head, more)
                for leg, head, more in self._legs(node, side, closed=True)
                if self._way_out(head, side, enough) == (way[0], way[1] - more - 1)
            )
            if came is not None and leg == came ^ 1:
                return
            came, cost = None, cost + more
            yield node, cost

    def _is_only_link(self, way, near, far):
        others = defaultdict(list)
        for tail, head, _, _ in segments(self.town, [way]):
            others[tail].append((head, 0))
            others[head].append((tail, 0))
        return far not in dijkstra([(near, 0)], others.__getitem__)

    def _along_closed(self, node, side):
        """Return the costs from an end of the trip to the nodes where it may join open roads."""
        own, found = self._legs(node, side, closed=True), [(node, 0)]
        if own and node in self.junctions:
            size, cost = self._way_out(node, side, math.inf)
            if size and not cost:
                own = [each for each in own if self._is_only_link(each[0] >> 1, node, each[1])]
        for leg, end, cost in own:
            found += [(end, cost), *self._follow(leg, end, cost, side, math.inf)]
            if self._way_out(end, side, 1)[1] < self._way_out(end, side, math.inf)[1]:
                found += self._follow(leg, end, cost, side, 1)
        return dict(sorted(found, reverse=True))

    def _on_own_way(self, node, door):
        """Return the cost between two nodes in the middle of one closed way."""
        if node in self.junctions or door in self.junctions:
            return math.inf
        rests = {leg: rest for leg, _, rest in self._legs(door, 0, closed=True)}
        nodes = {leg: self.town.leg_nodes(leg)[:: self.step] for leg in rests}
        costs = [
            rest - rests[leg]
            for leg, _, rest in self._legs(node, 0, closed=True)
            if leg in rests and nodes[leg].index(node) <= nodes[leg].index(door)
        ]
        return min(costs, default=math.inf)

    def costs(self, node):
        starts = self._along_closed(node, 0).items()
        return defaultdict(lambda: math.inf, dijkstra(starts, self.open[0].__getitem__))

    def facility_costs(self, node, facilities):
        """Return {id: cost} of those in reach, given {id: (nodes, delay in ms)}."""
        reach = self.costs(node)
        costs = {
            name: delay_ms * self.by_time
            + min(
                min(reach[at] + rest, self._on_own_way(node, door))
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
