"""Reads speed limits and ferry durations."""

import re
from functools import lru_cache

from oracle.maps.access import mode_access
from oracle.maps.extract import Tags
from oracle.maps.profiles import WALKING_KMH, Profile

MPH = 1.609344
NO_LIMIT_KMH = 130.0
_UNIT_KMH = {"": 1.0, "km/h": 1.0, "kmh": 1.0, "kph": 1.0, "mph": MPH, "knots": 1.852}
_NUMBER = re.compile(r"(\d+(?:\.\d+)?)\s*(km/h|kmh|kph|mph|knots|)")
_ZONE = re.compile(r"([a-z]{2})(?:-\w+)?:(?:zone:?|urban:|rural:)?(\d+)")
_MPH_COUNTRIES = ("gb", "uk", "us")

# Limits that are given by name, as in "RU:urban": the usual one, and the countries that differ.
_NAMED_KMH: dict[str, tuple[float, dict[str, float]]] = {
    "urban": (50, {"ru": 60, "by": 60, "kz": 60, "be-bru": 30, "gb": 30 * MPH, "uk": 30 * MPH}),
    "rural": (
        90,
        {"de": 100, "at": 100, "be-vlg": 70, "se": 70, "gb": 60 * MPH}
        | dict.fromkeys(("ch", "dk", "fi", "fr", "nl", "no"), 80),
    ),
    "trunk": (100, {"cz": 110, "fr": 110, "hu": 110, "it": 110}),
    "motorway": (
        130,
        {"ru": 110, "by": 110, "se": 110, "pl": 140, "gb": 70 * MPH, "uk": 70 * MPH}
        | dict.fromkeys(("be", "ch", "es", "fi", "pt"), 120),
    ),
    "living_street": (20, {"de": 7, "at": WALKING_KMH}),
    "bicycle_road": (30, {}),
    "nsl_restricted": (30 * MPH, {}),
    "nsl_single": (60 * MPH, {}),
    "nsl_dual": (70 * MPH, {}),
    "walk": (WALKING_KMH, {}),
    "none": (NO_LIMIT_KMH, {}),
}

_CLOCK = re.compile(r"(\d+):(\d\d?)(?::(\d\d?))?")
_MINUTES = re.compile(r"(\d+(?:\.\d+)?) ?(?:m|min|mins|minutes)?")
_ISO_8601 = re.compile(r"p(?:(\d+)d)?(?:t(?:(\d+)h)?(?:(\d+)m)?(?:(\d+)s)?)?")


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
    region, _, name = text.rpartition(":")
    if name not in _NAMED_KMH:
        return None
    usual, by_country = _NAMED_KMH[name]
    return by_country.get(region, by_country.get(region[:2], usual))


def road_speed_kmh(tags: Tags, highway: str, profile: Profile, direction: str) -> float:
    """Return the speed on a usable road, "forward" or "backward", before any delays."""
    is_permitted = highway in profile.by_permission_kmh and mode_access(tags, profile)
    if highway in profile.road_kmh and not (is_permitted and not profile.is_motor):
        speed = profile.road_kmh[highway]
    else:
        speed = profile.by_permission_kmh[highway]
    limit = parse_maxspeed(tags.get(f"maxspeed:{direction}", "")) or parse_maxspeed(
        tags.get("maxspeed", "")
    )
    if limit and profile.is_vehicle:
        speed = limit if profile.is_motor else min(speed, limit)
    if tags.get(profile.modes[0]) == "dismount":
        speed = min(speed, WALKING_KMH)
    return min(speed, profile.surface_kmh.get(tags.get("surface", ""), profile.top_kmh))


def parse_duration_s(text: str) -> float | None:
    """Read minutes, H:MM, H:MM:SS or ISO 8601."""
    text = text.strip().lower()
    if clock := _CLOCK.fullmatch(text):
        parts = zip(clock.groups(), (3600, 60, 1), strict=True)
    elif minutes := _MINUTES.fullmatch(text):
        parts = zip(minutes.groups(), (60,), strict=True)
    elif period := _ISO_8601.fullmatch(text):
        parts = zip(period.groups(), (86_400, 3600, 60, 1), strict=True)
    else:
        return None
    return sum(float(count or 0) * unit_s for count, unit_s in parts) or None
