"""The shape: all of a build that no speed, closure or time of day changes.

Most of it is in the file anyway, for questions. The rest is stored under `shape.`, compressed.
"""

from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from oracle._values import MethodName
from oracle.building.expand import TimedBans
from oracle.graph.boxes import Boxes
from oracle.graph.model import Graph, Junctions
from oracle.graph.streets import Streets
from oracle.graph.timed import TimedRules
from oracle.kernels.arrays import I32, I64, Bools, Ints, frozen
from oracle.kernels.bundles import pack, unpack
from oracle.maps.model import LegTimes
from oracle.planar.drawing import Drawing
from oracle.planar.pieces import Pieces
from oracle.store.container import pack_squeezed, unpack_squeezed
from oracle.store.layout import Stored


class Shape(NamedTuple):
    """Of `streets.leg_ms` and `junctions.leg_cost`, only where they are CLOSED is part of it."""

    streets: Streets
    boxes: Boxes
    node_points: I32
    junctions: Junctions
    arcs: Graph  # Those that exist at any time, as driven. Each costs only its U-turn, if any.
    own_times: LegTimes
    conditions: tuple[str, ...]
    timed_rules: TimedRules
    timed_bans: TimedBans
    pieces: Pieces
    drawing: Drawing


class _TimedArcs(NamedTuple):
    """The arcs that a timed rule can take out of the file's graph, in the order of Shape.arcs."""

    tail: I32
    head: I32
    cost: I32
    leg: I32


class _Lines(NamedTuple):
    counts: I64  # of junctions and of corners
    line_edge: I32
    dart_tail: I32
    rotation: I32


def without_arcs(graph: Graph, arcs: Ints) -> Graph:
    """Remove arcs, given as ascending indexes."""
    if not len(arcs):
        return graph
    first_out = graph.first_out - np.searchsorted(arcs, graph.first_out).astype(np.int32)
    return frozen(Graph(first_out, *(np.delete(column, arcs) for column in graph[1:])))


def banned_arcs(bans: TimedBans, binds: Bools) -> I32:
    """Return the arcs, ascending, that are forbidden while the marked rules bind."""
    return np.unique(bans.arc[binds[bans.rule]])


def needed_by(method: MethodName, shape: Shape) -> Shape:
    """Drop the drawing's lines, unless the method cuts them anew at each weighing."""
    if method == "scaled":
        return shape
    none = np.empty(0, np.int32)
    drawing = shape.drawing._replace(line_edge=none, dart_tail=none, rotation=none)
    return shape._replace(drawing=drawing)


def shape_arrays(shape: Shape) -> dict[str, NDArray[Any]]:
    """Return what `shape_of` needs, beyond the network."""
    arcs, drawing, timed = shape.arcs, shape.drawing, np.unique(shape.timed_bans.arc)
    timed_arcs = _TimedArcs(
        np.searchsorted(arcs.first_out, timed, side="right").astype(np.int32) - 1,
        *(column[timed] for column in arcs[1:]),
    )
    lines = _Lines(
        np.array([drawing.junction_count, drawing.corner_count], np.int64),
        drawing.line_edge,
        drawing.dart_tail,
        drawing.rotation,
    )
    return {
        "shape.conditions": np.frombuffer(orjson.dumps(shape.conditions), np.uint8),
        **pack("shape.pieces", shape.pieces),  # Uncompressed, so that `compact` shares them.
        **pack_squeezed("shape.times", shape.own_times),
        **pack_squeezed("shape.timed", shape.timed_rules),
        **pack_squeezed("shape.bans", shape.timed_bans),
        **pack_squeezed("shape.timed_arcs", timed_arcs),
        **pack_squeezed("shape.lines", lines),
    }


def _all_arcs(stored: Stored, bans: TimedBans, timed_arcs: _TimedArcs) -> Graph:
    graph, leg_cost = stored.network.whole_graphs[0], stored.network.junctions.leg_cost
    graph = graph._replace(cost=graph.cost - leg_cost[graph.leg])
    absent = banned_arcs(bans, stored.arrays["graph.binding_rules"])
    if not len(absent):
        return graph
    rows, before = np.searchsorted(np.unique(bans.arc), absent), absent - np.arange(len(absent))
    added = np.searchsorted(timed_arcs.tail[rows], np.arange(len(graph.first_out))).astype(np.int32)
    return Graph(
        graph.first_out + added,
        np.insert(graph.head, before, timed_arcs.head[rows]),
        np.insert(graph.cost, before, timed_arcs.cost[rows]),
        np.insert(graph.leg, before, timed_arcs.leg[rows]),
    )


def conditions_of(stored: Stored) -> tuple[str, ...]:
    return tuple(orjson.loads(stored.arrays["shape.conditions"].data))


def shape_of(stored: Stored) -> Shape:
    arrays, network = stored.arrays, stored.network
    bans = unpack_squeezed(arrays, "shape.bans", TimedBans)
    timed_arcs = unpack_squeezed(arrays, "shape.timed_arcs", _TimedArcs)
    counts, *lines = unpack_squeezed(arrays, "shape.lines", _Lines)
    edge_ends = network.streets.leg_tail.reshape(-1, 2)
    return Shape(
        network.streets,
        network.boxes,
        network.node_points,
        network.junctions,
        frozen(_all_arcs(stored, bans, timed_arcs)),
        unpack_squeezed(arrays, "shape.times", LegTimes),
        conditions_of(stored),
        unpack_squeezed(arrays, "shape.timed", TimedRules),
        bans,
        unpack(arrays, "shape.pieces", Pieces),
        Drawing(int(counts[0]), int(counts[1]), edge_ends, *lines),
    )
