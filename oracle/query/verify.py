"""Sampled answers and routes against plain Dijkstra on the file's own graph."""

import random
from itertools import pairwise

import numpy as np

from oracle._values import Verification
from oracle.graph.locate import Places, place_at
from oracle.graph.model import Graph, Seeds
from oracle.graph.places import access_legs_of
from oracle.graph.streets import CLOSED
from oracle.kernels.arrays import I64
from oracle.kernels.heap import new_heap, pop, push
from oracle.kernels.jit import kernel
from oracle.kernels.keys import COST_SHIFT, FACILITY_MASK, NO_COST, NO_KEY
from oracle.query.engine import Engine
from oracle.query.facility_sets import (
    NOTHING,
    FacilitySet,
    Terms,
    approaches_of,
    set_of_labels,
    set_of_point,
)
from oracle.query.trips import Trip, measure
from oracle.store.layout import Stored

_LABELS_PER_SAMPLE = 6
_K = 3


@kernel
def dijkstra(graph: Graph, seeds: Seeds) -> I64:
    """Return the cost from the seeds to every vertex, or NO_COST."""
    cost = np.full(len(graph.first_out) - 1, NO_COST, np.int64)
    heap, size = new_heap(len(cost)), 0
    for seed, vertex in enumerate(seeds.vertex):
        cost[vertex] = min(cost[vertex], seeds.cost[seed])
        size = push(heap, size, int(vertex), cost[vertex])
    while size > 0:
        tail, size = pop(heap, size)
        for arc in range(graph.first_out[tail], graph.first_out[tail + 1]):
            head = graph.head[arc]
            if cost[tail] + graph.cost[arc] < cost[head]:
                cost[head] = cost[tail] + graph.cost[arc]
                size = push(heap, size, int(head), cost[head])
    return cost


class _Verifier:
    def __init__(self, stored: Stored, seed: int) -> None:
        self.stored, self.engine, self.random = stored, Engine(stored), random.Random(seed)
        self.failures: list[str] = []
        self.stretches: list[float] = []
        self.answers = self.routes = 0

    def _random_place(self) -> Places:
        """Pick a junction, a shape point or a spot between two nodes."""
        first_point = self.stored.network.streets.first_point
        edge = self.random.randrange(len(first_point) - 1)
        point = self.random.randrange(first_point[edge], first_point[edge + 1] - 1)
        position = point + self.random.choice([0.0, 1.0, self.random.random()])
        return place_at(edge, position)

    def sample(self, direction: int) -> None:
        network, place = self.stored.network, self._random_place()
        seeds = access_legs_of(network, place, direction == 0, NOTHING).seeds
        reach = dijkstra(network.graphs[direction], seeds)
        names = list(self.stored.catalogue.label_sets)
        labels = self.random.sample(names, min(len(names), _LABELS_PER_SAMPLE // 2))
        # Most labels are rare, so others are drawn through their facilities.
        for _ in range(_LABELS_PER_SAMPLE // 2 if names else 0):
            index = self.random.randrange(self.stored.catalogue.count)
            labels += self.stored.catalogue.details([index])[0].labels[:1]
        sets = [set_of_labels(self.stored, (label,), direction) for label in labels]
        sets.append(set_of_point(self.stored, self._random_place(), direction))
        for wanted in sets:
            truth = self._true_costs(place, reach, wanted)
            for k in (1, _K):
                self._check(place, wanted, Terms(k, NO_COST, NOTHING, NOTHING, False, 0.0), truth)

    def _true_costs(self, place: Places, reach: I64, wanted: FacilitySet) -> I64:
        """Return the cost of every facility, by Dijkstra or along the place's own edge."""
        terminals = approaches_of(
            self.stored, wanted.sites, wanted.direction, wanted.members(), NOTHING
        )[2]
        truth = np.full(len(wanted.sites.delay), NO_COST, np.int64)
        np.minimum.at(truth, terminals.facility, reach[terminals.vertex] + terminals.cost)
        terms = Terms(_K + len(wanted.members()), NO_COST, NOTHING, NOTHING, False, 0.0)
        keys = self.engine.neighbours(place, wanted, terms)[0]
        np.minimum.at(truth, keys[keys < NO_KEY] & FACILITY_MASK, keys[keys < NO_KEY] >> COST_SHIFT)
        return truth

    def _check(self, place: Places, wanted: FacilitySet, terms: Terms, truth: I64) -> None:
        way = self.stored.network.streets.way_id[place.edge[0]]
        what = f"way/{way} {'from' if wanted.direction else 'to'} {wanted.name or 'a point'}"
        keys = self.engine.rank(place, wanted, terms)[0].tolist()
        for key, least in zip(keys, np.sort(truth).tolist() + [NO_COST] * _K, strict=False):
            self.answers += 1
            cost, facility = min(key >> COST_SHIFT, NO_COST), key & FACILITY_MASK
            if cost == least == NO_COST:
                continue
            if (
                cost == NO_COST
                or not truth[facility] <= cost <= (1 + self.stored.info.epsilon) * least
            ):
                self.failures.append(f"{what}: the answer {cost} breaks the bound on {least}")
                return
            self.stretches.append(cost / least if least else 1.0)
        if terms.k == 1 and keys[0] < NO_KEY:
            self.routes += 1
            try:
                facility, trip = self.engine.trip(place, wanted, keys[0], terms)
            except AssertionError as error:
                self.failures.append(f"{what}: {error}")
                return
            cost = trip.cost + int(wanted.sites.delay[facility])
            if not truth[facility] <= cost <= keys[0] >> COST_SHIFT or not self._drivable(trip):
                self.failures.append(f"{what}: the route cannot be driven at its cost of {cost}")

    def _drivable(self, trip: Trip) -> bool:
        """Tell whether the legs are open, follow each other by arcs and add up to the cost."""
        streets, _, _, junctions, (graph, _) = self.stored.network
        legs = trip.legs.tolist()
        if (streets.leg_ms[trip.legs] == CLOSED).any():
            return False
        vertex = junctions.leg_entry[legs[0]] if legs else 0
        for leg in legs[1:]:
            start, stop = graph.first_out[vertex : vertex + 2]
            arcs = start + np.flatnonzero(graph.leg[start:stop] == leg)
            if not len(arcs):
                return False
            vertex = graph.head[arcs[0]]
        total_ms, total_cm = measure(self.engine.streets, trip, 0)
        if self.stored.info.metric == "distance":
            return total_cm == trip.cost
        u_turns = sum(leg == other ^ 1 for leg, other in pairwise(legs))
        return 0 <= trip.cost - total_ms <= u_turns * self.stored.u_turn_ms


def verify(stored: Stored, samples: int, seed: int) -> Verification:
    verifier = _Verifier(stored, seed)
    for _ in range(samples):
        verifier.sample(0)
        verifier.sample(1)
    stretches = verifier.stretches or [1.0]
    mean = sum(stretches) / len(stretches)
    return Verification(verifier.answers, verifier.routes, mean, max(stretches), verifier.failures)
