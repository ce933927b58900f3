"""What `nearest plan` is asked."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from oracle._values import Goal
from oracle.query.options import PlanOptions
from oracle.tools.tables.table import TableOptions


@dataclass(frozen=True)
class PlanRequest:
    demand: Path
    labels: Sequence[str] = ()  # of the existing stations
    goal: Goal | None = None
    add: int | None = None
    candidates: Path | None = None
    max_cost: float | None = None
    options: PlanOptions = field(default_factory=PlanOptions)
    time_limit_s: float = 30.0
    table_options: TableOptions | None = None
