"""The question that the page opens on: an ordinary trip in the middle of the map."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from app.examples import Example, around, find_example
from oracle import Oracle, Point, QueryError
from oracle._for_app import BoundingBox

_FACILITIES_WEIGHED = 200
_ROADS_FETCHED = 3_000
_STARTS_TRIED = 30
_STREETS = ("residential", "tertiary", "secondary")

_Place = tuple[float, float]  # lat, lon


class _Trip(NamedTuple):
    example: Example
    straight: float  # degrees from start to end
    directness: float


def find_opening(oracle: Oracle) -> Example:
    """Prefer a direct trip of some length. Any example that works will do where there is none."""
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
        try:
            route = oracle.route(point, label, to=to)
            oracle.route(point, label, to=to, direction="from")
        except QueryError:
            continue
        end_lon, end_lat = route.geometry.coordinates[-1]
        if route.distance_m:
            straight = _degrees_apart((lat, lon), (end_lat, end_lon))
            trip = replace(example, lat=lat, lon=lon, to_lat=end_lat, to_lon=end_lon)
            yield _Trip(trip, straight, straight / route.distance_m)


def _middle(oracle: Oracle, label: str) -> BoundingBox:
    places = [(each.lat, each.lon) for each in oracle.facilities(label, limit=_FACILITIES_WEIGHED)]
    return around(*min(places, key=lambda one: sum(_degrees_apart(one, two) for two in places)))


def _street_points(oracle: Oracle, bbox: BoundingBox) -> list[_Place]:
    roads = oracle.roads(bbox, limit=_ROADS_FETCHED).features
    streets = [road for road in roads if road["properties"]["class"] in _STREETS] or roads
    spread = streets[:: len(streets) // _STARTS_TRIED + 1]
    lines = (road["geometry"]["coordinates"] for road in spread)
    return [(round(lat, 5), round(lon, 5)) for lon, lat in (line[len(line) // 2] for line in lines)]


def _degrees_apart(one: _Place, two: _Place) -> float:
    east = math.remainder(one[1] - two[1], 360) * math.cos(math.radians(one[0]))
    return math.hypot(one[0] - two[0], east)
