"""What `oracle.plan` returns. The fields are the keys of `nearest plan --json`."""

from dataclasses import dataclass, field
from typing import Any, Literal


@dataclass(frozen=True)
class Figures:
    """The costs are over the demand that a station reaches, and None if there is none."""

    covered_weight: float  # within `max_cost`; if that is None, reached at any cost
    average_cost: float | None
    worst_cost: float | None
    unreached_weight: float


@dataclass(frozen=True)
class Station:
    id: str
    name: str | None
    lat: float
    lon: float
    served_weight: float  # The demand for which it is the nearest station.
    lost_weight: float  # The demand that would no longer be covered if it alone closed.
    added_cost: float  # The mean rise in cost if it closed, for its demand that is still reached.


@dataclass(frozen=True)
class Unreached:
    """A demand point that has no station, and why."""

    id: str
    detail: str


@dataclass(frozen=True)
class PlanReport:
    """The new `sites`, whose ids are `chosen`, and the figures `before` and `after` they open.

    `gap` is the share by which the goal's figure could still be better. `table` is a GeoDataFrame
    of the rows that `nearest plan` writes.
    """

    chosen: list[str]
    before: Figures
    after: Figures
    gap: float
    max_cost: float | None
    total_weight: float
    sites: list[Station]
    stations: list[Station]
    unreached: list[Unreached]
    unit: Literal["s", "m"]
    epsilon: float
    warnings: list[str]
    table: Any = field(default=None, repr=False, compare=False)
