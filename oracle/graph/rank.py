"""The look-up, from points to costs: snap, join to the graph, ask the oracle, choose the road.

Each method compiles `rank_points` and `price_pair` with its own oracle. Both serve one point or
many, and `choose_roads` is the only rule for a point whose nearest road is doubtful.
"""

from typing import NamedTuple, Protocol

import numpy as np

from oracle.graph.locate import FACING, STANDBY, Places, PointRows, Rule, locate
from oracle.graph.model import NO_LEG, Network, Seeds
from oracle.graph.places import Sites, access_legs_of, direct_cost, offer_neighbours
from oracle.kernels.arrays import F64, I32, I64, U8
from oracle.kernels.handles import Handle
from oracle.kernels.jit import allocating_helper, helper, kernel, method_helper, wide
from oracle.kernels.keys import NO_COST, NO_KEY

SOURCE_MOVED, TARGET_MOVED = 1, 2  # Bits that say which end of a matrix's cell took its standby.


class Ranker(Protocol):
    """A method's index of some facilities: a NamedTuple whose `rank` kernels can call."""

    def rank(self, sources: Seeds, excluded: I32, best: I64) -> None:
        """Offer each source's nearest facilities to its row of `best`, which has k columns.

        No cost is below the facility's true cost, and the i-th is at most 1 + epsilon times the
        true i-th. A row may already hold keys. `excluded` is ascending.
        """


class PairPricer(Protocol):
    """A method's oracle: a NamedTuple whose `between` kernels can call."""

    def between(self, sources: Seeds, source: int, targets: Seeds, target: int) -> int:
        """Return the cost that `rank` gives for one place as the target, or NO_COST."""


@method_helper
def rank(ranker: Ranker, sources: Seeds, excluded: I32, best: I64) -> None:
    ranker.rank(sources, excluded, best)


@method_helper
def between(pricer: PairPricer, sources: Seeds, source: int, targets: Seeds, target: int) -> int:
    return pricer.between(sources, source, targets, target)


class Indexed(NamedTuple):
    """The facilities of `sites` that have any of `labels`, and the method's index of them."""

    sites: Handle[Sites]
    labels: I32
    ranker: Ranker


class Ranking(NamedTuple):
    """All that `rank_points` needs to know of a question's targets."""

    network: Handle[Network]
    departing: bool  # Trips start at the points.
    offered: Handle[Indexed]
    excluded: I32  # ascending
    everyone: Handle[Indexed]  # The same facilities, before hours narrowed them.
    is_narrowed: bool


class Pairing(NamedTuple):
    """All that `price_pair` needs to know of a file, in one direction."""

    network: Handle[Network]
    departing: bool  # Trips start at the first point.
    pricer: PairPricer


@helper
def choose_roads(
    costs: F64 | I64, unreached: float, sources: tuple[int, int], targets: tuple[int, int]
) -> tuple[int, int]:
    """Return the row and the column of `costs` to use. Each end offers (own place, standby).

    An end moves to its standby only if that gives a trip where its own road gives none, and the
    source moves sooner than the target. So a point beside an unconnected car park gets an answer,
    and a point whose own road serves it is never moved.
    """
    for target in targets:
        for source in sources:
            if costs[source, target] < unreached:
                return source, target
    return sources[0], targets[0]


@helper
def _with_standby(where: F64, place: int) -> tuple[int, int]:
    return place, int(where[place, STANDBY])


@helper
def _needs_plain_choice(ranking: Ranking, found: F64, keys: I64, count: int) -> bool:
    """Tell whether a point's choice of road may hang on its heading, or on the narrowing."""
    for row in range(count):
        is_doubtful, is_headed = found[row, STANDBY] != row, found[row, FACING] != NO_LEG
        if is_doubtful and (is_headed or (ranking.is_narrowed and keys[row, 0] >= NO_KEY)):
            return True
    return False


@helper
def _copy(source: F64 | I64, target: F64 | I64) -> None:
    for column in range(len(target)):
        target[column] = source[column]


@allocating_helper
def _best_keys(
    ranking: Ranking, indexed: Handle[Indexed], excluded: I32, places: Places, k: int
) -> I64:
    sites, labels, ranker = indexed.value
    best = np.full((len(places.first) - 1, k), NO_KEY, np.int64)
    offer_neighbours(ranking.network, places, ranking.departing, sites, labels, excluded, best)
    rank(ranker, access_legs_of(ranking.network, places, ranking.departing).seeds, excluded, best)
    return best


def rank_points(
    handle: Handle[Ranking], points: PointRows, max_snap_m: float, limit: int, where: F64, best: I64
) -> int:
    """Fill a row of `where` and one of `best` for each point.

    The STANDBY column names the place that the point took, among those that `locate` gives. Its
    heading, and what is excluded or shut, have no part in that choice. Return how many points need
    more work, as they have a heading or no key below `limit`.
    """
    ranking, rule = handle.value, wide(Rule.POINT.value)
    places, found = locate(ranking.network, points, ranking.departing, rule, max_snap_m)
    excluded, k = ranking.excluded, best.shape[1]
    keys = in_reach = _best_keys(ranking, ranking.offered, excluded, places, k)
    if _needs_plain_choice(ranking, found, keys, len(points)):
        rule = wide(Rule.UNHEADED.value)
        places = locate(ranking.network, points, ranking.departing, rule, max_snap_m).places
        in_reach = _best_keys(ranking, ranking.everyone, excluded[:0], places, wide(1))
    unfinished, anyone = 0, (wide(0), wide(0))
    for row in range(len(points)):
        place, _ = choose_roads(in_reach, NO_KEY, _with_standby(found, row), anyone)
        _copy(found[place], where[row])
        _copy(keys[place], best[row])
        where[row, STANDBY] = place
        unfinished += found[place, FACING] != NO_LEG or keys[place, 0] >= limit
    return unfinished


def price_pair(handle: Handle[Pairing], points: PointRows, max_snap_m: float, where: F64) -> int:
    """Fill `where` for two points, as `rank_points` does. Return the cost, or NO_COST."""
    (network, departing, pricer), rule = handle.value, wide(Rule.POINT.value)
    starts, at_start = locate(network, points[:1], departing, rule, max_snap_m)
    ends, at_end = locate(network, points[1:], not departing, rule, max_snap_m)
    sources = access_legs_of(network, starts, departing).seeds
    targets = access_legs_of(network, ends, not departing).seeds
    costs = np.empty((len(at_start), len(at_end)), np.int64)
    for start in range(len(at_start)):
        for end in range(len(at_end)):
            along = (starts, start, ends, end) if departing else (ends, end, starts, start)
            by_graph = between(pricer, sources, start, targets, end)
            costs[start, end] = min(by_graph, direct_cost(network.value, *along))
    choices = _with_standby(at_start, wide(0)), _with_standby(at_end, wide(0))
    start, end = choose_roads(costs, NO_COST, *choices)
    _copy(at_start[start], where[0])
    _copy(at_end[end], where[1])
    where[0, STANDBY], where[1, STANDBY] = start, end
    return int(costs[start, end])


@kernel
def settle_cells(costs: F64, sources: F64, targets: F64, moved: U8) -> None:
    """Choose the roads for each cell of a matrix, whose last rows and columns are the standbys'.

    `sources` and `targets` are as `Located.where`. `moved` has a zero for each pair of points.
    """
    for row in range(moved.shape[0]):
        for column in range(moved.shape[1]):
            if costs[row, column] == np.inf:
                choices = _with_standby(sources, row), _with_standby(targets, column)
                source, target = choose_roads(costs, np.inf, *choices)
                costs[row, column] = costs[source, target]
                moved[row, column] = SOURCE_MOVED * (source != row) + TARGET_MOVED * (
                    target != column
                )
