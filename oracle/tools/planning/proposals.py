"""Candidate sites on public roads, for a planner who has no list of plots."""

import numpy as np
from scipy.spatial import KDTree

from oracle.graph import streets as kinds
from oracle.graph.geo import E7
from oracle.graph.model import Network
from oracle.graph.snap import SOUND
from oracle.kernels.arrays import F64, I64, gather
from oracle.query.areas.samples import Projection

PROPOSED = 500
_OFF_THE_GROUND = kinds.FERRY | kinds.NO_FRONTAGE | kinds.BRIDGE | kinds.SLIP_ROAD | kinds.TUNNEL
_BACK_WAYS = [kinds.ROAD_CLASSES.index(name) for name in ("service", "path")]


def _public_nodes(network: Network) -> I64:
    """Return the nodes of roads that anyone may use, and that a building can open onto."""
    streets = network.streets
    is_fit = (streets.flags & _OFF_THE_GROUND) == 0
    is_fit &= ~kinds.restricted_legs(streets).reshape(-1, 2).any(axis=1)
    is_fit[network.closed_legs >> 1] = False
    is_sound = network.junctions.reach_class.min(axis=1) >= SOUND
    for wish in (is_sound, ~np.isin(streets.road_class, _BACK_WAYS)):
        if (is_fit & wish).any():
            is_fit &= wish
    points = gather(streets.first_point, np.flatnonzero(is_fit))[1]
    return np.unique(streets.point_node[points]).astype(np.int64)


class Proposer:
    """Proposes road nodes as candidate sites. It returns them as rows of (lat, lon)."""

    def __init__(self, network: Network, demand: F64) -> None:
        streets, nodes = network.streets, _public_nodes(network)
        self._degrees = np.column_stack([streets.lat_e7[nodes], streets.lon_e7[nodes]]) / E7
        projection = Projection(demand[0, 1] * E7, float(np.median(demand[:, 0])) * E7)
        self._xy = projection.of_nodes(streets, nodes)
        self._demand = projection.of_degrees(*(demand.T * E7))
        self._taken: list[int] = []

    def _add(self, pool: I64, pull: F64, count: int) -> None:
        """Add up to `count` of the nodes in `pool`, by weighted farthest-point sampling.

        Each new site is the node whose distance from the sites so far, times `pull`, is greatest.
        """
        xy, taken, wanted = self._xy[pool], self._taken, len(self._taken) + count
        gap_m = KDTree(self._xy[taken]).query(xy)[0] if taken else np.full(len(xy), 1e8)
        while len(taken) < wanted and (need := gap_m * pull).any():
            taken.append(int(pool[need.argmax()]))
            gap_m = np.minimum(gap_m, np.hypot(*(xy - self._xy[taken[-1]]).T))

    def beside(self, weight: F64, count: int) -> F64:
        """Add sites next to the weighted demand, more where it is dense. Return all so far."""
        if len(self._xy):
            nearest = KDTree(self._xy).query(self._demand[weight > 0])[1]
            pool, index = np.unique(nearest, return_inverse=True)
            self._add(pool, np.ones(len(pool)), count // 3)
            cells = np.rint(self._xy[pool] / (1 + np.ptp(self._xy[pool], axis=0).max() / 30))
            cell = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
            density = np.bincount(cell[index], weight[weight > 0])[cell]
            self._add(pool, np.sqrt(density), count - count // 3)
        return np.asarray(self._degrees[self._taken])

    def first(self, weight: F64, count: int) -> F64:
        """Return `count` sites if the map has so many: beside the demand, and then between it."""
        self.beside(weight, count * 4 // 5)
        low, high = self._demand.min(axis=0), self._demand.max(axis=0)
        margin_m = (high - low).max() / 10
        is_amid = ((self._xy >= low - margin_m) & (self._xy <= high + margin_m)).all(axis=1)
        for pool in (np.flatnonzero(is_amid), np.arange(len(self._xy))):
            if len(self._taken) < count:
                pool = pool[:: len(pool) // (100 * count) + 1]
                self._add(pool, np.ones(len(pool)), count - len(self._taken))
        return np.asarray(self._degrees[self._taken])
