"""What goes into a call and what comes out. Field names are those of the HTTP replies.

The classes have no slots, because orjson writes an instance's dictionary much more quickly.
A field that only some options bring belongs to a subclass, so that a plain reply stays plain. It
can be read on the base class too, where it is empty.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import wraps
from typing import Any, Literal, TypeVar, cast

from oracle._addresses import Address

Value = TypeVar("Value")
Direction = Literal["to", "from"]
UnknownHours = Literal["keep", "skip"]
Goal = Literal["cover", "average", "worst", "fewest"]
Metric = Literal["time", "distance"]
MethodName = Literal["compact", "scaled"]
ProfileName = Literal["car", "foot", "bike", "emergency"]
StepType = Literal[
    "depart",
    "turn",
    "continue",
    "new name",
    "end of road",
    "fork",
    "merge",
    "on ramp",
    "off ramp",
    "roundabout",
    "exit roundabout",
    "notification",
    "arrive",
]
Modifier = Literal[
    "uturn", "sharp right", "right", "slight right", "straight", "slight left", "left", "sharp left"
]
BoundingBox = tuple[float, float, float, float]  # west, south, east, north; west > east spans 180


def _quick_to_make(kind: type[Value]) -> type[Value]:
    """Give a frozen dataclass an `__init__` that fills its dictionary directly.

    The usual one calls `object.__setattr__` for each field, which is a fifth of a look-up's time.
    """
    usual, names = kind.__init__, [each.name for each in fields(cast(Any, kind))]
    parameters = ", ".join(["*"] * bool(usual.__kwdefaults__) + names)
    lines = "".join(f"\n    own['{name}'] = {name}" for name in names)
    made: dict[str, Any] = {}
    exec(f"def __init__(self, {parameters}):\n    own = self.__dict__{lines}", made)
    made["__init__"].__kwdefaults__ = usual.__kwdefaults__
    kind.__init__ = wraps(usual)(made["__init__"])  # type: ignore[method-assign]
    return kind


@dataclass(frozen=True, slots=True, kw_only=True)
class Download:
    """An area to fetch from OpenStreetMap: a place's name, or (west, south, east, north).

    The addresses default to OSMnx's settings, which name the public servers.
    """

    place: str | None = None
    bbox: BoundingBox | None = None
    overpass_url: str | None = None
    nominatim_url: str | None = None


@_quick_to_make
@dataclass(frozen=True, kw_only=True)
class Point:
    """Where a question is asked from: coordinates, an address, or an OpenStreetMap node on a road.

    `heading` is the way that it faces, in degrees clockwise from north. Coordinates beside an
    `address` choose among the places that it fits.
    """

    node: int | None = None
    lat: float | None = None
    lon: float | None = None
    heading: float | None = None
    address: str | None = None


@dataclass(frozen=True, kw_only=True)
class PointWithSpread(Point):
    """A point that says how many degrees a road may be off its heading."""

    spread: float


@dataclass(frozen=True, kw_only=True)
class MatrixPoint(Point):
    """A source or a target whose `id` comes back, and whose `delay_s` is added to its times."""

    id: str | None = None
    delay_s: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """A facility that travels with the request, such as a taxi at its present position."""

    id: str
    lat: float | None = None
    lon: float | None = None
    name: str | None = None
    delay_s: float = 0.0
    heading: float | None = None
    address: str | None = None


@dataclass(frozen=True)
class Skipped:
    """A vehicle or an id that `skip_unusable` left out, with the error that it would have been."""

    id: str
    code: str
    detail: str


@_quick_to_make
@dataclass(frozen=True)
class RoadPoint:
    """The point on the road that costs are measured from, and how far off the given point was."""

    lat: float
    lon: float
    snap_m: float

    address = cast("Address | None", None)


@dataclass(frozen=True)
class AddressedPoint(RoadPoint):
    """The point on the road for an address, with the match that was taken."""

    address: Address | None = None


@dataclass(frozen=True)
class NamedPoint(AddressedPoint):
    """A matrix's point on the road, with the id that it was given."""

    id: str | None = None


@dataclass(frozen=True)
class Facility:
    """A facility, at its own position and not that of its road."""

    id: str
    name: str | None
    lat: float
    lon: float

    tags = cast("dict[str, str] | None", None)
    address = cast("Address | None", None)


@dataclass(frozen=True)
class AddressedFacility(Facility):
    """A vehicle that was given by an address, with the match that was taken."""

    address: Address | None = None


@dataclass(frozen=True)
class TaggedFacility(Facility):
    """A facility as `details` gives it."""

    tags: dict[str, str] | None = None


@dataclass(frozen=True)
class FacilityDetails:
    """A facility with all that the file knows about it."""

    id: str
    name: str | None
    lat: float
    lon: float
    labels: list[str]
    tags: dict[str, str]
    delay_s: float


@_quick_to_make
@dataclass(frozen=True)
class Match:
    """A facility and its cost. The unit that was not built is filled once a route is searched."""

    facility: Facility | TaggedFacility | AddressedFacility
    duration_s: float | None
    distance_m: float | None

    open = cast("bool | None", None)
    snap_m = cast("float | None", None)


@dataclass(frozen=True)
class VehicleMatch(Match):
    """A result from a fleet. `snap_m` is how far the vehicle is from its road."""

    snap_m: float | None = None


@dataclass(frozen=True)
class MatchAtTime(Match):
    """A result for `open_at`. `open` is true, or null where the hours are unknown."""

    open: bool | None = None


class _Unremarked:
    note = cast("str | None", None)
    skipped = cast("Sequence[Skipped]", ())


@dataclass(frozen=True, kw_only=True)
class _Remarks:
    note: str | None = None
    skipped: Sequence[Skipped] = field(default_factory=list)


@_quick_to_make
@dataclass(frozen=True)
class Answer(_Unremarked):
    """The nearest facilities, best first. Several labels are named with commas between them."""

    point: RoadPoint | AddressedPoint
    label: str | None
    direction: Direction
    epsilon: float
    results: list[Match | MatchAtTime | VehicleMatch]


@dataclass(frozen=True)
class NotedAnswer(_Remarks, Answer):
    """The nearest facilities. `note` says why there are none, or that a heading fits no road."""


@dataclass(frozen=True)
class Distance(_Unremarked):
    """The cost between two points."""

    point: RoadPoint | AddressedPoint
    to_point: RoadPoint | AddressedPoint
    epsilon: float
    duration_s: float | None
    distance_m: float | None


@dataclass(frozen=True)
class NotedDistance(_Remarks, Distance):
    """The cost between two points. `note` says if a heading fits no road."""


@dataclass(frozen=True)
class LineString:
    """A GeoJSON line of [lon, lat] positions."""

    coordinates: list[list[float]]
    type: Literal["LineString"] = "LineString"


@dataclass(frozen=True)
class Step:
    """A manoeuvre at `lat`, `lon`, and the costs from there to the next one.

    `type` and `modifier` are OSRM's words. `name` and `ref` are those of the road that it leads
    onto, or empty. `exit` counts a roundabout's exits.
    """

    instruction: str
    name: str
    type: StepType
    modifier: Modifier | None
    duration_s: float
    distance_m: float
    lat: float
    lon: float
    ref: str
    exit: int | None


@dataclass(frozen=True)
class Route(_Unremarked):
    """A path in travel order. `nodes` and `ways` are OpenStreetMap ids."""

    point: RoadPoint | AddressedPoint
    epsilon: float
    facility: Facility | TaggedFacility | None
    duration_s: float
    distance_m: float
    nodes: list[int]
    ways: list[int]
    geometry: LineString

    open = cast("bool | None", None)
    ferry_s = cast("float | None", None)
    to_point = cast("RoadPoint | AddressedPoint | None", None)
    steps = cast("Sequence[Step]", ())


@dataclass(frozen=True)
class NotedRoute(_Remarks, Route):
    """A path in travel order. `ferry_s` is the part of its time on ferries, with no wait."""

    open: bool | None = None
    ferry_s: float | None = None
    to_point: RoadPoint | AddressedPoint | None = None  # If that point was given by an address.


@dataclass(frozen=True)
class RouteWithSteps(NotedRoute):
    """A path in travel order, with what its options add. The steps' costs add up to its own."""

    steps: Sequence[Step] = field(default_factory=list)


@dataclass(frozen=True)
class Roads:
    """Roads as GeoJSON line features with the properties `way` ("way/ID") and `class`.

    When more matched than the limit allows, the least important classes go first, `thinned` is
    true and `note` says what is missing.
    """

    features: list[dict[str, Any]]
    thinned: bool
    note: str | None
    type: Literal["FeatureCollection"] = "FeatureCollection"


@dataclass(frozen=True)
class Coverage:
    """Roads with their cost to or from the nearest facility.

    Features are those of `Roads` with `cost` (at the middle of the stretch, in the metric's unit,
    None if out of reach), `facility` (its id) and `covered_share`. The totals count every road in
    the box, drawn or not. `share_without_exclusions` is set when facilities were excluded.
    """

    label: str
    direction: Direction
    epsilon: float
    max_cost: float
    road_length_m: float
    covered_length_m: float
    share: float
    share_without_exclusions: float | None
    features: list[dict[str, Any]]
    thinned: bool
    note: str | None
    type: Literal["FeatureCollection"] = "FeatureCollection"
    skipped: list[Skipped] = field(default_factory=list)


@dataclass(frozen=True)
class LabelCount:
    """A label and how many facilities have it."""

    label: str
    count: int


@dataclass(frozen=True)
class Verification:
    """What a comparison with plain Dijkstra found. No `failures` means that it passed."""

    answers_checked: int
    routes_checked: int
    mean_stretch: float
    max_stretch: float
    failures: list[str]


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
    start_s: float = 0.0  # What the model adds to every trip, for getting under way.
    has_hours: bool = False  # The model's times vary by the hour, so `at` changes them.
    has_spread: bool = False  # The model can give a `percentile`.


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
    model: str = ""  # What the chosen model has, in words.
    start_s: float = 0.0
    constant_s: float = 0.0  # The median trip's time.
    constant: dict[str, Accuracy] = field(default_factory=dict)  # of that time for every trip
    # For "short", "middling" and "long" trips, the share that beat each percentile's time.
    percentiles_kept: dict[str, dict[int, float]] = field(default_factory=dict)
    middling_s: tuple[float, float] = (0.0, 0.0)  # The middle third's range of predicted times.
