"""What `along` gives. Field names are those of the HTTP reply."""

from dataclasses import dataclass

from oracle._values import AddressedPoint, Facility, RoadPoint, Skipped, TaggedFacility


@dataclass(frozen=True)
class Stopover:
    """A facility, with the costs of the whole trip through it.

    `to_stop` is the part up to the facility, and `detour` is what the stop adds to the direct
    trip. The unit that was not built is filled once the trip is searched or traced. `open` is true
    if `open_at` found the facility open, and otherwise null.
    """

    facility: Facility | TaggedFacility
    duration_s: float | None
    distance_m: float | None
    to_stop_s: float | None
    to_stop_m: float | None
    detour_s: float | None
    detour_m: float | None
    open: bool | None


@dataclass(frozen=True)
class Stopovers:
    """The best stops on the way, best first. `direct_s` and `direct_m` are for no stop at all."""

    point: RoadPoint | AddressedPoint
    to_point: RoadPoint | AddressedPoint
    label: str | None
    epsilon: float
    direct_s: float | None
    direct_m: float | None
    results: list[Stopover]
    note: str | None
    skipped: list[Skipped]
