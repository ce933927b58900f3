"""The two plain ways to answer: search until the first facility, or store every answer."""

import numpy as np

from oracle import Oracle
from oracle.graph.model import Graph, Terminals
from oracle.kernels.arrays import I32, I64
from oracle.kernels.heap import NOT_QUEUED, new_heap, pop, push
from oracle.kernels.jit import kernel, wide
from oracle.kernels.keys import NO_COST

TABLE_ENTRY_BYTES = 8  # A 32-bit cost and a 32-bit facility.


def terminals_for(oracle: Oracle, label: str) -> Terminals:
    wanted = oracle._finder.labelled(label).offered
    return wanted.approaches.terminals


def last_miles(graph: Graph, terminals: Terminals) -> I64:
    """Return, per vertex, the cost onward to a facility beside it, or NO_COST."""
    last_mile = np.full(len(graph.first_out) - 1, NO_COST)
    np.minimum.at(last_mile, terminals.vertex, terminals.cost)
    return last_mile


@kernel
def first_facility(graph: Graph, last_mile: I64, sources: I32) -> I64:
    """Run Dijkstra from each source until no facility can beat the best. Nothing is cleared."""
    count = len(last_mile)
    heap, cost, owner = new_heap(count), np.empty(count, np.int64), np.full(count, -1)
    best = np.full(len(sources), NO_COST)
    for search, source in enumerate(sources):
        owner[source], cost[source], heap.position[source] = search, 0, NOT_QUEUED
        size = push(heap, 0, wide(source), 0)
        while size > 0 and heap.key[0] < best[search]:
            tail, size = pop(heap, size)
            best[search] = min(best[search], cost[tail] + last_mile[tail])
            for arc in range(graph.first_out[tail], graph.first_out[tail + 1]):
                head, total = wide(graph.head[arc]), cost[tail] + graph.cost[arc]
                if owner[head] != search:
                    owner[head], cost[head], heap.position[head] = search, NO_COST, NOT_QUEUED
                if total < cost[head]:
                    cost[head] = total
                    size = push(heap, size, head, total)
    return best


def labels_at_break_even(oracle: Oracle) -> float:
    """Return how many labels make a plain table, for both directions, as large as the oracle."""
    sections, counts = oracle.info.section_bytes, oracle.info.counts
    shared = sections["pieces"] + sections["tables"] + sections["connections"]
    # Labels that name the same facilities are stored once, and a table could do the same.
    apices = sections["apices"] / len(set(oracle._stored.catalogue.label_sets.values()))
    return shared / (2 * counts["vertices"] * TABLE_ENTRY_BYTES - apices)
