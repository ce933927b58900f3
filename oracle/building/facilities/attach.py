"""Attaches the map's facilities and the user's to the streets, and groups them by label.

The file also gets a *ledger*, from which an update recovers the map's facilities when it replaces
the user's lists. The ledger has an entry for each facility of the map, in order. An entry holds
only entrances, aliases and doors if the catalogue has the rest. It holds the details too for a
facility that a user's row replaced, or that is far from any road.
"""

import zlib
from collections import defaultdict
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from oracle._errors import BuildError
from oracle._limits import MAX_DELAY_S
from oracle._values import Metric
from oracle.building.facilities.custom_labels import CustomLabels
from oracle.building.facilities.mapped import Door, MappedSite
from oracle.building.facilities.sites import OwnData, Site, join_sites
from oracle.graph.locate import SNAP_M, Places, Rule, locate, point_rows
from oracle.graph.model import Network
from oracle.graph.places import Sites, delay_costs, joined_places, make_sites, select
from oracle.graph.streets import BRIDGE, FERRY, NO_FRONTAGE, SLIP_ROAD, TUNNEL
from oracle.kernels.arrays import F64, I32, Bools, frozen, offsets, owners, pack
from oracle.kernels.handles import Handle
from oracle.store.catalogue import Catalogue, id_hash, make_records
from oracle.store.container import with_small_squeezed
from oracle.store.doors import DOORS, Doors
from oracle.store.layout import facility_arrays

MAX_WALK_M = 1000.0
_TO_THE_GROUND_M = 300.0  # How much further than a bridge a street may be, and still be chosen.
_BESIDE_M = 150.0  # The furthest that a slip road or a motorway may be, and still be chosen.
# A slip road or a motorway is chosen only if the nearest street is this much further away.
_FAR_M = 250.0
_FAR_FOR_ROADSIDE_M = 50.0
_ON_THE_ROAD_M = 0.1
_ROADSIDE = frozenset(
    ("amenity=fuel", "amenity=charging_station", "highway=services", "highway=rest_area")
)

_MOST_ROWS_NAMED = 100
_TOO_FAR = f"more than {MAX_WALK_M:,.0f} m from a usable road"
OFF_ROAD = f"facilities {_TOO_FAR}"

_details = attrgetter("id", "name", "lat", "lon", "labels", "tags", "delay_s")  # as in Site


class _Choice(NamedTuple):
    """Where each entrance snaps to, and its distance from that road; infinite if it has none."""

    places: Places
    snap_m: F64


def _place_doors(
    network: Network, degrees: F64, departing: bool, on_edges: Bools | None, is_asked: Bools
) -> _Choice:
    """Snap the entrances asked for to some edges, or with None by the usual rule."""
    asked = np.flatnonzero(is_asked)
    if on_edges is not None:
        # Nothing snaps to a ferry, so that flag hides an edge.
        flags = np.where(on_edges, 0, FERRY).astype(np.uint8)
        network = network._replace(streets=frozen(network.streets._replace(flags=flags)))
    points, rule = point_rows(0, *degrees[asked].T), Rule.FACILITY.value
    found = locate(Handle(network), points, departing, rule, float(MAX_WALK_M))
    spots, snap_m = np.zeros(len(degrees), np.int64), np.full(len(degrees), np.inf)
    spots[asked] = np.diff(found.places.first)
    snap_m[asked] = np.where(spots[asked] > 0, found.where[:, SNAP_M], np.inf)
    return _Choice(found.places._replace(first=offsets(spots)), snap_m)


def _either(is_other: Bools, one: _Choice, other: _Choice) -> _Choice:
    both = joined_places(one.places, other.places)
    chosen = np.arange(len(is_other)) + len(is_other) * is_other
    return _Choice(select(both, chosen), np.where(is_other, other.snap_m, one.snap_m))


def _any_spot(choice: _Choice, is_spot: Bools) -> Bools:
    found = np.zeros(len(choice.snap_m), np.bool_)
    found[owners(choice.places.first)[is_spot]] = True
    return found


def _may_be_aloft(site: Site) -> bool:
    is_on_bridge = site.tags.get("bridge", "no") != "no" or site.tags.get("location") == "bridge"
    return is_on_bridge or "highway=bus_stop" in site.labels


def _frontages(network: Network, sites: list[Site], departing: bool) -> Places:
    """Snap each entrance to its road. A facility with no road within MAX_WALK_M gets no spot.

    That road is the nearest, with two exceptions. A bridge only passes overhead, so a street on the
    ground is preferred. A slip road or a motorway serves what stands beside it, far from a street.
    """
    entrances = [site.entrances or ((site.lat, site.lon),) for site in sites]
    first_door = offsets(np.array([len(each) for each in entrances], np.int64))
    degrees = np.array([door for each in entrances for door in each], np.float64).reshape(-1, 2)
    site_of, flags = owners(first_door), network.streets.flags
    place = partial(_place_doors, network, degrees, departing)
    choice = place(None, np.ones(len(degrees), np.bool_))

    edge, position = choice.places.edge, choice.places.position
    is_road_node = _any_spot(choice, position % 1 == 0) & (choice.snap_m <= _ON_THE_ROAD_M)
    is_aloft = is_road_node | np.array([*map(_may_be_aloft, sites)], np.bool_)[site_of]
    is_below = _any_spot(choice, flags[edge] & BRIDGE != 0) & ~is_aloft
    ground = place(flags & (FERRY | NO_FRONTAGE | BRIDGE) == 0, is_below)
    choice = _either(is_below & (ground.snap_m <= choice.snap_m + _TO_THE_GROUND_M), choice, ground)

    is_roadside = np.array([not _ROADSIDE.isdisjoint(s.labels) for s in sites], np.bool_)[site_of]
    is_motorway = flags & (FERRY | NO_FRONTAGE | TUNNEL | BRIDGE) == NO_FRONTAGE
    # An entrance with no street in reach was snapped to a motorway or a tunnel instead.
    has_street = _any_spot(choice, flags[choice.places.edge] & NO_FRONTAGE == 0)
    street_m = np.where(has_street, choice.snap_m, np.inf)
    for on_edges, far_m in (
        (is_motorway, np.where(is_roadside, _FAR_M, np.inf)),
        (
            is_motorway & (flags & SLIP_ROAD != 0),
            np.where(is_roadside, _FAR_FOR_ROADSIDE_M, _FAR_M),
        ),
    ):
        if on_edges.any():
            beside = place(on_edges, street_m > far_m)
            is_better = (beside.snap_m <= _BESIDE_M) & (beside.snap_m + far_m < street_m)
            choice = _either(is_better, choice, beside)
    return choice.places._replace(first=choice.places.first[first_door])


def _doors_of(site: Site) -> tuple[Door, ...]:
    return site.doors if isinstance(site, MappedSite) else ()


def _door_arrays(network: Network, sites: list[Site]) -> dict[str, NDArray[Any]]:
    """Snap each door by itself, and pack those that have a road."""
    rows = sorted(
        (id_hash(door.id), facility, door)
        for facility, site in enumerate(sites)
        for door in _doors_of(site)
    )
    if not rows:
        return {}
    alone = [replace(sites[index], entrances=((door.lat, door.lon),)) for _, index, door in rows]
    to, away = (_frontages(network, alone, departing) for departing in (False, True))
    kept = np.flatnonzero(np.diff(to.first))
    hashes, facilities, doors = zip(*rows, strict=True)
    packed = Doors(
        np.array(hashes, np.int64)[kept],
        np.array(facilities, np.int32)[kept],
        np.array([door.is_emergency for door in doors], np.bool_)[kept],
        select(to, kept),
        select(away, kept),
    )
    return with_small_squeezed(pack(DOORS, packed))


class Attached(NamedTuple):
    sites: tuple[Sites, Sites]  # for `to` and `from`
    arrays: dict[str, NDArray[Any]]  # the file's section for facilities
    counts: dict[str, int]  # of facilities and of labels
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
    spots = np.diff(_frontages(network, turned, departing=False).first)
    return {row.id for row, count in zip(turned, spots, strict=True) if count}


def _lost_rows(network: Network, own: OwnData, off_road: list[Site]) -> list[str]:
    """Warn of rows far from any road. Refuse a list if most rows have lat and lon swapped."""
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


def attach(network: Network, mapped: list[Site], metric: Metric, own: OwnData) -> Attached:
    """Snap the facilities and pack them for the file. Speeds play no part in the result."""
    sites, warnings = join_sites(mapped, own)
    for site in sites:
        if not 0 <= site.delay_s <= MAX_DELAY_S:
            raise BuildError(f"{site.origin or site.id}: delay_s must be from 0 to {MAX_DELAY_S}")
    arriving, departing = (_frontages(network, sites, departing) for departing in (False, True))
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
    aliases = {alias: index for index, site in enumerate(kept) for alias in site.aliases}
    records = make_records(kept, names, aliases, _pack_ledger(mapped, kept, own.custom, warnings))
    counts = {"facilities": len(kept), "labels": len(names)}
    left_out = {OFF_ROAD: len(off_road)} if off_road else {}
    arrays = facility_arrays((to, away), records) | _door_arrays(network, kept)
    return Attached((to, away), arrays, counts, left_out, warnings)


def _pack_ledger(
    mapped: list[Site], kept: list[Site], custom: CustomLabels, warnings: list[str]
) -> bytes:
    catalogued = {site.id for site in kept if site.origin is None}
    entries = [
        (
            None if site.id in catalogued else _details(site),
            site.entrances,
            site.aliases,
            *map(tuple, _doors_of(site)),
        )
        for site in mapped
    ]
    parts = [entries, custom.definitions, warnings]
    return zlib.compress(orjson.dumps(parts, option=orjson.OPT_SERIALIZE_NUMPY))


def read_ledger(catalogue: Catalogue) -> tuple[list[Site], CustomLabels, set[str]]:
    """Return the map's facilities, the user's label rules, and the warnings that `attach` gave."""
    entries, definitions, warnings = orjson.loads(zlib.decompress(catalogue.ledger.data))
    catalogued = map(_details, catalogue.details(range(catalogue.count)))
    mapped: list[Site] = []
    for details, entrances, aliases, *doors in entries:
        site = MappedSite(*(details or next(catalogued)))
        site.doors = tuple(Door(*door) for door in doors)
        site.entrances = tuple(map(tuple, entrances))
        site.labels, site.aliases = tuple(site.labels), tuple(aliases)
        mapped.append(site)
    return mapped, CustomLabels(definitions), set(warnings)
