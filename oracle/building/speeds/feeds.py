"""Reads feeds of speeds (OSRM's traffic file, or a table by way), and applies them to the legs.

A *segment* joins two consecutive points of an edge, in one direction. Segment 2p runs from point p
to point p + 1, and segment 2p + 1 runs back.
"""

import re
import warnings
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from oracle._errors import BuildError
from oracle.building.osm.extract import ABSENT, find_all
from oracle.building.osm.roads.speed_tags import MPH
from oracle.graph.streets import CLOSED, Streets, edge_lengths_cm
from oracle.kernels.arrays import F64, I64, Bools, Ints, gather, offsets, owners
from oracle.tools.tables.cells import parse_number
from oracle.tools.tables.fields import WAY_SPEEDS, words_of
from oracle.tools.tables.reader import open_table
from oracle.tools.tables.table import Row, Table, TableOptions, texts_of

FORWARD, BACKWARD = 1, 2  # Bits of a way's directions.
_DIRECTIONS = {
    **dict.fromkeys(("forward", "forwards", "fwd"), FORWARD),
    **dict.fromkeys(("backward", "backwards", "bwd", "reverse"), BACKWARD),
    **dict.fromkeys(("", "both"), FORWARD | BACKWARD),
}
_PER = r" ?(?:per |p ?)?"
# The km/h in each unit, by a pattern for the words of a header or a cell.
_UNITS_KMH = {
    rf"(?:km|k|kilomet(?:er|re)s?){_PER}(?:h|hr|hour|u|std)": 1.0,
    rf"(?:mi|miles?){_PER}(?:h|hr|hour)|m ?p ?h": MPH,
    rf"(?:m|met(?:er|re)s?){_PER}(?:s|sec|second)": 3.6,
    rf"(?:f|ft|feet){_PER}(?:s|sec|second)": 1.09728,
    r"kn|kts?|knots?": 1.852,
}
_OTHER_UNIT = re.compile(r"[/%]|\b(?:per|percent|pct|ratio|factor|index)\b")
_WITH_UNIT = re.compile(r"(-?[\d.,]+) ?([^\W\d_][\D]{1,30})")
_CLOSING_ROW_WITH_DIGITS = re.compile(rb",0,0*[1-9]\d*[,\r\n]")
_BLANK_BYTES = 64
_OSRM_ROW = re.compile(rb"-?\d+,-?\d+,")
_ID = re.compile(r"(?:way/|node/)?(-?\d{1,18})(?:\.0+)?")
LEAST_KMH = 1.0


@dataclass
class SkippedRows:
    """Rows that were not applied: how many for each reason, and the first of each."""

    counts: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)

    def add(self, reason: str, example: str, count: int = 1) -> None:
        self.counts[reason] += count
        self.examples.setdefault(reason, example)

    def lines(self) -> list[str]:
        return [
            f"{count:,} {reason}, such as {self.examples[reason]}"
            for reason, count in self.counts.most_common()
        ]


@dataclass(frozen=True)
class Feed:
    """The readable rows of one file, in its order."""

    name: str
    modified_at: datetime
    by_way: bool
    roads: I64  # per row: the way and its directions, or else the two nodes
    kmh: F64  # per row
    unreadable: SkippedRows
    warnings: list[str]


def is_blank(path: Path) -> bool:
    """Tell whether a feed is empty, which is how OSRM is told that there is nothing to report."""
    try:
        is_small = path.is_file() and path.stat().st_size <= _BLANK_BYTES
        return is_small and not path.read_bytes().removeprefix(b"\xef\xbb\xbf").strip()
    except OSError:
        return False


def _plain_osrm_rows(path: Path) -> tuple[I64, F64] | None:
    """Parse OSRM's traffic file with NumPy. None means that it must be read row by row."""
    with path.open("rb") as file:
        if not _OSRM_ROW.match(start := file.read(64)):
            return None
        data = start + file.read() + b"\n"
    if b"\0" in data or _CLOSING_ROW_WITH_DIGITS.search(data):
        return None
    del data
    kind = np.dtype([("nodes", np.int64, 2), ("kmh", np.float64)])
    try:
        with warnings.catch_warnings(action="error"):
            rows = np.loadtxt(path, kind, comments=None, delimiter=",", usecols=(0, 1, 2), ndmin=1)
    except (ValueError, Warning):
        return None
    return (rows["nodes"], rows["kmh"]) if np.isfinite(rows["kmh"]).all() else None


def _id(table: Table, row: Row, role: str) -> int:
    if match := _ID.fullmatch(text := table.text(row, role)):
        return int(match[1])
    raise ValueError(f"{role} {text[:40]!r} is not an OpenStreetMap id")


def _is_by_way(table: Table) -> bool:
    """Choose between a way and two nodes. Columns that the user has named beat the others."""
    nodes = {"from_node", "to_node"}
    if "way" not in table.roles or not nodes <= table.roles.keys():
        return "way" in table.roles
    if table.named.isdisjoint({"way", *nodes}):
        table.warnings.append(
            f"{table.name}: each speed is for a whole way; for the stretch between two nodes, give "
            f"--column from_node={table.header('from_node')} "
            f"--column to_node={table.header('to_node')}"
        )
    return table.named.isdisjoint(nodes)


def _road(table: Table, row: Row, by_way: bool) -> tuple[int, int]:
    if not by_way:
        return _id(table, row, "from_node"), _id(table, row, "to_node")
    if row.problem:
        raise ValueError(row.problem)
    direction = table.text(row, "direction").lower()
    if direction not in _DIRECTIONS:
        raise ValueError(f"direction {direction[:40]!r} is neither forward nor backward")
    return _id(table, row, "way"), _DIRECTIONS[direction]


def _unit_kmh(text: str) -> float | None:
    """Return the km/h in the unit that a text such as "Speed (m/s)" names, if it names one."""
    words = " ".join(words_of(text))
    named = [
        kmh for unit, kmh in _UNITS_KMH.items() if re.search(rf"(?:\b|speed)(?:{unit})\b", words)
    ]
    return named[0] if len(named) == 1 else None


def _column_unit_kmh(table: Table) -> float:
    header = table.header("speed_kmh")
    if unit_kmh := _unit_kmh(header):
        return unit_kmh
    if _OTHER_UNIT.search(header.casefold().replace("_", " ")):
        raise BuildError(
            f"{table.name}: the unit of column {header!r} is unknown; give km/h, mph, m/s or knots"
        )
    if words_of(header) != ["speed"] and "unit" not in table.roles:
        table.warnings.append(f"{table.name}: column {header!r} is taken to be in km/h")
    return 1.0


def _speed_kmh(text: str, unit_kmh: float) -> float:
    if (match := _WITH_UNIT.fullmatch(text)) and (own_unit := _unit_kmh(match[2])):
        text, unit_kmh = match[1], own_unit
    # No speed runs into thousands, so a comma is a decimal one.
    return unit_kmh * parse_number(text, "the speed", has_decimal_commas="," in text)


def _may_be_split(table: Table, row: Row) -> bool:
    """Tell whether a speed may have lost its decimals to the next cell, as the 0,8 of 1,2,0,8."""
    after = table.roles["speed_kmh"] + 1
    if table.text(row, "speed_kmh") != "0" or any(table.columns[after : after + 1]):
        return False
    rest = "".join(texts_of(row.cells[after : after + 1]))
    return bool(row.problem or re.fullmatch(r"0*[1-9]\d*", rest))


def _table_rows(table: Table, by_way: bool, unreadable: SkippedRows) -> tuple[I64, F64]:
    roads, speeds, split, unit_kmh = [], [], [], _column_unit_kmh(table)
    for row in table.rows:
        try:
            road = _road(table, row, by_way)
            text = f"{table.text(row, 'speed_kmh')} {table.text(row, 'unit')}".strip()
            speeds.append(_speed_kmh(text, unit_kmh))
            roads.append(road)
            split += [row.number] * _may_be_split(table, row)
        except ValueError as error:
            unreadable.add("unreadable", f"{table.row_word} {row.number}: {error}")
    if split:
        table.warnings.append(
            f"{table.name}: a speed of 0 with a further number closes the road in {len(split):,} "
            f"of its rows, such as row {split[0]}; if that is a decimal comma, write 0.8 for 0,8"
        )
    return np.array(roads, np.int64).reshape(-1, 2), np.array(speeds, np.float64)


def read_feed(path: Path, options: TableOptions) -> Feed:
    name, unreadable = path.name.encode(errors="replace").decode(), SkippedRows()
    try:
        modified_at = datetime.fromtimestamp(path.stat().st_mtime, UTC)
        rows = _plain_osrm_rows(path) if path.is_file() else None
    except OSError as error:
        raise BuildError(f"cannot read {path}: {error.strerror}") from error
    if rows is not None:
        return Feed(name, modified_at, False, *rows, unreadable, [])
    if is_blank(path):
        rows = np.empty((0, 2), np.int64), np.empty(0)
        remark = f"{name} is empty, which counts as nothing to report"
        return Feed(name, modified_at, False, *rows, unreadable, [remark])
    with open_table(path, options, WAY_SPEEDS) as table:
        by_way = _is_by_way(table)
        rows = _table_rows(table, by_way, unreadable)
    return Feed(name, modified_at, by_way, *rows, unreadable, table.warnings)


def _equal(keys: Ints, wanted: Ints) -> tuple[Ints, I64]:
    """Return each pair of an index into `wanted` and an index into `keys` with the same value."""
    order = np.argsort(keys, kind="stable")
    ascending = keys[order]
    start = ascending.searchsorted(wanted)
    first = offsets(ascending.searchsorted(wanted, side="right") - start)
    row = owners(first)
    return row, order[np.arange(first[-1]) + (start - first[:-1])[row]]


def segments_between(streets: Streets, from_node: Ints, to_node: Ints) -> tuple[Ints, I64]:
    """Return (row, segment) for each segment that joins a row's two nodes, given as indexes."""
    is_named = np.zeros(len(streets.node_id) + 1, np.bool_)
    is_named[from_node] = is_named[to_node] = True
    at_point = is_named[streets.point_node]
    is_wanted = at_point[:-1] & at_point[1:]
    is_wanted[streets.first_point[1:-1] - 1] = False
    point = np.flatnonzero(is_wanted)
    one, other = streets.point_node[point].astype(np.int64), streets.point_node[point + 1]
    count = len(is_named)
    keys = np.column_stack([one * count + other, one + np.int64(count) * other]).ravel()
    is_known = (from_node != ABSENT) & (to_node != ABSENT)
    row, index = _equal(keys, np.where(is_known, from_node * np.int64(count) + to_node, -1))
    return row, 2 * point[index >> 1] + (index & 1)


def _segments_of_ways(streets: Streets, way_id: I64, directions: I64) -> tuple[Ints, I64]:
    row, edge = _equal(streets.way_id, way_id)
    first, point = gather(streets.first_point, edge)
    row, point = np.delete(row[owners(first)], first[1:] - 1), np.delete(point, first[1:] - 1)
    is_meant = (directions[row, None] & np.array([FORWARD, BACKWARD])).ravel() != 0
    return row.repeat(2)[is_meant], (2 * point[:, None] + np.arange(2)).ravel()[is_meant]


def legs_of(streets: Streets, segment: I64) -> I64:
    edge = streets.first_point.searchsorted((segment >> 1).astype(np.int32), side="right") - 1
    return np.asarray(2 * edge + (segment & 1))


def lengths_cm_of(streets: Streets, segment: I64) -> Ints:
    point = segment >> 1
    return np.asarray(streets.point_offset_cm[point + 1] - streets.point_offset_cm[point])


@dataclass
class Traffic:
    """The speeds that the feeds give, and what became of their rows."""

    streets: Streets
    top_kmh: float
    segments: list[I64] = field(default_factory=list)
    speeds_kmh: list[F64] = field(default_factory=list)  # per segment; 0 closes it
    applied: int = 0
    capped: int = 0
    skipped: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)

    def add(self, feed: Feed) -> None:
        """Match a feed's rows to segments. Raise BuildError if it has rows, but none that fits."""
        streets, top_kmh = self.streets, self.top_kmh
        if feed.by_way:
            row, segment = _segments_of_ways(streets, *feed.roads.T)
        else:
            nodes = (find_all(streets.node_id, node_ids) for node_ids in feed.roads.T)
            row, segment = segments_between(streets, *nodes)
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
        self.segments.append(segment[is_usable])
        self.speeds_kmh.append(kmh[row[is_usable]])
        self.applied += int(is_applied.sum())
        self.capped += int(is_capped.sum())
        self.skipped += skipped.counts
        self.warnings += feed.warnings + [f"{feed.name}: skipped {why}" for why in skipped.lines()]
        if is_capped.any():
            self.warnings.append(
                f"{feed.name}: capped {is_capped.sum():,} outside {LEAST_KMH:g} to {top_kmh:g} "
                f"km/h, such as {_example(feed, is_capped)}"
            )

    def apply(self, moving_ms: F64, is_closed: Bools) -> None:
        """Change the legs' times in place. Segments that no row names keep their time."""
        if not self.applied:
            return
        # The last row for a segment wins. np.unique finds the first, hence the reversal.
        segment, latest = np.unique(np.concatenate(self.segments)[::-1], return_index=True)
        kmh = np.concatenate(self.speeds_kmh)[::-1][latest]
        leg = legs_of(self.streets, segment)
        is_closed[leg[kmh == 0]] = True
        segment, leg, kmh = segment[kmh > 0], leg[kmh > 0], kmh[kmh > 0]
        length_cm = lengths_cm_of(self.streets, segment)
        whole_cm = np.maximum(edge_lengths_cm(self.streets).repeat(2), 1)
        moving_ms *= 1 - np.bincount(leg, length_cm, len(moving_ms)) / whole_cm
        moving_ms += np.bincount(leg, 36.0 * length_cm / kmh, len(moving_ms))


def _example(feed: Feed, rows: Bools) -> str:
    row = int(rows.argmax())
    one, other = feed.roads[row]
    road = f"way {one}" if feed.by_way else f"nodes {one} to {other}"
    return f"{road} at {feed.kmh[row]:g} km/h"
