"""From a road map to its shape, with the vertices numbered in the decomposition's order."""

import numpy as np

from oracle._method import Report
from oracle._values import Metric, ProfileName
from oracle.building.road_map import RoadMap
from oracle.building.shape.connectivity import reach_classes
from oracle.building.shape.expand import expand
from oracle.building.shape.shape import Shape, banned_arcs, without_arcs
from oracle.graph.boxes import build_boxes
from oracle.graph.locate import index_nodes
from oracle.graph.model import NO_VERTEX, Junctions, graph_from_arcs
from oracle.graph.streets import edge_lengths_cm
from oracle.kernels.arrays import I32, Ints, frozen, offsets
from oracle.planar.decompose import check_separation, decompose
from oracle.planar.drawing import planarize, renumbered


def _inverse(order: Ints) -> I32:
    inverse = np.empty(len(order), np.int32)
    inverse[order] = np.arange(len(order), dtype=np.int32)
    return inverse


def assemble(
    road_map: RoadMap,
    metric: Metric,
    profile: ProfileName,
    leaf_vertices: int,
    report: Report = lambda share: None,
) -> Shape:
    """`report` follows the cutting, which is most of the work."""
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
        reach_classes(usual, entry, edge_lengths_cm(streets)),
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
        road_map.leg_times(),
        road_map.conditions,
        road_map.timed_rules,
        bans,
        pieces,
        renumbered(drawing, new_junction, streets),
    )
