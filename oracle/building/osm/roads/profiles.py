"""Who may go where and how fast. docs/map-rules.md shows these tables side by side."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import NamedTuple

from oracle._errors import BuildError

WALKING_KMH = 5.0
HEAVY_OVER_T = 3.5  # From here on, the signs for heavy goods vehicles apply.
# Transport modes that a tag may name. They apply to a profile only if it lists them.
_OTHER_MODES = """agricultural forestry military emergency emergency_vehicle psv bus taxi share_taxi
    minibus coach tourist_bus school_bus hov hgv goods hazmat trailer caravan motorcycle moped
    mofa snowmobile horse foot bicycle"""
OTHER_MODES = frozenset(_OTHER_MODES.split())

TagPairs = frozenset[tuple[str, str]]


class Vehicle(NamedTuple):
    height_m: float = 0.0
    width_m: float = 0.0
    length_m: float = 0.0
    weight_t: float = 0.0


_LARGEST = Vehicle(height_m=10, width_m=10, length_m=100, weight_t=500)


@dataclass(frozen=True, kw_only=True)
class Profile:
    """One kind of traveller."""

    name: str
    # The access keys that apply to it, most specific first. The general `access` comes after them.
    modes: tuple[str, ...]
    # Speed by `highway` value where no limit is tagged. These are open unless tags close them.
    road_kmh: Mapping[str, float]
    # Roads that are closed unless one of `modes` opens them.
    by_permission_kmh: Mapping[str, float]
    # Tags that close a road unless some access tag opens it.
    closed_by_default: TagPairs = frozenset()
    # Tags that close a road, or keep through traffic off it, whatever its access tags say.
    impassable: TagPairs
    last_resort: TagPairs = frozenset()
    vehicle: Vehicle = field(default_factory=Vehicle)
    # Keys whose permission it borrows, as an ambulance uses a bus lane.
    borrowed_modes: tuple[str, ...] = ()
    ignores_private: bool = False
    # A motor vehicle drives at the speed limit and keeps off squares. Others only slow down to it.
    is_motor: bool = False
    # Whether `oneway` and `restriction` apply to it when they name no mode.
    is_vehicle: bool = True
    top_kmh: float
    surface_kmh: Mapping[str, float] = field(default_factory=dict)  # Caps by `surface`.
    # `barrier` values without access tags: only these can be passed, or else all but `blocked_by`.
    passes_only: frozenset[str] | None = None
    blocked_by: frozenset[str] = frozenset()
    # Seconds lost on reaching a junction of three or more roads.
    major_junction_s: float = 0.0  # on a road that outranks a side road
    equal_junction_s: float = 0.0  # where all roads rank alike
    minor_junction_s: float = 0.0  # on a road that gives way
    signal_s: float = 0.0
    stop_s: float = 0.0  # at a stop sign, gate or toll booth
    u_turn_s: float = 0.0


def _each(names: str, kmh: float) -> dict[str, float]:
    return dict.fromkeys(names.split(), kmh)


def _pairs(key: str, values: str) -> TagPairs:
    return frozenset((key, value) for value in values.split())


_NO_ROAD = (
    _pairs("sac_scale", "alpine_hiking demanding_alpine_hiking difficult_alpine_hiking")
    | {(key, "yes") for key in ("impassable", "disused", "abandoned", "ice_road", "winter_road")}
    | {("status", "impassable")}
)
_NOT_FOR_WHEELS = (
    _NO_ROAD
    | _pairs("smoothness", "very_horrible impassable")
    | _pairs("sac_scale", "demanding_mountain_hiking")
)
_DRIVE_THROUGH = _pairs("service", "drive-through drive_through")
_STREETS = """primary primary_link secondary secondary_link tertiary tertiary_link trunk trunk_link
    unclassified residential road"""
_WALLS = frozenset(
    {
        "wall",
        "fence",
        "hedge",
        "retaining_wall",
        "city_wall",
        "ditch",
        "guard_rail",
        "cable_barrier",
    }
)
_OPENINGS = """no entrance arch gate lift_gate swing_gate sliding_gate sliding_beam bump_gate
    hampshire_gate toll_booth border_control checkpoint cattle_grid height_restrictor sally_port
    coupure kerb"""

CAR = Profile(
    name="car",
    modes=("motorcar", "motor_vehicle", "vehicle"),
    road_kmh={
        "motorway": 90,
        "motorway_link": 50,
        "trunk": 85,
        "trunk_link": 45,
        "primary": 65,
        "primary_link": 35,
        "secondary": 55,
        "secondary_link": 30,
        "tertiary": 40,
        "tertiary_link": 25,
        "unclassified": 25,
        "residential": 25,
        "road": 25,
        "service": 15,
        "track": 15,
        "living_street": 10,
    },
    by_permission_kmh={"busway": 30} | _each("pedestrian path footway cycleway bridleway", 10),
    closed_by_default=frozenset({("highway", "track"), ("service", "emergency_access")}),
    impassable=_NOT_FOR_WHEELS | {("4wd_only", "yes"), ("area", "yes")},
    last_resort=_DRIVE_THROUGH | {("smoothness", "horrible")},
    vehicle=Vehicle(height_m=1.8, width_m=1.8, length_m=4.7, weight_t=2.0),
    is_motor=True,
    top_kmh=140,
    surface_kmh=_each("unpaved compacted gravel fine_gravel pebblestone cobblestone sett", 40)
    | _each("dirt earth ground grass sand mud", 20),
    passes_only=frozenset(_OPENINGS.split()),
    major_junction_s=1,
    equal_junction_s=1.5,
    minor_junction_s=3,
    signal_s=6,
    stop_s=3,
    u_turn_s=20,
)

EMERGENCY = replace(
    CAR,
    name="emergency",
    modes=("emergency", *CAR.modes),
    road_kmh={**CAR.road_kmh, "busway": 30},
    closed_by_default=frozenset(),
    borrowed_modes=("bus", "psv"),
    ignores_private=True,
    vehicle=Vehicle(height_m=2.7, width_m=2.1, length_m=6.2, weight_t=3.5),  # An ambulance.
)

BIKE = Profile(
    name="bike",
    modes=("bicycle", "vehicle"),
    road_kmh=_each(f"{_STREETS} cycleway", 16)
    | _each("service living_street track path", 12)
    | {"pedestrian": WALKING_KMH},
    by_permission_kmh=_each("motorway motorway_link busway", 16)
    | _each("footway bridleway pedestrian", 10)
    | {"steps": 2},
    closed_by_default=_pairs("sac_scale", "mountain_hiking"),
    impassable=_NOT_FOR_WHEELS | _pairs("mtb:scale", "3- 3 3+ 4- 4 4+ 5- 5 5+ 6"),
    last_resort=_DRIVE_THROUGH,
    vehicle=Vehicle(height_m=1.2, width_m=0.6, length_m=1.8, weight_t=0.1),
    top_kmh=16,
    surface_kmh=_each("unpaved gravel pebblestone cobblestone sett dirt earth ground", 10)
    | _each("grass sand mud", 6),
    blocked_by=_WALLS | {"stile", "turnstile", "full-height_turnstile", "kissing_gate"},
    equal_junction_s=1,
    minor_junction_s=3,
    signal_s=8,
    stop_s=3,
    u_turn_s=5,
)

FOOT = Profile(
    name="foot",
    modes=("foot",),
    road_kmh=_each(f"{_STREETS} service living_street track path footway pedestrian", WALKING_KMH)
    | _each("cycleway bridleway platform corridor pier", WALKING_KMH)
    | {"steps": 2.5, "elevator": 2.5},
    by_permission_kmh=_each("motorway motorway_link busway", WALKING_KMH),
    impassable=_NO_ROAD,
    is_vehicle=False,
    top_kmh=WALKING_KMH,
    blocked_by=_WALLS,
)

PROFILES = {each.name: each for each in (CAR, FOOT, BIKE, EMERGENCY)}


def sized_profile(name: str, **sizes: float | None) -> Profile:
    """Return a profile, with any of `height`, `width`, `length` and `weight` changed."""
    profile = PROFILES[name]
    measures = profile.vehicle._asdict()
    for measure, largest in _LARGEST._asdict().items():
        option, unit = measure.split("_")
        if (size := sizes.get(option)) is None:
            continue
        if isinstance(size, bool) or not (isinstance(size, Real) and 0 < float(size) <= largest):
            units = "tonnes" if unit == "t" else "metres"
            raise BuildError(f"{option} must be over 0 and at most {largest} {units}, not {size!r}")
        measures[measure] = float(size)
    vehicle = Vehicle(**measures)
    is_lorry = profile is CAR and vehicle.weight_t > HEAVY_OVER_T
    return replace(profile, vehicle=vehicle, modes=("hgv",) * is_lorry + profile.modes)
