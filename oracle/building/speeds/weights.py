"""Works the legs' times out afresh: the map's own, the model, the timed rules, then each feed."""

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from oracle._info import SpeedsInfo
from oracle._values import ProfileName
from oracle.building.shape.legs import TOP_KMH, least_ms
from oracle.building.shape.shape import Shape
from oracle.building.speeds.conditions import MapClock, deciding_rows, moment_of
from oracle.building.speeds.feeds import Feed, read_feed
from oracle.building.speeds.model import SpeedModel, read_model
from oracle.building.speeds.traffic import apply_traffic, match_feeds
from oracle.graph.streets import CLOSED
from oracle.kernels.arrays import F64, I32, Bools
from oracle.tools.tables.table import TableOptions


class SpeedSources(NamedTuple):
    """What the user gives. With none of it, the map's own speeds hold."""

    model: SpeedModel | None = None
    model_name: str | None = None
    feeds: Sequence[Feed] = ()
    at: object = None  # as given; see `read_time`


OWN_SPEEDS = SpeedSources()


class Weights(NamedTuple):
    leg_ms: I32  # A leg that is closed for now has its usual time.
    closed_legs: I32  # ascending
    binding_rules: Bools  # per timed turn rule
    info: SpeedsInfo


def read_sources(
    model: Path | None, speeds: Sequence[Path], at: object, options: TableOptions
) -> SpeedSources:
    if at is not None:
        moment_of(at, UTC)  # A slip shows before the map is read.
    feeds = [read_feed(path, options) for path in speeds]
    if model is None:
        return SpeedSources(feeds=feeds, at=at)
    return SpeedSources(read_model(model), model.name.encode(errors="replace").decode(), feeds, at)


def utc_text(moment: datetime) -> str:
    return moment.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _apply_limits(shape: Shape, holds: Bools, factors: F64, moving_ms: F64) -> int:
    timed = shape.timed_rules
    rows = deciding_rows(timed.speed_leg, timed.speed_condition, holds)
    leg, limit_ms = timed.speed_leg[rows], timed.speed_moving_ms[rows]
    # A lower limit cannot speed up what the model has slowed; a higher one is modelled likewise.
    is_lower = limit_ms >= shape.own_times.moving_ms[leg]
    moving_ms[leg] = np.where(
        is_lower, np.maximum(moving_ms[leg], limit_ms), factors[leg] * limit_ms
    )
    return len(np.unique(shape.streets.way_id[leg >> 1]))


def _apply_closures(shape: Shape, holds: Bools, is_closed: Bools) -> int:
    timed = shape.timed_rules
    rows = deciding_rows(timed.access_leg, timed.access_condition, holds)
    leg = timed.access_leg[rows[timed.access_closes[rows]]]
    is_closed[leg] = True
    return len(np.unique(shape.streets.way_id[leg >> 1]))


def _binding_rules(shape: Shape, holds: Bools) -> Bools:
    timed, bans = shape.timed_rules, shape.timed_bans
    rows = deciding_rows(bans.row_rule, timed.turn_condition, holds)
    binds = bans.stands.copy()
    binds[bans.row_rule[rows]] = timed.turn_binds[rows]
    return binds


def _whole_ms(shape: Shape, profile: ProfileName, total_ms: F64) -> I32:
    """Round the legs' times, and keep them from beating the top speed."""
    own = shape.own_times
    floor_ms = np.minimum(
        least_ms(shape.streets, own.delay_ms, profile), own.moving_ms + own.delay_ms
    )
    leg_ms = np.clip(np.rint(total_ms), floor_ms, np.iinfo(np.int32).max).astype(np.int32)
    leg_ms[own.moving_ms == CLOSED] = CLOSED
    return leg_ms


def work_out(shape: Shape, profile: ProfileName, sources: SpeedSources) -> Weights:
    streets, own, model = shape.streets, shape.own_times, sources.model or SpeedModel()
    at, holds = None, np.zeros(len(shape.conditions), np.bool_)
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
    traffic = match_feeds(streets, sources.feeds, TOP_KMH[profile])
    apply_traffic(traffic, streets, moving_ms, is_closed)

    closed_legs = np.flatnonzero(is_closed).astype(np.int32)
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
        closed_ways=len(np.unique(streets.way_id[closed_legs >> 1])),
        conditions_applied=applied,
        warnings=traffic.warnings,
    )
    moving_ms += factors * own.delay_ms
    return Weights(_whole_ms(shape, profile, moving_ms), closed_legs, binds, info)
