"""What goes into `reposition`, and what comes out. Field names are those over HTTP."""

from dataclasses import dataclass

from oracle._values import Point, Skipped


@dataclass(frozen=True, kw_only=True)
class Post(Point):
    """A place where units may wait. `delay_s` is how long a unit takes to set off from it."""

    id: str
    name: str | None = None
    delay_s: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Demand(Point):
    """A point that should have a unit in reach. Its `weight` may be people, or calls a year."""

    id: str | None = None
    weight: float = 1.0


@dataclass(frozen=True)
class Move:
    """A unit's trip to a post. The duration includes the unit's own delay."""

    unit: str
    post: str
    duration_s: float | None
    distance_m: float | None


@dataclass(frozen=True)
class DemandCover:
    """The weight that has a free unit in reach, and its share of all. Roads weigh their metres."""

    covered_weight: float
    share: float


@dataclass(frozen=True)
class Repositioning:
    """The moves, and the cover before and after them.

    `gap` is the share by which the cover may fall short of the best; 0 if it is proved best.
    `skipped` has the units, posts and demand points that could not be used.
    """

    moves: list[Move]
    before: DemandCover
    after: DemandCover
    gap: float
    epsilon: float
    note: str | None
    skipped: list[Skipped]
