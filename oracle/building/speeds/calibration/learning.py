"""Routes past trips and fits a speed model to them, then measures its error on held-out trips."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from oracle._errors import BuildError, NoRouteError, OffRoadError
from oracle._method import Report
from oracle._times import map_zone
from oracle._values import Calibration, Point, Route
from oracle.building.osm.extract import ABSENT, find_all
from oracle.building.resources import Progress
from oracle.building.shape.shape import open_with_shape, shape_of
from oracle.building.shape.turns import TOP_KMH
from oracle.building.speeds.calibration.fitting import RoutedTrips, Terms, fit_model
from oracle.building.speeds.calibration.log import REPEATED, PastTrip, TripLog, read_log
from oracle.building.speeds.calibration.report import (
    HeldOut,
    by_time_of_day,
    percentiles_kept,
    thirds,
)
from oracle.building.speeds.calibration.spread import fit_spread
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
_FOLDS = 5
_ENOUGH_HELD_OUT = 5000  # No further fold is held out once this many trips have been.
_MOST_ROUNDS = 8
_LEAST_GAIN = 0.002  # The share of the error that one more round must remove.
_MOST_RATIO = 10  # A trip is dropped if it took this many times more or less than the map's time.
_START_ALLOWANCE_S = 60  # It is added to the map's time before a trip is judged too slow.
# A trip that ends this near its start, yet took this many times the usual, went somewhere else.
_NEAR_M, _ROUND_TRIP_RATIO = 300, 3
# A term must lower the held-out error by this many standard errors, plus the second number over
# the count of trips: in a short log, the folds share their accidents.
_LEAST_EVIDENCE, _SHORT_LOG_EVIDENCE = 0.5, 50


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
        """Return each trip's route and travel time at the average hour, or why it has none."""
        found: list[float | str] = []
        lines = []
        # With a start-up time, the trial file's routes would not give the travel time alone.
        sources = SpeedSources(replace(model, start_s=0.0, spread=None))
        weights = weights_of(self._shape, self._profile, self._metric, sources)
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
        elif not (
            driven.duration_s / _MOST_RATIO
            <= trip.duration_s
            <= _MOST_RATIO * (driven.duration_s + _START_ALLOWANCE_S)
        ):
            reason = f"over {_MOST_RATIO} times longer or shorter than the map's time"
            log.dropped.add(reason, trip.where)
        else:
            usable.append((trip, driven))
    usable = _without_round_trips(log, router, usable)

    dropped = "".join(f"; dropped {line}" for line in log.dropped.lines())
    advice = "".join(f". Note that {warning}" for warning in log.warnings)
    if len(usable) < LEAST_TRIPS:
        raise BuildError(
            f"{name} has too few usable trips: {len(usable)} of {log.row_count:,}, where a model "
            f"needs {LEAST_TRIPS}{dropped}{advice}"
        )
    # Of a long log, only a sample was routed.
    usable_count = len(usable) / len(trips) * len(log.trips)
    if 2 * usable_count < log.row_count - log.dropped.counts[REPEATED]:
        raise BuildError(
            f"most rows of {name} cannot be used, so the rest may be misread or not typical"
            f"{dropped}{advice}. Check the columns and their units, or take those rows out"
        )
    return usable


def _without_round_trips(log: TripLog, router: TripRouter, routed: list[_Routed]) -> list[_Routed]:
    """Drop the trips that ended near their start, but took too long to have gone straight there."""
    if not routed:
        return []
    model = _fit(router, routed, Terms(start=True))
    kept = []
    for trip, route in routed:
        usual_s = model.start_s + model.factor * route.duration_s
        if trip.apart_m < _NEAR_M and trip.duration_s > _ROUND_TRIP_RATIO * usual_s:
            log.dropped.add(f"round trips, ending within {_NEAR_M} m of their start", trip.where)
        else:
            kept.append((trip, route))
    return kept


def _fit(router: TripRouter, routed: Sequence[_Routed], terms: Terms) -> SpeedModel:
    trips, routes = zip(*routed, strict=True)
    entries = RoutedTrips(
        np.arange(len(routes)).repeat([len(route.edge) for route in routes]),
        np.concatenate([route.edge for route in routes]),
        np.concatenate([route.own_s for route in routes]),
        np.array([HOURS * trip.start.weekday() + trip.start.hour for trip in trips]),
        np.array([trip.duration_s for trip in trips]),
    )
    return fit_model(router.streets, entries, terms)


def _retimed(router: TripRouter, routed: Sequence[_Routed], model: SpeedModel) -> list[_Routed]:
    """Keep each trip's roads, and time them at the model's speeds."""
    factors = model.edge_factors(router.streets, None)
    return [
        (trip, route._replace(duration_s=float(route.own_s @ factors[route.edge])))
        for trip, route in routed
    ]


def _rerouted(router: TripRouter, routed: Sequence[_Routed], model: SpeedModel) -> list[_Routed]:
    """Route again. A trip that now takes a ferry keeps its old roads, at their new speeds."""
    again = router.drive([trip for trip, _ in routed], model)
    return [
        (trip, old if isinstance(new, str) else new)
        for (trip, old), new in zip(_retimed(router, routed, model), again, strict=True)
    ]


def _measured_s(routed: Sequence[_Routed]) -> F64:
    return np.array([trip.duration_s for trip, _ in routed])


def _estimates_s(routed: Sequence[_Routed], model: SpeedModel) -> F64:
    """Rescale each route's time from the average hour to its trip's, and add the start-up time."""
    travel_s = np.array([way.duration_s * model.hour_factor(trip.start) for trip, way in routed])
    return np.asarray(model.start_s + travel_s / model.hour_factor(None))


def _errors(routed: Sequence[_Routed], model: SpeedModel) -> F64:
    return np.asarray(np.abs(np.log(_estimates_s(routed, model) / _measured_s(routed))))


def _folds(routed: list[_Routed]) -> Iterator[tuple[list[_Routed], list[_Routed]]]:
    """Yield, for each fold, the trips to fit and the trips to hold out."""
    for fold in range(min(_FOLDS, math.ceil(_FOLDS * _ENOUGH_HELD_OUT / len(routed)))):
        yield [each for n, each in enumerate(routed) if n % _FOLDS != fold], routed[fold::_FOLDS]


def _choose_terms(router: TripRouter, routed: list[_Routed], report: Report) -> Terms:
    """Start from the richest model, and leave out each term that held-out trips do not bear out."""

    def held_out_errors(terms: Terms) -> F64:
        fits = ((_fit(router, seen, terms), unseen) for seen, unseen in _folds(routed))
        parts = [_errors(_retimed(router, unseen, model), model) for model, unseen in fits]
        return np.concatenate(parts)

    terms = Terms(start=True, hours=True, roads=True)
    errors = held_out_errors(terms)
    evidence = _LEAST_EVIDENCE + _SHORT_LOG_EVIDENCE / len(routed)
    for done, name in enumerate(("hours", "roads", "start"), 1):
        report(done / 4)
        simpler = terms._replace(**{name: False})
        gains = (simpler_errors := held_out_errors(simpler)) - errors
        if gains.mean() <= evidence * gains.std() / math.sqrt(len(gains)):
            terms, errors = simpler, simpler_errors
    return terms


def _learn(
    router: TripRouter, routed: list[_Routed], terms: Terms, report: Report
) -> list[_Routed]:
    """Fit and route in turn, for as long as that helps, and return the last routes that did.

    New speeds bring new routes, which are quicker than the ones that were fitted.
    """
    best, least_error = routed, math.inf
    for done in range(_MOST_ROUNDS):
        report(1 - 0.6**done)
        model = _fit(router, routed, terms)
        routed = _rerouted(router, routed, model)
        error = _errors(routed, model).mean()
        if error > (1 - _LEAST_GAIN) * least_error:
            break
        best, least_error = routed, error
    return best


def _hold_out(
    router: TripRouter, usable: list[_Routed], routed: list[_Routed], terms: Terms, report: Report
) -> HeldOut:
    """Predict each fold by a fit to the others. `usable` has the trips at the map's own speeds."""
    parts: list[HeldOut] = []
    for (seen, unseen), (_, before) in zip(_folds(routed), _folds(usable), strict=True):
        report(len(parts) / _FOLDS)
        model = _fit(router, seen, terms)
        parts.append(
            HeldOut(
                measured_s=_measured_s(unseen),
                before_s=np.array([route.duration_s for _, route in before]),
                after_s=_estimates_s(_rerouted(router, unseen, model), model),
                constant_s=np.full(len(unseen), np.median(_measured_s(seen))),
                hour=np.array([trip.start.hour for trip, _ in unseen]),
            )
        )
    return HeldOut._make(map(np.concatenate, zip(*parts, strict=True)))


def _warnings(usable: Sequence[_Routed], terms: Terms, beats_constant: bool) -> Iterator[str]:
    if len(usable) < _FEW_TRIPS:
        yield (
            f"with only {len(usable)} trips, the model is little more than one factor, "
            "and its errors and percentiles are rough"
        )
    if not beats_constant:
        yield (
            "the model predicts no better than one constant for every trip; check that the "
            "trips began and ended where the log says"
        )
    hours = len({trip.start.hour for trip, _ in usable})
    if hours < HOURS:
        others = "the others stay near the overall factor" if terms.hours else "others may differ"
        yield f"the trips start in {hours} of the day's {HOURS} hours; {others}"


def calibrate_file(
    file: Path, trips: Path, options: TableOptions, open_file: OpenFile, progress: Progress
) -> tuple[str, Calibration, HeldOut]:
    """Return the model as TOML, the report on it, and the held-out trips for a chart."""

    def stage(name: str, first: float, last: float) -> Report:
        return lambda share: progress(name, first + (last - first) * share)

    progress("Reading the trips", 0.0)
    stored = open_with_shape(file, "learning speeds")
    zone = map_zone(stored.network.streets.lat_e7, stored.network.streets.lon_e7)
    log = read_log(trips, options, zone, TOP_KMH[stored.info.profile])
    progress("Routing the trips", 0.05)
    router = TripRouter(stored, open_file)
    usable = _usable(log, router, trips.name)
    terms = _choose_terms(router, usable, stage("Comparing models", 0.15, 0.3))
    routed = _learn(router, usable, terms, stage("Fitting the trips", 0.3, 0.7))
    held_out = _hold_out(router, usable, routed, terms, stage("Testing the fit", 0.7, 0.95))
    progress("Fitting all trips", 0.95)
    measured_s, before_s, after_s, constant_s, _ = held_out
    model = replace(_fit(router, routed, terms), spread=fit_spread(after_s, measured_s))

    before, after, constant = (
        by_time_of_day(held_out, each) for each in (before_s, after_s, constant_s)
    )
    beats_constant = after["all"].median_error < constant["all"].median_error
    middling_s = after_s[thirds(after_s)["middling"]]
    report = Calibration(
        trips_read=log.row_count,
        trips_used=len(usable),
        dropped=dict(log.dropped.counts.most_common()),
        dropped_examples=log.dropped.examples,
        median_ratio=float(np.median([trip.duration_s / way.duration_s for trip, way in usable])),
        before=before,
        after=after,
        warnings=[*log.warnings, *_warnings(usable, terms, beats_constant)],
        model=str(terms),
        start_s=round(model.start_s, 1),
        constant_s=float(np.median(_measured_s(usable))),
        constant=constant,
        percentiles_kept=percentiles_kept(after_s, measured_s, _FOLDS),
        middling_s=(float(middling_s[0]), float(middling_s[-1])),
    )
    remark = (
        f"Learnt from {len(usable):,} trips. On those held out, the median error went from "
        f"{before['all'].median_error:.0%} to {after['all'].median_error:.0%}."
    )
    return model_text(model, remark), report, held_out
