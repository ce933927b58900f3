"""Samples the roads for isochrones: points, each with its nearest facility and the cost to it."""

from typing import NamedTuple

import numpy as np

from oracle._timing import Clock
from oracle.graph.geo import HALF_TURN, METRES_PER_UNIT, RADIANS_PER_UNIT
from oracle.graph.streets import Streets, edge_lengths_cm
from oracle.kernels.arrays import F64, I64, Bools, gather, offsets, owners
from oracle.query.areas.coverage import Rays

_BEHIND_CM = 200  # A sample this far behind a facility ends its reach along a one-way road.
_SLACK = 1e-3  # Taken off each cost, so that rounding cannot put a sample at a limit beyond it.


class Projection(NamedTuple):
    """An equirectangular projection, to metres east and north of a point."""

    lon_e7: float
    lat_e7: float

    @property
    def metres_per_unit(self) -> F64:
        return np.array([METRES_PER_UNIT * np.cos(self.lat_e7 * RADIANS_PER_UNIT), METRES_PER_UNIT])

    def of_degrees(self, lat_e7: F64, lon_e7: F64) -> F64:
        east = (lon_e7 - self.lon_e7 + HALF_TURN) % (2 * HALF_TURN) - HALF_TURN
        return np.column_stack([east, lat_e7 - self.lat_e7]) * self.metres_per_unit

    def of_nodes(self, streets: Streets, nodes: I64) -> F64:
        lat_e7, lon_e7 = (
            axis[nodes].astype(np.float64) for axis in (streets.lat_e7, streets.lon_e7)
        )
        return self.of_degrees(lat_e7, lon_e7)


class Samples(NamedTuple):
    """Points on the roads, edge by edge and in order along each."""

    xy: F64
    cost: F64  # infinite if out of reach
    facility: I64
    has_next: Bools  # A straight piece of road leads to the next sample.


def _marks(rays: Rays, length_cm: F64) -> tuple[I64, F64]:
    """Return (edge, offset) where each of `coverage.Rays` starts, and just behind that."""
    start = rays.start * length_cm[rays.edge]
    edge, offset = np.tile(rays.edge, 2), np.append(start, start - rays.sign * _BEHIND_CM)
    inside = (offset > 0) & (offset < length_cm[edge])
    return edge[inside], offset[inside]


def _priced(
    rays: Rays, clock: Clock | None, edge: I64, share: F64, edge_count: int
) -> tuple[F64, I64]:
    order = rays.edge.argsort()
    first, index = gather(offsets(np.bincount(rays.edge, minlength=edge_count)), edge)
    sample, ray = owners(first), order[index]
    run = rays.sign[ray] * (share[sample] - rays.start[ray])
    offered = np.where(run > -1e-9, rays.base[ray] + run * rays.whole[ray] - _SLACK, np.inf)
    offered = rays.timed(clock, offered, ray)
    cost, facility = np.full(len(edge), np.inf), np.zeros(len(edge), np.int64)
    np.minimum.at(cost, sample, offered)
    wins = offered == cost[sample]
    facility[sample[wins]] = rays.facility[ray[wins]]
    return cost, facility


def sample_roads(
    streets: Streets,
    edges: I64,
    rays: Rays,
    clock: Clock | None,
    projection: Projection,
    spacing_m: float,
) -> Samples:
    """Take every node, a point every `spacing_m`, and the facilities."""
    length_cm = np.maximum(edge_lengths_cm(streets)[edges], 1).astype(np.float64)
    first, points = gather(streets.first_point, edges)
    # Laid end to end with gaps, all the edges share one axis.
    base = np.concatenate([[0], np.cumsum(length_cm + 1)])
    at_node = base[owners(first)] + streets.point_offset_cm[points]
    corners = projection.of_nodes(streets, streets.point_node[points].astype(np.int64))

    drawn_m = np.hypot(*np.diff(corners, axis=0).T) * (np.diff(owners(first)) == 0)
    parts = np.maximum(np.ceil(drawn_m / spacing_m), 1).astype(np.int64)
    first_even = offsets(parts - 1)
    own = owners(first_even)
    step = np.diff(at_node) / parts
    even = at_node[own] + (np.arange(len(own)) - first_even[own] + 1) * step[own]
    marked, offset_cm = _marks(rays, length_cm)
    along = np.unique(np.concatenate([at_node, even, base[marked] + offset_cm]))

    edge = base.searchsorted(along, "right") - 1
    xy = np.column_stack([np.interp(along, at_node, axis) for axis in corners.T])
    share = (along - base[edge]) / length_cm[edge]
    cost, facility = _priced(rays, clock, edge, share, len(edges))
    return Samples(xy, cost, facility, np.append(edge[1:] == edge[:-1], False))
