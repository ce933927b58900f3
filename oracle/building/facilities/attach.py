"""Attaches the map's facilities and the user's to the streets, and groups them by label.

The file also gets a *ledger*, from which an update recovers the map's facilities when it replaces
the user's lists. The ledger has an entry for each facility of the map, in order. An entry holds
only entrances and aliases if the catalogue has the rest. It holds the details too for a facility
that a user's row replaced, or that is far from any road.
"""

import zlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import orjson

from oracle._errors import BuildError
from oracle._info import Info
from oracle._limits import MAX_DELAY_S
from oracle._values import FacilityDetails, Metric
from oracle.building.facilities.custom_labels import CustomLabels
from oracle.building.facilities.frontage import MAX_WALK_M, frontages
from oracle.building.facilities.lists import ListOptions, read_lists
from oracle.building.facilities.sites import OwnData, Site, join_sites
from oracle.graph.network import Network
from oracle.graph.places import Sites, delay_costs, make_sites, select
from oracle.kernels.arrays import I32
from oracle.store.catalogue import Catalogue, Records, make_records
from oracle.store.layout import too_old_for

_MOST_ROWS_NAMED = 100
_TOO_FAR = f"more than {MAX_WALK_M:,.0f} m from a usable road"
_OFF_ROAD = f"facilities {_TOO_FAR}"

_details = attrgetter("id", "name", "lat", "lon", "labels", "tags", "delay_s")


class Attached(NamedTuple):
    kept: list[Site]
    sites: tuple[Sites, Sites]  # for `to` and `from`
    label_sets: dict[str, int]
    records: Records
    left_out: dict[str, int]
    warnings: list[str]


def _label_sets(sites: list[Site]) -> tuple[dict[str, int], list[I32]]:
    by_label = defaultdict(list)
    for facility, site in enumerate(sites):
        for label in set(site.labels):
            by_label[label].append(facility)
    sets: dict[tuple[int, ...], int] = {}
    names = {
        label: sets.setdefault(tuple(by_label[label]), len(sets)) for label in sorted(by_label)
    }
    return names, [np.array(members, np.int32) for members in sets]


def _swapped_ids(network: Network, off_road: list[Site]) -> set[str]:
    """Return the rows that would be on the map with their lat and lon exchanged."""
    turned = [replace(row, lat=row.lon, lon=row.lat) for row in off_road if abs(row.lon) <= 90]
    spots = np.diff(frontages(network, turned, departing=False).first)
    return {row.id for row, count in zip(turned, spots, strict=True) if count}


def _lost_rows(network: Network, own: OwnData, off_road: list[Site]) -> list[str]:
    """Warn of listed rows that are off the map, or refuse a list that is mostly swapped."""
    lost = [site for site in off_road if site.origin]
    swapped = _swapped_ids(network, lost) if lost else set()
    for name, rows in own.lists:
        if 2 * (count := sum(row.id in swapped for row in rows)) > len(rows):
            raise BuildError(
                f"{name}: lat and lon look swapped, as {count:,} of its {len(rows):,} rows are on "
                "the map only the other way round; exchange the two columns"
            )
    warnings = [
        f"{row.origin}: {row.id} is {_TOO_FAR}, and was left out; "
        + ("its lat and lon look swapped" if row.id in swapped else "check its lat and lon")
        for row in lost[:_MOST_ROWS_NAMED]
    ]
    if (others := len(lost) - len(warnings)) > 0:
        warnings.append(f"{others:,} more listed rows are {_TOO_FAR}, and were left out")
    return warnings


def attach(
    network: Network, mapped: list[Site], metric: Metric, own: OwnData | None = None
) -> Attached:
    """Nothing here depends on the roads' speeds, so new speeds keep the result."""
    own = own or OwnData()
    sites, warnings = join_sites(mapped, own)
    for site in sites:
        if not 0 <= site.delay_s <= MAX_DELAY_S:
            raise BuildError(f"{site.origin or site.id}: delay_s must be from 0 to {MAX_DELAY_S}")
    arriving, departing = (frontages(network, sites, departing) for departing in (False, True))
    on_road = np.diff(arriving.first) > 0
    chosen = np.flatnonzero(on_road)
    kept = [sites[index] for index in chosen]
    off_road = [sites[index] for index in np.flatnonzero(~on_road)]
    warnings = own.warnings + warnings + _lost_rows(network, own, off_road)
    if metric != "time" and any(site.delay_s for site in kept):
        warnings.append("delay_s is not added to costs in a distance build")

    delay = delay_costs(np.array([site.delay_s for site in kept], np.float64), metric)
    names, members = _label_sets(kept)
    to, away = (make_sites(select(each, chosen), delay, members) for each in (arriving, departing))
    records = make_records(
        kept,
        names,
        {alias: index for index, site in enumerate(kept) for alias in site.aliases},
        pack_ledger(Ledger(mapped, own.custom, warnings), kept),
    )
    left_out = {_OFF_ROAD: len(off_road)} if off_road else {}
    return Attached(kept, (to, away), names, records, left_out, warnings)


def relist(
    catalogue: Catalogue,
    network: Network,
    info: Info,
    facilities: Sequence[object],
    options: ListOptions,
) -> tuple[Attached, dict[str, int], list[str]]:
    """Replace a file's lists, as a fresh build would. Also return its new left_out and warnings."""
    if not len(catalogue.ledger):
        raise BuildError(too_old_for("new lists of facilities"))
    ledger = read_ledger(catalogue)
    own = read_lists(facilities, ledger.custom, options)
    if own.map_frames:
        raise BuildError(
            "a frame of OSMnx features is part of the map, so it needs a new build; "
            "give it a label column to use it as a list of your own"
        )
    attached = attach(network, ledger.mapped, info.metric, own)
    left_out = {reason: count for reason, count in info.left_out.items() if reason != _OFF_ROAD}
    outdated = set(ledger.warnings)
    warnings = [warning for warning in info.warnings if warning not in outdated]
    return attached, left_out | attached.left_out, warnings + attached.warnings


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
