"""A speed model: factors on the map's own times, in a TOML file that a person can edit."""

import codecs
import tomllib
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from oracle._errors import BuildError
from oracle.graph.geo import E7
from oracle.graph.streets import FERRY, ROAD_CLASSES, Streets
from oracle.kernels.arrays import F64, I64

DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
HOURS = 24
LEAST_FACTOR, MOST_FACTOR = 0.1, 20.0
# A later entry overrides an earlier one.
_DAY_GROUPS = {"all": slice(0, 7), "weekdays": slice(0, 5), "weekend": slice(5, 7)} | {
    day: slice(index, index + 1) for index, day in enumerate(DAYS)
}


@dataclass(frozen=True)
class SpeedModel:
    """A road's time is the map's own, times every factor that applies to it."""

    factor: float = 1.0
    by_class: F64 = field(default_factory=lambda: np.ones(len(ROAD_CLASSES)))
    by_hour: F64 = field(default_factory=lambda: np.ones((len(DAYS), HOURS)))
    # Rows of west, south, east, north and factor.
    areas: F64 = field(default_factory=lambda: np.empty((0, 5)))

    def hour_factor(self, at: datetime | None) -> float:
        return float(self.by_hour.mean() if at is None else self.by_hour[at.weekday(), at.hour])

    def edge_factors(self, streets: Streets, at: datetime | None) -> F64:
        factors = np.full(len(streets.way_id), self.factor * self.hour_factor(at))
        if len(self.areas):
            factors *= self._area_factors(*edge_middles_e7(streets))
        factors[(streets.flags & FERRY) != 0] = 1  # A ferry keeps its timetable.
        return np.asarray(factors * self.by_class[streets.road_class])

    def _area_factors(self, lat_e7: I64, lon_e7: I64) -> F64:
        factors, order = np.ones(len(lat_e7)), np.argsort(lat_e7)
        lat_e7, lon_e7 = lat_e7[order], lon_e7[order]
        boxes = np.rint(self.areas[:, :4] * E7).astype(np.int64).tolist()
        for (west, south, east, north), factor in zip(boxes, self.areas[:, 4], strict=True):
            band = slice(*lat_e7.searchsorted([south, north]))
            from_west, to_east = lon_e7[band] >= west, lon_e7[band] < east
            inside = from_west & to_east if west < east else from_west | to_east
            factors[order[band][inside]] *= factor
        return factors


def edge_middles_e7(streets: Streets) -> tuple[I64, I64]:
    """Return the latitude and longitude of the middle point or segment of each edge."""
    twice_middle = streets.first_point[:-1].astype(np.int64) + streets.first_point[1:] - 1
    one, other = streets.point_node[twice_middle // 2], streets.point_node[(twice_middle + 1) // 2]
    lat, lon = (e7[one].astype(np.int64) for e7 in (streets.lat_e7, streets.lon_e7))
    east = streets.lon_e7[other] - lon
    east[np.abs(east) > 180 * E7] = 0  # It crosses the antimeridian.
    return (lat + streets.lat_e7[other]) // 2, lon + east // 2


def _factor(value: object, where: str) -> float:
    if type(value) not in (int, float) or not LEAST_FACTOR <= value <= MOST_FACTOR:  # type: ignore[operator]
        raise ValueError(f"{where} must be a number from {LEAST_FACTOR} to {MOST_FACTOR:g}")
    return float(value)  # type: ignore[arg-type]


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


def _model_of(given: object) -> SpeedModel:
    top = _section(given, "the model", ("factor", "road_class", "hours", "areas"))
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


def model_text(model: SpeedModel, remark: str) -> str:
    """Write a model as TOML, with comments that say how to read it."""
    classes = zip(ROAD_CLASSES, model.by_class, strict=True)
    lines = [
        f"# {remark}",
        "# A road's time is the map's own, times every factor that applies: 2 means twice as long.",
        "# What is left out counts as 1.",
        "",
        f"factor = {model.factor:.3f}",
        "",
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
