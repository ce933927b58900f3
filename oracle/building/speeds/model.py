"""A speed model: factors on the map's own times, in a TOML file that a person can edit."""

import codecs
import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from oracle._errors import BuildError
from oracle._timing import LEAST_PERCENTILE, MOST_PERCENTILE, Spread, TripTimes
from oracle.graph.geo import E7
from oracle.graph.streets import FERRY, ROAD_CLASSES, Streets
from oracle.kernels.arrays import F64, I64

DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
HOURS = 24
LEAST_FACTOR, MOST_FACTOR = 0.1, 20.0
MOST_START_S = 3600
_MOST_PREDICTED_S = 7 * 86_400
_MOST_NAMED_AREAS = 5  # in one warning
# A later entry overrides an earlier one.
_DAY_GROUPS = {"all": slice(0, 7), "weekdays": slice(0, 5), "weekend": slice(5, 7)} | {
    day: slice(index, index + 1) for index, day in enumerate(DAYS)
}


@dataclass(frozen=True)
class SpeedModel:
    """A road's time is the map's own, times every factor that applies to it.

    The weighing applies the factors. A question applies `start_s` and `spread`; see `TripTimes`.
    """

    factor: float = 1.0
    by_class: F64 = field(default_factory=lambda: np.ones(len(ROAD_CLASSES)))
    by_hour: F64 = field(default_factory=lambda: np.ones((len(DAYS), HOURS)))
    # Rows of west, south, east, north and factor.
    areas: F64 = field(default_factory=lambda: np.empty((0, 5)))
    area_names: tuple[str, ...] = ()  # For each area, its name or "". A learnt model has none.
    start_s: float = 0.0
    spread: Spread | None = None

    def hour_factor(self, at: datetime | None) -> float:
        return float(self.by_hour.mean() if at is None else self.by_hour[at.weekday(), at.hour])

    def edge_factors(self, streets: Streets, at: datetime | None) -> F64:
        factors = np.full(len(streets.way_id), self.factor * self.hour_factor(at))
        if len(self.areas):
            by_area = np.ones(len(factors))
            inside = _points_inside(self.areas[:, :4], *edge_middles_e7(streets))
            for edges, factor in zip(inside, self.areas[:, 4], strict=True):
                by_area[edges] *= factor
            factors *= by_area
        factors[(streets.flags & FERRY) != 0] = 1  # A ferry keeps its timetable.
        return np.asarray(factors * self.by_class[streets.road_class])

    def trip_times(self, at: datetime | None) -> dict[str, Any]:
        """Return `meta["times"]` for a file that is weighed for `at`."""
        hour_factors = tuple(map(tuple, self.by_hour.tolist()))
        return TripTimes(self.start_s, hour_factors, self.hour_factor(at), self.spread).to_meta()

    def warnings(self, streets: Streets) -> list[str]:
        """Name the areas that change nothing on this map."""
        if not len(self.areas):
            return []
        lat_e7, lon_e7 = edge_middles_e7(streets)
        inside = _points_inside(self.areas[:, :4], lat_e7, lon_e7)
        empty = [index for index, edges in enumerate(inside) if not len(edges)]
        if not empty:
            return []
        named = ", ".join(map(self._area_text, empty[:_MOST_NAMED_AREAS]))
        if len(empty) > _MOST_NAMED_AREAS:
            named += f" and {len(empty) - _MOST_NAMED_AREAS:,} more"
        ends_e7 = lon_e7.min(), lat_e7.min(), lon_e7.max(), lat_e7.max()
        map_box = [round(int(each) / E7, 4) for each in ends_e7]
        return [
            f"no road has its middle in the model's {named}, so no time changes there; a bbox is "
            f"[west, south, east, north], and the map's is {map_box}"
        ]

    def _area_text(self, index: int) -> str:
        name = self.area_names[index] if self.area_names else ""
        return f"area {repr(name) if name else index + 1} {self.areas[index, :4].tolist()}"


def _points_inside(boxes: F64, lat_e7: I64, lon_e7: I64) -> Iterator[I64]:
    """Yield, for each box of west, south, east and north, the indices of the points in it."""
    order = np.argsort(lat_e7)
    lat_e7, lon_e7 = lat_e7[order], lon_e7[order]
    for west, south, east, north in np.rint(boxes * E7).astype(np.int64).tolist():
        band = slice(*lat_e7.searchsorted([south, north]))
        from_west, to_east = lon_e7[band] >= west, lon_e7[band] < east
        yield order[band][from_west & to_east if west < east else from_west | to_east]


def edge_middles_e7(streets: Streets) -> tuple[I64, I64]:
    """Return the latitude and longitude of the middle point or segment of each edge."""
    twice_middle = streets.first_point[:-1].astype(np.int64) + streets.first_point[1:] - 1
    one, other = streets.point_node[twice_middle // 2], streets.point_node[(twice_middle + 1) // 2]
    lat, lon = (e7[one].astype(np.int64) for e7 in (streets.lat_e7, streets.lon_e7))
    east = streets.lon_e7[other] - lon
    east[np.abs(east) > 180 * E7] = 0  # It crosses the antimeridian.
    return (lat + streets.lat_e7[other]) // 2, lon + east // 2


def _number(value: object, where: str, least: float, most: float) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not least <= value <= most:
        raise ValueError(f"{where} must be a number from {least:g} to {most:g}")
    return float(value)


def _factor(value: object, where: str) -> float:
    return _number(value, where, LEAST_FACTOR, MOST_FACTOR)


def _section(value: object, where: str, known: tuple[str, ...]) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"{where} must be a table with some of {', '.join(known)}")
    for key in value:
        if key not in known:
            raise ValueError(f"{where} has the unknown key {key[:60]!r}; use {', '.join(known)}")
    return value


def _by_hour(section: dict[str, Any]) -> F64:
    by_hour = np.ones((len(DAYS), HOURS))
    for name in filter(section.__contains__, _DAY_GROUPS):
        given = section[name] if isinstance(section[name], list) else [section[name]] * HOURS
        if len(given) != HOURS:
            raise ValueError(f"hours.{name} must be one factor, or {HOURS} from midnight on")
        by_hour[_DAY_GROUPS[name]] = [_factor(each, f"each of hours.{name}") for each in given]
    return by_hour


def _area(value: object, where: str) -> list[float]:
    area = _section(value, where, ("name", "bbox", "factor"))
    box = area.get("bbox")
    if not (
        isinstance(box, list)
        and [type(each) in (int, float) for each in box] == [True] * 4
        and -90 <= box[1] < box[3] <= 90
        and box[0] != box[2]
        and abs(box[0]) <= 180 >= abs(box[2])
    ):
        raise ValueError(f"{where} needs bbox = [west, south, east, north], in degrees")
    return [*box, _factor(area.get("factor"), f"the factor of {where}")]


def _predicted_s(given: object) -> tuple[float, ...]:
    if not (isinstance(given, list) and given):
        raise ValueError("spread.predicted_s must be a list of seconds, such as [120, 600]")
    times_s = [_number(each, "each of spread.predicted_s", 1, _MOST_PREDICTED_S) for each in given]
    if times_s != sorted(set(times_s)):
        raise ValueError("each of spread.predicted_s must be greater than the one before")
    return tuple(times_s)


def _spread_factors(given: object, where: str, predicted_s: tuple[float, ...]) -> tuple[float, ...]:
    listed = given if isinstance(given, list) else [given] * len(predicted_s)
    if len(listed) != len(predicted_s):
        raise ValueError(f"{where} must be one factor, or one for each of spread.predicted_s")
    factors = tuple(_factor(each, f"each factor of {where}") for each in listed)
    for (shorter_s, one), (longer_s, other) in pairwise(zip(predicted_s, factors, strict=True)):
        if shorter_s * one > longer_s * other:
            raise ValueError(
                f"{where} gives a trip of {longer_s:g} s less time than one of {shorter_s:g} s"
            )
    return factors


def _spread(section: object) -> Spread:
    if not isinstance(section, dict):
        raise ValueError("spread must be a table of percentiles, such as `spread.90 = 1.5`")
    predicted_s = _predicted_s(section.get("predicted_s", [60]))
    rows = {50: (1.0,) * len(predicted_s)}
    for key, given in section.items():
        if key == "predicted_s":
            continue
        # TOML reads `spread.97.5 = 2` as a table inside spread.97.
        if not re.fullmatch(r"[1-9][0-9]?", key) or isinstance(given, dict):
            raise ValueError(
                f"spread cannot use the key {key[:60]!r} as written; use predicted_s and whole "
                f"percentiles from {LEAST_PERCENTILE} to {MOST_PERCENTILE}, as in "
                "`spread.90 = 1.5`, and put the model's other keys above [spread]"
            )
        rows[int(key)] = _spread_factors(given, f"spread.{key}", predicted_s)
    if len(rows) == 1:
        raise ValueError("spread needs a percentile other than 50, such as `spread.90 = 1.5`")
    percentiles = sorted(rows)
    for lower, higher in pairwise(percentiles):
        if np.greater(rows[lower], rows[higher]).any():
            hint = "; spread.50 is 1 unless it is given" if 50 in (lower, higher) else ""
            raise ValueError(f"spread.{higher} must not be below spread.{lower}{hint}")
    return Spread(predicted_s, tuple(percentiles), tuple(rows[each] for each in percentiles))


def _model_of(given: object) -> SpeedModel:
    keys = ("factor", "start_s", "road_class", "hours", "areas", "spread")
    top = _section(given, "the model", keys)
    if not top:
        raise ValueError("it is empty; give at least `factor = 1.0`")
    classes = _section(top.get("road_class", {}), "road_class", ROAD_CLASSES)
    if not isinstance(areas := top.get("areas", []), list):
        raise ValueError("areas must be a list; head each with [[areas]]")
    return SpeedModel(
        _factor(top.get("factor", 1), "factor"),
        np.array([_factor(classes.get(name, 1), f"road_class.{name}") for name in ROAD_CLASSES]),
        _by_hour(_section(top.get("hours", {}), "hours", tuple(_DAY_GROUPS))),
        np.array([_area(each, f"area {n}") for n, each in enumerate(areas, 1)]).reshape(-1, 5),
        tuple(str(each.get("name", ""))[:60] for each in areas),
        _number(top.get("start_s", 0), "start_s, in seconds,", 0, MOST_START_S),
        _spread(top["spread"]) if "spread" in top else None,
    )


def _decoded(data: bytes) -> str:
    # Only comments and names can hold more than ASCII, so no code page changes a factor.
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if is_utf16 else "utf-8-sig", "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def read_model(path: Path) -> SpeedModel:
    try:
        return _model_of(tomllib.loads(_decoded(path.read_bytes())))
    except OSError as error:
        raise BuildError(f"cannot read {path}: {error.strerror}") from error
    except (ValueError, RecursionError) as error:
        raise BuildError(f"{path} is not a speed model: {error}") from error


def _hour_line(day: str, factors: F64) -> str:
    start = f"hours.{day} = ["
    parts = (", ".join(f"{each:.2f}" for each in part) for part in np.split(factors, 3))
    return start + (",\n" + " " * len(start)).join(parts) + "]"


def _spread_lines(spread: Spread | None) -> Iterator[str]:
    if spread is None:
        return
    yield "# spread.90 times a trip's predicted time is the time that 90% of such trips beat."
    yield "# Each percentile has a factor for each of these predicted times."
    yield f"spread.predicted_s = [{', '.join(f'{each:g}' for each in spread.predicted_s)}]"
    for percentile, factors in zip(spread.percentiles, spread.factors, strict=True):
        yield f"spread.{percentile:g} = [{', '.join(f'{each:.3f}' for each in factors)}]"
    yield ""


def model_text(model: SpeedModel, remark: str) -> str:
    """Write a model as TOML, with comments that say how to read it."""
    classes = zip(ROAD_CLASSES, model.by_class, strict=True)
    lines = [
        f"# {remark}",
        "# A road's time is the map's own, times every factor that applies: 2 means twice as long.",
        "# A factor that is left out counts as 1.",
        "",
        f"factor = {model.factor:.3f}",
        "",
        "# The seconds that each trip takes on top of its roads' times, to get under way and stop.",
        f"start_s = {model.start_s:.1f}",
        "",
        *_spread_lines(model.spread),
        *(f"road_class.{name} = {factor:.2f}" for name, factor in classes),
        "",
        "# By the local hour, from midnight on: 0 to 7, then 8 to 15, then 16 to 23.",
        *map(_hour_line, DAYS, model.by_hour),
        "",
        "# West, south, east and north. A road belongs to the boxes that hold its middle.",
        "areas = [",
        *(
            f"  {{ bbox = {[round(each, 6) for each in box]}, factor = {factor:.2f} }},"
            for *box, factor in model.areas.tolist()
        ),
        "]",
    ]
    return "\n".join(lines) + "\n"
