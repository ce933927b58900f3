"""A process that times calls of whichever release of `oracle` is on its PYTHONPATH.

Its arguments are an oracle file and a label. The first line of input is a JSON list of
[lat, lon]. Each later line names a call, and is answered with the microseconds that it took per
point. This file must run under every release, so it imports only public names, and no script.
"""

import json
import sys
import time
from collections.abc import Callable

from oracle import NoRouteError, Oracle, Point

Call = Callable[[], object]


def _calls(oracle: Oracle, label: str, points: list[Point]) -> dict[str, Call]:
    pairs = list(zip(points, [*points[1:], points[0]], strict=True))

    def distances() -> None:
        for start, end in pairs:
            try:  # noqa: SIM105 - contextlib.suppress would add its own time to every call.
                oracle.distance(start, end)
            except NoRouteError:
                pass

    def one_by_one(ask: Callable[[Point], object]) -> Call:
        def ask_all() -> None:
            for point in points:
                ask(point)

        return ask_all

    return {
        "nearest": one_by_one(lambda point: oracle.nearest(point, label)),
        "skip_unusable": one_by_one(lambda point: oracle.nearest(point, label, skip_unusable=True)),
        "batch of one": one_by_one(lambda point: oracle.nearest_many([point], label)),
        "batch": lambda: oracle.nearest_many(points, label),
        "distance": distances,
        "route": one_by_one(lambda point: oracle.route(point, label)),
    }


def _main(path: str, label: str) -> None:
    points = [Point(lat=lat, lon=lon) for lat, lon in json.loads(sys.stdin.readline())]
    calls = _calls(Oracle.open(path), label, points)
    for line in sys.stdin:
        call = calls[line.strip()]
        started = time.perf_counter()
        call()
        print((time.perf_counter() - started) / len(points) * 1e6, flush=True)


if __name__ == "__main__":
    _main(*sys.argv[1:])
