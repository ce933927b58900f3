"""Compare the nearest fuel station and its travel time with OSRM's, at random points.

    python scripts/compare_osrm.py --peers-python PYTHON_WITH_OSRM_BINDINGS MAP...

Both are given the same coordinates for points and stations, and each snaps them by its own rules.
OSRM moves a point off any small network, however far, so agreement is also given for just the
points that both put at the same spot.
"""

import argparse
import math
import random
import statistics
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from oracle import Answer, Oracle, Point, build
from oracle.building.facilities.sites import OwnData
from oracle.building.osm.roads.profiles import CAR
from oracle.building.pipeline import load_map
from oracle.graph.geo import E7, metres_between
from scripts.peers.osrm import LatLon, Osrm, Server

TOLERANCE = 0.10
NEAR_ROAD_M = 100
SAME_SPOT_M = 15


@dataclass(frozen=True)
class Outcome:
    """One point. A time is infinite where no station is in reach."""

    point: LatLon
    is_same_spot: bool
    our_station: str | None
    osrm_station: str | None
    our_s: float
    osrm_best_s: float
    osrm_to_ours_s: float

    @property
    def excess(self) -> float:
        """How much longer our choice takes than OSRM's, as a share, by OSRM's times."""
        if self.osrm_to_ours_s == self.osrm_best_s:
            return 0.0
        return self.osrm_to_ours_s / max(self.osrm_best_s, 0.1) - 1


def road_nodes(source: Path, rng: random.Random) -> Iterator[LatLon]:
    streets = load_map(source, CAR, OwnData()).streets
    while True:
        node = rng.randrange(len(streets.node_id))
        yield round(int(streets.lat_e7[node]) / 1e7, 6), round(int(streets.lon_e7[node]) / 1e7, 6)


def near_roads(oracle: Oracle, label: str, rng: random.Random) -> Iterator[LatLon]:
    west, south, east, north = oracle.info.bbox
    while True:
        lat, lon = round(rng.uniform(south, north), 6), round(rng.uniform(west, east), 6)
        (answer,) = oracle.nearest_many([Point(lat=lat, lon=lon)], label, max_snap_m=NEAR_ROAD_M)
        if isinstance(answer, Answer):
            yield lat, lon


def is_at(answer: Answer, lon: float, lat: float) -> bool:
    ours = answer.point
    return bool(metres_between(ours.lat * E7, ours.lon * E7, lat * E7, lon * E7) <= SAME_SPOT_M)


def compare(oracle: Oracle, server: Server, label: str, points: list[LatLon]) -> Iterator[Outcome]:
    stations = oracle.facilities(label, limit=oracle.count_facilities(label))
    for start in range(0, len(points), 100):
        chunk = points[start : start + 100]
        ours = oracle.nearest_many([Point(lat=lat, lon=lon) for lat, lon in chunk], label)
        table = server.table(chunk, [(station.lat, station.lon) for station in stations])
        theirs = zip(table["sources"], table["durations"], strict=True)
        for point, answer, (source, row) in zip(chunk, ours, theirs, strict=True):
            times = {s.id: time for s, time in zip(stations, row, strict=True) if time is not None}
            match = answer.results[0] if isinstance(answer, Answer) and answer.results else None
            yield Outcome(
                point=point,
                is_same_spot=isinstance(answer, Answer) and is_at(answer, *source["location"]),
                our_station=match.facility.id if match else None,
                osrm_station=min(times, key=times.__getitem__, default=None),
                our_s=(match.duration_s or 0) if match else math.inf,
                osrm_best_s=min(times.values(), default=math.inf),
                osrm_to_ours_s=times.get(match.facility.id, math.inf) if match else math.inf,
            )


def report(name: str, outcomes: list[Outcome], worst: int) -> None:
    same = statistics.mean(each.our_station == each.osrm_station for each in outcomes)
    close = statistics.mean(each.excess <= TOLERANCE for each in outcomes)
    alike = [each for each in outcomes if each.is_same_spot]
    close_alike = statistics.mean(each.excess <= TOLERANCE for each in alike)
    ratios = [
        each.our_s / each.osrm_best_s
        for each in outcomes
        if 0 < each.osrm_best_s < math.inf and each.our_s < math.inf
    ]
    shares = f"{same:.1%} | {close:.1%} | {len(alike):,} | {close_alike:.1%}"
    print(f"| {name} | {shares} | {statistics.median(ratios):.2f} |", flush=True)
    for each in sorted(alike, key=lambda each: -each.excess)[:worst]:
        print(
            f"    at {each.point}: we take {each.our_station} in {each.our_s:.0f} s "
            f"(OSRM: {each.osrm_to_ours_s:.0f} s), OSRM takes {each.osrm_station} "
            f"in {each.osrm_best_s:.0f} s"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("maps", nargs="+", type=Path, metavar="MAP")
    parser.add_argument("--peers-python", required=True, help="an interpreter with osrm-bindings")
    parser.add_argument("--label", default="fuel")
    parser.add_argument("--points", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--worst", type=int, default=0, help="list this many disagreements")
    args = parser.parse_args()

    osrm = Osrm.find(args.peers_python)
    print(f"OSRM {osrm.version()}, {args.points:,} points a row, seed {args.seed}\n")
    print("| map | points | same station | within 10% | same spot | of those, within 10% | ratio |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for source in args.maps:
        with TemporaryDirectory() as folder:
            build(source, Path(folder, "map.oracle"))
            oracle = Oracle.open(Path(folder, "map.oracle"))
            samples = {
                "road nodes": road_nodes(source, random.Random(args.seed)),
                "near roads": near_roads(oracle, args.label, random.Random(args.seed)),
            }
            with osrm.serve(osrm.prepare(source, Path(folder))) as server:
                for kind, points in samples.items():
                    found = compare(oracle, server, args.label, list(islice(points, args.points)))
                    report(f"{source.name} | {kind}", list(found), args.worst)


if __name__ == "__main__":
    main()
