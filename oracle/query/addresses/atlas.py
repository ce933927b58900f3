"""The geocoder's index and the streets, in a form that plain Python reads quickly."""

import math
from bisect import bisect_left
from typing import Any, NamedTuple

from oracle._addresses import AddressKind
from oracle.graph.geo import HALF_TURN, METRES_PER_UNIT, RADIANS_PER_UNIT
from oracle.graph.streets import Streets
from oracle.kernels.arrays import Bundle
from oracle.store.addresses import NONE, ROW_E7, AddressIndex, Corners, Houses, Texts

Position = tuple[float, float]  # Latitude and longitude, in 10^-7 degrees.
_FULL_TURN = 2 * HALF_TURN


class Found(NamedTuple):
    """A possible answer."""

    kind: AddressKind
    title: str  # Its text without the town.
    at: Position
    radius_m: float
    district: int
    stop: Position  # Where trips start and end.
    note: str = ""
    is_own: bool = False  # It is one of the user's own points.
    is_alias: bool = False  # It is a locality under another name than its main one.


def east_of(lon_e7: float, origin_e7: float) -> float:
    return (lon_e7 - origin_e7 + HALF_TURN) % _FULL_TURN - HALF_TURN


def metres_apart(one: Position, other: Position) -> float:
    """Measure on a flat map, which is close enough to compare candidates."""
    narrowing = math.cos((one[0] + other[0]) * RADIANS_PER_UNIT / 2)
    return METRES_PER_UNIT * math.hypot(one[0] - other[0], narrowing * east_of(one[1], other[1]))


def between(one: Position, other: Position, share: float) -> Position:
    lon = one[1] + share * east_of(other[1], one[1])
    return one[0] + share * (other[0] - one[0]), east_of(lon, 0)


def position_of(table: Any, row: int) -> Position:
    return table.lat_e7[row], table.lon_e7[row]


def text_in(texts: Texts, number: int) -> str:
    first = texts.first_byte
    return str(texts.utf8[first[number] : first[number + 1]], "utf-8")  # type: ignore[call-overload,no-any-return]


def _viewed(bundle: Bundle) -> Bundle:
    """A memoryview gives Python's own ints, several times as fast as an array gives its scalars."""
    return type(bundle)(*(_viewed(m) if isinstance(m, tuple) else m.data for m in bundle))


class Atlas:
    """Its bundles hold memoryviews in the place of arrays."""

    def __init__(self, index: AddressIndex, streets: Streets) -> None:
        viewed = _viewed(index)
        self._texts, self.keys, self.names, self.features = viewed[:4]
        self.houses, self.corners, self.localities, self.districts = viewed[4:]
        self.streets = _viewed(streets)

    def text(self, number: int) -> str:
        return text_in(self._texts, number)

    def title(self, feature: int) -> str:
        return text_in(self._texts, self.features.text[feature])

    def features_of(self, name: int) -> range:
        return range(self.names.first_feature[name], self.names.first_feature[name + 1])

    def districts_of(self, feature: int) -> list[int]:
        first = self.features.first_district
        listed: list[int] = self.features.district[first[feature] : first[feature + 1]].tolist()
        return listed

    def town_of(self, district: int) -> int:
        return NONE if district == NONE else self.districts.town[district]

    def full_text(self, found: Found, *, with_suburb: bool = False) -> str:
        if found.district == NONE:
            return found.title
        town, suburb = self.districts.town[found.district], self.districts.suburb[found.district]
        parts = [found.title]
        for locality in (suburb if with_suburb or town == NONE else NONE, town):
            if (
                locality != NONE
                and (name := self.text(self.localities.text[locality])) not in parts
            ):
                parts.append(name)
        return ", ".join(parts)


def nearest_row(table: Houses | Corners, at: Position, reach_m: float) -> int:
    """Return the nearest house or corner within `reach_m`, or NONE."""
    lat, lon, rows = table.lat_e7, table.lon_e7, range(len(table.lat_e7))

    def place(row: int) -> tuple[int, float]:
        return lat[row] // ROW_E7, lon[row]

    north = reach_m / METRES_PER_UNIT
    east = min(north / max(math.cos(at[0] * RADIANS_PER_UNIT), 1e-6), HALF_TURN)
    centres = [at[1] + turn for turn in (0, -_FULL_TURN, _FULL_TURN)]
    spans = [(lon - east, lon + east) for lon in centres if abs(lon) - east <= HALF_TURN]
    least, best = reach_m, NONE
    for band in range(int((at[0] - north) // ROW_E7), int((at[0] + north) // ROW_E7) + 1):
        for west_e7, east_e7 in spans:
            start = bisect_left(rows, (band, west_e7), key=place)
            for row in range(start, bisect_left(rows, (band, east_e7), start, key=place)):
                if abs(lat[row] - at[0]) * METRES_PER_UNIT < least:
                    gap_m = metres_apart(at, (lat[row], lon[row]))
                    if gap_m < least:
                        least, best = gap_m, row
    return best
