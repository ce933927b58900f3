"""What an address, a filter, a promised time or a second point adds to a plain look-up."""

import random
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import Any
from urllib.parse import quote_plus

import oracle
from oracle import NoRouteError, Oracle, Point, QueryError
from scripts.bench import load
from scripts.bench.growth import Row
from scripts.bench.processes import pin, serving
from scripts.bench.workload import as_points, points_near_roads

HEADER = ("question", "ms", "plain look-up, ms", "ratio", "target")
_LABEL = "restaurant"
_TERM = "cuisine=*"
_PROMISED = {"at": "2026-07-06T17:00", "percentile": 90}
_MODEL = "start_s = 30\nspread.90 = 1.5\nhours.weekdays = 1.2\n"
_POINTS = 1000
_ROUNDS = 9
_CHARGERS = 100_000
_CHARGER_TERMS = ("capacity>=2", "access=yes", "name~point 7")


def from_python(opened: Oracle, options: dict[str, Any], target: str) -> Row:
    points = as_points(points_near_roads(opened, _POINTS))

    def mean_ms(**options: Any) -> float:
        started = time.process_time()
        for point in points:
            opened.nearest(point, _LABEL, **options)
        return (time.process_time() - started) / len(points) * 1000

    rounds = [(mean_ms(**options), mean_ms()) for _ in range(_ROUNDS)]
    own_ms, plain_ms = map(median, zip(*rounds, strict=True))
    asked = "&".join(f"{name}={value}" for name, value in options.items())
    return [f"a repeated `{asked}`, from Python", own_ms, plain_ms, own_ms / plain_ms, target]


def promised(path: Path, folder: Path) -> Row:
    """Both look-ups are on one file, whose model has a start-up time, hours and a spread."""
    model, output = folder / "promise.toml", folder / "promise.oracle"
    model.write_text(_MODEL)
    oracle.update(path, output, model=model)
    return from_python(Oracle.open(output), _PROMISED, "1.2")


def _with_slip(text: str) -> str:
    """Drop the middle letter of the longest word."""
    word = max(text.split(",")[0].split(), key=len)
    return text.replace(word, word[: len(word) // 2] + word[len(word) // 2 + 1 :], 1)


def addresses(opened: Oracle, path: Path, seconds: int, folder: Path) -> Iterator[Row]:
    """Ask for the houses and corners near random points, with their towns, where accepted."""
    near = (each for at in points_near_roads(opened, _POINTS) for each in opened.reverse(*at))
    found = {each.text: each for each in near if each.kind in ("house", "corner")}

    def accepted(texts: Iterable[str]) -> Iterator[load.Question]:
        for text in texts:
            with suppress(QueryError):
                opened.nearest(Point(address=text), _LABEL)
                yield [f"/nearest?address={quote_plus(text)}&label={_LABEL}"]

    plain: list[load.Question] = [
        [f"/nearest?lat={each.lat}&lon={each.lon}&label={_LABEL}"] for each in found.values()
    ]
    asked = list(accepted(found)), list(accepted(map(_with_slip, found))), plain
    with serving(path) as server:
        pin(server.pid, load.SERVER_CORE)
        speeds = load.race([(server.port, each) for each in asked], seconds, folder)
    exact_ms, slip_ms, plain_ms = (1000 / each.per_second for each in speeds)
    yield ["an address, over HTTP", exact_ms, plain_ms, exact_ms / plain_ms, "3"]
    yield ["an address with a slip, over HTTP", slip_ms, plain_ms, slip_ms / plain_ms, "10"]


def first_where(opened: Oracle, path: Path, folder: Path) -> Iterator[Row]:
    """Time each term on a file that has just been opened, so that no term helps the next."""
    rng, listed, output = random.Random(1), folder / "chargers.csv", folder / "chargers.oracle"
    positions = points_near_roads(opened, _CHARGERS // 20, seed=2) * 20
    lines = [
        f"charger,Point {number},{lat + rng.gauss(0, 1e-4):.6f},{lon + rng.gauss(0, 1e-4):.6f},"
        f"{rng.randint(1, 4)},{rng.choice(['yes', 'customers'])}"
        for number, (lat, lon) in enumerate(positions)
    ]
    listed.write_text("\n".join(["label,name,lat,lon,capacity,access", *lines]))
    oracle.update(path, output, facilities=listed)
    (point,) = as_points(positions[:1])
    for term in _CHARGER_TERMS:
        fresh = Oracle.open(output)
        fresh.warm_up()
        started = time.process_time()
        fresh.nearest(point, "charger", where=term)
        spent_ms, count = 1000 * (time.process_time() - started), fresh.count_facilities("charger")
        yield [f"the first `where={term}`, on {count:,} facilities", spent_ms, "", "", "200 ms"]


def along(opened: Oracle, path: Path, seconds: int, folder: Path) -> Iterator[Row]:
    """Load one core with trips between random points, and give its time for each reply."""
    trips = []
    for start, end in pairwise(as_points(points_near_roads(opened, _POINTS))):
        with suppress(NoRouteError):
            opened.distance(start, end)
            trips.append((f"lat={start.lat}&lon={start.lon}", f"to_lat={end.lat}&to_lon={end.lon}"))
    with serving(path) as server:
        pin(server.pid, load.SERVER_CORE)
        for k in (1, 10):
            rest = f"label={_LABEL}&k={k}"
            stops: list[load.Question] = [[f"/along?{start}&{end}&{rest}"] for start, end in trips]
            plain: list[load.Question] = [[f"/nearest?{start}&{rest}"] for start, _ in trips]
            speeds = load.race([(server.port, stops), (server.port, plain)], seconds, folder)
            along_ms, plain_ms = (1000 / each.per_second for each in speeds)
            yield [f"`/along?{rest}`, over HTTP", along_ms, plain_ms, along_ms / plain_ms, "5"]


def rows(opened: Oracle, path: Path, seconds: int, folder: Path) -> Iterator[Row]:
    yield from addresses(opened, path, seconds, folder)
    yield promised(path, folder)
    yield from_python(opened, {"where": _TERM}, "1.3")
    yield from first_where(opened, path, folder)
    yield from along(opened, path, seconds, folder)
