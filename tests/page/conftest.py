import pytest

from tests.page.browser import Visitor, chromium, find_chromium
from tests.support.needs import need
from tests.support.servers import nearest_serve
from tests.support.towns import DRAWING

SCRIPT = "<script>window.ran=1</script><img src=x onerror=window.ran=1>"
NODES = {
    "a": {"amenity": "hospital", "name": "West"},
    "d": {"amenity": "hospital", "name": "Middle"},
    "e": {"amenity": "hospital", "name": "East"},
    "f": {"amenity": "fuel", "name": SCRIPT, "brand": "<img src=x>'$(id)&#"},
}


@pytest.fixture(scope="package")
def town(build_map):
    """The roads of tests/support/towns.py, built for distance."""
    ways = {"ab": {"oneway": "yes"}, "bc": {}, "cde": {}, "bfgd": {}, "xy": {}}
    return build_map(DRAWING, ways, NODES, metres_per_char=100, metric="distance")


@pytest.fixture(scope="package")
def server(town):
    with nearest_serve(town.path) as server:
        yield server


# Not for the whole session: Playwright keeps an event loop running, which other tests would meet.
@pytest.fixture(scope="package")
def browser():
    need(find_chromium(), "chromium is not on PATH")
    with chromium() as browser:
        yield browser


@pytest.fixture
def new_visitor(browser):
    visitors = []

    def make(**options):
        visitors.append(Visitor(browser, **options))
        return visitors[-1]

    yield make
    for visitor in visitors:
        visitor.context.close()
    assert [fault for visitor in visitors for fault in visitor.faults] == []


@pytest.fixture
def at_b(new_visitor, server, town):
    """Open the page at junction b, asking for a hospital."""

    def open_page(url=server.url, device=None, **view):
        point = "{:.7f},{:.7f}".format(*town.positions["b"])
        view = {"label": "hospital", "point": point, "map": "16.5@-0.0015,10.0036"} | view
        return new_visitor(**device or {}).open(url, **view)

    return open_page


def between(town, letters, share=0.5):
    start, end = (town.positions[letter] for letter in letters)
    return tuple(one + share * (two - one) for one, two in zip(start, end, strict=True))


FROM_B = ("Middle", "400 m"), ("East", "600 m")
