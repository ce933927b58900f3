"""Reads a feed of speeds: OSRM's traffic file, or a table by way."""

import re
import warnings
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from oracle._errors import BuildError
from oracle.kernels.arrays import F64, I64
from oracle.tools.tables.cells import parse_number
from oracle.tools.tables.fields import WAY_SPEEDS, words_of
from oracle.tools.tables.reader import open_table
from oracle.tools.tables.table import Row, Table, TableOptions

FORWARD, BACKWARD = 1, 2  # Bits of a way's directions.
_DIRECTIONS = {"forward": FORWARD, "backward": BACKWARD} | dict.fromkeys(
    ("", "both"), FORWARD | BACKWARD
)
_OSRM_ROW = re.compile(rb"-?\d+,-?\d+,")
_ID = re.compile(r"(?:way/|node/)?(-?\d{1,18})(?:\.0+)?")
_MPH = 1.609344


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


def _plain_osrm_rows(path: Path) -> tuple[I64, F64] | None:
    """Read a faultless traffic file at once. Any other is read row by row, as a table."""
    with path.open("rb") as file:
        if not _OSRM_ROW.match(file.read(64)):
            return None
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


def _road(table: Table, row: Row) -> tuple[int, int]:
    if "way" not in table.roles:
        return _id(table, row, "from_node"), _id(table, row, "to_node")
    if row.problem:
        raise ValueError(row.problem)
    direction = table.text(row, "direction").lower()
    if direction not in _DIRECTIONS:
        raise ValueError(f"direction {direction[:40]!r} is neither forward nor backward")
    return _id(table, row, "way"), _DIRECTIONS[direction]


def _table_rows(table: Table, unreadable: SkippedRows) -> tuple[I64, F64]:
    roads, speeds = [], []
    for row in table.rows:
        text = table.text(row, "speed_kmh")
        try:
            road = _road(table, row)
            # No speed runs into thousands, so a comma is a decimal one.
            speeds.append(parse_number(text, "the speed", has_decimal_commas="," in text))
            roads.append(road)
        except ValueError as error:
            unreadable.add("unreadable", f"{table.row_word} {row.number}: {error}")
    unit_kmh = _MPH if "mph" in words_of(table.header("speed_kmh")) else 1.0
    return np.array(roads, np.int64).reshape(-1, 2), unit_kmh * np.array(speeds)


def read_feed(path: Path, options: TableOptions) -> Feed:
    name, unreadable = path.name.encode(errors="replace").decode(), SkippedRows()
    try:
        modified_at = datetime.fromtimestamp(path.stat().st_mtime, UTC)
        rows = _plain_osrm_rows(path) if path.is_file() else None
    except OSError as error:
        raise BuildError(f"cannot read {path}: {error.strerror}") from error
    if rows is not None:
        return Feed(name, modified_at, False, *rows, unreadable, [])
    with open_table(path, options, WAY_SPEEDS) as table:
        rows = _table_rows(table, unreadable)
    return Feed(name, modified_at, "way" in table.roles, *rows, unreadable, table.warnings)
