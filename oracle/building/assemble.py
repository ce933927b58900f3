"""From a road map to the network, with its vertices numbered in the decomposition's order."""

from typing import NamedTuple

import numpy as np

from oracle._values import Metric
from oracle.building.connectivity import reach_classes
from oracle.building.expand import expand
from oracle.graph.boxes import build_boxes
from oracle.graph.locate import index_nodes
from oracle.graph.model import NO_VERTEX, Junctions, graph_from_arcs
from oracle.graph.network import Network
from oracle.graph.streets import edge_lengths_cm
from oracle.kernels.arrays import I32, Ints, frozen, offsets
from oracle.maps.model import RoadMap
from oracle.planar.decompose import check_separation, decompose
from oracle.planar.drawing import Drawing, planarize, renumbered
from oracle.planar.pieces import Pieces


class Assembled(NamedTuple):
    network: Network
    drawing: Drawing
    pieces: Pieces


def _inverse(order: Ints) -> I32:
    inverse = np.empty(len(order), np.int32)
    inverse[order] = np.arange(len(order))
    return inverse


def assemble(road_map: RoadMap, metric: Metric, leaf_vertices: int) -> Assembled:
    streets = frozen(road_map.streets)
    boxes = frozen(build_boxes(streets))
    drawing = planarize(streets, boxes)
    expansion = expand(road_map, metric)
    copies = np.bincount(expansion.junction).astype(np.int32)
    pieces, junction_order = decompose(drawing, copies, leaf_vertices)

    new_junction = _inverse(junction_order)
    vertex_order = np.argsort(new_junction[expansion.junction], kind="stable")
    new_vertex = _inverse(vertex_order)
    tail, head = new_vertex[expansion.arcs[:, :2].T]
    cost, leg = expansion.arcs[:, 2:].T
    graphs = (
        frozen(graph_from_arcs(len(new_vertex), tail, head, cost, leg)),
        frozen(graph_from_arcs(len(new_vertex), head, tail, cost, leg)),
    )
    check_separation(pieces, graphs[0])

    entry = np.where(expansion.leg_entry == NO_VERTEX, NO_VERTEX, new_vertex[expansion.leg_entry])
    junctions = Junctions(
        offsets(copies[junction_order]),
        expansion.is_stop[vertex_order],
        expansion.leg_cost,
        entry,
        reach_classes(graphs, entry, edge_lengths_cm(streets)),
    )
    streets = frozen(streets._replace(leg_tail=new_junction[streets.leg_tail]))
    network = Network(
        streets,
        boxes,
        index_nodes(streets),
        frozen(junctions),
        graphs,
        np.empty(0, np.int32),
        graphs,
    )
    return Assembled(frozen(network), renumbered(drawing, new_junction), pieces)
