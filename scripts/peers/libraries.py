"""Times pandana, NetworkX and Valhalla. This runs under the peers' interpreter, not ours.

It reads question.json from the folder that it is given, and writes times.json: microseconds per
question, by label and peer.
"""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import networkx as nx
import pandana
import pandas as pd
import valhalla

Timer = Callable[[str], float]
_AN_HOUR_S = 3600


def _micros_each(call: Callable[[], object], count: int) -> float:
    """Take the better of two runs, so that the peer's caches are warm."""
    times = []
    for _ in range(2):
        started = time.perf_counter()
        call()
        times.append(time.perf_counter() - started)
    return min(times) / count * 1e6


def pandana_timer(question: Any) -> Timer:
    """It answers for all vertices at once, on all cores, and only up to a set cost."""
    arcs = pd.DataFrame(question["arcs"], columns=["tail", "head", "s"])
    # It counts thousandths in 32 bits, so milliseconds would overflow.
    arcs = arcs[arcs["tail"] != arcs["head"]].assign(s=arcs["s"].clip(lower=1) / 1000)
    x = pd.Series(range(question["vertex_count"]), dtype=float)  # Places only name vertices here.
    network = pandana.Network(x, 0 * x, arcs["tail"], arcs["head"], arcs[["s"]], twoway=False)

    def timer(label: str) -> float:
        one_each = {facility: vertex for vertex, _, facility in question["terminals"][label]}
        at = pd.Series(list(one_each.values()), dtype=float)
        network.set_pois(label, _AN_HOUR_S, 1, at, 0 * at)
        return _micros_each(lambda: network.nearest_pois(_AN_HOUR_S, label), len(x))

    return timer


def networkx_timer(question: Any) -> Timer:
    """Search OSMnx's kind of graph until a node that stands for all the facilities is reached."""
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(range(question["vertex_count"]))
    graph.add_weighted_edges_from(question["arcs"], "travel_time")

    def timer(label: str) -> float:
        approaches = [(vertex, label, cost) for vertex, cost, _ in question["terminals"][label]]
        graph.add_weighted_edges_from(approaches, "travel_time")

        def search() -> None:
            for vertex in question["vertices"]:
                with suppress(nx.NetworkXNoPath):
                    nx.dijkstra_path_length(graph, vertex, label, "travel_time")

        micros = _micros_each(search, len(question["vertices"]))
        graph.remove_node(label)
        return micros

    return timer


def valhalla_timer(question: Any, folder: Path) -> Timer:
    """Ask for a one-to-many matrix in process, stopping at the first facility where it can."""
    tiles, settings = folder / "tiles", folder / "valhalla.json"
    tiles.mkdir(exist_ok=True)
    config = valhalla.get_config(tile_extract="", tile_dir=tiles)
    config["thor"]["source_to_target_algorithm"] = "timedistancematrix"
    settings.write_text(json.dumps(config))
    builder = Path(valhalla.__file__).with_name("bin") / "valhalla_build_tiles"
    subprocess.run([builder, "-c", settings, question["map"]], check=True)
    actor = valhalla.Actor(str(settings))

    def timer(label: str) -> float:
        targets = [{"lat": lat, "lon": lon} for lat, lon in question["positions"][label]]
        options = {"targets": targets, "costing": "auto", "matrix_locations": 1, "verbose": False}
        requests = [
            json.dumps({"sources": [{"lat": lat, "lon": lon}], **options})
            for lat, lon in question["points"]
        ]
        return _micros_each(lambda: [actor.matrix(each) for each in requests], len(requests))

    return timer


def main(folder: Path) -> None:
    question = json.loads((folder / "question.json").read_text())
    timers = {
        "pandana": pandana_timer(question),
        "OSMnx's NetworkX": networkx_timer(question),
        "Valhalla": valhalla_timer(question, folder),
    }
    times = {
        label: {name: timer(label) for name, timer in timers.items()}
        for label in question["terminals"]
    }
    (folder / "times.json").write_text(json.dumps(times))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
