"""What is known about an oracle file and its speeds."""

from dataclasses import dataclass, field

from oracle._values import BoundingBox, MethodName, Metric, ProfileName


@dataclass(frozen=True)
class SpeedsInfo:
    """Where a file's speeds came from, and when. Times are ISO 8601."""

    updated_at: str = ""  # The last build or update, in UTC.
    at: str | None = None  # The moment that the speeds are for, in the map's local time.
    rows_applied: int = 0
    rows_skipped: int = 0
    rows_capped: int = 0  # Applied, but at the top speed.
    skipped: dict[str, int] = field(default_factory=dict)  # Rows, by reason.
    model: str | None = None  # The file's name.
    feeds: list[str] = field(default_factory=list)
    feed_modified_at: str | None = None  # When the newest feed was last written, in UTC.
    closed_ways: int = 0  # In part or whole, in either direction.
    conditions_applied: int = 0  # The map's timed rules that hold at `at`.
    conditions_not_judged: int = 0  # Those that depend on more than the time, such as `wet`.
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Info:
    """How a file was built and what it holds. `version` is its checksum."""

    version: str
    format_version: int
    source: str
    built_at: str
    method: MethodName
    profile: ProfileName
    metric: Metric
    epsilon: float
    bbox: BoundingBox
    counts: dict[str, int]
    connections_per_vertex: float
    file_bytes: int
    section_bytes: dict[str, int]
    left_out: dict[str, int]
    warnings: list[str]
    attribution: str
    speeds: SpeedsInfo = field(default_factory=SpeedsInfo)
    vehicle: dict[str, float] = field(default_factory=dict)  # Its size, as in "height_m".


@dataclass(frozen=True)
class Accuracy:
    """How estimates compare with the trips that a fit had not seen. Shares run from 0 to 1."""

    trips: int
    median_error: float  # as a share of the measured time
    over_by_a_quarter: float  # The share of trips that took over 1.25 times the estimate.
    over_by_a_half: float


@dataclass(frozen=True)
class Calibration:
    """What `calibrate` found. `before` and `after` have "all" and, if any, "day" and "night"."""

    trips_read: int
    trips_used: int
    dropped: dict[str, int]  # by reason
    dropped_examples: dict[str, str]  # For each reason, one row.
    median_ratio: float  # of the measured time to the map's own
    before: dict[str, Accuracy]
    after: dict[str, Accuracy]
    warnings: list[str]
