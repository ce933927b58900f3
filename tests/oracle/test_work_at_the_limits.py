"""Awkward questions at each stated limit take work that the limit bounds.

Work is counted, not timed: the calls that Python makes, and the bytes that it holds. Kernels count
their own steps, which test_closed_areas.py and the tests of the search check.
"""

import math
import random
import sys
import tracemalloc
from contextlib import suppress
from typing import NamedTuple

import pytest

from oracle import Candidate, Point, QueryError, TooLargeError, _stopping
from oracle import _limits as limits
from oracle.query.addresses.geocoder import MAX_ADDRESS_CHARS
from tests.addresses.conftest import house

SIDE = 12
MOST_CALLS = 10_000_000
MOST_CALLS_UNSTOPPABLE = 1_500_000  # Between two looks at whether the client is still there.
MOST_BYTES = 200 * 2**20
WORDS = ["north", "st", "main", "&", "12", "road", "de", "la", "at", "5th", ",", "mian", "block"]


@pytest.fixture(scope="module")
def town(build_map, tmp_path_factory):
    """A grid with a shop at each junction, one-way streets, and a model that has a spread."""
    rows = [[chr(0x4E00 + SIDE * row + at) for at in range(SIDE)] for row in range(SIDE)]
    drawing = "\n\n\n".join("   ".join(row) for row in rows)
    ways = {"".join(row): {"name": f"{n}th Street"} for n, row in enumerate(rows, 4)}
    for n, column in enumerate(zip(*rows, strict=True)):
        ways["".join(column)] = {"name": "North Main Road", "oneway": "yes" if n % 3 else "no"}
    nodes = {
        letter: {"shop": "bakery", "capacity": str(n), **house(n, "North Main Road")}
        for n, letter in enumerate(letter for row in rows for letter in row)
    }
    model = tmp_path_factory.mktemp("model") / "model.toml"
    model.write_text("start_s = 20\nspread.90 = 1.5\n")
    built = build_map(drawing, ways, nodes, model=model)
    built.oracle.warm_up()
    return built


class Drawer(random.Random):
    """Draws the parts of questions. Half of all positions are one and the same."""

    def __init__(self, town):
        super().__init__(1)
        self.city, self.ways = town.oracle, list(map(town.way, town.way_ids))

    def position(self):
        west, south, east, north = self.city.info.bbox
        if self.random() < 0.5:
            return {"lat": south, "lon": west}
        return {"lat": self.uniform(south, north), "lon": self.uniform(west, east)}

    def point(self, **more):
        return Point(**self.position(), **more)

    def points(self, count):
        return [self.point() for _ in range(count)]

    def fleet(self, count, **more):
        return [Candidate(id=f"v{n}", **self.position(), **more) for n in range(count)]

    def late_fleet(self, count):
        delays = enumerate(self.uniform(0, 60) for _ in range(count))
        return [Candidate(id=f"v{n}", delay_s=delay, **self.position()) for n, delay in delays]

    def units(self, count):
        return [{"id": n, "labels": ["a", f"b{n % 7}"], **self.position()} for n in range(count)]

    def calls(self, count, needs):
        asked = {"needs": needs}
        return [
            {"id": n, "priority": n % 100 + 1, **asked, **self.position()} for n in range(count)
        ]

    def text(self, length):
        return " ".join(self.choices(WORDS, k=length))[:length]

    def circle(self):
        return "area/{lat},{lon},{}".format(self.choice([30, 20_000]), **self.position())

    def nearest(self, **options):
        return self.city.nearest(self.point(), "bakery", **options)

    def among(self, fleet, points=1, **options):
        return self.city.nearest_many(self.points(points), facilities=fleet, **options)

    def many(self, points, **options):
        return self.city.nearest_many(points, "bakery", **options)


# The limit, and a question of any size up to it.
QUESTIONS = {
    "points": (limits.MAX_POINTS, lambda d, n: d.many(d.points(n))),
    "points off the map": (
        limits.MAX_POINTS,
        lambda d, n: d.many([Point(lat=40.0, lon=at / n) for at in range(n)], max_snap_m=50_000),
    ),
    "points that find nothing": (limits.MAX_POINTS, lambda d, n: d.many(d.points(n), max_cost=0)),
    "results": (limits.MAX_RESULTS // 100, lambda d, n: d.many(d.points(n), k=100)),
    "searched results": (
        limits.MAX_SEARCHED_RESULTS // 20,
        lambda d, n: d.many([d.point(heading=90) for _ in range(n)], k=20, avoid=d.ways[::3]),
    ),
    "addresses": (
        limits.MAX_POINTS,
        lambda d, n: d.many([Point(address="7 n main rd")] * n),
    ),
    "an address": (MAX_ADDRESS_CHARS, lambda d, n: d.many([Point(address=d.text(n))] * 3)),
    "a text to complete": (MAX_ADDRESS_CHARS, lambda d, n: d.city.geocode(d.text(n), limit=100)),
    "vehicles": (limits.MAX_CANDIDATES, lambda d, n: d.among(d.fleet(n), k=100)),
    "vehicles with headings": (
        limits.MAX_CANDIDATES,
        lambda d, n: d.among(d.fleet(n, heading=45), k=100, direction="from"),
    ),
    "vehicles off the map": (
        limits.MAX_CANDIDATES,
        lambda d, n: d.among(
            [Candidate(id=str(at), lat=40.0, lon=0.0) for at in range(n)], 100, skip_unusable=True
        ),
    ),
    "vehicles whose delays differ": (
        limits.MAX_CANDIDATES,
        lambda d, n: d.among(d.late_fleet(n), 10, k=10, percentile=90, max_cost=90),
    ),
    "pairs": (limits.MAX_PAIRS // 1_000, lambda d, n: d.among(d.fleet(n), 1_000)),
    "excluded ids": (
        limits.MAX_EXCLUDED,
        lambda d, n: d.nearest(exclude=[f"node/{at}" for at in range(n)], skip_unusable=True),
    ),
    "closed ways": (limits.MAX_AVOIDED, lambda d, n: d.nearest(avoid=d.choices(d.ways, k=n))),
    "closed circles": (
        limits.MAX_AREAS,
        lambda d, n: d.nearest(avoid=[d.circle() for _ in range(n)], k=10),
    ),
    "terms": (
        limits.MAX_TERMS,
        lambda d, n: d.nearest(
            where=["|".join(f"capacity>{d.random():.3f}" for _ in range(66)) for _ in range(n)]
        ),
    ),
    "offset": (limits.MAX_OFFSET, lambda d, n: d.among(d.fleet(n), offset=n, k=100)),
    "calls": (limits.MAX_CALLS, lambda d, n: d.city.assign(d.calls(n, {"a": 2}), d.units(300))),
    "units": (limits.MAX_UNITS, lambda d, n: d.city.assign(d.calls(50, {"b1": 9}), d.units(n))),
    "needs": (limits.MAX_NEEDS, lambda d, n: d.city.assign(d.calls(n // 5, {"a": 5}), d.units(99))),
    "bands": (
        limits.MAX_BANDS,
        lambda d, n: d.city.areas("bakery", [21 + at / 4 for at in range(n)], split=True),
    ),
}


class Work(NamedTuple):
    calls: int
    unstoppable: int
    peak_bytes: int


def work_of(ask):
    calls = last_check = unstoppable = 0

    def count(frame, event, argument):
        nonlocal calls, last_check, unstoppable
        calls += event in ("call", "c_call")
        if event == "call" and frame.f_code is _stopping.check.__code__:
            unstoppable, last_check = max(unstoppable, calls - last_check), calls
        assert calls <= MOST_CALLS

    tracemalloc.start()
    sys.setprofile(count)
    try:
        ask()
    finally:
        sys.setprofile(None)
        peak_bytes = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return Work(calls, max(unstoppable, calls - last_check), peak_bytes)


@pytest.mark.slow
@pytest.mark.parametrize("name", QUESTIONS)
def test_work_grows_no_faster_than_the_question(town, name):
    limit, question = QUESTIONS[name]

    def ask(size):
        with suppress(TooLargeError):  # A limit on the work itself may be reached first.
            question(Drawer(town), size)

    ask(math.ceil(limit / 10))  # Whatever is imported or kept on first use is not counted.
    quarter, whole = (work_of(lambda size=size: ask(size)) for size in (limit // 4 + 1, limit))
    # When units run short, each call's shortlist grows with the calls too, up to MAX_RANKED.
    growth = 16 if name == "calls" else 4
    assert whole.calls <= 1.5 * growth * quarter.calls + 200_000
    assert whole.unstoppable <= MOST_CALLS_UNSTOPPABLE
    assert whole.peak_bytes <= MOST_BYTES


@pytest.mark.parametrize("name", sorted(QUESTIONS.keys() - {"an address"}))
def test_a_question_over_its_limit_is_refused(town, name):
    limit, question = QUESTIONS[name]
    with pytest.raises(QueryError, match=r"limit|at most|from 0 to|may have"):
        question(Drawer(town), limit + 5)
