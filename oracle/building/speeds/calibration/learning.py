"""Routes past trips and fits a speed model to them, then measures its error on held-out trips."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from oracle._errors import BuildError, NoRouteError, OffRoadError
from oracle._method import Report
from oracle._times import map_zone
from oracle._values import Accuracy, Calibration, Point, Route
from oracle.building.osm.extract import ABSENT, find_all
from oracle.building.resources import Progress
from oracle.building.shape.shape import open_with_shape, shape_of
from oracle.building.shape.turns import TOP_KMH
from oracle.building.speeds.calibration.fitting import RoutedTrips, fit_model
from oracle.building.speeds.calibration.log import PastTrip, TripLog, read_log
from oracle.building.speeds.feeds import legs_of, lengths_cm_of, segments_between
from oracle.building.speeds.model import HOURS, SpeedModel, model_text
from oracle.building.speeds.weighing import SpeedSources, draft_of, weigh, weights_of
from oracle.graph.geo import E7
from oracle.graph.streets import CLOSED, FERRY, edge_lengths_cm
from oracle.kernels.arrays import F64, I64
from oracle.store import container
from oracle.store.layout import Stored
from oracle.tools.tables.table import TableOptions

MAX_SNAP_M = 200

OpenFile = Callable[[Path], Callable[[Point, Point], Route]]  # Opens an oracle file for routing.

LEAST_TRIPS = 20
MOST_TRIPS = 50_000
_FEW_TRIPS = 200
_HELD_OUT_EVERY = 5
_MOST_ROUNDS = 8
_LEAST_GAIN = 0.002  # The share of the error that one more round must remove.
_MOST_RATIO = 10  # A trip is dropped if it took this many times more or less than the map's time.
_DAY_HOURS = range(7, 19)


class Driven(NamedTuple):
    """One trip's route."""

    duration_s: float
    edge: I64
    own_s: F64  # on each edge, at the map's own speeds


_Routed = tuple[PastTrip, Driven]


def _keys(lat_e7: I64, lon_e7: I64) -> I64:
    return (lat_e7 << 32) + lon_e7


class TripRouter:
    def __init__(self, stored: Stored, open_file: OpenFile) -> None:
        self._open_file = open_file
        self._profile, self._metric = stored.info.profile, stored.info.metric
        self._shape = shape_of(stored)
        draft = draft_of(stored, self._shape)
        # Both methods give the same routes, and `compact` is quicker to build.
        info = draft.meta["info"] | {"method": "compact"}
        self._draft = draft._replace(meta=draft.meta | {"info": info})
        self.streets, own = self._shape.streets, self._shape.own_times
        whole_cm = np.maximum(edge_lengths_cm(self.streets), 1).repeat(2)
        self._own_s_per_cm = (own.moving_ms + own.delay_ms) / 1000 / whole_cm
        keys = _keys(self.streets.lat_e7.astype(np.int64), self.streets.lon_e7.astype(np.int64))
        self._node_key, self._keyed_node = np.unique(keys, return_index=True)

    def _edges(self, lines: list[F64]) -> list[tuple[I64, F64]]:
        """Return the edges along each line. The parts of segments at its ends are left out."""
        lon, lat = np.rint(np.concatenate([np.empty((0, 2)), *lines]) * E7).astype(np.int64).T
        index = find_all(self._node_key, _keys(lat, lon))
        node = np.where(index == ABSENT, ABSENT, self._keyed_node[index])
        stops = np.cumsum([len(line) for line in lines], dtype=np.int64)
        following = np.roll(node, -1)
        following[stops - 1] = ABSENT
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
        weights = weights_of(self._shape, self._profile, self._metric, SpeedSources(model))
        with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            path = Path(folder, "trial.oracle")
            container.write(path, *weigh(self._draft, weights, lambda share: None))
            find_route = self._open_file(path)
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


class HeldOut(NamedTuple):
    """The test set: arrays with an entry for each trip that the fit had not seen."""

    measured_s: F64
    before_s: F64
    after_s: F64
    hour: F64  # of the day


def _usable(log: TripLog, router: TripRouter, name: str) -> list[_Routed]:
    """Return the trips that fit the map, shuffled, with their routes at its own speeds."""
    trips = [log.trips[index] for index in np.random.default_rng(0).permutation(len(log.trips))]
    if spare := trips[MOST_TRIPS:]:
        log.dropped.add(f"beyond a random {MOST_TRIPS:,}", spare[0].where, len(spare))
        del trips[MOST_TRIPS:]
    usable = []
    for trip, driven in zip(trips, router.drive(trips, SpeedModel()), strict=True):
        if isinstance(driven, str):
            log.dropped.add(driven, trip.where)
        elif not 1 / _MOST_RATIO <= trip.duration_s / driven.duration_s <= _MOST_RATIO:
            reason = f"over {_MOST_RATIO} times longer or shorter than the map's time"
            log.dropped.add(reason, trip.where)
        else:
            usable.append((trip, driven))
    if len(usable) < LEAST_TRIPS:
        dropped = "".join(f"; dropped {line}" for line in log.dropped.lines())
        raise BuildError(
            f"{name} has too few usable trips: {len(usable)} of {log.row_count:,}, where a model "
            f"needs {LEAST_TRIPS}{dropped}"
        )
    return usable


def _fit(router: TripRouter, routed: Sequence[_Routed]) -> SpeedModel:
    trips, routes = zip(*routed, strict=True)
    entries = RoutedTrips(
        np.arange(len(routes)).repeat([len(route.edge) for route in routes]),
        np.concatenate([route.edge for route in routes]),
        np.concatenate([route.own_s for route in routes]),
        np.array([HOURS * trip.start.weekday() + trip.start.hour for trip in trips]),
        np.array([trip.duration_s for trip in trips]),
    )
    return fit_model(router.streets, entries)


def _rerouted(router: TripRouter, routed: Sequence[_Routed], model: SpeedModel) -> list[_Routed]:
    """Route again. A trip that now takes a ferry keeps its old roads, at their new speeds."""
    factors = model.edge_factors(router.streets, None)
    again = router.drive([trip for trip, _ in routed], model)
    return [
        (trip, old._replace(duration_s=float(old.own_s @ factors[old.edge])))
        if isinstance(new, str)
        else (trip, new)
        for (trip, old), new in zip(routed, again, strict=True)
    ]


def _estimates_s(routed: Sequence[_Routed], model: SpeedModel) -> F64:
    """Rescale each route's time from the model's average hour to the hour of its trip."""
    usual = model.hour_factor(None)
    return np.array(
        [way.duration_s * model.hour_factor(trip.start) / usual for trip, way in routed]
    )


def _learn(
    router: TripRouter, routed: list[_Routed], report: Report
) -> tuple[SpeedModel, list[_Routed]]:
    """Fit and route in turn, for as long as that helps. Return the model, and its routes.

    New speeds bring new routes, which are quicker than the ones that were fitted.
    """
    measured_s = np.array([trip.duration_s for trip, _ in routed])
    best, least_error = (SpeedModel(), routed), math.inf
    for done in range(_MOST_ROUNDS):
        report(1 - 0.6**done)
        model = _fit(router, routed)
        routed = _rerouted(router, routed, model)
        error = np.abs(np.log(_estimates_s(routed, model) / measured_s)).mean()
        if error > (1 - _LEAST_GAIN) * least_error:
            break
        best, least_error = (model, routed), error
    return best


def _hold_out(
    router: TripRouter, routed: list[_Routed], report: Report
) -> tuple[HeldOut, list[_Routed]]:
    """Fit without the held-out trips, and predict those. Also return all trips, rerouted."""
    unseen = routed[::_HELD_OUT_EVERY]
    others = [each for n, each in enumerate(routed) if n % _HELD_OUT_EVERY]
    model, others = _learn(router, others, report)
    rerouted = _rerouted(router, unseen, model)
    rows = [(trip.duration_s, route.duration_s, trip.start.hour) for trip, route in unseen]
    measured_s, before_s, hour = np.array(rows).T
    return HeldOut(measured_s, before_s, _estimates_s(rerouted, model), hour), others + rerouted


def _accuracy(measured_s: F64, estimate_s: F64) -> Accuracy:
    return Accuracy(
        trips=len(measured_s),
        median_error=float(np.median(np.abs(estimate_s / measured_s - 1))),
        over_by_a_quarter=float(np.mean(measured_s > 1.25 * estimate_s)),
        over_by_a_half=float(np.mean(measured_s > 1.5 * estimate_s)),
    )


def _by_time_of_day(held_out: HeldOut, estimate_s: F64) -> dict[str, Accuracy]:
    is_day = np.isin(held_out.hour, _DAY_HOURS)
    groups = {"all": is_day | ~is_day, "day": is_day, "night": ~is_day}
    return {
        name: _accuracy(held_out.measured_s[chosen], estimate_s[chosen])
        for name, chosen in groups.items()
        if chosen.any()
    }


def _warnings(log: TripLog, usable: Sequence[_Routed]) -> list[str]:
    warnings = [*log.warnings]
    if len(usable) < _FEW_TRIPS:
        warnings.append(
            f"with only {len(usable)} trips, the model is little more than one factor, "
            "and its errors are rough"
        )
    if 2 * len(usable) < min(log.row_count, MOST_TRIPS):
        warnings.append("most rows were dropped, so the rest may not be typical; see the reasons")
    hours = len({trip.start.hour for trip, _ in usable})
    if hours < HOURS:
        warnings.append(
            f"the trips start in {hours} of the day's {HOURS} hours; the others stay near the "
            "overall factor"
        )
    return warnings


def calibrate_file(
    file: Path, trips: Path, options: TableOptions, open_file: OpenFile, progress: Progress
) -> tuple[str, Calibration, HeldOut]:
    """Return the model as TOML, the report on it, and the held-out trips for a chart."""
    progress("Reading the trips", 0.0)
    stored = open_with_shape(file, "learning speeds")
    zone = map_zone(stored.network.streets.lat_e7, stored.network.streets.lon_e7)
    log = read_log(trips, options, zone, TOP_KMH[stored.info.profile])
    progress("Routing the trips", 0.1)
    router = TripRouter(stored, open_file)
    usable = _usable(log, router, trips.name)
    held_out, rerouted = _hold_out(
        router, usable, lambda share: progress("Fitting most trips", 0.25 + 0.7 * share)
    )
    progress("Fitting all trips", 0.95)
    model = _fit(router, rerouted)

    ratios = [trip.duration_s / route.duration_s for trip, route in usable]
    report = Calibration(
        trips_read=log.row_count,
        trips_used=len(usable),
        dropped=dict(log.dropped.counts.most_common()),
        dropped_examples=log.dropped.examples,
        median_ratio=float(np.median(ratios)),
        before=_by_time_of_day(held_out, held_out.before_s),
        after=_by_time_of_day(held_out, held_out.after_s),
        warnings=_warnings(log, usable),
    )
    remark = (
        f"Learnt from {len(usable):,} trips. On those held out, the median error went from "
        f"{report.before['all'].median_error:.0%} to {report.after['all'].median_error:.0%}."
    )
    return model_text(model, remark), report, held_out
