"""Compare our directions with OSRM's, on random routes where both take the same roads.

    python scripts/compare_steps.py --peers-python PYTHON_WITH_OSRM_BINDINGS MAP...

A *real turn* is a roundabout, fork, ramp or merge, or any other step that goes to one side but for
a change of name. Two are the same turn if they lie within 30 m of each other along the route.
"""

import argparse
import random
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import accumulate, islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from oracle import Oracle, Point, QueryError, Route, build
from scripts.compare_osrm import road_nodes
from scripts.peers.osrm import LatLon, Osrm, Server

SAME_TURN_M = 30
LEAST_M = 1_000
TRIES_PER_ROUTE = 100
_RINGS = ("roundabout", "rotary", "roundabout turn")
_CHOICES = ("roundabout", "fork", "on ramp", "off ramp", "merge")
_NO_TURNS = ("depart", "arrive", "new name", "notification", "exit roundabout", "exit rotary")


class Turn(NamedTuple):
    along_m: float
    type: str
    side: str  # left, right, straight or uturn
    exit: int | None


Told = tuple[str, str | None, int | None, float]  # type, modifier, exit and length
Pair = tuple[Turn | None, Turn | None]  # ours and OSRM's


def real_turns(steps: list[Told]) -> list[Turn]:
    starts = accumulate((step[3] for step in steps), initial=0.0)
    turns = [
        Turn(along_m, "roundabout" if kind in _RINGS else kind, (side or "").split(" ")[-1], number)
        for along_m, (kind, side, number, _) in zip(starts, steps, strict=False)
        if kind not in _NO_TURNS
    ]
    return [turn for turn in turns if turn.side != "straight" or turn.type in _CHOICES]


def paired(route: Route, leg: Any) -> list[Pair]:
    """Pair the turns off, the closest first."""
    scale = route.distance_m / leg["distance"]  # OSRM measures on another figure of the earth.
    ours = real_turns([(s.type, s.modifier, s.exit, s.distance_m) for s in route.steps])
    told = ((step["maneuver"], scale * step["distance"]) for step in leg["steps"])
    theirs = real_turns([(m["type"], m.get("modifier"), m.get("exit"), far) for m, far in told])
    pairs: list[Pair] = []
    gaps = [(abs(one.along_m - other.along_m), one, other) for one in ours for other in theirs]
    for gap_m, one, other in sorted(gaps, key=lambda each: each[0]):
        if gap_m <= SAME_TURN_M and one in ours and other in theirs:
            ours.remove(one)
            theirs.remove(other)
            pairs.append((one, other))
    return [*pairs, *((one, None) for one in ours), *((None, other) for other in theirs)]


def same_routes(
    oracle: Oracle, server: Server, trips: Iterable[tuple[LatLon, LatLon]]
) -> Iterator[tuple[Route, Any]]:
    """Yield our route and OSRM's leg wherever they pass the same nodes."""
    for trip in trips:
        start, end = (Point(lat=lat, lon=lon) for lat, lon in trip)
        try:
            route = oracle.route(start, to=end)
        except QueryError:
            continue
        places = ";".join(f"{lon},{lat}" for lat, lon in trip)
        reply = server.get(f"/route/v1/car/{places}?steps=true&annotations=nodes&overview=false")
        if reply["code"] == "Ok" and route.distance_m >= LEAST_M:
            leg = reply["routes"][0]["legs"][0]
            # OSRM also names the nodes just beyond each end.
            nodes = leg["annotation"]["nodes"]
            if set(nodes[2:-2]) <= set(route.nodes) and set(route.nodes[1:-1]) <= set(nodes):
                yield oracle.route(start, to=end, steps=True), leg


def tally(routes: Iterable[tuple[Route, Any]]) -> Counter[str]:
    counts: Counter[str] = Counter()
    for route, leg in routes:
        counts.update({"routes": 1, "our steps": len(route.steps), "its steps": len(leg["steps"])})
        for ours, theirs in paired(route, leg):
            counts["its turns"] += theirs is not None
            counts["added"] += theirs is None
            if ours and theirs:
                is_ring = ours.type == theirs.type == "roundabout"
                counts["given"] += 1
                counts["same type"] += ours.type == theirs.type
                counts["same way"] += (
                    ours.exit == theirs.exit if is_ring else ours.side == theirs.side
                )
    return counts


def report(counts: Counter[str]) -> None:
    print(f"{counts['routes']} routes, with {counts['its turns']:,} real turns by OSRM")
    for words, part, whole in (
        ("we give", "given", "its turns"),
        ("  to the same side, or by the same exit", "same way", "given"),
        ("  with the same type", "same type", "given"),
        ("we add", "added", "its turns"),
    ):
        print(f"{words}: {counts[part]:,} ({counts[part] / max(counts[whole], 1):.1%})")
    print(f"steps of all kinds: ours {counts['our steps']:,}, OSRM's {counts['its steps']:,}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("maps", nargs="+", type=Path, metavar="MAP")
    parser.add_argument("--peers-python", required=True, help="an interpreter with osrm-bindings")
    parser.add_argument("--routes", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()

    osrm = Osrm.find(args.peers_python)
    for source in args.maps:
        print(f"{source.name}, OSRM {osrm.version()}, seed {args.seed}")
        with TemporaryDirectory() as folder:
            build(source, Path(folder, "map.oracle"))
            oracle = Oracle.open(Path(folder, "map.oracle"))
            points = road_nodes(source, random.Random(args.seed))
            trips = islice(zip(points, points, strict=True), TRIES_PER_ROUTE * args.routes)
            with osrm.serve(osrm.prepare(source, Path(folder))) as server:
                report(tally(islice(same_routes(oracle, server, trips), args.routes)))


if __name__ == "__main__":
    main()
