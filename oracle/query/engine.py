"""An open file in the form that kernels take it, and each thread's scratch space."""

import threading
from functools import lru_cache, partial

import numpy as np

from oracle._caching import cached_property
from oracle.graph.locate import Located, Places, PointRows, Rule, locate
from oracle.graph.model import AccessLegs, Network
from oracle.graph.places import Sites, access_legs_of, select, terminals_of
from oracle.graph.rank import Pairing
from oracle.graph.search import PLAIN, Trail, new_trail
from oracle.kernels.arrays import I32, I64, Ints
from oracle.kernels.handles import Handle
from oracle.query.addresses import Geocoder
from oracle.store.layout import Stored

NOTHING = np.empty(0, np.int32)


class Approaches:
    """How some facilities are reached from the graph. `kinds` is as in `oracle.graph.search`."""

    def __init__(
        self,
        facilities: I32,
        places: Places,
        access: AccessLegs,
        delay: I32,
        kinds: Ints | int = PLAIN,
    ) -> None:
        self.places, self.access, self._kinds = places, access, kinds
        self.terminals = terminals_of(access.seeds, facilities, delay)

    @cached_property
    def entry(self) -> I64:
        """Per terminal, its entry among the access legs."""
        return self.access.seeds.vertex.argsort(kind="stable")

    @cached_property
    def terminal_rows(self) -> I32:
        return access_rows(self.access, self._kinds)[self.entry]


def access_rows(access: AccessLegs, kinds: Ints | int) -> I32:
    """Return each access leg's LEG and KIND, as a search by arc takes them."""
    return np.column_stack([access.leg, np.full_like(access.leg, kinds)])


def approaches_of(
    network: Handle[Network], sites: Sites, direction: int, facilities: I32
) -> Approaches:
    places = select(sites, facilities)
    access = access_legs_of(network, places, direction == 1)
    return Approaches(facilities, places, access, sites.delay)


def _approaches_of_one(
    network: Handle[Network], sites: tuple[Sites, Sites], direction: int, facility: int
) -> Approaches:
    return approaches_of(network, sites[direction], direction, np.array([facility], np.int32))


class Engine:
    """Directions are numbered 0 for `to` and 1 for `from`. Costs are in ms or cm."""

    def __init__(self, stored: Stored) -> None:
        self.stored, self.network, self.handle = stored, stored.network, Handle(stored.network)
        self.epsilon, self.by_time = stored.info.epsilon, stored.info.metric == "time"
        self.per_unit = 1000 if self.by_time else 100  # costs in a second, or in a metre
        self.graphs = [Handle(graph) for graph in stored.network.graphs]
        self.geocoder = Geocoder(stored)
        self._scratch = threading.local()
        # Most routes lead to a few of the file's facilities.
        self.approaches_to = lru_cache(1024)(partial(_approaches_of_one, self.handle, stored.sites))

    @cached_property
    def pairings(self) -> list[Handle[Pairing]]:
        pricers = enumerate(index.pricer for index in self.stored.indexes)
        return [Handle(Pairing(self.handle, direction == 0, each)) for direction, each in pricers]

    def locate(
        self, rows: PointRows, departing: bool, max_snap_m: float, rule: Rule = Rule.POINT
    ) -> Located:
        return locate(self.handle, rows, departing, int(rule), max_snap_m)

    def trail(self, state_count: int = 0) -> Handle[Trail]:
        """Return this thread's scratch space, with room for the vertices or for more states."""
        trail: Handle[Trail] | None = getattr(self._scratch, "trail", None)
        if trail is None or len(trail.value.stamp) < state_count:
            room = max(len(self.network.junctions.is_stop), state_count + state_count // 8)
            trail = self._scratch.trail = new_trail(room)
        return trail
