"""The demand of a question that brings none: points spread evenly over the roads in reach."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oracle._values import BoundingBox
from oracle.graph.geo import E7, HALF_TURN, METRES_PER_UNIT
from oracle.graph.locate import point_rows
from oracle.graph.places import select
from oracle.graph.streets import FERRY, Streets, edge_lengths_cm
from oracle.kernels.arrays import F64, I64, gather, owners
from oracle.query.areas.coverage import land_roads, serve
from oracle.query.points import Points
from oracle.query.question import Question
from oracle.query.targets.sets import Targets

_LEAST_SPACING_CM = 1_000
_TOP_SPEED_M_PER_S = 70


class Weighted(NamedTuple):
    points: Points
    weight: F64  # per point
    elsewhere: float = 0.0  # The weight that has no point, as nothing can reach it.


def _box_in_reach(question: Question, origins: Targets) -> BoundingBox:
    streets, engine = question.engine.network.streets, question.engine
    edges = select(origins.offered.sites, origins.members).edge
    nodes = streets.point_node[gather(streets.first_point, edges)[1]]
    lat, lon = streets.lat_e7[nodes] / E7, streets.lon_e7[nodes] / E7
    reach_m = question.max_cost / engine.per_unit * (_TOP_SPEED_M_PER_S if engine.by_time else 1)
    margin = reach_m / METRES_PER_UNIT / E7
    south, north = max(lat.min() - margin, -90), min(lat.max() + margin, 90)
    margin /= math.cos(math.radians(max(-south, north)))
    west, east = lon.min() - margin, lon.max() + margin
    return (west, south, east, north) if west > -180 and east < 180 else (-180, south, 180, north)


def _spread(streets: Streets, edges: I64, most: int) -> tuple[Points, F64]:
    """Cut the edges, laid end to end, into equal pieces. Return their middles and their metres."""
    start_cm = np.append(0, edge_lengths_cm(streets)[edges].cumsum(dtype=np.int64))
    count = min(math.ceil(start_cm[-1] / _LEAST_SPACING_CM), most)
    piece_cm = start_cm[-1] / max(count, 1)
    first, points = gather(streets.first_point, edges)
    along_cm = start_cm[owners(first)] + streets.point_offset_cm[points]
    middle_cm = (np.arange(count) + 0.5) * piece_cm
    before = along_cm.searchsorted(middle_cm, "right") - 1
    share = (middle_cm - along_cm[before]) / (along_cm[before + 1] - along_cm[before])
    ends = streets.point_node[points[np.stack([before, before + 1])]]
    lat, lon = 1.0 * streets.lat_e7[ends], 1.0 * streets.lon_e7[ends]
    east = (lon[1] - lon[0] + HALF_TURN) % (2 * HALF_TURN) - HALF_TURN
    lon = (lon[0] + share * east + HALF_TURN) % (2 * HALF_TURN) - HALF_TURN
    lat = lat[0] + share * (lat[1] - lat[0])
    return Points(point_rows(0, lat / E7, lon / E7), {}), np.full(count, piece_cm / 100)


def road_demand(question: Question, origins: Sequence[Targets], most: int) -> Weighted:
    """Put at most `most` points on the roads that any of the origins reaches within the limit."""
    network, reached = question.engine.network, [np.empty(0, np.int64)]
    for each in origins:
        if each.count:
            wide = question.widened(1, each.offered.delays)
            edges = land_roads(network, _box_in_reach(wide, each))
            reached.append(edges[serve(wide, each, wide.max_cost, edges).covered_share > 0])
    edges, length_cm = np.unique(np.concatenate(reached)), edge_lengths_cm(network.streets)
    all_cm = length_cm.sum(where=network.streets.flags & FERRY == 0, dtype=np.int64)
    elsewhere_cm = all_cm - length_cm[edges].sum(dtype=np.int64)
    return Weighted(*_spread(network.streets, edges, most), float(elsewhere_cm) / 100)
