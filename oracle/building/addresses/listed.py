"""Places the rows of a user's facility lists that have an address and no position."""

from dataclasses import replace

from oracle._errors import BuildError, QueryError
from oracle.building.facilities.sites import OwnData, Site
from oracle.query.addresses import Geocoder

_ROWS_SHOWN = 5


def _some(remarks: list[str]) -> list[str]:
    more = len(remarks) - _ROWS_SHOWN
    return remarks[:_ROWS_SHOWN] + [f"and {more:,} more rows like those"] * (more > 0)


def with_positions(own: OwnData, geocoder: Geocoder) -> OwnData:
    """Return the lists with a position in every row, or raise BuildError and name the rows."""
    problems: list[str] = []
    notes: list[str] = []

    def placed(site: Site) -> Site:
        if site.address is None:
            return site
        try:
            match, lat, lon, note = geocoder.resolve(site.address)
        except QueryError as error:
            problems.append(f"{site.origin}: {error}")
            return site
        if note:
            notes.append(f"{site.origin}: {note}")
        tags = site.tags | {"match": match.text, "match_kind": match.kind}
        return replace(site, lat=match.lat, lon=match.lon, entrances=((lat, lon),), tags=tags)

    lists = [(name, list(map(placed, rows))) for name, rows in own.lists]
    if problems:
        raise BuildError(" | ".join(_some(problems)))
    return replace(own, lists=lists, warnings=own.warnings + _some(notes))
