import math

import pytest

from oracle.query.addresses import Geocoder
from oracle.store.layout import open_file
from tests.support.drawn import METRES_PER_DEGREE


def house(number, street, **more):
    tags = {"housenumber": str(number), "street": street} | more
    return {f"addr:{key}": value for key, value in tags.items()}


def metres(found, position):
    """Return how far an Address or a Resolved is from a position near the equator."""
    east = (found.lon - position[1] + 180) % 360 - 180
    return METRES_PER_DEGREE * math.hypot(found.lat - position[0], east)


@pytest.fixture(scope="session")
def geocode_map(build_map):
    """Send a drawing through the real build. Returns (the letters' positions, a Geocoder)."""

    def build(*drawn, **options):
        town = build_map(*drawn, **options)
        return town.positions, Geocoder(open_file(town.path))

    return build
