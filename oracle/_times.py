"""Moments as users give them, and the time zone of a place."""

from datetime import UTC, datetime, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

_YEARS = range(1900, 9999)  # Those that opening hours can be worked out for.


def zone_at(*, lat: float, lon: float) -> tzinfo:
    import tzfpy  # Its polygons take a while to load, and few questions need them.

    try:
        return ZoneInfo(tzfpy.get_tz(lon, lat))
    except (ZoneInfoNotFoundError, ValueError):
        return UTC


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
