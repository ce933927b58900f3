"""What goes into `assign`, and what comes out. Field names are those over HTTP."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from oracle._errors import QueryError
from oracle._values import AddressedPoint, Candidate, Match, Point, RoadPoint, Skipped

ANY_UNIT = "any"  # The need of a call that names none.


@dataclass(frozen=True, kw_only=True)
class Unit(Candidate):
    """A vehicle that can be sent. It can fill a need of any one of its `labels`."""

    labels: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True)
class Call(Point):
    """A point that `needs` so many units of each label. Priority 1 is the most urgent.

    `then` is the label of the facility that a unit will go on to, such as a hospital.
    """

    id: str
    needs: Mapping[str, int] | None = None
    priority: int = 1
    then: str | Sequence[str] | None = None


@dataclass(frozen=True)
class Sent:
    """A unit for one need, and its cost to the call. `snap_m` is how far it is from its road."""

    unit: str
    need: str
    duration_s: float | None
    distance_m: float | None
    snap_m: float


@dataclass(frozen=True)
class RunCard:
    """One call's answer. `backups` has the best unit for each need that is sent to no call."""

    id: str
    point: RoadPoint | AddressedPoint
    assigned: list[Sent]
    unmet: dict[str, int]
    backups: list[Sent]
    then: Match | None
    note: str | None


@dataclass(frozen=True)
class FailedCall:
    """Why a call has no answer."""

    id: str
    error: QueryError


@dataclass(frozen=True)
class RunCards:
    """One entry for each call, in order. `skipped` has the units that could not be used."""

    calls: list[RunCard | FailedCall]
    epsilon: float
    skipped: list[Skipped]
