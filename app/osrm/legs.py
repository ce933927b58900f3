"""A drive as one of OSRM's legs, with its steps and annotations."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polyline

from app.osrm.dialect import ANNOTATIONS, OsrmRouteQuery
from app.osrm.stops import Json, Stop
from oracle import Info
from oracle._for_app import Crossing, Drive, Navigator, Passage, check_stop

Line = Sequence[Sequence[float]]

_PIXELS = 1_000  # A simplified line is true to a pixel when it is drawn this large.
_MODES = {"foot": "walking", "bike": "cycling"}


def encoded(line: Line, form: str) -> object:
    if form == "geojson":
        return {"type": "LineString", "coordinates": line}
    return polyline.encode(line, 6 if form == "polyline6" else 5, geojson=True)


def as_drawn(point: Sequence[float], form: str) -> Sequence[float]:
    """Round a location as `polyline6` rounds the line, on which clients look for it exactly.

    They allow for the five decimals of `polyline`, as OSRM's locations have six.
    """
    if form != "polyline6":
        return point
    rounded: Sequence[float] = polyline.decode(polyline.encode([point], 6), 6)[0]
    return rounded


def simplified(line: Line, kept: Sequence[int]) -> Line:
    """Simplify by Douglas-Peucker, keeping the points at the indexes `kept`, with both ends."""
    lon, lat = np.transpose(line)
    flat = np.unwrap(lon, period=360) * np.cos(np.radians(lat[0])) + 1j * lat
    tolerance = max(np.ptp(flat.real), np.ptp(flat.imag)) / _PIXELS
    indexes, chosen = np.arange(len(line)), np.unique(kept)
    while True:  # Each round splits every span at once.
        span = np.minimum(chosen.searchsorted(indexes, "right"), len(chosen) - 1) - 1
        start = flat[chosen[span]]
        along, toward = flat[chosen[span + 1]] - start, flat - start
        share = (toward * along.conj()).real / np.maximum(np.abs(along) ** 2, 1e-30)
        off = np.abs(toward - share.clip(0, 1) * along)
        is_split = (off == np.maximum.reduceat(off, chosen[:-1])[span]) & (off > tolerance)
        is_split[chosen] = False
        if not is_split.any():
            return [line[index] for index in chosen.tolist()]
        chosen = np.union1d(chosen, indexes[is_split])


def _degrees(bearing: float) -> int:
    return round(bearing) % 360


def _intersection(crossing: Crossing, line: Line) -> Json:
    allowed = {arm.leg for arm in (crossing.out, *crossing.choices)}
    arms = {crossing.back, crossing.out, *crossing.choices, *crossing.barred}
    order = sorted((_degrees(arm.bearing), arm.leg) for arm in arms)
    legs = [leg for _, leg in order]
    return {
        "location": line[crossing.mark.point],
        "bearings": [bearing for bearing, _ in order],
        "entry": [leg in allowed for leg in legs],
        "in": legs.index(crossing.back.leg),
        "out": legs.index(crossing.out.leg),
    }


def _intersections(passage: Passage, line: Line) -> list[Json]:
    """List a step's intersections, its manoeuvre's first. A mere join of two ways is left out."""
    cue, crossings = passage.cue, passage.crossings
    end = {"location": passage.line[0], "entry": [True]}
    if cue.type == "arrive":
        return [end | {"bearings": [_degrees(cue.bearing_before + 180)], "in": 0}]
    if cue.type == "depart":
        first = end | {"bearings": [_degrees(cue.bearing_after)], "out": 0}
    else:
        first, crossings = _intersection(crossings[0], line), crossings[1:]
    return [
        first,
        *(_intersection(each, line) for each in crossings if each.choices or each.barred),
    ]


def _summary(passages: Sequence[Passage]) -> str:
    """Name the two longest roads, in the order that they are driven."""
    lengths: Counter[str] = Counter()
    for step in (passage.step for passage in passages):
        if name := step.name or step.ref:
            lengths[name] += round(step.distance_m)
    longest = dict(lengths.most_common(2))
    return ", ".join(name for name in lengths if name in longest)


def _given(**fields: object) -> Json:
    return {name: value for name, value in fields.items() if value}


class LegWriter(NamedTuple):
    navigator: Navigator
    info: Info
    query: OsrmRouteQuery

    @property
    def weight_name(self) -> str:
        return "duration" if self.info.metric == "time" else "distance"

    def costs(self, duration_s: float, distance_m: float) -> Json:
        costs = {"duration": duration_s, "distance": distance_m}
        return costs | {"weight": costs[self.weight_name]}

    def _step(self, passage: Passage, line: Line) -> Json:
        step, cue, sign = passage.step, passage.cue, passage.cue.sign
        form, intersections = self.query.geometries, _intersections(passage, line)
        return {
            "name": step.name,
            **_given(ref=step.ref, destinations=sign.destination),
            **self.costs(step.duration_s, step.distance_m),
            "mode": "ferry" if sign.is_ferry else _MODES.get(self.info.profile, "driving"),
            "driving_side": "left" if sign.keeps_left else "right",
            "geometry": encoded(passage.line, form),
            "maneuver": {
                "type": step.type,
                **_given(modifier=step.modifier, exit=step.exit),
                "location": as_drawn((step.lon, step.lat), form),
                "bearing_before": _degrees(cue.bearing_before),
                "bearing_after": _degrees(cue.bearing_after),
            },
            "intersections": [
                each | {"location": as_drawn(each["location"], form)} for each in intersections
            ],
        }

    def _annotation(self, drive: Drive) -> Json:
        segments, asked = self.navigator.segments(drive), self.query.annotations
        columns: Json = {
            "duration": [each.duration_ms / 1000 for each in segments],
            "distance": [each.length_cm / 100 for each in segments],
            "speed": [
                round(10 * each.length_cm / max(each.duration_ms, 1), 1) for each in segments
            ],
            "nodes": [segments[0].tail, *(each.head for each in segments)],
            "datasources": [0] * len(segments),
        }
        columns["weight"] = columns[self.weight_name]
        names = ANNOTATIONS if asked == "true" else asked.split(",")
        metadata = {"datasource_names": ["oracle file"]} if "datasources" in names else None
        return {name: columns[name] for name in names} | _given(metadata=metadata)

    def leg(self, drive: Drive, line: Line, goal: Stop) -> Json:
        check_stop()
        query, (lon, lat) = self.query, goal.lon_lat
        passages = self.navigator.passages(drive, line, lat, lon) if query.steps else []
        leg = self.costs(drive.duration_ms / 1000, drive.length_cm / 100)
        leg |= {"summary": _summary(passages), "steps": [self._step(p, line) for p in passages]}
        if query.annotations != "false":
            leg["annotation"] = self._annotation(drive)
        if query.overview == "by_legs":
            leg["geometry"] = encoded(line, query.geometries)
        return leg
