"""Positions along a street's edges."""

import math
from bisect import bisect_right
from heapq import heappop, heappush
from typing import NamedTuple

from oracle.graph.geo import RADIANS_PER_UNIT
from oracle.graph.streets import Streets
from oracle.query.addresses.atlas import Atlas, Position, between, east_of, position_of

_CLEARANCE_CM = 100  # At the junction itself, a point could snap to the cross street.


class EdgePart(NamedTuple):
    """Part of an edge, in centimetres from its tail. It may run backwards."""

    edge: int
    start_cm: int
    stop_cm: int


def length_cm(streets: Streets, edge: int) -> int:
    length: int = streets.point_offset_cm[streets.first_point[edge + 1] - 1]
    return length


def _segment(streets: Streets, edge: int, along_cm: float) -> tuple[Position, Position, float]:
    """Return the ends of the segment at a distance from an edge's tail, and the share along it."""
    offset, first = streets.point_offset_cm, streets.first_point
    head = bisect_right(offset, along_cm, first[edge] + 1, first[edge + 1] - 1)
    share = (along_cm - offset[head - 1]) / max(offset[head] - offset[head - 1], 1)
    nodes = streets.point_node
    return position_of(streets, nodes[head - 1]), position_of(streets, nodes[head]), share


def stop_on(streets: Streets, edge: int, along_cm: float) -> Position:
    """Return a position on an edge, clear of the junctions at its ends."""
    length = length_cm(streets, edge)
    margin = min(_CLEARANCE_CM, length / 2)
    return between(*_segment(streets, edge, min(max(along_cm, margin), length - margin)))


def _leftward(
    streets: Streets, stretch: EdgePart, along_cm: float
) -> tuple[Position, float, float]:
    """Return a position on a stretch, and how far north and east a step to its left goes."""
    tail, head, share = _segment(streets, stretch.edge, along_cm)
    north, east = (
        head[0] - tail[0],
        east_of(head[1], tail[1]) * math.cos(tail[0] * RADIANS_PER_UNIT),
    )
    size = math.copysign(math.hypot(north, east) or 1.0, stretch.stop_cm - stretch.start_cm)
    return between(tail, head, share), east / size, -north / size


def setback(streets: Streets, stretch: EdgePart, along_cm: float, house: Position) -> float:
    """Return how far to the left of a stretch a house stands, in 10^-7 degrees of latitude."""
    road, north, east = _leftward(streets, stretch, along_cm)
    narrowing = math.cos(road[0] * RADIANS_PER_UNIT)
    return (house[0] - road[0]) * north + east_of(house[1], road[1]) * narrowing * east


def beside(streets: Streets, stretch: EdgePart, along_cm: float, left: float) -> Position:
    """The inverse of `setback`."""
    road, north, east = _leftward(streets, stretch, along_cm)
    narrowing = max(math.cos(road[0] * RADIANS_PER_UNIT), 1e-6)
    return road[0] + left * north, east_of(road[1] + left * east / narrowing, 0)


def edges_of(atlas: Atlas, street: int) -> list[int]:
    first = atlas.features.first_edge
    edges: list[int] = atlas.features.edge[first[street] : first[street + 1]].tolist()
    return edges


def path_between(atlas: Atlas, street: int, one: int, other: int, most_cm: float) -> list[EdgePart]:
    """Return the shortest way along a street between two of its houses, or [] if it is too long."""
    streets, houses = atlas.streets, atlas.houses
    start, start_cm = houses.edge[one], houses.along_cm[one]
    goal, goal_cm = houses.edge[other], houses.along_cm[other]
    if start == goal:
        return [EdgePart(start, start_cm, goal_cm)]
    leaving: dict[int, list[int]] = {}
    tail = streets.leg_tail
    for edge in {goal, *edges_of(atlas, street)}:
        leaving.setdefault(tail[2 * edge], []).append(2 * edge)
        leaving.setdefault(tail[2 * edge + 1], []).append(2 * edge + 1)
    ends = (0, tail[2 * start]), (length_cm(streets, start), tail[2 * start + 1])
    queue = sorted((abs(cm - start_cm), at, [EdgePart(start, start_cm, cm)]) for cm, at in ends)
    settled = set()
    while queue:
        so_far_cm, junction, path = heappop(queue)
        if so_far_cm > most_cm:
            break
        if path[-1].edge == goal:
            return path
        if junction not in settled:
            settled.add(junction)
            for leg in leaving.get(junction, ()):
                edge, length = leg >> 1, length_cm(streets, leg >> 1)
                from_cm, to_cm = (length, 0) if leg & 1 else (0, length)
                to_cm = goal_cm if edge == goal else to_cm
                onward = [*path, EdgePart(edge, from_cm, to_cm)]
                heappush(queue, (so_far_cm + abs(to_cm - from_cm), tail[leg ^ 1], onward))
    return []


def path_cm(path: list[EdgePart]) -> int:
    return sum(abs(stop_cm - start_cm) for _, start_cm, stop_cm in path)


def part_way(path: list[EdgePart], share: float) -> tuple[EdgePart, float]:
    """Return the stretch at a share of a path's length, and the cm from its edge's tail."""
    left_cm = share * path_cm(path)
    for stretch in path[:-1]:
        if left_cm <= (length := abs(stretch.stop_cm - stretch.start_cm)):
            break
        left_cm -= length
    else:
        stretch = path[-1]
    return stretch, stretch.start_cm + math.copysign(left_cm, stretch.stop_cm - stretch.start_cm)
