"""The directed graph, the network round it, and the vertices at which trips start and end."""

from typing import NamedTuple

import numpy as np

from oracle.graph.boxes import Boxes
from oracle.graph.streets import Streets
from oracle.kernels.arrays import F64, I32, I64, U8, Bools, Ints, offsets

NO_LEG = -1
NO_VERTEX = -1
NO_ENTRY = -1


class Graph(NamedTuple):
    """Vertex u owns the arcs from first_out[u] up to, but excluding, first_out[u + 1].

    Loops, parallel arcs and costs of 0 are allowed. Costs are milliseconds or centimetres.
    """

    first_out: I32  # vertex count + 1 entries
    head: I32  # per arc
    cost: I32  # per arc, never negative
    leg: I32  # per arc, the leg that is driven; the same in the transposed graph


def graph_from_arcs(vertex_count: int, tail: Ints, head: Ints, cost: Ints, leg: Ints) -> Graph:
    order = np.argsort(tail, kind="stable")
    first_out = offsets(np.bincount(tail, minlength=vertex_count))
    return Graph(first_out, *(column[order].astype(np.int32) for column in (head, cost, leg)))


class Junctions(NamedTuple):
    """How the vertices stand for the streets.

    A junction has one vertex, or several copies that remember what turn rules and private roads
    need to know. They are consecutive, and a trip that starts at the junction takes the first.
    """

    first_vertex: I32  # junction count + 1 entries
    is_stop: Bools  # per vertex: whether being there counts as having reached the junction
    leg_cost: I32  # per leg, in the metric's unit, or CLOSED
    leg_entry: I32  # per leg, the vertex reached by a trip that starts on it, or NO_VERTEX
    # Per edge, for trips that arrive (column 0) and depart (column 1): the size class of the
    # largest strongly connected part that they can come from or go to.
    reach_class: U8


class Seeds(NamedTuple):
    """Places as (vertex, cost) pairs: place p owns the entries first[p] to first[p + 1]."""

    first: I32
    vertex: I32
    cost: I32  # between the place and the vertex


class AccessLegs(NamedTuple):
    """Seeds, with how each is joined to its place.

    An entry is one leg, whole or in part. On closed roads several can follow each other.
    """

    seeds: Seeds
    leg: I32  # NO_LEG for a place at a junction
    spot: I32  # of the place
    previous: I32  # the entry that lies between this one and the place, or NO_ENTRY


class Terminals(NamedTuple):
    """Where trips end: reaching `vertex` and paying `cost` more reaches `facility`."""

    vertex: I32  # ascending; a vertex may repeat
    cost: I32
    facility: I32


class Path(NamedTuple):
    """A walk in the graph of the direction asked."""

    start: int  # a vertex
    arcs: I32


class WaysOut(NamedTuple):
    """For one direction of travel, as `oracle.graph.ways_out` describes them."""

    vertices: I32  # ascending: those of the junctions beside a closed leg
    # A row for the way to the open network, and one for that to any open road. A key's low bits
    # hold the way's cost, plus 1 for each leg. It is NO_KEY if there is no way.
    key: I64
    # Ascending: closed legs that alone link a junction's few open roads to the rest of the map.
    only_links: I32


class Network(NamedTuple):
    streets: Streets
    boxes: Boxes
    node_points: I32  # Points in the order of their nodes: one per node, or per side of a barrier.
    junctions: Junctions
    graphs: tuple[Graph, Graph]  # As driven, and transposed. They have no arc on a closed leg.
    # Ascending: legs that are closed for now. A trip may start or end on them, but not pass.
    closed_legs: I32
    whole_graphs: tuple[Graph, Graph]  # With the arcs of closed legs, at their usual costs.
    closed_spans: F64  # Their closed parts, as in `oracle.graph.closures`; ascending and apart.
    ways_out: tuple[WaysOut, WaysOut]  # For trips that start on a closure, and that end on one.
    has_tolls: bool = True  # A map that an earlier release read has no flags for tolls.
