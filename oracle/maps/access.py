"""Whether, and in which direction, a profile may use a way or pass a barrier."""

import re
from enum import IntEnum

from oracle.maps.extract import Tags, values_of
from oracle.maps.profiles import Profile


class Access(IntEnum):
    NO = 0
    ENDS_ONLY = 1  # A trip may start or end there, but not pass through.
    YES = 2


_YES = "yes permissive designated official public dismount discouraged optional_sidepath"
_ENDS_ONLY = "private destination customers customer delivery permit residents employees unknown"
_NO = """no agricultural forestry military restricted emergency psv bus taxi foot bicycle
    use_sidepath hov"""
_MEANINGS = (
    dict.fromkeys(_YES.split(), Access.YES)
    | dict.fromkeys(_ENDS_ONLY.split(), Access.ENDS_ONLY)
    | dict.fromkeys(_NO.split(), Access.NO)
)
_ONEWAY = (
    dict.fromkeys(("yes", "true", "1"), (True, False))
    | dict.fromkeys(("-1", "reverse"), (False, True))
    | dict.fromkeys(("no", "false", "0", "alternating"), (True, True))
    # Its direction changes by the hour, so neither can be promised.
    | {"reversible": (False, False)}
)
_CYCLEWAY_KEYS = ("cycleway", "cycleway:left", "cycleway:right", "cycleway:both")
_METRES = re.compile(r"(\d+(?:\.\d+)?) ?m?")
_SMALLEST_CAR_M = 1.8


def _meaning(text: str, profile: Profile) -> Access | None:
    """Read one access value. Of several the most generous counts; a typo counts as untagged."""
    meanings = [
        Access.YES if value in profile.modes + profile.borrowed_modes else _MEANINGS.get(value)
        for value in values_of(text.lower())
    ]
    best = max((meaning for meaning in meanings if meaning is not None), default=None)
    return Access.YES if best is Access.ENDS_ONLY and profile.ignores_private else best


def _first_meaning(tags: Tags, keys: tuple[str, ...], profile: Profile) -> Access | None:
    for key in keys:
        if key in tags and (meaning := _meaning(tags[key], profile)) is not None:
            return meaning
    return None


def mode_access(tags: Tags, profile: Profile) -> Access | None:
    """Return what the tags say of this traveller in particular, if anything."""
    own = _first_meaning(tags, profile.modes[:1], profile)
    if own is not None:
        return own
    if _first_meaning(tags, profile.borrowed_modes, profile):
        return Access.YES
    if "emergency" in profile.modes and tags.get("service") == "emergency_access":
        return Access.YES
    if "emergency" in profile.modes and "emergency" in values_of(tags.get("access", "")):
        return Access.YES
    return _first_meaning(tags, profile.modes[1:], profile)


def tagged_access(tags: Tags, profile: Profile) -> Access | None:
    """Return what the most specific access tag says, if there is one."""
    access = mode_access(tags, profile)
    return _first_meaning(tags, ("access",), profile) if access is None else access


def road_access(tags: Tags, highway: str, profile: Profile) -> Access:
    if _is_impassable(tags, profile):
        return Access.NO
    if highway not in profile.road_kmh:
        permission = mode_access(tags, profile) if highway in profile.by_permission_kmh else None
        return permission or Access.NO
    if tags.get("motorroad") == "yes" and not profile.is_motor:
        return mode_access(tags, profile) or Access.NO
    access = tagged_access(tags, profile)
    if access is not None:
        return access
    is_closed = any(tags.get(key) == value for key, value in profile.closed_by_default)
    return Access.NO if is_closed else Access.YES


def ferry_access(tags: Tags, profile: Profile) -> Access:
    """A ferry carries those that it names. One that names nobody is taken to carry everybody."""
    if tags.get("disused") == "yes":
        return Access.NO
    access = mode_access(tags, profile)
    if access is not None:
        return access
    general = _first_meaning(tags, ("access",), profile)
    is_for_passengers = tags.get("ferry") in ("footway", "pedestrian", "path", "cycleway") or any(
        tags.get(key, "no") != "no" for key in ("foot", "bicycle")
    )
    if profile.is_motor and is_for_passengers:
        return Access.NO
    return Access.YES if general is None else general


def _is_impassable(tags: Tags, profile: Profile) -> bool:
    if "yes" in (tags.get("impassable"), tags.get("disused"), tags.get("abandoned")):
        return True
    if profile.is_vehicle and tags.get("smoothness") == "impassable":
        return True
    return profile.is_motor and (tags.get("area") == "yes" or _is_too_tight(tags))


def _is_too_tight(tags: Tags) -> bool:
    limits = (_METRES.fullmatch(tags[key]) for key in ("maxwidth", "maxheight") if key in tags)
    return any(limit and 0 < float(limit[1]) < _SMALLEST_CAR_M for limit in limits)


def directions(tags: Tags, profile: Profile) -> tuple[bool, bool]:
    """Return whether a way may be used along its order, and against it."""
    forward, backward = _oneway(tags, profile)
    return (
        _direction_is_open(tags, profile, "forward", forward),
        _direction_is_open(tags, profile, "backward", backward),
    )


def _oneway(tags: Tags, profile: Profile) -> tuple[bool, bool]:
    for mode in profile.modes:
        if own := _ONEWAY.get(tags.get(f"oneway:{mode}", "")):
            return own
    if not profile.is_vehicle or ("bicycle" in profile.modes and _has_contraflow_lane(tags)):
        return True, True
    if general := _ONEWAY.get(tags.get("oneway", "").strip().lower()):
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


def _direction_is_open(tags: Tags, profile: Profile, direction: str, by_oneway: bool) -> bool:
    """Apply tags such as `motor_vehicle:backward=no`."""
    for mode in (*profile.modes, "access"):
        if (text := tags.get(f"{mode}:{direction}")) is not None:
            access = _meaning(text, profile)
            if access is Access.NO:
                return False
            # Only a tag for this very traveller lifts a one-way rule.
            return by_oneway or (access is Access.YES and mode == profile.modes[0])
        if mode in tags:
            break  # It outranks the less specific keys in both directions.
    return by_oneway


def barrier_access(tags: Tags, profile: Profile) -> Access:
    """Return whether a node with a `barrier` tag can be passed."""
    access = mode_access(tags, profile)
    if access is not None:
        return access
    general = _first_meaning(tags, ("access",), profile)
    if general is not None:
        return general
    barriers = values_of(tags["barrier"])
    if profile.passes_only is None:
        is_blocked = not profile.blocked_by.isdisjoint(barriers)
    else:
        is_high_kerb = "kerb" in barriers and tags.get("kerb") == "raised"
        is_blocked = not profile.passes_only.issuperset(barriers) or _is_too_tight(tags)
        is_blocked |= is_high_kerb and tags.get("highway") != "crossing"
    if is_blocked:
        return Access.NO
    is_locked = tags.get("locked") == "yes" and not profile.ignores_private
    return Access.ENDS_ONLY if is_locked else Access.YES
