"""What `where` adds to a look-up, and what `/along` takes beside `/nearest`."""

import random
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from statistics import median

import oracle
from oracle import NoRouteError, Oracle
from scripts.bench import load
from scripts.bench.growth import Row
from scripts.bench.processes import pin, serving
from scripts.bench.workload import as_points, points_near_roads

HEADER = ("question", "ms", "plain look-up, ms", "ratio", "target")
_LABEL = "restaurant"
_TERM = "cuisine=*"
_POINTS = 1000
_ROUNDS = 9
_CHARGERS = 100_000
_CHARGER_TERMS = ("capacity>=2", "access=yes", "name~point 7")


def repeated_where(opened: Oracle) -> Row:
    points = as_points(points_near_roads(opened, _POINTS))

    def mean_ms(**options: str) -> float:
        started = time.process_time()
        for point in points:
            opened.nearest(point, _LABEL, **options)  # type: ignore[arg-type]
        return (time.process_time() - started) / len(points) * 1000

    rounds = [(mean_ms(where=_TERM), mean_ms()) for _ in range(_ROUNDS)]
    filtered, plain = map(median, zip(*rounds, strict=True))
    return [f"a repeated `where={_TERM}`, from Python", filtered, plain, filtered / plain, "1.3"]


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
    yield repeated_where(opened)
    yield from first_where(opened, path, folder)
    yield from along(opened, path, seconds, folder)
