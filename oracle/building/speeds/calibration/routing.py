"""Routes past trips as the service would, at the speeds of a model."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from oracle._errors import NoRouteError, OffRoadError
from oracle._values import Point, Route
from oracle.building.shape.shape import shape_of
from oracle.building.speeds.calibration.log import PastTrip
from oracle.building.speeds.model import SpeedModel
from oracle.building.speeds.segments import NO_NODE, legs_of, lengths_cm_of, segments_between
from oracle.building.speeds.weighing import network_at, weigh
from oracle.building.speeds.weights import SpeedSources, work_out
from oracle.building.updating import draft_of
from oracle.graph.geo import E7
from oracle.graph.streets import CLOSED, FERRY, edge_lengths_cm
from oracle.kernels.arrays import F64, I64
from oracle.store import container
from oracle.store.layout import Stored

MAX_SNAP_M = 200

FindRoute = Callable[[Point, Point], Route]
OpenFile = Callable[[Path], FindRoute]


class Driven(NamedTuple):
    """One trip's route."""

    duration_s: float
    edge: I64
    own_s: F64  # on each edge, at the map's own speeds


def _keys(lat_e7: I64, lon_e7: I64) -> I64:
    return (lat_e7 << 32) + lon_e7


class TripRouter:
    def __init__(self, stored: Stored, open_file: OpenFile) -> None:
        self._open_file, self._info = open_file, stored.info
        self._shape = shape_of(stored)
        draft = draft_of(stored, self._shape)
        # Both methods route alike, and this one weighs sooner.
        info = draft.meta["info"] | {"method": "compact"}
        self._draft = draft._replace(meta=draft.meta | {"info": info})
        self.streets, own = self._shape.streets, self._shape.own_times
        whole_cm = np.maximum(edge_lengths_cm(self.streets), 1).repeat(2)
        self._own_s_per_cm = (own.moving_ms + own.delay_ms) / 1000 / whole_cm
        keys = _keys(self.streets.lat_e7.astype(np.int64), self.streets.lon_e7.astype(np.int64))
        self._node_key, self._keyed_node = np.unique(keys, return_index=True)

    @contextmanager
    def _weighed(self, model: SpeedModel) -> Iterator[FindRoute]:
        weights = work_out(self._shape, self._info.profile, SpeedSources(model))
        network = network_at(self._shape, self._info.metric, weights)
        with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            path = Path(folder, "trial.oracle")
            container.write(path, *weigh(self._draft, network, weights, lambda share: None))
            yield self._open_file(path)

    def _edges(self, lines: list[F64]) -> list[tuple[I64, F64]]:
        """Return the edges along each line. The parts of segments at its ends are left out."""
        lon, lat = np.rint(np.concatenate([np.empty((0, 2)), *lines]) * E7).astype(np.int64).T
        keys = _keys(lat, lon)
        index = np.minimum(self._node_key.searchsorted(keys), len(self._node_key) - 1)
        node = np.where(self._node_key[index] == keys, self._keyed_node[index], NO_NODE)
        stops = np.cumsum([len(line) for line in lines], dtype=np.int64)
        following = np.roll(node, -1)
        following[stops - 1] = NO_NODE
        step, segment = segments_between(self.streets, node, following)
        leg = legs_of(self.streets, segment)
        is_open = np.flatnonzero(self.streets.leg_ms[leg] != CLOSED)
        once = is_open[np.unique(step[is_open], return_index=True)[1]]  # Ways can overlap.
        own_s = self._own_s_per_cm[leg[once]] * lengths_cm_of(self.streets, segment[once])
        cuts = step[once].searchsorted(stops[:-1])
        return list(zip(np.split(leg[once] >> 1, cuts), np.split(own_s, cuts), strict=True))

    def drive(self, trips: Sequence[PastTrip], model: SpeedModel) -> list[Driven | str]:
        """Return each trip's route at the model's average hour, or why it has none."""
        found: list[float | str] = []
        lines = []
        with self._weighed(model) as find_route:
            for trip in trips:
                try:
                    route = find_route(trip.origin, trip.destination)
                    found.append(route.duration_s)
                    lines.append(np.array(route.geometry.coordinates))
                except OffRoadError:
                    found.append(f"with an end over {MAX_SNAP_M} m from the map's roads")
                except NoRouteError:
                    found.append("with no legal route")
        factors, edges = model.edge_factors(self.streets, None), iter(self._edges(lines))
        return [
            each if isinstance(each, str) else self._driven(each, *next(edges), factors)
            for each in found
        ]

    def _driven(self, duration_s: float, edge: I64, own_s: F64, factors: F64) -> Driven | str:
        if (self.streets.flags[edge] & FERRY).any():
            return "by ferry"
        if not (counted_s := float(own_s @ factors[edge])):
            return "with too short a route"
        # The rest of the time, at the route's ends and its U-turns, is shared among the edges.
        return Driven(duration_s, edge, own_s * (duration_s / counted_s))
