"""Measure nearest-facility and its peers side by side, and print the tables as Markdown.

The first map gets every question, and needs hospitals, fuel stations and restaurants. Further maps
are only built. Needs Linux, two cores with nothing else to do, and wrk.
"""

import argparse
import shutil
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from oracle import Oracle
from scripts.bench import (
    batches,
    desk,
    finding,
    growth,
    headline,
    hours,
    in_process,
    matrices,
    over_http,
    release,
    swapping,
    updates,
)
from scripts.bench.baselines import labels_at_break_even
from scripts.bench.load import SERVER_CORE
from scripts.bench.processes import ROOT, first_run_s, pin, serving, timed_build
from scripts.bench.report import figure, show
from scripts.bench.workload import LABELS
from scripts.peers.osrm import Osrm, Prepared

PARTS = (
    "headline",
    "build",
    "http",
    "lookups",
    "python",
    "hours",
    "finding",
    "updates",
    "matrix",
    "plan",
    "desk",
    "batch",
    "cluster",
    "growth",
)
_HTTP_HEADER = (
    "question (facilities)",
    "answers a second",
    "OSRM, plain",
    "OSRM, best",
    "ratio to best",
    "median / p99, ms",
    "OSRM, best",
)


class Benchmark:
    def __init__(self, arguments: argparse.Namespace, folder: Path) -> None:
        self.arguments, self.folder = arguments, folder
        self.maps: list[Path] = [path.resolve() for path in arguments.maps]
        self.path = folder / "first.oracle"
        timed_build(self.maps[0], self.path)  # This also fills numba's cache.
        self.oracle = Oracle.open(self.path)
        self.oracle.warm_up()
        self.labels = [f"{label} ({self.oracle.count_facilities(label)})" for label in LABELS]
        self.prepared: dict[Path, Prepared] = {}
        self.races: list[over_http.Race] = []
        self.by_vertex: in_process.Figures = {}
        self.by_coordinates: in_process.Figures = {}

    def _prepare(self, source: Path) -> Prepared:
        if source not in self.prepared:
            self.prepared[source] = Osrm.find(self.arguments.peers_python).prepare(
                source, self.folder
            )
        return self.prepared[source]

    def _builds(self) -> Iterator[growth.Row]:
        for source in self.maps:
            theirs, output = self._prepare(source), self.folder / "built.oracle"
            their_s, our_s = (
                theirs.extract_s + theirs.contract_s,
                timed_build(source, output).seconds,
            )
            our_mb, their_mb = output.stat().st_size / 1e6, theirs.serving_bytes / 1e6
            name = source.name.partition(".")[0]
            yield [name, our_s, their_s, our_s / their_s, our_mb, their_mb, our_mb / their_mb]

    def _headline_rows(self) -> Iterator[headline.Row]:
        baseline, rounds = self.arguments.baseline, self.arguments.rounds
        today = headline.Version("today's code", ROOT, self.path)
        name = "release 0.2.0" if baseline == release.DEFAULT_COMMIT else f"baseline {baseline}"
        earlier = headline.Version(name, release.checkout_of(baseline), self.folder / "old.oracle")
        # A release cannot open a file of a later format, so it builds its own.
        timed_build(self.maps[0], earlier.file, earlier.checkout)
        with Osrm.find(self.arguments.peers_python).serve(self._prepare(self.maps[0])) as osrm:
            yield from headline.http_rows(self.oracle, today, earlier, osrm, rounds, self.folder)
        yield from headline.python_rows(self.oracle, today, earlier, rounds)

    def headline(self) -> None:
        show("Side by side, in alternating rounds", headline.HEADER, self._headline_rows())

    def build(self) -> None:
        header = "map", "build, s", "OSRM", "ratio", "file, MB", "OSRM", "ratio"
        show("Building", header, self._builds())
        build_s, ready_s = first_run_s(self.maps[0], self.folder)
        print(f"\nUncompiled, the first build takes {build_s:.0f} s and the start {ready_s:.0f} s.")

    def http(self) -> None:
        osrm = Osrm.find(self.arguments.peers_python)
        with osrm.serve(self._prepare(self.maps[0])) as theirs, serving(self.path) as ours:
            for server in (ours, theirs):
                pin(server.pid, SERVER_CORE)
            seconds = self.arguments.seconds
            self.races = list(over_http.races(self.oracle, ours.port, theirs, seconds, self.folder))
            here, posted, table = map(median, over_http.fleet_ms(self.oracle, ours.port, theirs))
        show(
            f"Over HTTP, against OSRM {osrm.version()}",
            _HTTP_HEADER,
            (
                (
                    question,
                    *(us.per_second, plain.per_second, best.per_second),
                    us.per_second / best.per_second,
                    *(f"{figure(each.median_ms)} / {figure(each.p99_ms)}" for each in (us, best)),
                )
                for question, us, best, plain in self.races
            ),
        )
        times = ("in process", here), ("POST /nearest", posted), ("OSRM's table", table)
        header = "one point, 1,000 vehicles", "ms", "share of OSRM's"
        show("A fleet", header, ([name, ms, ms / table] for name, ms in times))

    def _compare(self, title: str, columns: Sequence[in_process.Figures]) -> None:
        first, ours = columns[0], columns[0][in_process.OURS]
        show(
            title,
            ("µs", *self.labels, f"times ours, {LABELS[0]}"),
            ([name, *(each[name] for each in columns), first[name] / ours] for name in first),
        )

    def lookups(self) -> None:
        python = self.arguments.peers_python
        peers = in_process.library_peers(self.oracle, self.maps[0], python, self.folder)
        by_vertex, by_coordinates = zip(
            *(in_process.contests(self.oracle, label, peers[label]) for label in LABELS),
            strict=True,
        )
        self._compare("One look-up inside a batch", by_vertex)
        self._compare("One question by coordinates", by_coordinates)
        self.by_vertex, self.by_coordinates = by_vertex[0], by_coordinates[0]
        errors = zip(
            self.labels, (in_process.stretch(self.oracle, each) for each in LABELS), strict=True
        )
        show(
            "Stretch",
            ("error, %", "mean", "p99", "largest"),
            ([name, *row] for name, row in errors),
        )
        print(f"\nA plain table is the larger from {labels_at_break_even(self.oracle):.1f} labels.")

    def python(self) -> None:
        columns = [dict(in_process.from_python(self.oracle, label)) for label in LABELS]
        rows: list[growth.Row] = [[name, *(each[name] for each in columns)] for name in columns[0]]
        show("From Python", ("µs", *self.labels), rows)

    def hours(self) -> None:
        show("Open at a time", hours.HEADER, hours.rows(self.path, self.folder))

    def finding(self) -> None:
        rows = finding.rows(self.oracle, self.path, self.arguments.seconds, self.folder)
        show("Finding the right one", finding.HEADER, rows)

    def updates(self) -> None:
        python = self.arguments.peers_python
        rows = list(updates.rows(self.maps, python, self.folder))
        if max(self.arguments.sizes) >= 10**6:
            rows.append(updates.tiled_row(self.maps[0], self.oracle, python, self.folder))
        show("New speeds", updates.HEADER, rows)
        live = updates.live_row(self.maps[-1], self.folder)
        show("From a feed to the replies", updates.LIVE_HEADER, [live])

    def matrix(self) -> None:
        rows = matrices.rows(self.maps, self.arguments.peers_python, self.folder)
        show("A matrix of 1,000 by 1,000", matrices.HEADER, rows)

    def plan(self) -> None:
        rows = matrices.plan_rows(self.path, self.folder)
        show("Plans for 10,000 points and 500 candidates", matrices.PLAN_HEADER, rows)

    def desk(self) -> None:
        rounds = self.arguments.rounds
        with Osrm.find(self.arguments.peers_python).serve(self._prepare(self.maps[0])) as osrm:
            row = desk.assign_row(self.oracle, self.path, osrm, rounds)
        show("Units for calls", headline.HEADER, [row])
        rows = desk.reposition_rows(self.oracle, rounds)
        show("5 moves of 200 units, 100 posts, 5,000 points", desk.REPOSITION_HEADER, rows)

    def batch(self) -> None:
        show("A table of points", batches.HEADER, batches.rows(self.path, self.folder))

    def cluster(self) -> None:
        rows = batches.cluster_rows(self.path, self.folder)
        show("A table on a cluster", batches.CLUSTER_HEADER, rows)

    def growth(self) -> None:
        sizes = self.arguments.sizes, self.arguments.grids
        built, asked = zip(
            *growth.rows(self.maps[0], self.oracle, *sizes, self.folder), strict=True
        )
        show("Growth", growth.HEADER, built)
        show("Questions, as times those on the first map", growth.QUESTIONS_HEADER, asked)
        last = self.folder / growth.LAST_FILE
        show("Ready, and a swap", swapping.HEADER, swapping.rows(last, self.folder))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("maps", nargs="+", type=Path, metavar="MAP", help="a .osm.pbf file")
    parser.add_argument("--peers-python", type=Path, default=Path(".venv-peers/bin/python"))
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--seconds", type=int, default=2, help="of each round of load")
    parser.add_argument(
        "--baseline",
        default=release.DEFAULT_COMMIT,
        metavar="COMMIT",
        help="what the part headline races, or the folder of its checkout; by default 0.2.0",
    )
    parser.add_argument("--rounds", type=int, default=9, help="of one second, in the part headline")
    parser.add_argument("--sizes", nargs="+", type=int, default=[10**5, 10**6], help="tiled maps")
    parser.add_argument("--grids", nargs="*", type=int, default=[10**5], help="their junctions")
    parser.add_argument("--chart", type=Path, help="a PNG to write")
    arguments = parser.parse_args()
    if arguments.chart and not {"http", "lookups"} <= set(arguments.only):
        parser.error("--chart needs the parts http and lookups")
    if {"headline", "http", "finding"} & set(arguments.only) and not shutil.which("wrk"):
        parser.error("the parts headline, http and finding need the program wrk")
    if arguments.rounds < 1:
        parser.error("--rounds must be at least 1")
    with TemporaryDirectory(prefix="nearest-benchmark-") as folder:
        benchmark = Benchmark(arguments, Path(folder))
        for part in PARTS:
            if part in arguments.only:
                getattr(benchmark, part)()
            if part == "lookups" and arguments.chart:
                from scripts.bench.chart import draw

                draw(
                    benchmark.races, benchmark.by_vertex, benchmark.by_coordinates, arguments.chart
                )


if __name__ == "__main__":
    main()
