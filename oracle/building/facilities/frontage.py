"""Chooses the road that each way into a facility opens onto.

That is the nearest street, with two exceptions. A bridge only passes overhead, so it yields to a
street on the ground. And a slip road or a motorway serves what stands beside it, far from a street.
"""

from typing import NamedTuple

import numpy as np

from oracle.building.facilities.sites import Site
from oracle.graph.locate import SNAP_M, Places, Rule, locate
from oracle.graph.network import Network
from oracle.graph.places import joined_places, select
from oracle.graph.streets import BRIDGE, FERRY, NO_FRONTAGE, SLIP_ROAD, TUNNEL
from oracle.kernels.arrays import F64, I64, Bools, frozen, offsets, owners

MAX_WALK_M = 1000.0
_TO_THE_GROUND_M = 300.0  # How much further than a bridge a street may be, and still be chosen.
_BESIDE_M = 150.0  # From a slip road or a motorway.
# How much further than those the nearest street must be, for them to be chosen.
_FAR_M = 250.0
_FAR_FOR_ROADSIDE_M = 50.0
_ON_THE_ROAD_M = 0.1
_ROADSIDE = frozenset(
    ("amenity=fuel", "amenity=charging_station", "highway=services", "highway=rest_area")
)


class _Choice(NamedTuple):
    """A place for each way in, and how far that is from its road; infinite if it has none."""

    places: Places
    snap_m: F64


class _Doors:
    """All the ways into some facilities."""

    def __init__(self, network: Network, degrees: F64, departing: bool) -> None:
        self._network, self._degrees, self._departing = network, degrees, departing

    def placed(self, on_edges: Bools | None = None, asked: I64 | None = None) -> _Choice:
        """Place those asked for, or all, on some edges or else by the usual rule."""
        network, count = self._network, len(self._degrees)
        asked = np.arange(count) if asked is None else asked
        if on_edges is not None:
            # Nothing snaps to a ferry, so that flag hides an edge.
            flags = np.where(on_edges, 0, FERRY).astype(np.uint8)
            network = network._replace(streets=frozen(network.streets._replace(flags=flags)))
        found = locate(
            network,
            np.zeros(len(asked), np.int64),
            self._degrees[asked],
            departing=self._departing,
            rule=Rule.FACILITY,
            max_snap_m=MAX_WALK_M,
        )
        spots, snap_m = np.zeros(count, np.int64), np.full(count, np.inf)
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


def frontages(network: Network, sites: list[Site], departing: bool) -> Places:
    """Return each facility's spots. One with no road within MAX_WALK_M has none."""
    entrances = [site.entrances or ((site.lat, site.lon),) for site in sites]
    first_door = offsets(np.array([len(each) for each in entrances], np.int64))
    degrees = np.array([door for each in entrances for door in each], np.float64).reshape(-1, 2)
    site_of, flags = owners(first_door), network.streets.flags
    doors = _Doors(network, degrees, departing)
    choice = doors.placed()

    edge, position = choice.places.edge, choice.places.position
    is_road_node = _any_spot(choice, position % 1 == 0) & (choice.snap_m <= _ON_THE_ROAD_M)
    is_aloft = is_road_node | np.array([*map(_may_be_aloft, sites)], np.bool_)[site_of]
    is_below = _any_spot(choice, flags[edge] & BRIDGE != 0) & ~is_aloft
    ground = doors.placed(flags & (FERRY | NO_FRONTAGE | BRIDGE) == 0, np.flatnonzero(is_below))
    choice = _either(is_below & (ground.snap_m <= choice.snap_m + _TO_THE_GROUND_M), choice, ground)

    is_roadside = np.array([not _ROADSIDE.isdisjoint(s.labels) for s in sites], np.bool_)[site_of]
    is_motorway = flags & (FERRY | NO_FRONTAGE | TUNNEL | BRIDGE) == NO_FRONTAGE
    # With no street in reach, the usual rule has made do with whatever is nearest.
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
            beside = doors.placed(on_edges, np.flatnonzero(street_m > far_m))
            is_better = (beside.snap_m <= _BESIDE_M) & (beside.snap_m + far_m < street_m)
            choice = _either(is_better, choice, beside)
    return choice.places._replace(first=choice.places.first[first_door])
