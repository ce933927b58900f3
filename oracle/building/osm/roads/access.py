"""Whether a profile may use a way or pass a barrier: access tags, one-way rules and size limits."""

import re
from collections.abc import Iterator
from dataclasses import replace
from enum import IntEnum
from math import inf

from oracle.building.osm.extract import Tags, values_of
from oracle.building.osm.roads.profiles import OTHER_MODES, Profile

# The field of Vehicle that each key limits.
LIMIT_KEYS = {
    "maxheight": "height_m",
    "maxheight:physical": "height_m",
    "maxwidth": "width_m",
    "maxwidth:physical": "width_m",
    "width": "width_m",
    "est_width": "width_m",
    "maxlength": "length_m",
    "maxlength:physical": "length_m",
    "maxweight": "weight_t",
    "maxweight:physical": "weight_t",
    "maxweightrating": "weight_t",
    "maxgcweight": "weight_t",
    "maxgcweightrating": "weight_t",
}
_SURFACE_WIDTHS = ("width", "est_width")  # These describe the road, and are on no sign.
_NO_LIMIT = frozenset(
    {"none", "no", "default", "unsigned", "no_sign", "no_indications", "unlimited"}
)
# A path's `width` is that of its tread, which handlebars and shoulders may overhang.
_OVERHANGS_UP_TO_M = 1.0
_LOWEST_RESTRICTOR_M = 1.8  # A height restrictor with no tagged limit still lets cars through.

_FOOT_M, _INCH_M, _POUND_T = 0.3048, 0.0254, 0.00045359237
_METRES = (
    dict.fromkeys(("", "m", "meter", "meters", "metre", "metres"), 1.0)
    | {"cm": 0.01, "mm": 0.001}
    | dict.fromkeys(("'", "ft", "foot", "feet"), _FOOT_M)
    | dict.fromkeys(('"', "in", "inch", "inches"), _INCH_M)
)
_TONNES = (
    dict.fromkeys(("", "t", "tonne", "tonnes"), 1.0)
    | {"kg": 0.001, "lt": 2240 * _POUND_T, "cwt": 112 * _POUND_T}
    | dict.fromkeys(("st", "ton", "tons"), 2000 * _POUND_T)
    | dict.fromkeys(("lb", "lbs"), _POUND_T)
)
_PLAIN_MARKS = str.maketrans("\u2019\u2032\u201d\u2033", "''\"\"")
_THOUSANDS = re.compile(r"(?<=\d),(?=\d{3} ?(?:kg|lb))")
_QUANTITY = re.compile(r"(\d{1,9}(?:\.\d{1,9})?|\.\d{1,9}) ?([a-z]*|['\"])")
_FEET_AND_INCHES = re.compile(r"(\d{1,3}) ?(?:'|ft|feet)[ -]?(\d\d?(?:\.\d+)?) ?(?:\"|in|inches)?")


class Access(IntEnum):
    NO = 0
    ENDS_ONLY = 1  # A trip may start or end there, but not pass through.
    YES = 2


_YES = "yes permissive designated official public dismount discouraged optional_sidepath"
_ENDS_ONLY = """private destination customers customer delivery permit residents employees staff
    visitors unknown"""
_MEANINGS = (
    dict.fromkeys(_YES.split(), Access.YES)
    | dict.fromkeys(_ENDS_ONLY.split(), Access.ENDS_ONLY)
    | dict.fromkeys(("no", "restricted", "use_sidepath", *OTHER_MODES), Access.NO)
)
_ONEWAY = (
    dict.fromkeys(("yes", "true", "1"), (True, False))
    | dict.fromkeys(("-1", "reverse"), (False, True))
    | dict.fromkeys(("no", "false", "0", "alternating"), (True, True))
    # A reversible road changes direction by the hour, so both directions count as closed.
    | {"reversible": (False, False)}
)
_CYCLEWAY_KEYS = ("cycleway", "cycleway:left", "cycleway:right", "cycleway:both")
_CONVEYING = {"forward": (True, False), "backward": (False, True)}
_CAR_FERRIES = frozenset(
    {"motorway", "trunk", "primary", "secondary", "tertiary", "unclassified", "residential"}
    | {"service", "local", "track"}
)
# On a node with one of these, access tags are about that thing and not about the road.
_OTHER_SUBJECTS = frozenset(
    {"crossing", "amenity", "shop", "healthcare", "tourism", "leisure", "office", "craft"}
    | {"public_transport", "aeroway"}
)
_BUS_TRAPS = frozenset({"bus_trap", "sump_buster"})
_NO_TOLL = ("no", "false", "0", "none", "")
_N3_OVER_T = 12  # Europe's lorry tolls name the class N2 up to this weight, and N3 above it.
DIRECTIONS = ("forward", "backward")


def _meaning(text: str, profile: Profile) -> Access | None:
    """Parse an access tag. Of several values the most permissive wins; an unknown one is None."""
    own = profile.modes + profile.borrowed_modes
    values = values_of(text.lower().replace("emergency_vehicle", "emergency"))
    meanings = [Access.YES if value in own else _MEANINGS.get(value) for value in values]
    best = max((meaning for meaning in meanings if meaning is not None), default=None)
    return Access.YES if best is Access.ENDS_ONLY and profile.ignores_private else best


def _first_meaning(tags: Tags, keys: tuple[str, ...], profile: Profile) -> Access | None:
    for key in keys:
        if key in tags and (meaning := _meaning(tags[key], profile)) is not None:
            return meaning
    return None


def mode_access(tags: Tags, profile: Profile) -> Access | None:
    """Return what the keys of the profile's own modes say, such as `bicycle=no`, if anything."""
    own = _first_meaning(tags, profile.modes[:1], profile)
    if own is not None:
        return own
    if _first_meaning(tags, profile.borrowed_modes, profile):
        return Access.YES
    if "emergency" in profile.modes and tags.get("service") == "emergency_access":
        return Access.YES
    if "emergency" in profile.modes and "emergency" in tags.get("access", ""):
        return Access.YES
    return _first_meaning(tags, profile.modes[1:], profile)


def tagged_access(tags: Tags, profile: Profile) -> Access | None:
    """Return what the most specific access tag says, if there is one."""
    access = mode_access(tags, profile)
    return _first_meaning(tags, ("access",), profile) if access is None else access


def has_unknown_access(tags: Tags, profile: Profile) -> bool:
    keys = (key for key in (*profile.modes, "access") if key in tags and key != "emergency")
    return any(_meaning(tags[key], profile) is None for key in keys)


def facing(tags: Tags, direction: str) -> Tags:
    """Return the tags as they are in one direction, where `key:forward` outranks `key`."""
    suffix = f":{direction}"
    return tags | {key.removesuffix(suffix): tags[key] for key in tags if key.endswith(suffix)}


def road_access(tags: Tags, highway: str, profile: Profile) -> Access:
    if "railway" in tags:  # Then `disused` is about the railway, and not the road along it.
        tags = {key: value for key, value in tags.items() if key not in ("disused", "abandoned")}
    if not profile.impassable.isdisjoint(tags.items()):
        return Access.NO
    if profile.is_motor:
        tags = _lanes_as_one(tags, profile) | tags
    access = _legal_access(tags, highway, profile)
    is_for_others = profile.is_motor and not profile.ignores_private and _is_for_car_pools(tags)
    if is_for_others or not profile.last_resort.isdisjoint(tags.items()):
        access = min(access, Access.ENDS_ONLY)
    return access and min(access, _size_access(tags, profile))


def _lanes_as_one(tags: Tags, profile: Profile) -> Tags:
    """Read `access:lanes=no|yes` as `access=no;yes`, unless a lane is left blank."""
    keys = (*profile.modes, *profile.borrowed_modes, "access")
    lanes = {key: tags[f"{key}:lanes"].split("|") for key in keys if f"{key}:lanes" in tags}
    return {key: ";".join(values) for key, values in lanes.items() if all(values)}


def _is_for_car_pools(tags: Tags) -> bool:
    lanes = tags.get("hov:lanes", tags.get("hov", ""))
    return all(lane == "designated" for lane in lanes.split("|"))


def _size_access(tags: Tags, profile: Profile) -> Access:
    if not any(key.startswith(("max", *_SURFACE_WIDTHS)) and key != "maxspeed" for key in tags):
        return Access.YES
    exceeded = [key for key, limit, own in _limits(tags, profile) if limit and own > limit]
    if any(tags.get(f"{key}:destination") != "none" for key in exceeded):
        return Access.NO
    return Access.ENDS_ONLY if exceeded and not profile.ignores_private else Access.YES


def _legal_access(tags: Tags, highway: str, profile: Profile) -> Access:
    if highway not in profile.road_kmh:
        permission = mode_access(tags, profile) if highway in profile.by_permission_kmh else None
        return permission or Access.NO
    if tags.get("motorroad") == "yes" and not profile.is_motor:
        return mode_access(tags, profile) or Access.NO
    access = tagged_access(tags, profile)
    if access is not None:
        return access
    return Access.YES if profile.closed_by_default.isdisjoint(tags.items()) else Access.NO


def ferry_access(tags: Tags, profile: Profile) -> Access:
    """A ferry carries the modes that its tags name, or every mode if they name none."""
    if "yes" in (tags.get("disused"), tags.get("abandoned")):
        return Access.NO
    if mode_access(tags, profile) is None and profile.is_motor and _is_for_passengers(tags):
        return Access.NO
    # Whoever buys a ticket is a customer.
    access = tagged_access({k: v.replace("customers", "yes") for k, v in tags.items()}, profile)
    return min(Access.YES if access is None else access, _size_access(tags, profile))


def _is_for_passengers(tags: Tags) -> bool:
    is_for_cars = tags.get("route") == "shuttle_train" or tags.get("ferry") in _CAR_FERRIES
    if is_for_cars or tags.get("hgv") in ("yes", "designated"):
        return False
    return tags.get("ferry") in ("footway", "pedestrian", "path", "cycleway") or any(
        tags.get(key, "no") != "no" for key in ("foot", "bicycle")
    )


def has_toll(tags: Tags, profile: Profile) -> bool:
    """Tell whether the traveller pays to use a way. The most specific `toll` key decides."""
    modes = profile.modes
    if "hgv" in modes:
        modes = ("N3" if profile.vehicle.weight_t > _N3_OVER_T else "N2", *modes)
    keys = (*(f"toll:{mode}" for mode in modes), "toll")
    return next((tags[key] for key in keys if key in tags), "no").lower() not in _NO_TOLL


def directions(tags: Tags, profile: Profile) -> tuple[bool, bool]:
    """Return whether one-way rules let a way be used along its order, and against it."""
    # Only a tag for this very traveller, such as `bicycle:backward=yes`, lifts a one-way rule.
    forward, backward = (
        is_open or _meaning(tags.get(f"{profile.modes[0]}:{direction}", ""), profile) is Access.YES
        for direction, is_open in zip(DIRECTIONS, _oneway(tags, profile), strict=True)
    )
    return forward, backward


def _oneway(tags: Tags, profile: Profile) -> tuple[bool, bool]:
    for mode in profile.modes:
        if own := _ONEWAY.get(tags.get(f"oneway:{mode}", "")):
            return own
    general = _ONEWAY.get(tags.get("oneway", "").strip().lower())
    if tags.get("conveying", "no") != "no" and general != (True, True):
        return _CONVEYING.get(tags["conveying"]) or general or (True, True)
    if not profile.is_vehicle or ("bicycle" in profile.modes and _has_contraflow_lane(tags)):
        return True, True
    if general:
        return general
    is_ring = tags.get("junction") in ("roundabout", "circular")
    return True, not (is_ring or tags.get("highway") == "motorway")


def _has_contraflow_lane(tags: Tags) -> bool:
    against = "yes" if tags.get("oneway") == "-1" else "-1"
    return any(
        tags.get(key, "").startswith("opposite") or tags.get(f"{key}:oneway") in (against, "no")
        for key in _CYCLEWAY_KEYS
        if tags.get(key) not in ("no", "separate")  # A separate track is a way of its own.
    )


def node_access(tags: Tags, profile: Profile) -> Access:
    """Return whether a node of a road can be passed."""
    barriers = values_of(tags.get("barrier", ""))
    if tags.get("sensory") in ("audible", "audio"):
        barriers = [barrier for barrier in barriers if barrier != "fence"]  # Sound stops only deer.
    if not barriers:
        # A node's `width` limits the road only if the node is a barrier.
        tags = {key: value for key, value in tags.items() if key not in _SURFACE_WIDTHS}
    if not governs_road(tags):
        return _barrier_access(tags, barriers, profile)
    if not _BUS_TRAPS.isdisjoint(barriers):
        profile = replace(profile, borrowed_modes=())  # Only a real bus can cross a bus trap.
    access = tagged_access(tags, profile)
    if access is None:
        access = _barrier_access(tags, barriers, profile)
    return min(access, _size_access(tags, profile))


def governs_road(tags: Tags) -> bool:
    """Tell whether a node's access tags and limits are about the road that it lies on."""
    if tags.get("barrier", "no") not in ("no", "kerb") or tags.get("amenity") == "parking_entrance":
        return True
    return tags.get("highway") != "crossing" and _OTHER_SUBJECTS.isdisjoint(tags)


def _barrier_access(tags: Tags, barriers: list[str], profile: Profile) -> Access:
    if profile.passes_only is None:
        is_blocked = not profile.blocked_by.isdisjoint(barriers)
    else:
        is_high_kerb = "kerb" in barriers and tags.get("kerb") == "raised"
        is_blocked = not profile.passes_only.issuperset(barriers)
        is_blocked |= is_high_kerb and tags.get("highway") != "crossing"
    if is_blocked:
        return Access.NO
    is_locked = tags.get("locked") == "yes" and not profile.ignores_private
    return Access.ENDS_ONLY if is_locked else Access.YES


def access_keys(modes: tuple[str, ...]) -> list[str]:
    """Return the keys that can close a road to these modes, least specific first."""
    limits = [key for key in LIMIT_KEYS if key not in _SURFACE_WIDTHS]
    return [*limits, "access", *reversed(modes)]


def parse_size(text: str, measure: str) -> float | None:
    """Parse a limit in the unit of `measure`, a field of Vehicle. Of several, return the least."""
    text = text.lower().translate(_PLAIN_MARKS).replace("''", '"')
    parts = _THOUSANDS.sub("", text).replace(",", ".").split(";")
    sizes = (_parse_one(part.strip(), measure) for part in parts)
    return min((size for size in sizes if size), default=None)


def _parse_one(text: str, measure: str) -> float | None:
    units = _TONNES if measure == "weight_t" else _METRES
    if (quantity := _QUANTITY.fullmatch(text)) and quantity[2] in units:
        return round(float(quantity[1]) * units[quantity[2]], 6)
    if units is _METRES and (imperial := _FEET_AND_INCHES.fullmatch(text)):
        return round(int(imperial[1]) * _FOOT_M + float(imperial[2]) * _INCH_M, 6)
    return None


def _limits(tags: Tags, profile: Profile) -> Iterator[tuple[str, float | None, float]]:
    """Yield (key, limit or None if unreadable, the vehicle's own measure)."""
    for key, measure in LIMIT_KEYS.items():
        own = getattr(profile.vehicle, measure)
        if not own or (key in _SURFACE_WIDTHS and own <= _OVERHANGS_UP_TO_M):
            continue
        if key == "est_width" and parse_size(tags.get("width", ""), measure):
            continue  # A measurement outranks an estimate.
        keys = (*(f"{key}:{mode}" for mode in profile.modes), key)
        text = next((tags[each] for each in keys if each in tags), None)
        if text is not None and text not in _NO_LIMIT:
            yield key, parse_size(text, measure), own


def has_unknown_limit(tags: Tags, profile: Profile) -> bool:
    """Tell whether a limit might stop the vehicle, but is unreadable or is on an axle or a lane."""
    vehicle = profile.vehicle
    if any(size is None and key not in _SURFACE_WIDTHS for key, size, _ in _limits(tags, profile)):
        return True
    if tags.get("barrier") == "height_restrictor" and vehicle.height_m > _LOWEST_RESTRICTOR_M:
        return not any(key.startswith("maxheight") for key in tags)
    partial = [("maxaxleload", "weight_t"), *((f"{k}:lanes", m) for k, m in LIMIT_KEYS.items())]
    return any(
        (parse_size(tags[key].replace("|", ";"), measure) or inf) < getattr(vehicle, measure)
        for key, measure in partial
        if key in tags
    )
