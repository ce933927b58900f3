"""Distances on the sphere, in the map's units of 10^-7 degrees."""

import math

from oracle._jit import helper
from oracle.maps.model import EARTH_RADIUS_M

E7 = 10_000_000
HALF_TURN = 180.0 * E7
RADIANS_PER_UNIT = math.pi / HALF_TURN
METRES_PER_UNIT = EARTH_RADIUS_M * RADIANS_PER_UNIT


@helper
def wrap(lon_e7: float) -> float:
    """Bring a longitude, or a difference of two, into the range from -180 to 180 degrees."""
    if lon_e7 > HALF_TURN:
        return lon_e7 - 2 * HALF_TURN
    if lon_e7 < -HALF_TURN:
        return lon_e7 + 2 * HALF_TURN
    return lon_e7


@helper
def metres_between(lat_e7: float, lon_e7: float, to_lat_e7: float, to_lon_e7: float) -> float:
    north = math.sin((to_lat_e7 - lat_e7) * RADIANS_PER_UNIT / 2)
    east = math.sin((to_lon_e7 - lon_e7) * RADIANS_PER_UNIT / 2)
    narrowing = math.cos(lat_e7 * RADIANS_PER_UNIT) * math.cos(to_lat_e7 * RADIANS_PER_UNIT)
    haversine = north * north + narrowing * east * east
    return 2 * EARTH_RADIUS_M * math.asin(math.sqrt(min(1.0, haversine)))
