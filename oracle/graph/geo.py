"""Distances on the sphere, in the map's units of 10^-7 degrees."""

import math
from typing import Any

import numpy as np

from oracle.kernels.jit import helper

EARTH_RADIUS_M = 6_371_000.0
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
def metres_between(lat_e7: Any, lon_e7: Any, to_lat_e7: Any, to_lon_e7: Any) -> Any:
    """Apply the haversine formula to floats, or outside a kernel to arrays of them."""
    north = np.sin((to_lat_e7 - lat_e7) * RADIANS_PER_UNIT / 2)
    east = np.sin((to_lon_e7 - lon_e7) * RADIANS_PER_UNIT / 2)
    narrowing = np.cos(lat_e7 * RADIANS_PER_UNIT) * np.cos(to_lat_e7 * RADIANS_PER_UNIT)
    haversine = north * north + narrowing * east * east
    return 2 * EARTH_RADIUS_M * np.arcsin(np.sqrt(np.minimum(1.0, haversine)))
