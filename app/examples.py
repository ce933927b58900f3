"""A question that has an answer on the map at hand, for the demo, /docs and the map page."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple
from urllib.parse import urlencode

from oracle import Oracle, Point, QueryError, Route
from oracle._for_app import BoundingBox

_FAVOURITE_LABELS = ("hospital", "pharmacy", "fire_station", "fuel")
_REACH_DEGREES = 0.01
_ROADS_TRIED = 40

_FACILITIES_WEIGHED = 200
_ROADS_FETCHED = 3_000
_STARTS_TRIED = 30
_STREETS = ("residential", "tertiary", "secondary")

_Place = tuple[float, float]  # lat, lon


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
        bbox = _around(facility.lat, facility.lon)
        for (lon, lat), _ in _road_ends(oracle, bbox):
            if route := _route_both_ways(oracle, Point(lat=lat, lon=lon), label):
                to_lon, to_lat = route.geometry.coordinates[-1]
                yield route.distance_m, Example(lat, lon, to_lat, to_lon, bbox, label, facility.id)


def _route_both_ways(
    oracle: Oracle, point: Point, label: str | None, to: Point | None = None
) -> Route | None:
    """Return the route from a point, if there is one in the other direction too."""
    try:
        oracle.route(point, label, to=to, direction="from")
        return oracle.route(point, label, to=to)
    except QueryError:
        return None


def _trips_along_roads(oracle: Oracle) -> Iterator[tuple[float, Example]]:
    for ends in _road_ends(oracle, None):
        for (lon, lat), (to_lon, to_lat) in (ends, ends[::-1]):
            try:
                route = oracle.route(Point(lat=lat, lon=lon), to=Point(lat=to_lat, lon=to_lon))
            except QueryError:
                continue
            yield route.distance_m, Example(lat, lon, to_lat, to_lon, _around(lat, lon))


def _road_ends(oracle: Oracle, bbox: BoundingBox | None) -> Iterator[list[list[float]]]:
    for road in oracle.roads(bbox, limit=_ROADS_TRIED).features:
        line = road["geometry"]["coordinates"]
        yield [[round(degrees, 5) for degrees in line[end]] for end in (0, -1)]


def _around(lat: float, lon: float) -> BoundingBox:
    return (
        round(max(lon - _REACH_DEGREES, -180), 4),
        round(max(lat - _REACH_DEGREES, -90), 4),
        round(min(lon + _REACH_DEGREES, 180), 4),
        round(min(lat + _REACH_DEGREES, 90), 4),
    )


class _Trip(NamedTuple):
    example: Example
    straight: float  # degrees from start to end
    directness: float


def find_opening(oracle: Oracle) -> Example:
    """Pick the map page's first question: a direct trip of middling length, or else any example."""
    example = find_example(oracle)
    trips = sorted(_trips(oracle, example), key=lambda trip: trip.straight)
    # The longest trips tend to start at the very edge of the map.
    middling = trips[len(trips) // 2 : math.ceil(len(trips) * 0.8)]
    return max(middling, key=lambda trip: trip.directness).example if middling else example


def _trips(oracle: Oracle, example: Example) -> Iterator[_Trip]:
    label = example.label
    starts = _street_points(oracle, _middle(oracle, label) if label else example.bbox)
    for (lat, lon), (to_lat, to_lon) in zip(starts, reversed(starts), strict=True):
        point, to = Point(lat=lat, lon=lon), None if label else Point(lat=to_lat, lon=to_lon)
        if (route := _route_both_ways(oracle, point, label, to)) and route.distance_m:
            end_lon, end_lat = route.geometry.coordinates[-1]
            straight = _degrees_apart((lat, lon), (end_lat, end_lon))
            trip = replace(example, lat=lat, lon=lon, to_lat=end_lat, to_lon=end_lon)
            yield _Trip(trip, straight, straight / route.distance_m)


def _middle(oracle: Oracle, label: str) -> BoundingBox:
    places = [(each.lat, each.lon) for each in oracle.facilities(label, limit=_FACILITIES_WEIGHED)]
    return _around(*min(places, key=lambda one: sum(_degrees_apart(one, two) for two in places)))


def _street_points(oracle: Oracle, bbox: BoundingBox) -> list[_Place]:
    roads = oracle.roads(bbox, limit=_ROADS_FETCHED).features
    streets = [road for road in roads if road["properties"]["class"] in _STREETS] or roads
    spread = streets[:: len(streets) // _STARTS_TRIED + 1]
    lines = (road["geometry"]["coordinates"] for road in spread)
    return [(round(lat, 5), round(lon, 5)) for lon, lat in (line[len(line) // 2] for line in lines)]


def _degrees_apart(one: _Place, two: _Place) -> float:
    east = math.remainder(one[1] - two[1], 360) * math.cos(math.radians(one[0]))
    return math.hypot(one[0] - two[0], east)
