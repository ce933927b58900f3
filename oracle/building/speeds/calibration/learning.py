"""From a log of trips to a model, and an honest account of how well it predicts."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from oracle._errors import BuildError
from oracle._info import Accuracy, Calibration
from oracle._method import Report
from oracle._times import map_zone
from oracle.building.resources import Progress
from oracle.building.shape.legs import TOP_KMH
from oracle.building.speeds.calibration.fitting import RoutedTrips, fit_model
from oracle.building.speeds.calibration.log import PastTrip, TripLog, read_log
from oracle.building.speeds.calibration.routing import Driven, OpenFile, TripRouter
from oracle.building.speeds.model import HOURS, SpeedModel, model_text
from oracle.building.updating import open_with_shape
from oracle.kernels.arrays import F64
from oracle.store.container import replace_file
from oracle.tools.tables.table import TableOptions

LEAST_TRIPS = 20
MOST_TRIPS = 50_000
_FEW_TRIPS = 200
_HELD_OUT_EVERY = 5
_MOST_ROUNDS = 8
_LEAST_GAIN = 0.002  # The share of the error that one more round must remove.
_MOST_RATIO = 10  # Between a trip's time and the map's, either way.
_DAY_HOURS = range(7, 19)

_Routed = tuple[PastTrip, Driven]


class HeldOut(NamedTuple):
    """Per trip that the fit had not seen."""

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
    """Take routes at the model's average hour, and time them at their own."""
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
    """Learn without some of the trips. Also return all the routes at the speeds learnt."""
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
    file: Path,
    trips: Path,
    output: Path,
    *,
    chart: Path | None,
    options: TableOptions,
    open_file: OpenFile,
    progress: Progress,
) -> Calibration:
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
    replace_file(output, [model_text(model, remark).encode()])
    if chart:
        from oracle.building.speeds.calibration.chart import draw_chart

        replace_file(chart, [draw_chart(*held_out[:3], report, chart.suffix[1:].lower())])
    progress("Fitting all trips", 1.0)
    return report
