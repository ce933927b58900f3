"""The shape: all of a build that no speed, closure or time of day changes.

`assemble` makes it from a road map, and `shape_of` recovers it from a file. Queries need most of
it anyway. The rest is stored in the arrays named `shape.*`, compressed.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from oracle._errors import BuildError
from oracle._method import Report
from oracle._values import MethodName, Metric, ProfileName
from oracle.building.osm.roads.streets import LegTimes
from oracle.building.road_map import RoadMap
from oracle.building.shape.expand import TimedBans, expand, reach_classes
from oracle.graph.boxes import Boxes, build_boxes
from oracle.graph.locate import index_nodes
from oracle.graph.model import NO_VERTEX, Graph, Junctions, graph_from_arcs
from oracle.graph.snap import LEAST_SIZE, LOOSE, ON_SMALL_NETWORK, ON_SOUND_NETWORK, SOUND
from oracle.graph.streets import BEHIND_A_LIMIT, NO_CARS, Streets, TimedRules, edge_lengths_cm
from oracle.kernels.arrays import I32, I64, U8, Bools, Ints, frozen, offsets, pack, unpack
from oracle.planar.decompose import check_separation, decompose
from oracle.planar.drawing import Drawing, planarize, renumbered
from oracle.planar.pieces import Pieces
from oracle.store.container import pack_squeezed, unpack_squeezed
from oracle.store.layout import Stored, open_file, too_old_for


class Shape(NamedTuple):
    """Of `streets.leg_ms` and `junctions.leg_cost`, only the CLOSED marks belong to the shape."""

    streets: Streets
    boxes: Boxes
    node_points: I32
    junctions: Junctions
    arcs: Graph  # Including those that timed rules can ban. An arc's cost is only its U-turn's.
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
    """Return the arcs, ascending, that the timed rules marked in `binds` ban."""
    return np.unique(bans.arc[binds[bans.rule]])


def needed_by(method: MethodName, shape: Shape) -> Shape:
    """Drop the drawing's lines, which only `scaled` needs: it decomposes anew at each weighing."""
    if method == "scaled":
        return shape
    none = np.empty(0, np.int32)
    drawing = shape.drawing._replace(line_edge=none, dart_tail=none, rotation=none)
    return shape._replace(drawing=drawing)


def shape_arrays(shape: Shape) -> dict[str, NDArray[Any]]:
    """Return the `shape.*` arrays: what `shape_of` needs besides the file's network."""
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


def open_with_shape(path: Path, feature: str) -> Stored:
    """Open an oracle file. If it is too old to hold a shape, the error names `feature`."""
    stored = open_file(path)
    if "timed_left_out" not in stored.meta:
        raise BuildError(f"{path}: {too_old_for(feature)}")
    return stored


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


def _inverse(order: Ints) -> I32:
    inverse = np.empty(len(order), np.int32)
    inverse[order] = np.arange(len(order), dtype=np.int32)
    return inverse


def _size_classes(graph: Graph, leg_entry: I32, length_cm: I32) -> U8:
    classes = reach_classes(graph, leg_entry, length_cm)
    return np.maximum(classes, LEAST_SIZE, out=classes, where=classes > 0)


def _graded_roads(road_map: RoadMap, graph: Graph, leg_entry: I32) -> U8:
    """Return reach classes with which an emergency vehicle gets to every point that a car does.

    Only roads for cars count toward a size, or a long track that joins nothing would pass for a
    sound network. Apart from the largest network, a car's road has the class that it has for a car.
    """
    names, length_cm = road_map.names, edge_lengths_cm(road_map.streets)
    flags = names.sign_flags[names.edge_sign]
    has_no_cars, is_marked = flags & NO_CARS != 0, flags & (NO_CARS | BEHIND_A_LIMIT) != 0
    if has_no_cars.all() or not is_marked.any():
        return _size_classes(graph, leg_entry, length_cm)
    classes = _size_classes(graph, leg_entry, length_cm * ~has_no_cars)
    for_cars = without_arcs(graph, np.flatnonzero(is_marked[graph.leg >> 1]))
    is_loose = has_no_cars[:, None] & (classes == 0)
    marks = np.select([is_loose, classes < SOUND], [LOOSE, ON_SMALL_NETWORK], ON_SOUND_NETWORK)
    apart = np.where(is_marked[:, None], marks, _size_classes(for_cars, leg_entry, length_cm))
    return np.where((classes == classes.max()) & ~is_loose, classes, apart).astype(np.uint8)


def assemble(
    road_map: RoadMap,
    metric: Metric,
    profile: ProfileName,
    leaf_vertices: int,
    report: Report = lambda share: None,
) -> Shape:
    """Make the shape, with the vertices numbered in the order of the decomposition's pieces."""
    streets = frozen(road_map.streets)
    boxes = frozen(build_boxes(streets))
    drawing = planarize(streets, boxes)
    junction, is_stop, (tail, head, cost, leg), entry, bans = expand(road_map, metric, profile)
    copies = np.bincount(junction).astype(np.int32)
    report(0.0)
    pieces, junction_order = decompose(drawing, copies, leaf_vertices, report)

    new_junction = _inverse(junction_order)
    vertex_order = np.argsort(new_junction[junction], kind="stable")
    new_vertex = _inverse(vertex_order)
    tail, head = new_vertex[tail], new_vertex[head]
    arcs = frozen(graph_from_arcs(len(new_vertex), tail, head, cost, leg))
    check_separation(pieces, arcs)
    if len(bans.arc):
        bans = bans._replace(arc=_inverse(np.argsort(tail, kind="stable"))[bans.arc])
    del tail, head, cost, leg

    entry = np.where(entry == NO_VERTEX, NO_VERTEX, new_vertex[entry])
    usual = without_arcs(arcs, banned_arcs(bans, bans.stands))
    junctions = Junctions(
        offsets(copies[junction_order]),
        is_stop[vertex_order],
        streets.leg_ms,
        entry,
        _graded_roads(road_map, usual, entry),
    )
    del usual
    streets = frozen(streets._replace(leg_tail=new_junction[streets.leg_tail]))
    node_points = index_nodes(streets)
    node_points.flags.writeable = False
    return Shape(
        streets,
        boxes,
        node_points,
        frozen(junctions),
        arcs,
        road_map.own_times,
        road_map.conditions,
        road_map.timed_rules,
        bans,
        pieces,
        renumbered(drawing, new_junction, streets),
    )
