"""Lays the feeds over the roads, and accounts for every row."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from oracle._errors import BuildError
from oracle.building.speeds.feeds import Feed, SkippedRows
from oracle.building.speeds.segments import (
    RowSegments,
    legs_of,
    lengths_cm_of,
    node_indexes,
    segments_between,
    segments_of_ways,
)
from oracle.graph.streets import CLOSED, Streets, edge_lengths_cm
from oracle.kernels.arrays import F64, I64, Bools

LEAST_KMH = 1.0


@dataclass
class Traffic:
    """The speeds that the feeds give, and what became of their rows."""

    segments: list[I64] = field(default_factory=list)
    speeds_kmh: list[F64] = field(default_factory=list)  # per segment; 0 closes it
    applied: int = 0
    capped: int = 0
    skipped: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)


def _find(streets: Streets, feed: Feed) -> RowSegments:
    if feed.by_way:
        return segments_of_ways(streets, *feed.roads.T)
    return segments_between(streets, *(node_indexes(streets, nodes) for nodes in feed.roads.T))


def _example(feed: Feed, rows: Bools) -> str:
    row = int(rows.argmax())
    one, other = feed.roads[row]
    road = f"way {one}" if feed.by_way else f"nodes {one} to {other}"
    return f"{road} at {feed.kmh[row]:g} km/h"


def _add(traffic: Traffic, streets: Streets, feed: Feed, top_kmh: float) -> None:
    row, segment = _find(streets, feed)
    is_usable = (streets.leg_ms[legs_of(streets, segment)] != CLOSED) & (feed.kmh[row] >= 0)
    is_known, is_applied = (
        np.bincount(some, minlength=len(feed.kmh)) > 0 for some in (row, row[is_usable])
    )
    skipped = SkippedRows(feed.unreadable.counts.copy(), feed.unreadable.examples.copy())
    for reason, rows in (
        ("not on a usable road of this map", ~is_known),
        ("with a speed below 0", is_known & (feed.kmh < 0)),
        ("against a one-way road", is_known & ~is_applied & (feed.kmh >= 0)),
    ):
        if rows.any():
            skipped.add(reason, _example(feed, rows), int(rows.sum()))
    if skipped.counts and not is_applied.any():
        raise BuildError(f"no row of {feed.name} fits this map: {'; '.join(skipped.lines())}")

    kmh = np.where(feed.kmh > 0, np.clip(feed.kmh, LEAST_KMH, top_kmh), 0)
    is_capped = is_applied & (kmh != feed.kmh)
    traffic.segments.append(segment[is_usable])
    traffic.speeds_kmh.append(kmh[row[is_usable]])
    traffic.applied += int(is_applied.sum())
    traffic.capped += int(is_capped.sum())
    traffic.skipped += skipped.counts
    traffic.warnings += feed.warnings + [f"{feed.name}: skipped {each}" for each in skipped.lines()]
    if is_capped.any():
        traffic.warnings.append(
            f"{feed.name}: capped {is_capped.sum():,} outside {LEAST_KMH:g} to {top_kmh:g} km/h, "
            f"such as {_example(feed, is_capped)}"
        )


def match_feeds(streets: Streets, feeds: Sequence[Feed], top_kmh: float) -> Traffic:
    """Raise BuildError if a feed has rows, but none that fits."""
    traffic = Traffic()
    for feed in feeds:
        _add(traffic, streets, feed, top_kmh)
    return traffic


def apply_traffic(traffic: Traffic, streets: Streets, moving_ms: F64, is_closed: Bools) -> None:
    """Change the legs' times in place. What no row names of a leg keeps its share."""
    if not traffic.applied:
        return
    # np.unique gives the first of each, and the last row for a segment is to count.
    segment, latest = np.unique(np.concatenate(traffic.segments)[::-1], return_index=True)
    kmh = np.concatenate(traffic.speeds_kmh)[::-1][latest]
    leg = legs_of(streets, segment)
    is_closed[leg[kmh == 0]] = True
    segment, leg, kmh = segment[kmh > 0], leg[kmh > 0], kmh[kmh > 0]
    length_cm = lengths_cm_of(streets, segment)
    whole_cm = np.maximum(edge_lengths_cm(streets).repeat(2), 1)
    moving_ms *= 1 - np.bincount(leg, length_cm, len(moving_ms)) / whole_cm
    moving_ms += np.bincount(leg, 36.0 * length_cm / kmh, len(moving_ms))
