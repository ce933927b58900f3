"""Reads speed limits and ferry durations."""

import re
from collections.abc import Iterable
from functools import lru_cache

from oracle.building.osm.extract import Tags
from oracle.building.osm.roads.access import mode_access
from oracle.building.osm.roads.profiles import WALKING_KMH, Profile

MPH = 1.609344
NO_LIMIT_KMH = 130.0
_UNIT_KMH = {"": 1.0, "km/h": 1.0, "kmh": 1.0, "kph": 1.0, "mph": MPH, "knots": 1.852}
_NUMBER = re.compile(r"(\d{1,9}(?:\.\d+)?)\s*(km/h|kmh|kph|mph|knots|)")
_ZONE = re.compile(r"([a-z]{2})(?:-\w+)?:(?:zone:?|urban:|rural:)?(\d{1,3})")
_MPH_COUNTRIES = ("gb", "uk", "us")

# Limits that are given by name, as in "RU:urban": the usual one, and the countries that differ.
_NAMED_KMH: dict[str, tuple[float, dict[str, float]]] = {
    "urban": (
        50,
        {"be-bru": 30, "ar": 40, "ph": 40, "gb": 30 * MPH, "gb-wls": 20 * MPH}
        | dict.fromkeys(("ru", "by", "kz", "za"), 60),
    ),
    "rural": (
        90,
        {"ar": 110, "gb": 60 * MPH}
        | dict.fromkeys(("at", "de", "za"), 100)
        | dict.fromkeys(("ca-on", "ch", "dk", "fi", "fr", "li", "nl", "no", "ph", "rs"), 80)
        | dict.fromkeys(("be-bru", "be-vlg", "se"), 70),
    ),
    "trunk": (100, {"es": 90} | dict.fromkeys(("cz", "fr", "hu", "it"), 110)),
    "motorroad": (100, {}),
    "expressway": (110, {"pl": 120}),
    "motorway": (
        130,
        {"bg": 140, "pl": 140, "ph": 100, "gb": 70 * MPH}
        | dict.fromkeys(("be", "ch", "es", "fi", "pt", "za"), 120)
        | dict.fromkeys(("by", "no", "ru", "se"), 110),
    ),
    "living_street": (20, {"de": 7, "at": WALKING_KMH}),
    "bicycle_road": (30, {}),
    "nsl_restricted": (30 * MPH, {}),
    "nsl_single": (60 * MPH, {}),
    "nsl_dual": (70 * MPH, {}),
    "walk": (WALKING_KMH, {}),
    "none": (NO_LIMIT_KMH, {}),
}

_ZONE_KEYS = ("maxspeed:type", "source:maxspeed", "zone:maxspeed", "zone:traffic")
# On these roads, a zone's limit only caps the speed, as they are driven far slower.
_SLOWER_THAN_THEIR_ZONE = ("service", "track", "living_street")

_CLOCK = re.compile(r"(\d{1,6}):(\d\d?)(?::(\d\d?))? ?(?:h|hrs?|hours?)?")
_COUNT = r"(\d{1,9}(?:\.\d{1,9})?)"
_WORDS = re.compile(
    rf"(?:{_COUNT} ?(?:d|days?) ?)?(?:{_COUNT} ?(?:h|hrs?|hours?) ?)?"
    rf"(?:{_COUNT} ?(?:(?:m|mins?|minutes?) ?|$))?(?:{_COUNT} ?(?:s|secs?|seconds?))?"
)
_ISO_8601 = re.compile(rf"p(?:{_COUNT}d)?(?:t(?:{_COUNT}h)?(?:{_COUNT}m)?(?:{_COUNT}s)?)?")


@lru_cache(maxsize=4096)
def parse_maxspeed(text: str) -> float | None:
    """Return a limit in km/h, the lowest of several, or None if the text gives none."""
    limits = (_parse_limit(part.strip()) for part in re.split("[;|]", text.lower()))
    return min((limit for limit in limits if limit is not None and limit >= 1), default=None)


def _parse_limit(text: str) -> float | None:
    if number := _NUMBER.fullmatch(text):
        return float(number[1]) * _UNIT_KMH[number[2]]
    if zone := _ZONE.fullmatch(text):
        return float(zone[2]) * (MPH if zone[1] in _MPH_COUNTRIES else 1)
    region, _, name = text.replace("uk:", "gb:").rpartition(":")
    if name not in _NAMED_KMH:
        return None
    usual, by_country = _NAMED_KMH[name]
    return by_country.get(region, by_country.get(region[:2], usual))


def speed_keys(modes: tuple[str, ...]) -> list[str]:
    """Return the keys of the limits that bind these modes, least specific first."""
    return ["maxspeed", *(f"maxspeed:{mode}" for mode in reversed(modes))]


def _first_limit_kmh(tags: Tags, keys: Iterable[str]) -> float | None:
    return next(filter(None, (parse_maxspeed(tags[key]) for key in keys if key in tags)), None)


def road_speed_kmh(tags: Tags, highway: str, profile: Profile, direction: str) -> float:
    """Return the speed on a usable road, "forward" or "backward", before any delays."""
    is_permitted = highway in profile.by_permission_kmh and mode_access(tags, profile)
    if highway in profile.road_kmh and not (is_permitted and not profile.is_motor):
        speed = profile.road_kmh[highway]
    else:
        speed = profile.by_permission_kmh[highway]
    keys = reversed(speed_keys(profile.modes))
    limit = _first_limit_kmh(tags, (each for key in keys for each in (f"{key}:{direction}", key)))
    sets_the_pace = profile.is_motor
    if limit is None:
        # These keys also hold words such as "sign" and "none", which name no zone.
        limit = _first_limit_kmh(tags, (key for key in _ZONE_KEYS if ":" in tags.get(key, "")))
        sets_the_pace &= highway in profile.road_kmh and highway not in _SLOWER_THAN_THEIR_ZONE
    if limit and profile.is_vehicle:
        speed = limit if sets_the_pace else min(speed, limit)
    if tags.get(profile.modes[0]) == "dismount":
        speed = min(speed, WALKING_KMH)
    return min(speed, profile.surface_kmh.get(tags.get("surface", ""), profile.top_kmh))


def parse_duration_s(text: str) -> float | None:
    """Read minutes, H:MM, H:MM:SS, ISO 8601, or units as in `1h 30min`."""
    text = text.strip().lower().replace(",", ".")
    if clock := _CLOCK.fullmatch(text):
        parts = zip(clock.groups(), (3600, 60, 1), strict=True)
    elif period := _WORDS.fullmatch(text) or _ISO_8601.fullmatch(text):
        parts = zip(period.groups(), (86_400, 3600, 60, 1), strict=True)
    else:
        return None
    return sum(float(count or 0) * unit_s for count, unit_s in parts) or None
