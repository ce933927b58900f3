"""Moments as users give them, and the time zone of a place."""

from datetime import UTC, datetime, tzinfo
from statistics import mode
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from numpy.typing import NDArray

_NODES_ASKED = 25
_YEARS = range(1900, 9999)  # Those that opening hours can be worked out for.


def zone_at(*, lat: float, lon: float) -> tzinfo:
    import tzfpy  # Its polygons take a while to load, and few questions need them.

    try:
        return ZoneInfo(tzfpy.get_tz(lon, lat))
    except (ZoneInfoNotFoundError, ValueError):
        return UTC


def map_zone(lat_e7: NDArray[np.int32], lon_e7: NDArray[np.int32]) -> tzinfo:
    """Return the zone in which most of a map's nodes lie."""
    step = len(lat_e7) // _NODES_ASKED + 1
    sample = zip(lat_e7[::step].tolist(), lon_e7[::step].tolist(), strict=True)
    return mode(zone_at(lat=lat / 1e7, lon=lon / 1e7) for lat, lon in sample)


def read_time(value: object, zone: tzinfo) -> datetime:
    """Read `now`, ISO 8601 or a datetime, and return it in `zone`. Without an offset it is local.

    The ValueError's message follows the parameter's name.
    """
    if isinstance(value, str):
        if value.strip().lower() == "now":
            return datetime.now(zone)
        value = _parsed(value.strip())
    if not isinstance(value, datetime) or value.year not in _YEARS:
        raise ValueError("must be `now`, or a date and time such as 2026-03-01T22:30")
    return value.replace(tzinfo=zone) if value.tzinfo is None else value.astimezone(zone)


def _parsed(text: str) -> datetime | None:
    # A plus that was not escaped in a URL arrives as a space. A date alone names no moment.
    if "T" in text.upper():
        text = text.replace(" ", "+")
    try:
        return datetime.fromisoformat(text) if len(text) > len("2026-03-01") else None
    except ValueError:
        return None
