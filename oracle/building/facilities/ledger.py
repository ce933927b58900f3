"""What a file keeps beside its catalogue, so that the user's lists can be replaced.

It has an entry for each of the map's facilities. Those that the catalogue holds come first there,
in the same order, so their entries add only entrances and aliases. One that a row replaced, or that
is far from any road, has its details too.
"""

import zlib
from operator import attrgetter
from typing import NamedTuple

import orjson

from oracle._values import FacilityDetails
from oracle.building.facilities.custom_labels import CustomLabels
from oracle.building.facilities.sites import Site
from oracle.store.catalogue import Catalogue

_details = attrgetter("id", "name", "lat", "lon", "labels", "tags", "delay_s")


class Ledger(NamedTuple):
    mapped: list[Site]
    custom: CustomLabels
    warnings: list[str]  # Those of the file's that other lists would outdate.


def pack_ledger(ledger: Ledger, kept: list[Site]) -> bytes:
    catalogued = {site.id for site in kept if site.origin is None}
    entries = [
        (None if site.id in catalogued else _details(site), site.entrances, site.aliases)
        for site in ledger.mapped
    ]
    parts = [entries, ledger.custom.definitions, ledger.warnings]
    return zlib.compress(orjson.dumps(parts, option=orjson.OPT_SERIALIZE_NUMPY))


def read_ledger(catalogue: Catalogue) -> Ledger:
    entries, definitions, warnings = orjson.loads(zlib.decompress(catalogue.ledger.data))
    catalogued = iter(catalogue.details(range(catalogue.count)))
    mapped = []
    for own_details, entrances, aliases in entries:
        details = FacilityDetails(*own_details) if own_details else next(catalogued)
        site = Site(
            id=details.id,
            name=details.name,
            lat=details.lat,
            lon=details.lon,
            labels=tuple(details.labels),
            tags=details.tags,
            delay_s=details.delay_s,
            entrances=tuple(map(tuple, entrances)),
            aliases=tuple(aliases),
        )
        mapped.append(site)
    return Ledger(mapped, CustomLabels(definitions), warnings)
