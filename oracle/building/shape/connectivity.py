"""What can be reached from where: roads behind private ones, and the reach class of each edge."""

from typing import Literal

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from oracle.graph.model import NO_VERTEX, Graph
from oracle.graph.snap import size_class
from oracle.graph.streets import CLOSED, Streets, restricted_legs
from oracle.kernels.arrays import I32, U8, Bools, Ints, owners

Connection = Literal["weak", "strong"]


def _parts(count: int, tails: Ints, heads: Ints, connection: Connection) -> I32:
    matrix = coo_array((np.ones(len(tails), np.bool_), (tails, heads)), shape=(count, count))
    return np.asarray(connected_components(matrix, connection=connection)[1], np.int32)


def _cut_off_edges(streets: Streets, restricted: Bools, connection: Connection) -> Bools:
    """Mark the edges that join the main public roads of their part only through private ones."""
    ends = streets.leg_tail.reshape(-1, 2)
    count = int(ends.max()) + 1
    legs = np.flatnonzero(streets.leg_ms != CLOSED)
    public_legs = legs[~restricted[legs]]
    whole, public = (
        _parts(count, streets.leg_tail[some], streets.leg_tail[some ^ 1], connection)
        for some in (legs, public_legs)
    )
    junctions = np.flatnonzero(public_junctions(streets, restricted))
    size = np.bincount(public[junctions], minlength=count)
    by_size = junctions[np.argsort(size[public[junctions]], kind="stable")]
    main = np.zeros(count, np.int32)
    main[whole[by_size]] = public[by_size]  # The last to be written is the largest.
    in_main = public[ends] == main[whole[ends]]
    cut_off = (whole[ends[:, 0]] == whole[ends[:, 1]]) & ~in_main.all(axis=1)
    if connection == "strong":
        # Public one-way roads that close no loop by themselves have no main part to be cut from.
        has_main = 2 * size[main] > np.bincount(whole[junctions], minlength=count)
        cut_off &= has_main[whole[ends[:, 0]]]
    return np.asarray(cut_off)


def no_through_legs(streets: Streets) -> Bools:
    """Mark the legs closed to through traffic, with the public ones that lie behind them."""
    restricted = restricted_legs(streets)
    one_way = np.flatnonzero(streets.leg_ms == CLOSED)
    restricted[one_way] = restricted[one_way ^ 1]
    if restricted.any() and not restricted.all():
        restricted |= _cut_off_edges(streets, restricted, "weak").repeat(2)
        restricted |= _cut_off_edges(streets, restricted, "strong").repeat(2)
    return restricted


def public_junctions(streets: Streets, restricted: Bools) -> Bools:
    """Mark the junctions at which a leg that is not restricted starts or ends."""
    is_public = np.zeros(int(streets.leg_tail.max()) + 1, np.bool_)
    is_public[streets.leg_tail.reshape(-1, 2)[~(restricted[::2] & restricted[1::2])]] = True
    return is_public


def tempting_legs(streets: Streets, restricted: Bools, has_rules: Bools) -> Bools:
    """Keep the restricted legs that through traffic could gain from; only they need copies.

    A private area with one gate leads nowhere, unless it offers a way round a turn rule.
    """
    legs = np.flatnonzero(restricted)
    area = _parts(len(has_rules), streets.leg_tail[legs], streets.leg_tail[legs ^ 1], "weak")
    temptation = has_rules.astype(np.int8) + public_junctions(streets, restricted)
    return np.asarray(restricted & (np.bincount(area, temptation) > 1)[area[streets.leg_tail]])


def _spread(size: U8, tails: I32, heads: I32) -> U8:
    """Raise each part to the largest size among those that reach it."""
    links = csr_array((np.ones(len(tails)), (tails, heads)), shape=(len(size),) * 2)
    largest = size.copy()
    for each in np.unique(size[tails]):
        hops = dijkstra(links, indices=np.flatnonzero(size == each), min_only=True)
        np.maximum(largest, each, out=largest, where=np.isfinite(hops))
    return largest


def reach_classes(graph: Graph, leg_entry: I32, length_cm: I32) -> U8:
    """Compute `Junctions.reach_class`."""
    tails = owners(graph.first_out)
    part = _parts(len(graph.first_out) - 1, tails, graph.head, "strong")
    tail_part, head_part = part[tails], part[graph.head]
    inner = tail_part == head_part
    # Arcs, not edges: a two-way road counts twice.
    part_cm = np.bincount(tail_part[inner], length_cm[graph.leg[inner] >> 1], int(part.max()) + 1)
    size, links = size_class(part_cm / 200), (tail_part[~inner], head_part[~inner])
    arriving, departing = _spread(size, *links)[part], _spread(size, *links[::-1])[part]

    reach_class = np.zeros((len(length_cm), 2), np.uint8)
    np.maximum.at(reach_class[:, 0], graph.leg >> 1, arriving[tails])
    legs = np.flatnonzero(leg_entry != NO_VERTEX)
    np.maximum.at(reach_class[:, 1], legs >> 1, departing[leg_entry[legs]])
    return reach_class
