"""What `nearest plan` is asked."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from oracle._values import Direction
from oracle.tools.tables.table import TableOptions

Goal = Literal["cover", "average", "worst", "fewest"]


@dataclass(frozen=True)
class PlanRequest:
    demand: Path
    labels: Sequence[str] = ()  # of the existing stations
    goal: Goal | None = None
    add: int | None = None
    candidates: Path | None = None
    max_cost: float | None = None
    direction: Direction = "to"
    exclude: Sequence[str] = ()
    max_snap_m: float = 1000.0
    time_limit_s: float = 30.0
    table_options: TableOptions | None = None
