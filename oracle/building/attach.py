"""Join the map's facilities to the streets, and group them by label."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from oracle._errors import BuildError
from oracle._limits import MAX_DELAY_S
from oracle._values import Metric
from oracle.graph.locate import Places, Rule, locate
from oracle.graph.network import Network
from oracle.graph.places import Sites, delay_costs, make_sites, select
from oracle.kernels.arrays import I32, offsets
from oracle.maps.model import Site

MAX_WALK_M = 1000.0


class Attached(NamedTuple):
    kept: list[Site]
    off_road: list[Site]
    sites: tuple[Sites, Sites]  # for `to` and `from`
    label_sets: dict[str, int]


def _places(network: Network, sites: list[Site], departing: bool) -> Places:
    entrances = [site.entrances or ((site.lat, site.lon),) for site in sites]
    first_entrance = offsets(np.array([len(each) for each in entrances], np.int64))
    degrees = np.array([entrance for each in entrances for entrance in each], np.float64).reshape(
        -1, 2
    )
    no_nodes = np.zeros(len(degrees), np.int64)
    places = locate(
        network, no_nodes, degrees, departing=departing, rule=Rule.FACILITY, max_snap_m=MAX_WALK_M
    ).places
    return places._replace(first=places.first[first_entrance])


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


def attach(network: Network, sites: list[Site], metric: Metric) -> Attached:
    for site in sites:
        if not 0 <= site.delay_s <= MAX_DELAY_S:
            raise BuildError(f"{site.origin or site.id}: delay_s must be from 0 to {MAX_DELAY_S}")
    arriving, departing = (_places(network, sites, departing) for departing in (False, True))
    on_road = np.diff(arriving.first) > 0
    chosen = np.flatnonzero(on_road)
    kept = [sites[index] for index in chosen]
    delay = delay_costs(np.array([site.delay_s for site in kept], np.float64), metric)
    names, members = _label_sets(kept)
    to, away = (make_sites(select(each, chosen), delay, members) for each in (arriving, departing))
    off_road = [sites[index] for index in np.flatnonzero(~on_road)]
    return Attached(kept, off_road, (to, away), names)
