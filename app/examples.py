"""A question that has an answer on the map at hand, for the demo and for /docs."""

from collections.abc import Iterator
from dataclasses import dataclass
from urllib.parse import urlencode

from oracle import Oracle, Point, QueryError
from oracle._for_app import BoundingBox

_FAVOURITE_LABELS = ("hospital", "pharmacy", "fire_station", "fuel")
_REACH_DEGREES = 0.01
_ROADS_TRIED = 40


@dataclass(frozen=True)
class Example:
    """Two points with a route between them. A map without facilities has no label."""

    lat: float
    lon: float
    to_lat: float
    to_lon: float
    bbox: BoundingBox
    label: str | None = None
    facility: str | None = None

    def request(self) -> str:
        point = {"lat": self.lat, "lon": self.lon}
        if self.label is None:
            return "/route?" + urlencode(point | {"to_lat": self.to_lat, "to_lon": self.to_lon})
        return "/nearest?" + urlencode({**point, "label": self.label}, safe="=")


def find_example(oracle: Oracle) -> Example:
    """Pick the longest of a few trips, so that the example has something to show."""
    label = _pick_label(oracle)
    trips = _trips_to(oracle, label) if label else _trips_along_roads(oracle)
    west, south, east, north = bbox = oracle.info.bbox
    corners = Example(south, west, north, east, bbox, label)
    return max(trips, key=lambda trip: trip[0], default=(0.0, corners))[1]


def _pick_label(oracle: Oracle) -> str | None:
    for label in _FAVOURITE_LABELS:
        try:
            if oracle.count_facilities(label):
                return label
        except QueryError:
            continue
    return next((found.label for found in oracle.labels() if found.count), None)


def _trips_to(oracle: Oracle, label: str) -> Iterator[tuple[float, Example]]:
    for facility in oracle.facilities(label, limit=3):
        bbox = around(facility.lat, facility.lon)
        for start, _ in _road_ends(oracle, bbox):
            try:
                route = oracle.route(Point(lat=start[1], lon=start[0]), label)
                oracle.route(Point(lat=start[1], lon=start[0]), label, direction="from")
            except QueryError:
                continue
            lon, lat = route.geometry.coordinates[-1]
            yield route.distance_m, Example(start[1], start[0], lat, lon, bbox, label, facility.id)


def _trips_along_roads(oracle: Oracle) -> Iterator[tuple[float, Example]]:
    for ends in _road_ends(oracle, None):
        for (lon, lat), (to_lon, to_lat) in (ends, ends[::-1]):
            try:
                route = oracle.route(Point(lat=lat, lon=lon), to=Point(lat=to_lat, lon=to_lon))
            except QueryError:
                continue
            yield route.distance_m, Example(lat, lon, to_lat, to_lon, around(lat, lon))


def _road_ends(oracle: Oracle, bbox: BoundingBox | None) -> Iterator[list[list[float]]]:
    for road in oracle.roads(bbox, limit=_ROADS_TRIED).features:
        line = road["geometry"]["coordinates"]
        yield [[round(degrees, 5) for degrees in line[end]] for end in (0, -1)]


def around(lat: float, lon: float) -> BoundingBox:
    return (
        round(max(lon - _REACH_DEGREES, -180), 4),
        round(max(lat - _REACH_DEGREES, -90), 4),
        round(min(lon + _REACH_DEGREES, 180), 4),
        round(min(lat + _REACH_DEGREES, 90), 4),
    )
