"""How long each road waits for its nearest facility, and how much of it is served in time.

Costs grow evenly along an edge, so they are a lower envelope of *rays*. A ray starts at an end of
the edge, with the oracle's answer there, or at a facility on the edge, and runs along one leg.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from oracle import _stopping
from oracle._limits import MAX_COVERAGE_ROADS
from oracle._timing import Clock
from oracle._values import BoundingBox, Coverage
from oracle.graph.closures import is_among, whole_spans
from oracle.graph.model import Network
from oracle.graph.places import select
from oracle.graph.streets import CLOSED, FERRY
from oracle.kernels.arrays import F64, I32, I64, gather, owners
from oracle.kernels.keys import COST_SHIFT, FACILITY_MASK, NO_KEY
from oracle.query import checks
from oracle.query.areas.viewport import edges_in, features, name_column, thin
from oracle.query.engine import NOTHING
from oracle.query.question import Question
from oracle.query.results import joined
from oracle.query.search import Searcher
from oracle.query.targets.sets import Targets
from oracle.query.timing import times_ms


class _Starts(NamedTuple):
    leg: I64
    start: F64  # as a share of the edge, from its tail
    key: I64


class Rays(NamedTuple):
    edge: I64  # an index into the edges that were asked about
    start: F64  # as a share of the edge, from its tail
    sign: F64  # 1 toward the edge's head, and -1 toward its tail
    base: I64  # the cost at the start
    whole: I32  # what the whole edge adds
    facility: I64
    delay: I32  # The facility's, which `base` includes.

    def timed(self, clock: Clock | None, cost: F64, ray: I64 | slice = slice(None)) -> F64:
        """Return what a reply gives for a cost on each of some rays."""
        return cost if clock is None else times_ms(clock, cost, self.delay[ray])

    def most_costs(self, question: Question, limit: int) -> I64:
        """Return each ray's greatest cost that is within a limit on a reply's."""
        delays, own = np.unique(self.delay, return_inverse=True)
        most = [question.most_cost(limit, delay) for delay in delays.tolist()]
        return np.array(most, np.int64)[own]


class Served(NamedTuple):
    """Per edge."""

    length_m: F64
    covered_share: F64
    cost: F64  # at the middle; infinite if out of reach
    facility: I64


def _open_legs(network: Network, edges: I64) -> tuple[I64, I64]:
    """Return the edges' open legs, and for each the index of its edge."""
    legs = (2 * edges[:, None] + np.arange(2)).ravel()
    is_open = np.flatnonzero(network.junctions.leg_cost[legs] != CLOSED)
    return legs[is_open], is_open >> 1


def _rays_from_ends(question: Question, targets: Targets, edges: I64) -> _Starts:
    network, keys_beyond = question.engine.network, Searcher(question, targets).keys_beyond
    legs = _open_legs(network, edges)[0]
    if question.direction == 0:
        keys = keys_beyond(legs, network.junctions.leg_entry[legs], np.zeros(len(legs), np.int32))
        return _Starts(legs, 1.0 - (legs & 1), keys)
    graph = network.whole_graphs[1]  # Its heads are the vertices that legs are driven from.
    junctions = np.unique(network.streets.leg_tail[legs ^ 1])
    arcs = gather(graph.first_out, gather(network.junctions.first_vertex, junctions)[1])[1]
    arcs = arcs[np.isin(graph.leg[arcs], legs)]
    legs = graph.leg[arcs].astype(np.int64)
    keys = keys_beyond(legs, graph.head[arcs], graph.cost[arcs] - network.junctions.leg_cost[legs])
    return _Starts(legs, 1.0 * (legs & 1), keys)


def _rays_from_facilities(question: Question, targets: Targets, edges: I64) -> _Starts:
    network, sites, members = question.engine.network, targets.offered.sites, targets.members
    streets, places = network.streets, select(sites, members)
    first, last = streets.first_point[places.edge], streets.first_point[places.edge + 1] - 1
    inside = (first < places.position) & (places.position < last) & np.isin(places.edge, edges)
    legs, index = _open_legs(network, places.edge[inside].astype(np.int64))
    spots = np.flatnonzero(inside)[index]
    point = places.position[spots].astype(np.int64)
    before, after = streets.point_offset_cm[point], streets.point_offset_cm[point + 1]
    offset_cm = before + (places.position[spots] - point) * (after - before)
    facility = members[owners(places.first)[spots]]
    keys = (sites.delay[facility].astype(np.int64) << COST_SHIFT) + facility
    return _Starts(legs, offset_cm / np.maximum(streets.point_offset_cm[last[spots]], 1), keys)


def _union_lengths(group: I64, low: F64, high: F64, count: int) -> F64:
    """Return, per group, how much of the range from 0 to 1 its intervals cover."""
    order = np.lexsort((low, group))
    # Shifted apart, the intervals of all groups can share one running maximum.
    low, high = (low + 2 * group)[order], (high + 2 * group)[order]
    reached = np.maximum.accumulate(np.concatenate([[-1.0], high]))[:-1]
    fresh = np.maximum(high - np.maximum(low, reached), 0)
    return np.minimum(np.bincount(group[order], fresh, count), 1.0)


def land_roads(network: Network, bbox: BoundingBox | None) -> I64:
    edges = edges_in(network, bbox)
    edges = edges[(network.streets.flags[edges] & FERRY) == 0]
    checks.at_most("the number of roads", len(edges), MAX_COVERAGE_ROADS, "give a smaller bbox")
    return np.asarray(edges)


def _in_one_order(question: Question, targets: Targets, edge_count: int) -> Iterator[Targets]:
    """Yield groups of the facilities, in each of which the least cost is also the least time."""
    is_scaled = question.options["at"] is not None or question.options["percentile"] is not None
    if question.cost_clock is None or not is_scaled or not targets.count:
        yield targets
        return
    members = targets.members
    delay = targets.offered.sites.delay[members]
    delays = np.unique(delay)
    what = "with at or percentile, roads times different values of delay_s"
    advice = "round the delays, or give a smaller bbox"
    checks.at_most(what, len(delays) * max(edge_count, 10_000), 2 * MAX_COVERAGE_ROADS, advice)
    for each in delays:
        _stopping.check()
        yield targets.only(members[delay == each]) if len(delays) > 1 else targets


def rays_on(question: Question, targets: Targets, edges: I64) -> Rays:
    parts = [_rays_from_facilities(question, targets, edges)]
    groups = _in_one_order(question, targets, len(edges))
    parts[:0] = (_rays_from_ends(question, group, edges) for group in groups)
    leg, start, key = map(np.concatenate, zip(*parts, strict=True))
    leg, start, key = (column[key < NO_KEY] for column in (leg, start, key))
    # Rays run with the traffic away from a facility, and against it toward one.
    sign = np.where(leg & 1 == question.direction, -1.0, 1.0)
    edge, whole = edges.searchsorted(leg >> 1), question.engine.network.junctions.leg_cost[leg]
    facility = key & FACILITY_MASK
    delay = targets.offered.sites.delay[facility]
    return Rays(edge, start, sign, key >> COST_SHIFT, whole, facility, delay)


def _most_run(question: Question, rays: Rays, edges: I64) -> F64:
    """Return the share of its edge that each ray may run: not out of a closed span of the file."""
    streets, spans = question.engine.network.streets, question.engine.network.closed_spans
    legs = 2 * edges[rays.edge] + ((rays.sign > 0) ^ question.direction)
    closed = np.flatnonzero(is_among(legs, question.engine.network.closed_legs))
    ends, most = whole_spans(streets, legs[closed]), np.ones(len(legs))
    first, stop = (
        spans[:, 1].searchsorted(ends[:, 0]),
        spans[:, 0].searchsorted(ends[:, 1], "right"),
    )
    for at in np.flatnonzero((spans[first] != ends).any(axis=1)).tolist():
        ray, marks = closed[at], spans[first[at] : stop[at]]
        points = np.arange(*streets.first_point[(legs[ray] >> 1) + np.arange(2)])
        shares = streets.point_offset_cm[points] / max(streets.point_offset_cm[points[-1]], 1)
        shut = np.interp(np.where(marks < 0, -1 - marks, marks), points, shares)
        near, far = np.sort(rays.sign[ray] * (shut - rays.start[ray]), axis=1).T
        if not (0 < rays.start[ray] < 1 and ((near <= 0) & (far >= 0)).any()):
            most[ray] = far[near >= 0].min(initial=1)
    return most


def serve(question: Question, targets: Targets, max_cost: int, edges: I64) -> Served:
    """Work out the coverage of the given edges, which are ascending."""
    edge, start, sign, base, whole, origin, _ = rays = rays_on(question, targets, edges)
    most = _most_run(question, rays, edges)
    left = rays.most_costs(question, max_cost) - base
    reach = np.minimum(np.maximum(left, 0) / np.maximum(whole, 1), most)
    end = np.clip(start + sign * reach, 0, 1)
    covered = _union_lengths(edge, np.minimum(start, end), np.maximum(start, end), len(edges))

    to_middle = sign * (0.5 - start)
    middle = np.where((to_middle >= 0) & (to_middle <= most), base + to_middle * whole, np.inf)
    middle = rays.timed(question.cost_clock, middle)
    cost, facility = np.full(len(edges), np.inf), np.zeros(len(edges), np.int64)
    np.minimum.at(cost, edge, middle)
    winners = np.flatnonzero(middle == cost[edge])
    facility[edge[winners]] = origin[winners]
    streets = question.engine.network.streets
    length_m = streets.point_offset_cm[streets.first_point[edges + 1] - 1] / 100
    return Served(length_m, covered, cost, facility)


def common_fields(question: Question, targets: Targets, note: str | None) -> dict[str, Any]:
    """Return the fields that coverage and catchments share."""
    headings = "headings are not used here" if targets.offered.facing is not None else None
    return {
        "label": targets.offered.name or "",
        "direction": question.options["direction"],
        "epsilon": 0.0 if len(question.closure.legs) else question.engine.epsilon,
        "skipped": [*(question.skipped or ()), *targets.skipped],
        "note": joined(note, headings, targets.note, question.note),
    }


def coverage(
    question: Question, targets: Targets, max_cost: int, bbox: BoundingBox | None, limit: int
) -> Coverage:
    network, per_unit = question.engine.network, question.engine.per_unit
    edges = land_roads(network, bbox)
    served = serve(question, targets, max_cost, edges)
    total_m = float(served.length_m.sum())

    def share(of: Served) -> float:
        return round(float((of.length_m * of.covered_share).sum()) / (total_m or 1), 6)

    before = None
    if len(targets.excluded):
        before = share(serve(question, targets.excluding(NOTHING), max_cost, edges))
    chosen, note = thin(network.streets, edges, limit)
    costs = [
        None if cost == np.inf else round(cost) / per_unit for cost in served.cost[chosen].tolist()
    ]
    describe = targets.offered.describe
    nearest = zip(served.facility[chosen].tolist(), costs, strict=True)
    columns: dict[str, list[Any]] = {
        **name_column(question.engine.stored, edges[chosen]),
        "cost": costs,
        "facility": [None if cost is None else describe(at).id for at, cost in nearest],
        "covered_share": served.covered_share[chosen].round(4).tolist(),
    }
    return Coverage(
        **common_fields(question, targets, note),
        max_cost=max_cost / per_unit,
        road_length_m=round(total_m, 2),
        covered_length_m=round(float((served.length_m * served.covered_share).sum()), 2),
        share=share(served),
        share_without_exclusions=before,
        features=features(network.streets, edges[chosen], columns),
        thinned=note is not None,
    )
