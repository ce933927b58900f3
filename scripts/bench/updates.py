"""How long new speeds take: in process beside the peers, and from a feed to the replies."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection, HTTPException
from itertools import cycle
from pathlib import Path
from threading import Event
from urllib.parse import quote

import numpy as np

import oracle
from oracle import Oracle
from oracle.graph.streets import CLOSED
from oracle.kernels.arrays import owners
from scripts.bench.growth import Row
from scripts.bench.large_maps import cut_district, write_tiles
from scripts.bench.matrices import graph_arrays
from scripts.bench.processes import ROOT, serving, timed_build
from scripts.bench.workload import micros_each, points_near_roads
from scripts.peers.osrm import HOST, Osrm

HEADER = ("map", "junctions", "rows", "update, s", "osrm-customize", "ratio", "routingkit-cch")
LIVE_HEADER = ("map", "feeds", "served after, s: median", "longest", "requests", "failed")
_FEED_SHARE = 0.1  # of the segments
_CLIENTS = 4
_TIMEOUT_S = 120


def write_feed(path: Path, feed: Path, seed: int = 0) -> int:
    """Give some segments random speeds, in OSRM's format. Return the number of rows."""
    streets, rng = Oracle.open(path)._stored.network.streets, np.random.default_rng(seed)
    edge = owners(streets.first_point)
    is_open = (edge[:-1] == edge[1:]) & (streets.leg_ms[2 * edge[:-1]] != CLOSED)
    point = np.flatnonzero(is_open & (rng.random(len(is_open)) < _FEED_SHARE))
    nodes = streets.node_id[streets.point_node[np.column_stack([point, point + 1])]]
    draft = feed.with_suffix(".part")
    np.savetxt(draft, np.column_stack([nodes, rng.integers(5, 60, len(point))]), "%d", ",")
    draft.replace(feed)
    return len(point)


def _routingkit_s(path: Path, python: Path, folder: Path) -> float:
    np.savez(folder / "graph.npz", allow_pickle=False, **graph_arrays(Oracle.open(path)))
    script = ROOT / "scripts/peers/customize.py"
    return float(subprocess.check_output([python, script, folder / "graph.npz"]))


def _osrm_s(source: Path, feed: Path, osrm: Osrm, folder: Path, repeats: int) -> float:
    base, link = folder / "mld.osrm", folder / "mld.osm.pbf"
    link.unlink(missing_ok=True)
    link.symlink_to(source.resolve())
    osrm._run("osrm-extract", "-p", osrm.package / "share/profiles/car.lua", "-o", base, link)
    osrm._run("osrm-partition", base)
    command = base, "--segment-speed-file", feed
    return micros_each(lambda: osrm._run("osrm-customize", *command), 1, repeats) / 1e6


def _row(name: str, source: Path, python: Path, folder: Path, repeats: int = 5) -> Row:
    path, feed = folder / "updating.oracle", folder / "feed.csv"
    timed_build(source, path)
    row_count = write_feed(path, feed)
    ours = micros_each(lambda: oracle.update(path, speeds=feed), 1, repeats) / 1e6
    updated = Oracle.open(path)
    if failures := updated.verify(samples=3).failures:
        raise SystemExit(f"{name} fails verification after an update: {failures[0]}")
    theirs = _osrm_s(source, feed, Osrm.find(python), folder, repeats)
    junctions, limit = updated.info.counts["junctions"], _routingkit_s(path, python, folder)
    return [name, junctions, row_count, ours, theirs, ours / theirs, limit]


def rows(sources: Sequence[Path], python: Path, folder: Path) -> Iterator[Row]:
    """Time an update with a feed, from reading the file to syncing the new one."""
    for source in sources:
        yield _row(source.name.partition(".")[0], source, python, folder)


def tiled_row(source: Path, built: Oracle, python: Path, folder: Path, side: int = 10) -> Row:
    """Do the same for side x side copies of a district of 10,000 junctions."""
    made = folder / "made.osm.pbf"
    write_tiles(cut_district(source, built), side, side, made)
    return _row(f"tiled {side} by {side}", made, python, folder, repeats=1)


def _load(port: int, paths: list[str], stop: Event) -> tuple[int, int]:
    """Ask until told to stop. Return how many requests were sent, and how many failed."""
    sent = failed = 0
    with closing(HTTPConnection(HOST, port, timeout=30)) as connection:
        for path in cycle(paths):
            if stop.is_set():
                break
            sent += 1
            try:
                connection.request("GET", path)
                response = connection.getresponse()
                response.read()
                failed += response.status != 200
            except (OSError, HTTPException):
                failed += 1
                connection.close()
    return sent, failed


def _served_after_s(port: int, path: Path, feed: Path, seed: int) -> float:
    """Write a new feed, and wait until /info tells of its rows."""
    row_count = write_feed(path, feed, seed)
    started = time.perf_counter()
    while time.perf_counter() < started + _TIMEOUT_S:
        with closing(HTTPConnection(HOST, port, timeout=30)) as connection:
            connection.request("GET", "/info")
            speeds = json.load(connection.getresponse())["speeds"]
        if speeds["rows_applied"] + speeds["rows_skipped"] == row_count:
            return time.perf_counter() - started
        time.sleep(0.02)
    raise SystemExit(f"a changed feed was not served within {_TIMEOUT_S} s")


def live_row(source: Path, folder: Path, feeds: int = 8) -> Row:
    """Change a watched feed several times, while clients ask the server without a pause."""
    path, feed, stop = folder / "live.oracle", folder / "live.csv", Event()
    timed_build(source, path)
    built = Oracle.open(path)
    label = quote(built.labels()[0].label)  # The commonest; not every extract has hospitals.
    points = points_near_roads(built, 200)
    paths = [f"/nearest?lat={lat}&lon={lon}&label={label}" for lat, lon in points]
    command = [sys.executable, "-m", "app", "update", str(path), "--watch", "--speeds", str(feed)]
    with (
        serving(path) as server,
        subprocess.Popen(command, cwd=ROOT, stderr=subprocess.DEVNULL) as watcher,
        ThreadPoolExecutor(_CLIENTS) as pool,
    ):
        try:
            _served_after_s(server.port, path, feed, 0)  # The watcher has started.
            clients = [pool.submit(_load, server.port, paths, stop) for _ in range(_CLIENTS)]
            delays = [_served_after_s(server.port, path, feed, 1 + seed) for seed in range(feeds)]
        finally:
            stop.set()
            watcher.terminate()
        sent, failed = np.sum([client.result() for client in clients], axis=0).tolist()
    name = source.name.partition(".")[0]
    return [name, feeds, float(np.median(delays)), max(delays), sent, failed]
