"""A vehicle's size, and the limits that a road or a barrier sets on it."""

import re
from collections.abc import Iterator
from math import inf
from typing import NamedTuple

from oracle.building.osm.extract import Tags


class Vehicle(NamedTuple):
    height_m: float = 0.0
    width_m: float = 0.0
    length_m: float = 0.0
    weight_t: float = 0.0


# The measure that each key limits.
LIMIT_KEYS = {
    "maxheight": "height_m",
    "maxheight:physical": "height_m",
    "maxwidth": "width_m",
    "maxwidth:physical": "width_m",
    "width": "width_m",
    "maxlength": "length_m",
    "maxlength:physical": "length_m",
    "maxweight": "weight_t",
    "maxweight:physical": "weight_t",
    "maxweightrating": "weight_t",
    "maxgcweight": "weight_t",
    "maxgcweightrating": "weight_t",
}
_NO_LIMIT = frozenset(
    {"none", "no", "default", "unsigned", "no_sign", "no_indications", "unlimited"}
)
# A path's `width` is that of its tread, which handlebars and shoulders may overhang.
_OVERHANGS_UP_TO_M = 1.0
_LOWEST_RESTRICTOR_M = 1.8  # They are there to let cars through.

_FOOT_M, _INCH_M, _POUND_T = 0.3048, 0.0254, 0.00045359237
_METRES = (
    dict.fromkeys(("", "m", "meter", "meters", "metre", "metres"), 1.0)
    | {"cm": 0.01, "mm": 0.001}
    | dict.fromkeys(("'", "ft", "foot", "feet"), _FOOT_M)
    | dict.fromkeys(('"', "in", "inch", "inches"), _INCH_M)
)
_TONNES = (
    dict.fromkeys(("", "t", "tonne", "tonnes"), 1.0)
    | {"kg": 0.001, "lt": 2240 * _POUND_T, "cwt": 112 * _POUND_T}
    | dict.fromkeys(("st", "ton", "tons"), 2000 * _POUND_T)
    | dict.fromkeys(("lb", "lbs"), _POUND_T)
)
_PLAIN_MARKS = str.maketrans("\u2019\u2032\u201d\u2033", "''\"\"")
_THOUSANDS = re.compile(r"(?<=\d),(?=\d{3} ?(?:kg|lb))")
_QUANTITY = re.compile(r"(\d{1,9}(?:\.\d{1,9})?|\.\d{1,9}) ?([a-z]*|['\"])")
_FEET_AND_INCHES = re.compile(r"(\d{1,3}) ?(?:'|ft|feet)[ -]?(\d\d?(?:\.\d+)?) ?(?:\"|in|inches)?")


def parse_size(text: str, measure: str) -> float | None:
    """Return metres or tonnes, whichever a Vehicle's field has. Of several the least counts."""
    text = text.lower().translate(_PLAIN_MARKS).replace("''", '"')
    parts = _THOUSANDS.sub("", text).replace(",", ".").split(";")
    sizes = (_parse_one(part.strip(), measure) for part in parts)
    return min((size for size in sizes if size), default=None)


def _parse_one(text: str, measure: str) -> float | None:
    units = _TONNES if measure == "weight_t" else _METRES
    if (quantity := _QUANTITY.fullmatch(text)) and quantity[2] in units:
        return round(float(quantity[1]) * units[quantity[2]], 6)
    if units is _METRES and (imperial := _FEET_AND_INCHES.fullmatch(text)):
        return round(int(imperial[1]) * _FOOT_M + float(imperial[2]) * _INCH_M, 6)
    return None


def _limits(
    tags: Tags, vehicle: Vehicle, modes: tuple[str, ...]
) -> Iterator[tuple[str, float | None, float]]:
    """Yield (key, limit or None if unreadable, the vehicle's own measure)."""
    for key, measure in LIMIT_KEYS.items():
        own = getattr(vehicle, measure)
        if not own or (key == "width" and own <= _OVERHANGS_UP_TO_M):
            continue
        text = next((tags[k] for mode in modes if (k := f"{key}:{mode}") in tags), tags.get(key))
        if text is not None and text not in _NO_LIMIT:
            yield key, parse_size(text, measure), own


def exceeded_limits(tags: Tags, vehicle: Vehicle, modes: tuple[str, ...]) -> list[str]:
    """Return the keys of the limits that the vehicle is over."""
    return [key for key, limit, own in _limits(tags, vehicle, modes) if limit and own > limit]


def has_unknown_limit(tags: Tags, vehicle: Vehicle, modes: tuple[str, ...]) -> bool:
    """Tell whether a limit might stop the vehicle, but is unreadable or is on an axle or a lane."""
    limits = {key: limit for key, limit, _ in _limits(tags, vehicle, modes) if key != "width"}
    if None in limits.values():
        return True
    if tags.get("barrier") == "height_restrictor" and vehicle.height_m > _LOWEST_RESTRICTOR_M:
        return not any(key.startswith("maxheight") for key in tags)
    partial = [("maxaxleload", "weight_t"), *((f"{k}:lanes", m) for k, m in LIMIT_KEYS.items())]
    return any(
        (parse_size(tags[key].replace("|", ";"), measure) or inf) < getattr(vehicle, measure)
        for key, measure in partial
        if key in tags
    )
