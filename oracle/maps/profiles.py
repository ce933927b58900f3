"""Who may go where and how fast. docs/map-rules.md shows these tables side by side."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

WALKING_KMH = 5.0


@dataclass(frozen=True, kw_only=True)
class Profile:
    """One kind of traveller."""

    # The access keys that speak of it, most specific first. The general `access` comes after them.
    modes: tuple[str, ...]
    # Speed by `highway` value where no limit is tagged. These are open unless tags close them.
    road_kmh: Mapping[str, float]
    # Roads that are closed unless one of `modes` opens them.
    by_permission_kmh: Mapping[str, float]
    # Tags that close a road unless some access tag opens it.
    closed_by_default: frozenset[tuple[str, str]] = frozenset()
    # Keys whose permission it borrows, as an ambulance uses a bus lane.
    borrowed_modes: tuple[str, ...] = ()
    ignores_private: bool = False
    # A motor vehicle drives at the speed limit and keeps off squares. Others only slow down to it.
    is_motor: bool = False
    # Whether `oneway` and `restriction` bind it when they name no mode.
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


_STREETS = """primary primary_link secondary secondary_link tertiary tertiary_link trunk trunk_link
    unclassified residential road"""
_WALLS = frozenset({"wall", "fence", "hedge", "retaining_wall", "city_wall", "ditch"})
_OPENINGS = """no entrance arch gate lift_gate swing_gate sliding_gate sliding_beam bump_gate
    hampshire_gate toll_booth border_control checkpoint cattle_grid height_restrictor sally_port
    coupure kerb"""

CAR = Profile(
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
    modes=("emergency", *CAR.modes),
    road_kmh={**CAR.road_kmh, "busway": 30},
    closed_by_default=frozenset(),
    borrowed_modes=("bus", "psv"),
    ignores_private=True,
)

BIKE = Profile(
    modes=("bicycle", "vehicle"),
    road_kmh=_each(f"{_STREETS} cycleway", 16)
    | _each("service living_street track path", 12)
    | {"pedestrian": WALKING_KMH},
    by_permission_kmh=_each("motorway motorway_link busway", 16)
    | _each("footway bridleway pedestrian", 10)
    | {"steps": 2},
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
    modes=("foot",),
    road_kmh=_each(f"{_STREETS} service living_street track path footway pedestrian", WALKING_KMH)
    | _each("cycleway bridleway platform corridor pier", WALKING_KMH)
    | {"steps": 2.5, "elevator": 2.5},
    by_permission_kmh=_each("motorway motorway_link busway", WALKING_KMH),
    is_vehicle=False,
    top_kmh=WALKING_KMH,
    blocked_by=_WALLS,
)

PROFILES = {"car": CAR, "foot": FOOT, "bike": BIKE, "emergency": EMERGENCY}
