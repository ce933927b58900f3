"""The weighing, which a build and an update share: from a shape and its weights to the file."""

from dataclasses import asdict, replace
from datetime import UTC, datetime
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from oracle._errors import BuildError
from oracle._method import Arrays, BuildInput, Report
from oracle._values import Metric
from oracle.building.shape import Shape, banned_arcs, without_arcs
from oracle.building.speeds.weights import Weights, utc_text
from oracle.graph.model import Graph, Terminals, graph_from_arcs
from oracle.graph.network import Network
from oracle.graph.places import Sites, access_legs_of, select
from oracle.graph.streets import CLOSED, edge_lengths_cm
from oracle.graph.timed import TIMED_REASONS, UNJUDGED
from oracle.kernels.arrays import I32, frozen, gather, owners
from oracle.planar.drawing import Drawing
from oracle.planar.pieces import Pieces
from oracle.store.layout import METHODS, weighed_arrays

_MOST_LEG_COST = 2**29 - 1


class Draft(NamedTuple):
    """A file without its weights."""

    pieces: Pieces
    drawing: Drawing
    sites: tuple[Sites, Sites]
    arrays: Arrays  # Those that no weighing changes.
    meta: dict[str, Any]


def _leg_costs(shape: Shape, metric: Metric, leg_ms: I32) -> I32:
    cost = leg_ms
    if metric == "distance":
        cost = np.where(leg_ms == CLOSED, CLOSED, edge_lengths_cm(shape.streets).repeat(2))
    if cost.max() > _MOST_LEG_COST:
        raise BuildError(
            f"way/{shape.streets.way_id[cost.argmax() >> 1]} is longer than the 5,300 km or 6 days "
            "that a file can hold; check its nodes, and its duration or speed"
        )
    return cost


def _both_ways(graph: Graph) -> tuple[Graph, Graph]:
    """Return a graph and its transpose."""
    count, tail = len(graph.first_out) - 1, owners(graph.first_out)
    return frozen(graph), frozen(graph_from_arcs(count, graph.head, tail, graph.cost, graph.leg))


def network_at(shape: Shape, metric: Metric, weights: Weights) -> Network:
    leg_cost = _leg_costs(shape, metric, weights.leg_ms)
    arcs = without_arcs(shape.arcs, banned_arcs(shape.timed_bans, weights.binding_rules))
    graphs = whole = _both_ways(arcs._replace(cost=arcs.cost + leg_cost[arcs.leg]))
    if len(weights.closed_legs):
        is_closed = np.zeros(len(leg_cost), np.bool_)
        is_closed[weights.closed_legs] = True
        to, back = (without_arcs(each, np.flatnonzero(is_closed[each.leg])) for each in whole)
        graphs = to, back
    streets = frozen(shape.streets._replace(leg_ms=weights.leg_ms))
    junctions = frozen(shape.junctions._replace(leg_cost=leg_cost))
    return frozen(
        Network(
            streets, shape.boxes, shape.node_points, junctions, graphs, weights.closed_legs, whole
        )
    )


def _label_terminals(network: Network, sites: Sites, departing: bool) -> list[Terminals]:
    places = select(sites, np.arange(len(sites.delay)))
    seeds = access_legs_of(network, places, departing).seeds
    first, entries = gather(seeds.first, sites.member)
    first_of_label, facility = first[sites.first_member], sites.member[owners(first)]
    vertex, cost = seeds.vertex[entries], seeds.cost[entries] + sites.delay[facility]
    order = np.argsort((owners(first_of_label).astype(np.int64) << 32) + vertex, kind="stable")
    vertex, cost, facility = vertex[order], cost[order], facility[order]
    return [
        Terminals(vertex[start:stop], cost[start:stop], facility[start:stop])
        for start, stop in pairwise(first_of_label.tolist())
    ]


def _described(draft: Draft, network: Network, weights: Weights, connections: int) -> Any:
    info = draft.meta["info"]
    left_out = {why: count for why, count in info["left_out"].items() if why not in TIMED_REASONS}
    speeds = replace(
        weights.info,
        updated_at=utc_text(datetime.now(UTC)),
        conditions_not_judged=left_out.get(UNJUDGED, 0),
    )
    return info | {
        "counts": info["counts"]
        | {"arcs": len(network.graphs[0].head), "connections": connections},
        "connections_per_vertex": round(connections / (2 * len(network.junctions.is_stop)), 2),
        "left_out": left_out | ({} if speeds.at else draft.meta["timed_left_out"]),
        "speeds": asdict(speeds),
    }


def weigh(
    draft: Draft, network: Network, weights: Weights, report: Report
) -> tuple[dict[str, Any], Arrays]:
    """Return the file's meta and arrays. `network` is the shape's at these weights."""
    info = draft.meta["info"]
    labels = (
        _label_terminals(network, draft.sites[0], departing=False),
        _label_terminals(network, draft.sites[1], departing=True),
    )
    first_vertex = network.junctions.first_vertex
    problem = BuildInput(
        network.graphs, labels, info["epsilon"], first_vertex, draft.drawing, draft.pieces
    )
    try:
        built = METHODS[info["method"]].build(problem, report)
    except OverflowError as error:
        raise BuildError(f"{error}; use a larger epsilon or a smaller area") from error
    except BuildError as error:
        ferries = [each for each in info["warnings"] if each.startswith("the ferry way/")]
        if ferries and info["metric"] == "time":  # A mistyped duration is the usual cause.
            raise BuildError(f"{error}. Note that {ferries[0]}") from error
        raise
    meta = draft.meta | {"info": _described(draft, network, weights, built.connection_count)}
    return meta, {**draft.arrays, **weighed_arrays(network, weights.binding_rules, built.arrays)}
