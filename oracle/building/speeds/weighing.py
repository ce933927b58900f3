"""The weighing, which a build and an update share: from a shape and speeds to the file's arrays.

A leg's time starts as the map's own. The model, the timed rules and each feed then change it, in
that order. The method builds its oracle on the resulting costs.
"""

from collections.abc import Sequence
from dataclasses import asdict, replace
from datetime import UTC, datetime, tzinfo
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from oracle._errors import BuildError
from oracle._method import Arrays, BuildInput, Report
from oracle._times import map_zone, read_time
from oracle._values import Metric, ProfileName, SpeedsInfo
from oracle.building.shape.shape import Shape, banned_arcs, without_arcs
from oracle.building.shape.turns import TOP_KMH, least_ms
from oracle.building.speeds.feeds import Feed, Traffic, read_feed
from oracle.building.speeds.model import SpeedModel, read_model
from oracle.graph.closures import merged_spans, spans_between, whole_spans
from oracle.graph.geo import E7
from oracle.graph.model import Network, Terminals, graph_from_arcs
from oracle.graph.places import Sites, access_legs_of, select
from oracle.graph.streets import CLOSED, TIMED_REASONS, UNJUDGED, Streets, edge_lengths_cm
from oracle.graph.ways_out import NO_WAYS_OUT, with_closures
from oracle.kernels.arrays import F64, I32, I64, U8, Bools, frozen, gather, owners
from oracle.kernels.handles import Handle
from oracle.planar.drawing import Drawing
from oracle.planar.pieces import Pieces
from oracle.store.hours_rules import OPEN, SHUT
from oracle.store.layout import METHODS, Stored, lasting_arrays, weighed_arrays
from oracle.store.schedules import schedule_of
from oracle.tools.tables.table import TableOptions

_MOST_LEG_COST = 2**29 - 1


class SpeedSources(NamedTuple):
    """The user's model, feeds and time. The defaults give the map's own speeds."""

    model: SpeedModel = SpeedModel()
    model_name: str | None = None
    feeds: Sequence[Feed] = ()
    at: object = None  # as given; see `read_time`


class Weights(NamedTuple):
    """A shape at one set of speeds."""

    network: Network
    binding_rules: Bools  # per timed turn rule
    info: SpeedsInfo
    times: dict[str, Any]  # The parts of the model that a question applies; see oracle/_timing.py.


def read_speed_sources(
    model: Path | None, speeds: Sequence[Path], at: object, options: TableOptions
) -> SpeedSources:
    if at is not None:
        moment_of(at, UTC)  # Refuse a bad time before the map is read.
    feeds = [read_feed(path, options) for path in speeds]
    if model is None:
        return SpeedSources(feeds=feeds, at=at)
    return SpeedSources(read_model(model), model.name.encode(errors="replace").decode(), feeds, at)


def utc_text(moment: datetime) -> str:
    return moment.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _apply_limits(shape: Shape, holds: U8, factors: F64, moving_ms: F64) -> int:
    timed = shape.timed_rules
    slows = timed.speed_moving_ms >= shape.own_times.moving_ms[timed.speed_leg]
    rows = _deciding_rows(timed.speed_leg, holds[timed.speed_condition], slows)
    leg, limit_ms = timed.speed_leg[rows], timed.speed_moving_ms[rows]
    # A lower limit only caps the modelled speed. A higher limit is scaled by the model's factor.
    moving_ms[leg] = np.where(
        slows[rows], np.maximum(moving_ms[leg], limit_ms), factors[leg] * limit_ms
    )
    return len(np.unique(shape.streets.way_id[leg >> 1]))


def _apply_closures(shape: Shape, holds: U8, is_closed: Bools) -> int:
    timed = shape.timed_rules
    rows = _deciding_rows(timed.access_leg, holds[timed.access_condition], timed.access_closes)
    leg = timed.access_leg[rows[timed.access_closes[rows]]]
    is_closed[leg] = True
    return len(np.unique(shape.streets.way_id[leg >> 1]))


def _spans_closed_by(traffic: Traffic) -> F64:
    """Return the spans of the segments whose last row has speed 0."""
    segments = np.concatenate([np.empty(0, np.int64), *traffic.segments])[::-1]
    segment, latest = np.unique(segments, return_index=True)
    segment = segment[np.concatenate([[], *traffic.speeds_kmh])[::-1][latest] == 0]
    return spans_between(segment, (segment[:, None] >> 1) + np.array([0.0, 1.0]))


def _binding_rules(shape: Shape, holds: U8) -> Bools:
    timed, bans = shape.timed_rules, shape.timed_bans
    rows = _deciding_rows(bans.row_rule, holds[timed.turn_condition], timed.turn_binds)
    binds = bans.stands.copy()
    binds[bans.row_rule[rows]] = timed.turn_binds[rows]
    return binds


def _whole_ms(shape: Shape, profile: ProfileName, total_ms: F64) -> I32:
    """Round the legs' times. None beats the top speed, unless the map's own time does."""
    own = shape.own_times
    floor_ms = np.minimum(
        least_ms(shape.streets, own.delay_ms, profile), own.moving_ms + own.delay_ms
    )
    leg_ms = np.clip(np.rint(total_ms), floor_ms, np.iinfo(np.int32).max).astype(np.int32)
    leg_ms[own.moving_ms == CLOSED] = CLOSED
    return leg_ms


def weights_of(
    shape: Shape, profile: ProfileName, metric: Metric, sources: SpeedSources
) -> Weights:
    streets, own, model = shape.streets, shape.own_times, sources.model
    at, holds = None, np.full(len(shape.conditions), SHUT, np.uint8)
    if sources.at is not None:
        clock = MapClock(streets, shape.conditions)
        at = moment_of(sources.at, clock.zone)
        holds = clock.holding(at)

    factors = model.edge_factors(streets, at).repeat(2)
    moving_ms, is_closed = factors * own.moving_ms, np.zeros(len(factors), np.bool_)
    binds = _binding_rules(shape, holds)
    applied = int((binds != shape.timed_bans.stands).sum())
    applied += _apply_limits(shape, holds, factors, moving_ms)
    applied += _apply_closures(shape, holds, is_closed)
    traffic = Traffic(streets, TOP_KMH[profile])
    for feed in sources.feeds:
        traffic.add(feed)
    spans = merged_spans(whole_spans(streets, np.flatnonzero(is_closed)), _spans_closed_by(traffic))
    traffic.apply(moving_ms, is_closed)

    modified_at = max((feed.modified_at for feed in sources.feeds), default=None)
    info = SpeedsInfo(
        at=at.isoformat(timespec="seconds") if at else None,
        rows_applied=traffic.applied,
        rows_skipped=traffic.skipped.total(),
        rows_capped=traffic.capped,
        skipped=dict(traffic.skipped),
        model=sources.model_name,
        feeds=[feed.name for feed in sources.feeds],
        feed_modified_at=utc_text(modified_at) if modified_at else None,
        closed_ways=len(np.unique(streets.way_id[np.flatnonzero(is_closed) >> 1])),
        conditions_applied=applied,
        warnings=traffic.warnings + model.warnings(streets),
        start_s=model.start_s,
        has_hours=bool(np.ptp(model.by_hour)),
        has_spread=model.spread is not None,
    )
    moving_ms += factors * own.delay_ms
    leg_ms = _whole_ms(shape, profile, moving_ms)  # A leg closed for now keeps its time.
    del factors, moving_ms, traffic  # The graphs need the memory.
    network = _network(shape, metric, leg_ms, is_closed, spans, binds)
    return Weights(network, binds, info, model.trip_times(at))


def moment_of(at: object, zone: tzinfo) -> datetime:
    try:
        return read_time(at, zone)
    except ValueError as error:
        raise BuildError(f"at {error}") from None


class MapClock:
    """A map's local time. Its holidays and sunsets are those of its median node."""

    def __init__(self, streets: Streets, conditions: tuple[str, ...]) -> None:
        sample = np.arange(0, len(streets.node_id), len(streets.node_id) // 1000 + 1)
        node = sample[np.argsort(streets.lon_e7[sample])[len(sample) // 2]]
        lat, lon = int(streets.lat_e7[node]) / E7, int(streets.lon_e7[node]) / E7
        self._schedules = [schedule_of(each, lat=lat, lon=lon) for each in conditions]
        self.zone = map_zone(streets.lat_e7, streets.lon_e7)

    def holding(self, at: datetime) -> U8:
        """Return for each condition OPEN if it holds, UNKNOWN if it may, and SHUT otherwise."""
        states = [each.state_at(at) if each.rules else SHUT for each in self._schedules]
        return np.array(states, np.uint8)


def _deciding_rows(subject: I32, holds: U8, restricts: Bools) -> I64:
    """For each subject, which is a leg or a rule, return its last row whose condition holds.

    In doubt, as on a holiday of only some regions, a restriction holds and a permission does not.
    """
    rows = np.flatnonzero(np.where(restricts, holds != SHUT, holds == OPEN))[::-1]
    return rows[np.unique(subject[rows], return_index=True)[1]]


class Draft(NamedTuple):
    """The parts of an oracle file that do not depend on speeds."""

    pieces: Pieces
    drawing: Drawing
    sites: tuple[Sites, Sites]
    arrays: Arrays  # The file's arrays that no weighing changes.
    meta: dict[str, Any]


def draft_of(stored: Stored, shape: Shape) -> Draft:
    # An update writes the newest format, but cannot add the tolls that an older build left out.
    meta = stored.meta if stored.network.has_tolls else stored.meta | {"has_tolls": False}
    return Draft(shape.pieces, shape.drawing, stored.sites, lasting_arrays(stored), meta)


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


def _network(
    shape: Shape, metric: Metric, leg_ms: I32, is_closed: Bools, spans: F64, binds: Bools
) -> Network:
    leg_cost = _leg_costs(shape, metric, leg_ms)
    arcs = without_arcs(shape.arcs, banned_arcs(shape.timed_bans, binds))
    arcs = frozen(arcs._replace(cost=arcs.cost + leg_cost[arcs.leg]))
    count = len(arcs.first_out) - 1
    transposed = graph_from_arcs(count, arcs.head, owners(arcs.first_out), arcs.cost, arcs.leg)
    whole = arcs, frozen(transposed)
    to, back = (without_arcs(each, np.flatnonzero(is_closed[each.leg])) for each in whole)
    closed = np.flatnonzero(is_closed).astype(np.int32)
    streets = frozen(shape.streets._replace(leg_ms=leg_ms))
    junctions = frozen(shape.junctions._replace(leg_cost=leg_cost))
    roads = streets, shape.boxes, shape.node_points, junctions, (to, back)
    return with_closures(frozen(Network(*roads, closed, whole, spans, NO_WAYS_OUT)), closed, spans)


def _label_terminals(network: Network, sites: Sites, departing: bool) -> list[Terminals]:
    places = select(sites, np.arange(len(sites.delay)))
    seeds = access_legs_of(Handle(network), places, departing).seeds
    first, entries = gather(seeds.first, sites.member)
    first_of_label, facility = first[sites.first_member], sites.member[owners(first)]
    vertex, cost = seeds.vertex[entries], seeds.cost[entries] + sites.delay[facility]
    order = np.argsort((owners(first_of_label).astype(np.int64) << 32) + vertex, kind="stable")
    vertex, cost, facility = vertex[order], cost[order], facility[order]
    return [
        Terminals(vertex[start:stop], cost[start:stop], facility[start:stop])
        for start, stop in pairwise(first_of_label.tolist())
    ]


def _described(draft: Draft, weights: Weights, connections: int) -> Any:
    """Return the draft's `info`, with the figures that depend on the weighing."""
    info, network = draft.meta["info"], weights.network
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


def weigh(draft: Draft, weights: Weights, report: Report) -> tuple[dict[str, Any], Arrays]:
    """Build the oracle, and return the file's meta and arrays."""
    info, network = draft.meta["info"], weights.network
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
    meta = draft.meta | {
        "info": _described(draft, weights, built.connection_count),
        "times": weights.times,
    }
    return meta, {**draft.arrays, **weighed_arrays(network, weights.binding_rules, built.arrays)}
