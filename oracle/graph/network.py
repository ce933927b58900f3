"""The streets with all that is derived from them, whatever the method."""

from typing import NamedTuple

from oracle.graph.boxes import Boxes
from oracle.graph.model import Graph, Junctions
from oracle.graph.streets import Streets
from oracle.kernels.arrays import I32


class Network(NamedTuple):
    streets: Streets
    boxes: Boxes
    node_points: I32  # Points in the order of their nodes: one per node, or per side of a barrier.
    junctions: Junctions
    graphs: tuple[Graph, Graph]  # As driven, and transposed. They have no arc on a closed leg.
    # Ascending: legs that are closed for now. A trip may start or end on them, but not pass.
    closed_legs: I32
    whole_graphs: tuple[Graph, Graph]  # With the arcs of closed legs, at their usual costs.
