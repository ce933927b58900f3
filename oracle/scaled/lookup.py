"""The queries: from a vertex to a vertex or to a label, at one scale and then over all scales.

A *goal* is a vertex, or ~label. An *answer* is a cost with the two connections behind it: out of
the vertex to a path, and in from that path to the goal. A trip without an arc has NONE for the
first, and for the second the terminal, if the goal is a label.
"""

from oracle.kernels.heap import lower_bound
from oracle.kernels.jit import helper, wide
from oracle.kernels.keys import NO_COST
from oracle.scaled.lists import apex_list, label_entry, vertex_list
from oracle.scaled.model import NONE, RESIDUES, Forest, Holdings, ScaledOracle

Answer = tuple[int, int, int]


@helper
def common_ancestor(forest: Forest, piece: int, other: int) -> int:
    """Return the lowest common ancestor of two pieces, or NONE if they are in different trees."""
    found = wide(NONE)
    low, high = wide(forest.first_ancestor[piece]), wide(forest.first_ancestor[piece + 1])
    while low < high:
        middle = (low + high) >> 1
        ancestor = wide(forest.ancestor[middle])
        if ancestor <= other and forest.start[other] < forest.stop[ancestor]:
            found, low = ancestor, middle + 1
        else:
            high = middle
    return found


@helper
def leafmost_holder(forest: Forest, holdings: Holdings, piece: int, label: int) -> int:
    """Return the lowest of a piece and its ancestors that holds the label, or NONE."""
    found = wide(NONE)
    low, high = wide(forest.first_ancestor[piece]), wide(forest.first_ancestor[piece + 1])
    while low < high:
        middle = (low + high) >> 1
        ancestor = wide(forest.ancestor[middle])
        if label_entry(holdings, ancestor, label) != NONE:
            found, low = ancestor, middle + 1
        else:
            high = middle
    return found


@helper
def join(oracle: ScaledOracle, out_list: int, in_list: int, best: Answer) -> Answer:
    """Merge two lists of one path: go onto it, along it, and off it no earlier."""
    out, into, heading = oracle.outward.connections, oracle.inward.connections, oracle.heading
    # The outward list runs against the path. Of its connections, a later one is a better start.
    onto, last = wide(out.first[out_list + 1]), out.first[out_list]
    for off in range(wide(into.first[in_list]), into.first[in_list + 1]):
        while onto > last and heading * out.place[onto - 1] <= heading * into.place[off]:
            onto -= 1
        if onto < out.first[out_list + 1]:
            along = oracle.forest.along[into.place[off]] - oracle.forest.along[out.place[onto]]
            cost = wide(out.cost[onto]) + abs(along) + into.cost[off]
            if cost < best[0]:
                best = (cost, onto, off)
    return best


@helper
def ask_residue(oracle: ScaledOracle, row: int, vertex: int, goal: int, best: Answer) -> Answer:
    """Improve on an answer within one layered graph.

    The best path either stays in the lowest piece with both the vertex and the goal, and meets its
    separator, or leaves it and meets its frame. The paper reads the separator alone.
    """
    forest, holdings = oracle.forest, oracle.inward.holdings
    place, end = wide(oracle.scales.place[row, vertex]), wide(NONE)
    if place == NONE:
        return best
    home = wide(forest.home[place])
    if goal < 0:
        piece = leafmost_holder(forest, holdings, home, ~goal)
    else:
        end = wide(oracle.scales.place[row, goal])
        piece = NONE if end == NONE else common_ancestor(forest, home, wide(forest.home[end]))
    if piece == NONE:
        return best
    for entry in range(forest.first_exit[piece], forest.first_exit[piece + 1]):
        path = wide(forest.exit[entry])
        if goal < 0:
            in_list = apex_list(forest, holdings, path, ~goal)
        else:
            in_list = vertex_list(forest, holdings, path, end)
        out_list = vertex_list(forest, oracle.outward.holdings, path, place)
        best = join(oracle, out_list, in_list, best)
    return best


@helper
def _without_moving(oracle: ScaledOracle, vertex: int, goal: int) -> Answer:
    best = (wide(0 if goal == vertex else NO_COST), wide(NONE), wide(NONE))
    if goal < 0:
        labels = oracle.labels
        stop = wide(labels.first[~goal + 1])
        terminal = lower_bound(labels.vertex, wide(labels.first[~goal]), stop, vertex)
        while terminal < stop and labels.vertex[terminal] == vertex:
            if labels.cost[terminal] < best[0]:
                best = (wide(labels.cost[terminal]), wide(NONE), terminal)
            terminal += 1
    return best


@helper
def ask_scale(oracle: ScaledOracle, scale: int, vertex: int, goal: int) -> Answer:
    """Answer within the scale's error if the distance is at most its alpha. Never too short."""
    best = _without_moving(oracle, vertex, goal)
    for row in range(RESIDUES * scale, RESIDUES * (scale + 1)):
        best = ask_residue(oracle, row, vertex, goal, best)
    return best


@helper
def ask(oracle: ScaledOracle, vertex: int, goal: int) -> Answer:
    """Answer within 1 + epsilon, by binary search for a scale that suffices above one that fails.

    A scale that fails shows the distance to exceed its alpha, which dwarfs the next one's error.
    """
    best = (wide(NO_COST), wide(NONE), wide(NONE))
    low, high = wide(0), len(oracle.scales.alpha)
    while low < high:
        scale = (low + high) >> 1
        answer = ask_scale(oracle, scale, vertex, goal)
        if answer[0] < best[0]:
            best = answer
        if best[0] <= oracle.scales.alpha[scale] + oracle.scales.error[scale]:
            high = scale
        else:
            low = scale + 1
    return best


@helper
def is_beyond(oracle: ScaledOracle, vertex: int, goal: int, cost: int) -> bool:
    """Tell from a single scale that the distance exceeds a cost. False means that it may not."""
    scales = oracle.scales
    for scale in range(len(scales.alpha)):
        if scales.alpha[scale] >= cost:
            return bool(ask_scale(oracle, scale, vertex, goal)[0] - scales.error[scale] > cost)
    return False


@helper
def terminal_of(oracle: ScaledOracle, answer: Answer) -> int:
    """Return the terminal at which an answer for a label ends."""
    if answer[1] == NONE:
        return answer[2]
    return ~wide(oracle.inward.twigs.place[oracle.inward.connections.far[answer[2]]])
