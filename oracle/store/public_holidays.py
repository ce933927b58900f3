"""Whether a day is a public holiday at a place, by the calendars of the `holidays` package."""

from datetime import date, timedelta
from functools import cache, lru_cache
from importlib.resources import files
from typing import NamedTuple

from oracle._spelling import loose_key

# The tags that may name a facility's region.
REGION_KEYS = ("addr:state", "addr:province")

_WHOLE_COUNTRY = "-"  # Stands for the parts of a country that have no holidays of their own.
# The regions in each time zone that has few of them. Any other zone may hold any region.
_REGIONS_OF_ZONE = {
    "Africa/Ceuta": "CE ML",
    "America/Anchorage": "AK",
    "America/Detroit": "MI",
    "America/Indiana/Indianapolis": "IN",
    "America/Los_Angeles": "CA ID NV OR WA",
    "America/Phoenix": "AZ",
    "America/Regina": "SK",
    "America/St_Johns": "NL",
    "America/Toronto": "ON QC",
    "America/Vancouver": "BC",
    "Atlantic/Azores": "20",
    "Atlantic/Canary": "CN",
    "Atlantic/Madeira": "30",
    "Australia/Adelaide": "SA",
    "Australia/Brisbane": "QLD Brisbane",
    "Australia/Darwin": "NT",
    "Australia/Hobart": "TAS",
    "Australia/Melbourne": "VIC",
    "Australia/Perth": "WA",
    "Australia/Sydney": "ACT NSW",
    "Europe/Paris": f"{_WHOLE_COUNTRY} 57 6AE",
    "Pacific/Honolulu": "HI",
}
# Holidays that only some towns keep, or that are kept by custom and not by law.
_DOUBTFUL_CATEGORIES = ("catholic", "de_facto")


class Region(NamedTuple):
    """A country, and the regions of it in which a place may lie."""

    country: str
    regions: tuple[str, ...]


@cache
def _countries() -> dict[str, str]:
    """Return the country of each time zone."""
    table = files("tzdata").joinpath("zoneinfo", "zone.tab").read_text("utf-8")
    rows = [line.split("\t") for line in table.splitlines() if not line.startswith("#")]
    return {row[2]: row[0] for row in rows}


@lru_cache(maxsize=1024)
def place_of(zone_name: str, region: str | None = None) -> Region | None:
    """Return the place, or None if it has no calendar. A region that is not known is ignored."""
    import holidays  # Few schedules name a holiday, so most servers never load the calendars.

    country = _countries().get(zone_name, "")
    try:
        calendar = holidays.country_holidays(country)
    except NotImplementedError:
        return None
    codes = calendar.subdivisions
    names = {**calendar.subdivisions_aliases, **{code: code for code in codes}}
    wanted = loose_key((region or "").removeprefix(f"{country}-"))
    if named := [code for name, code in names.items() if loose_key(name) == wanted]:
        return Region(country, (named[0],))
    regions = _REGIONS_OF_ZONE.get(zone_name, "").split()
    if not regions or not {_WHOLE_COUNTRY, *codes}.issuperset(regions):
        regions = [_WHOLE_COUNTRY, *codes]
    return Region(country, tuple(regions))


def is_holiday(place: Region | None, day: date) -> bool | None:
    """Tell whether a day is a public holiday, or return None if that is not certain."""
    year = None if place is None else _holidays_in(place, day.year)
    return None if year is None else year.get(day, False)


@lru_cache(maxsize=256)
def _holidays_in(place: Region, year: int) -> dict[date, bool | None] | None:
    """Return True for a year's sure holidays and None for doubtful ones, if the year is covered."""
    import holidays

    national = holidays.country_holidays(place.country)
    if not national.start_year <= year <= national.end_year:
        return None
    doubtful = [each for each in _DOUBTFUL_CATEGORIES if each in national.supported_categories]
    possible: set[date] = set()
    sure_by_region = []
    for region in place.regions:
        code = None if region == _WHOLE_COUNTRY else region
        calendar = holidays.country_holidays(place.country, code, year, language="en_US")
        sure = set()
        for day in list(calendar):
            if all("estimated" in name for name in calendar.get_list(day)):
                # A date that depends on sighting the moon may be a day out.
                possible.update(day + timedelta(days) for days in (-1, 0, 1))
            else:
                sure.add(day)
        sure_by_region.append(sure)
        if doubtful:
            possible.update(
                holidays.country_holidays(place.country, code, year, categories=doubtful)
            )
    everywhere = set.intersection(*sure_by_region)
    return {day: day in everywhere or None for day in possible.union(*sure_by_region)}
